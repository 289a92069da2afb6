import assert from "node:assert/strict";
import { createRequire } from "node:module";
import process from "node:process";
import * as esm from "moonq";
import * as esmTasks from "moonq/tasks";
import { assertEnqueued, drainQueue } from "moonq/testing";

const require = createRequire(import.meta.url);
assert.equal(require("moonq").Queue, esm.Queue);

const cjs = require("./node_modules/moonq/dist/cjs/index.js");
const cjsTasks = require("./node_modules/moonq/dist/cjs/extras/tasks/index.js");
assert.notEqual(cjs.Queue, esm.Queue);

for (const [one, other] of [
  [esm, cjs],
  [cjs, esm],
]) {
  assert.ok(new one.MoonqError("CLOSED", "") instanceof other.MoonqError);
  assert.ok(new one.UnrecoverableError() instanceof other.UnrecoverableError);
  assert.ok(new one.RetryLater() instanceof other.RetryLater);
  assert.ok(!(new one.RetryLater() instanceof other.MoonqError));
  class Own extends other.UnrecoverableError {}
  assert.ok(new Own() instanceof one.UnrecoverableError && !(new one.UnrecoverableError() instanceof Own));
}
assert.ok(new cjsTasks.ValidationError("a", "input", []) instanceof esmTasks.ValidationError);
assert.ok(!(new cjs.MoonqError("CLOSED", "") instanceof esmTasks.ValidationError));

const options = { connection: process.env.REDIS_URL, prefix: crypto.randomUUID() };
const queue = new cjs.Queue("default", options);
assert.ok(queue instanceof esm.Queue);
const app = esmTasks.createTasks(options);
const hopeless = cjsTasks.defineTask()("hopeless", {
  handler: () => Promise.reject(new cjs.UnrecoverableError()),
});
app.register({ hopeless });
app.fn("double", (n) => n * 2);

const scheduler = new esm.JobScheduler(queue);
await scheduler.upsertJobScheduler("s", { pattern: "@yearly" }, { name: "hopeless", opts: { attempts: 3 } });
await scheduler.runJobScheduler("s");
const { second } = await queue.addGraph([
  { ref: "first", name: "double", data: [1] },
  { ref: "second", name: "double", data: [esm.resultOf("first")] },
]);
await assertEnqueued(queue, { name: "double", count: 2 });
assert.deepEqual(await drainQueue(queue, app.processor), {
  processed: 3,
  completed: 2,
  failed: 1,
  retried: 0,
});
assert.equal(await second.waitUntilFinished(), 4);
await queue.obliterate();
await Promise.all([queue.close(), app.close()]);
