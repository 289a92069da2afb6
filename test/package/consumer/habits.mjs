import assert from "node:assert/strict";
import { once } from "node:events";
import process from "node:process";
import { Queue } from "moonq";
import { createTasks } from "moonq/tasks";

const options = { connection: process.env.REDIS_URL, prefix: crypto.randomUUID() };
const queue = new Queue("default", { ...options, streams: undefined });
const warned = once(process, "warning");
const job = await queue.add("sendSms2", [], { delay: -1000, removeOnFail: { age: 3600 }, lifo: undefined });
assert.deepEqual([job.state, job.opts.removeOnFail], ["wait", { age: 3600 }]);
assert.match((await warned)[0].message, /"3600s"/);

const app = createTasks({ ...options, unknownTask: { retries: 0 } });
app.fn("sendSms", () => {});
app.work();
await assert.rejects(job.waitUntilFinished(), /did you mean "sendSms"/);
await app.close();
await queue.obliterate();
await queue.close();
