// A tally: follow an import whose jobs are removed as they finish, and start it again without repeats.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { Queue, UnrecoverableError, Worker } from "../src/index.ts";
import { useRedis } from "../test/support/servers.ts";

const redis = await useRedis("REDIS_URL");
const options = { connection: redis.url, prefix: `example-${randomUUID()}` };
const queue = new Queue<string>("contacts", options);
const worker = new Worker<string>(
  "contacts",
  (job) => {
    if (!job.data.includes("@")) throw new UnrecoverableError("not an address", { code: "BAD_ADDRESS" });
  },
  { ...options, autorun: false, removeOnComplete: true, removeOnFail: true },
);

const reference = "import:42";
const rows = ["ann@example.com", "bob", "cy@example.com"].map((data, row) => ({
  name: "row",
  data,
  opts: { reference, jobId: `${reference}:${row}` },
}));

await queue.openTally(reference);
await queue.addBulk(rows.slice(0, 2));
await worker.runOnce();

// The producer starts over. The first two rows are gone, but the tally knows their ids.
await queue.addBulk(rows);
await worker.runOnce();

const tally = await queue.getTally(reference);
console.log(tally);
assert.deepEqual([tally?.added, tally?.completed, tally?.errors], [3, 2, { BAD_ADDRESS: 1 }]);

await worker.close();
await queue.obliterate();
await queue.close();
await redis.stop();
