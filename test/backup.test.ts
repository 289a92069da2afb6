import assert from "node:assert/strict";
import superjson from "superjson";
import { checkExportEntry, JOB_STATES, resultOf, UnrecoverableError } from "../src/index.ts";
import { gate, test, until } from "./support/harness.ts";

/** An export as it comes back from a file. */
async function dump(queue, filter?) {
  const entries = [];
  for await (const entry of queue.export(filter)) entries.push(JSON.parse(JSON.stringify(entry)));
  return entries;
}

async function copyOf(t, source, options = {}) {
  const copy = t.queue(options, "copy");
  await copy.import(await dump(source));
  return copy;
}

/** All that the public API tells of a queue's jobs, in their order. */
async function portrait(queue) {
  const { jobs } = await queue.getJobs({ state: JOB_STATES, limit: 10_000 });
  return Promise.all(
    jobs.map(async (job) => ({
      ...job.toJSON(),
      logs: await job.getLogs(),
      attempts: await job.getAttempts(),
      dependencies: await queue.getDependencies(job.id),
      dependents: await queue.getDependents(job.id),
    })),
  );
}

async function finish(queue, how, value?) {
  const job = await queue.claim();
  assert.ok(await queue[how](job.id, job.token, value));
  return job;
}

async function runInOrder(queue) {
  const ids = [];
  for (let job = await queue.claim(); job; job = await queue.claim()) {
    ids.push(job.id);
    await queue.complete(job.id, job.token);
  }
  return ids;
}

const many = (count, opts = (_) => ({})) =>
  Array.from({ length: count }, (_, i) => ({ name: "n", data: { i }, opts: { jobId: `j${i}`, ...opts(i) } }));

async function everyState(queue) {
  await queue.add("done", { a: [], n: 9007199254740991, s: "\ud83d\n" }, { jobId: "done", reference: "r" });
  const done = await queue.claim();
  await done.log("half way", { level: "warn", meta: { at: 1 } });
  await done.updateProgress({ step: 2 });
  await done.updateData({ changed: true });
  await queue.complete(done.id, done.token, { rows: [] });
  await queue.add("bad", 1, { jobId: "bad", attempts: 2, removeOnFail: false });
  await finish(queue, "fail", new Error("first"));
  await finish(queue, "fail", new UnrecoverableError("second", { code: "E_BAD" }));
  await queue.add("again", 2, { jobId: "again", attempts: 3, backoff: "1h" });
  await finish(queue, "fail", new Error("later"));
  await queue.add("gone", null, { jobId: "gone" });
  await queue.cancel("gone");
  await queue.add("later", "x", { jobId: "later", delay: "2h", expiresIn: "3h", meta: { trace: 1 } });
  await queue.add("plain", {}, { jobId: "plain \n{é}", reference: "r" });
  await queue.add("urgent", {}, { jobId: "urgent", priority: -1e13, timeout: "1m" });
  await queue.add("after", {}, { jobId: "after", dependsOn: ["done", "later"] });
  await queue.add("fell", {}, { jobId: "fell", dependsOn: ["bad"] });
}

test("an import restores jobs of every state with their times, results, attempts, logs and edges", async (t) => {
  const queue = t.queue();
  await everyState(queue);
  const copy = await copyOf(t, queue);
  assert.equal((await portrait(queue)).length, 9);
  assert.deepEqual(await portrait(copy), await portrait(queue));
  assert.deepEqual(await copy.getJobCounts(), await queue.getJobCounts());
  const referenced = (await copy.getJobs({ reference: "r" })).jobs.map((job) => job.id);
  assert.deepEqual(referenced, ["done", "plain \n{é}"]);
  assert.ok(await copy.retry("bad"));
  assert.equal((await copy.getJob("fell")).state, "blocked");
});

test("a copy of a copy is the same again", async (t) => {
  const queue = t.queue();
  await everyState(queue);
  const third = t.queue({}, "third");
  await third.import(await dump(await copyOf(t, queue)));
  assert.deepEqual(await portrait(third), await portrait(queue));
});

test("a quiet queue exports each job once", async (t) => {
  const queue = t.queue();
  await everyState(queue);
  await queue.addBulk(many(450));
  await queue.claim();
  const ids = (await dump(queue)).filter((entry) => entry.type === "job").map((entry) => entry.id);
  assert.equal(ids.length, 459);
  assert.equal(new Set(ids).size, 459);
});

test("waiting jobs keep their order, through priorities and groups", async (t) => {
  const queue = t.queue();
  await queue.addBulk(
    many(260, (i) => (i % 5 === 0 ? { group: { id: `g${i % 3}` } } : { priority: (i % 4) - 1 })),
  );
  const copy = await copyOf(t, queue);
  const expected = await runInOrder(queue);
  assert.equal(expected.length, 260);
  assert.deepEqual(await runInOrder(copy), expected);
});

test("jobs that are due, or finished, in the same millisecond keep their order", async (t) => {
  const queue = t.queue();
  await queue.addBulk(many(300).reverse());
  const worker = t.worker(() => 1, { concurrency: 100 });
  await t.counts({ completed: 300 });
  await worker.close();
  const runAt = Date.now() + 3_600_000;
  await queue.addBulk(many(300, (i) => ({ jobId: `d${(i * 7) % 300}`, runAt })));
  const copy = await copyOf(t, queue);
  for (const state of ["delayed", "completed"]) {
    const ids = async (from) => (await from.getJobs({ state, limit: 1000 })).jobs.map((job) => job.id);
    assert.deepEqual(await ids(copy), await ids(queue), state);
  }
});

test("a running job comes back ahead of those that waited behind it, and its old token is void", async (t) => {
  const queue = t.queue();
  await queue.addBulk(many(4, (i) => (i % 2 ? { group: { id: "g" } } : {})));
  const running = [await queue.claim(), await queue.claim()];
  const copy = await copyOf(t, queue);
  await t.counts({ wait: 4, active: 0 }, "copy");
  assert.equal(await copy.complete(running[0].id, running[0].token), false);
  const order = await runInOrder(copy);
  assert.ok(
    order.indexOf("j0") < order.indexOf("j2") && order.indexOf("j1") < order.indexOf("j3"),
    `${order}`,
  );
});

test("an ordered group still waits for its job that is between attempts", async (t) => {
  const queue = t.queue();
  await queue.addBulk(many(3, () => ({ group: { id: "g" }, attempts: 2, backoff: "1h" })));
  await finish(queue, "fail", new Error("once"));
  const copy = await copyOf(t, queue);
  assert.equal(await copy.claim(), null);
  await copy.promote("j0");
  assert.deepEqual(await runInOrder(copy), ["j0", "j1", "j2"]);
});

test("the pause, the limits and those of groups come along", async (t) => {
  const queue = t.queue();
  await queue.setGlobalConcurrency(3);
  await queue.setGlobalRateLimit(10, "1m");
  await queue.setGroupLimits("g", { concurrency: 2, rateLimit: { max: 5, duration: "1s" } });
  await queue.pause();
  const copy = await copyOf(t, queue);
  assert.deepEqual(await copy.getLimits(), await queue.getLimits());
  assert.deepEqual(await copy.getLimits({ group: "g" }), await queue.getLimits({ group: "g" }));
});

test("a graph that is half done finishes in the copy, with results of jobs that are long gone", async (t) => {
  const queue = t.queue();
  const { top } = await queue.addGraph([
    { ref: "a", name: "a", data: { from: "a" }, opts: { removeOnComplete: true } },
    { ref: "b", name: "b", data: {}, dependsOn: ["a"], opts: { inherit: true } },
    {
      ref: "top",
      name: "top",
      data: { first: resultOf("a", "n"), second: resultOf("b") },
      dependsOn: ["a", "b"],
    },
  ]);
  await finish(queue, "complete", { n: 7 });
  const copy = await copyOf(t, queue);
  t.worker((job) => job.data, {}, "copy");
  assert.deepEqual(await (await copy.getJob(top.id)).waitUntilFinished(), {
    first: 7,
    second: { from: "a", n: 7 },
  });
});

test("a job with more edges and logs than fit in one call is restored whole", async (t) => {
  const queue = t.queue();
  await queue.add("root", {}, { jobId: "root" });
  const root = await queue.getJob("root");
  await Promise.all(Array.from({ length: 400 }, (_, i) => root.log(`line ${i}`)));
  const middle = await queue.addBulk(many(400, () => ({ dependsOn: ["root"] })));
  await queue.add("top", {}, { jobId: "top", dependsOn: middle.map((job) => job.id) });
  const copy = await copyOf(t, queue);
  assert.deepEqual(await (await copy.getJob("root")).getLogs(), await root.getLogs());
  t.worker(async (job) => Object.keys(await job.getDependencyResults()).length, { concurrency: 50 }, "copy");
  assert.equal(await (await copy.getJob("top")).waitUntilFinished(), 400);
});

test("a suspended job goes on in the copy without repeating a step or a child", async (t) => {
  const queue = t.queue();
  const ran = [];
  const handler = async (job) => {
    if (job.name === "child") return job.data * 2;
    const first = await job.step("first", () => ran.push(job.name) && "kept");
    if (job.name === "sleeper") await job.sleep("nap", "1h");
    const children = job.name === "parent" ? [{ name: "child", data: 21, opts: { delay: "1h" } }] : undefined;
    return [first, children ? await job.runChildren("kids", children) : []];
  };
  await queue.addBulk(["sleeper", "parent"].map((name) => ({ name, data: {}, opts: { jobId: name } })));
  const worker = t.worker(handler);
  await t.counts({ delayed: 2, blocked: 1 });
  await worker.close();
  const copy = await copyOf(t, queue);
  for (const job of (await copy.getJobs({ state: "delayed" })).jobs) await copy.promote(job.id);
  t.worker(handler, {}, "copy");
  assert.deepEqual(await (await copy.getJob("sleeper")).waitUntilFinished(), ["kept", []]);
  assert.deepEqual(await (await copy.getJob("parent")).waitUntilFinished(), ["kept", [42]]);
  assert.deepEqual(ran, ["sleeper", "parent"]);
  await t.counts({ completed: 3 }, "copy");
});

test("schedules keep their next run, their count and their pause, and go on firing", async (t) => {
  const queue = t.queue();
  await queue.upsertJobScheduler(
    "nightly",
    { pattern: "0 3 * * *", tz: "Europe/Paris" },
    { name: "n", data: [1] },
  );
  await queue.upsertJobScheduler("held", { every: "1h" }, { name: "h" });
  await queue.pauseJobScheduler("held");
  const copy = await copyOf(t, queue);
  assert.deepEqual(await copy.getJobSchedulers(), await queue.getJobSchedulers());
  await queue.upsertJobScheduler("often", { every: 50, limit: 2 }, { name: "o" });
  // Or it might fire the schedule midway through the export.
  await queue.close();
  assert.equal((await copy.import(await dump(t.queue()))).schedules, 1);
  t.worker(() => {}, {}, "copy");
  await t.counts({ completed: 2 }, "copy");
});

test("a schedule that skips overlaps still knows of its unfinished run", async (t) => {
  const queue = t.queue();
  const repeat = { every: 100, immediately: true, overlap: "skip" };
  await queue.upsertJobScheduler("s", repeat, { name: "n" });
  await queue.pause();
  await until(async () => (await queue.claim()) || (await queue.getJobCounts()).wait === 1);
  const copy = await copyOf(t, queue);
  const { next } = await copy.getJobScheduler("s");
  t.worker(() => {}, {}, "copy");
  await until(async () => (await copy.getJobScheduler("s")).next > next);
  assert.equal((await copy.getJobCounts()).wait, 1);
});

test("tallies and deduplication go on where they were", async (t) => {
  const queue = t.queue();
  await queue.openTally("batch");
  await queue.setTallyCheckpoint("batch", "page 2");
  await queue.addBulk(many(3, () => ({ reference: "batch", removeOnComplete: true })));
  await finish(queue, "complete");
  await queue.add("once", 1, { deduplication: { id: "held" }, delay: "1h" });
  await queue.add("once", 1, { deduplication: { id: "timed", ttl: "1h" }, delay: "1h" });
  const copy = await copyOf(t, queue);
  assert.deepEqual(await copy.getTally("batch"), await queue.getTally("batch"));
  assert.ok((await copy.add("n", {}, { jobId: "j0", reference: "batch" })).duplicate);
  for (const id of ["held", "timed"])
    assert.ok((await copy.add("once", 2, { deduplication: { id } })).duplicate, id);
  await Promise.all([runInOrder(queue), runInOrder(copy)]);
  assert.deepEqual(await copy.getTally("batch"), await queue.getTally("batch"));
});

test("a serializer's data passes through queues that lack the serializer", async (t) => {
  const data = { at: new Date(5), big: 2n ** 70n, set: new Set(["a\nb"]) };
  const queue = t.queue({ serializer: superjson });
  await queue.add("rich", data, { jobId: "rich" });
  await finish(queue, "complete", data);
  await copyOf(t, t.queue());
  const job = await t.queue({ serializer: superjson }, "copy").getJob("rich");
  assert.deepEqual([job.data, job.returnValue], [data, data]);
});

test("a job that expired in the backup fails instead of running", async (t) => {
  const queue = t.queue();
  const job = await queue.add("n", {}, { expiresIn: 300 });
  const entries = await dump(queue);
  await until(() => Date.now() > job.timestamp + 350);
  const copy = t.queue({}, "copy");
  await copy.import(entries);
  assert.equal(await copy.claim(), null);
  assert.equal((await copy.getJob(job.id)).failedCode, "JOB_EXPIRED");
});

test("an import that is run again changes nothing, even after jobs have moved on", async (t) => {
  const queue = t.queue();
  await everyState(queue);
  const entries = await dump(queue);
  const copy = t.queue({}, "copy");
  assert.deepEqual(await copy.import(entries), { jobs: 9, skipped: 0, schedules: 0 });
  await runInOrder(copy);
  const before = await portrait(copy);
  assert.deepEqual(await copy.import(entries), { jobs: 0, skipped: 9, schedules: 0 });
  assert.deepEqual(await portrait(copy), before);
});

test("an import that is run again leaves alone a pause and limits that were changed since", async (t) => {
  const queue = t.queue();
  await queue.add("n", {});
  await queue.pause();
  await queue.setGlobalConcurrency(1);
  const entries = await dump(queue);
  const copy = t.queue({}, "copy");
  await copy.import(entries);
  await copy.resume();
  await copy.setGlobalConcurrency(9);
  await copy.import(entries);
  assert.deepEqual(await copy.getLimits(), { paused: false, concurrency: 9 });
});

test("an import that broke off anywhere is completed by the next", async (t) => {
  const queue = t.queue();
  await everyState(queue);
  await queue.addBulk(many(330, (i) => (i >= 165 ? { dependsOn: [`j${i - 165}`] } : {})));
  const entries = await dump(queue);
  const copy = t.queue({}, "copy");
  for (const cut of [1, 110, 260, entries.length - 2]) {
    const broken = function* () {
      yield* entries.slice(0, cut);
      throw new Error("the disk is gone");
    };
    await assert.rejects(copy.import(broken()), /the disk is gone/);
  }
  await copy.import(entries);
  assert.deepEqual(await portrait(copy), await portrait(queue));
});

test("an export that was cut short is refused, and fails no job for want of its dependency", async (t) => {
  const queue = t.queue();
  await queue.addBulk(many(400, (i) => (i >= 200 ? { dependsOn: [`j${i - 200}`] } : {})));
  const entries = await dump(queue);
  const copy = t.queue({}, "copy");
  await assert.rejects(copy.import(entries.slice(0, 250)), { code: "INVALID_DATA" });
  await copy.import(entries);
  await t.counts({ wait: 200, blocked: 200, failed: 0 }, "copy");
});

test("workers that run during an import run each job once, after its dependencies and in its group's order", async (t) => {
  const queue = t.queue();
  await queue.addBulk(
    many(900, (i) =>
      i < 300 ? { group: { id: `g${i % 3}` } } : i < 500 ? {} : { dependsOn: [`j${i - 200}`] },
    ),
  );
  const entries = await dump(queue);
  const ran = [];
  const worker = t.worker(
    (job) => void ran.push(job.data.i),
    { concurrency: 20, removeOnComplete: true },
    "copy",
  );
  await worker.waitUntilReady();
  await t.queue({}, "copy").import(entries);
  await t.counts({ wait: 0, blocked: 0, active: 0, failed: 0 }, "copy");
  assert.equal(ran.length, 900);
  assert.equal(new Set(ran).size, 900);
  for (let i = 3; i < 300; i++) assert.ok(ran.indexOf(i - 3) < ran.indexOf(i), `job ${i} overtook its group`);
  for (let i = 500; i < 900; i++) assert.ok(ran.indexOf(i - 200) < ran.indexOf(i), `job ${i} ran early`);
});

test("an export that is taken while workers run misses no job, and its copy finishes", async (t) => {
  const queue = t.queue();
  await queue.addBulk(
    many(1200, (i) => ({
      attempts: 2,
      backoff: i % 7,
      ...(i >= 800 ? { dependsOn: [`j${i - 400}`] } : i % 4 === 0 ? { group: { id: `g${i % 16}` } } : {}),
    })),
  );
  const started = gate();
  const handler = (job) => {
    started.open();
    if (job.data.i % 3 === 0 && job.attemptsMade === 0) throw new Error("once");
  };
  const worker = t.worker(handler, { concurrency: 30 });
  await started;
  const copy = await copyOf(t, queue);
  await worker.close();
  assert.deepEqual((await copy.verify()).problems, []);
  t.worker(handler, { concurrency: 30 }, "copy");
  await t.counts({ completed: 1200 }, "copy");
});

test("a filter takes the jobs of one state and age, and nothing else", async (t) => {
  const queue = t.queue();
  await everyState(queue);
  await queue.upsertJobScheduler("s", { every: "1h" }, { name: "n" });
  await queue.pause();
  assert.deepEqual(
    (await dump(queue, { state: "failed", olderThan: "1h" })).filter((entry) => entry.id),
    [],
  );
  const copy = t.queue({}, "copy");
  assert.deepEqual(await copy.import(await dump(queue, { state: "failed" })), {
    jobs: 2,
    skipped: 0,
    schedules: 0,
  });
  assert.equal(await copy.isPaused(), false);
  await copy.import(await dump(queue, { state: "blocked" }));
  assert.equal((await copy.getJob("after")).failedCode, "DEPENDENCY_FAILED");
});

test("a damaged entry is either refused by the check or imported into a queue that still works", async (t) => {
  const queue = t.queue();
  await everyState(queue);
  await queue.openTally("r");
  await queue.setGroupLimits("g", { concurrency: 2 });
  await queue.add("n", {}, { group: { id: "g" }, deduplication: { id: "d", ttl: "1h" } });
  await queue.setGlobalRateLimit(1000, "1s");
  // As in an export of moonq 0.1, which has no checksum to give the damage away.
  const entries = (await dump(queue)).map(({ checksum, ...entry }) => entry);
  const kinds = new Map();
  const paths = (value, path = []) =>
    typeof value === "object" && value !== null && path.length < 3
      ? Object.keys(value).flatMap((key) => [[...path, key], ...paths(value[key], [...path, key])])
      : [];
  for (const entry of entries) {
    for (const path of paths(entry))
      kinds.set(`${entry.kind ?? entry.type}.${path.join(".")}`, { entry, path });
  }
  const copy = t.queue({}, "copy");
  const harmful = [];
  for (const [label, { entry, path }] of kinds) {
    const damaged = structuredClone(entry);
    const parent = path.slice(0, -1).reduce((value, key) => value[key], damaged);
    parent[path.at(-1)] = typeof parent[path.at(-1)] === "string" ? 7 : "x";
    try {
      checkExportEntry(damaged);
    } catch (error) {
      assert.match(error.code, /^(INVALID_DATA|UNSUPPORTED_FORMAT)$/);
      continue;
    }
    try {
      await copy.import(entries.map((other) => (other === entry ? damaged : other)));
      await portrait(copy);
      await runInOrder(copy);
    } catch (error) {
      harmful.push(`${label}: ${error.message.slice(0, 120)}`);
    }
    await copy.obliterate({ force: true });
  }
  assert.deepEqual(harmful, []);
});

test("what is no export, or one of a later format, is refused", async (t) => {
  const queue = t.queue();
  for (const entry of [null, 5, "{}", [], {}, { type: "job" }, { to: "ada@example.com" }]) {
    await assert.rejects(queue.import([entry]), { code: "INVALID_DATA" });
  }
  await assert.rejects(queue.import([{ type: "queue", format: 3, limits: {} }]), {
    code: "UNSUPPORTED_FORMAT",
  });
});

const MOVES = {
  "out of a group's backlog": { opts: { group: { id: "g" } }, move: (queue) => queue.cancel("a") },
  "back from cancelled": { prepare: (queue) => queue.cancel("b"), move: (queue) => queue.retry("b") },
};
for (const [name, { opts, prepare, move }] of Object.entries(MOVES)) {
  test(`an export has a job that moves ${name} into a part that it has read`, async (t) => {
    const queue = t.queue();
    for (const jobId of ["a", "b"]) await queue.add("job", null, { jobId, ...opts });
    await prepare?.(queue);
    const ids = [];
    for await (const entry of queue.export()) {
      if (entry.type === "job" && ids.push(entry.id) === 1) await move(queue);
    }
    assert.deepEqual(ids, ["a", "b"]);
  });
}
