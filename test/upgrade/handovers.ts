// A queue that one build alone has written goes to the other: in place, or through an export.
import assert from "node:assert/strict";
import { join } from "node:path";
import { finish, write } from "./one-of-everything.ts";
import { type SharedQueue, Side } from "./shared-queue.ts";

/** Has `a`'s build write a queue of another name, for `copy` to bring over. */
async function copyFrom(q: SharedQueue, a: Side, copy: (source: Side) => Promise<unknown>): Promise<void> {
  const source = new Side(a.build, `source-of-${a.queue.name}`, q.server.url);
  try {
    await write(source);
    await copy(source);
  } finally {
    await source.stop();
    await source.queue.close();
  }
  await q.assertSound();
}

export const HANDOVERS: Record<string, (q: SharedQueue, a: Side, b: Side) => Promise<void>> = {
  async "a stored queue"(q, a, b) {
    const running = await write(a);
    await q.assertSound();
    for (const { id, token } of running) assert.equal(await b.queue.extendLock(id, token, 1), true);
    await finish(q, b);
  },

  async "an export through the API"(q, a, b) {
    await copyFrom(q, a, async ({ queue }) => {
      const lines = [];
      for await (const entry of queue.export()) lines.push(JSON.stringify(entry));
      const counts = await b.queue.import(lines.map((line) => JSON.parse(line)));
      assert.deepEqual([counts.jobs, counts.skipped, counts.schedules], [36, 0, 1]);
    });
    await finish(q, b);
  },

  async "an export file of the command line"(q, a, b) {
    const flags = ["--file", join(q.server.dir, `${a.queue.name}.jsonl`), "--url", q.server.url];
    await copyFrom(q, a, async ({ queue }) => {
      await a.build.cli("export", queue.name, ...flags);
      await b.build.cli("import", b.queue.name, ...flags);
    });
    await finish(q, b);
  },
};
