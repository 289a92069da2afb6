// Calls made in one tick share a call to Redis, and each caller still gets its own outcome.
import assert from "node:assert/strict";
import { tap } from "../faults/tap.ts";
import { gate, redisUrl, test, until } from "../support/harness.ts";

const CALLERS = 60;
/** Leaves room for a worker's own polling. */
const FEW = 10;

const range = (size) => Array.from({ length: size }, (_, i) => i);
const addJobs = (queue, opts = {}) =>
  queue.addBulk(range(CALLERS).map((data) => ({ name: "job", data, opts })));
const outcomesOf = async (calls) =>
  (await Promise.allSettled(calls)).map(({ value, reason }) => reason?.code ?? value);

function counted() {
  let calls = 0;
  const connection = tap(redisUrl, ({ send }) => {
    calls++;
    return send();
  });
  async function inFewCalls(action) {
    const before = calls;
    const result = await action();
    assert.ok(calls - before <= FEW, `${calls - before} script calls were sent`);
    return result;
  }
  return { connection, inFewCalls };
}

const ACTIONS = { cancel: "cancelled", remove: "unknown", retry: "wait", promote: "wait" };

for (const [action, state] of Object.entries(ACTIONS)) {
  test(`${action} calls of one tick share a call, and each gets its own answer`, async (t) => {
    const { connection, inFewCalls } = counted();
    const queue = t.queue({ connection });
    const jobs = await addJobs(queue, action === "promote" ? { delay: "1h" } : {});
    if (action === "retry") await Promise.all(jobs.map(({ id }) => queue.cancel(id)));

    const ids = ["nobody", ...jobs.map(({ id }) => id), "", jobs[0].id];
    const outcomes = await inFewCalls(() => outcomesOf(ids.map((id) => queue[action](id))));
    assert.deepEqual(outcomes, [false, ...jobs.map(() => true), "INVALID_OPTION", false]);
    assert.deepEqual(new Set(await Promise.all(jobs.map((job) => job.getState()))), new Set([state]));
  });
}

test("different actions on one job in one tick take effect in the order of the calls", async (t) => {
  const queue = t.queue();
  const { id } = await queue.add("job", {}, { delay: "1h" });
  const calls = [
    queue.retry(id),
    queue.promote(id),
    queue.cancel(id),
    queue.remove(id, { finishedOn: 1 }),
    queue.retry(id),
    queue.remove(id),
    queue.cancel(id),
  ];
  assert.deepEqual(await Promise.all(calls), [false, true, true, false, true, true, false]);
});

test("an action that is not awaited is still made when its queue is closed at once", async (t) => {
  const queue = t.queue();
  const { id } = await queue.add("job", {});
  const cancelling = queue.cancel(id);
  await queue.close();
  assert.equal(await cancelling, true);
  await t.counts({ cancelled: 1 });
});

/** How a handler stores a number, and how it is read back. */
const NOTES = {
  log: [(job, n) => job.log(`${n}`), async (job) => Number((await job.getLogs())[0]?.message)],
  updateProgress: [(job, n) => job.updateProgress(n), (job) => job.progress],
  updateData: [(job, n) => job.updateData(n), (job) => job.data],
  step: [(job, n) => job.step("only", () => n), (job) => job.returnValue],
};

for (const [method, [write, read]] of Object.entries(NOTES)) {
  test(`${method} calls of one tick share a call, and only a job that is no longer held is refused`, async (t) => {
    const { connection, inFewCalls } = counted();
    const queue = t.queue();
    const jobs = await addJobs(queue);
    const [running, results] = [[], gate()];
    t.worker(async (job) => (await results)[running.indexOf(job)], { connection, concurrency: CALLERS }).on(
      "active",
      (job) => running.push(job),
    );
    await until(() => running.length === CALLERS);
    const gone = running[1].id;
    await queue.cancel(gone);
    await queue.remove(gone);

    const numbers = new Map(jobs.map((job) => [job.id, job.data + 1000]));
    const outcomes = await inFewCalls(() =>
      Promise.allSettled(running.map((job) => write(job, numbers.get(job.id)))),
    );
    const refused = running.filter((_, i) => outcomes[i].status === "rejected").map(({ id }) => id);
    assert.deepEqual(refused, [gone]);
    results.open(outcomes.map(({ value }) => value));
    await t.counts({ completed: CALLERS - 1 });
    for (const job of (await queue.getJobs()).jobs) assert.equal(await read(job), numbers.get(job.id));
  });
}

test("log lines, progress and data that a handler does not await are stored, in order", async (t) => {
  const queue = t.queue();
  await addJobs(queue);
  const calls = [];
  const handler = (job) => {
    for (const n of [1, 2, 3]) calls.push(job.log(`line ${n}`), job.updateProgress(n), job.updateData(n));
  };
  t.worker(handler, { concurrency: 10 });
  await t.counts({ completed: CALLERS });
  await Promise.all(calls);
  for (const job of (await queue.getJobs()).jobs) {
    const lines = (await job.getLogs()).map(({ message }) => message);
    assert.deepEqual([lines, job.progress, job.data], [["line 1", "line 2", "line 3"], 3, 3]);
  }
});

test("a log line that is not awaited is stored though its worker leaves at once", async (t) => {
  const job = await t.queue().add("job", {});
  await t.worker((running) => void running.log("last words"), { autorun: false }).runOnce();
  assert.deepEqual(
    (await job.getLogs()).map(({ message }) => message),
    ["last words"],
  );
});

test("a short result reaches a waiting caller with no further call, and a long one is fetched", async (t) => {
  const checks = [];
  const connection = tap(redisUrl, ({ script, args, send }) => {
    if (script === "watch") checks.push(...(JSON.parse(args.at(-1)).check ?? []).map(([id]) => id));
    return send();
  });
  const queue = t.queue({ connection });
  const added = gate();
  queue.on("waiting", (job) => job.id === "short" && added.open());
  t.worker(async (job) => (job.id === "short" ? added.then(() => "x") : "x".repeat(job.data)));
  assert.equal((await queue.addAndWait("job", 5000, { jobId: "long" })).length, 5000);
  assert.equal(await queue.addAndWait("job", 1, { jobId: "short" }), "x");
  assert.deepEqual(new Set(checks), new Set(["long"]));
});
