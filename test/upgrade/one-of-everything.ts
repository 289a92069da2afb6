// A queue with a job in every state and in every form that a status takes, and the way to finish it.
import assert from "node:assert/strict";
import type { Job } from "../../src/index.ts";
import { range, type SharedQueue, type Side } from "./shared-queue.ts";

const SERIAL = { group: { id: "serial" } };

const handlerOf = (stepValue: string) => async (job: Job) => {
  const first = await job.step("first", () => stepValue);
  if (job.name === "sleeper") await job.sleep("nap", "1h");
  const child = { name: "child", data: 7, opts: { jobId: "child", delay: "1h" } };
  const children = job.name === "parent" ? await job.runChildren("children", [child]) : undefined;
  return { first, data: job.data, children };
};

const adderOf =
  ({ queue }: Side) =>
  (jobId: string, opts = {}, data: unknown = { id: jobId }) =>
    queue.add(jobId.replace(/-.*/, ""), data, { jobId, ...opts });

/** Jobs that have run, to their end or to a wait. */
async function writeRuns(side: Side): Promise<void> {
  const [{ queue, build }, add] = [side, adderOf(side)];
  await queue.openTally("order");
  await add("completed-pinned", { removeOnComplete: false, reference: "order" });
  await add("completed-aged", { removeOnComplete: { age: "30d" } });
  await add("failed", { attempts: 2, reference: "order" });
  await add("cascaded", { dependsOn: ["failed"] });
  await add("retrying", { attempts: 2, backoff: "1h" });
  await add("sleeper");
  await add("parent");
  const data = { got: build.moonq.resultOf("a", "data") };
  await queue.addGraph([
    { ref: "a", name: "job", data: "from a", opts: { removeOnComplete: true } },
    { ref: "b", name: "job", data: {}, opts: { delay: "1h" } },
    { ref: "c", name: "job", data, dependsOn: ["b"], opts: { jobId: "join" } },
  ]);
  await side.runOnce(async (job) => {
    if (job.name !== "failed" && job.name !== "retrying") return handlerOf("by the writer")(job);
    await Promise.all([job.log("a line"), job.updateProgress({ done: 1 }), job.updateData("updated")]);
    throw Object.assign(new Error("it broke"), { code: "BROKE" });
  });

  await add("completed-plain");
  await add("completed-needed");
  for (const id of ["active-plain", "active-needed"]) await add(id);
  await add("active-serial", SERIAL);
  await add("active-ranked", { priority: -1, delay: "1h" });
  await add("wait-needed", { delay: "1h" });
  await add("blocked", { dependsOn: ["completed-needed", "active-needed", "wait-needed"] });
  await side.runOnce((job) => job.id, {}, 2);
  await queue.promote("active-ranked");
}

async function writeWaiting(side: Side): Promise<void> {
  const [{ queue }, add] = [side, adderOf(side)];
  await queue.promote("wait-needed");
  await queue.addBulk(range(3).map((data) => ({ name: "wait", data })));
  await add("wait-removed");
  await add("wait-text", {}, { text: "é \ud83d", list: [], big: Number.MAX_SAFE_INTEGER });
  await queue.remove("wait-removed");
  await add("wait-large", {}, "x".repeat(50_000));
  await add("wait-urgent", { priority: -5 });
  await add("wait-low", { priority: 5 });
  await add("wait-unique", { deduplication: { id: "once" } });
  await add("wait-expiring", { expiresAt: "3000-01-01T00:00Z" });
  for (const n of [2, 3]) await add(`serial-${n}`, SERIAL);
  await add("other", { group: { id: "other" } });
  const limited = { id: "limited", concurrency: 2, rateLimit: { max: 10, duration: 100 } };
  for (const n of [1, 2, 3]) await add(`limited-${n}`, { group: limited });
  await add("delayed", { delay: "1h" });
  await add("delayed-ranked", { runAt: "3000-01-01T00:00Z", priority: 2 });
  await add("cancelled");
  await queue.cancel("cancelled");
}

/** Gives the running jobs. */
export async function write(side: Side): Promise<Job[]> {
  const { queue } = side;
  await writeRuns(side);
  const running = [];
  for (let i = 0; i < 4; i++) running.push(await queue.claim({ lockDuration: "1h" }));
  await writeWaiting(side);
  await queue.setGlobalConcurrency(10);
  await queue.setGroupLimits("limited", { concurrency: 1 });
  await queue.upsertJobScheduler(
    "daily",
    { every: "1d" },
    { name: "scheduled", children: [{ name: "part" }] },
  );
  await queue.pause();
  const counts = { wait: 16, active: 4, delayed: 6, blocked: 3, completed: 4, failed: 2, cancelled: 1 };
  assert.deepEqual(await queue.getJobCounts(), counts);
  return running;
}

async function assertReadable({ queue }: Side): Promise<void> {
  assert.deepEqual(await queue.getLimits(), { paused: true, concurrency: 10 });
  assert.equal((await queue.getLimits({ group: "limited" })).concurrency, 1);
  assert.equal((await queue.getJob("completed-plain")).returnValue, "completed-plain");
  const failed = await queue.getJob("failed");
  assert.deepEqual(
    [
      failed.failedCode,
      failed.progress,
      failed.data,
      (await failed.getLogs()).length,
      failed.stacktrace.length,
    ],
    ["BROKE", { done: 1 }, "updated", 2, 2],
  );
  assert.deepEqual((await queue.getTally("order")).errors, { BROKE: 1 });
  assert.equal((await queue.add("wait", {}, { deduplication: { id: "once" } })).id, "wait-unique");
}

/** Runs every job of what `write` left, or of a copy of that, to completion. */
export async function finish(q: SharedQueue, side: Side): Promise<void> {
  const { queue } = side;
  await assertReadable(side);
  for (const id of ["failed", "cancelled"]) assert.equal(await queue.retry(id), true);
  for (const { id } of (await queue.getJobs({ state: "delayed" })).jobs) await queue.promote(id);
  await queue.runJobScheduler("daily");
  await queue.resume();
  const ran = [];
  side.worker(async (job) => {
    const result = await handlerOf("anew")(job);
    ran.push(job.id);
    return result;
  });
  await q.counts({ wait: 0, active: 0, delayed: 0, blocked: 0, completed: 38, failed: 0, cancelled: 0 });

  assert.deepEqual([ran.length, new Set(ran).size], [34, 34]);
  assert.deepEqual(
    ran.filter((id) => id.includes("serial")),
    ["active-serial", "serial-2", "serial-3"],
  );
  const resultOf = async (id) => (await queue.getJob(id)).returnValue;
  assert.equal((await resultOf("sleeper")).first, "by the writer");
  assert.deepEqual((await resultOf("parent")).children, [{ first: "anew", data: 7 }]);
  assert.deepEqual((await resultOf("join")).data, { got: "from a" });
  assert.equal((await resultOf("wait-text")).data.text, "é \ud83d");
  const handed = await (await queue.getJob("blocked")).getDependencyResults();
  assert.deepEqual([Object.keys(handed).length, handed["completed-needed"]], [3, "completed-needed"]);
  assert.equal((await queue.getTally("order")).completed, 2);
}
