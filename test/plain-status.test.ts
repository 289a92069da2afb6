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
