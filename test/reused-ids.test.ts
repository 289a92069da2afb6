// An id is free once its job is removed, so one parent can wait for two jobs of one id.
import assert from "node:assert/strict";
import { test } from "./support/harness.ts";

const child = (data) => [{ name: "child", data, opts: { jobId: "reused", removeOnComplete: true } }];

function resultOfParent(t, parent, body) {
  t.worker((job) => (job.id === parent.id ? body(job) : `result of ${job.data}`));
  return parent.waitUntilFinished({ timeout: "30s" });
}

for (const replayed of [false, true]) {
  const when = replayed ? ", also when a later run replays both" : "";

  test(`two runChildren that use one jobId in turn each get their own result${when}`, async (t) => {
    const parent = await t.queue().add("parent", {});
    const results = await resultOfParent(t, parent, async (job) => {
      const first = await job.runChildren("first", child("first"));
      const second = await job.runChildren("second", child("second"));
      if (replayed) await job.sleep("nap", 1);
      return [...first, ...second];
    });
    assert.deepEqual(results, ["result of first", "result of second"]);
  });

  test(`a dependency and a child that takes its id each give their own result${when}`, async (t) => {
    const queue = t.queue();
    await queue.addBulk(child("the dependency"));
    const parent = await queue.add("parent", {}, { dependsOn: ["reused"] });
    const results = await resultOfParent(t, parent, async (job) => {
      const children = await job.runChildren("children", child("the child"));
      if (replayed) await job.sleep("nap", 1);
      return [(await job.getDependencyResults()).reused, ...children];
    });
    assert.deepEqual(results, ["result of the dependency", "result of the child"]);
  });
}

test("a child's failure fails its parent, though an earlier child of that id completed", async (t) => {
  const parent = await t.queue().add("parent", {});
  t.worker(async (job) => {
    if (job.data === "second") throw new Error("as planned");
    if (job.name === "child") return "done";
    await job.runChildren("first", child("first"));
    await job.runChildren("second", child("second"));
  });
  await assert.rejects(parent.waitUntilFinished({ timeout: "30s" }), {
    code: "JOB_FAILED",
    message: /as planned/,
  });
});
