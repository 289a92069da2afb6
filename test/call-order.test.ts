import assert from "node:assert/strict";
import { RetryLater } from "../src/index.ts";
import { gate, sleep, test, until } from "./support/harness.ts";

const range = (size) => Array.from({ length: size }, (_, i) => i);

async function startOrder(queue) {
  const order = [];
  for (let job = await queue.claim(); job; job = await queue.claim()) {
    order.push(job.name);
    await queue.complete(job.id, job.token);
  }
  return order;
}

test("each action of one tick finds a graph as the one before it left it", async (t) => {
  const queue = t.queue();
  const a = await queue.add("a", null);
  const b = await queue.add("b", null, { dependsOn: [a.id] });
  const actions = [queue.cancel(a.id), queue.cancel(b.id), queue.retry(a.id), queue.cancel(b.id)];
  assert.deepEqual(await Promise.all(actions), [true, false, true, true]);
  assert.deepEqual([await a.getState(), await b.getState()], ["wait", "cancelled"]);
});

test("actions and adds of one tick keep their order when the jobs are too large for one call", async (t) => {
  const queue = t.queue();
  const ids = range(250).map((i) => `job-${i}`);
  const data = "x".repeat(20_000);
  await queue.addBulk(ids.map((jobId) => ({ name: "old", data, opts: { jobId } })));
  const actions = ["cancel", "retry", "remove"].flatMap((action) => ids.map((id) => queue[action](id)));
  const again = queue.add("new", null, { jobId: ids.at(-1) });
  assert.deepEqual(await Promise.all(actions), Array(750).fill(true));
  assert.equal((await again).duplicate, false);
});

test("an add whose id is freed by its age keeps its place among the adds of its tick", async (t) => {
  const queue = t.queue();
  const old = await queue.add("old", null, { jobId: "a", removeOnComplete: { age: 200 } });
  await queue.complete(old.id, (await queue.claim()).token);
  await sleep(210);
  const group = { id: "serial" };
  await Promise.all(["a", "b", "c"].map((jobId) => queue.add(jobId, null, { jobId, group })));
  assert.deepEqual(await startOrder(queue), ["a", "b", "c"]);
});

for (const [kind, opts] of [
  ["plain jobs"],
  ["an ordered group", { group: { id: "g", concurrency: 4, ordered: true } }],
]) {
  test(`jobs that meet a 429 together start again in their order: ${kind}`, async (t) => {
    const queue = t.queue();
    await queue.addBulk(range(8).map((data) => ({ name: "job", data, opts })));
    const started = [];
    const holding = gate();
    const handler = async (job) => {
      started.push(job.data);
      if (job.deferrals > 0 || job.data >= 4) return;
      if (started.length === 4) holding.open(queue.rateLimit("1h"));
      await holding;
      throw new RetryLater();
    };
    t.worker(handler, { concurrency: 4 });
    await until(async () => started.length === 4 && (await queue.getJobCounts()).active === 0);
    await queue.rateLimit(null);
    await t.counts({ completed: 8 });
    assert.deepEqual(started, [0, 1, 2, 3, ...range(8)]);
  });
}

test("a hold that stops one job of an ordered group lets no later one pass it", async (t) => {
  const queue = t.queue();
  const group = { id: "g", concurrency: 2, ordered: true };
  for (const [name, opts] of [["first", { group }], ["other"], ["second", { group }]])
    await queue.add(name, null, opts);
  await queue.rateLimit("1h", { group: "g" });
  assert.equal((await queue.claim()).name, "other");
  await queue.rateLimit(null, { group: "g" });
  assert.deepEqual(await startOrder(queue), ["first", "second"]);
});

test("a group's turn does not pass more urgent jobs that stand behind many removed ones", async (t) => {
  const queue = t.queue();
  const opts = { group: { id: "g" }, priority: 9 };
  await queue.addBulk(["g0", "g1"].map((name) => ({ name, data: null, opts })));
  const running = await queue.claim();
  const jobs = await queue.addBulk(range(700).map((i) => ({ name: `u${i}`, data: null })));
  await Promise.all(jobs.slice(1, -1).map(({ id }) => queue.remove(id)));
  await queue.complete(running.id, running.token);
  assert.deepEqual(await startOrder(queue), ["u0", "u699", "g1"]);
});

test("jobs of an ordered group that meet a 429 at different times start again in their order", async (t) => {
  const queue = t.queue();
  const group = { id: "g", concurrency: 4, ordered: true };
  await queue.addBulk(range(6).map((i) => ({ name: `${i}`, data: null, opts: { group } })));
  const running = [];
  while (running.length < 4) running.push(await queue.claim());
  await queue.rateLimit("1h");
  for (const i of [1, 0, 3, 2]) await queue.fail(running[i].id, running[i].token, new RetryLater());
  await queue.rateLimit(null);
  assert.deepEqual(await startOrder(queue), ["0", "1", "2", "3", "4", "5"]);
});
