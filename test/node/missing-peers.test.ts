import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { randomUUID } from "node:crypto";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import process from "node:process";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { build } from "esbuild";
import { Queue } from "../../src/index.ts";
import { redisUrl } from "../support/harness.ts";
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

test("without its layout library, a job's page lists the graph and says what to install", async (t) => {
  const file = await bundle(t, "pages", { format: "cjs", external: ["@dagrejs/dagre"] });
  await using queue = new Queue("q", { connection: redisUrl, prefix: `test-${randomUUID()}` });
  const { job, children } = await queue.addFlow({ name: "parent", children: [{ name: "child" }] });
  const pages = createRequire(file)(file).createPages({ queues: [queue], authorize: () => true });
  const page = await (await pages(new Request(`http://localhost/job?queue=q&id=${job.id}`))).text();
  await queue.obliterate();
  assert.match(
    page,
    new RegExp(`npm install @dagrejs/dagre@3.*<li><a href="[^"]*id=${children[0].job.id}"`, "s"),
  );
});

/** Makes it look to a bundle as if this version of a peer were installed. */
function pretend(file, peer, version) {
  const folder = join(dirname(file), "node_modules", peer);
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, "package.json"), JSON.stringify({ name: peer, version, exports: {} }));
}

const node = (...args) => promisify(execFile)(process.execPath, args);

for (const [subpath, peer, tooOld, known] of [
  ["bull-board", "@bull-board/api", "5.23.0", 9],
  ["otel", "@opentelemetry/api", "0.21.0", 1],
]) {
  test(`moonq/${subpath} refuses too old a ${peer}, and only warns of a newer one than it knows`, async (t) => {
    const file = await bundle(t, subpath, { format: "esm", banner });
    pretend(file, peer, tooOld);
    await assert.rejects(import(pathToFileURL(file).href), {
      code: "UNSUPPORTED_PEER",
      message: new RegExp(`found ${tooOld}: npm install ${peer}@${known}$`),
    });
    pretend(file, peer, "99.0.0");
    assert.match((await node(file)).stderr, /UNTESTED_PEER.*found 99\.0\.0/);
    pretend(file, peer, `${known}.0.0`);
    assert.equal((await node(file)).stderr, "");
  });
}

test("moonq dashboard names the peer that is too old", async (t) => {
  const file = await bundle(t, "cli", {
    format: "esm",
    banner,
    external: ["@bull-board/*", "hono", "@hono/*"],
  });
  pretend(file, "@hono/node-server", "0.6.0");
  await assert.rejects(node(file, "dashboard"), {
    stderr: /@hono\/node-server 1 to 2, found 0\.6\.0: npm install @hono\/node-server@2/,
  });
});
