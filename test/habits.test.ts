// What programs that were written for another queue do.
import assert from "node:assert/strict";
import process from "node:process";
import { inspect } from "node:util";
import { createTasks } from "../src/extras/tasks/index.ts";
import { checkOptionNames, Job, JobScheduler, RetryLater, Worker } from "../src/index.ts";
import { collect, redisUrl, sleep, test, until } from "./support/harness.ts";

test("a retention age with no unit stays milliseconds, and is warned of once", async (t) => {
  const warnings = [];
  const listen = (warning) => warning.code === "AGE_WITHOUT_UNIT" && warnings.push(warning.message);
  process.on("warning", listen);
  t.defer(() => process.off("warning", listen));
  const queue = t.queue({ defaultJobOptions: { removeOnFail: { age: "1h" } } });
  await queue.add("text", null, { removeOnComplete: { age: "3600ms", count: 5 } });
  await queue.upsertJobScheduler("s", { every: "1h", immediately: true });
  await t.worker(() => {}).runOnce();
  assert.deepEqual(warnings, []);

  const job = await queue.add("number", null, { removeOnComplete: { age: 3600 } });
  t.worker(() => {}, { removeOnFail: { age: 60 }, autorun: false });
  await sleep(1);
  assert.deepEqual(job.opts.removeOnComplete, { age: 3600 });
  assert.equal(warnings.length, 1);
  assert.match(warnings[0], /^removeOnComplete\.age is 3600, .* milliseconds: write "3600s" for seconds/);
});

test("a negative delay means now, for a job, a RetryLater and a sleep", async (t) => {
  const queue = t.queue({ defaultJobOptions: { delay: "1h" } });
  const job = await queue.add("late", null, { delay: -1500.5 });
  assert.deepEqual([job.state, job.delay, job.opts.delay], ["wait", 0, 0]);
  t.worker(async (running) => {
    if (running.deferrals === 0) throw new RetryLater(-1);
    await running.sleep("nap", -1);
    return "done";
  });
  assert.equal(await job.waitUntilFinished(), "done");
  for (const delay of [Number.NaN, "-5s"])
    await assert.rejects(queue.add("bad", null, { delay }), { code: "INVALID_DURATION" });
});

test("an unknown option is ignored if it is undefined, and only then", async (t) => {
  const unset = { keepLogs: undefined };
  const queue = t.queue({ ...unset, defaultJobOptions: unset });
  await queue.add("a", null, { ...unset, backoff: { type: "fixed", delay: 1, ...unset } });
  await queue.addBulk([{ name: "b", data: null, ...unset }]);
  await queue.addFlow({ name: "c", data: null, queueName: undefined });
  await queue.upsertJobScheduler("s", { every: "1h", ...unset }, { name: "d", graph: undefined, ...unset });
  assert.equal((await t.worker(() => {}, unset).runOnce(unset)).completed, 3);
  await t.queue({ connection: { url: redisUrl, hostname: undefined } }).waitUntilReady();
  checkOptionNames(unset, []);
  for (const keepLogs of [null, false])
    await assert.rejects(queue.add("a", null, { keepLogs }), { code: "UNKNOWN_OPTION" });
});

test("toData and fromData carry a job's fields, and the job that comes back can act", async (t) => {
  const queue = t.queue();
  const added = await queue.add("a", { n: 1 }, { attempts: 2 });
  await t.worker(() => ({ ok: true })).runOnce();
  const fields = (await queue.getJob(added.id)).toData();
  assert.deepEqual([fields.state, fields.returnValue], ["completed", { ok: true }]);
  const revived = Job.fromData(queue, JSON.parse(JSON.stringify(fields)));
  assert.ok(revived instanceof Job);
  assert.deepEqual(revived.toData(), fields);
  assert.equal(await revived.getState(), "completed");

  const bare = Job.fromData(queue, { id: "x", name: "b", data: 0, delay: 7, lockToken: "t", log: 1 });
  assert.deepEqual([bare.data, bare.delay, bare.opts, bare.attemptsMade], [0, 7, { attempts: 1 }, 0]);
  assert.equal(await bare.getState(), "unknown");
  assert.deepEqual([bare.lockToken, typeof bare.log], [undefined, "function"]);
  assert.throws(() => Job.fromData({}, fields), /fromData's queue must be a Queue/);
  assert.throws(() => Job.fromData(queue, { name: "b" }), /the job's id must be/);
});

test("fromData with no queue gives a job that has its fields and says why it cannot act", async (t) => {
  const fields = (await t.queue().add("a", { n: 1 }, { attempts: 2 })).toData();
  const job = Job.fromData(fields);
  assert.ok(job instanceof Job);
  const refusal = { code: "INVALID_CALL", message: /belongs to no queue/ };
  await assert.rejects(job.updateProgress(50), refusal);
  await assert.rejects(job.updateData({ n: 2 }), refusal);
  await assert.rejects(job.getState(), refusal);
  await assert.rejects(job.waitUntilFinished(), refusal);
  assert.deepEqual(job.toData(), fields);
  assert.throws(() => Job.fromData(), /the job's fields must be/);
});

test("a worker tells its prefix and options, and logging it shows no connection", async (t) => {
  const worker = t.worker(() => {}, { lockDuration: "10s", autorun: false });
  assert.equal(worker.prefix, t.prefix);
  worker.concurrency = 3;
  const inForce = { concurrency: 3, lockDuration: 10_000, lockRenewTime: 5000, maxStalledCount: 1 };
  assert.deepEqual(worker.opts, { ...t.options, autorun: false, ...inForce });

  const plain = new Worker("q", () => {}, { connection: { password: "hunter2" }, autorun: false });
  t.defer(() => plain.close());
  assert.equal(plain.prefix, "moonq");
  assert.doesNotMatch(inspect(plain), /hunter2/);
});

test("a queue hears of the delayed jobs that any worker makes ready", async (t) => {
  const queue = t.queue();
  const moved = collect(queue, "movedDelayed");
  const scheduler = new JobScheduler(queue, { ...t.options, lockDuration: 5000, maxFailureCount: 5 });
  scheduler.start();
  await queue.addBulk([{}, { delay: 20 }, { delay: 20 }, { delay: 60 }].map((opts) => ({ name: "a", opts })));
  t.worker(() => {});
  await t.counts({ completed: 4 });
  const total = () => moved.reduce((sum, [count]) => sum + count, 0);
  await until(() => total() >= 3);
  assert.equal(total(), 3);
  assert.throws(() => new JobScheduler(queue, { lockDuration: "soon" }), { code: "INVALID_DURATION" });
});

test("a function keeps the name that it is given, and an unknown task is told the nearest", async (t) => {
  const queue = t.queue();
  const app = createTasks({ ...t.options, queue: t.name, unknownTask: { retries: 1, delay: 0 } });
  t.defer(() => app.close());
  const sendSms = app.fn(
    "sendSms",
    async function sendSms2(to) {
      return `to ${to}`;
    },
    { attempts: 7 },
  );
  const errors = collect(app.work(), "error");
  const job = await sendSms("ada");
  assert.deepEqual([job.name, job.opts.attempts, await job.waitUntilFinished()], ["sendSms", 7, "to ada"]);

  await assert.rejects(
    queue.addAndWait("sendSms2", []),
    /no task named "sendSms2": did you mean "sendSms"\?$/,
  );
  assert.match(errors[0][0].message, /did you mean "sendSms"\?$/);
  await assert.rejects(queue.addAndWait("other", []), /no task named "other"$/);
  assert.equal(app.fn("anonymous", () => {}).name, "anonymous");
  assert.throws(() => app.fn("", () => {}), { code: "INVALID_OPTION" });
  assert.throws(() => app.fn("a", () => {}, { name: "b" }), { code: "UNKNOWN_OPTION" });
});
