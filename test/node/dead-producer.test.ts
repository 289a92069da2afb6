import assert from "node:assert/strict";
import { ownProxy, queueOn } from "../faults/own-server.ts";
import { tap } from "../faults/tap.ts";
import { gate, redisUrl, test } from "../support/harness.ts";

const requestTimeout = 2000;

/** Starts an add of several calls, whose producer is never heard from again once a part is staged. */
async function dieAdding(t, jobs) {
  const [proxy, dead] = [await ownProxy(t, redisUrl), gate()];
  const connection = tap(proxy.url, async ({ args, send }) => {
    const reply = await send();
    if (args.some((text) => String(text).includes('"state":"filling"'))) dead.open(await proxy.stop());
    return reply;
  });
  const adding = queueOn(t, connection, { requestTimeout }).addBulk(jobs);
  await Promise.race([dead, adding.then(() => assert.fail("the add was not interrupted"))]);
}

async function timed(adding) {
  const began = performance.now();
  return { job: await adding, took: performance.now() - began };
}

const CLAIMS = { id: { jobId: "contested" }, "deduplication id": { deduplication: { id: "contested" } } };

for (const [what, opts] of Object.entries(CLAIMS)) {
  test(`a job can take the ${what} that a dead producer left staged, and other adds do not wait for it`, async (t) => {
    const queue = t.queue({ requestTimeout });
    await queue.waitUntilReady();
    const parts = Array.from({ length: 3000 }, (_, i) => ({
      name: "dead",
      data: i,
      opts: { jobId: `${i}` },
    }));
    await dieAdding(t, [
      { name: "dead", data: {}, opts },
      ...parts,
      { name: "dead", data: {}, opts: { dependsOn: ["0"] } },
    ]);

    const adds = [queue.add("before", {}), queue.add("contested", {}, opts), queue.add("after", {})];
    const outcomes = await Promise.allSettled(adds.map(timed));
    assert.deepEqual(
      outcomes.map(({ reason }) => reason?.code),
      [undefined, undefined, undefined],
    );
    const [before, contested, after] = outcomes.map(({ value }) => value);
    assert.equal(contested.job.duplicate, false);
    for (const { job, took } of [before, after])
      assert.ok(took < Math.max(500, contested.took / 2), `the add of "${job.name}" took ${took} ms`);
    const names = (await queue.getJobs()).jobs.map((job) => job.name);
    assert.deepEqual(names.sort(), ["after", "before", "contested"]);
  });
}
