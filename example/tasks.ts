// Jobs as typed functions: a task with a schema, a plain function, and a graph of tasks.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { z } from "zod";
import { createTasks } from "../src/extras/tasks/index.ts";
import { useRedis } from "../test/support/servers.ts";

const redis = await useRedis("REDIS_URL");
const app = createTasks({
  connection: redis.url,
  prefix: `example-${randomUUID()}`,
  context: async () => ({ prices: new Map([["tea", 4]]) }),
});

const quote = app.task("quote", {
  input: z.object({ item: z.string(), count: z.number().int().default(1) }),
  handler: ({ input, ctx }) => ({ total: (ctx.prices.get(input.item) ?? 0) * input.count }),
});
const invoice = app.task("invoice", {
  input: z.object({ amount: z.number() }),
  handler: ({ input }) => `Please pay ${input.amount}`,
});
const shout = app.fn("shout", async (text: string) => {
  return text.toUpperCase();
});

assert.deepEqual(await quote.run({ item: "tea" }), { total: 4 });
await assert.rejects(quote.enqueue({ item: "tea", count: 1.5 }), /input\.count/);

const worker = app.work({ concurrency: 10 });
assert.equal(await shout.enqueueAndWait("hello"), "HELLO");

const jobs = await app.addGraph([
  quote.node({ item: "tea", count: 3 }, { ref: "quote" }),
  invoice.node({ amount: quote.resultOf("quote", "total") }, { ref: "invoice" }),
]);
const letter = await jobs.invoice.waitUntilFinished();
assert.equal(letter, "Please pay 12");
console.log(letter);

await worker.close();
await app.queue.obliterate();
await app.close();
await redis.stop();
