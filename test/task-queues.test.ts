import assert from "node:assert/strict";
import process from "node:process";
import { createTasks } from "../src/extras/tasks/index.ts";
import { Worker } from "../src/index.ts";
import { collect, gate, test, until } from "./support/harness.ts";
import { moduleUrl } from "./support/runtime.ts";

function appOf(t, options = {}) {
  for (const name of [t.name, "heavy", "late"]) t.queue({}, name);
  const app = createTasks({ ...t.options, queue: t.name, ...options });
  t.defer(() => app.close(true));
  return app;
}

test("work({ queue }) runs one queue's tasks, and work() those of all, defined later too", async (t) => {
  const app = appOf(t);
  const queueName = ({ job }) => job.queueName;
  const [light, heavy] = [
    app.task("light", { handler: queueName }),
    app.task("heavy", { queue: "heavy", handler: queueName }),
  ];
  const waiting = await light.enqueue();
  const own = app.work({ queue: "heavy", lockDuration: "10m" });
  assert.deepEqual(
    [await heavy.enqueueAndWait(), own.opts.lockDuration, await waiting.getState()],
    ["heavy", 600_000, "wait"],
  );
  await own.close();

  const all = app.work().use(async (_, next) => `${await next()}!`);
  const completed = collect(all, "completed");
  const late = app.task("late", { queue: "late", handler: queueName });
  assert.deepEqual(await Promise.all([heavy, late].map((task) => task.enqueueAndWait())), [
    "heavy!",
    "late!",
  ]);
  await until(() => completed.length === 3);
  assert.ok(all instanceof Worker && (await all.health()).ok);
  await all.pause();
  const held = await heavy.enqueue();
  await late.schedule({ every: "1h" });
  assert.deepEqual(
    [await held.getState(), (await app.getQueue("late").getJobSchedulers()).length],
    ["wait", 1],
  );
  all.resume();
  await held.waitUntilFinished();
});

test("closing the app waits for the running jobs of every queue", async (t) => {
  const [app, held, started] = [appOf(t), gate(), gate()];
  const slow = app.fn("slow", () => started.open() ?? held, { queue: "heavy" });
  app.work();
  const { id } = await slow();
  await started;
  const closing = app.close();
  setTimeout(held.open, 50, "done");
  await closing;
  assert.equal((await t.queue({}, "heavy").getJob(id)).returnValue, "done");
});

test("nodes of tasks and functions go to their own queues, and runOnce follows a workflow through them", async (t) => {
  const app = appOf(t);
  const add = app.fn("add", (a, b = 10, c = 0) => ({ sum: a + b + c }));
  const twice = app.task("twice", {
    queue: "heavy",
    handler: async ({ input, job }) => (await job.runChildren("add", [add.node([input, input])]))[0].sum,
  });
  const jobs = await app.addGraph([
    add.node([1, undefined, 2], { ref: "first" }),
    twice.node(add.resultOf("first", "sum"), { ref: "second" }),
    add.node([twice.resultOf("second"), 1], { ref: "third" }),
  ]);
  assert.deepEqual(
    Object.values(jobs).map((job) => job.queueName),
    [t.name, "heavy", t.name],
  );
  const worker = app.work();
  assert.equal((await worker.runOnce({ maxJobs: 2 })).processed, 2);
  assert.deepEqual(await worker.runOnce(), { processed: 3, completed: 3, failed: 0, retried: 0 });
  assert.deepEqual(await jobs.third.waitUntilFinished(), { sum: 27 });
  assert.throws(() => add.node(1, 2), { message: /arguments must be an array/ });
  assert.throws(() => app.fn("bad", () => {}, { queue: "" }), { message: /the queue of the task "bad"/ });
});

test("an onFailure that names a task gets that task's queue and options", async (t) => {
  const app = appOf(t, { defaults: { attempts: 1, onFailure: { name: "refund" } } });
  const refunds = [];
  const charge = app.fn("charge", (_cents) => Promise.reject(new Error("declined")));
  app.task("refund", {
    queue: "heavy",
    attempts: 7,
    handler: ({ input, job }) => refunds.push([input.data, job.queueName, job.opts.attempts]),
  });
  await charge(500);
  await app.work().runOnce();
  assert.deepEqual(refunds, [[[500], "heavy", 7]]);
});

test("a queue's tasks can run in child processes", async (t) => {
  const app = appOf(t);
  const job = await app.task("pid", { queue: "heavy", handler: () => "in the parent" }).enqueue();
  app.work({ queue: "heavy", processor: moduleUrl("test/programs/task-processor.ts") });
  await until(async () => (await job.getState()) === "blocked");
  await app.getQueue("heavy").send(job.id, "go", "now");
  const [pid, message] = await job.waitUntilFinished();
  assert.deepEqual([typeof pid, pid === process.pid, message], ["number", false, "now"]);
});

test("a function that onFailure names gets the failed job, however that was added", async (t) => {
  const app = appOf(t, { defaults: { attempts: 1, onFailure: { name: "report" } } });
  app.fn("charge", () => Promise.reject(new Error("declined")));
  app.fn("report", (failed) => failed.reason, { queue: "heavy" });
  await app.queue.add("charge", []);
  await app.work().runOnce();
  const [report] = (await app.getQueue("heavy").getJobs()).jobs;
  assert.equal(report.returnValue, "declined");
});
