// A script holds up every client of its server, for a time that grows with the bytes that it moves.
import assert from "node:assert/strict";
import { floodStream, LARGE_PAYLOADS, STREAM_LIMIT } from "../faults/large-payloads.ts";
import { ownServer, queueOn } from "../faults/own-server.ts";
import { type Weight, weighed } from "../faults/scales.ts";
import { tap } from "../faults/tap.ts";
import { test } from "../support/harness.ts";

/** About 4 MB, with the value that passes that mark and the allocator's rounding. */
const PER_CALL = 6e6;
/** A value on its way through a script is held twice, beside the reply. */
const LIMITS = { request: PER_CALL, reply: PER_CALL, stored: PER_CALL, peak: 2.5 * PER_CALL };

for (const [what, prepare] of Object.entries(LARGE_PAYLOADS)) {
  test(`no call moves more than a few megabytes when ${what}`, async (t) => {
    const weights: Weight[] = [];
    const connection = await weighed(await ownServer(t), (weight) => weights.push(weight));
    const action = await prepare(queueOn(t, connection, { requestTimeout: "1m" }), 20);
    weights.length = 0;
    await action();
    assert.ok(weights.length > 0, "the calls were weighed");
    const tooHeavy = (weight) => Object.entries(LIMITS).some(([part, limit]) => weight[part] > limit);
    assert.deepEqual(weights.filter(tooHeavy), []);
  });
}

test("the event stream stays near 8 MiB when large entries follow many small ones", async (t) => {
  await floodStream(t.queue(), 600, 5000);
  const bytes = await t.redis.memory("USAGE", t.key("events"), "SAMPLES", 0);
  assert.ok(bytes > 0 && bytes < STREAM_LIMIT, `the stream takes ${bytes} bytes`);
});

for (const [what, data, result] of [
  ["data", "x".repeat(1e6), ""],
  ["results", "", "x".repeat(1e6)],
]) {
  test(`no call of clean frees more than a few tens of megabytes of ${what}`, async (t) => {
    const queue = t.queue();
    await queue.addBulk(Array.from({ length: 50 }, () => ({ name: "job", data })));
    await t.worker(() => result, { autorun: false, concurrency: 5 }).runOnce();
    const removed = [];
    const connection = tap(t.options.connection, async ({ script, send }) => {
      const reply = await send();
      if (script === "sweep") removed.push(JSON.parse(reply[1]).count);
      return reply;
    });
    assert.equal(await t.queue({ connection }).clean({ state: "completed" }), 50);
    assert.ok(Math.max(...removed) <= 35, `the calls removed ${removed} jobs`);
  });
}
