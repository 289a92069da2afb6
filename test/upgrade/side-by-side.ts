// Each feature, begun by one build and carried on by the other. Either build plays a, and either b.
import assert from "node:assert/strict";
import { startProxy } from "../support/proxy.ts";
import { Ledger } from "./ledger.ts";
import { PATIENCE, range, type SharedQueue, type Side, until } from "./shared-queue.ts";

const wait = { timeout: PATIENCE };
const done = () => "done";
const forEver = () => new Promise(() => {});
const sum = (numbers) => numbers.reduce((x, y) => x + y, 0);
const jobsOf = (count, opts = (_i) => ({})) =>
  range(count).map((i) => ({ name: "job", data: i, opts: opts(i) }));
const stateOf = async ({ queue }: Side, id) => (await queue.getJob(id))?.state;

/** Claims the next job on one side, and fails its attempt on another. */
async function failNext(claiming: Side, failing: Side, message = "as planned") {
  const { id, token } = await claiming.queue.claim();
  assert.equal(await failing.queue.fail(id, token, new Error(message)), true);
}

async function claimAll({ queue }: Side) {
  const jobs = [];
  for (let job = await queue.claim(); job; job = await queue.claim()) jobs.push(job);
  return jobs;
}

export const FEATURES: Record<string, (q: SharedQueue, a: Side, b: Side) => Promise<void>> = {
  async "plain jobs and own ids"(q, a, b) {
    const own = jobsOf(50, (i) => ({ jobId: `own-${i}` }));
    const jobs = [...(await a.queue.addBulk(jobsOf(50))), ...(await a.queue.addBulk(own))];
    for (const side of [a, b, a, b]) jobs.push(await side.queue.add("job", "x".repeat(jobs.length * 50)));
    assert.ok((await b.queue.addBulk(own)).every((job) => job.duplicate));
    const ran = [];
    const handler = (job) => ran.push([job.id, job.data]) && job.data;
    await b.runOnce(handler, {}, 60);
    await a.runOnce(handler);
    assert.deepEqual(
      ran,
      jobs.map((job) => [job.id, job.data]),
    );
    await q.counts({ completed: jobs.length });
    for (const { id, data } of jobs) assert.equal((await a.queue.getJob(id)).returnValue, data);
  },

  async "priorities, delays and expiry"(q, a, b) {
    for (const [i, priority] of [3, -2, 0, 3, -2, 0].entries())
      await (i < 3 ? a : b).queue.add("job", i, { priority });
    const order = [];
    await b.runOnce((job) => order.push(job.data));
    assert.deepEqual(order, [1, 4, 2, 5, 0, 3]);

    b.worker(done);
    await a.queue.add("job", {}, { jobId: "expiring", delay: "1h", expiresIn: 50 });
    const { id } = await a.queue.add("job", {}, { delay: 100, priority: 1 });
    await q.counts({ completed: 7, failed: 1 });
    const { timestamp, processedOn } = await a.queue.getJob(id);
    assert.ok(processedOn >= timestamp + 100);
    assert.equal((await a.queue.getJob("expiring")).failedCode, "JOB_EXPIRED");
  },

  async retries(q, a, b) {
    const { id } = await a.queue.add(
      "job",
      {},
      { attempts: 4, backoff: { type: "exponential", delay: "1h" } },
    );
    for (const [i, side] of [b, a, b].entries()) {
      await side.runOnce(() => Promise.reject(new Error(`attempt ${i}`)));
      assert.equal(await a.queue.promote(id), true);
    }
    await b.runOnce(() => Promise.reject(new b.build.moonq.RetryLater(0)), {}, 1);
    await a.runOnce((job) => [job.attemptsMade, job.deferrals, job.stacktrace.length]);
    for (const { queue } of q.sides) {
      const attempts = await (await queue.getJob(id)).getAttempts();
      assert.deepEqual(
        attempts.map(({ error, result }) => error?.message ?? result),
        ["attempt 0", "attempt 1", "attempt 2", [3, 1, 3]],
      );
    }
  },

  async "groups beside an ungrouped backlog"(q, a, b) {
    const groups = [{ id: "serial-0" }, { id: "serial-1" }, { id: "wide", concurrency: 4 }];
    const ledger = new Ledger();
    const addRound = async ({ queue }: Side) =>
      ledger.expect(await queue.addBulk(jobsOf(200, (i) => ({ group: groups[i % 10] }))));
    for (const side of [a, b]) await addRound(side);
    for (const side of [b, a]) await side.runOnce(ledger.handler, { concurrency: 10 }, 80);
    for (const side of [a, b]) side.worker(ledger.handler, { concurrency: 10 });
    for (const side of [a, b]) await addRound(side);
    await q.counts({ completed: 800 });
    ledger.assertBalanced();
  },

  async "operations on a group's next job, behind an ungrouped backlog"(q, a, b) {
    const grouped = await a.queue.addBulk(jobsOf(6, () => ({ group: { id: "serial" } })));
    await a.queue.addBulk(jobsOf(50));
    await a.runOnce(done, {}, 1);
    assert.equal(await b.queue.cancel(grouped[1].id), true);
    assert.equal(await a.queue.remove(grouped[2].id), true);
    assert.equal(await b.queue.remove(grouped[3].id), true);
    await b.runOnce(done);
    await q.counts({ completed: 53, cancelled: 1, wait: 0 });
  },

  async "rate limits, holds and pauses"(q, a, b) {
    await a.queue.addBulk(
      jobsOf(5, () => ({ group: { id: "g", concurrency: 9, rateLimit: { max: 3, duration: "1h" } } })),
    );
    const started = async (side: Side, most?: number, options = {}) =>
      (await side.runOnce(done, options, most)).completed;
    assert.deepEqual([await started(b, 2), await started(a), await started(b)], [2, 1, 0]);
    await b.queue.setGroupLimits("g", { rateLimit: { max: 100, duration: "1h" } });
    assert.equal(await started(a), 2);

    await a.queue.addBulk(jobsOf(20));
    await a.queue.setGlobalRateLimit(5, "1h");
    assert.deepEqual([await started(b, 3), await started(a), await started(b)], [3, 2, 0]);
    await b.queue.setGlobalRateLimit(null);
    const limiter = { limiter: { max: 5, duration: "1h" } };
    assert.deepEqual([await started(b, 3, limiter), await started(a, 9, limiter)], [3, 2]);
    await a.queue.rateLimit("1h");
    assert.equal(await started(b), 0);
    await b.queue.rateLimit(null);
    await a.queue.pause();
    assert.equal(await started(b), 0);
    await b.queue.resume();
    await a.queue.setGlobalConcurrency(2);
    const running = [await a.queue.claim(), ...(await claimAll(b))];
    assert.equal(running.length, 2);
    for (const { id, token } of running) assert.equal(await a.queue.complete(id, token), true);
    await started(b);
    await q.counts({ completed: 25 });
  },

  async deduplication(_, a, b) {
    const add = ({ queue }: Side, deduplication) => queue.add("job", {}, { deduplication });
    const [held, timed] = [await add(a, { id: "held" }), await add(a, { id: "timed", ttl: "1h" })];
    assert.equal((await add(b, { id: "held" })).id, held.id);
    const replacement = await add(b, { id: "held", replace: true });
    assert.deepEqual(
      [await stateOf(a, held.id), (await add(a, { id: "held" })).id],
      [undefined, replacement.id],
    );
    await b.runOnce(done);
    assert.equal((await add(a, { id: "held" })).duplicate, false);
    assert.equal((await add(b, { id: "timed", ttl: "1h" })).id, timed.id);
  },

  async "references and tallies"(_, a, b) {
    await a.queue.openTally("batch");
    const jobs = jobsOf(30, (i) => ({ jobId: `${i}`, reference: "batch", removeOnComplete: true }));
    await b.queue.addBulk(jobs.slice(0, 15));
    await a.queue.addBulk(jobs);
    const handler = (job) => job.data % 5 || Promise.reject(Object.assign(new Error("no"), { code: "NO" }));
    for (const side of [b, a]) await side.runOnce(handler, {}, 10);
    assert.ok((await b.queue.addBulk(jobs)).every((job) => job.duplicate));
    assert.equal(await b.queue.cancel({ reference: "batch" }), 10);
    for (const { queue } of [a, b]) {
      const tally = await queue.getTally("batch");
      const expected = {
        added: 30,
        completed: 16,
        failed: 4,
        cancelled: 10,
        errors: { NO: 4 },
        closed: true,
      };
      assert.deepEqual(tally, { ...tally, ...expected });
    }
    assert.equal(await a.queue.remove({ reference: "batch" }), 14);
    assert.equal(await b.queue.removeTally("batch"), true);
  },

  async "small graphs"(q, a, b) {
    const { last } = await a.queue.addGraph([
      { ref: "first", name: "job", data: { from: "first" }, opts: { jobId: "first" } },
      { ref: "left", name: "job", data: {}, dependsOn: ["first"], opts: { inherit: true } },
      { ref: "right", name: "job", data: { got: a.build.moonq.resultOf("first", "from") } },
      { ref: "last", name: "job", data: {}, dependsOn: ["left", "right"], opts: { inherit: true } },
    ]);
    await b.queue.add("job", {}, { dependsOn: [last.id] });
    await failNext(a, b);
    await q.counts({ failed: 5 });
    assert.equal(await a.queue.retry("first"), true);
    for (const side of [b, a, b, a, b]) await side.runOnce((job) => job.data, {}, 1);
    await q.counts({ completed: 5 });
    assert.deepEqual((await b.queue.getJob(last.id)).returnValue, { from: "first", got: "first" });
    assert.deepEqual(await a.queue.getGraph("first"), await b.queue.getGraph("first"));
  },

  async "graphs of several calls"(q, a, b) {
    const parts = range(600).map((i) => ({
      ref: `${i}`,
      name: "part",
      data: i,
      dependsOn: ["first"],
      opts: { removeOnComplete: i % 2 === 0 || undefined },
    }));
    const { total } = await a.queue.addGraph([
      { ref: "first", name: "part", data: 0, opts: { jobId: "first" } },
      ...parts,
      { ref: "total", name: "total", dependsOn: parts.map(({ ref }) => ref) },
    ]);
    await failNext(b, b);
    await q.counts({ failed: 602 });
    await a.queue.retry("first");
    const handler = async (job) =>
      job.name === "part" ? job.data : sum(Object.values(await job.getDependencyResults()));
    await b.runOnce(handler, { concurrency: 50 }, 100);
    for (const side of [a, b]) side.worker(handler, { concurrency: 50 });
    assert.equal(await total.waitUntilFinished(wait), sum(range(600)));
    await q.counts({ completed: 302 });
  },

  async "steps, sleeps and children"(_, a, b) {
    const { id } = await a.queue.add("parent", {});
    const handlerOf = (side: Side) => async (job) => {
      if (job.name === "job") return job.data;
      const first = await job.step("first", () => side.build.name);
      await job.sleep("nap", "1h");
      const few = await job.runChildren(
        "few",
        jobsOf(2, () => ({ removeOnComplete: true })),
      );
      const second = await job.step("second", () => side.build.name);
      const many = await job.runChildren("many", jobsOf(400));
      return { first, few, second, many };
    };
    await b.runOnce(handlerOf(b));
    assert.equal(await a.queue.promote(id), true);
    // The parent, its two children, the parent again, its many children, and its last run.
    for (const [side, runs] of [
      [a, 1],
      [b, 2],
      [a, 1],
      [b, 200],
      [a, 200],
      [b, 1],
    ] as const)
      await side.runOnce(handlerOf(side), { concurrency: 50 }, runs);
    const expected = { first: b.build.name, few: [0, 1], second: a.build.name, many: range(400) };
    assert.deepEqual((await a.queue.getJob(id)).returnValue, expected);
  },

  async "logs, progress and data"(q, a, b) {
    const jobs = await a.queue.addBulk(jobsOf(20, () => ({ attempts: 2, backoff: "1h" })));
    const handlerOf = (side: Side) => async (job) => {
      const { name } = side.build;
      await Promise.all([
        job.log(name),
        job.updateProgress(job.progress + 1),
        job.updateData([job.data, name]),
      ]);
      if (job.attemptsMade === 0) throw new Error("as planned");
    };
    await b.runOnce(handlerOf(b), { concurrency: 20 });
    await Promise.all(jobs.map(({ id }) => b.queue.promote(id)));
    await a.runOnce(handlerOf(a), { concurrency: 20 });
    for (const { queue } of q.sides) {
      const job = await queue.getJob(jobs[7].id);
      assert.deepEqual(
        [(await job.getLogs()).map(({ message }) => message), job.progress, job.data],
        [[b.build.name, a.build.name], 2, [[7, b.build.name], a.build.name]],
      );
    }
    assert.equal(await b.queue.clean({ state: "completed" }), 20);
  },

  async "retention by count"(q, a, b) {
    await a.queue.add("job", {}, { jobId: "pinned", removeOnComplete: false });
    const jobs = await a.queue.addBulk(jobsOf(60));
    const handler = (job) => (job.data % 3 === 0 ? job.log("a line") : "done");
    for (const side of [b, a, b]) await side.runOnce(handler, { removeOnComplete: 5 }, 21);
    await q.counts({ completed: 6 });
    const kept = (await a.queue.getJobs({ state: "completed" })).jobs.map(({ id }) => id);
    assert.deepEqual(kept.sort(), ["pinned", ...jobs.slice(-5).map(({ id }) => id)].sort());
  },

  async "retention by age"(q, a, b) {
    const removeOnComplete = { age: 100 };
    const jobs = await a.queue.addBulk(jobsOf(10, (i) => (i % 2 ? { removeOnComplete } : {})));
    await a.runOnce(done, { removeOnComplete });
    // The release trims only as jobs finish.
    const worker = b.worker(done, { removeOnComplete });
    const goneWithTraffic = (some) => async () => {
      await a.queue.addAndWait("traffic", {}, {}, wait);
      return (await Promise.all(some.map(({ id }) => stateOf(a, id)))).every((state) => !state);
    };
    await until(goneWithTraffic(jobs.filter((_, i) => i % 2 === 0)));
    await worker.close();
    // It leaves alone a job that the working tree keeps for an age of its own.
    const other = a.worker(done, { removeOnComplete });
    await until(goneWithTraffic(jobs));
    await other.close();
    await b.queue.clean({ state: "completed" });
    await a.queue.addBulk(jobsOf(4, () => ({ removeOnComplete: { age: "30d" } })));
    for (const side of [a, b]) await side.runOnce(done, {}, 2);
    await q.counts({ completed: 4 });
  },

  async "waiting for results"(q, a, b) {
    const shared = { deduplication: { id: "shared" }, removeOnComplete: true };
    const { id } = await a.queue.add("job", "shared", { ...shared, delay: "1h" });
    const sharing = Promise.all(
      [a, b, a, b].map(({ queue }) => queue.addAndWait("job", "later", shared, wait)),
    );
    // It is awaited below, unless something else fails first.
    sharing.catch(() => {});
    b.worker((job) => (job.name === "job" ? job.data : Promise.reject(new Error("as planned"))), {
      concurrency: 10,
    });
    const values = [...range(30), "x".repeat(10_000)];
    for (const { queue } of q.sides) {
      const waits = values.map((value, i) =>
        queue.addAndWait("job", value, { removeOnComplete: i % 2 === 0 }, wait),
      );
      assert.deepEqual(await Promise.all(waits), values);
    }
    await assert.rejects(a.queue.addAndWait("failing", {}, {}, wait), {
      code: "JOB_FAILED",
      message: "as planned",
    });
    await b.queue.promote(id);
    assert.deepEqual(await sharing, ["shared", "shared", "shared", "shared"]);
  },

  async stalls(q, a, b) {
    const options = [{}, { group: { id: "serial" } }, { priority: 1 }, { jobId: "own", attempts: 2 }];
    const jobs = await b.queue.addBulk(jobsOf(4, (i) => options[i]));
    await b.queue.add("job", {}, { dependsOn: [jobs[0].id] });
    await b.queue.add("job", {}, { group: { id: "serial" } });
    await using proxy = await startProxy(q.server.url);
    const settings = { connection: proxy.url, concurrency: 10, lockDuration: 300, maxStalledCount: 9 };
    const doomed = new a.build.moonq.Worker(a.queue.name, forEver, settings).on("error", () => {});
    try {
      await q.counts({ active: 4 });
    } finally {
      await proxy.stop();
      await doomed.close(true);
    }
    b.worker(done, { maxStalledCount: 9 });
    await q.counts({ completed: 6 });
    for (const { id } of jobs) {
      const outcomes = (await (await a.queue.getJob(id)).getAttempts()).map(({ outcome }) => outcome);
      assert.deepEqual(outcomes.slice(-2), ["stalled", "completed"]);
    }
  },

  async "cancel, retry and remove"(q, a, b) {
    const options = [{}, { priority: 2 }, { delay: "1h" }, { group: { id: "g" } }, { dependsOn: ["first"] }];
    await a.queue.add("job", {}, { jobId: "first", delay: "1h" });
    const jobs = await a.queue.addBulk(jobsOf(20, (i) => options[i % 5]));
    const actOn = async (side: Side, action: string, some = jobs) =>
      assert.ok((await Promise.all(some.map(({ id }) => side.queue[action](id)))).every(Boolean), action);
    await actOn(b, "remove", jobs.splice(0, 5));
    await actOn(b, "cancel");
    await actOn(a, "remove", jobs.splice(0, 5));
    await actOn(a, "retry");
    for (const { id } of (await b.queue.getJobs({ state: "delayed" })).jobs) await b.queue.promote(id);
    await b.runOnce(done);
    await q.counts({ completed: 11, wait: 0, blocked: 0, cancelled: 0 });

    let signal: AbortSignal;
    const running = await a.queue.add("job", {});
    b.worker((job) => {
      signal = job.signal;
      return forEver();
    });
    await until(() => signal);
    assert.equal((await a.queue.getWorkers()).length, 1);
    assert.equal(await a.queue.cancel(running.id), true);
    await until(() => signal.reason?.code === "JOB_CANCELLED");
  },

  async schedules(q, a, b) {
    const graph = [
      { ref: "first", name: "first" },
      { ref: "second", name: "second", dependsOn: ["first"] },
    ];
    await a.queue.upsertJobScheduler("often", { every: 40, limit: 3, missed: "all" }, { name: "tick" });
    await a.queue.upsertJobScheduler("yearly", { pattern: "0 3 1 1 *", tz: "Europe/Paris" }, { graph });
    const ledger = new Ledger();
    b.worker(ledger.handler);
    await q.counts({ completed: 3 });
    a.worker(ledger.handler);
    await b.queue.upsertJobScheduler("often", { every: 40, limit: 8, missed: "all" });
    await b.queue.runJobScheduler("yearly");
    await q.counts({ completed: 10 });
    ledger.expect((await a.queue.getJobs()).jobs);
    ledger.assertBalanced();
    assert.equal(
      (await a.queue.getJobScheduler("yearly")).next,
      (await b.queue.getJobScheduler("yearly")).next,
    );
    assert.equal(await b.queue.removeJobScheduler("yearly"), true);
  },
};
