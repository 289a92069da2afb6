// The end of every trial: all jobs can be brought to an end, and once they are removed nothing is left.
import assert from "node:assert/strict";
import { KEY_NAMES } from "../../src/store/keys.ts";
import { compareTheRest } from "./compare.ts";

const OF_THE_QUEUE = /^(version|counters|settings|wake|(metric|minutes|turn|window):.*)$/;

async function finishAll(trial) {
  await trial.apply({ kind: "liftLimits" });
  for (let round = 0; trial.runs.length + trial.idsIn(["wait", "active", "delayed"]).length > 0; round++) {
    assert.ok(round < 200, "jobs are left that no worker is given");
    const outcomes = trial.runs.map(() => "complete");
    if (trial.idsIn(["delayed"]).length > 0) await trial.apply({ kind: "promoteAll" });
    // After a fall back, jobs can be under a lease that their worker has ended.
    if (outcomes.length === 0 && trial.idsIn(["active"]).length > 0)
      await trial.apply({ kind: "stall", pick: 0 });
    await trial.apply({ kind: "exchange", from: 0, outcomes, count: 50 });
  }
  const blocked = trial.idsIn(["blocked"]).map((id) => trial.observed.get(id));
  const failed = trial.idsIn(["failed"]).map((id) => trial.observed.get(id));
  const waitsForRetry =
    blocked.some((job) => job.opts.onDependencyFailure === "wait") ||
    failed.some((job) => job.opts.failurePolicy === "wait");
  assert.ok(blocked.length === 0 || waitsForRetry, "jobs are blocked, and no job is left to free them");
}

async function removeAll(trial) {
  const { queue } = trial;
  for (let round = 0; trial.observed.size > 0; round++) {
    assert.ok(round < 50, "jobs are left that cannot be removed");
    await trial.apply({ kind: "clean", state: trial.observed.get(trial.idsIn()[0]).state });
  }
  for (const id of ["pool", "solo"]) await queue.setGroupLimits(id, { concurrency: null });
  for (const reference of ["r", "r:1"]) await queue.removeTally(reference);
  for (const { id } of await queue.getJobSchedulers()) await queue.removeJobScheduler(id);
  await trial.store.settle();
  await queue.close();
}

async function checkLeftovers({ t, lasting }) {
  for (const name of KEY_NAMES) {
    const key = t.key(name);
    const type = await t.redis.type(key);
    if (type === "none") continue;
    assert.ok(["meta", "index", "timers", "wake"].includes(name), `the key ${name} is left`);
    const entries = type === "hash" ? await t.redis.hkeys(key) : await t.redis.zrange(key, 0, "-1");
    const mayStay = (entry) =>
      OF_THE_QUEUE.test(entry) || [...lasting].some((start) => entry.startsWith(start));
    assert.deepEqual(
      entries.filter((entry) => !mayStay(entry)),
      [],
      `left in ${name}`,
    );
  }
}

export async function end(trial) {
  if (trial.model) await compareTheRest(trial);
  await finishAll(trial);
  await removeAll(trial);
  await checkLeftovers(trial);
}
