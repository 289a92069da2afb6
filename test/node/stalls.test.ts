// Which jobs pay when a worker's process dies.
import assert from "node:assert/strict";
import { ownProxy, queueOn, workerOn } from "../faults/own-server.ts";
import { startProgram } from "../programs/start.ts";
import { collect, gate, redisUrl, test, until } from "../support/harness.ts";

/** Child processes need the standalone server. */
const direct = { connection: redisUrl };
const range = (length) => Array.from({ length }, (_, i) => i);
const linesOf = ({ stdout }) => stdout.split("\n").filter(Boolean);

/** Starts a worker's process again and again, until one lives to see the queue empty. Gives the jobs that ran. */
async function supervise(t, program = "poisonable") {
  const runs = [];
  for (let lives = 0; lives < 12; lives++) {
    const ending = await startProgram(t, program).exited();
    runs.push(...linesOf(ending));
    if (ending.code === 0) return runs;
  }
  assert.fail("the worker keeps dying");
}

/** Takes jobs as workers do that then die, until each has stalled `times`. */
async function stall(queue, count, times = 1) {
  for (let round = 0; round < times; round++) {
    const jobs = [];
    for (const _ of range(count))
      jobs.push(await until(() => queue.claim({ lockDuration: "1h", maxStalledCount: 100 })));
    await Promise.all(jobs.map((job) => queue.extendLock(job.id, job.token, 1)));
  }
}

for (const [title, poisons, after] of [
  ["a job that ends its process at once", [24], 0],
  ["a job that ends its process after a while", [10], 30],
  ["each of two such jobs", [0, 30], 0],
]) {
  test(`${title} fails alone, and only after it has run`, async (t) => {
    const queue = t.queue(direct);
    const specOf = (i) => ({
      name: poisons.includes(i) ? "poison" : "healthy",
      data: { after: poisons.includes(i) ? after : 40 },
      opts: { jobId: `${i}` },
    });
    await queue.addBulk(range(100).map(specOf));
    const runs = await supervise(t);
    const { jobs: failed } = await queue.getJobs({ state: "failed" });
    assert.deepEqual(
      failed.map(({ id, failedCode }) => [Number(id), failedCode]).sort(),
      poisons.map((id) => [id, "JOB_STALLED"]),
    );
    assert.equal((await queue.getJobCounts()).completed, 100 - poisons.length);
    for (const id of poisons) assert.ok([1, 2, 3].includes(runs.filter((run) => run === `${id}`).length));
  });
}

test("a job that ends its process with nothing beside it gets no extra run, whatever the concurrency", async (t) => {
  const queue = t.queue(direct);
  await queue.add("poison", {}, { jobId: "p" });
  assert.deepEqual(await supervise(t), ["p", "p"]);
  await queue.retry("p");
  assert.deepEqual(await supervise(t), ["p", "p"]);
});

test("jobs that have lost their worker once run side by side", async (t) => {
  const queue = t.queue();
  await queue.addBulk(range(10).map((data) => ({ name: "n", data })));
  await stall(queue, 10);
  const held = gate();
  const active = collect(
    t.worker(() => held, { concurrency: 10 }),
    "active",
  );
  await until(() => active.length === 10);
  held.open();
  await t.counts({ completed: 10 });
});

test("jobs that have lost it too often together run one at a time, and keep no new job from running", async (t) => {
  const queue = t.queue();
  await queue.addBulk(range(5).map((data) => ({ name: "suspect", data })));
  await stall(queue, 5, 2);
  const held = gate();
  let [running, most] = [0, 0];
  const handler = async (job) => {
    if (job.name === "new") return held.open();
    most = Math.max(most, ++running);
    await held;
    running--;
  };
  t.worker(handler, { concurrency: 10 });
  await until(() => running > 0);
  await queue.add("new", 0);
  await t.counts({ completed: 6, failed: 0 });
  assert.equal(most, 1);
});

test("a job on trial that waits for one that is held up by it does not wait for ever", async (t) => {
  const queue = t.queue();
  await queue.addBulk(range(2).map((data) => ({ name: "n", data })));
  await stall(queue, 2, 2);
  let started = 0;
  t.worker(() => ++started && until(() => started === 2), { concurrency: 2, lockDuration: "5s" });
  await t.counts({ completed: 2, failed: 0 });
});

test("a worker that closes puts back the jobs that wait for their trial", async (t) => {
  const queue = t.queue();
  await queue.addBulk(range(5).map((data) => ({ name: "n", data })));
  await stall(queue, 5, 2);
  const held = gate();
  const worker = t.worker(() => held, { concurrency: 10 });
  await until(async () => (await queue.getJobCounts()).active === 5 && (await worker.health()).active === 5);
  const closing = worker.close();
  await until(async () => (await queue.getJobCounts()).wait >= 4);
  held.open();
  await closing;
  assert.deepEqual(await queue.getJobCounts().then(({ active, failed }) => [active, failed]), [0, 0]);
});

test("a job on its last chance is not blamed for one that starts beside it", async (t) => {
  const queue = t.queue(direct);
  await queue.add("healthy", { after: 3000 }, { jobId: "h" });
  await stall(queue, 1);
  const first = startProgram(t, "poisonable");
  await until(() => first.output.stdout === "h\n", 90_000);
  await queue.add("poison", {}, { jobId: "p" });
  assert.equal((await first.exited()).signal, "SIGKILL");
  t.worker(() => "ran", direct);
  assert.equal(await (await queue.getJob("h")).waitUntilFinished(), "ran");
});

test("a job that ends its process fails no job of that process's other workers", async (t) => {
  const [queue, other] = [t.queue(direct), t.queue(direct, "other")];
  const healthy = { name: "healthy", data: { after: 400 } };
  await queue.addBulk([{ name: "poison", data: { after: 150 } }, healthy]);
  await other.addBulk([healthy]);
  await supervise(t, "poisonableMany");
  const outcomes = async (each) =>
    (await each.getJobs()).jobs.map((job) => `${job.name} ${job.state}`).sort();
  assert.deepEqual(await outcomes(queue), ["healthy completed", "poison failed"]);
  assert.deepEqual(await outcomes(other), ["healthy completed"]);
});

test("blocking handlers do not add up across the workers of a process", async (t) => {
  const names = range(7).map((i) => `q${i}`);
  await Promise.all(names.map((name) => t.queue(direct, name).add("n", null)));
  const blocking = startProgram(t, "blockingMany");
  await until(() => blocking.output.stdout !== "", 90_000);
  // These take no job, and put back any whose lock runs out.
  const watchers = names.map((name) => t.worker(() => {}, { ...direct, lockDuration: 200 }, name));
  const stalled = watchers.map((worker) => collect(worker, "stalled"));
  await Promise.all(watchers.map((worker) => worker.pause()));
  for (const name of names) await t.counts({ completed: 1 }, name);
  assert.deepEqual([linesOf(await blocking.exited()).sort(), stalled.flat()], [names, []]);
});

test("a worker whose server is silent holds up neither the new jobs nor the turns of another", async (t) => {
  const proxy = await ownProxy(t, redisUrl);
  const queue = queueOn(t, redisUrl);
  await queue.add("accused", null);
  await stall(queue, 1);
  const options = { lockDuration: "2s", requestTimeout: "10m" };
  const active = collect(
    workerOn(t, proxy.url, () => gate(), options),
    "active",
  );
  await until(() => active.length === 1);
  proxy.silence();
  t.defer(() => proxy.resume());

  // Each of these takes a turn of its own, and a second's wait before each would outlast the test's patience.
  await t.queue(direct, "other").addBulk(range(40).map(() => ({ name: "blocking" })));
  const block = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 60);
  t.worker(block, { ...direct, concurrency: 40 }, "other");
  await t.counts({ completed: 40 }, "other");
});
