import assert from "node:assert/strict";
import { tap } from "../faults/tap.ts";
import { filtered } from "../support/fate.ts";
import { collect, gate, redisUrl, test, until } from "../support/harness.ts";
import { fullestWindow, limiterOf } from "../support/limits.ts";

test("10,000 waiting jobs each run about twice, and cost a few calls", async (t) => {
  let calls = 0;
  const connection = tap(redisUrl, ({ send }) => ++calls && send());
  const limiter = limiterOf(t, [{ max: 500, duration: "1h" }], "api", { connection });
  const all = await limiter.take({ cost: 500 });
  const grants = [];
  const handler = async (job) => {
    const grant = await limiter.take({ job });
    grants.push(grant);
    await grant.settle(0);
  };
  const starts = [];
  for (const name of ["near", "far"]) {
    await t.queue({}, name).addBulk(Array.from({ length: 5000 }, () => ({ name: "call", data: null })));
    starts.push(collect(t.worker(handler, { connection, concurrency: 50 }, name), "active"));
  }
  for (const name of ["near", "far"]) await t.counts({ delayed: 5000 }, name);
  await all.settle(0);
  for (const name of ["near", "far"]) await t.counts({ completed: 5000 }, name);
  assert.equal(grants.length, 10_000);
  assert.ok(starts.flat().length < 30_000, `${starts.flat().length} runs`);
  assert.ok(calls < 50_000, `${calls} calls`);
});

test("jobs that have given up their slots get every window's room, with no caller left to wake them", async (t) => {
  const limits = [{ max: 20, duration: 1300 }];
  const [queue, grants] = [t.queue(), []];
  await queue.addBulk(Array.from({ length: 60 }, () => ({ name: "call", data: null })));
  const start = (limiter) =>
    t.worker(async (job) => void grants.push(await limiter.take({ job })), { concurrency: 60 });
  const first = limiterOf(t, limits);
  await start(first).runOnce();
  await first.close();
  start(limiterOf(t, limits));
  await t.counts({ completed: 60 });
  assert.equal(fullestWindow(grants, 1300), 20);
});

test("a settlement that is sent twice gives back once", async (t) => {
  const connection = filtered(
    redisUrl,
    () => false,
    (_, args) => args.at(-1).includes('"settles"'),
  );
  const limiter = limiterOf(t, [{ max: 100, duration: "1h" }], "api", { connection });
  const [grant] = await Promise.all([limiter.take({ cost: 50 }), limiter.take({ cost: 50 })]);
  await grant.settle(20);
  await limiter.take({ cost: 30 });
  await assert.rejects(limiter.take({ signal: AbortSignal.timeout(200) }), { name: "TimeoutError" });
});

test("a grant that reaches its caller late counts from then", async (t) => {
  let isSlow = true;
  const connection = tap(redisUrl, async ({ send }) => {
    const [reply, readyAt] = [await send(), performance.now() + 300];
    await until(() => !isSlow || performance.now() > readyAt);
    isSlow = false;
    return reply;
  });
  const limits = [{ max: 1, duration: 1500 }];
  await limiterOf(t, limits).hold(0);
  const limiter = limiterOf(t, limits, "api", { connection });
  const [first, second] = [await limiter.take(), await limiter.take()];
  assert.ok(second.grantedAt - first.grantedAt >= 1800, `${second.grantedAt - first.grantedAt} ms apart`);
});

test("the line goes on past a caller that has died, and past the jobs of a paused queue", async (t) => {
  const limits = [{ max: 10, duration: "1h" }];
  let isDead = false;
  const [limiter, dying] = [
    limiterOf(t, limits),
    limiterOf(t, limits, "api", { connection: filtered(redisUrl, () => isDead) }),
  ];
  const all = await limiter.take({ cost: 10 });
  const failing = dying.take({ cost: 10 }).catch((error) => error.code);
  await dying.hold(0);
  isDead = true;
  const queue = t.queue();
  t.worker(async (job) => (await limiter.take({ cost: 10, job })).settle(0));
  await queue.addBulk([1, 2, 3].map((data) => ({ name: "call", data })));
  await t.counts({ delayed: 3 });
  await queue.pause();
  const behind = limiter.take({ cost: 10 });
  await all.settle(0);
  await (await behind).settle(0);
  await queue.resume();
  await t.counts({ completed: 3 });
  assert.equal(await failing, "REDIS_REFUSED");
});

test("a queue whose workers are busy keeps room for one job, and the rest goes to other queues", async (t) => {
  const limiter = limiterOf(t, [{ max: 30, duration: "1h" }]);
  const all = await limiter.take({ cost: 30 });
  const held = gate();
  t.defer(held.open);
  const handler = async (job) => {
    const grant = job.name === "call" && (await limiter.take({ job }));
    await (job.name === "call" ? job.data && grant.settle(0) : held);
  };
  const [slow, fast] = [t.queue({}, "slow"), t.queue({}, "fast")];
  for (const [queue, size] of [
    [slow, 100],
    [fast, 29],
  ] as const) {
    await queue.addBulk(Array.from({ length: size }, () => ({ name: "call", data: queue === slow })));
    t.worker(handler, {}, queue.name);
    await t.counts({ delayed: size }, queue.name);
  }
  await slow.add("hog", null);
  await t.counts({ active: 1 }, "slow");
  await all.settle(0);
  await t.counts({ completed: 29 }, "fast");
  held.open();
  await t.counts({ completed: 101 }, "slow");
});

test("jobs behind others that are cancelled, or no longer take, are woken when there is room", async (t) => {
  const limiter = limiterOf(t, [{ max: 1, duration: 1500 }]);
  const queue = t.queue();
  await limiter.hold(2500);
  const asked = new Set();
  t.worker(async (job) => {
    if (job.name === "cached" && asked.has(job.id)) return;
    asked.add(job.id);
    await limiter.take({ job });
  });
  // At its estimate, the last would run after more than a minute.
  await queue.addBulk(
    Array.from({ length: 50 }, () => ({ name: "gone", data: null, opts: { reference: "gone" } })),
  );
  await queue.addBulk(["cached", "cached", "last"].map((name) => ({ name, data: null })));
  await until(() => asked.size === 53);
  await queue.cancel({ reference: "gone" });
  await t.counts({ completed: 3 });
});

test("a job whose turn has come goes before its queue's backlog, and if it is cancelled the next one does", async (t) => {
  const limiter = limiterOf(t, [{ max: 10, duration: "1h" }]);
  const [queue, all, held, order] = [t.queue(), await limiter.take({ cost: 10 }), gate(), []];
  t.defer(held.open);
  t.worker(async (job) => {
    if (job.name === "call") await limiter.take({ cost: 10, job });
    order.push(job.data);
    if (job.name === "hog") await held;
  });
  const [first, second] = await queue.addBulk([1, 2].map((data) => ({ name: "call", data })));
  await t.counts({ delayed: 2 });
  await queue.addBulk(["hog", "backlog"].map((name) => ({ name, data: name })));
  await t.counts({ active: 1, wait: 1 });
  // As if its alarm had rung.
  await queue.promote(second.id);
  await all.settle(0);
  const benched = async () =>
    JSON.parse(await t.redis.hget(`${t.prefix}:limiter:{api}:state::`, "state")).benched.calls;
  await until(benched);
  await queue.cancel(first.id);
  await until(async () => (await queue.getJobs({ state: "wait" })).jobs[0].id === second.id);
  held.open();
  await t.counts({ completed: 3 });
  assert.deepEqual(order, ["hog", 2, "backlog"]);
});
