import assert from "node:assert/strict";
import { test } from "./support/harness.ts";

const keepLast = { deduplication: { id: "sync", keepLast: true } };

/** A job that is running, and the last of three adds that came meanwhile. */
async function runningWithSuccessor(queue, options = {}) {
  await queue.add("sync", 0, { ...keepLast, ...options });
  assert.equal((await queue.add("sync", "dropped", keepLast)).duplicate, true);
  const running = await queue.claim();
  const adds = await Promise.all([1, 2, 3].map((n) => queue.add("sync", n, keepLast)));
  return { running, kept: adds[2] };
}

const ENDS = {
  completes: (queue, { id, token }) => queue.complete(id, token),
  "fails and is removed": (queue, { id, token }) => queue.fail(id, token, "no", { removeOnFail: true }),
  "is cancelled": (queue, { id }) => queue.cancel(id),
};

for (const [how, end] of Object.entries(ENDS)) {
  test(`keepLast runs the last add once the running job ${how}`, async (t) => {
    const queue = t.queue();
    const { running, kept } = await runningWithSuccessor(queue);
    await t.counts({ active: 1, blocked: 1, wait: 0 });
    assert.deepEqual((await queue.verify()).problems, []);
    await end(queue, running);
    assert.equal(await queue.getDeduplicationJobId("sync"), kept.id);
    assert.deepEqual([(await queue.claim()).data, await queue.claim()], [3, null]);
  });
}

test("the kept add waits through the holder's retries, and comes along in an export", async (t) => {
  const queue = t.queue();
  const { running } = await runningWithSuccessor(queue, { attempts: 2 });
  await queue.fail(running.id, running.token, "again");
  const copy = t.queue({}, "copy");
  await copy.import(queue.export());
  for (const name of ["q", "copy"]) {
    await t.counts({ wait: 1, blocked: 1 }, name);
    const ran = [];
    t.worker((job) => void ran.push(job.data), { concurrency: 5 }, name);
    await t.counts({ completed: 2 }, name);
    assert.deepEqual(ran, [0, 3]);
  }
});

test("an id that is removed is free, and strands no add that was kept", async (t) => {
  const queue = t.queue();
  const { running } = await runningWithSuccessor(queue);
  assert.equal(await queue.removeDeduplication("sync", { jobId: "another" }), false);
  assert.deepEqual(
    [await queue.removeDeduplication("sync"), await queue.removeDeduplication("sync")],
    [true, false],
  );
  assert.equal((await queue.add("sync", 4, keepLast)).duplicate, false);
  await queue.complete(running.id, running.token);
  await t.counts({ wait: 2, blocked: 0 });
});

test("replaceDelayed replaces a delayed job, also of the same bulk, and no waiting one", async (t) => {
  const queue = t.queue();
  const deduplication = { id: "d", replaceDelayed: true };
  const jobs = await queue.addBulk(
    [1, 2].map((data) => ({ name: "a", data, opts: { deduplication, delay: "1h" } })),
  );
  await t.counts({ delayed: 1 });
  await queue.promote(jobs[1].id);
  const late = await queue.add("a", 3, { deduplication });
  assert.deepEqual([late.duplicate, late.data], [true, 2]);
});

test("extend says whether an add starts the ttl anew", async (t) => {
  const queue = t.queue();
  const endOf = async (id) => JSON.parse(await t.redis.hget(t.key("meta"), `deduplication:${id}`)).expiresAt;
  const modes = {
    plain: {},
    extended: { extend: true },
    replaced: { replace: true },
    kept: { replace: true, extend: false },
  };
  const extended = {};
  for (const [id, mode] of Object.entries(modes)) {
    await queue.add("a", null, { deduplication: { id, ttl: "1h" } });
    const before = await endOf(id);
    await queue.add("a", null, { deduplication: { id, ttl: "2h", ...mode } });
    extended[id] = (await endOf(id)) > before;
  }
  assert.deepEqual(extended, { plain: false, extended: true, replaced: true, kept: false });
});
