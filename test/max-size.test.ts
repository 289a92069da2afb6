import assert from "node:assert/strict";
import { test } from "./support/harness.ts";

const FULL = { code: "QUEUE_FULL" };
const bulk = (length, optsOf = (_) => ({})) =>
  Array.from({ length }, (_, i) => ({ name: "job", data: i, opts: optsOf(i) }));
const outcomes = async (adds) =>
  (await Promise.allSettled(adds)).map(({ reason }) => reason?.code ?? "added");

async function bounded(t, size, name?) {
  const queue = t.queue({}, name);
  await queue.setMaxSize(size);
  return queue;
}

test("jobs of every unfinished state count, and a finished one makes room", async (t) => {
  const queue = await bounded(t, 4);
  await queue.add("active", null);
  const { id, token } = await queue.claim();
  await queue.addBulk(bulk(3, (i) => [{ group: { id: "g" } }, { delay: "1h" }, { dependsOn: [id] }][i]));
  await assert.rejects(queue.add("extra", null), {
    ...FULL,
    message: /"q" takes no more than 4 unfinished jobs/,
  });
  await queue.complete(id, token);
  await queue.add("extra", null);
  assert.equal((await queue.getLimits()).maxSize, 4);
  await queue.setMaxSize(null);
  await queue.add("free", null);
  for (const bad of [0, 1.5, "4", undefined])
    await assert.rejects(queue.setMaxSize(bad), { code: "INVALID_OPTION" });
});

test("producers that add at once fill it exactly", async (t) => {
  await bounded(t, 777);
  const adds = [0, 1, 2, 3].flatMap(() => {
    const queue = t.queue();
    return bulk(400).map(({ data }) => queue.add("job", data));
  });
  const all = await outcomes(adds);
  assert.deepEqual(
    ["added", "QUEUE_FULL"].map((kind) => all.filter((each) => each === kind).length),
    [777, 823],
  );
  await t.counts({ wait: 777 });
});

test("each caller of one tick has its own outcome, and a smaller add can follow one that did not fit", async (t) => {
  const queue = await bounded(t, 6);
  const flow = { name: "parent", children: [{ name: "a" }, { name: "b" }] };
  const adds = [
    queue.addBulk(bulk(2)),
    queue.addBulk(bulk(5)),
    queue.addFlow(flow),
    queue.addFlow(flow),
    queue.add("last", 0),
    queue.add("late", 0),
  ];
  assert.deepEqual(await outcomes(adds), [
    "added",
    "QUEUE_FULL",
    "added",
    "QUEUE_FULL",
    "added",
    "QUEUE_FULL",
  ]);
  await t.counts({ wait: 5, blocked: 1 });
});

for (const size of [70, 5000]) {
  test(`a bulk of ${size} is added whole and in order, or not at all, whether or not its client knows of the limit`, async (t) => {
    const queue = await bounded(t, size);
    for (const producer of [t.queue(), queue, queue])
      await assert.rejects(producer.addBulk(bulk(size + 1)), FULL);
    assert.equal(await queue.countJobs(), 0);
    await t.queue().addBulk(bulk(size));
    assert.deepEqual(
      (await queue.getJobs({ limit: 10_000 })).jobs.map(({ data }) => data),
      bulk(size).map(({ data }) => data),
    );
  });
}

test("large bulks that race never take it past its size", async (t) => {
  const queue = await bounded(t, 2500);
  const all = await outcomes([0, 1, 2].map(() => t.queue().addBulk(bulk(1200))));
  const added = all.filter((each) => each === "added").length;
  assert.ok(added <= 2, String(all));
  assert.equal(await queue.countJobs(), added * 1200);
});

test("a duplicate or a replacement needs no room", async (t) => {
  const queue = await bounded(t, 1502);
  const named = bulk(1500, (i) => ({ jobId: `job-${i}` }));
  await queue.addBulk(named);
  await queue.addBulk(
    bulk(4, (i) => (i < 2 ? { jobId: "twice" } : { deduplication: { id: "d", replace: true } })),
  );
  await queue.addBulk(named);
  assert.equal((await queue.add("job", 0, { deduplication: { id: "d" } })).duplicate, true);
  await queue.add("job", "latest", { deduplication: { id: "d", replace: true } });
  await assert.rejects(queue.add("job", 0, { deduplication: { id: "other" } }), FULL);
  await queue.setMaxSize(1);
  assert.equal((await queue.add("job", 0, { jobId: "twice" })).duplicate, true);
  await t.counts({ wait: 1502 });
});

test("a flow over two queues that one has no room for leaves nothing in either, and spares those beside it", async (t) => {
  const [queue] = [t.queue(), await bounded(t, 4, "small")];
  const flow = (length) => ({
    name: "parent",
    children: bulk(length).map(({ name }) => ({ name, queue: "small" })),
  });
  assert.deepEqual(await outcomes([3, 2, 1].map((length) => queue.addFlow(flow(length)))), [
    "added",
    "QUEUE_FULL",
    "added",
  ]);
  await t.counts({ blocked: 2 });
  await t.counts({ wait: 4 }, "small");
});

test("children, scheduled runs, onFailure jobs, retries and imports are not refused", async (t) => {
  const queue = await bounded(t, 1);
  await queue.add("fails", null, { jobId: "fails", onFailure: { name: "parent" } });
  await queue.upsertJobScheduler("tick", { every: "1h" });
  await queue.runJobScheduler("tick");
  const copy = t.queue({}, "copy");
  await copy.import(queue.export());
  assert.deepEqual([(await copy.getLimits()).maxSize, await copy.countJobs()], [1, await queue.countJobs()]);
  await queue.removeJobScheduler("tick");
  const before = await queue.countJobs();
  const worker = t.worker(
    async (job) => {
      if (job.name === "fails") throw new Error("no");
      if (job.name === "parent") await job.runChildren("all", bulk(1500));
    },
    { concurrency: 50 },
  );
  await t.counts({ completed: before + 1500, failed: 1 });
  await worker.close();
  await queue.add("fills", null);
  assert.equal(await queue.retry("fails"), true);
});

test("small bulks keep the order of their calls, also from a client that has yet to hear of the limit", async (t) => {
  const queue = await bounded(t, 1_000_000);
  const jobs = bulk(3000, (i) => ({ group: { id: "g" }, jobId: `job-${i}` }));
  const producer = t.queue();
  for (const from of [0, 1500])
    await Promise.all(
      Array.from({ length: 50 }, (_, i) => producer.addBulk(jobs.slice(from + i * 30, from + i * 30 + 30))),
    );
  assert.deepEqual(
    (await queue.getJobs({ limit: 3000 })).jobs.map(({ data }) => data),
    jobs.map(({ data }) => data),
  );
});

test("an add that is kept for later and one that replaces each need room beside a running job", async (t) => {
  const queue = await bounded(t, 2);
  await queue.add("job", 0, { deduplication: { id: "d" } });
  await queue.claim();
  const adds = [{ keepLast: true }, { keepLast: true }, { replace: true }].map((mode) =>
    queue.add("job", 0, { deduplication: { id: "d", ...mode } }),
  );
  assert.deepEqual(await outcomes(adds), ["added", "added", "QUEUE_FULL"]);
  assert.equal(await queue.countJobs(), 2);
});
