import assert from "node:assert/strict";
import { neverDelivering } from "./support/fate.ts";
import { test } from "./support/harness.ts";

/** A job in every state, and with every kind of entry. */
async function fill(queue) {
  const add = (jobId, opts) => ({ name: "job", data: {}, opts: { jobId, ...opts } });
  await queue.addBulk([add("done"), add("broken"), add("running")]);
  await queue.complete("done", (await queue.claim()).token, "result");
  await queue.fail("broken", (await queue.claim()).token, new Error("no"));
  await queue.claim({ lockDuration: "1h" });
  await queue.addBulk([
    add("plain"),
    add("urgent", { priority: -1, reference: "order" }),
    add("later", { delay: "1h", expiresIn: "2h", deduplication: { id: "once" } }),
    add("first", { group: { id: "g" } }),
    add("second", { group: { id: "g" } }),
    add("dependent", { dependsOn: ["plain"] }),
  ]);
}

async function dropFromIndex(redis, key, pattern) {
  const members = (await redis.zrange(key("index"), 0, "-1")).filter((member) => pattern.test(member));
  return redis.zrem(key("index"), ...members);
}

/** What is done to the queue, and the kind and id of a problem that must then be reported. */
const DAMAGE = [
  ["a waiting job leaves the line", "lost", "plain", (redis, key) => redis.lrem(key("line"), 1, "plain")],
  ["the prioritised jobs vanish", "lost", "urgent", (redis, key) => redis.del(key("ranked"))],
  ["the delayed jobs vanish", "lost", "later", (redis, key) => redis.del(key("delayed"))],
  ["the blocked jobs vanish", "lost", "dependent", (redis, key) => redis.del(key("blocked"))],
  ["a failed job is in no state", "lost", "broken", (redis, key) => redis.zrem(key("failed"), "broken")],
  ["a job leaves its backlog", "lost", "second", (redis, key) => dropFromIndex(redis, key, /^backlog:/)],
  ["a job leaves its reference", "lost", "urgent", (redis, key) => dropFromIndex(redis, key, /^reference:/)],
  ["a job is in two states", "misplaced", "done", (redis, key) => redis.zadd(key("failed"), 1, "done")],
  ["a job is in the line twice", "misplaced", "plain", (redis, key) => redis.rpush(key("line"), "plain")],
  ["a record vanishes", "orphan", "done", (redis, key) => redis.hdel(key("jobs"), "done")],
  ["an entry has no record", "orphan", "ghost", (redis, key) => redis.zadd(key("completed"), 1, "ghost")],
  ["a result is left", "orphan", "ghost", (redis, key) => redis.hset(key("notes"), "result:ghost", "1")],
  ["a status is left", "orphan", "ghost", (redis, key) => redis.hset(key("statuses"), "ghost", "{}")],
  ["a timer is left", "orphan", "ghost", (redis, key) => redis.zadd(key("timers"), 9e12, "expiry:ghost")],
  ["a lease vanishes", "stuck", "running", (redis, key) => redis.del(key("leases"))],
  ["half an edge vanishes", "stuck", "dependent", (redis, key) => dropFromIndex(redis, key, /edge:out:/)],
  ["the other half vanishes", "count", "dependent", (redis, key) => dropFromIndex(redis, key, /edge:in:/)],
  ["a group's record vanishes", "count", "g", (redis, key) => redis.hdel(key("meta"), "group:g")],
  ["a lease is garbled", "unreadable", "x[", (redis, key) => redis.zadd(key("leases"), 9e12, "x[")],
];

for (const [what, kind, id, damage] of DAMAGE) {
  test(`verify() reports "${kind}" when ${what}`, async (t) => {
    const queue = t.queue();
    await fill(queue);
    assert.deepEqual(await queue.verify(), { ok: true, problems: [], complete: true });
    assert.ok(await damage(t.redis, (name) => t.key(name)), "the damage found nothing to act on");
    const { ok, problems } = await queue.verify();
    assert.equal(ok, false);
    assert.ok(
      problems.some((problem) => problem.kind === kind && problem.id === id),
      JSON.stringify(problems),
    );
    await queue.obliterate({ force: true });
  });
}

test("verify() finds one fault among thousands of jobs, and mends nothing", async (t) => {
  const queue = t.queue();
  const jobs = await queue.addBulk(Array.from({ length: 2000 }, () => ({ name: "job", data: {} })));
  await t.redis.hdel(t.key("jobs"), jobs[1789].id);
  for (const { problems } of [await queue.verify(), await queue.verify()]) {
    assert.deepEqual(
      problems.map(({ kind, id }) => [kind, id]),
      [["orphan", jobs[1789].id]],
    );
  }
  await queue.obliterate();
});

/** A job that waits for a message, one that waits for another queue, and a letter that has not been delivered. */
async function fillWithWaits(t, queue) {
  await queue.add("job", {}, { jobId: "awaiting" });
  await t.worker((job) => job.waitFor("go", { timeout: "1h" })).runOnce();
  const { id } = await t.queue({}, "far").add("job", {});
  await queue.add("job", {}, { jobId: "dependent", dependsOn: [{ queue: "far", id }] });
  const dying = t.queue({ connection: neverDelivering(t.options.connection) }).on("error", () => {});
  await dying.add("job", {}, { jobId: "failed", onFailure: { name: "refund", queue: "far" } });
  await dying.fail("failed", (await dying.claim()).token, "no");
}

const dropTimer = (name) => (redis, key) => redis.zrem(key("timers"), name);
const dropNotes = (pattern) => async (redis, key) =>
  redis.hdel(key("notes"), ...(await redis.hkeys(key("notes"))).filter((field) => pattern.test(field)));

const DAMAGE_TO_WAITS = [
  ["a wait loses its timer", "stuck", "awaiting", dropTimer("awaits:awaiting")],
  [
    "a message has not woken its job",
    "stuck",
    "awaiting",
    (redis, key) => redis.hset(key("notes"), "note:8:awaiting:message:go", "1 1"),
  ],
  ["nothing will ask other queues", "stuck", "dependent", dropTimer("patrol:")],
  [
    "an edge to another queue vanishes",
    "count",
    "dependent",
    (redis, key) => dropFromIndex(redis, key, /edge:in@/),
  ],
  ["letters lose their timer", "stuck", "far", dropTimer("outbox:far")],
  ["letters vanish", "lost", "far", dropNotes(/^outbox:/)],
];

for (const [what, kind, id, damage] of DAMAGE_TO_WAITS) {
  test(`verify() reports "${kind}" when ${what}`, async (t) => {
    const queue = t.queue();
    await fillWithWaits(t, queue);
    assert.deepEqual((await queue.verify()).problems, []);
    assert.ok(await damage(t.redis, (name) => t.key(name)), "the damage found nothing to act on");
    const { problems } = await queue.verify();
    assert.ok(
      problems.some((problem) => problem.kind === kind && problem.id === id),
      JSON.stringify(problems),
    );
    await queue.obliterate({ force: true });
  });
}
