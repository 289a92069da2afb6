// What test/bullmq cannot compare with BullMQ: the subpath beside moonq's own API, on each runtime.
import assert from "node:assert/strict";
import process from "node:process";
import * as bullmq from "../src/extras/bullmq/index.ts";
import { Queue } from "../src/index.ts";
import { collect, gate, test, until } from "./support/harness.ts";

function made(t, Kind, ...args) {
  const object = new Kind(...args.slice(0, -1), { ...t.options, ...args.at(-1) });
  t.defer(() => object.close());
  return object;
}

test("each side runs the other's jobs, with their options", async (t) => {
  const [native, theirs] = [t.queue(), made(t, bullmq.Queue, "q", {})];
  await theirs.add("a", { n: Number.NaN }, { attempts: 2, removeOnComplete: { age: 60 }, jobId: "a" });
  const claimed = await native.claim();
  assert.deepEqual(
    [claimed.data, claimed.opts.attempts, claimed.opts.removeOnComplete],
    [{ n: null }, 2, { age: 60_000 }],
  );
  await native.complete("a", claimed.token, 1);
  made(t, bullmq.Worker, "q", async (job) => [job.data, job.opts.attempts, job.opts.removeOnFail], {});
  assert.deepEqual(
    await native.addAndWait("b", 5, { attempts: 3, removeOnFail: { age: "1m" }, group: { id: "g" } }),
    [5, 3, { age: 60 }],
  );
});

test("the default prefix is that of the native API and the CLI", async (t) => {
  const { connection } = t.options;
  const native = new Queue(t.prefix, { connection });
  t.defer(() => native.obliterate().finally(() => native.close()));
  for (const prefix of [undefined, "bull"]) {
    const theirs = made(t, bullmq.Queue, t.prefix, { prefix });
    await theirs.add("a", {});
    assert.equal(theirs.qualifiedName, `bull:${t.prefix}`);
  }
  assert.equal((await native.getJobCounts()).wait, 2);
});

test("a job that is cancelled natively counts as failed, and retryJobs leaves it so", async (t) => {
  const [native, theirs, events] = [
    t.queue(),
    made(t, bullmq.Queue, "q", {}),
    made(t, bullmq.QueueEvents, "q", {}),
  ];
  await events.waitUntilReady();
  const failed = collect(events, "failed");
  const job = await theirs.add("a", {});
  await native.cancel(job.id);
  await theirs.retryJobs();
  assert.deepEqual(
    [await job.getState(), await theirs.getFailedCount(), (await theirs.getFailed()).length],
    ["failed", 1, 1],
  );
  assert.equal((await until(() => failed[0]))[0].jobId, job.id);
});

test("a native worker goes on with a schedule and a flow that were made here", async (t) => {
  const [theirs, flows] = [made(t, bullmq.Queue, "q", {}), made(t, bullmq.FlowProducer, {})];
  t.queue();
  t.queue({}, "kids");
  await theirs.upsertJobScheduler("s", { every: 10, limit: 3 });
  await flows.add({ name: "parent", queueName: "q", children: [{ name: "child", queueName: "kids" }] });
  for (const name of ["q", "kids"]) t.worker(() => {}, {}, name);
  await t.counts({ completed: 4 });
});

test("a schedule with no zone has that of the process", async (t) => {
  const theirs = made(t, bullmq.Queue, "q", {});
  await theirs.upsertJobScheduler("s", { pattern: "0 9 * * *" });
  const { tz, next } = await t.queue().getJobScheduler("s");
  assert.deepEqual([tz, new Date(next).getHours()], [Intl.DateTimeFormat().resolvedOptions().timeZone, 9]);
});

test("a handler that throws DelayedError without a move fails by name, and is not left to stall", async (t) => {
  const job = await t.queue().add("a", null);
  made(t, bullmq.Worker, "q", () => Promise.reject(new bullmq.DelayedError()), {});
  await assert.rejects(
    job.waitUntilFinished(),
    /threw DelayedError, but moveToDelayed has not moved the job/,
  );
});

test("jobs that move themselves out of one claim leave the others running, and keep their slots", async (t) => {
  const queue = t.queue();
  await queue.addBulk(Array.from({ length: 21 }, (_, data) => ({ name: "a", data })));
  const hold = gate();
  const handler = async (job, token) => {
    if (job.data % 2 === 1) await job.moveToDelayed(Date.now() + 3_600_000, token);
    await hold;
    if (job.data % 2 === 1) throw new bullmq.DelayedError();
  };
  const worker = made(t, bullmq.Worker, "q", handler, { concurrency: 20, lockRenewTime: 20 });
  const [errors, renewals] = [collect(worker, "error"), collect(worker, "locksRenewed")];
  t.defer(hold.open);
  await t.counts({ delayed: 10, active: 10, wait: 1 });
  await until(() => renewals.some(([{ count }]) => count === 10));
  hold.open();
  await t.counts({ delayed: 10, completed: 11, active: 0 });
  assert.deepEqual([errors, await t.redis.zcard(t.key("leases"))], [[], 0]);
});

test("a result that is too large for an event, of a job that is not kept, reaches its waiter and is an error to a listener", async (t) => {
  const [theirs, events] = [made(t, bullmq.Queue, "q", {}), made(t, bullmq.QueueEvents, "q", {})];
  await events.waitUntilReady();
  const [completed, errors] = [collect(events, "completed"), collect(events, "error")];
  const job = await theirs.add("a", {}, { removeOnComplete: true });
  const result = job.waitUntilFinished(events);
  await until(async () => (await t.redis.hget(t.key("statuses"), job.id))?.includes("tickets"));
  made(t, bullmq.Worker, "q", async () => "x".repeat(5000), {});
  assert.equal((await result).length, 5000);
  await until(() => completed[0]);
  assert.match(errors[0][0].message, /too large for an event/);
});

test("a flow of thousands is listed, counted and removed whole", async (t) => {
  const [native, flows] = [t.queue(), made(t, bullmq.FlowProducer, {})];
  t.queue({}, "kids");
  const leaves = Array.from({ length: 600 }, () => ({ name: "leaf", queueName: "kids" }));
  const { job, children } = await flows.add({
    name: "root",
    queueName: "q",
    children: [1, 2].map(() => ({ name: "branch", queueName: "q", children: leaves })),
  });
  assert.equal((await children[0].job.getDependenciesCount()).unprocessed, 600);
  await job.remove();
  await t.counts({ wait: 0 }, "kids");
  assert.deepEqual((await native.getJobs()).jobs, []);
});

test("a processor file gets BullMQ's job, in a child process", async (t) => {
  const theirs = made(t, bullmq.Queue, "q", {});
  made(t, bullmq.Worker, "q", new URL("bullmq/processors/pid.mjs", import.meta.url), {});
  const job = await theirs.add("a", {});
  const [pid, queue, attemptsStarted] = await job.waitUntilFinished();
  assert.deepEqual([pid === process.pid, queue, attemptsStarted], [false, theirs.qualifiedName, 1]);
});
