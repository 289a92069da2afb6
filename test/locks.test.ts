import assert from "node:assert/strict";
import { once } from "node:events";
import { startProgram } from "./programs/start.ts";
import { collect, gate, redisUrl, sleep, test, until } from "./support/harness.ts";
import { startProxy } from "./support/proxy.ts";

/** Child processes and proxies need the standalone server. */
const direct = { connection: redisUrl };
const bulk = (length, opts?) => Array.from({ length }, (_, data) => ({ name: "n", data, opts }));

/** A worker that has `count` jobs running and then can no longer reach Redis. */
async function cutOffWorker(t, count, handler) {
  const proxy = await startProxy(redisUrl);
  const worker = t.worker(handler, { connection: proxy.url, lockDuration: 300, concurrency: count });
  t.defer(() => proxy.stop());
  const [errors, active] = [collect(worker, "error"), collect(worker, "active")];
  await until(() => active.length === count);
  proxy.refuse();
  proxy.cut();
  return { worker, proxy, errors };
}

test("locks renew themselves, also while close() waits for jobs of three lock durations", async (t) => {
  const queue = t.queue();
  await queue.addBulk([...bulk(2), ...bulk(2, { reference: "r" })]);
  let runs = 0;
  const worker = t.worker(() => ++runs && sleep(3000), { lockDuration: "1s", concurrency: 4 });
  const completed = collect(worker, "completed");
  await until(() => runs === 4);
  const stalled = collect(
    t.worker(() => ++runs, { lockDuration: "1s" }),
    "stalled",
  );
  await worker.close();
  assert.deepEqual([runs, completed.length, stalled], [4, 4, []]);
  assert.equal((await queue.getJobCounts()).completed, 4);
});

test("the job of a killed worker runs again without using up an attempt", async (t) => {
  const queue = t.queue(direct);
  const { id } = await queue.add("n", null);
  assert.equal((await startProgram(t, "crash").exited()).signal, "SIGKILL");
  // Its own lockDuration, 30 s, must not decide when it finds the job.
  const worker = t.worker((job) => job.attemptsMade, direct);
  const [stalled, completed] = [collect(worker, "stalled"), collect(worker, "completed")];
  await until(() => completed.length === 1, 15_000);
  const job = await queue.getJob(id);
  assert.deepEqual([stalled, job.returnValue, job.attemptsMade], [[[id]], 0, 1]);
});

test("a job that kills its worker every time fails with a reason after maxStalledCount", async (t) => {
  const queue = t.queue(direct);
  const { id } = await queue.add("n", null, { attempts: 5 });
  for (const _ of [1, 2]) assert.equal((await startProgram(t, "crash").exited()).signal, "SIGKILL");
  const worker = t.worker(() => "ran", direct);
  const [, error, { final }] = await once(worker, "failed");
  const job = await queue.getJob(id);
  assert.deepEqual([error.code, final, job.state, job.attemptsMade], ["JOB_STALLED", true, "failed", 0]);
  assert.match(job.failedReason, /stalled 2 times.*maxStalledCount \(1\)/);
});

test("a handler that spins past its lock can write nothing, and its signal aborts", async (t) => {
  const queue = t.queue(direct);
  const job = await queue.add("n", null);
  const spinner = startProgram(t, "spin");
  await until(async () => (await job.getState()) === "active", 90_000);
  await once(
    t.worker(() => "fresh", direct),
    "completed",
  );
  spinner.stdin.end("\n");
  const { code, stdout } = await spinner.exited();
  assert.deepEqual([code, stdout], [0, `error LOCK_LOST ${job.id}\nprogress LOCK_LOST, signal LOCK_LOST\n`]);
  const stored = await queue.getJob(job.id);
  assert.deepEqual([stored.returnValue, stored.progress, stored.attemptsMade], ["fresh", 0, 1]);
});

test("a lone worker whose event loop was blocked past its lock still completes the job once", async (t) => {
  await t.queue().add("n", null);
  let runs = 0;
  const spin = () => {
    for (const end = performance.now() + 350; performance.now() < end; );
    return ++runs;
  };
  const [, result] = await once(t.worker(spin, { lockDuration: 100 }), "completed");
  assert.deepEqual([result, runs], [1, 1]);
});

test("late results and failures are refused while another worker holds the jobs", async (t) => {
  const queue = t.queue(direct);
  const jobs = await queue.addBulk([...bulk(2), ...bulk(2, { reference: "r" })]);
  const [late, fresh] = [gate(), gate()];
  const stale = await cutOffWorker(t, 4, (job) => late.then(() => assert.ok(job.data) ?? "stale"));
  const outcomes = [collect(stale.worker, "completed"), collect(stale.worker, "failed")];
  const active = collect(
    t.worker(() => fresh, { ...direct, concurrency: 4 }),
    "active",
  );
  await until(() => active.length === 4);
  assert.deepEqual(
    active.map(([job]) => job.id),
    jobs.map((job) => job.id),
  );
  late.open();
  await stale.proxy.accept();
  await until(() => stale.errors.filter(([error]) => error.code === "LOCK_LOST").length === 4);
  assert.equal((await queue.getJobCounts()).active, 4);
  fresh.open("fresh");
  await until(async () => (await queue.getJobCounts()).completed === 4);
  for (const { id } of jobs) assert.equal((await queue.getJob(id)).returnValue, "fresh");
  assert.deepEqual(outcomes, [[], []]);
});

test("with maxStalledCount 0, a job that lost its worker fails and does not run again", async (t) => {
  const queue = t.queue(direct);
  await queue.add("n", null, { attempts: 3 });
  await cutOffWorker(t, 1, (job) => once(job.signal, "abort"));
  const worker = t.worker(() => "ran", { ...direct, maxStalledCount: 0 });
  const [job, error] = await once(worker, "failed");
  assert.deepEqual([job.state, error.code], ["failed", "JOB_STALLED"]);
});

test("a stalled job goes ahead of those that wait, and only the unfinished of its batch run again", async (t) => {
  const queue = t.queue(direct);
  const [, stuck] = await queue.addBulk(bulk(3));
  const proxy = await startProxy(redisUrl);
  const options = { connection: proxy.url, lockDuration: 300, concurrency: 3 };
  const first = t.worker((job) => job.data === 1 && once(job.signal, "abort"), options);
  t.defer(() => proxy.stop());
  collect(first, "error");
  await until(async () => (await queue.getJobCounts()).completed === 2);
  await proxy.stop();
  await queue.add("n", "later");
  const started = [];
  const second = t.worker((job) => void started.push(job.data), direct);
  await second.pause();
  assert.deepEqual(await once(second, "stalled"), [stuck.id]);
  second.resume();
  await until(() => started.length === 2);
  assert.deepEqual(started, [1, "later"]);
});

for (const name of ["at once", "later"]) {
  test(`handlers that block ${name} do not add up to a stall`, async (t) => {
    const linesOf = ({ stdout }) => stdout.split("\n").filter(Boolean);
    const queue = t.queue(direct);
    const jobs = await queue.addBulk(bulk(7).map((job) => ({ ...job, name })));
    const blocker = startProgram(t, "blocking");
    await until(() => blocker.output.stdout !== "", 90_000);
    // It recovers what stalls, and runs nothing.
    const watcher = t.worker(() => {}, { ...direct, lockDuration: 200 });
    await watcher.pause();
    const stalled = collect(watcher, "stalled");
    await until(async () => (await queue.getJobCounts()).completed > 0);
    assert.ok(linesOf(blocker.output).length < 7, "outcomes are reported between the jobs");
    assert.deepEqual(
      linesOf(await blocker.exited()),
      jobs.map(({ id }) => id),
    );
    assert.deepEqual([stalled, (await queue.getJobCounts()).completed], [[], 7]);
  });
}
