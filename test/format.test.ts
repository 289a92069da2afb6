import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { createNotifyWorker, getCampaign } from "../src/extras/notify/index.ts";
import { load } from "./format/dump.ts";
import { test, until } from "./support/harness.ts";
import { limiterOf } from "./support/limits.ts";

const stored = JSON.parse(readFileSync(new URL("./format/v1.json", import.meta.url), "utf8"));

async function open(t) {
  await load(t.redis, (name) => t.key(name), stored.keys);
  return t.queue();
}

test("a queue stored in format 1 reads as it was written", async (t) => {
  const queue = await open(t);
  assert.deepEqual(await queue.verify(), { ok: true, problems: [], complete: true });
  const counts = { wait: 14, active: 3, delayed: 5, blocked: 3, completed: 4, failed: 2, cancelled: 1 };
  assert.deepEqual(await queue.getJobCounts(), counts);
  assert.deepEqual(await queue.getLimits(), { paused: true, concurrency: 10 });
  assert.equal((await queue.getLimits({ group: "limited" })).concurrency, 1);

  const waiting = (await queue.getJobs({ state: "wait", limit: 4 })).jobs;
  assert.deepEqual(
    waiting.map((job) => job.id),
    ["wait-urgent", "wait-needed", "wait-1", "wait-2"],
  );
  assert.deepEqual(waiting[3].data, { text: "é \ud83d", list: [], big: Number.MAX_SAFE_INTEGER });
  assert.deepEqual((await queue.getJob("completed-short")).returnValue, { ran: "completed-short" });

  const failed = await queue.getJob("failed");
  assert.deepEqual(
    [failed.failedReason, failed.failedCode, failed.attemptsMade, failed.progress],
    ["it broke", "BROKE", 2, { done: 1 }],
  );
  assert.deepEqual(
    (await failed.getLogs()).map((line) => line.message),
    ["a line", "a line"],
  );
  assert.deepEqual(
    (await failed.getAttempts()).map((attempt) => attempt.error.message),
    ["it broke", "it broke"],
  );
  assert.deepEqual(
    (await queue.getJobs({ reference: "order-1" })).jobs.map((job) => job.id),
    ["completed-pinned", "failed"],
  );
  const { added, completed, errors } = await queue.getTally("order-1");
  assert.deepEqual({ added, completed, errors }, { added: 2, completed: 1, errors: { BROKE: 1 } });
  assert.equal((await queue.getMetrics()).byName.completed.completed, 5);
  assert.equal((await queue.getJobScheduler("nightly")).tz, "Europe/Paris");
  assert.equal((await queue.add("wait", {}, { deduplication: { id: "once" } })).id, "wait-unique");
});

test("a queue stored in format 1 runs to its end", async (t) => {
  const queue = await open(t);
  // Waits and locks are ended by hand, so that it does not matter what the date is.
  const statuses = new Map(stored.keys.statuses.entries);
  for (const id of ["active-needed", "active-plain", "active-group"])
    assert.ok(await queue.extendLock(id, statuses.get(id).split(" ")[0], 1));
  for (const job of (await queue.getJobs({ state: "delayed" })).jobs) await queue.promote(job.id);
  await queue.retry("failed");
  await queue.retry("cancelled");
  for (const id of ["hourly", "nightly"]) {
    await queue.pauseJobScheduler(id);
    await queue.runJobScheduler(id);
  }
  await queue.resume();

  const ran = [];
  t.worker(async (job) => {
    const first = await job.step("first", () => "run anew");
    if (job.name === "sleeper") await job.sleep("nap", "1h");
    const children = job.name === "parent" ? await job.runChildren("children", []) : undefined;
    ran.push(job.id);
    return { first, data: job.data, children };
  });
  await t.counts({ wait: 0, active: 0, delayed: 0, blocked: 0, completed: 35, failed: 0, cancelled: 0 });

  const result = async (id) => (await queue.getJob(id)).returnValue;
  assert.equal((await result("sleeper")).first, "stored by the first run");
  assert.deepEqual((await result("parent")).children, [{ first: "run anew", data: 7 }]);
  assert.deepEqual((await result("graph-c")).data, {
    from: "b",
    ran: "graph-a",
    first: "graph-a",
    data: { from: "b" },
  });
  assert.deepEqual(
    ran.filter((id) => /^(active-group|serial)/.test(id)),
    ["active-group", "serial-2", "serial-3"],
  );
  const handed = await (await queue.getJob("blocked-on-three")).getDependencyResults();
  assert.deepEqual(Object.keys(handed), ["completed-needed", "active-needed", "wait-needed"]);
  assert.deepEqual(handed["completed-needed"], { ran: "completed-needed" });
  assert.equal(new Set(ran).size, ran.length);
  assert.equal((await queue.getTally("order-1")).completed, 2);
});

const secondText = readFileSync(new URL("./format/v2.json", import.meta.url), "utf8");
const second = JSON.parse(secondText);
const QUEUES = ["q", "far", "campaign", "limited"];
const IDLE = { wait: 0, active: 0, delayed: 0, blocked: 0 };

async function openSecond(t) {
  const { keys } = JSON.parse(secondText.replaceAll(second.prefix, t.prefix));
  await load(t.redis, (name) => `${t.prefix}:${name}`, keys);
  // The limiter's keys would outlast the test.
  const ofLimiter = (key) =>
    ["state", "line", "timers"].map((kind) => `${t.prefix}:limiter:{api}:${kind}:${key}:`);
  t.defer(() => t.redis.del(...["tenant", "held"].flatMap(ofLimiter)));
  return QUEUES.map((name) => t.queue({}, name));
}

const stateOf = async (queue, id) => (await queue.getJob(id)).state;
const named = async (queue, name) => (await queue.getJobs()).jobs.filter((job) => job.name === name);
const dataOf = async (queue, name) => (await named(queue, name)).map((job) => job.data);

test("queues stored in format 2 read as they were written", async (t) => {
  const queues = await openSecond(t);
  const [queue, far, campaign] = queues;
  for (const each of queues)
    assert.deepEqual(await each.verify(), { ok: true, problems: [], complete: true });
  for (const name of ["q", "far", "campaign"])
    assert.equal(await t.redis.hget(t.key("meta", name), "version"), "2");

  const blocked = (await queue.getJobs({ state: "blocked" })).jobs.map((job) => job.id);
  assert.deepEqual(blocked.sort(), ["after-pause", "after-wait", "graph-c", "kept", "parent", "waiter"]);
  assert.deepEqual(
    (await queue.getDependencies("graph-c")).map((job) => [job.id, job.queue, job.state]).sort(),
    [
      ["graph-a", undefined, "completed"],
      ["graph-b", "far", "wait"],
    ],
  );
  // The other queue has yet to get its letters.
  assert.deepEqual([await stateOf(queue, "untold"), await stateOf(far, "unaware")], ["completed", "blocked"]);
  assert.deepEqual([await dataOf(far, "dead"), await dataOf(far, "settlement")], [[], []]);

  assert.equal((await queue.getLimits()).maxSize, 100);
  assert.equal((await queue.getLimits({ group: "paused" })).paused, true);
  assert.equal(await queue.getDeduplicationJobId("sync"), "holder");
  const { added, completed } = await queue.getTally("open");
  assert.deepEqual([added, completed], [2, 1]);
  assert.equal((await getCampaign(campaign, "sale")).enqueued, 2);
  assert.equal(await stateOf(queue, (await queue.getJobScheduler("ahead")).nextJobId), "delayed");
});

/** Waits are ended by hand, so that it does not matter what the date is. */
async function finishSecond(t, [queue, far, campaign]) {
  const { nextJobId } = await queue.getJobScheduler("ahead");
  assert.equal(await queue.takeNumbers(), 42);
  const handler = async (job) => {
    const first = await job.step("first", () => "run anew");
    if (job.id === "will-fail") throw new Error("it broke again");
    if (job.id === "waiter") return [first, await job.waitFor("early"), await job.waitFor("late")];
    if (job.id === "parent") return [first, await job.runChildren("children", [])];
    return job.data;
  };
  for (const name of ["q", "far"]) t.worker(handler, {}, name);
  const sent = [];
  const sms = { send: (recipient, message) => void sent.push([recipient, message]) };
  const sender = createNotifyWorker(campaign.name, { ...t.options, channels: { sms } });
  t.defer(() => sender.close(true));

  await until(async () => (await stateOf(queue, "after-pause")) === "delayed");
  await until(async () => (await stateOf(queue, "after-fail")) === "failed");
  assert.equal(await stateOf(queue, "in-paused-group"), "wait");
  for (const id of ["after-pause", "detached", nextJobId]) assert.ok(await queue.promote(id));
  await until(async () => (await stateOf(queue, nextJobId)) === "completed");
  await until(async () => (await named(queue, "scheduled")).length === 2);
  await queue.removeJobScheduler("ahead");
  await queue.resumeGroup("paused");
  await queue.retry("policy-wait");
  assert.ok(await queue.send("waiter", "late", "sent after"));
  await t.counts({ ...IDLE, completed: 22, failed: 6, cancelled: 0 });
  await t.counts({ ...IDLE, completed: 6, failed: 0, cancelled: 0 }, "far");
  await t.counts(IDLE, "campaign");

  const result = async (id, of = queue) => (await of.getJob(id)).returnValue;
  const handed = async (id, of = queue) => (await of.getJob(id)).getDependencyResults();
  assert.deepEqual(await result("waiter"), ["stored by the first run", "sent before", "sent after"]);
  assert.deepEqual(await result("parent"), ["stored by the first run", [7]]);
  assert.deepEqual(await handed("graph-c"), {
    "graph-a": { ran: "graph-a" },
    "graph-b": { from: "graph-a" },
  });
  assert.deepEqual(await handed("unaware", far), { untold: { ran: "untold" } });
  assert.deepEqual(await handed("after-wait"), { "policy-wait": { id: "policy-wait" } });
  for (const id of ["after-continue", "after-detach", "after-detached", "kept"])
    assert.deepEqual(await result(id), { id });
  assert.equal((await queue.getJob("after-fail")).failedCode, "DEPENDENCY_FAILED");

  const failure = (id, reason) => ({ id, queue: "q", name: "job", data: { id }, reason });
  assert.deepEqual(await dataOf(queue, "refund"), [failure("will-fail", "it broke again")]);
  assert.deepEqual(await dataOf(far, "dead"), [{ ...failure("has-failed", "it broke"), code: "BROKE" }]);
  const none = { failed: 0, cancelled: 0, errors: {} };
  assert.deepEqual(await dataOf(queue, "summary"), [{ reference: "open", added: 2, completed: 2, ...none }]);
  assert.deepEqual(await dataOf(far, "settlement"), [
    { reference: "settled", added: 1, completed: 1, ...none },
  ]);
  assert.deepEqual(await dataOf(far, "report"), [{ id: "sale", enqueued: 2, sent: 2, ...none }]);
  assert.deepEqual(sent.sort(), [
    ["ann", "Hello ann"],
    ["bob", "Hello bob"],
  ]);
}

test("queues stored in format 2 run to their end", async (t) => {
  const queues = await openSecond(t);
  assert.ok(await queues[0].extendLock("holder", second.lock, 1));
  await finishSecond(t, queues);
});

test("exports of format 2 are imported, and run to their end", async (t) => {
  const queues = Object.keys(second.exports).map((name) => t.queue({}, name));
  for (const queue of queues) await queue.import(second.exports[queue.name].map((line) => JSON.parse(line)));
  await finishSecond(t, queues);
});

test("a stored limiter still counts its grants, keeps its hold, and serves the job in its line", async (t) => {
  const queue = (await openSecond(t)).at(-1);
  /** Runs the job that waits, and gives the state that this leaves it in. */
  const tryTake = async (max, key) => {
    const limiter = limiterOf(t, [{ max, duration: "36500d" }]);
    assert.ok(await queue.promote("parked"));
    await t
      .worker(async (job) => (await limiter.take({ cost: 5, key, job })).cost, { autorun: false }, queue.name)
      .runOnce();
    return stateOf(queue, "parked");
  };
  // 8 have been granted.
  assert.equal(await tryTake(12, "tenant"), "delayed");
  assert.equal(await tryTake(13, "held"), "delayed");
  assert.equal(await tryTake(13, "tenant"), "completed");
});
