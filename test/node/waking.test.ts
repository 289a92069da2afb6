// An idle worker looks of its own accord every 30 s. Each job here has to start long before that.
import assert from "node:assert/strict";
import { startProgram } from "../programs/start.ts";
import { collect, gate, redisUrl, sleep, test, until } from "../support/harness.ts";
import { startProxy } from "../support/proxy.ts";

const SOON = 8000;
/** A worker looks once more just after it has begun to wait. */
const SETTLE = 1500;

/** A worker that shares no connection with this process's others, and waits behind those there are. */
async function idleWorker(t, handler, options = {}) {
  const proxy = await startProxy(redisUrl);
  t.defer(() => proxy.stop());
  const worker = t.worker(handler, { connection: proxy.url, ...options });
  await worker.waitUntilReady();
  await sleep(SETTLE);
  return worker;
}

/**
 * Makes a job ready or due while an idle worker is between two blocking calls, as one is whose process serves
 * another queue too, so that the other workers take all that Redis has left for it. Gives the jobs that it ran.
 */
async function whileBetweenCalls(t, act) {
  const proxy = await startProxy(redisUrl);
  t.defer(() => proxy.stop());
  const ran = collect(
    t.worker(() => {}, { connection: proxy.url }),
    "completed",
  );
  t.worker(() => {}, { connection: proxy.url }, "other");
  await sleep(SETTLE);
  proxy.silence();
  await t.queue({ connection: redisUrl }, "other").add("n", null);
  await act();
  await sleep(150);
  proxy.resume();
  return ran;
}

const queueOf = (t) => t.queue({ connection: redisUrl });

test("a delayed job starts though the worker that was woken for it is closing", async (t) => {
  const [queue, held] = [queueOf(t), gate()];
  await queue.add("long", null);
  const closer = await idleWorker(t, () => held, { concurrency: 2 });
  const ran = collect(await idleWorker(t, () => {}), "completed");
  await queue.add("delayed", null, { delay: 1000 });
  await sleep(100);
  void closer.close();
  await until(() => ran.length === 1, SOON);
  held.open();
});

test("a job starts though the worker that was woken for it is at a limit of its own", async (t) => {
  const queue = queueOf(t);
  await queue.add("first", null);
  await idleWorker(t, () => {}, { limiter: { max: 1, duration: "1h" } });
  const ran = collect(await idleWorker(t, () => {}), "completed");
  for (const count of [1, 2, 3]) {
    await queue.add("n", null);
    await until(() => ran.length === count, SOON);
  }
});

test("a worker that has missed the word of a delayed job gets it from one that is closing", async (t) => {
  const [queue, held] = [queueOf(t), gate()];
  await queue.add("long", null);
  const closer = await idleWorker(t, () => held, { concurrency: 2 });
  const ran = await whileBetweenCalls(t, () => queue.add("delayed", null, { delay: 1500 }));
  void closer.close();
  await until(() => ran.length === 1, SOON);
  held.open();
});

test("a worker that has missed the word of a job gets it from one that is at its own limit", async (t) => {
  const queue = queueOf(t);
  await queue.add("first", null);
  await idleWorker(t, () => {}, { limiter: { max: 1, duration: "1h" } });
  const ran = await whileBetweenCalls(t, () => queue.add("n", null));
  await until(() => ran.length === 1, SOON);
});

test("a worker at its own limit, with jobs waiting, still acts on new deadlines", async (t) => {
  const queue = queueOf(t);
  await queue.addBulk([{ name: "first" }, { name: "held" }]);
  await idleWorker(t, () => {}, { limiter: { max: 1, duration: "1h" } });
  for (const count of [2, 3, 4]) {
    await queue.add("n", null, { delay: 50 });
    await until(async () => (await queue.getJobCounts()).wait === count, SOON);
  }
});

test("a job starts though a worker of the same process is at its limit, or paused", async (t) => {
  const queue = t.queue();
  await queue.add("first", null);
  t.worker(() => {}, { limiter: { max: 1, duration: "1h" } });
  await t.counts({ completed: 1 });
  const paused = t.worker(() => {});
  await sleep(100);
  const ran = collect(
    t.worker(() => {}),
    "completed",
  );
  await sleep(SETTLE);
  await paused.pause();
  for (const count of [1, 2, 3]) {
    await queue.add("n", null, { delay: count === 3 ? 200 : 0 });
    await until(() => ran.length === count, SOON);
  }
});

for (const delay of [0, 700]) {
  test(`a job with a delay of ${delay} starts though the worker that was woken for it is frozen`, async (t) => {
    const queue = queueOf(t);
    const frozen = startProgram(t, "frozen");
    await until(async () => (await queue.getWorkers()).length === 1, 90_000);
    const ran = collect(await idleWorker(t, () => {}), "completed");
    await sleep(SETTLE);
    frozen.stdin.write("\n");
    await until(() => frozen.output.stdout !== "");
    await queue.add("n", null, { delay });
    await until(() => ran.length === 1, SOON);
  });
}

test("a worker whose connections a NAT has forgotten takes a job without its 30 s look", async (t) => {
  const proxy = await startProxy(redisUrl);
  t.defer(() => proxy.stop());
  const worker = t.worker(() => {}, { connection: proxy.url });
  const [ran, errors] = [collect(worker, "completed"), collect(worker, "error")];
  await worker.waitUntilReady();
  await sleep(SETTLE);
  proxy.forget();
  await queueOf(t).add("n", null);
  await until(() => ran.length === 1, 25_000);
  assert.deepEqual(errors, []);
});
