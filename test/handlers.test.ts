// What a handler starts with, how many run, and what is kept of its failure.
import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { BatchWorker } from "../src/index.ts";
import { collect, gate, sleep, test, until } from "./support/harness.ts";

const bulk = (length, name = "n") => Array.from({ length }, (_, data) => ({ name, data }));

for (const concurrency of [1, 5]) {
  test(`at concurrency ${concurrency}, each job starts in the context that its worker was made in`, async (t) => {
    const [queue, storage, seen] = [t.queue(), new AsyncLocalStorage(), []];
    const handler = async (job) => {
      seen.push(storage.getStore());
      if (job.name === "enter") storage.enterWith(job.id);
      if (job.name === "sleep") await storage.run(job.id, () => job.sleep("nap", 1));
    };
    const worker = storage.run("home", () => t.worker(handler, { concurrency, autorun: false }));
    await storage.run("elsewhere", () => worker.run());
    await queue.addBulk([...bulk(3, "enter"), ...bulk(3, "sleep"), ...bulk(6)]);
    await t.counts({ completed: 12 });
    assert.deepEqual(seen, Array(15).fill("home"));
  });
}

test("so does each batch", async (t) => {
  const [queue, storage, seen] = [t.queue(), new AsyncLocalStorage(), []];
  await queue.addBulk(bulk(5));
  const handler = () => {
    seen.push(storage.getStore());
    storage.enterWith("left behind");
  };
  const worker = storage.run(
    "home",
    () => new BatchWorker(t.name, handler, { ...t.options, size: 2, maxWait: 50 }),
  );
  t.defer(() => worker.close());
  await t.counts({ completed: 5 });
  assert.deepEqual(new Set(seen), new Set(["home"]));
});

test("concurrency can be raised and lowered while jobs run", async (t) => {
  const [queue, gates] = [t.queue(), []];
  await queue.addBulk(bulk(20));
  const worker = t.worker(() => gates[gates.push(gate()) - 1]);
  await until(() => gates.length === 1);
  worker.concurrency = 10;
  await until(() => gates.length === 10);
  assert.deepEqual([worker.concurrency, (await queue.getWorkers())[0].concurrency], [10, 10]);

  worker.concurrency = 2;
  for (const each of gates.slice(0, 8)) each.open();
  await t.counts({ completed: 8, active: 2, wait: 10 });
  assert.equal(gates.length, 10);
  gates[8].open();
  await until(() => gates.length === 11);
  await t.counts({ completed: 9, active: 2, wait: 9 });
  for (const value of [0, 1.5, "3", undefined])
    assert.throws(() => Object.assign(worker, { concurrency: value }), /concurrency/);
  assert.equal(worker.concurrency, 2);
});

test("a lower concurrency holds for a claim that is on its way", async (t) => {
  const [queue, held] = [t.queue(), gate()];
  await queue.addBulk(bulk(6));
  const worker = t.worker(() => held, { concurrency: 6, autorun: false });
  const active = collect(worker, "active");
  await worker.waitUntilReady();
  void worker.run();
  worker.concurrency = 2;
  await until(() => active.length === 2);
  await t.counts({ active: 2, wait: 4 });
  held.open();
  await t.counts({ completed: 6 });
  assert.deepEqual(
    active.map(([job]) => job.data),
    [0, 1, 2, 3, 4, 5],
  );
});

test("a BatchWorker's concurrency counts batches", async (t) => {
  const [queue, held, sizes] = [t.queue(), gate(), []];
  await queue.addBulk(bulk(12));
  const worker = new BatchWorker(t.name, (jobs) => sizes.push(jobs.length) && held, {
    ...t.options,
    size: 3,
    maxWait: "1m",
  });
  t.defer(() => worker.close(true));
  await until(() => sizes.length === 1);
  worker.concurrency = 3;
  await until(() => sizes.length === 3);
  await sleep(50);
  assert.deepEqual([worker.concurrency, sizes], [3, [3, 3, 3]]);
});

async function storedErrorOf(t, thrower) {
  const queue = t.queue();
  const worker = t.worker(thrower);
  const { id } = await queue.add("n", null);
  const job = await until(async () => await queue.getJob(id).then((each) => each.state === "failed" && each));
  await worker.close();
  const [{ error }] = await job.getAttempts();
  assert.deepEqual(job.stacktrace, [error.stack]);
  return error;
}

test("a long message does not crowd out the stack's frames", async (t) => {
  for (const message of ["x".repeat(5000), `quoted\n    at elsewhere (a.js:1:1)\n${"x".repeat(5000)}`]) {
    const error = await storedErrorOf(t, () => {
      throw new Error(message);
    });
    assert.equal(error.message.length, 2000);
    assert.match(error.stack, /x…\n\s+at .*handlers\.test\.ts/);
  }
});

test("an error's causes are kept, with their codes and frames", async (t) => {
  const error = await storedErrorOf(t, () => {
    const refused = Object.assign(new Error("connect ECONNREFUSED"), { code: "ECONNREFUSED" });
    const all = new AggregateError([refused]);
    throw new Error("charging failed", { cause: new TypeError("fetch failed", { cause: all }) });
  });
  const innermost = { name: "Error", message: "connect ECONNREFUSED", code: "ECONNREFUSED" };
  const all = { name: "AggregateError", message: "AggregateError: connect ECONNREFUSED", cause: innermost };
  assert.deepEqual(error.cause, { name: "TypeError", message: "fetch failed", cause: all });
  assert.match(error.stack, /\nCaused by: TypeError: fetch failed\n\s+at .*handlers\.test\.ts/);
});

test("a chain of causes that is long, circular, unreadable or no error is kept within bounds", async (t) => {
  const depthOf = ({ cause }) => (cause ? 1 + depthOf(cause) : 0);
  const failingWith = (cause) => storedErrorOf(t, () => Promise.reject(new Error("outer", { cause })));
  let long;
  for (let i = 0; i < 1000; i++) long = new Error("y".repeat(10_000), { cause: long });
  const stored = await failingWith(long);
  assert.ok(depthOf(stored) === 5 && JSON.stringify(stored).length < 12_000);

  const circular = new Error("circular");
  circular.cause = circular;
  assert.equal(depthOf(await failingWith(circular)), 1);
  const unreadable = Object.defineProperty(new Error("inner"), "cause", { get: () => assert.fail() });
  assert.deepEqual((await failingWith(unreadable)).cause, { name: "Error", message: "inner" });
  assert.equal((await failingWith("just words")).cause.message, "just words");
  assert.match((await failingWith({ status: 503 })).cause.message, /status: 503/);
  assert.equal((await storedErrorOf(t, () => Promise.reject({ message: "no error" }))).cause, undefined);
});

test("a cause that is a plain object keeps its code, but not its inner parts, and cannot spoil the error", async (t) => {
  const failingWith = (cause) =>
    storedErrorOf(t, () => Promise.reject(new Error("failed: timeout", { cause })));
  const plain = { message: "timeout", code: "ETIMEDOUT" };
  plain.cause = plain;
  assert.deepEqual((await failingWith(plain)).cause, {
    name: "Error",
    message: "timeout",
    code: "ETIMEDOUT",
  });
  const request = { status: 401, headers: { authorization: "Bearer secret" } };
  assert.equal((await failingWith(request)).cause.message, "{ status: 401 }");
  const unreadable = Object.defineProperty(new Error("inner"), "code", { get: () => assert.fail() });
  assert.equal((await failingWith(unreadable)).message, "failed: timeout");
});

test("listeners run in the async context of their own worker or QueueEvents, whoever shares its connection", async (t) => {
  const storage = new AsyncLocalStorage();
  const seen = [];
  for (const name of ["first", "second"]) {
    await storage.run(name, async () => {
      const note = () => seen.push(`${name} in ${storage.getStore()}`);
      t.worker(() => {}, {}, name).on("completed", note);
      (await t.events({}, name)).on("completed", note);
    });
  }
  for (const name of ["first", "second"]) await t.queue({}, name).add("n", null);
  await until(() => seen.length === 4);
  assert.deepEqual(seen.sort(), ["first in first", "first in first", "second in second", "second in second"]);
});
