import assert from "node:assert/strict";
import { once } from "node:events";
import { JobScheduler } from "../src/index.ts";
import { collect, gate, test, until } from "./support/harness.ts";

const HOUR = 3_600_000;
const TICK = { name: "tick" };
const ignore = () => {};
const range = (length) => Array.from({ length }, (_, i) => i);
const slotOf = (job) => Number(job.id.split(":").at(-1));

async function redisNow(t) {
  const [seconds, micros] = await t.redis.time();
  return seconds * 1000 + Math.floor(micros / 1000);
}

/** Upserts through a queue that then closes, so that nothing fires the schedule until a worker comes. */
async function upsertAndLeave(t, id, repeat, template = TICK) {
  const queue = t.queue();
  const schedule = await queue.upsertJobScheduler(id, repeat, template);
  await queue.close();
  return schedule;
}

const ended = (queue, id) => until(async () => (await queue.getJobScheduler(id)).next === undefined);

async function slots(queue) {
  return (await queue.getJobs({ state: "wait", limit: 500 })).jobs.map(slotOf).sort((a, b) => a - b);
}

test("schedules are stored, listed soonest first, replaced and removed", async (t) => {
  const queue = t.queue({ defaultJobOptions: { attempts: 2 } });
  const before = await redisNow(t);
  const template = { name: "report", data: { a: [] }, opts: { backoff: "1s" } };
  const late = await queue.upsertJobScheduler("late", { every: "2h" }, template);
  assert.ok(late.next >= before + 2 * HOUR && late.next <= (await redisNow(t)) + 2 * HOUR);
  assert.deepEqual(JSON.parse(JSON.stringify(late)), {
    id: "late",
    ...template,
    opts: { attempts: 2, backoff: 1000 },
    every: 2 * HOUR,
    next: late.next,
    count: 0,
    paused: false,
  });
  const soon = await queue.upsertJobScheduler("a:b\n月", { every: "1h" }, TICK);
  assert.deepEqual(await t.queue().getJobSchedulers(), [soon, late]);
  const replaced = await queue.upsertJobScheduler("late", { pattern: "0 0 29 2 *" }, TICK);
  assert.deepEqual([replaced.every, replaced.tz, replaced.data], [undefined, "UTC", undefined]);
  assert.deepEqual(await queue.getJobScheduler("late"), replaced);
  assert.deepEqual(
    [await queue.removeJobScheduler("late"), await queue.removeJobScheduler("late")],
    [true, false],
  );
  assert.equal(await queue.getJobScheduler("late"), null);
  assert.ok(Object.values(await queue.getJobCounts()).every((count) => count === 0));
});

test("upserting the same timing again moves nothing and fires nothing, but takes the new template", async (t) => {
  const queue = t.queue();
  const first = await queue.upsertJobScheduler("s", { every: "1h", immediately: true }, TICK);
  await t.counts({ wait: 1 });
  for (const version of [1, 2, 3]) {
    const repeat = { immediately: true, every: HOUR };
    const again = await upsertAndLeave(t, "s", repeat, { ...TICK, data: version });
    assert.deepEqual([again.next, again.count, again.data], [first.next + HOUR, 1, version]);
  }
  assert.equal((await queue.getJobCounts()).wait, 1);
});

test("50 upserts at once, with workers running, give one job per slot", async (t) => {
  const runs = [];
  for (const _ of range(3)) t.worker((job) => void runs.push(job), { concurrency: 2 });
  const queues = range(5).map(() => t.queue());
  const repeat = { every: 40, limit: 12, missed: "all" };
  await Promise.all(
    range(50).map((n) => queues[n % 5].upsertJobScheduler("s", repeat, { ...TICK, data: n })),
  );
  await ended(queues[0], "s");
  await t.counts({ completed: 12, wait: 0, active: 0 });
  const times = runs.map(slotOf).sort();
  assert.deepEqual(
    times,
    range(12).map((n) => times[0] + n * 40),
  );
  assert.ok(runs.every((job) => job.timestamp >= slotOf(job)));
});

test("an idle worker keeps firing a schedule whose upserter has gone, with its template's options", async (t) => {
  const worker = t.worker((job) => assert.ok(job.attemptsMade));
  const completed = collect(worker, "completed");
  await worker.waitUntilReady();
  await upsertAndLeave(t, "s", { every: 100, limit: 3 }, { ...TICK, data: [1], opts: { attempts: 2 } });
  await until(() => completed.length === 3, 15_000);
  for (const [job] of completed) assert.deepEqual([job.name, job.data, job.attemptsMade], ["tick", [1], 2]);
});

test("a worker that is busy with plain jobs still fires schedules", async (t) => {
  const queue = t.queue();
  const names = new Set();
  t.worker(
    async (job) => {
      names.add(job.name);
      if (!names.has("tick")) await queue.add("filler", null);
    },
    { removeOnComplete: true },
  );
  await queue.add("filler", null);
  await upsertAndLeave(t, "s", { every: 100, limit: 1 });
  await until(() => names.has("tick"), 15_000);
  await t.counts({ wait: 0, active: 0 });
});

test("a pattern with seconds fires on the second, with no worker and a long checkInterval", async (t) => {
  const queue = t.queue();
  const scheduler = new JobScheduler(queue, { checkInterval: "1h" });
  const added = collect(scheduler, "job_added");
  await scheduler.upsertJobScheduler("far", { every: "1h" }, TICK);
  const { next } = await scheduler.upsertJobScheduler("s", { pattern: "* * * * * *", limit: 2 }, TICK);
  await until(() => added.length === 2);
  assert.deepEqual([next % 1000, slotOf(added[0][1]), slotOf(added[1][1]) % 1000], [0, next, 0]);
});

test("after downtime, missed runs happen once, all or not at all, and the grid holds", async (t) => {
  let lead = 200;
  // All must be stored and left before their first slot, however slow the machine is.
  const startDate = await until(async () => {
    lead *= 2;
    const startDate = (await redisNow(t)) + lead;
    const brief = { every: 50, startDate, endDate: startDate + 200 };
    const repeats = {
      once: brief,
      all: { ...brief, missed: "all" },
      skip: { ...brief, missed: "skip" },
      flood: { ...brief, every: 1, missed: "all" },
      grid: { every: 70, startDate, limit: 3 },
    };
    const leave = async ([name, repeat]) => {
      await using upserter = t.queue({}, name);
      await upserter.obliterate();
      await upserter.upsertJobScheduler("s", repeat, TICK);
    };
    await Promise.all(Object.entries(repeats).map(leave));
    return (await redisNow(t)) < startDate && startDate;
  });
  await until(async () => (await redisNow(t)) > startDate + 300);

  const fired = async (name) => {
    const each = t.queue({}, name);
    new JobScheduler(each).start();
    await ended(each, "s");
    return (await slots(each)).map((slot) => slot - startDate);
  };
  assert.deepEqual(await fired("once"), [0]);
  assert.deepEqual(await fired("all"), [0, 50, 100, 150, 200]);
  assert.deepEqual(await fired("skip"), []);
  assert.deepEqual(await fired("flood"), range(100));
  const resumed = await fired("grid");
  assert.ok(
    resumed.length === 3 && resumed[1] > 300 && resumed.every((slot) => slot % 70 === 0),
    `${resumed}`,
  );
});

test("startDate is the first run, and one in the past only sets the grid", async (t) => {
  const queue = t.queue();
  const next = async (repeat) => (await queue.upsertJobScheduler("s", repeat, TICK)).next;
  const start = Date.UTC(2100, 0, 1);
  assert.equal(await next({ every: "1h", startDate: new Date(start) }), start);
  assert.equal(await next({ pattern: "@daily", startDate: "2100-01-01T02:00:00+02:00" }), start);
  assert.equal(await next({ pattern: "@daily", startDate: start + 1 }), start + 24 * HOUR);
  const past = (await redisNow(t)) - 10.5 * HOUR;
  assert.equal(await next({ every: "1h", startDate: past }), past + 11 * HOUR);
  assert.equal(await next({ every: "1h", endDate: past }), undefined);
  assert.equal((await queue.getJobCounts()).wait, 0);
});

test("a schedule that reached its limit stays ended through an upsert, until the limit is raised", async (t) => {
  const queue = t.queue();
  const upsert = (limit) => queue.upsertJobScheduler("s", { every: 10, limit }, TICK);
  await upsert(2);
  await ended(queue, "s");
  assert.equal((await upsert(2)).next, undefined);
  await upsert(3);
  await ended(queue, "s");
  assert.equal((await queue.getJobCounts()).wait, 3);
});

test("the slots that passed while a schedule had ended are not made up when it is revived", async (t) => {
  const queue = t.queue();
  const upsert = (limit) => queue.upsertJobScheduler("s", { every: 10, missed: "all", limit }, TICK);
  const { next } = await upsert(1);
  await ended(queue, "s");
  const revivedAt = await until(() => redisNow(t).then((now) => now > next + 50 && now));
  assert.ok((await upsert(5)).next > revivedAt);
});

test("a pause lasts through upserts, its runs are not made up, and a run can be added by hand", async (t) => {
  const queue = t.queue();
  await queue.upsertJobScheduler("s", { every: "1h" }, { ...TICK, data: 1 });
  assert.deepEqual([await queue.pauseJobScheduler("s"), await queue.pauseJobScheduler("x")], [true, false]);
  const { paused, next, data } = await queue.upsertJobScheduler("s", { every: 10, missed: "all", limit: 1 });
  assert.deepEqual([paused, next, data], [true, undefined, 1]);
  const manual = await queue.runJobScheduler("s");
  const resumedAt = await until(() => redisNow(t).then((now) => now > manual.timestamp + 50 && now));
  assert.equal((await queue.getJobCounts()).wait, 1);
  await queue.resumeJobScheduler("s");
  await t.counts({ wait: 2 });
  const { jobs } = await queue.getJobs({ state: "wait" });
  assert.ok(slotOf(jobs.find(({ id }) => id !== manual.id)) > resumedAt);
});

test("with overlap skip, no run is added while the last is unfinished", async (t) => {
  const queue = t.queue();
  const held = gate();
  t.worker(() => held, { concurrency: 5 });
  const { next } = await queue.upsertJobScheduler("s", { every: 20, overlap: "skip", limit: 3 }, TICK);
  await until(async () => (await queue.getJobScheduler("s")).next > next + 200);
  await t.counts({ active: 1, wait: 0 });
  held.open();
  await t.counts({ completed: 3 });
});

test("a removed schedule adds no more, and the jobs that it added stay", async (t) => {
  const queue = t.queue();
  await queue.upsertJobScheduler("s", { every: 5 }, TICK);
  await until(async () => (await queue.getJobCounts()).wait >= 2);
  await t.queue().removeJobScheduler("s");
  const { wait } = await queue.getJobCounts();
  await queue.upsertJobScheduler("witness", { every: 50, limit: 1 }, TICK);
  await ended(queue, "witness");
  assert.equal((await queue.getJobCounts()).wait, wait + 1);
});

test("scheduler_job_added comes for each run of this queue's schedules, even of jobs that are gone", async (t) => {
  const queue = t.queue();
  const [added, errors] = [collect(queue, "scheduler_job_added"), collect(queue, "scheduler_error")];
  for (const _ of range(2)) t.worker(ignore, { removeOnComplete: true });
  await upsertAndLeave(t, "theirs", { every: 10, limit: 5 });
  const repeat = { every: 10, limit: 20, immediately: true, missed: "all" };
  const { next } = await queue.upsertJobScheduler("mine", repeat, { ...TICK, data: { n: 1 } });
  await until(() => added.length >= 20);
  assert.deepEqual(
    added.map(([id, job]) => [id, job.id, job.name, job.data]),
    range(20).map((n) => ["mine", `scheduler:mine:${next + n * 10}`, "tick", { n: 1 }]),
  );
  assert.deepEqual(errors, []);
});

test("a JobScheduler announces what it does, and its close leaves the queue and schedules", async (t) => {
  const queue = t.queue();
  const scheduler = new JobScheduler(queue, { checkInterval: 50 });
  const events = [];
  for (const event of ["start", "stop", "upsert", "remove", "error", "closing", "closed"])
    scheduler.on(event, (id) => events.push(id ? `${event}:${id}` : event));
  scheduler.start();
  scheduler.start();
  await upsertAndLeave(t, "theirs", { every: 100, limit: 1 });
  await t.counts({ wait: 1 });
  scheduler.stop();
  await scheduler.upsertJobScheduler("s", { every: "1h" }, TICK);
  await scheduler.removeJobScheduler("theirs");
  await Promise.all([scheduler.close(), scheduler.close()]);
  assert.equal(events.join(" "), "start stop start upsert:s remove:theirs closing stop closed");
  assert.throws(() => scheduler.start(), { code: "CLOSED" });
  assert.equal((await queue.getJobSchedulers()).length, 1);
});

test("schedulerPrefix keeps equal ids apart, and a worker fires both", async (t) => {
  const queue = t.queue();
  const billing = new JobScheduler(queue, { schedulerPrefix: "billing" });
  const repeat = { pattern: "* * * * * *", limit: 1 };
  await billing.upsertJobScheduler("s", repeat, { name: "theirs" });
  await billing.close();
  await upsertAndLeave(t, "s", repeat, { name: "ours" });
  assert.deepEqual(
    (await queue.getJobSchedulers()).map(({ name }) => name),
    ["ours"],
  );
  t.worker(ignore);
  await t.counts({ completed: 2 });
});

test("300 schedules that are due at once each fire once", async (t) => {
  const queue = t.queue();
  await Promise.all(
    range(300).map((n) => queue.upsertJobScheduler(`s${n}`, { every: "1h", immediately: true }, TICK)),
  );
  await t.counts({ wait: 300 });
  const schedules = await queue.getJobSchedulers();
  assert.deepEqual(
    schedules.map(({ count }) => count),
    Array(300).fill(1),
  );
});

test("a damaged schedule is reported, holds up no other, and is mended by an upsert", async (t) => {
  await upsertAndLeave(t, "bad", { every: 200 });
  const field = (await t.redis.hkeys(t.key("meta"))).find((name) => name.startsWith("schedule:"));
  await t.redis.hset(t.key("meta"), field, (await t.redis.hget(t.key("meta"), field)).slice(0, -5));
  const queue = t.queue();
  const failure = once(queue, "scheduler_error");
  await queue.upsertJobScheduler("good", { every: 300, limit: 1 }, TICK);
  assert.match((await failure)[0].message, /schedule "bad" cannot run/);
  await ended(queue, "good");
  await queue.upsertJobScheduler("bad", { every: 10, limit: 1 }, TICK);
  await ended(queue, "bad");
});

test("a scheduler that stands alone tells of the jobs that it adds for others' schedules", async (t) => {
  const upserter = t.queue();
  await upserter.upsertJobScheduler("tick", { every: 20 }, { name: "tock", data: 1 });
  await upserter.close();
  await using scheduler = new JobScheduler(t.queue());
  const added = collect(scheduler, "job_added");
  scheduler.start();
  const [id, job] = await until(() => added[0]);
  assert.deepEqual([id, job.name, job.data], ["tick", "tock", 1]);
});
