import assert from "node:assert/strict";
import { collect, gate, redisUrl, test, until } from "./support/harness.ts";
import { startProxy } from "./support/proxy.ts";

const NAMES = "waiting delayed blocked active progress completed failed retrying stalled cancelled removed";

/** Every event so far, as [name, details]. */
function record(events) {
  const seen = [];
  for (const name of [...NAMES.split(" "), "paused", "resumed", "missed"])
    events.on(name, (details) => seen.push([name, details]));
  return seen;
}

/** A QueueEvents behind a proxy, and a Queue beside it. */
async function behindProxy(t) {
  const proxy = await startProxy(redisUrl);
  t.defer(() => proxy.stop());
  const queue = t.queue({ connection: redisUrl }, "proxied");
  t.defer(() => queue.obliterate({ force: true }));
  const events = await t.events({ connection: proxy.url }, "proxied");
  events.on("error", () => {});
  return { proxy, queue, events };
}

test("every listener hears a job's whole life, in order", async (t) => {
  const queue = t.queue();
  const listeners = [record(await t.events()), record(await t.events())];
  const job = await queue.add("job", null, { delay: 20, attempts: 2, backoff: 10, removeOnComplete: true });
  t.worker(async (running) => {
    if (running.attemptsMade === 0) throw new Error("once");
    await running.updateProgress({ list: [] });
    return { n: 9007199254740991 };
  });
  const jobId = job.id;
  for (const seen of listeners) {
    await until(() => seen.at(-1)?.[0] === "completed");
    assert.deepEqual(seen, [
      ["delayed", { jobId, dueOn: job.timestamp + 20 }],
      ["waiting", { jobId }],
      ["active", { jobId }],
      ["failed", { jobId, failedReason: "once", final: false }],
      ["retrying", { jobId, delay: 10 }],
      ["delayed", { jobId, dueOn: seen[5][1].dueOn }],
      ["waiting", { jobId }],
      ["active", { jobId }],
      ["progress", { jobId, progress: { list: [] } }],
      ["completed", { jobId, returnValue: { n: 9007199254740991 }, truncated: false }],
    ]);
  }
});

test("operators' actions, stalls and expiry are events too", async (t) => {
  const queue = t.queue();
  const seen = record(await t.events());
  await queue.pause();
  await queue.pause();
  await queue.resume();
  await queue.add("job", null, { jobId: "a" });
  await queue.add("job", null, { jobId: "a" });
  await queue.add("job", null, { jobId: "b", dependsOn: ["a"] });
  await queue.cancel("b");
  await queue.remove("b");
  await queue.claim({ lockDuration: 1 });
  await until(() => queue.claim());
  await queue.add("job", null, { jobId: "c", expiresAt: 1 });
  await queue.claim();
  await until(() => seen.at(-1)?.[0] === "failed");
  assert.equal(
    seen.map(([name, details]) => `${name} ${details?.jobId ?? "-"}`).join(", "),
    "paused -, resumed -, waiting a, blocked b, cancelled b, removed b, " +
      "active a, stalled a, waiting a, active a, waiting c, failed c",
  );
});

test("a listener that joins a busy queue hears each later plain job once, with its result", async (t) => {
  const queue = t.queue();
  t.worker((job) => job.data, { concurrency: 20, removeOnComplete: true });
  await queue.add("before", null);
  await t.counts({ wait: 0, active: 0 });
  const seen = record(await t.events());
  const results = [0, false, "", null, "x".repeat(5000), ...Array.from({ length: 500 }, (_, i) => i)];
  const jobs = await queue.addBulk(results.map((data) => ({ name: "job", data })));
  await until(() => seen.length >= 3 * jobs.length);
  for (const [i, { id }] of jobs.entries()) {
    const own = seen.filter(([, details]) => details.jobId === id);
    assert.deepEqual(
      own.map(([name]) => name),
      ["waiting", "active", "completed"],
    );
    assert.deepEqual(own[2][1], {
      jobId: id,
      returnValue: i === 4 ? undefined : results[i],
      truncated: i === 4,
    });
  }
});

test("a listener resumes after an outage with nothing lost or repeated", async (t) => {
  const { proxy, queue, events } = await behindProxy(t);
  const seen = record(events);
  await queue.add("job", null, { jobId: "before" });
  await until(() => seen.length === 1);
  proxy.refuse();
  proxy.cut();
  await queue.add("job", null, { jobId: "during" });
  await proxy.accept();
  await queue.add("job", null, { jobId: "after" });
  await until(() => seen.length >= 3);
  assert.deepEqual(
    seen,
    ["before", "during", "after"].map((jobId) => ["waiting", { jobId }]),
  );
});

test("a listener that falls behind the capped stream is told so, once, and goes on", async (t) => {
  const { proxy, queue, events } = await behindProxy(t);
  const [missed, progress] = [collect(events, "missed"), collect(events, "progress")];
  const job = await queue.add("job", null);
  proxy.refuse();
  proxy.cut();
  const filler = "x".repeat(16_000);
  await Promise.all(Array.from({ length: 600 }, (_, step) => job.updateProgress({ step, filler })));
  await proxy.accept();
  await until(() => progress.at(-1)?.[0].progress.step === 599);
  assert.equal(missed.length, 1);
  assert.ok(progress.length < 600);
});

test("a listener goes on soon after its queue is obliterated", async (t) => {
  const queue = t.queue();
  const waiting = collect(await t.events(), "waiting");
  await queue.obliterate();
  await until(async () => (await queue.add("job", null)) && waiting.length > 0, 8000);
});

test("addAndWait gives each caller its own result, though jobs are removed as they complete", async (t) => {
  const queues = [t.queue(), t.queue()];
  t.worker((job) => job.data, { concurrency: 50, removeOnComplete: true });
  const values = [null, "", "a\nb", "x".repeat(3_000_000), ...Array.from({ length: 500 }, (_, i) => i)];
  assert.deepEqual(await Promise.all(values.map((data, i) => queues[i % 2].addAndWait("job", data))), values);
});

test("callers that share a job by its id or deduplication id all get its result", async (t) => {
  const queue = t.queue();
  t.worker(() => "shared", { removeOnComplete: true });
  for (let i = 0; i < 20; i++) {
    const opts = i % 2 ? { jobId: "report" } : { deduplication: { id: "report" } };
    const callers = [1, 2, 3].map(() => queue.addAndWait("report", null, opts));
    assert.deepEqual(await Promise.all(callers), ["shared", "shared", "shared"]);
  }
});

test("a caller whose add is a duplicate of a finished or removed job is answered at once", async (t) => {
  const queue = t.queue();
  t.worker((job) => job.data);
  const opts = { deduplication: { id: "report", ttl: "1h" } };
  assert.deepEqual([await queue.addAndWait("job", 1, opts), await queue.addAndWait("job", 2, opts)], [1, 1]);
  await queue.clean({ state: "completed" });
  await assert.rejects(queue.addAndWait("job", 3, opts), { code: "JOB_NOT_FOUND" });
});

test("a wait outlasts retries, and rejects with the last failure", async (t) => {
  t.worker((job) => Promise.reject(Object.assign(new Error(`run ${job.attemptsMade}`), { code: "E_NO" })));
  const waiting = t.queue().addAndWait("job", null, { attempts: 3, removeOnFail: true });
  const { code, message, cause } = await waiting.catch((error) => error);
  assert.deepEqual([code, message, cause.code], ["JOB_FAILED", "run 2", "E_NO"]);
});

test("a wait ends however its job goes, before the wait or during it", async (t) => {
  const [queue, other] = [t.queue(), t.queue()];
  const opts = { deduplication: { id: "d", replace: true } };
  const endings = [
    ["JOB_CANCELLED", (id) => other.cancel(id)],
    ["JOB_NOT_FOUND", (id) => other.remove(id)],
    ["JOB_NOT_FOUND", () => other.drain()],
    ["JOB_NOT_FOUND", () => other.add("newer", null, opts)],
    ["JOB_NOT_FOUND", () => other.obliterate()],
  ];
  for (const [code, end] of endings) {
    const added = gate();
    queue.once("waiting", added.open);
    const during = assert.rejects(queue.addAndWait("job", null, opts), { code });
    const job = await added;
    await end(job.id);
    await assert.rejects(job.waitUntilFinished(), { code });
    await during;
  }
});

test("a timeout, a signal or closing the queue ends the wait and leaves the job", async (t) => {
  const [queue, closing] = [t.queue(), t.queue()];
  const job = await queue.add("job", null);
  await assert.rejects(job.waitUntilFinished({ timeout: 20 }), { code: "WAIT_TIMEOUT" });
  const controller = new AbortController();
  const reason = new Error("the client left");
  const { signal } = controller;
  const waits = [
    assert.rejects(queue.addAndWait("job", null, {}, { signal }), reason),
    assert.rejects(closing.addAndWait("job", null), { code: "CLOSED" }),
  ];
  await t.counts({ wait: 3 });
  controller.abort(reason);
  await Promise.all([closing.close(), ...waits]);
  await assert.rejects(queue.addAndWait("never added", null, {}, { signal }), reason);
  await assert.rejects(queue.addAndWait("never added", null, {}, { timeout: 0 }), { name: "MoonqError" });
  assert.equal((await t.worker(() => "done").runOnce()).completed, 3);
  assert.equal(await job.waitUntilFinished(), "done");
});

test("a result that comes while the caller is disconnected still reaches it", async (t) => {
  const { proxy, queue } = await behindProxy(t);
  const caller = t.queue({ connection: proxy.url }, "proxied").on("error", () => {});
  const result = caller.addAndWait("job", null, { removeOnComplete: true });
  const job = await until(() => queue.claim());
  proxy.refuse();
  proxy.cut();
  await queue.complete(job.id, job.token, "kept");
  await proxy.accept();
  assert.equal(await result, "kept");
});

test("a job's completion is heard before its dependent's release", async (t) => {
  const [queue, events, heard] = [t.queue(), await t.events(), []];
  for (const name of ["waiting", "completed"]) events.on(name, ({ jobId }) => heard.push(`${name} ${jobId}`));
  await queue.add("job", null, { jobId: "a" });
  await queue.add("job", null, { jobId: "b", dependsOn: ["a"] });
  t.worker(() => {});
  await until(() => heard.length === 4);
  assert.deepEqual(heard, ["waiting a", "completed a", "waiting b", "completed b"]);
});
