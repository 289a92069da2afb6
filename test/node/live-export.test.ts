import assert from "node:assert/strict";
import { assertSound } from "../faults/own-server.ts";
import { tap } from "../faults/tap.ts";
import { redisUrl, test } from "../support/harness.ts";

/** The last link first, so that the export can read c before the change and b after it. */
const CHAIN = [
  { name: "link", data: {}, opts: { jobId: "c", dependsOn: ["b"] } },
  { name: "link", data: {}, opts: { jobId: "b", dependsOn: ["a"] } },
  { name: "link", data: {}, opts: { jobId: "a" } },
];

const ENDINGS = {
  fails: (queue, job) => queue.fail(job.id, job.token, new Error("as planned")),
  "is cancelled": (queue, job) => queue.cancel(job.id),
  completes: (queue, job) => queue.complete(job.id, job.token, "done"),
};

/** Exports a → b → c, ending a just before the export's `nth` call. Gives nothing if it makes fewer. */
async function exportWhileEnding(t, queue, end, nth) {
  await queue.obliterate({ force: true });
  await queue.addBulk(CHAIN);
  const running = await queue.claim();
  let calls = 0;
  const connection = tap(redisUrl, async ({ send }) => {
    if (++calls === nth) assert.equal(await end(queue, running), true);
    return send();
  });
  await using exporter = t.queue({ connection });
  const entries = [];
  for await (const entry of exporter.export()) entries.push(entry);
  return calls >= nth ? entries : undefined;
}

for (const [what, end] of Object.entries(ENDINGS)) {
  test(`an export of a chain whose first job ${what} at any point of it imports soundly, and can be finished`, async (t) => {
    const [queue, copy] = [t.queue(), t.queue({}, "copy")];
    for (let nth = 1; ; nth++) {
      const entries = await exportWhileEnding(t, queue, end, nth);
      if (!entries) return assert.ok(nth > 1, "the export's calls were seen");
      await copy.obliterate();
      assert.equal((await copy.import(entries)).jobs, 3);
      await assertSound(copy);
      await copy.retry("a");
      for (let job = await copy.claim(); job; job = await copy.claim())
        await copy.complete(job.id, job.token);
      assert.equal((await copy.getJobCounts()).completed, 3, `with the change before call ${nth}`);
    }
  });
}
