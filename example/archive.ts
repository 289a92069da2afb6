// Archiving on a schedule: each night, move the orders that completed over 30 days ago into a gzipped file.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { createWriteStream } from "node:fs";
import { mkdtemp, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import { createGzip, gunzipSync } from "node:zlib";
import { type Duration, Queue, Worker } from "../src/index.ts";
import { useRedis } from "../test/support/servers.ts";

const redis = await useRedis("REDIS_URL");
const options = { connection: redis.url, prefix: `example-${randomUUID()}` };
const folder = await mkdtemp(join(tmpdir(), "archive-"));
const orders = new Queue("orders", options);
const upkeep = new Queue<{ olderThan: Duration }, string>("upkeep", options);

async function archive(olderThan: Duration): Promise<string> {
  // A run that is repeated after a crash must not overwrite the file of jobs that are gone already.
  const file = join(folder, `orders-${new Date().toISOString().slice(0, 10)}-${randomUUID()}.jsonl.gz`);
  const archived: { id: string; finishedOn?: number }[] = [];
  async function* lines(): AsyncGenerator<string> {
    for await (const entry of orders.export({ state: "completed", olderThan })) {
      if (entry.type === "job") archived.push({ id: entry.id, finishedOn: entry.finishedOn });
      yield `${JSON.stringify(entry)}\n`;
    }
  }
  await pipeline(lines, createGzip(), createWriteStream(file, { flush: true }));
  // Only now that the file is on the disk. `finishedOn` spares a job that has run again meanwhile.
  while (archived.length > 0)
    await Promise.all(archived.splice(0, 500).map(({ id, finishedOn }) => orders.remove(id, { finishedOn })));
  return file;
}

const archiver = new Worker<{ olderThan: Duration }, string>(
  "upkeep",
  (job) => archive(job.data.olderThan),
  options,
);
const nightly = { pattern: "0 3 * * *", overlap: "skip" } as const;
await upkeep.upsertJobScheduler("archive", nightly, {
  name: "archive",
  data: { olderThan: "30d" },
  opts: { attempts: 3 },
});

// To show it at work: three completed orders, and a run now that takes those of any age.
await orders.addBulk([1, 2, 3].map((number) => ({ name: "order", data: { number } })));
await new Worker("orders", () => "shipped", { ...options, autorun: false }).runOnce();
await upkeep.upsertJobScheduler("archive", nightly, { name: "archive", data: { olderThan: 0 } });
const file = await (await upkeep.runJobScheduler("archive"))?.waitUntilFinished();
assert.ok(file);
assert.equal(await orders.countJobs(), 0);

// `moonq import orders --file` brings an archive back, and so does this.
const entries = String(gunzipSync(await readFile(file)))
  .trimEnd()
  .split("\n");
const { jobs } = await orders.import(entries.map((line) => JSON.parse(line)));
console.log(`archived and restored ${jobs} orders`);
assert.equal(jobs, 3);

await archiver.close();
for (const queue of [orders, upkeep]) await queue.obliterate().finally(() => queue.close());
await rm(folder, { recursive: true });
await redis.stop();
