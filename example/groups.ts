// Groups: each account's entries are posted in order, even through a retry, while accounts run side by side.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { Queue, Worker } from "../src/index.ts";
import { useRedis } from "../test/support/servers.ts";

type Entry = { account: string; number: number };

const redis = await useRedis("REDIS_URL");
const options = { connection: redis.url, prefix: `example-${randomUUID()}` };
const queue = new Queue<Entry>("ledger", options);
const posted: Record<string, number[]> = { ann: [], bob: [] };

const worker = new Worker<Entry>(
  "ledger",
  ({ data: { account, number }, attemptsMade }) => {
    if (account === "ann" && number === 2 && attemptsMade === 0) throw new Error("the bank is busy");
    posted[account]?.push(number);
    console.log(`posted entry ${number} of ${account}`);
  },
  { ...options, concurrency: 10 },
);

const entries = ["ann", "bob"].flatMap((account) => [1, 2, 3].map((number) => ({ account, number })));
const jobs = await queue.addBulk(
  entries.map((data) => ({
    name: "post",
    data,
    opts: { group: { id: data.account }, attempts: 2, backoff: 100 },
  })),
);
await Promise.all(jobs.map((job) => job.waitUntilFinished()));
assert.deepEqual(posted, { ann: [1, 2, 3], bob: [1, 2, 3] });

await worker.close();
await queue.obliterate();
await queue.close();
await redis.stop();
