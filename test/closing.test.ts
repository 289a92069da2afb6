import assert from "node:assert/strict";
import { once } from "node:events";
import { Queue, Worker } from "../src/index.ts";
import { startProgram } from "./programs/start.ts";
import { collect, gate, redisUrl, test, until } from "./support/harness.ts";
import { startProxy } from "./support/proxy.ts";

const range = (length) => Array.from({ length }, (_, i) => i);
const bulk = (length, opts?) => range(length).map((data) => ({ name: "n", data, opts }));
const CLEAN_EXIT = { code: 0, signal: null, stdout: "", stderr: "" };

async function proxyFor(t) {
  const proxy = await startProxy(redisUrl);
  t.defer(() => proxy.stop());
  return proxy;
}

test("close waits for running jobs, records them and starts no more", async (t) => {
  const queue = t.queue();
  await queue.addBulk(bulk(5));
  const held = gate();
  const worker = t.worker((job) => held.then(() => job.signal.aborted), { concurrency: 2 });
  const [active, completed] = [collect(worker, "active"), collect(worker, "completed")];
  await until(() => active.length === 2);
  const closing = worker.close();
  assert.equal(await Promise.race([closing, queue.getJobCounts().then(() => "pending")]), "pending");
  held.open();
  await closing;
  assert.deepEqual(
    completed.map(([, aborted]) => aborted),
    [false, false],
  );
  const counts = await queue.getJobCounts();
  assert.deepEqual([counts.completed, counts.active, counts.wait], [2, 0, 3]);
});

for (const [title, close] of Object.entries({
  "close(true)": (worker) => worker.close(true),
  "close({ timeout })": (worker) => worker.close({ timeout: "50ms" }),
  "close(true) during close()": (worker) => Promise.all([worker.close(), worker.close(true)]),
})) {
  test(`${title} aborts running jobs and puts them back in order, with no attempt used`, async (t) => {
    const queue = t.queue();
    await queue.addBulk(
      range(30).map((data) => ({ name: "n", data, opts: data % 4 ? {} : { reference: "r" } })),
    );
    // One handler ignores its signal, and the others reject with it.
    const handler = (job) =>
      new Promise(
        (_, reject) => job.data && job.signal.addEventListener("abort", () => reject(job.signal.reason)),
      );
    const worker = t.worker(handler, { concurrency: 20 });
    const [active, failed, errors] = ["active", "failed", "error"].map((event) => collect(worker, event));
    await until(() => active.length === 20);
    await close(worker);
    assert.ok(active.every(([job]) => job.signal.reason.code === "CLOSED"));
    assert.deepEqual([(await queue.getJobCounts()).wait, failed, errors], [30, [], []]);
    const started = [];
    t.worker((job) => void started.push(job.data + job.attemptsMade), { maxStalledCount: 0 });
    await t.counts({ completed: 30 });
    assert.deepEqual(started, range(30));
  });
}

test("close({ timeout }) lets a job that ends in time complete", async (t) => {
  const job = await t.queue().add("n", null);
  const held = gate();
  const worker = t.worker(() => held);
  await once(worker, "active");
  const closing = worker.close({ timeout: "1h" });
  held.open();
  await closing;
  assert.equal(await job.getState(), "completed");
});

test("workers that close at any moment under load leave no job active, lost or repeated", async (t) => {
  const queue = t.queue();
  await queue.addBulk(bulk(1500));
  const runs = [];
  for (const turn of range(12)) {
    const worker = t.worker((job) => void runs.push(job.data), { concurrency: turn % 2 ? 3 : 16 });
    for (const _ of range(turn % 4)) await once(worker, turn % 3 ? "active" : "completed");
    if (turn % 4 === 0) await worker.waitUntilReady();
    await worker.close();
    const { active, completed } = await queue.getJobCounts();
    assert.deepEqual([active, completed], [0, runs.length]);
  }
  assert.deepEqual(runs, range(runs.length));
});

test("closing a queue lets the adds before it finish, and refuses calls after it", async (t) => {
  const queue = t.queue();
  const adds = [queue.add("n", null), queue.addBulk(bulk(3000))];
  const closing = queue.close();
  await assert.rejects(queue.add("n", null), { code: "CLOSED" });
  await closing;
  await Promise.all(adds);
  await t.counts({ wait: 3001 });
  for (const call of [
    () => queue.getJobCounts(),
    () => queue.getJob("a"),
    () => queue.waitUntilReady(),
    () => queue.upsertJobScheduler("s", { every: "1h" }, { name: "n" }),
  ])
    await assert.rejects(call(), { code: "CLOSED" });
});

test("closing a queue lets the calls before it finish, connected or not", async (t) => {
  for (const connected of [true, false]) {
    const queue = t.queue();
    if (connected) await queue.waitUntilReady();
    const calls = [queue.getJobCounts(), queue.upsertJobScheduler("s", { every: "1h" }, { name: "n" })];
    await Promise.all([...calls, queue.close()]);
    assert.equal(await t.queue().removeJobScheduler("s"), true);
  }
});

test("a closed worker stays closed, and says closing and closed once", async (t) => {
  const queue = t.queue();
  const worker = t.worker(() => {});
  const events = ["closing", "closed", "error"].map((event) => collect(worker, event));
  await Promise.all([once(worker, "drained"), queue.add("n", null)]);
  // It is running already, so this must change nothing.
  await worker.run();
  await Promise.all([worker.close(), worker.close()]);
  await worker.close(true);
  worker.resume();
  await worker.pause();
  await assert.rejects(worker.run(), { code: "CLOSED" });
  assert.equal(await (await queue.add("n", null)).getState(), "wait");
  assert.deepEqual(events, [[[]], [[]], []]);
});

test("await using closes a queue and a worker", async (t) => {
  t.queue();
  const closed = [];
  {
    await using queue = new Queue(t.name, t.options).on("closed", () => closed.push("queue"));
    await using worker = new Worker(t.name, () => {}, t.options).on("closed", () => closed.push("worker"));
    await Promise.all([once(worker, "completed"), queue.add("n", null)]);
  }
  assert.deepEqual(closed, ["worker", "queue"]);
});

test("a worker that closes during an outage says that an outcome is unconfirmed", async (t) => {
  const job = await t.queue({ connection: redisUrl }).add("n", null);
  const proxy = await proxyFor(t);
  const held = gate();
  const worker = t.worker(() => held, { connection: proxy.url, requestTimeout: 1500 });
  const [errors, completed] = [collect(worker, "error"), collect(worker, "completed")];
  await once(worker, "active");
  await proxy.stop();
  held.open();
  await worker.close();
  assert.deepEqual(
    [errors.at(-1)[0].code, completed, await job.getState()],
    ["OUTCOME_UNKNOWN", [], "active"],
  );
});

test("a process exits unaided and silently after close, whatever it was doing", async (t) => {
  t.queue();
  const [refusing, silent] = [await proxyFor(t), await proxyFor(t)];
  refusing.refuse();
  silent.silence();
  const programs = [
    startProgram(t, "lifecycle"),
    startProgram(t, "unused"),
    startProgram(t, "connecting", refusing.url),
    startProgram(t, "connecting", silent.url),
  ];
  assert.deepEqual(await Promise.all(programs.map(({ exited }) => exited())), Array(4).fill(CLEAN_EXIT));
});

test("an outage with no error listener is a warning, and a close while reconnecting ends the process", async (t) => {
  t.queue();
  const proxy = await proxyFor(t);
  const program = startProgram(t, "outage", proxy.url);
  await until(() => program.output.stdout === "working\n", 90_000);
  await proxy.stop();
  const { code, stdout } = await program.exited();
  assert.equal(code, 0);
  assert.match(stdout, /^working\nMoonqWarning REDIS_UNAVAILABLE (CLOSED|OUTCOME_UNKNOWN)\n$/);
});
