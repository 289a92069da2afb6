// A worker with no process of its own: a function that a timer invokes, such as an AWS Lambda.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { createTasks } from "../src/extras/tasks/index.ts";
import { useRedis } from "../test/support/servers.ts";

const redis = await useRedis("REDIS_URL");
const app = createTasks({ connection: redis.url, prefix: `example-${randomUUID()}` });

const resize = app.fn("resize", async (image: string) => {
  return `${image}.small`;
});

// Made once and kept by a warm instance. It holds no connection between invocations.
const worker = app.work({ concurrency: 5, autorun: false });

/** The time left for the last jobs to finish: more than the longest one takes. */
const MARGIN = 10_000;

export async function handler(_event: unknown, context: { getRemainingTimeInMillis(): number }) {
  return worker.runOnce({ maxDuration: Math.max(1, context.getRemainingTimeInMillis() - MARGIN) });
}

const invoke = () => handler({}, { getRemainingTimeInMillis: () => 60_000 });

await Promise.all([resize("a.png"), resize("b.png"), resize.delay("1h")("later.png")]);
const cold = await invoke();
await resize("c.png");
const warm = await invoke();
assert.deepEqual([cold.completed, warm.completed], [2, 1]);
assert.equal((await app.queue.getJobCounts()).delayed, 1);
console.log({ cold, warm });

await app.queue.obliterate();
await app.close();
await redis.stop();
