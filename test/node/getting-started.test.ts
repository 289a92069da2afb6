// Follows docs/getting-started.md. The files, the commands and what they print are all read from that page.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, readFile, rm, symlink, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { test } from "node:test";
import { build } from "esbuild";
import { until } from "../support/harness.ts";
import { ROOT } from "../support/runtime.ts";
import { startServer } from "../support/servers.ts";

const page = await readFile(`${ROOT}docs/getting-started.md`, "utf8");

/** The command in the section under `heading`, if it has one, and the output that the section shows. */
function step(heading) {
  const section = page.split(/^## /m).find((text) => text.startsWith(`${heading}\n`));
  assert.ok(section, `the page has no heading "${heading}"`);
  const [, output] = /^```(?:console\n\$ .*|text)\n([^`]+)```/m.exec(section);
  return { file: /node (\w+\.mjs)/.exec(section)?.[1], output };
}

/** Saves the page's files in `folder`, with a "moonq" that is built from the source, so that plain Node runs them. */
async function saveProject(folder) {
  for (const [, code, name] of page.matchAll(/^```js\n(\/\/ (\S+)\n.*?)^```/gms))
    await writeFile(join(folder, name), code);
  await build({
    entryPoints: [`${ROOT}src/index.ts`],
    outfile: join(folder, "node_modules/moonq/index.js"),
    bundle: true,
    platform: "node",
    format: "esm",
    packages: "external",
  });
  await writeFile(
    join(folder, "node_modules/moonq/package.json"),
    '{ "type": "module", "exports": "./index.js" }',
  );
  for (const name of ["ioredis", "cron-parser"])
    await symlink(`${ROOT}node_modules/${name}`, join(folder, "node_modules", name));
}

/** Starts a file. Its `output` grows, and `ended` gives its exit code. */
function start(file, url) {
  const child = spawn(process.execPath, [file], { env: { ...process.env, REDIS_URL: url } });
  const run = { child, output: "", ended: once(child, "close").then(([code]) => code) };
  for (const stream of [child.stdout, child.stderr]) {
    stream.on("data", (chunk) => {
      run.output += chunk;
    });
  }
  return run;
}

test("the getting-started guide's files run as written, and print what it says", async (t) => {
  // The files use the default prefix, so they get a server to themselves.
  const server = await startServer();
  const folder = await mkdtemp(join(tmpdir(), "moonq-guide-"));
  t.after(() => Promise.all([server.stop(), rm(folder, { recursive: true, force: true })]));
  await saveProject(folder);

  function node(file) {
    const run = start(join(folder, file), server.url);
    t.after(() => run.child.kill("SIGKILL"));
    return run;
  }
  async function runToEnd(file) {
    const run = node(file);
    assert.equal(await run.ended, 0, run.output);
    return run.output;
  }

  const adding = step("Add a job");
  assert.equal(await runToEnd(adding.file), adding.output);

  const running = step("Run it");
  const worker = node(running.file);
  /** Takes `expected` from the front of what the worker has printed. */
  async function workerPrints(expected) {
    await until(() => worker.output.length >= expected.length || !expected.startsWith(worker.output));
    assert.equal(worker.output.slice(0, expected.length), expected);
    worker.output = worker.output.slice(expected.length);
  }
  await workerPrints(running.output);

  const scheduling = step("Run a job on a schedule");
  for (const { file, output } of [step("Retry a job that fails"), step("Run a job later"), scheduling]) {
    assert.equal(await runToEnd(file), "");
    await workerPrints(output);
  }
  await workerPrints(scheduling.output);

  worker.child.kill("SIGINT");
  assert.equal(await worker.ended, 0, worker.output);
  // The schedule may have run again before the signal came.
  assert.equal(worker.output.replaceAll(scheduling.output, ""), step("Stop the worker").output);
});
