import assert from "node:assert/strict";
import { RetryLater } from "../src/index.ts";
import { collect, gate, test, until } from "./support/harness.ts";

async function runAll(t, options = {}) {
  const names = [];
  await t.worker((job) => void names.push(job.name), options).runOnce();
  return names;
}

const reaches = (job, state) => until(async () => (await job.getState()) === state);

test("lower priorities start first, and ties in the order added, at any concurrency", async (t) => {
  const queue = t.queue();
  const choices = [3, 0, -1, undefined, 1e13, -1e13, 256, -256, 1];
  for (const concurrency of [1, 7]) {
    const jobs = Array.from({ length: 90 }, (_, i) => ({
      name: `job ${i}`,
      data: null,
      opts: { priority: choices[i % choices.length] },
    }));
    await queue.addBulk(jobs);
    const expected = jobs.toSorted((a, b) => (a.opts.priority ?? 0) - (b.opts.priority ?? 0));
    const names = expected.map((job) => job.name);
    assert.deepEqual(
      (await queue.getJobs({ state: "wait" })).jobs.map((job) => job.name),
      names,
    );
    assert.deepEqual(await runAll(t, { concurrency }), names);
  }
});

test("a priority holds through a delay, a failed attempt and a manual retry", async (t) => {
  const queue = t.queue();
  const revived = await queue.add("revived", null, { priority: -3 });
  await queue.cancel(revived.id);
  await queue.add("retried", null, { priority: -2, attempts: 2 });
  await queue.add("plain", null);
  const delayed = await queue.add("delayed", null, { priority: -1, delay: "1h" });
  const claimed = await queue.claim();
  await queue.fail(claimed.id, claimed.token, new Error("once"));
  await queue.promote(delayed.id);
  await queue.retry(revived.id);
  assert.deepEqual(await runAll(t), ["revived", "retried", "delayed", "plain"]);
});

test("runAt takes a Date, epoch milliseconds or an ISO string with an offset", async (t) => {
  const queue = t.queue();
  const time = Date.UTC(2100, 0, 31, 9);
  for (const runAt of [new Date(time), time, "2100-01-31T09:00:00Z", "2100-01-31T14:30+05:30"]) {
    const job = await queue.getJob((await queue.add("later", null, { runAt })).id);
    assert.deepEqual([job.state, job.dueOn], ["delayed", time]);
  }
  await queue.add("past", null, { runAt: new Date(0) });
  assert.deepEqual(await runAll(t), ["past"]);
});

test("a job never starts before its runAt", async (t) => {
  const queue = t.queue();
  t.worker((job) => job.processedOn);
  const runAt = (await queue.add("clock", null)).timestamp + 150;
  assert.ok((await queue.addAndWait("timed", null, { runAt })) >= runAt);
});

test("bad timing options are refused, and nothing is added", async (t) => {
  const queue = t.queue();
  const cases = [
    [{ priority: 1.5 }, /priority/],
    [{ priority: "1" }, /priority/],
    [{ runAt: "2100-01-31T09:00:00" }, /ambiguous/],
    [{ runAt: "2100-01-31" }, /ambiguous/],
    [{ runAt: "2100-02-30T09:00Z" }, /runAt/],
    [{ runAt: new Date(Number.NaN) }, /runAt/],
    [{ runAt: 1, delay: 1 }, /delay or runAt/],
    [{ expiresIn: 0 }, /expiresIn/],
    [{ expiresIn: 1, expiresAt: 1 }, /expiresIn or expiresAt/],
    [{ timeout: 0 }, /timeout/],
    [{ deduplication: { ttl: 5 } }, /id/],
    [{ deduplication: { id: "a", ttl: 0 } }, /ttl/],
  ];
  for (const [opts, message] of cases)
    await assert.rejects(queue.add("bad", null, opts), { name: "MoonqError", message });
  assert.deepEqual((await queue.getJobs()).jobs, []);
});

test("a job expires unrun wherever it waits, even in a paused queue", async (t) => {
  const queue = t.queue();
  await queue.pause();
  const ran = [];
  const failures = collect(
    t.worker((job) => void ran.push(job.name)),
    "failed",
  );
  const head = await queue.add("head", null, { group: { id: "g" } });
  const places = [{}, { priority: 2 }, { delay: "1h" }, { group: { id: "g" } }, { dependsOn: [head.id] }];
  const jobs = await queue.addBulk(
    places.map((opts) => ({ name: "stale", data: null, opts: { ...opts, attempts: 3, expiresIn: 100 } })),
  );
  await t.counts({ failed: 5, wait: 1, delayed: 0, blocked: 0 });
  for (const { id } of jobs) {
    const job = await queue.getJob(id);
    assert.deepEqual([job.failedCode, job.attemptsMade, await job.getAttempts()], ["JOB_EXPIRED", 0, []]);
  }
  await queue.resume();
  await t.counts({ completed: 1 });
  assert.deepEqual(ran, ["head"]);
  assert.ok(failures.every(([, error]) => error.code === "JOB_EXPIRED"));
});

test("a job that has started no longer expires, and neither does one that is retried by hand", async (t) => {
  const queue = t.queue();
  await queue.add("started", null, { expiresIn: 500, attempts: 2, backoff: 600 });
  const claimed = await queue.claim();
  await queue.fail(claimed.id, claimed.token, "once");
  const stale = await queue.add("stale", null, { expiresAt: new Date(1) });
  t.worker(() => "ran");
  await reaches(stale, "failed");
  assert.equal(await queue.retry(stale.id), true);
  await t.counts({ completed: 2 });
});

test("a timeout aborts the signal, fails the attempt and frees the slot of a handler that ignores it", async (t) => {
  const queue = t.queue();
  const signals = [];
  const late = gate();
  t.worker((job) => (job.name === "quick" ? "done" : signals.push(job.signal) && late));
  const stuck = await queue.add("stuck", null, { timeout: 30, attempts: 2, group: { id: "g" } });
  assert.equal(await queue.addAndWait("quick", null, { group: { id: "g" } }), "done");
  late.open("too late");
  assert.deepEqual(
    signals.map((signal) => signal.reason.code),
    ["JOB_TIMEOUT", "JOB_TIMEOUT"],
  );
  const job = await queue.getJob(stuck.id);
  assert.deepEqual([job.state, job.failedCode, job.attemptsMade], ["failed", "JOB_TIMEOUT", 2]);
});

test("a handler that has timed out can write nothing more", async (t) => {
  const queue = t.queue();
  const held = gate();
  t.worker((job) => new Promise(() => held.open(job)));
  await reaches(await queue.add("stuck", 1, { timeout: 20 }), "failed");
  const job = await held;
  for (const write of [() => job.updateProgress(1), () => job.updateData(2), () => job.log("late")])
    await assert.rejects(write, { code: "LOCK_LOST" });
});

test("a timeout beyond the range of setTimeout does not fire at once", async (t) => {
  t.worker(() => new Promise((resolve) => setTimeout(resolve, 20, "done")));
  assert.equal(await t.queue().addAndWait("long", null, { timeout: "60d", expiresIn: "60d" }), "done");
});

test("RetryLater runs the job again after its delay, and uses no attempt", async (t) => {
  const queue = t.queue();
  const starts = [];
  const worker = t.worker((job) => {
    starts.push(job.processedOn);
    if (job.deferrals < 3) throw new RetryLater(40);
    return job.attemptsMade;
  });
  const failures = collect(worker, "failed");
  assert.equal(await queue.addAndWait("poll", null), 0);
  assert.equal(starts.length, 4);
  assert.ok(starts.slice(1).every((start, i) => start - starts[i] >= 40));
  assert.deepEqual(failures, []);
  assert.throws(() => new RetryLater("soon"), { code: "INVALID_DURATION" });
});

test("a deduplication id admits one unfinished job, whoever adds it", async (t) => {
  const queues = [t.queue(), t.queue(), t.queue()];
  const opts = { deduplication: { id: "sync" }, attempts: 2 };
  const jobs = await Promise.all(Array.from({ length: 30 }, (_, i) => queues[i % 3].add("sync", i, opts)));
  const [first, ...others] = jobs.filter((job) => !job.duplicate);
  assert.deepEqual(others, []);
  assert.ok(jobs.every((job) => job.id === first.id && job.data === first.data));
  const [queue] = queues;
  const running = await queue.claim();
  assert.equal((await queue.add("sync", 0, opts)).duplicate, true);
  await queue.fail(running.id, running.token, "once");
  assert.equal((await queue.add("sync", 0, opts)).duplicate, true);
});

test("every way for a job to end frees its deduplication id", async (t) => {
  const queue = t.queue();
  const endings = [
    async (id) => queue.complete(id, (await queue.claim()).token),
    async (id) => queue.fail(id, (await queue.claim()).token, "no"),
    (id) => queue.cancel(id),
    (id) => queue.remove(id),
    () => queue.drain(),
    () => {},
  ];
  for (const end of endings) {
    const job = await queue.add("sync", null, { deduplication: { id: "sync" } });
    assert.equal(job.duplicate, false);
    await end(job.id);
  }
});

test("retry never makes a second unfinished job of a deduplication id", async (t) => {
  const queue = t.queue();
  const opts = { deduplication: { id: "sync" } };
  const first = await queue.add("sync", 1, opts);
  await queue.cancel(first.id);
  const second = await queue.add("sync", 2, opts);
  assert.equal(await queue.retry(first.id), false);
  await queue.remove(second.id);
  assert.equal(await queue.retry(first.id), true);
  assert.equal((await queue.add("sync", 3, opts)).id, first.id);
});

test("a ttl throttles: the id is held for that long, finished or not", async (t) => {
  const queue = t.queue();
  const long = { deduplication: { id: "long", ttl: "1h" }, removeOnComplete: true };
  const first = await queue.add("long", null, long);
  await runAll(t);
  const again = await queue.add("long", null, long);
  assert.deepEqual([again.id, again.duplicate], [first.id, true]);

  const short = { deduplication: { id: "short", ttl: 100 } };
  const earlier = await queue.add("short", null, short);
  const later = await until(async () => {
    const job = await queue.add("short", null, short);
    return !job.duplicate && job;
  });
  assert.ok(later.timestamp - earlier.timestamp >= 100);
  await t.counts({ wait: 2 });
});

test("replace with a delay debounces: the last data runs, once, after the last delay", async (t) => {
  const queue = t.queue();
  const opts = { deduplication: { id: "save", replace: true }, delay: "1h", reference: "doc" };
  await queue.add("save", 0, opts);
  await Promise.all([1, 2, 3].map((n) => queue.add("save", n, opts)));
  const last = await queue.add("save", 4, { ...opts, delay: 50 });
  assert.deepEqual(
    (await queue.getJobs({ reference: "doc" })).jobs.map((job) => job.id),
    [last.id],
  );
  t.worker((job) => job.data);
  assert.equal(await last.waitUntilFinished(), 4);
  await t.counts({ completed: 1, delayed: 0 });
});

test("replace leaves a running job alone, and keeps the newer data for a later run", async (t) => {
  const queue = t.queue();
  const opts = { deduplication: { id: "save", replace: true }, group: { id: "doc" } };
  await queue.add("save", 1, opts);
  const running = await queue.claim();
  await queue.add("save", 2, opts);
  await queue.add("save", 3, opts);
  assert.equal(await queue.complete(running.id, running.token), true);
  await queue.add("save", 4, opts);
  assert.equal((await queue.claim()).data, 4);
  await t.counts({ wait: 0, active: 1, completed: 1 });
});

test("a jobId that a replacement frees can be taken again in the same tick", async (t) => {
  const queue = t.queue();
  const deduplication = { id: "debounce", replace: true };
  await queue.add("job", 1, { jobId: "a", deduplication });
  const [, again] = await Promise.all([
    queue.add("job", 2, { deduplication }),
    queue.add("job", 3, { jobId: "a" }),
  ]);
  assert.equal(again.duplicate, false);
  assert.deepEqual(
    (await queue.getJobs({ state: "wait" })).jobs.map((job) => job.data),
    [2, 3],
  );
});
