import assert from "node:assert/strict";
import { sleep, test, until } from "./support/harness.ts";

const range = (size) => Array.from({ length: size }, (_, i) => i);

const ENDINGS = [
  { state: "completed", option: "removeOnComplete", end: () => "done" },
  { state: "failed", option: "removeOnFail", end: () => Promise.reject(new Error("as planned")) },
];

/** Runs the jobs that are ready, on a worker that has left by the time this resolves. */
const runAll = (t, handler, options = {}) => t.worker(handler, { ...options, autorun: false }).runOnce();

const idsIn = async (queue, state) => (await queue.getJobs({ state })).jobs.map((job) => job.id);

for (const { state, option, end } of ENDINGS) {
  test(`a large excess of ${state} jobs with progress and logs is trimmed whole, and frees its ids`, async (t) => {
    const queue = t.queue();
    const old = range(500).map((i) => ({ name: "old", data: i, opts: { jobId: `old-${i}` } }));
    await queue.addBulk(old);
    const takeNotes = (job) => Promise.all([job.updateProgress(1), job.log("a line")]).then(end);
    await runAll(t, takeNotes, { concurrency: 100 });

    await queue.addBulk(range(300).map((data) => ({ name: "new", data })));
    t.worker(end, { concurrency: 100, [option]: 10 });
    await t.counts({ wait: 0, active: 0, [state]: 10 });
    await until(async () => (await t.redis.hlen(t.key("jobs"))) === 10);
    await queue.pause();
    assert.equal((await queue.addBulk(old)).filter((job) => job.duplicate).length, 0);
  });

  test(`${option} of 0 keeps no job, on a worker as on a job`, async (t) => {
    const queue = t.queue();
    for (const none of [0, { count: 0 }]) {
      await queue.add("own", {}, { [option]: none });
      await t.queue({ defaultJobOptions: { [option]: none } }).add("default", {});
      await runAll(t, end);
      assert.deepEqual(await idsIn(queue, state), [], "on a job");
      await queue.add("plain", {});
      await runAll(t, end, { [option]: none });
      assert.deepEqual(await idsIn(queue, state), [], `${JSON.stringify(none)} on a worker`);
    }
  });

  test(`${option} with an age of 0 keeps no job`, async (t) => {
    await t.queue().add("own", {}, { [option]: { age: 0 } });
    t.worker(end);
    await t.counts({ wait: 0, active: 0, [state]: 0 });
  });

  for (const [what, limit] of Object.entries({ "shorter age": { age: 20 }, count: 1 })) {
    test(`a job that ${state} under an age outlasts another job's ${what}, which trims jobs with no setting`, async (t) => {
      const queue = t.queue();
      await queue.add("job", {}, { jobId: "own-age", [option]: { age: "30d" } });
      await queue.add("job", {}, { jobId: "no-setting" });
      await runAll(t, end);
      await queue.add("job", {}, { jobId: "workers-age" });
      await runAll(t, end, { [option]: { age: "30d" } });
      await sleep(25);

      await queue.add("job", {}, { jobId: "other", [option]: limit });
      t.worker(end);
      await until(async () => (await queue.getJob("no-setting")) === null);
      const kept = (await idsIn(queue, state)).filter((id) => id !== "other");
      assert.deepEqual(kept, ["own-age", "workers-age"]);
    });
  }

  test(`a ${state} job goes at its age or its worker's, though the queue is idle, and frees its id`, async (t) => {
    const queue = t.queue();
    await queue.add("job", {}, { jobId: "long", [option]: { age: "30d" } });
    await queue.add("job", {}, { jobId: "own-age", [option]: { age: 200 } });
    await queue.add("job", {}, { jobId: "workers-age" });
    t.worker(end, { [option]: { age: 300 } });
    // Less than the 30 s after which an idle worker looks anyway.
    const gone = async () => !(await queue.getJob("own-age")) && !(await queue.getJob("workers-age"));
    await until(gone, 10_000);
    assert.deepEqual(await idsIn(queue, state), ["long"]);
    assert.equal((await queue.add("job", {}, { jobId: "own-age" })).duplicate, false);
  });
}

test("a worker's removeOnFail of 0 keeps no job that expired, or that failed with its dependency", async (t) => {
  const queue = t.queue();
  await queue.add("expiring", {}, { expiresIn: 1, delay: 20 });
  const { id } = await queue.add("failing", {});
  await queue.add("dependent", {}, { dependsOn: [id] });
  t.worker(() => Promise.reject(new Error("as planned")), { removeOnFail: 0 });
  await t.counts({ wait: 0, active: 0, delayed: 0, blocked: 0, failed: 0 });
});

test("a job goes at its age even if the worker that ran it has left", async (t) => {
  const queue = t.queue();
  const { id } = await queue.add("job", {}, { removeOnComplete: { age: 200 } });
  await runAll(t, () => "done");
  t.worker(() => "done");
  await until(async () => (await queue.getJob(id)) === null, 10_000);
  assert.equal((await queue.getMetrics()).completed, 1);
});

test("a job that is retried is not removed at the age of its failure", async (t) => {
  const queue = t.queue();
  await queue.add("job", {}, { jobId: "retried", removeOnFail: { age: "1s" } });
  const failing = await queue.claim();
  await queue.fail(failing.id, failing.token, new Error("as planned"));
  assert.equal(await queue.retry("retried"), true);
  await queue.add("job", {}, { delay: 1100 });
  t.worker(() => "done");
  await t.counts({ completed: 2 });
  assert.equal((await queue.getJob("retried")).state, "completed");
});

test("a count beside an age still limits the jobs that ask for both", async (t) => {
  const queue = t.queue({ defaultJobOptions: { removeOnComplete: { count: 2, age: "30d" } } });
  await queue.addBulk(range(5).map((i) => ({ name: "job", data: i, opts: { jobId: `${i}` } })));
  await runAll(t, () => "done");
  assert.deepEqual(await idsIn(queue, "completed"), ["3", "4"]);
});

test("a count that comes with an age bounds the history, whatever smaller counts other jobs ask", async (t) => {
  const queue = t.queue();
  const opts = (i) => (i % 20 === 0 ? { removeOnComplete: 3 } : undefined);
  await queue.addBulk(Array.from({ length: 400 }, (_, i) => ({ name: "job", data: i, opts: opts(i) })));
  await t.worker(() => {}, { removeOnComplete: { age: "1d", count: 50 } }).runOnce();
  const { jobs } = await queue.getJobs({ state: "completed", limit: 400 });
  assert.deepEqual(
    jobs.map((job) => job.data),
    Array.from({ length: 50 }, (_, i) => 350 + i),
  );
});
