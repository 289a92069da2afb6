import assert from "node:assert/strict";
import { once } from "node:events";
import process from "node:process";
import superjson from "superjson";
import { BatchWorker, RetryLater, UnrecoverableError } from "../src/index.ts";
import { collect, gate, redisUrl, sleep, test, until } from "./support/harness.ts";
import { startProxy } from "./support/proxy.ts";
import { spawnScript } from "./support/runtime.ts";

const many = (count, opts = {}, name = "job") =>
  Array.from({ length: count }, (_, data) => ({ name, data, opts }));
const dataOf = (jobs) => jobs.map((job) => job.data);

function batchWorker(t, processor, options) {
  const worker = new BatchWorker(t.name, processor, { ...t.options, ...options });
  t.defer(() => worker.close(true));
  return worker;
}

/** A worker in another process, and a Queue on the same server. */
function elsewhere(t, ...mode) {
  const queue = t.queue({ connection: redisUrl });
  t.defer(() => queue.obliterate({ force: true }));
  const start = () => {
    const program = new URL("./programs/signalled-worker.ts", import.meta.url);
    const child = spawnScript(program, [redisUrl, t.prefix, ...mode]);
    // Deno's child.kill sends only its first signal.
    const kill = (signal) => child.exitCode === null && !child.signalCode && process.kill(child.pid, signal);
    t.defer(() => kill("SIGKILL"));
    return { stdout: child.stdout, kill, exit: once(child, "close") };
  };
  return { queue, start };
}

test("runOnce runs what is ready or due, and what that makes ready, and counts it", async (t) => {
  const queue = t.queue();
  const [first] = await queue.addBulk([
    ...many(3, { group: { id: "g" } }),
    ...many(1, { attempts: 2 }, "bad"),
  ]);
  await queue.add("dependent", null, { dependsOn: [first.id] });
  await queue.add("future", null, { delay: "1h" });
  await queue.add("due", null, { delay: 1 });
  const producer = t.queue();
  await producer.upsertJobScheduler("tick", { every: 200, limit: 1 }, { name: "tick" });
  await producer.close();
  await sleep(220);
  const worker = t.worker((job) => assert.notEqual(job.name, "bad"), { concurrency: 3 });
  assert.deepEqual(await worker.runOnce(), { processed: 8, completed: 6, failed: 1, retried: 1 });
  await t.counts({ wait: 0, active: 0, delayed: 1, blocked: 0 });
  assert.deepEqual(await worker.runOnce(), { processed: 0, completed: 0, failed: 0, retried: 0 });
  assert.deepEqual(await queue.getWorkers(), []);
});

test("runOnce keeps to maxJobs and maxDuration, and does not wait for a limit", async (t) => {
  const queue = t.queue();
  await queue.addBulk(many(30));
  const worker = t.worker(() => {}, { concurrency: 10 });
  assert.equal((await worker.runOnce({ maxJobs: 13 })).completed, 13);
  await t.counts({ wait: 17, active: 0 });
  await queue.setGlobalRateLimit(5, "1h");
  assert.equal((await worker.runOnce()).completed, 5);
  await queue.setGlobalRateLimit(null);
  await queue.pause();
  assert.equal((await worker.runOnce()).processed, 0);
  await queue.resume();
  await t.worker(() => Promise.reject(new RetryLater())).runOnce({ maxDuration: 100 });
  await t.counts({ wait: 12, active: 0 });
  await assert.rejects(worker.runOnce({ maxJobs: 0 }), { code: "INVALID_OPTION" });
  const running = worker.runOnce();
  await assert.rejects(worker.runOnce(), { code: "INVALID_CALL" });
  assert.equal((await running).completed, 12);
});

test("runOnce rejects while Redis cannot be reached, and works again after", async (t) => {
  const proxy = await startProxy(redisUrl);
  t.defer(() => proxy.stop());
  proxy.refuse();
  const worker = t.worker(() => {}, { connection: proxy.url, requestTimeout: 1000 }).on("error", () => {});
  await assert.rejects(worker.runOnce(), { code: "REDIS_UNAVAILABLE" });
  await proxy.accept();
  assert.equal((await worker.runOnce()).processed, 0);
});

test("after runOnce the process ends unaided", async (t) => {
  const { queue, start } = elsewhere(t, "once");
  await queue.addBulk([...many(3, { timeout: "1h" }, "quick"), ...many(1, { delay: "1h" })]);
  const { stdout, exit } = start();
  const output = collect(stdout, "data");
  assert.deepEqual(await exit, [0, null]);
  assert.equal(JSON.parse(output.join("")).completed, 3);
});

test("closeOnSignals lets jobs finish on one signal, and puts them back on a second", async (t) => {
  const { queue, start } = elsewhere(t);
  const [polite, stubborn] = await queue.addBulk(
    ["polite", "stubborn", "quick"].map((name) => ({ name, data: 0 })),
  );
  const { kill, exit } = start();
  await until(async () => (await stubborn.getLogs()).length > 0);
  kill("SIGTERM");
  assert.equal(await polite.waitUntilFinished(), "saw closing");
  assert.equal(await stubborn.getState(), "active");
  kill("SIGINT");
  assert.deepEqual(await exit, [0, null]);
  const { jobs } = await queue.getJobs({ state: "wait" });
  assert.deepEqual(
    jobs.map((job) => [job.name, job.attemptsMade]),
    [
      ["stubborn", 0],
      ["quick", 0],
    ],
  );
});

test("one signal that comes twice, or after the app's own close(), is one stop", async (t) => {
  const { queue, start } = elsewhere(t, "hook");
  const job = await queue.add("slow", null);
  const { kill, exit } = start();
  await until(async () => (await job.getLogs()).length > 0);
  kill("SIGTERM");
  assert.deepEqual(await exit, [0, null]);
  assert.equal(await job.getState(), "completed");
});

test("many workers that close on signals share one listener, and leave none", async (t) => {
  const before = process.listenerCount("SIGTERM");
  const workers = Array.from({ length: 12 }, () => t.worker(() => {}).closeOnSignals());
  assert.equal(process.listenerCount("SIGTERM"), before + 1);
  await Promise.all(workers.map((worker) => worker.close()));
  assert.equal(process.listenerCount("SIGTERM"), before);
});

test("closeOnSignals with a timeout puts back what has not finished by then", async (t) => {
  const { queue, start } = elsewhere(t, "50ms");
  const job = await queue.add("stubborn", null);
  const { kill, exit } = start();
  await until(async () => (await job.getLogs()).length > 0);
  kill("SIGINT");
  assert.deepEqual(await exit, [0, null]);
  assert.equal(await job.getState(), "wait");
});

test("a claimed job is ended once, by id and token, from any Queue", async (t) => {
  const [queue, other] = [t.queue(), t.queue()];
  assert.equal(await queue.claim(), null);
  await queue.addBulk(many(2));
  const claims = await Promise.all([queue.claim(), other.claim(), queue.claim()]);
  const [{ id, token }, second, ...rest] = claims.filter(Boolean);
  assert.deepEqual(rest, []);
  await queue.close();
  for (const [anyId, anyToken] of [
    [id, second.token],
    [id, "made up"],
    ["unknown", token],
  ]) {
    assert.equal(await other.complete(anyId, anyToken), false);
    assert.equal(await other.fail(anyId, anyToken, "no"), false);
    assert.equal(await other.extendLock(anyId, anyToken), false);
  }
  await assert.rejects(other.complete(id, token, 1n), { code: "INVALID_DATA" });
  await assert.rejects(other.complete(id), { code: "INVALID_OPTION" });
  const answers = await Promise.all([other.complete(id, token, "a"), t.queue().complete(id, token, "b")]);
  assert.deepEqual(answers.toSorted(), [false, true]);
  assert.equal((await other.getJob(id)).returnValue, answers[0] ? "a" : "b");
  assert.equal(await other.extendLock(id, token), false);
});

test("fail treats an error as a worker would", async (t) => {
  const queue = t.queue();
  const { id } = await queue.add("job", null, { attempts: 5 });
  const outcomes = [];
  for (const error of ["a reason", new RetryLater(), new UnrecoverableError("never")]) {
    await queue.fail(id, (await queue.claim()).token, error);
    const job = await queue.getJob(id);
    outcomes.push(`${job.state} ${job.attemptsMade} ${job.failedReason}`);
  }
  assert.deepEqual(outcomes, ["wait 1 a reason", "wait 1 a reason", "failed 2 never"]);
});

test("a claim lasts as long as extendLock says, and a job whose claims keep lapsing fails", async (t) => {
  const queue = t.queue();
  const [, dropped] = await queue.addBulk(many(2));
  const kept = await queue.claim({ lockDuration: 30 });
  assert.equal(await queue.extendLock(kept.id, kept.token, "1h"), true);
  const first = await queue.claim({ lockDuration: 30 });
  const second = await until(() => queue.claim({ lockDuration: 30 }));
  assert.deepEqual([first.id, second.id], [dropped.id, dropped.id]);
  assert.equal(await queue.complete(first.id, first.token), false);
  await until(async () => !(await queue.claim()) && (await dropped.getState()) === "failed");
  assert.equal((await queue.getJob(dropped.id)).failedCode, "JOB_STALLED");
  assert.equal(await queue.complete(kept.id, kept.token), true);
});

test("a BatchWorker fills batches up to size, and runs a partial one after maxWait", async (t) => {
  await t.queue().addBulk(many(25));
  const batches = [];
  batchWorker(t, (jobs) => void batches.push(dataOf(jobs)), { size: 10, maxWait: 200 });
  await t.counts({ completed: 25 });
  assert.deepEqual(
    batches.map((batch) => batch.length),
    [10, 10, 5],
  );
  assert.deepEqual(batches.flat(), dataOf(many(25)));
});

test("each job of a batch has its own outcome and its own retries", async (t) => {
  const queue = t.queue();
  const jobs = await queue.addBulk(many(4, { attempts: 2 }));
  const outcomes = ["ok", new Error("once"), new UnrecoverableError("never"), new RetryLater(5)];
  const outcome = (job) => (job.attemptsMade + job.deferrals === 0 ? outcomes[job.data] : "later");
  batchWorker(t, (batch) => batch.map(outcome), { size: 4, maxWait: 10 });
  await t.counts({ completed: 3, failed: 1 });
  const stored = await Promise.all(jobs.map(({ id }) => queue.getJob(id)));
  assert.deepEqual(
    stored.map((job) => `${job.returnValue ?? job.failedReason} ${job.attemptsMade}`),
    ["ok 1", "later 2", "never 1", "later 1"],
  );
});

test("a batch that throws, or gives the wrong number of outcomes, fails all its jobs", async (t) => {
  const queue = t.queue();
  await queue.addBulk(many(4));
  batchWorker(t, ([first]) => (first.data === 0 ? assert.fail("thrown") : ["one"]), { size: 2 });
  await t.counts({ failed: 4 });
  assert.deepEqual(
    (await queue.getJobs()).jobs.map((job) => job.failedCode),
    ["ERR_ASSERTION", "ERR_ASSERTION", "INVALID_DATA", "INVALID_DATA"],
  );
  for (const options of [{}, { size: 0 }, { size: 2, maxWait: -1 }, { size: 2, maxwait: 1 }])
    assert.throws(() => batchWorker(t, () => {}, options), { name: "MoonqError" });
});

test("closing a BatchWorker runs its partial batch at once, without a job that was cancelled", async (t) => {
  const queue = t.queue();
  const [doomed] = await queue.addBulk(many(3));
  const batches = [];
  const worker = batchWorker(t, (jobs) => void batches.push(dataOf(jobs)), { size: 10, maxWait: "1h" });
  const cancelled = collect(worker, "cancelled");
  await t.counts({ active: 3 });
  await queue.cancel(doomed.id);
  await until(() => cancelled.length === 1);
  await worker.close();
  assert.deepEqual(batches, [[1, 2]]);
});

test("a BatchWorker's runOnce does not wait for jobs that are not there", async (t) => {
  await t.queue().addBulk(many(3));
  let counts;
  void batchWorker(t, () => {}, { size: 10, maxWait: "1h" })
    .runOnce()
    .then((result) => (counts = result));
  assert.equal((await until(() => counts, 5000)).completed, 3);
});

test("a batch that ignores its jobs' timeout does not hold up later batches", async (t) => {
  const queue = t.queue();
  batchWorker(t, ([job]) => (job.name === "stuck" ? gate() : ["done"]), { size: 1 });
  await assert.rejects(queue.addAndWait("stuck", null, { timeout: 30 }), /timed out/);
  assert.equal(await queue.addAndWait("next", null, {}, { timeout: "5s" }), "done");
});

test("the wait for a batch to fill does not count against a job's timeout", async (t) => {
  batchWorker(t, () => ["done"], { size: 10, maxWait: 400 });
  assert.equal(await t.queue().addAndWait("job", null, { timeout: 200 }), "done");
});

test("middleware nests in the order given, and can change, recover or skip a run", async (t) => {
  const queue = t.queue();
  const wrap = (label) => async (_job, next) => `${label}(${await next()})`;
  const worker = t
    .worker((job) => (job.name === "bad" ? assert.fail("no") : job.name))
    .use(wrap("a"))
    .use(wrap("b"))
    .use((job, next) => {
      if (job.name === "refused") throw new UnrecoverableError("not allowed");
      return job.name === "cached" ? "hit" : next().catch(() => "recovered");
    });
  const results = await Promise.all(["good", "bad", "cached"].map((name) => queue.addAndWait(name, null)));
  assert.deepEqual(results, ["a(b(good))", "a(b(recovered))", "a(b(hit))"]);
  await assert.rejects(queue.addAndWait("refused", null), /not allowed/);
  assert.throws(() => worker.use("logger"), { code: "INVALID_OPTION" });
});

test("add hooks see every kind of add, and can change or refuse it", async (t) => {
  const queue = t.queue();
  const mark = (label) => (jobs, next) => next(jobs.map((job) => ({ ...job, data: job.data + label })));
  queue.use(mark("a")).use(mark("b"));
  queue.use((jobs, next) => {
    if (jobs.some((job) => job.name === "refused")) throw new Error("over quota");
    return next(jobs.filter((job) => job.name !== "dropped"));
  });
  await assert.rejects(queue.addBulk([...many(1), ...many(1, {}, "refused")]), /over quota/);
  await assert.rejects(queue.add("dropped", ""), { code: "INVALID_CALL" });
  await queue.add("job", "1");
  await queue.addBulk([{ name: "job", data: "2" }]);
  await queue.addFlow({ name: "job", data: "3", children: [{ name: "job", data: "4" }] });
  t.worker((job) => job.data);
  assert.equal(await queue.addAndWait("job", "5"), "5ab");
  await t.counts({ completed: 5 });
  assert.deepEqual(dataOf((await queue.getJobs()).jobs).sort(), ["1ab", "2ab", "3ab", "4ab", "5ab"]);
});

test("a serializer carries Dates and BigInts through data, results, events and search", async (t) => {
  const options = { serializer: superjson };
  const queue = t.queue(options);
  const completed = collect(await t.events(options), "completed");
  const data = { at: new Date(5), n: 2n ** 70n, tags: new Set(['say "hi"\n']) };
  t.worker(async (job) => {
    if (job.attemptsMade > 0) return job.data;
    await job.updateData({ ...job.data, n: job.data.n + 1n });
    throw new Error("once");
  }, options);
  const expected = { ...data, n: data.n + 1n };
  assert.deepEqual(await queue.addAndWait("job", data, { attempts: 2 }), expected);
  await until(() => completed.length === 1);
  const [job] = (await queue.getJobs({ search: "say" })).jobs;
  assert.deepEqual([job.data, job.returnValue, completed[0][0].returnValue], [expected, expected, expected]);
});

test("a worker with a serializer reads plain jobs, and one without refuses serialized ones", async (t) => {
  const serialized = await t.queue({ serializer: superjson }).add("job", new Date(0));
  await t.worker(() => "ran").runOnce();
  await assert.rejects(serialized.waitUntilFinished(), (error) => error.cause.code === "JOB_UNREADABLE");
  t.worker((job) => job.data.a, { serializer: superjson });
  await t.queue().add("job", { a: 1 }, { jobId: "plain" });
  assert.equal(await (await t.queue({ serializer: superjson }).getJob("plain")).waitUntilFinished(), 1);
});
