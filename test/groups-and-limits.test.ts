import assert from "node:assert/strict";
import { RetryLater } from "../src/index.ts";
import { gate, sleep, test, until } from "./support/harness.ts";

const many = (count, opts = {}, name = "job") =>
  Array.from({ length: count }, (_, data) => ({ name, data, opts }));

/** Claims all that may start now. */
async function claimAll(queue) {
  const jobs = [];
  for (let job = await queue.claim(); job; job = await queue.claim()) jobs.push(job);
  return jobs;
}

const dataOf = (jobs) => jobs.map((job) => job.data);

function assertWithin(starts, max, duration) {
  const sorted = starts.toSorted((a, b) => a - b);
  for (let i = max; i < sorted.length; i++)
    assert.ok(
      sorted[i] - sorted[i - max] >= duration,
      `${max + 1} starts in ${sorted[i] - sorted[i - max]} ms`,
    );
}

test("a group's concurrency is reached and never passed, across workers", async (t) => {
  const queue = t.queue();
  const caps = { one: 1, three: 3, forty: 40 };
  const running = { one: 0, three: 0, forty: 0 };
  const peaks = { ...running };
  const full = gate();
  for (const [id, concurrency] of Object.entries(caps))
    await queue.addBulk(many(60, { group: { id, concurrency } }, id));
  const handler = async ({ name }) => {
    peaks[name] = Math.max(peaks[name], ++running[name]);
    await full;
    await sleep(1);
    running[name]--;
  };
  for (let i = 0; i < 3; i++) t.worker(handler, { concurrency: 30 });
  await until(() => running.one + running.three + running.forty >= 44);
  full.open();
  await t.counts({ completed: 180 });
  assert.deepEqual(peaks, caps);
});

test("an ordered group keeps its order through retries, RetryLater and priorities", async (t) => {
  const queue = t.queue();
  const ids = ["a", "b:1", "ü {x}"];
  const seen = Object.fromEntries(ids.map((id) => [id, []]));
  for (let data = 0; data < 12; data++) {
    const opts = { attempts: 2, backoff: data % 2 ? 10 : 0, priority: 1 - (data % 3) };
    await queue.addBulk(ids.map((id) => ({ name: id, data, opts: { ...opts, group: { id } } })));
  }
  const handler = (job) => {
    seen[job.name].push(job.data);
    if (job.deferrals === 0) throw new RetryLater(job.data % 3);
    if (job.attemptsMade === 0) throw new Error("once");
  };
  for (let i = 0; i < 2; i++) t.worker(handler, { concurrency: 4 });
  await t.counts({ completed: 36 });
  const expected = Array.from({ length: 36 }, (_, i) => Math.floor(i / 3));
  for (const id of ids) assert.deepEqual(seen[id], expected);
});

test("an ordered group above concurrency 1 starts in the order added, whatever the priorities", async (t) => {
  const queue = t.queue();
  const group = { id: "g", concurrency: 3, ordered: true };
  await queue.addBulk([5, 0, -5].map((priority, data) => ({ name: "job", data, opts: { group, priority } })));
  assert.deepEqual(dataOf(await claimAll(queue)), [0, 1, 2]);
});

test("an ordered group keeps its order when a lock runs out", async (t) => {
  const queue = t.queue();
  await queue.addBulk(many(3, { group: { id: "g" } }));
  await queue.claim({ lockDuration: 30 });
  const seen = [];
  t.worker((job) => void seen.push(job.data), { concurrency: 3 });
  await t.counts({ completed: 3 });
  assert.deepEqual(seen, [0, 1, 2]);
});

test("an unordered group goes by priority, and a backoff does not hold it up", async (t) => {
  const queue = t.queue();
  const opts = { group: { id: "g", ordered: false }, attempts: 2, backoff: "1h" };
  for (const priority of [2, 0, 1, -1]) await queue.add("job", priority, { ...opts, priority });
  const seen = [];
  await t.worker((job) => Promise.reject(new Error(String(seen.push(job.data))))).runOnce();
  assert.deepEqual(seen, [-1, 0, 1, 2]);
});

test("groups take turns with each other and with plain jobs", async (t) => {
  const queue = t.queue();
  for (const id of ["a", "b", "c"]) await queue.addBulk(many(3, { group: { id } }, id));
  await queue.add("-", null);
  let order = "";
  await t
    .worker((job) => {
      order += job.name;
    })
    .runOnce();
  assert.equal(order, "abc-abcabc");
});

test("however the job that holds a group's slot ends, the next one starts", async (t) => {
  const queue = t.queue();
  const backOff = async () => {
    const job = await queue.claim();
    await queue.fail(job.id, job.token, "once");
    assert.equal(await queue.claim(), null);
  };
  const endings = [
    (id) => queue.cancel(id),
    (id) => queue.remove(id),
    (id) => queue.claim().then(() => queue.cancel(id)),
    (id) => backOff().then(() => queue.cancel(id)),
    (id) => backOff().then(() => queue.remove(id)),
    () => backOff().then(() => queue.clean({ state: "delayed" })),
  ];
  const jobs = await queue.addBulk(
    many(endings.length + 1, { group: { id: "g" }, attempts: 2, backoff: "1h" }),
  );
  for (const [i, end] of endings.entries()) await end(jobs[i].id);
  assert.deepEqual(dataOf(await claimAll(queue)), [endings.length]);
});

test("a job of an ordered group that would wait for a child behind it fails instead of hanging", async (t) => {
  const queue = t.queue();
  const opts = { group: { id: "user" } };
  t.worker((job) =>
    job.name === "child" ? 1 : job.runChildren("parts", [{ name: "child", data: 0, opts }]),
  );
  await assert.rejects(
    queue.addAndWait("parent", null, opts),
    (error) => error.cause.code === "INVALID_GRAPH",
  );
});

test("setGroupLimits overrides the jobs' own limits, up and down, until it is lifted", async (t) => {
  const queue = t.queue();
  await queue.addBulk(many(12, { group: { id: "g", concurrency: 3 } }));
  await queue.setGroupLimits("g", { concurrency: 1 });
  assert.deepEqual(dataOf(await claimAll(queue)), [0]);
  await queue.setGroupLimits("g", { concurrency: null });
  assert.deepEqual(dataOf(await claimAll(queue)), [1, 2]);
  await queue.setGroupLimits("g", { concurrency: 10 });
  await queue.setGroupLimits("g", { rateLimit: { max: 2, duration: "1h" } });
  assert.deepEqual(dataOf(await claimAll(queue)), [3, 4]);
  assert.deepEqual(await queue.getLimits({ group: "g" }), {
    paused: false,
    concurrency: 10,
    rateLimit: { max: 2, duration: 3_600_000 },
  });
  await queue.setGroupLimits("g", { rateLimit: null });
  assert.deepEqual(dataOf(await claimAll(queue)), [5, 6, 7, 8, 9]);
});

test("a group's rate limit holds while its backlog runs empty, and slows no other job", async (t) => {
  const queue = t.queue();
  const opts = { group: { id: "g", concurrency: 5, rateLimit: { max: 2, duration: 100 } } };
  t.worker((job) => job.processedOn, { concurrency: 5 });
  const starts = [];
  for (let i = 0; i < 4; i++) starts.push(await queue.addAndWait("single", null, opts));
  starts.push(...(await Promise.all(many(4).map(() => queue.addAndWait("burst", null, opts)))));
  assertWithin(starts, 2, 100);

  await queue.addBulk(many(300, { group: { id: "slow", rateLimit: { max: 1, duration: "1h" } } }));
  await queue.addAndWait("plain", null);
  await t.counts({ wait: 299, completed: 10 });
});

test("pause stops every worker from starting jobs, and resume wakes them", async (t) => {
  const [queue, other] = [t.queue(), t.queue()];
  const release = gate();
  t.worker(() => release);
  await queue.add("running", null);
  await t.counts({ active: 1 });
  await queue.pause();
  await queue.pause();
  assert.equal(await other.isPaused(), true);
  for (const opts of [{}, { priority: -1 }, { delay: 1 }, { group: { id: "g" } }])
    await queue.add("held", 0, opts);
  release.open();
  await t.counts({ completed: 1, wait: 4 });
  assert.equal(await queue.claim(), null);
  await other.resume();
  await t.counts({ completed: 5 });
  assert.equal(await queue.isPaused(), false);
});

test("global concurrency caps all workers and claims together, and follows changes", async (t) => {
  const queue = t.queue();
  await queue.setGlobalConcurrency(3);
  await queue.addBulk([...many(20), ...many(20, { group: { id: "g", concurrency: 20 } })]);
  const claimed = await queue.claim();
  const release = gate();
  let [running, peak] = [0, 0];
  const handler = async () => {
    peak = Math.max(peak, ++running);
    await release;
    await sleep(1);
    running--;
  };
  for (let i = 0; i < 3; i++) t.worker(handler, { concurrency: 10 });
  await until(() => running === 2);
  assert.equal(await queue.claim(), null);
  await queue.cancel(claimed.id);
  await until(() => running === 3);
  await queue.setGlobalConcurrency(15);
  await until(() => running === 15);
  release.open();
  await t.counts({ completed: 39 });
  assert.equal(peak, 15);
});

for (const kind of ["setGlobalRateLimit", "limiter"]) {
  test(`${kind} is never exceeded in any window, by several workers, retries included`, async (t) => {
    const queue = t.queue();
    if (kind !== "limiter") await queue.setGlobalRateLimit(10, 100);
    const options = { concurrency: 4, limiter: kind === "limiter" ? { max: 10, duration: 100 } : undefined };
    const starts = [];
    const handler = (job) => {
      starts.push(job.processedOn);
      if (job.attemptsMade === 0) throw new Error("once");
    };
    for (let i = 0; i < 3; i++) t.worker(handler, options);
    await queue.addBulk([...many(12, { attempts: 2 }), ...many(12, { attempts: 2, group: { id: "g" } })]);
    await t.counts({ completed: 24 });
    assertWithin(starts, 10, 100);
  });
}

for (const scope of ["the queue", "a group"]) {
  test(`a looser rate limit for ${scope} takes effect without waiting out the old window`, async (t) => {
    const queue = t.queue();
    const limit = (max, duration) =>
      scope === "a group"
        ? queue.setGroupLimits("g", { rateLimit: { max, duration } })
        : queue.setGlobalRateLimit(max, duration);
    await limit(1, "1h");
    const jobs = await queue.addBulk(many(16, { group: { id: "g" } }));
    t.worker(() => {});
    await t.counts({ completed: 1 });
    await sleep(10);
    await limit(5, 50);
    await jobs.at(-1).waitUntilFinished({ timeout: "5s" });
  });
}

test("rateLimit holds the queue for its duration, and a shorter hold does not cut it", async (t) => {
  const queue = t.queue();
  await queue.rateLimit(400);
  const { heldUntil } = await queue.getLimits();
  await queue.rateLimit(1);
  t.worker((job) => job.processedOn);
  assert.ok((await queue.addAndWait("held", null)) >= heldUntil);
  assert.deepEqual(await queue.getLimits(), { paused: false });
});

test("rateLimit(null) ends a hold, of the queue or of a group", async (t) => {
  const queue = t.queue();
  t.worker(() => {});
  for (const options of [{}, { group: "g" }]) {
    await queue.rateLimit("1h", options);
    const job = await queue.add("held", null, { group: { id: "g" } });
    assert.equal(await queue.claim(), null);
    await queue.rateLimit(null, options);
    await job.waitUntilFinished({ timeout: "10s" });
  }
});

test("after a 429, a handler can hold its group alone and keep the group's order", async (t) => {
  const queue = t.queue();
  const starts = [];
  const worker = t.worker(async (job) => {
    starts.push([job.data, job.processedOn]);
    if (job.data !== 0 || job.deferrals > 0) return;
    await worker.rateLimit(150, { group: "g" });
    throw new RetryLater();
  });
  await queue.rateLimit("1h", { group: "held" });
  await queue.add("held", -1, { group: { id: "held" } });
  await queue.addBulk(many(3, { group: { id: "g" } }));
  await t.counts({ completed: 3, wait: 1 });
  assert.deepEqual(
    starts.map(([data]) => data),
    [0, 0, 1, 2],
  );
  assert.ok(starts[1][1] - starts[0][1] >= 150);
});

test("getLimits gives what is in force, and an impossible limit changes nothing", async (t) => {
  const queue = t.queue();
  await queue.setGlobalConcurrency(4);
  await queue.setGlobalRateLimit(10, "1s");
  const attempts = [
    () => queue.setGlobalConcurrency(0),
    () => queue.setGlobalConcurrency(1.5),
    () => queue.setGlobalConcurrency(),
    () => queue.setGlobalRateLimit(0, 1000),
    () => queue.setGlobalRateLimit(5, 0),
    () => queue.setGlobalRateLimit(5),
    () => queue.setGroupLimits("g", { concurrency: 0 }),
    () => queue.setGroupLimits("g", { concurency: 2 }),
    () => queue.setGroupLimits("", { concurrency: 2 }),
    () => queue.rateLimit(-1),
    () => queue.rateLimit(),
    () => queue.rateLimit(5, { group: "" }),
    () => queue.add("job", null, { group: { id: "g", concurrency: 0 } }),
    () => queue.add("job", null, { group: "g" }),
  ];
  for (const attempt of attempts) await assert.rejects(attempt, { name: "MoonqError" }, String(attempt));
  assert.deepEqual(await t.queue().getLimits(), {
    paused: false,
    concurrency: 4,
    rateLimit: { max: 10, duration: 1000 },
  });
  await queue.setGlobalConcurrency(null);
  await queue.setGlobalRateLimit(null);
  assert.deepEqual(await queue.getLimits(), { paused: false });
  assert.deepEqual(await queue.getLimits({ group: "g" }), { paused: false });
});

/** A worker whose handlers wait at the gate that their data names, and the runs so far. */
function gatedWorker(t, gates, options) {
  const runs = [];
  const handler = async ({ id, data }) => {
    runs.push(`${id}:${data}`);
    await gates[data];
  };
  t.worker(handler, { concurrency: 5, ...options }).on("error", () => {});
  return runs;
}

test("a late report of a removed job leaves alone its namesake, to which a slot has just passed", async (t) => {
  const [queue, group, gates] = [t.queue(), { id: "g" }, { old: gate(), held: gate() }];
  const runs = gatedWorker(t, gates);
  await queue.add("job", "old", { jobId: "x", group });
  await queue.add("job", "held", { jobId: "y", group });
  await until(() => runs.length === 1);
  await queue.cancel("x");
  await queue.remove("x");
  await queue.add("job", "new", { jobId: "x", group });
  await queue.add("job", "last", { jobId: "z", group });
  await until(() => runs.length === 2);
  gates.held.open();
  gates.old.open();
  await t.counts({ completed: 3, active: 0, wait: 0 });
  assert.deepEqual(runs, ["x:old", "y:held", "x:new", "z:last"]);
});

test("a late report of a removed job does not free its namesake's slot a second time", async (t) => {
  const [queue, group] = [t.queue(), { id: "g" }];
  const gates = { old: gate(), new: gate(), plain: gate(), next: gate() };
  const runs = gatedWorker(t, gates, { removeOnComplete: 1 });
  await queue.add("job", "old", { jobId: "x", group });
  await until(() => runs.length === 1);
  await queue.cancel("x");
  await queue.remove("x");
  await queue.add("job", "new", { jobId: "x", group });
  await queue.add("job", "plain");
  await queue.addBulk([1, 2, 3].map(() => ({ name: "job", data: "next", opts: { group } })));
  await until(() => runs.length === 3);
  for (const name of ["new", "plain", "old"]) gates[name].open();
  await t.counts({ completed: 1, active: 1, wait: 2 });
  assert.deepEqual((await queue.verify()).problems, []);
});
