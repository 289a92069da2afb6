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

test("so it does when both workers are in one process, or the first is paused", async (t) => {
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
