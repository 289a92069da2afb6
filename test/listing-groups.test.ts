import assert from "node:assert/strict";
import { RetryLater } from "../src/index.ts";
import { test } from "./support/harness.ts";

const bulk = (length, group, opts = {}) =>
  Array.from({ length }, (_, data) => ({ name: "job", data, opts: { group, ...opts } }));

async function counts(queue) {
  const { groups } = await queue.getGroups();
  return Object.fromEntries(groups.map(({ id, waiting, active }) => [id, [waiting, active]]));
}

test("a group's counts follow its jobs through its backlog, its turn and a backoff", async (t) => {
  const queue = t.queue();
  await queue.addBulk(bulk(4, { id: "serial" }, { attempts: 2, backoff: "1h" }));
  assert.deepEqual(await counts(queue), { serial: [4, 0] });
  const first = await queue.claim();
  assert.deepEqual(await counts(queue), { serial: [3, 1] });
  await queue.complete(first.id, first.token);
  assert.deepEqual(await counts(queue), { serial: [3, 0] });
  const second = await queue.claim();
  await queue.fail(second.id, second.token, new Error("no"));
  await queue.addBulk(bulk(100, { id: "wide", concurrency: 50 }));
  await Promise.all([queue.claim(), queue.claim()]);
  assert.deepEqual(await counts(queue), { serial: [2, 0], wide: [98, 2] });
  await queue.promote(second.id);
  assert.deepEqual((await counts(queue)).serial, [3, 0]);
});

test("groups come with their limits and holds, and the limited ones can be asked for alone", async (t) => {
  const queue = t.queue();
  const rateLimit = { max: 1, duration: 3_600_000 };
  await queue.addBulk([
    ...bulk(2, { id: "metered", rateLimit }),
    ...bulk(1, { id: "free", concurrency: Infinity }),
    ...bulk(371, { id: "held" }),
  ]);
  await Promise.all([
    queue.rateLimit("2h", { group: "held" }),
    queue.pauseGroup("paused"),
    queue.setGroupLimits("set", { concurrency: 3 }),
  ]);
  await queue.claim();
  const { groups, cursor } = await queue.getGroups();
  const base = { waiting: 0, active: 0, concurrency: 1, overridden: false, paused: false };
  const { heldUntil } = await queue.getLimits({ group: "held" });
  assert.ok(groups[2].limitedUntil > Date.now());
  assert.deepEqual(groups, [
    { ...base, id: "free", waiting: 1, concurrency: Infinity },
    { ...base, id: "held", waiting: 371, heldUntil },
    { ...base, id: "metered", waiting: 1, active: 1, rateLimit, limitedUntil: groups[2].limitedUntil },
    { ...base, id: "paused", paused: true },
    { ...base, id: "set", concurrency: 3, overridden: true },
  ]);
  assert.equal(cursor, null);
  assert.deepEqual((await queue.getGroups({ limited: true })).groups, groups.slice(1));
});

test("pages of any size have every group once, and none is over its limit", async (t) => {
  const queue = t.queue();
  const ids = Array.from({ length: 600 }, (_, i) => `tenant:${i} é`).sort();
  await queue.addBulk(ids.flatMap((id) => bulk(1, { id }, { deduplication: { id } })));
  for (const limit of [1, 7, 600]) {
    const pages = [];
    for (let cursor; cursor !== null; cursor = pages.at(-1).cursor)
      pages.push(await queue.getGroups({ limit, cursor }));
    assert.deepEqual(pages.flatMap(({ groups }) => groups.map(({ id }) => id)).sort(), ids);
    assert.equal(pages.length, Math.ceil(600 / limit));
  }
  for (const cursor of ["nonsense", "", 5, btoa('["x"]')])
    await assert.rejects(queue.getGroups({ cursor }), /one that getGroups gave/);
});

test("a paused group starts nothing, keeps its order, outlasts a hold's end and an export, and then goes on", async (t) => {
  const [queue, copy, ran] = [t.queue(), t.queue({}, "copy"), []];
  await queue.addBulk([...bulk(3, { id: "a" }), ...bulk(2, { id: "b" })]);
  const running = await queue.claim();
  await queue.pauseGroup("a");
  await queue.fail(running.id, running.token, new RetryLater(0));
  await queue.rateLimit(null, { group: "a" });
  await copy.import(queue.export());
  t.worker((job) => void ran.push(job.opts.group.id + job.data));
  await t.counts({ completed: 2, wait: 3 });
  assert.deepEqual([await queue.isPaused(), (await copy.getLimits({ group: "a" })).paused], [false, true]);
  await queue.resumeGroup("a");
  await t.counts({ completed: 5 });
  assert.deepEqual(ran, ["b0", "b1", "a0", "a1", "a2"]);
  assert.deepEqual(await queue.getGroups(), { groups: [], cursor: null });
});

test("a group's jobs are listed and counted in every state, and no other's", async (t) => {
  const queue = t.queue();
  await queue.addBulk([
    ...bulk(450, { id: "a" }),
    ...bulk(3, { id: "a:1" }),
    ...bulk(3, undefined),
    ...bulk(1, { id: "a" }, { delay: "1h" }),
  ]);
  const first = await queue.claim();
  await queue.complete(first.id, first.token);
  const found = [];
  for (let cursor; cursor !== null; ) {
    const page = await queue.getJobs({ group: "a", state: "wait", cursor });
    found.push(...page.jobs.map(({ data }) => data));
    cursor = page.cursor;
  }
  assert.deepEqual(
    found,
    Array.from({ length: 449 }, (_, i) => i + 1),
  );
  assert.deepEqual(
    [await queue.countJobs({ group: "a" }), await queue.countJobs({ group: "none" })],
    [451, 0],
  );
  const { cursor } = await queue.getJobs({ group: "a", limit: 5 });
  await assert.rejects(queue.getJobs({ group: "a:1", cursor }), /one that getJobs gave for this query/);
});
