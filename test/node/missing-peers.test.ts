import assert from "node:assert/strict";
import { mkdtempSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { build } from "esbuild";
import { ROOT } from "../support/runtime.ts";

const banner = {
  js: 'import { createRequire as make } from "node:module"; const require = make(import.meta.url);',
};

/** A subpath as one file, in a folder with no node_modules. */
async function bundle(t, subpath, options) {
  const folder = mkdtempSync(join(tmpdir(), "moonq-peers-"));
  t.after(() => rmSync(folder, { recursive: true }));
  const outfile = join(folder, options.format === "cjs" ? "out.cjs" : "out.mjs");
  const entryPoints = [`${ROOT}src/extras/${subpath}/index.ts`];
  await build({ entryPoints, outfile, bundle: true, platform: "node", logLevel: "error", ...options });
  return outfile;
}

for (const [subpath, peer, name] of [
  ["bull-board", "@bull-board/api", "MoonqAdapter"],
  ["otel", "@opentelemetry/api", "traceQueue"],
]) {
  test(`importing moonq/${subpath} without ${peer} says how to install it`, async (t) => {
    const file = await bundle(t, subpath, { format: "esm", banner, external: [peer] });
    await assert.rejects(import(pathToFileURL(file).href), {
      code: "MISSING_PEER",
      message: new RegExp(`npm install ${peer}`),
    });
  });

  test(`a bundle of moonq/${subpath} takes its peer along, and can be required`, async (t) => {
    const file = await bundle(t, subpath, { format: "cjs" });
    assert.equal(typeof createRequire(file)(file)[name], "function");
  });
}
