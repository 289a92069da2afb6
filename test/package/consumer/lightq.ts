// A program in the manner of LightQ's: several kinds of job on a queue, and a template that is built apart.
import * as assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import type { RedisOptions } from "ioredis5";
import { Job, JobScheduler, type JobTemplate, Queue, Worker } from "moonq";

type Work = { size: "small" | "large" } | { path: string };

const { hostname, port } = new URL(String(process.env.REDIS_URL));
const connection: RedisOptions = { host: hostname, port: Number(port), maxRetriesPerRequest: null };
const options = { connection, prefix: randomUUID() };

async function main(): Promise<void> {
  const queue = new Queue<Work, string>("images", options);
  const worker = new Worker<Work, string>("images", async (job) => job.name, options);
  assert.deepEqual([worker.prefix, worker.opts.concurrency], [options.prefix, 1]);

  const widened = { name: "resize", data: { size: "small" }, opts: { attempts: 2 } };
  const untyped: JobTemplate = { name: "tidy", data: { anything: true } };
  const scheduler = new JobScheduler(queue, { connection, lockDuration: 5000, maxFailureCount: 5 });
  await queue.upsertJobScheduler("resize", { every: 60_000 }, widened);
  await scheduler.upsertJobScheduler("tidy", { pattern: "0 3 * * *" }, untyped);

  const moved = new Promise<number>((resolve) => queue.on("movedDelayed", resolve));
  const job = await queue.add("load", { path: "a.png" }, { delay: 100 });
  assert.equal(await moved, 1);
  const again: Job<Work, string> = Job.fromData(queue, job.toData());
  assert.equal(await again.waitUntilFinished(), "load");
  const fields = { id: "1", name: "load", data: { n: 1 }, opts: {}, timestamp: 0, delay: 0, attemptsMade: 0 };
  assert.equal(Job.fromData(queue, fields).data.n, 1);
  assert.equal(Job.fromData(fields).data.n, 1);

  await Promise.all([worker.close(), scheduler.close()]);
  await queue.obliterate();
  await queue.close();
}

void main();
