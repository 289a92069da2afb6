// The counting ids of moonq/bullmq, where BullMQ has nothing to compare with.
import assert from "node:assert/strict";
import { FlowProducer, Queue } from "../src/extras/bullmq/index.ts";
import { test } from "./support/harness.ts";

function producer(t, name = "q") {
  const queue = new Queue(name, t.options);
  t.defer(() => queue.close());
  return queue;
}

const range = (length) => Array.from({ length }, (_, i) => i);

test("takeNumbers gives no number twice, and an import brings the count along", async (t) => {
  const [queue, behind, ahead] = ["q", "behind", "ahead"].map((name) => t.queue({}, name));
  assert.deepEqual(
    await Promise.all([queue.takeNumbers(), queue.takeNumbers(10), queue.takeNumbers()]),
    [1, 2, 12],
  );
  await Promise.all([behind.takeNumbers(2), ahead.takeNumbers(100)]);
  for (const other of [behind, ahead]) await other.import(queue.export());
  assert.deepEqual([await behind.takeNumbers(), await ahead.takeNumbers()], [13, 101]);
  for (const count of [0, 1.5, "2", 1e9])
    await assert.rejects(queue.takeNumbers(count), /count must be an integer/);
});

test("fast producers each get rising ids that no other has", async (t) => {
  const addMany = async (queue) => {
    const ids = [];
    for (const _ of range(400)) ids.push(Number((await queue.add("job", {})).id));
    return ids;
  };
  const lists = await Promise.all(range(3).map(() => addMany(producer(t))));
  for (const ids of lists) assert.ok(ids.every((id, i) => id > (ids[i - 1] ?? 0)));
  assert.equal(new Set(lists.flat()).size, 1200);
  assert.equal((await t.queue().getJobCounts()).wait, 1200);
});

test("no job is taken for a duplicate because its number is in use", async (t) => {
  const [native, queue] = [t.queue(), producer(t)];
  await native.addBulk(range(2000).map((i) => ({ name: "old", data: null, opts: { jobId: String(i + 2) } })));
  const jobs = await queue.addBulk(range(3).map((n) => ({ name: "new", data: { n } })));
  const stored = await Promise.all(jobs.map(({ id }) => native.getJob(id)));
  assert.deepEqual(
    stored.map(({ data }) => data),
    [{ n: 0 }, { n: 1 }, { n: 2 }],
  );
  assert.equal((await native.getJobCounts()).wait, 2003);
});

test("a parent does not come to wait for the job that has its child's number", async (t) => {
  const [native, queue] = [t.queue(), producer(t)];
  for (const jobId of ["1", "2", "parent"]) await native.add("old", null, { jobId });
  const child = await queue.add("child", {}, { parent: { id: "parent", queue: queue.qualifiedName } });
  const { unprocessed } = await (await queue.getJob("parent")).getDependencies();
  assert.deepEqual(unprocessed, [queue.toKey(child.id)]);
  assert.equal((await native.getJob(child.id)).name, "child");
});

test("close lets an add of several calls end", async (t) => {
  const [queue, flows] = [producer(t), new FlowProducer(t.options)];
  const parents = await queue.addBulk(range(2).map(() => ({ name: "parent", data: {} })));
  const childOf = ({ id }) => ({
    name: "child",
    data: {},
    opts: { parent: { id, queue: queue.qualifiedName } },
  });
  const children = [{ name: "child", queueName: "q" }];
  await Promise.all([
    queue.addBulk(parents.map(childOf)),
    flows.add({ name: "parent", queueName: "q", opts: { jobId: "named" }, children }),
    queue.close(),
    flows.close(),
  ]);
  assert.equal((await t.queue().getJobs()).jobs.length, 6);
});

test("close waits for adds that have yet to get their ids, and a bad one fails alone", async (t) => {
  const queue = producer(t);
  const circular = {};
  circular.self = circular;
  const adds = Promise.allSettled([
    queue.add("first", {}),
    queue.add("circular", circular),
    queue.add("refused", {}, { priority: 1.5 }),
    queue.add("last", {}),
  ]);
  await queue.close();
  assert.deepEqual(
    (await adds).map(({ status }) => status),
    ["fulfilled", "rejected", "rejected", "fulfilled"],
  );
  await assert.rejects(queue.add("late", {}), { code: "CLOSED" });
  assert.deepEqual(
    (await t.queue().getJobs()).jobs.map(({ name }) => name),
    ["first", "last"],
  );
});
