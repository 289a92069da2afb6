// What the release would mishandle moves a queue to format 2, which it refuses.
import assert from "node:assert/strict";
import type { TestServer } from "../support/servers.ts";
import type { Build } from "./builds.ts";
import { Side } from "./shared-queue.ts";

export const FIRST_USES: Record<string, (side: Side) => Promise<unknown>> = {
  "a graph across queues": ({ queue }) =>
    queue.addFlow({ name: "parent", children: [{ name: "child", queue: "far" }] }),
  "a dependent in another queue": ({ queue }) =>
    queue.addBulk([
      { name: "job", data: 1, queue: "far", opts: { dependsOn: [{ queue: queue.name, id: "old" }] } },
    ]),
  onFailure: ({ queue }) => queue.add("job", 1, { onFailure: { name: "refund" } }),
  failurePolicy: ({ queue }) => queue.add("job", 1, { failurePolicy: "wait" }),
  delayAfter: ({ queue }) => queue.add("job", 1, { dependsOn: ["old"], delayAfter: "1h" }),
  takeNumbers: ({ queue }) => queue.takeNumbers(),
  keepLast: ({ queue }) => queue.add("job", 1, { deduplication: { id: "d", keepLast: true } }),
  detach: ({ queue }) => queue.add("job", 1, { dependsOn: ["old"] }).then(() => queue.detach("old")),
  "a schedule with ahead": ({ queue }) => queue.upsertJobScheduler("s", { every: "1h", ahead: true }),
  "a wait for a message": (side) => side.runOnce((job) => job.waitFor("approval")),
};

export async function refusedAfter(
  use: string,
  server: TestServer,
  release: Build,
  tree: Build,
): Promise<void> {
  const [old, current] = [release, tree].map((build) => new Side(build, use, server.url));
  try {
    await old.queue.add("job", "of the release", { jobId: "old" });
    await FIRST_USES[use](current);
    const refusal = { code: "UNSUPPORTED_FORMAT", message: /format 2/ };
    await assert.rejects(old.queue.claim(), refusal);
    await assert.rejects(old.queue.obliterate(), refusal);
    await using copy = new release.moonq.Queue(`copy of ${use}`, { connection: server.url });
    await assert.rejects(copy.import(current.queue.export()), refusal);
    assert.equal((await current.queue.getJob("old")).data, "of the release");
    assert.deepEqual((await current.queue.verify()).problems, []);
  } finally {
    for (const side of [old, current]) await side.stop().then(() => side.queue.close());
  }
}
