import assert from "node:assert/strict";
import { test, until } from "./support/harness.ts";

const PRIORITIES = [3, -2, 0, 3, 0, -2];
const ORDER = [1, 5, 2, 4, 0, 3];

async function claimAll(queue) {
  const claimed = [];
  for (let job = await queue.claim(); job; job = await queue.claim()) claimed.push(job);
  return claimed;
}

for (const delay of [0, 20]) {
  test(`a job keeps its priority through a claim, a put-back and a retry (delay ${delay})`, async (t) => {
    const queue = t.queue();
    await queue.addBulk(
      PRIORITIES.map((priority, data) => ({ name: "job", data, opts: { priority, delay, attempts: 2 } })),
    );
    assert.deepEqual((await queue.verify()).problems, []);
    const worker = t.worker(() => new Promise(() => {}), { concurrency: 6 });
    await t.counts({ active: 6 });
    await worker.close(true);

    const first = await claimAll(queue);
    assert.deepEqual(
      first.map((job) => job.data),
      ORDER,
    );
    for (const job of first.toSorted((a, b) => a.data - b.data)) await queue.fail(job.id, job.token, "no");
    assert.deepEqual(
      (await claimAll(queue)).map((job) => job.data),
      ORDER,
    );
  });
}

test("a promoted job can be taken out of the middle of the line", async (t) => {
  const queue = t.queue();
  await queue.pause();
  const jobs = await queue.addBulk([0, 1, 2].map((data) => ({ name: "job", data, opts: { delay: 5 } })));
  await until(async () => !(await queue.claim()) && (await queue.getJobCounts()).wait === 3);
  assert.equal(await queue.remove(jobs[1].id), true);
  await queue.resume();
  assert.deepEqual(
    (await claimAll(queue)).map((job) => job.data),
    [0, 2],
  );
});

for (const removeOnComplete of [true, undefined, 1]) {
  test(`a plain job tells few or many dependents its data and result (removeOnComplete ${removeOnComplete})`, async (t) => {
    const queue = t.queue();
    const sizes = [1, 4, 5, 60];
    for (const size of sizes) {
      const { id } = await queue.add("source", { size });
      const opts = { dependsOn: [id], inherit: true };
      await queue.addBulk(Array.from({ length: size }, () => ({ name: "dependent", data: {}, opts })));
    }
    const seen = [];
    const handler = ({ name, data }) => (name === "source" ? { twice: data.size * 2 } : seen.push(data));
    t.worker(handler, { concurrency: 4, removeOnComplete });
    await until(() => seen.length === 70);
    assert.deepEqual(
      seen.toSorted((a, b) => a.size - b.size),
      sizes.flatMap((size) => Array(size).fill({ size, twice: size * 2 })),
    );
    await t.counts({ active: 0, completed: removeOnComplete === true ? 0 : (removeOnComplete ?? 74) });
    if (removeOnComplete === undefined) assert.equal(await queue.clean({ state: "completed" }), 74);
    if (removeOnComplete !== 1) assert.equal(await t.redis.exists(t.key("notes")), 0);
  });
}

test("a lease ends with its jobs, whatever characters their ids have", async (t) => {
  const queue = t.queue();
  const ids = ["a", "b", "c", "a/b", "é", 'q"\\', "\x7f", "x y", "d"];
  for (const jobId of ids) await queue.add("job", null, { jobId });
  t.worker(() => {});
  await t.counts({ completed: ids.length });
  assert.equal(await t.redis.zcard(t.key("leases")), 0);
});

for (const opts of [undefined, { priority: 1 }]) {
  test(`the statuses of many running jobs are not searched one by one (${JSON.stringify(opts)})`, async (t) => {
    const queue = t.queue();
    t.worker(() => new Promise(() => {}), { concurrency: 40 });
    await queue.addBulk(Array.from({ length: 40 }, () => ({ name: "job", data: null, opts })));
    await t.counts({ active: 40 });
    assert.equal(await t.redis.object("ENCODING", t.key("statuses")), "hashtable");
  });
}
