import assert from "node:assert/strict";
import { RetryLater } from "../src/index.ts";
import { gate, test } from "./support/harness.ts";

const range = (size) => Array.from({ length: size }, (_, i) => i);

const BACKLOG = 200;
const STARTS = 1200;

const BESIDE_A_BACKLOG = {
  "a serial group": { group: { id: "g" } },
  "a group of concurrency 4": { group: { id: "g", concurrency: 4 } },
  "a serial group at the backlog's own priority of 5": { group: { id: "g" }, priority: 5 },
};

for (const [what, { group, priority }] of Object.entries(BESIDE_A_BACKLOG)) {
  test(`${what} keeps pace with a steady ungrouped backlog`, async (t) => {
    const queue = t.queue({ defaultJobOptions: { priority, removeOnComplete: true } });
    await queue.addBulk(range(BACKLOG).map((data) => ({ name: "ungrouped", data })));
    const [grouped, done] = [[], gate()];
    let starts = 0;
    // Each start adds a job, so the backlog stays as it is.
    const handler = async (job) => {
      const n = ++starts;
      if (n > STARTS) return done.open();
      if (job.name === "grouped") grouped.push(job.data);
      await (n % 10 === 0 ? queue.add("grouped", n, { group }) : queue.add("ungrouped", n));
    };
    const worker = t.worker(handler, { concurrency: 5 });
    await done;
    await worker.close();

    const firstComeFirstServed = (STARTS - BACKLOG) / 10;
    assert.ok(
      grouped.length >= firstComeFirstServed * 0.8,
      `${grouped.length} of its jobs started, where one line would have started ${firstComeFirstServed}`,
    );
    if (!group.concurrency)
      assert.deepEqual(
        grouped,
        grouped.toSorted((a, b) => a - b),
      );
  });
}

test("a group's long backlog does not keep later ungrouped jobs waiting", async (t) => {
  const queue = t.queue();
  await queue.addBulk(range(200).map((data) => ({ name: "grouped", data, opts: { group: { id: "g" } } })));
  await queue.addBulk(range(10).map((data) => ({ name: "ungrouped", data })));
  const names = [];
  await t.worker((job) => names.push(job.name), { autorun: false }).runOnce({ maxJobs: 30 });
  assert.equal(names.filter((name) => name === "ungrouped").length, 10);
});

/** The order in which four jobs complete, when the first one calls `hold` and puts itself back. */
async function orderAfterRefusal(t, opts, hold) {
  await t.queue().addBulk(range(4).map((data) => ({ name: "call", data, opts })));
  const order = [];
  const worker = t.worker(async (job) => {
    if (job.data > 0 || job.deferrals > 0) return order.push(job.data);
    await hold(worker);
    throw new RetryLater(0);
  });
  await t.counts({ completed: 4 });
  return order;
}

const HOLDS = {
  "its queue": [{}],
  "its queue, among jobs of its priority": [{ priority: 5 }],
  "its queue, in an unordered group": [{ group: { id: "g", ordered: false } }],
  "its serial group": [{ group: { id: "g" } }, { group: "g" }],
  "its group of concurrency 4": [{ group: { id: "g", concurrency: 4 } }, { group: "g" }],
};

for (const [what, [opts, scope]] of Object.entries(HOLDS)) {
  test(`a job that puts itself back keeps its place under a hold on ${what}`, async (t) => {
    const order = await orderAfterRefusal(t, opts, (worker) => worker.rateLimit(300, scope));
    assert.deepEqual(order, [0, 1, 2, 3]);
  });
}

test("a job that puts itself back goes last if nothing holds it", async (t) => {
  const order = await orderAfterRefusal(t, {}, (worker) => worker.rateLimit(300, { group: "another" }));
  assert.deepEqual(order, [1, 2, 3, 0]);
});
