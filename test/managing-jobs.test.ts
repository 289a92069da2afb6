import assert from "node:assert/strict";
import { listQueues, UnrecoverableError } from "../src/index.ts";
import { collect, gate, sleep, test, until } from "./support/harness.ts";

const many = (count, opts = {}, name = "job") =>
  Array.from({ length: count }, (_, data) => ({ name, data, opts }));
const NONE = { wait: 0, active: 0, delayed: 0, blocked: 0, completed: 0, failed: 0, cancelled: 0 };
const aborted = (signal) =>
  new Promise((resolve) => signal.addEventListener("abort", () => resolve(signal.reason)));

/** A job in each state, and in each place where one can wait, by name. */
async function everyState(queue, opts = {}) {
  const jobs = {};
  const add = async (name, more = {}) => {
    jobs[name] = await queue.add(name, null, { ...opts, ...more });
    return jobs[name].id;
  };
  await queue.complete(await add("completed"), (await queue.claim()).token);
  await queue.fail(await add("failed"), (await queue.claim()).token, new UnrecoverableError("no"));
  await queue.cancel(await add("cancelled"));
  await add("active");
  await queue.claim();
  await add("plain");
  await add("urgent", { priority: -1 });
  await add("ranked", { priority: 1 });
  await add("head", { group: { id: "g" } });
  await add("backlog", { group: { id: "g" } });
  await add("delayed", { delay: "1h" });
  await add("blocked", { dependsOn: [jobs.active.id] });
  return jobs;
}

const WAITING = ["backlog", "head", "ranked", "urgent", "plain"];
const ALLOWED = {
  cancel: ["blocked", "delayed", ...WAITING, "active"],
  retry: ["cancelled", "failed"],
  promote: ["delayed"],
  remove: ["blocked", "delayed", ...WAITING, "cancelled", "failed", "completed"],
};
const OUTCOME = { cancel: "cancelled", retry: "wait", promote: "wait", remove: "unknown" };

for (const [action, allowed] of Object.entries(ALLOWED)) {
  test(`${action} acts in the states that allow it, and otherwise gives false and changes nothing`, async (t) => {
    const queue = t.queue();
    for (const [name, job] of Object.entries(await everyState(queue)).reverse()) {
      const before = await job.getState();
      assert.equal(await queue[action](job.id), allowed.includes(name), name);
      assert.equal(await job.getState(), allowed.includes(name) ? OUTCOME[action] : before, name);
    }
    assert.equal(await queue[action]("unknown"), false);
    for (const id of ["", 7, undefined, null])
      await assert.rejects(queue[action](id), { name: "MoonqError" });
  });
}

test("cancelling a running job aborts its signal alone, and it is not retried", async (t) => {
  const queue = t.queue();
  const [reason, release] = [gate(), gate()];
  const [doomed, spared] = await queue.addBulk(many(2, { attempts: 5 }));
  const worker = t.worker(
    async (job) => {
      if (job.id === spared.id) return release.then(() => job.signal.aborted);
      reason.open(await aborted(job.signal));
      throw job.signal.reason;
    },
    { concurrency: 2 },
  );
  const [cancelled, failed, errors] = ["cancelled", "failed", "error"].map((event) => collect(worker, event));
  await t.counts({ active: 2 });
  assert.equal(await t.queue().cancel(doomed.id), true);
  assert.equal((await reason).code, "JOB_CANCELLED");
  release.open();
  assert.equal(await spared.waitUntilFinished(), false);
  await worker.close();
  await t.counts({ ...NONE, cancelled: 1, completed: 1 });
  assert.deepEqual([cancelled.length, failed, errors], [1, [], []]);
  assert.equal((await doomed.getAttempts())[0].outcome, "cancelled");
});

test("the result of a cancelled run is dropped, even once the job has been retried", async (t) => {
  const queue = t.queue();
  const job = await queue.add("job", null);
  const first = await queue.claim();
  await queue.cancel(job.id);
  await queue.retry(job.id);
  const second = await queue.claim();
  assert.equal(await queue.complete(job.id, first.token, "stale"), false);
  assert.equal(await queue.complete(job.id, second.token, "fresh"), true);
  assert.equal(await job.waitUntilFinished(), "fresh");
});

test("when cancel races with completion, its answer says which won", async (t) => {
  const queue = t.queue();
  const answers = new Map();
  const jobs = await queue.addBulk(many(200));
  t.worker(
    async (job) => {
      answers.set(job.id, queue.cancel(job.id));
      if (job.data % 2) await sleep(1);
    },
    { concurrency: 5 },
  );
  await t.counts({ wait: 0, active: 0 });
  for (const job of jobs)
    assert.equal(await job.getState(), (await answers.get(job.id)) ? "cancelled" : "completed");
});

test("retry starts the attempts over, and keeps the history", async (t) => {
  const queue = t.queue();
  const seen = [];
  const worker = t.worker((job) => Promise.reject(new Error(`run ${seen.push(job.attemptsMade)}`)));
  const job = await queue.add("job", null, { attempts: 2 });
  await t.counts({ failed: 1 });
  await worker.pause();
  await queue.retry(job.id);
  const { attemptsMade, failedReason, finishedOn } = await queue.getJob(job.id);
  assert.deepEqual([attemptsMade, failedReason, finishedOn], [0, undefined, undefined]);
  worker.resume();
  await t.counts({ failed: 1 });
  assert.deepEqual(seen, [0, 1, 0, 1]);
  assert.equal((await job.getAttempts()).length, 4);
});

test("retryAll retries each failed job once, even while they fail again", async (t) => {
  const queue = t.queue();
  await queue.addBulk([...many(350), ...many(100, { removeOnFail: false })]);
  let runs = 0;
  t.worker(() => Promise.reject(new Error(`run ${++runs}`)), { concurrency: 50 });
  await t.counts({ failed: 450 });
  assert.equal(await queue.retryAll(), 450);
  await t.counts({ failed: 450 });
  assert.equal(runs, 900);
});

test("removing jobs from the middle of the line leaves the others in order", async (t) => {
  const queue = t.queue();
  const jobs = await queue.addBulk(many(700));
  const kept = [0, 1, 350, 698];
  await Promise.all(jobs.filter((job) => !kept.includes(job.data)).map((job) => queue.remove(job.id)));
  const page = await queue.getJobs({ limit: 4 });
  assert.deepEqual([page.jobs.map((job) => job.data), page.cursor], [kept, null]);
  const seen = [];
  await t.worker((job) => void seen.push(job.data)).runOnce();
  assert.deepEqual(seen, kept);
});

test("drain deletes all waiting jobs, delayed ones on request, and nothing else", async (t) => {
  const queue = t.queue();
  await everyState(queue);
  await queue.addBulk([...many(450), ...many(450, { group: { id: "wide", concurrency: 50 } })]);
  assert.equal(await queue.drain(), 905);
  const rest = { wait: 0, active: 1, blocked: 1, completed: 1, failed: 1, cancelled: 1 };
  assert.deepEqual(await queue.getJobCounts(), { ...rest, delayed: 1 });
  assert.equal(await queue.drain(true), 1);
  assert.deepEqual(await queue.getJobCounts(), { ...rest, delayed: 0 });
});

test("clean deletes one state, and spares what is younger than olderThan", async (t) => {
  const queue = t.queue();
  await everyState(queue, { removeOnComplete: false });
  const { active: _, ...counts } = await queue.getJobCounts();
  for (const [state, count] of Object.entries(counts)) {
    assert.equal(await queue.clean({ state, olderThan: "1h" }), 0);
    assert.equal(await queue.clean({ state }), count);
  }
  for (const options of [undefined, {}, { state: "active" }, { state: "failed", olderThan: "old" }])
    await assert.rejects(queue.clean(options), { name: "MoonqError" });
  assert.deepEqual(await queue.getJobCounts(), { ...NONE, active: 1 });
});

test("clean counts a finished job's age from its end", async (t) => {
  const queue = t.queue();
  const [old, young] = await queue.addBulk(many(2));
  await queue.cancel(old.id);
  await sleep(800);
  await queue.cancel(young.id);
  assert.equal(await queue.clean({ state: "cancelled", olderThan: 750 }), 1);
  assert.equal(await young.getState(), "cancelled");
});

test("obliterate refuses while a job runs, and otherwise leaves nothing of its queue", async (t) => {
  const [queue, neighbour] = [t.queue(), t.queue({}, "q: *ü")];
  await neighbour.add("job", null);
  await everyState(queue, { reference: "r" });
  await queue.pause();
  assert.deepEqual(await listQueues(t.options), ["q", "q: *ü"]);
  await assert.rejects(queue.obliterate(), { code: "QUEUE_ACTIVE" });
  await t.counts({ wait: 5 });
  await queue.obliterate({ force: true });
  assert.deepEqual([await queue.getJobCounts(), await queue.isPaused()], [NONE, false]);
  assert.deepEqual(await listQueues(t.options), ["q: *ü"]);
  assert.deepEqual(await listQueues({ ...t.options, prefix: `${t.prefix.slice(0, -1)}?` }), []);
  await queue.add("again", null);
  assert.equal((await queue.claim()).name, "again");
});

test("a forced obliterate aborts running jobs long before their locks are renewed", async (t) => {
  const queue = t.queue();
  const started = gate();
  t.worker((job) => new Promise(() => started.open(job)), { lockDuration: "10m" }).on("error", () => {});
  await queue.add("job", null);
  const { signal } = await started;
  await queue.obliterate({ force: true });
  await until(() => signal.aborted, 5000);
});

test("cancel by reference ends that reference's unfinished jobs, and no others", async (t) => {
  const queue = t.queue();
  await everyState(queue, { reference: "user:1" });
  await queue.addBulk([...many(450, { reference: "user:1" }), ...many(2, { reference: "user:1:2" })]);
  assert.equal(await queue.cancel({ reference: "user:1", active: false }), 457);
  assert.equal(await queue.cancel({ reference: "user:1" }), 1);
  assert.equal(await queue.cancel({ reference: "user" }), 0);
  await assert.rejects(queue.cancel({}), { code: "INVALID_OPTION" });
  await queue.add("later", null, { reference: "user:1" });
  assert.deepEqual(await queue.getJobCounts(), { ...NONE, wait: 3, completed: 1, failed: 1, cancelled: 459 });
});

test("a tally counts every outcome of its reference, though the jobs are removed", async (t) => {
  const queue = t.queue();
  const opts = { reference: "run", removeOnComplete: true, removeOnFail: true };
  await queue.add("ok", null, opts);
  assert.equal(await queue.getTally("run"), null);
  await queue.openTally("run");
  const [cancelled, removed] = await queue.addBulk([
    ...many(4, opts, "ok"),
    ...many(2, { ...opts, attempts: 2 }, "GONE"),
    ...many(1, opts, "bare"),
    ...many(1, { ...opts, expiresAt: 1 }),
  ]);
  await queue.openTally("run");
  await queue.cancel(cancelled.id);
  await queue.remove(removed.id);
  await t
    .worker(({ name }) => {
      if (name !== "ok") throw Object.assign(new Error("no"), name === "bare" ? {} : { code: name });
    })
    .runOnce();
  assert.equal(await queue.setTallyCheckpoint("run", "page 2"), true);
  const { id: _, ...tally } = await queue.getTally("run");
  assert.deepEqual(tally, {
    added: 8,
    completed: 2,
    failed: 4,
    cancelled: 2,
    errors: { GONE: 2, UNKNOWN: 1, JOB_EXPIRED: 1 },
    closed: false,
    checkpoint: "page 2",
  });
});

test("a tally takes back a failure that is retried, and bounds its error codes", async (t) => {
  const queue = t.queue();
  await queue.openTally("run");
  await queue.addBulk(many(120, { reference: "run" }));
  await t
    .worker((job) => Promise.reject({ message: "no", code: `E${job.data}` }), { concurrency: 20 })
    .runOnce();
  const { errors } = await queue.getTally("run");
  assert.deepEqual([Object.keys(errors).length, errors.OTHER], [101, 20]);
  await queue.retryAll();
  await t.worker(() => {}, { concurrency: 20 }).runOnce();
  const after = await queue.getTally("run");
  assert.deepEqual([after.added, after.completed, after.failed, after.errors], [120, 120, 0, {}]);
});

test("a tally remembers job ids until it is removed, and a new one starts from nothing", async (t) => {
  const queue = t.queue();
  const jobs = many(1100).map((job) => ({ ...job, opts: { reference: "run", jobId: `id ${job.data}` } }));
  await queue.openTally("run");
  await queue.addBulk(jobs);
  await queue.drain();
  assert.ok((await queue.addBulk(jobs)).every((job) => job.duplicate));
  const straggler = await queue.add("job", null, { reference: "run" });
  assert.deepEqual([await queue.removeTally("run"), await queue.removeTally("run")], [true, false]);
  assert.equal(await queue.setTallyCheckpoint("run", "x"), false);
  await queue.openTally("run");
  await queue.cancel(straggler.id);
  assert.ok((await queue.addBulk(jobs)).every((job) => !job.duplicate));
  const { added, cancelled } = await queue.getTally("run");
  assert.deepEqual([added, cancelled], [1100, 0]);
});

test("cancelling a tallied reference also stops its retries and later adds", async (t) => {
  const queue = t.queue();
  const opts = { reference: "run", attempts: 2 };
  await queue.openTally("run");
  await queue.addBulk(many(3, opts));
  const running = await queue.claim();
  assert.equal(await queue.cancel({ reference: "run", active: false }), 2);
  await queue.fail(running.id, running.token, "once");
  await assert.rejects(queue.addAndWait("late", null, opts), { code: "JOB_CANCELLED" });
  assert.equal(await queue.claim(), null);
  const { added, cancelled, closed } = await queue.getTally("run");
  assert.deepEqual([added, cancelled, closed], [4, 4, true]);
});

test("retry says true only of a job that will run, which one of a cancelled tally will not", async (t) => {
  const queue = t.queue();
  await queue.openTally("run");
  const job = await queue.add("job", null, { reference: "run" });
  await queue.cancel({ reference: "run" });
  assert.equal(await queue.retry(job.id), (await queue.claim()) !== null);
});

test("a paused schedule adds nothing, stays paused through an upsert, and makes nothing up", async (t) => {
  const queue = t.queue();
  const upsert = () => queue.upsertJobScheduler("tick", { every: 40, missed: "all" }, { name: "tick" });
  await upsert();
  assert.equal(await t.queue().pauseJobScheduler("tick"), true);
  const { paused, next, count } = await upsert();
  assert.deepEqual([paused, next], [true, undefined]);
  t.worker(() => {});
  const marker = await queue.add("marker", null, { delay: 200 });
  await marker.waitUntilFinished();
  await t.counts({ ...NONE, completed: count + 1 });
  assert.equal(await t.queue().resumeJobScheduler("tick"), true);
  assert.ok((await queue.getJobScheduler("tick")).next > marker.timestamp + 200);
  await until(async () => (await queue.getJobCounts()).completed > count + 2);
  await queue.removeJobScheduler("tick");
});

test("running a schedule now adds a job each time, paused or not, and leaves its next run alone", async (t) => {
  const queue = t.queue();
  const template = { name: "report", data: { a: 1 }, opts: { priority: 4 } };
  const { next } = await queue.upsertJobScheduler("report", { every: "1h", limit: 2 }, template);
  const jobs = await Promise.all([1, 2, 3].map(() => queue.runJobScheduler("report")));
  await queue.pauseJobScheduler("report");
  jobs.push(await queue.runJobScheduler("report"));
  await queue.resumeJobScheduler("report");
  assert.equal(new Set(jobs.map((job) => job.id)).size, 4);
  const { name, data, opts } = await queue.getJob(jobs[0].id);
  assert.deepEqual([name, data, opts.priority], ["report", { a: 1 }, 4]);
  await t.counts({ wait: 4 });
  assert.equal((await queue.getJobScheduler("report")).next, next);
  assert.deepEqual(
    [
      await queue.runJobScheduler("x"),
      await queue.pauseJobScheduler("x"),
      await queue.resumeJobScheduler("x"),
    ],
    [null, false, false],
  );
});

test('with overlap "skip", a run that outlasts its interval is the only one active', async (t) => {
  const queue = t.queue();
  let [running, peak, runs] = [0, 0, 0];
  const handler = async () => {
    peak = Math.max(peak, ++running);
    await sleep(100);
    running--;
    runs++;
  };
  for (let i = 0; i < 3; i++) t.worker(handler, { concurrency: 3 });
  await queue.upsertJobScheduler("slow", { every: 20, overlap: "skip" }, { name: "slow" });
  await until(() => runs >= 4);
  await queue.removeJobScheduler("slow");
  assert.equal(peak, 1);
});
