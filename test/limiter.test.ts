import assert from "node:assert/strict";
import { drainQueue } from "../src/extras/testing/index.ts";
import { BatchWorker, Limiter } from "../src/index.ts";
import { collect, sleep, test, until } from "./support/harness.ts";
import { fullestWindow, limiterOf } from "./support/limits.ts";

const HOURLY = { max: 100, duration: "1h" };

/** A take that is still waiting after Redis has had time to answer, or else its grant. */
async function tryTake(limiter, options = {}) {
  const controller = new AbortController();
  const taking = limiter.take({ ...options, signal: controller.signal }).catch(() => "waits");
  await limiter.hold(0, { key: options.key ?? "another" });
  await Promise.race([taking, sleep(100)]);
  controller.abort();
  return taking;
}

const isGranted = async (limiter, options) => (await tryTake(limiter, options)) !== "waits";

test("costs and calls are limited together, for each key, among all limiters of one name", async (t) => {
  const limits = [HOURLY, { max: 3, duration: "1h", count: "calls" }];
  const [one, other] = [limiterOf(t, limits), limiterOf(t, limits)];
  assert.equal((await one.take({ cost: 60, key: "a" })).cost, 60);
  assert.equal(await isGranted(other, { cost: 41, key: "a" }), false);
  await other.take({ cost: 40, key: "a" });
  await other.take({ cost: 0, key: "a" });
  assert.equal(await isGranted(one, { cost: 0, key: "a" }), false);
  await one.take({ cost: 100, key: "b" });
  await one.take({ cost: 100 });
  await limiterOf(t, limits, "another").take({ cost: 100, key: "a" });
});

test("settling gives back to one who waits elsewhere, or takes more, once", async (t) => {
  const [one, other] = [limiterOf(t, [HOURLY]), limiterOf(t, [HOURLY])];
  const grant = await one.take({ cost: 100, key: "k" });
  const waiting = other.take({ cost: 70, key: "k" });
  await grant.settle(30);
  await assert.rejects(grant.settle(0), { code: "INVALID_CALL" });
  await (await waiting).settle(0.5);
  await (await one.take({ cost: 1, key: "k" })).settle(60);
  assert.equal(await isGranted(one, { cost: 10, key: "k" }), false);
  await one.take({ cost: 9.5, key: "k" });
});

test("no window is exceeded, and a large cost is served in its turn among small ones", async (t) => {
  const limits = [
    { max: 50, duration: 200 },
    { max: 30, duration: 150, count: "calls" },
  ];
  const limiters = [limiterOf(t, limits), limiterOf(t, limits)];
  const grants = [];
  let isOver = false;
  const flood = async (_, i) => {
    while (!isOver) grants.push(await limiters[i % 2].take({ cost: 1 + (i % 3) }));
  };
  const floods = Array.from({ length: 20 }, flood);
  await until(() => grants.length > 20);
  for (const cost of [50, 45]) grants.push(await limiters[0].take({ cost }));
  isOver = true;
  await Promise.all(floods);
  assert.equal(fullestWindow(grants, 200), 50);
  assert.ok(
    fullestWindow(
      grants.map((grant) => ({ ...grant, cost: 1 })),
      150,
    ) <= 30,
  );
});

test("a hold stops one key, or all, and is never shortened", async (t) => {
  const limiter = limiterOf(t, [HOURLY]);
  await limiter.hold("1h", { key: "a" });
  await limiter.hold(1, { key: "a" });
  assert.equal(await isGranted(limiter, { key: "a" }), false);
  const { grantedAt } = await limiter.take({ key: "b" });
  await limiter.hold(300);
  for (const grant of await Promise.all([limiter.take({ key: "b" }), limiter.take()]))
    assert.ok(grant.grantedAt >= grantedAt + 300);
});

test("a key's windows vanish when it is idle", async (t) => {
  const limiter = limiterOf(t, [{ max: 1, duration: 300 }]);
  const keys = ["state", "line", "timers"].map((kind) => `${t.prefix}:limiter:{api}:${kind}:tenant:`);
  const grants = await Promise.all([limiter.take({ key: "tenant" }), limiter.take({ key: "tenant" })]);
  await grants[1].settle(2);
  assert.ok((await t.redis.exists(...keys)) > 0);
  await until(async () => (await t.redis.exists(...keys)) === 0);
});

test("a take that is aborted or closed leaves the line to those behind it", async (t) => {
  const [limiter, closing] = [limiterOf(t, [HOURLY]), limiterOf(t, [HOURLY])];
  await limiter.take({ cost: 50 });
  const controller = new AbortController();
  const aborted = Array.from({ length: 20 }, () =>
    limiter.take({ cost: 100, signal: controller.signal }).catch(String),
  );
  const closed = closing.take({ cost: 100 }).catch((error) => error.code);
  await Promise.all([limiter, closing].map((each) => each.hold(0)));
  assert.equal(await isGranted(limiter), false);
  const behind = limiter.take();
  controller.abort("enough");
  await closing.close();
  assert.deepEqual(
    [new Set(await Promise.all(aborted)), await closed, (await behind).cost],
    [new Set(["enough"]), "CLOSED", 1],
  );
  await assert.rejects(closing.take(), { code: "CLOSED" });
});

test("bad limits and costs are refused by name", async (t) => {
  const limiter = limiterOf(t, [HOURLY, { max: 5, duration: "1m", count: "calls" }]);
  await assert.rejects(limiter.take({ cost: 101 }), {
    code: "COST_TOO_HIGH",
    message: /101.*"api".*max of 100/,
  });
  for (const cost of [-1, Number.NaN, "5"])
    await assert.rejects(limiter.take({ cost }), { message: /cost must be a number/ });
  await assert.rejects(limiter.take({ costs: 1 }), { code: "UNKNOWN_OPTION" });
  await assert.rejects(limiter.take({ job: "id" }), { message: /job must be/ });
  await assert.rejects(limiter.hold("soon"), { code: "INVALID_DURATION" });
  await assert.rejects((await limiter.take({ cost: 50 })).settle(), { message: /actual cost/ });
  for (const limits of [
    undefined,
    [],
    [{ max: 0, duration: 1 }],
    [{ max: 1 }],
    [{ ...HOURLY, count: "tokens" }],
  ])
    assert.throws(() => new Limiter("api", { ...t.options, limits }), { message: /^limits/ });
});

test("jobs of two queues give up their slots, and are woken in order when room is given back", async (t) => {
  const limiter = limiterOf(t, [HOURLY]);
  const [near, far] = [t.queue(), t.queue({}, "far")];
  const all = await limiter.take({ cost: 100 });
  const [order, runs] = [[], []];
  const handler = async (job) => {
    if (job.name === "other") return "passed";
    runs.push(job.data);
    const call = async () => {
      const grant = await limiter.take({ cost: 100, job });
      order.push(job.data);
      await grant.settle(0);
    };
    await (job.data % 2 ? job.step("call", call) : call());
  };
  for (const { name } of [near, far]) t.worker(handler, {}, name);
  const jobs = [];
  for (let n = 0; n < 6; n++) {
    jobs.push(await (n < 3 ? near : far).add("call", n));
    await until(async () => (await jobs[n].getState()) === "delayed");
  }
  assert.equal(await near.addAndWait("other", null), "passed");
  await near.cancel(jobs[1].id);
  await all.settle(0);
  await t.counts({ completed: 3 }, "far");
  assert.deepEqual(
    [order, runs.slice(6)],
    [
      [0, 2, 3, 4, 5],
      [0, 2, 3, 4, 5],
    ],
  );
  assert.equal((await far.getJob(jobs[5].id)).attemptsMade, 1);
});

test("a job that a limiter has parked does not pay again for what a step has stored", async (t) => {
  const limiter = limiterOf(t, [HOURLY]);
  const others = await limiter.take({ cost: 70 });
  const calls = [];
  t.worker(async (job) => {
    for (const page of [1, 2]) {
      const grant = await limiter.take({ cost: 30, job });
      await job.step(`page ${page}`, () => calls.push(page));
      await grant.settle(20);
    }
  });
  const job = await t.queue().add("job", null);
  await until(async () => (await job.getState()) === "delayed");
  await others.settle(0);
  await job.waitUntilFinished();
  assert.deepEqual(calls, [1, 2]);
  assert.equal(await isGranted(limiter, { cost: 61 }), false);
  await limiter.take({ cost: 60 });
});

test("a job that could not go on by starting again waits in its slot, as do batched and claimed ones", async (t) => {
  const limiter = limiterOf(t, [{ max: 1, duration: 1200 }]);
  const [queue, batched] = [t.queue(), t.queue({}, "batched")];
  const twice = async (job, key) => {
    for (const _ of [1, 2]) await limiter.take({ job, key });
  };
  const worker = t.worker(
    (job) => (job.data ? job.step("both", () => twice(job, "in a step")) : twice(job, "bare")),
    { concurrency: 2 },
  );
  const starts = collect(worker, "active");
  await batched.add("claimed", null);
  const claimed = await batched.claim();
  const batches = new BatchWorker(
    "batched",
    ([job]) =>
      limiter
        .hold(1200, { key: "b" })
        .then(() => limiter.take({ job, key: "b" }))
        .then(() => {}),
    { ...t.options, size: 1 },
  );
  t.defer(() => batches.close());
  await Promise.all([
    queue.addAndWait("job", true),
    queue.addAndWait("job", false),
    batched.addAndWait("job", null),
    twice(claimed, "claimed"),
  ]);
  assert.equal(starts.length, 2);
});

test("a small cost passes a large one only if that does not delay it", async (t) => {
  const limiter = limiterOf(t, [HOURLY]);
  const first = await limiter.take({ cost: 50 });
  const large = limiter.take({ cost: 70 });
  assert.equal(await isGranted(limiter, { cost: 31 }), false);
  await limiter.take({ cost: 30 });
  await first.settle(0);
  await large;
});

test("a take outside steps is paid for again when its handler runs again after a wait of its own", async (t) => {
  const limiter = limiterOf(t, [HOURLY]);
  t.worker(async (job) => {
    await limiter.take({ cost: 50, job });
    await job.step("notify", () => {});
    await job.sleep("nap", 1);
  });
  await t.queue().addAndWait("job", null);
  assert.equal(await isGranted(limiter), false);
});

test("drainQueue waits for a limiter without running its jobs over and over", async (t) => {
  const [limiter, queue] = [limiterOf(t, [HOURLY]), t.queue()];
  await limiter.hold(1500);
  await queue.add("job", null);
  const { completed, processed } = await drainQueue(queue, (job) => limiter.take({ job }).then(() => {}));
  assert.ok(completed === 1 && processed <= 5, `${processed} runs`);
});
