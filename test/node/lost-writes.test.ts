// A replica that is promoted may lack writes that the primary had already answered.
import assert from "node:assert/strict";
import { KEY_NAMES } from "../../src/store/keys.ts";
import { ownProxy, workerOn } from "../faults/own-server.ts";
import { collect, gate, redisUrl, test, until } from "../support/harness.ts";

/** Copies the queue's keys at one instant, and gives the function that puts them back at another. */
async function snapshot(t) {
  const keys = KEY_NAMES.map((name) => t.key(name));
  const dumps = await t.redis.multi(keys.map((key) => ["dumpBuffer", key])).exec();
  const restores = dumps.flatMap(([, dump], i) => (dump ? [["restore", keys[i], 0, dump]] : []));
  return () => t.redis.multi([["del", ...keys], ...restores]).exec();
}

const OUTCOMES = {
  completion: ["completed", () => "done"],
  failure: ["failed", () => Promise.reject(new Error("as planned"))],
};

/** Jobs a and b share a claim, and Redis forgets how a ended. The job "next" is behind a in its group. */
async function loseOutcome(t, [event, end]) {
  const queue = t.queue();
  await queue.addBulk([
    { name: "a", data: {}, opts: { jobId: "a", group: { id: "serial" } } },
    { name: "b", data: {}, opts: { jobId: "b" } },
    { name: "next", data: {}, opts: { jobId: "next", group: { id: "serial" } } },
  ]);
  const [gates, runs] = [{ a: gate(), b: gate() }, []];
  const handler = async (job) => {
    const first = runs.push(job) <= 2;
    await gates[job.id];
    return first && job.id === "a" ? end() : "done";
  };
  const proxy = await ownProxy(t, redisUrl);
  const worker = workerOn(t, proxy.url, handler, { concurrency: 10, lockDuration: 600, maxStalledCount: 9 });
  const ended = collect(worker, event);
  await until(() => runs.length >= 2);
  assert.equal(runs[0].token, runs[1].token, "a and b share a claim");

  const fallBack = await snapshot(t);
  // So that the outcome of a is all that is lost.
  await worker.pause(true);
  gates.a.open();
  await until(() => ended.length > 0);
  await fallBack();
  proxy.cut();
  worker.resume();
  return { finishB: gates.b.open, othersRun: () => runs.map(({ id }) => id).filter((id) => id !== "b") };
}

for (const [what, outcome] of Object.entries(OUTCOMES)) {
  test(`a job whose ${what} Redis lost runs again once the rest of its claim has ended`, async (t) => {
    const { finishB, othersRun } = await loseOutcome(t, outcome);
    finishB();
    await t.counts({ active: 0, completed: 3 });
    assert.deepEqual(othersRun(), ["a", "a", "next"]);
  });
}

test("a job whose completion Redis lost runs again while another of its claim runs on", async (t) => {
  const { finishB, othersRun } = await loseOutcome(t, OUTCOMES.completion);
  await t.counts({ active: 1, completed: 2 });
  assert.deepEqual(othersRun(), ["a", "a", "next"]);
  finishB();
  await t.counts({ completed: 3 });
});
