import assert from "node:assert/strict";
import { ANY_TOKEN, RetryLater } from "../src/index.ts";
import { collect, gate, test, until } from "./support/harness.ts";

const waiting = async (queue) => (await queue.getJobs({ state: "wait" })).jobs.map(({ name }) => name);

test("changeDelay moves a delayed job either way, and wakes a worker that waits for the old time", async (t) => {
  const queue = t.queue();
  const [soon, late, ready] = await queue.addBulk([
    { name: "soon", data: null, opts: { delay: "1h" } },
    { name: "late", data: null, opts: { delay: "1h" } },
    { name: "ready", data: null },
  ]);
  assert.deepEqual(
    [await queue.changeDelay(ready.id, 5), await queue.changeDelay("nobody", 5)],
    [false, false],
  );
  t.worker(() => {});
  await t.counts({ completed: 1 });
  assert.equal(await queue.changeDelay(late.id, "2h"), true);
  await queue.changeDelay(soon.id, 20);
  await t.counts({ completed: 2, delayed: 1 });
  const moved = await queue.getJob(late.id);
  assert.deepEqual([moved.delay, moved.dueOn - moved.timestamp >= 7_200_000], [7_200_000, true]);
  await assert.rejects(queue.changeDelay(late.id, "soon"), { code: "INVALID_DURATION" });
});

test("a sleep ends at the time that changeDelay has last given its job", async (t) => {
  const queue = t.queue();
  t.worker((job) => job.sleep("nap", "1h"));
  const job = await queue.add("a", null);
  await t.counts({ delayed: 1 });
  for (const delay of ["2h", 10]) await queue.changeDelay(job.id, delay);
  await t.counts({ completed: 1 });
});

test("a changed priority holds through a retry, and through an export and import", async (t) => {
  const queue = t.queue();
  const [a, b, c] = await queue.addBulk(
    [5, 0, 0].map((priority, i) => ({ name: "abc"[i], data: null, opts: { priority, attempts: 2 } })),
  );
  await queue.changePriority(a.id, 0, { lifo: true });
  await queue.changePriority(b.id, 3);
  assert.deepEqual(await waiting(queue), ["a", "c", "b"]);
  const claimed = await queue.claim();
  assert.equal(claimed.opts.priority, 0);
  await queue.changePriority(c.id, -1);
  await queue.fail(a.id, claimed.token, "again");
  const copy = t.queue({}, "copy");
  await copy.import(queue.export());
  for (const each of [queue, copy]) assert.deepEqual(await waiting(each), ["c", "a", "b"]);
  const { wait, prioritized, priorities } = await copy.getPriorityCounts([-1, 0, 3, 4]);
  assert.deepEqual([wait, prioritized, priorities], [3, 2, { "-1": 1, 0: 1, 3: 1, 4: 0 }]);
  assert.deepEqual(
    (await copy.getJobs({ state: "wait", prioritized: true })).jobs.map(({ name }) => name),
    ["c", "b"],
  );
});

test("a job of an ordered group keeps its place", async (t) => {
  const queue = t.queue();
  const jobs = await queue.addBulk(
    ["a", "b"].map((name) => ({ name, data: null, opts: { group: { id: "g" } } })),
  );
  assert.equal(await queue.changePriority(jobs[1].id, -1), false);
});

test("lifo jobs go first among their priority, in a bulk of any size", async (t) => {
  const queue = t.queue();
  await queue.add("plain", null);
  await queue.add("urgent", null, { priority: -1 });
  const names = Array.from({ length: 600 }, (_, i) => `lifo ${i}`);
  await queue.addBulk(names.map((name) => ({ name, data: null, opts: { lifo: true } })));
  await queue.add("last", null);
  const order = [];
  t.worker((job) => void order.push(job.name));
  await t.counts({ completed: 603 });
  assert.deepEqual(order, ["urgent", ...names.toReversed(), "plain", "last"]);
});

test("a completed job runs again only when asked, with its priority, and is tallied once", async (t) => {
  const queue = t.queue();
  await queue.openTally("r");
  const [plain, tallied] = await queue.addBulk([
    { name: "plain", data: null, opts: { priority: 2 } },
    { name: "tallied", data: null, opts: { reference: "r" } },
  ]);
  const worker = t.worker(() => "done");
  await t.counts({ completed: 2 });
  await worker.pause();
  assert.equal(await queue.retry(plain.id), false);
  await queue.retry(plain.id, { completed: true, keepAttempts: true });
  await queue.retry(tallied.id, { completed: true });
  assert.deepEqual(await waiting(queue), ["tallied", "plain"]);
  assert.equal((await queue.getJob(plain.id)).returnValue, undefined);
  worker.resume();
  await t.counts({ completed: 2 });
  const attempts = await Promise.all(
    [plain, tallied].map(async ({ id }) => (await queue.getJob(id)).attemptsMade),
  );
  assert.deepEqual([attempts, (await queue.getTally("r")).completed], [[2, 1], 1]);
});

test("a backoff strategy sets each wait or gives up, and backoff stands in for one that cannot", async (t) => {
  const queue = t.queue();
  const asked = [];
  const backoffStrategies = {
    async patient(attemptsMade, error, job) {
      asked.push([attemptsMade, error.message, job.name]);
      return attemptsMade < 2 ? 1 : "1h";
    },
    quits: () => false,
    broken: () => "soon",
  };
  const worker = t.worker(() => Promise.reject(new Error("no")), { backoffStrategies });
  const errors = collect(worker, "error");
  const names = ["patient", "quits", "broken", "toString"];
  const jobs = await queue.addBulk(
    names.map((name) => ({ name, data: null, opts: { attempts: 5, backoff: "2h", backoffStrategy: name } })),
  );
  await until(() => asked.length === 2);
  await t.counts({ delayed: 3, failed: 1, active: 0 });
  const stored = await Promise.all(jobs.map(({ id }) => queue.getJob(id)));
  assert.deepEqual(
    stored.map((job) => job.lastDelay),
    [3_600_000, undefined, 7_200_000, 7_200_000],
  );
  assert.deepEqual(asked, [
    [1, "no", "patient"],
    [2, "no", "patient"],
  ]);
  assert.deepEqual(
    errors.map(([error]) => error.code),
    ["INVALID_DURATION", "INVALID_OPTION"],
  );
});

test("a handler that returns while the strategy for its timeout is being asked does not complete", async (t) => {
  const queue = t.queue();
  const [isAsked, hasReturned] = [gate(), gate()];
  const slow = async () => {
    isAsked.open();
    await hasReturned;
    await queue.getJobCounts();
    return "1h";
  };
  t.worker(() => isAsked.then(hasReturned.open), { backoffStrategies: { "*": slow } });
  await queue.add("a", null, { attempts: 2, timeout: 10, backoffStrategy: "any" });
  await t.counts({ delayed: 1 });
});

test("a claim's own token serves from any client, and only for that claim", async (t) => {
  const [queue, other] = [t.queue(), t.queue()];
  const [a] = await queue.addBulk(["a", "b"].map((name) => ({ name, data: null })));
  await queue.claim({ token: "mine" });
  assert.deepEqual(
    [await other.extendLock(a.id, "yours"), await other.extendLock(a.id, "mine")],
    [false, true],
  );
  assert.equal(await other.release(a.id, "mine"), true);
  const again = await queue.claim();
  assert.deepEqual([again.id, again.attemptsMade, await other.complete(a.id, "mine")], [a.id, 0, false]);
  assert.equal(await other.complete(a.id, ANY_TOKEN, 1, { removeOnComplete: true }), true);
  await t.counts({ wait: 1, completed: 0, active: 0 });
});

test("clearLogs keeps the latest lines, and the count survives an import", async (t) => {
  const queue = t.queue();
  const job = await queue.add("a", null);
  await Promise.all(Array.from({ length: 1005 }, (_, i) => job.log(`line ${i}`)));
  await job.clearLogs(2);
  await job.log("more");
  const copy = t.queue({}, "copy");
  await copy.import(queue.export());
  for (const each of [queue, copy]) {
    const stored = await each.getJob(job.id);
    assert.deepEqual(
      [stored.logCount, (await stored.getLogs()).map(({ message }) => message)],
      [3, ["line 1003", "line 1004", "more"]],
    );
  }
});

test("a worker aborts the signal of one job, and leaves the rest to its handler", async (t) => {
  const queue = t.queue();
  const worker = t.worker(
    (job) =>
      new Promise((_, reject) => job.signal.addEventListener("abort", () => reject(job.signal.reason))),
    { concurrency: 2, lockDuration: "5s", lockRenewTime: 20 },
  );
  const renewed = collect(worker, "renewed");
  const [a, b] = await queue.addBulk(["a", "b"].map((name) => ({ name, data: null })));
  await until(() => renewed.some(([ids]) => ids.includes(a.id) && ids.includes(b.id)));
  assert.deepEqual([worker.abort(a.id, new RetryLater("1h")), worker.abort("nobody")], [true, false]);
  await t.counts({ delayed: 1, active: 1 });
});

test("a queue tells how long its limits hold jobs back, and can forget what they have counted", async (t) => {
  const queue = t.queue();
  await queue.addBulk(["a", "b"].map((name) => ({ name, data: null })));
  assert.equal(await queue.getLimitedTime(), 0);
  t.worker(() => {}, { limiter: { max: 1, duration: "1h" } });
  await t.counts({ completed: 1 });
  const [time, roomier] = [await queue.getLimitedTime(), await queue.getLimitedTime({ max: 2 })];
  assert.deepEqual([Math.ceil(time / 600_000), roomier], [6, 0]);
  await queue.resetRateLimit();
  await t.counts({ completed: 2 });
});

test("listeners hear of adds, duplicates, a drained queue and a program's own events", async (t) => {
  const [queue, events] = [t.queue(), await t.events()];
  const heard = [];
  for (const name of ["added", "duplicated", "drained", "published"])
    events.on(name, (event) => heard.push([name, event]));
  const odd = 'a "quoted\\ name",';
  await queue.add(odd, "x".repeat(10_000), { jobId: "a", deduplication: { id: "d" } });
  await queue.add("b", null, { jobId: "a" });
  await queue.add("c", null, { jobId: "c", deduplication: { id: "d" } });
  t.worker(() => {});
  await t.counts({ completed: 1 });
  await queue.publish("deployed", { version: 2 });
  await until(() => heard.length === 5);
  assert.deepEqual(heard, [
    ["added", { jobId: "a", name: odd }],
    ["duplicated", { jobId: "a" }],
    ["duplicated", { jobId: "a", deduplicationId: "d", otherId: "c" }],
    ["drained", undefined],
    ["published", { name: "deployed", data: { version: 2 } }],
  ]);
});

test("each job of a graph of several calls is announced once, and none of one that is refused", async (t) => {
  const [queue, events] = [t.queue(), await t.events()];
  const [added, marks] = [collect(events, "added"), collect(events, "published")];
  const nodes = Array.from({ length: 500 }, (_, i) => ({ ref: `n${i}`, name: `n${i % 3}` }));
  await assert.rejects(queue.addGraph([...nodes, { ref: "z", name: "z", opts: { dependsOn: ["nobody"] } }]));
  const jobs = Object.values(await queue.addGraph(nodes));
  await queue.publish("mark");
  await until(() => marks[0]);
  assert.deepEqual(
    added.map(([event]) => event),
    jobs.map(({ id, name }) => ({ jobId: id, name })),
  );
});

test("a start time that changeDelay or delayAfter gave holds through a cancel, an import and a retry", async (t) => {
  const [queue, copy] = [t.queue(), t.queue({}, "copy")];
  const [changed, after, promoted] = await queue.addBulk(
    [{ delay: 60_000 }, { delayAfter: "2h" }, { delayAfter: "2h" }].map((opts) => ({
      name: "job",
      data: null,
      opts,
    })),
  );
  await queue.changeDelay(changed.id, "2h");
  await queue.promote(promoted.id);
  const dueTimes = (from) =>
    Promise.all([changed, after, promoted].map(async ({ id }) => (await from.getJob(id)).dueOn));
  const before = await dueTimes(queue);
  assert.deepEqual(
    before.map((time) => time && Math.round((time - changed.timestamp) / 3_600_000)),
    [2, 2, undefined],
  );
  for (const { id } of [changed, after, promoted]) await queue.cancel(id);
  await copy.import(queue.export());
  for (const { id } of [changed, after, promoted]) await copy.retry(id);
  assert.deepEqual(await dueTimes(copy), before);
});

test("a worker that loses a job to ANY_TOKEN aborts it long before its lock is renewed", async (t) => {
  const queue = t.queue();
  const worker = t.worker((job) => new Promise((resolve) => job.signal.addEventListener("abort", resolve)), {
    lockDuration: "1h",
  });
  const errors = collect(worker, "error");
  const { id } = await queue.add("job", null);
  await t.counts({ active: 1 });
  assert.equal(await queue.release(id, ANY_TOKEN, "1h"), true);
  await until(() => errors.length > 0);
  assert.equal(errors[0][0].code, "LOCK_LOST");
});

test("retry takes no notice of a second argument that is no object, as a callback may be given one", async (t) => {
  const queue = t.queue();
  const { id } = await queue.add("job", null);
  for (const other of [0, "why", null]) {
    await queue.cancel(id);
    assert.equal(await queue.retry(id, other), true);
  }
});

test("changePriority refuses a job of an ordered group before it is ready too", async (t) => {
  const queue = t.queue();
  const { id } = await queue.add("job", null, { delay: "1h", group: { id: "g", ordered: true } });
  assert.equal(await queue.changePriority(id, 1), false);
});
