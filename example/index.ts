// The tour: hashes this repository's Lua files as immediate, delayed, retried, failing and scheduled jobs.
import assert from "node:assert/strict";
import { createHash, randomUUID } from "node:crypto";
import { readdir, readFile } from "node:fs/promises";
import { Queue, UnrecoverableError, Worker } from "../src/index.ts";
import { useRedis } from "../test/support/servers.ts";

type Kind = "immediate" | "delayed" | "retried" | "failing" | "scheduled";
type Task = { path: string };

const root = new URL("../", import.meta.url);
const redis = await useRedis("REDIS_URL");
const options = { connection: redis.url, prefix: `tour-${randomUUID().slice(0, 8)}` };

const queue = new Queue<Task, string, Kind>("hashes", options);

const worker = new Worker<Task, string, Kind>(
  "hashes",
  async (job) => {
    if (job.name === "retried" && job.attemptsMade < 2) throw new Error("the disk is busy (simulated)");
    const bytes = await readFile(new URL(job.data.path, root), { signal: job.signal }).catch((error) => {
      throw error.code === "ENOENT" ? new UnrecoverableError("there is no such file") : error;
    });
    return createHash("sha256").update(bytes).digest("hex");
  },
  { ...options, concurrency: 10 },
);

try {
  await worker.waitUntilReady();
  const files = (await readdir(new URL("lua/", root))).filter((file) => file.endsWith(".lua")).sort();
  const began = performance.now();
  const say = (kind: Kind, { path }: Task, text: string): void => {
    const elapsed = `${Math.round(performance.now() - began)} ms`;
    console.log(`${elapsed.padStart(8)}  ${kind.padEnd(9)}  ${path.padEnd(24)}  ${text}`);
  };

  // Beside the files: one delayed, one retried and one failing job, and three scheduled runs.
  let left = files.length + 6;
  const finished = new Promise<void>((resolve, reject) => {
    worker.on("completed", (job, hash) => {
      say(job.name, job.data, `sha256 ${hash.slice(0, 16)}`);
      if (--left === 0) resolve();
    });
    worker.on("failed", (job, error, { final }) => {
      const attempt = `attempt ${job.attemptsMade} of ${job.opts.attempts}`;
      say(job.name, job.data, `${attempt}: ${error.message}; ${final ? "giving up" : "will retry"}`);
      if (final && --left === 0) resolve();
    });
    worker.on("error", reject);
  });

  console.log(`Hashing ${files.length} files at once, and some more in other ways.\n`);
  await Promise.all([
    // Adds that are made in one tick share one call to Redis.
    queue.addBulk(files.map((file) => ({ name: "immediate", data: { path: `lua/${file}` } }))),
    queue.add("delayed", { path: "LICENSE" }, { delay: "1s" }),
    queue.add(
      "retried",
      { path: "deno.json" },
      { attempts: 3, backoff: { type: "exponential", delay: 200 } },
    ),
    queue.add("failing", { path: "missing.txt" }, { attempts: 3 }),
    queue.upsertJobScheduler(
      "watch",
      { every: "500ms", limit: 3 },
      { name: "scheduled", data: { path: "package.json" } },
    ),
    finished,
  ]);

  const { completed, failed } = await queue.getJobCounts();
  console.log(`\n${completed} jobs completed, and ${failed} failed as it was meant to.`);
  assert.deepEqual({ completed, failed }, { completed: files.length + 5, failed: 1 });
} finally {
  await worker.close();
  await queue.obliterate().finally(() => queue.close().then(redis.stop));
}
