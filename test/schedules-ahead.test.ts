import assert from "node:assert/strict";
import { gate, sleep, test, until } from "./support/harness.ts";

const hourly = { every: "1h", ahead: true };
const delayed = async (queue) =>
  (await queue.getJobs({ state: "delayed" })).jobs.map(({ id, data, dueOn }) => ({ id, data, dueOn }));

test("the next run is a delayed job, which an upsert keeps or replaces, and a pause or removal withdraws", async (t) => {
  const queue = t.queue();
  const upsert = (data) => queue.upsertJobScheduler("s", hourly, { name: "a", data });
  const first = await upsert(1);
  await upsert(1);
  assert.deepEqual(await delayed(queue), [{ id: first.nextJobId, data: 1, dueOn: first.next }]);
  const second = await upsert(2);
  assert.deepEqual(
    [await delayed(queue), second.count],
    [[{ id: second.nextJobId, data: 2, dueOn: first.next }], 1],
  );
  assert.deepEqual([await queue.drain(true), await queue.clean({ state: "delayed" })], [0, 0]);
  await queue.pauseJobScheduler("s");
  assert.deepEqual(await delayed(queue), []);
  await queue.resumeJobScheduler("s");
  await queue.runJobScheduler("s");
  await t.counts({ delayed: 1, wait: 1 });
  await queue.removeJobScheduler("s");
  await t.counts({ delayed: 0, wait: 1 });
});

test("racing upserts leave one next run", async (t) => {
  const queues = [t.queue(), t.queue(), t.queue()];
  await Promise.all(
    queues.flatMap((queue, i) =>
      [0, 1, 2].map((n) => queue.upsertJobScheduler("s", hourly, { name: "a", data: [i, n] })),
    ),
  );
  const { nextJobId, data } = await queues[0].getJobScheduler("s");
  assert.deepEqual(
    (await delayed(queues[0])).map((job) => [job.id, job.data]),
    [[nextJobId, data]],
  );
});

test("runs do not pile up behind a slow handler, and end at the limit", async (t) => {
  const queue = t.queue();
  const slow = gate();
  await queue.upsertJobScheduler("s", { every: 5, ahead: true, limit: 4 });
  t.worker(() => slow);
  await t.counts({ active: 1, wait: 1 });
  await sleep(50);
  await t.counts({ active: 1, wait: 1, delayed: 0 });
  slow.open();
  await t.counts({ completed: 4 });
  await until(async () => (await queue.getJobScheduler("s")).next === undefined);
  await t.counts({ completed: 4, wait: 0, delayed: 0 });
});

for (const action of ["promote", "cancel", "remove"]) {
  test(`after ${action} of its next run, a schedule goes on with the slot after, also once imported`, async (t) => {
    const source = t.queue({}, "source");
    const { next, nextJobId } = await source.upsertJobScheduler("s", hourly);
    const queue = t.queue();
    await queue.import(source.export());
    t.worker(() => {});
    assert.equal(await queue[action](nextJobId), true);
    await until(async () => (await delayed(queue))[0]?.dueOn === next + 3_600_000);
    await t.counts({ delayed: 1 });
  });
}

test("ahead refuses what could keep a run from waiting its turn", async (t) => {
  const queue = t.queue();
  const templates = [
    { name: "a", children: [{ name: "b" }] },
    ...[{ deduplication: { id: "d" } }, { expiresIn: 5 }, { reference: "r" }].map((opts) => ({
      name: "a",
      opts,
    })),
  ];
  for (const template of templates)
    await assert.rejects(queue.upsertJobScheduler("s", hourly, template), { code: "INVALID_OPTION" });
  await assert.rejects(queue.upsertJobScheduler("s", { ...hourly, missed: "all" }), {
    code: "INVALID_OPTION",
  });
  assert.deepEqual(await queue.getJobSchedulers(), []);
});

test("drain takes a next run that was imported without its schedule", async (t) => {
  const [queue, copy] = [t.queue(), t.queue({}, "copy")];
  await queue.upsertJobScheduler("hourly", { every: "1h", ahead: true });
  await copy.import(queue.export({ state: "delayed" }));
  assert.deepEqual([await queue.drain(true), await copy.drain(true)], [0, 1]);
});
