// Contenders run at once, each in a process and a database of its own, so no figure is one of the whole server.
import assert from "node:assert/strict";
import { Redis } from "ioredis";
import { abort, type Consumer, type Producer } from "../contender.ts";
import { plainJob } from "../jobs.ts";
import { Ledger } from "../ledger.ts";
import type { Measure } from "../passes.ts";
import type { Stage } from "../stage.ts";
import { commandsPerMinute } from "./idle.ts";
import { expectCounts, recorded } from "./outcomes.ts";

const QUEUES = 300;
const MEGABYTE = 1e6;

/** The bytes that JavaScript holds on the heap and in buffers. RSS would also count what is free for reuse. */
function liveBytes(): number {
  assert(globalThis.gc, "node must run with --expose-gc");
  // The buffers that one collection finds dead are counted until the next.
  globalThis.gc();
  globalThis.gc();
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}

/** The bytes that Redis holds for each connection to the stage's database, other than the benchmark's own. */
async function connectionSizes(stage: Stage): Promise<number[]> {
  const ownId = await stage.redis.client("ID");
  const list = (await stage.redis.client("LIST")) as string;
  return list
    .trim()
    .split("\n")
    .map((line) => Object.fromEntries(line.split(" ").map((field) => field.split("="))))
    .filter(({ db }) => Number(db) === stage.task.address.db)
    .filter(({ id, cmd }) => Number(id) !== ownId && cmd !== "monitor")
    .map((fields) => Number(fields["tot-mem"]));
}

/** Opens a producer and a worker, and resolves once they have run the job with this index. */
async function openUsedQueue(
  stage: Stage,
  client: Redis,
  ledger: Ledger,
  index: number,
): Promise<{ producer: Producer; consumer: Consumer }> {
  const queue = { name: `queue-${index}`, client };
  const consumer = await stage.consumer(async ({ data }) => void ledger.record(data.index), {
    ...queue,
    concurrency: 1,
  });
  consumer.start();
  const producer = await stage.producer(queue);
  await producer.add(plainJob(index));
  await recorded(producer);
  await expectCounts(producer);
  return { producer, consumer };
}

/** What it costs to keep many queues open on one ioredis client, when each has run a job and has no more. */
export const manyQueues: Measure = async (stage) => {
  const count = Math.ceil(QUEUES * stage.task.scale);
  await stage.redis.flushdb();
  const ledger = new Ledger(count);
  const before = liveBytes();
  // BullMQ's workers refuse a client that limits its retries.
  const client = new Redis({ ...stage.task.address, maxRetriesPerRequest: null });
  client.setMaxListeners(0).on("error", abort);
  await client.ping();
  const queues = [];
  for (let index = 0; index < count; index++) queues.push(await openUsedQueue(stage, client, ledger, index));
  ledger.verify();

  const perMinute = await commandsPerMinute(stage);
  // Read last, when Redis has shrunk the buffers of quiet connections.
  const heap = (liveBytes() - before) / MEGABYTE;
  const sizes = await connectionSizes(stage);
  const clientMemory = sizes.reduce((sum, bytes) => sum + bytes, 0) / MEGABYTE;

  await Promise.all(queues.flatMap(({ producer, consumer }) => [producer.close(), consumer.close()]));
  client.disconnect();
  return { connections: sizes.length, heap, clientMemory, perMinute };
};
