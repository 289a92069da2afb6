import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { load } from "./format/dump.ts";
import { test } from "./support/harness.ts";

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
