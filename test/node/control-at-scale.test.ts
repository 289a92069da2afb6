import assert from "node:assert/strict";
import { test, until } from "../support/harness.ts";

const many = (count, opts = {}, name = "job") =>
  Array.from({ length: count }, (_, data) => ({ name, data, opts }));

test("five workers on a backlog never pass a rate limit, and reach 90% of it", async (t) => {
  const [max, duration] = [100, 1000];
  const queue = t.queue();
  await queue.setGlobalRateLimit(max, duration);
  const starts = [];
  const workers = many(5).map(() =>
    t.worker((job) => void starts.push(job.processedOn), { concurrency: 10 }),
  );
  await Promise.all(workers.map((worker) => worker.waitUntilReady()));
  await queue.addBulk(many(2000));
  await until(() => starts.length >= 5 * max);
  starts.sort((a, b) => a - b);
  const spans = starts.slice(max).map((start, i) => start - starts[i]);
  spans.sort((a, b) => a - b);
  assert.ok(spans[0] >= duration, `${max + 1} starts in ${spans[0]} ms`);
  // The median, as a busy machine may hold up any one window.
  const usual = spans[spans.length >> 1];
  assert.ok(duration / usual >= 0.9, `${max} starts took ${usual} ms`);
});

test("a group's one job starts within a turn of a group with 100,000", async (t) => {
  const queue = t.queue();
  await queue.addBulk(many(100_000, { group: { id: "large", concurrency: 1000 } }));
  await queue.add("needle", null, { group: { id: "small" } });
  const names = [];
  await t.worker((job) => void names.push(job.name), { concurrency: 10 }).runOnce({ maxJobs: 33 });
  assert.ok(names.includes("needle"));

  const first = await queue.getJobs({ state: "wait", search: "absent" });
  assert.ok(first.jobs.length === 0 && first.cursor, "a search that finds nothing stops early");
  assert.equal(await queue.drain(), 100_001 - 33);
});

test("each of 10,000 callers of addAndWait gets the result of its instant, removed job", async (t) => {
  const queue = t.queue();
  for (let i = 0; i < 2; i++) t.worker((job) => job.data, { concurrency: 100 });
  const values = many(10_000).map((job) => job.data);
  const results = values.map((data) => queue.addAndWait("job", data, { removeOnComplete: true }));
  assert.deepEqual(await Promise.all(results), values);
  await t.counts({ wait: 0, active: 0, completed: 0 });
});
