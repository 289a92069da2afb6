// What a worker asks of Node's heap and flags.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { gate, redisUrl, test } from "../support/harness.ts";
import { ROOT } from "../support/runtime.ts";

function heapUsed() {
  setFlagsFromString("--expose-gc");
  runInNewContext("gc")();
  return process.memoryUsage().heapUsed;
}

test("a long job does not keep the results of those that were claimed with it", async (t) => {
  const [queue, held] = [t.queue(), gate()];
  await queue.addBulk(Array.from({ length: 500 }, (_, i) => ({ name: i % 50 ? "short" : "long", data: i })));
  const before = heapUsed();
  const handler = (job) => (job.name === "long" ? held : `${job.data}`.padEnd(160_000));
  t.worker(handler, { concurrency: 100, removeOnComplete: true });
  await t.counts({ active: 10, wait: 0 });
  const grown = heapUsed() - before;
  held.open();
  assert.ok(grown < 10_000_000, `${grown} bytes are held`);
});

test("a processor file runs under a parent whose flags have values of their own", async (t) => {
  const dir = await mkdtemp(join(tmpdir(), "moonq-profile-"));
  t.defer(() => rm(dir, { recursive: true, force: true }));
  const flags = ["--cpu-prof", "--cpu-prof-dir", dir, "--import", "tsx", "--inspect-port", "0"];
  const args = [...flags, "test/programs/engine.ts", "parent", redisUrl, t.prefix];
  const parent = spawn(process.execPath, args, { cwd: ROOT, stdio: "ignore" });
  t.defer(() => parent.kill("SIGKILL"));
  assert.equal(await t.queue().addAndWait("echo", 1), 1);
});
