// A call stores what it was given when it was made, whatever its caller does to those objects afterwards.
import assert from "node:assert/strict";
import { createTasks } from "../src/extras/tasks/index.ts";
import { test } from "./support/harness.ts";

/** Makes three calls in one tick with one object, which is changed after each. */
function thrice(call) {
  const value = { n: 0 };
  const calls = [0, 1, 2].map((i) => {
    const called = call(value, i);
    value.n++;
    return called;
  });
  return Promise.all(calls);
}

const AS_CALLED = [{ n: 0 }, { n: 1 }, { n: 2 }];

const ADDS = {
  add: (queue, data, opts) => queue.add("job", data, opts),
  addAndWait: (queue, data, opts) => queue.addAndWait("job", data, opts),
  addBulk: (queue, data, opts) => queue.addBulk([{ name: "job", data, opts }]),
  addGraph: (queue, data, opts) => queue.addGraph([{ ref: "only", name: "job", data, opts }]),
  addFlow: (queue, data, opts) => queue.addFlow({ name: "job", data, opts }),
};

async function assertStoredAsCalled(queue, metaOf = (meta) => meta) {
  const jobs = await Promise.all([0, 1, 2].map((i) => queue.getJob(`job-${i}`)));
  assert.deepEqual(
    { data: jobs.map((job) => job.data), meta: jobs.map((job) => metaOf(job.opts.meta)) },
    { data: AS_CALLED, meta: AS_CALLED },
  );
}

for (const [method, add] of Object.entries(ADDS)) {
  test(`${method} stores data and options as they were at the call`, async (t) => {
    const queue = t.queue();
    t.worker(() => "done");
    await thrice((value, i) => add(queue, value, { jobId: `job-${i}`, meta: value }));
    await assertStoredAsCalled(queue);
  });
}

test("runChildren stores data and options as they were at the call", async (t) => {
  const queue = t.queue();
  const parent = await queue.add("parent", {});
  const addChild = (job, data, i) =>
    job.runChildren(`step-${i}`, [{ name: "child", data, opts: { jobId: `job-${i}`, meta: data } }]);
  t.worker((job) => job.name === "parent" && thrice((value, i) => addChild(job, value, i)));
  await parent.waitUntilFinished();
  await assertStoredAsCalled(queue);
});

test("upsertJobScheduler stores its template as it was at the call", async (t) => {
  const queue = t.queue();
  const schedules = await thrice((data, i) =>
    queue.upsertJobScheduler(`schedule-${i}`, { every: "1h" }, { name: "job", data }),
  );
  assert.deepEqual(
    schedules.map((schedule) => schedule.data),
    AS_CALLED,
  );
});

test("log, updateProgress and updateData store values as they were at the call", async (t) => {
  const queue = t.queue();
  const jobs = await queue.addBulk(AS_CALLED.map(() => ({ name: "job", data: {} })));
  await thrice((value, i) =>
    Promise.all([
      jobs[i].log("a line", { meta: value }),
      jobs[i].updateProgress(value),
      jobs[i].updateData(value),
    ]),
  );
  for (const [n, { id }] of jobs.entries()) {
    const job = await queue.getJob(id);
    assert.deepEqual([(await job.getLogs())[0].meta, job.progress, job.data], [{ n }, { n }, { n }]);
  }
});

const schema = (validate) => ({ "~standard": { version: 1, vendor: "test", validate } });
const SCHEMAS = {
  "a synchronous": schema((value) => ({ value })),
  "an asynchronous": schema(async (value) => ({ value })),
};

for (const [kind, input] of Object.entries(SCHEMAS)) {
  function define(t) {
    const app = createTasks({ ...t.options, queue: t.name });
    t.defer(() => app.close());
    return app.task("job", { input, handler: () => "done" });
  }

  for (const method of ["enqueue", "enqueueAndWait"]) {
    test(`${method} of a task with ${kind} schema stores input and meta as they were at the call`, async (t) => {
      const task = define(t);
      t.worker(() => "done");
      await thrice((value, i) => task[method](value, { jobId: `job-${i}`, meta: value }));
      await assertStoredAsCalled(t.queue(), (meta) => meta.task);
    });
  }

  test(`the schedule of a task with ${kind} schema stores its input as it was at the call`, async (t) => {
    const task = define(t);
    t.queue();
    const schedules = await thrice((value, i) => task.schedule({ id: `${i}`, every: "1h", input: value }));
    assert.deepEqual(
      schedules.map((schedule) => schedule.data),
      AS_CALLED,
    );
  });
}
