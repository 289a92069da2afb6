import assert from "node:assert/strict";
import { collect, test, until } from "./support/harness.ts";

async function failNext(queue) {
  const { id, token } = await queue.claim();
  await queue.fail(id, token, "no disk");
}

const outline = async (job) =>
  (await job.getDependencyOutcomes())
    .map(({ id, state, reason, policy }) => [id, state, reason, policy])
    .sort();

for (const where of ["q", "other"]) {
  const place = where === "q" ? "in one queue" : "across queues";

  /** A parent of "bad" and of "slow", which is delayed. */
  async function family(t, options, parentOptions = {}) {
    const [queue, kids] = [t.queue(), t.queue({}, where)];
    const children = [
      { name: "bad", queue: where, opts: { jobId: "bad", ...options } },
      { name: "slow", queue: where, opts: { jobId: "slow", delay: "1h", failurePolicy: "wait" } },
    ];
    const { job } = await queue.addFlow({ name: "parent", opts: parentOptions, children });
    return { queue, kids, parent: job };
  }

  test(`each failure policy decides for the dependent, also if its job is removed at once, ${place}`, async (t) => {
    const expected = {
      // After the failure, after the other child has gone, and what the parent knows of the failure.
      fail: ["wait", "wait", ["failed", "no disk", "fail"]],
      wait: ["blocked", "blocked", ["failed", "no disk", "wait"]],
      continue: ["blocked", "wait", ["failed", "no disk", "continue"]],
      detach: ["blocked", "wait", ["detached", undefined, undefined]],
      start: ["wait", "wait", ["failed", "no disk", "start"]],
    };
    for (const removeOnFail of [false, true]) {
      for (const [failurePolicy, values] of Object.entries(expected)) {
        const { queue, kids, parent } = await family(t, { failurePolicy, removeOnFail });
        await failNext(kids);
        const first = await parent.getState();
        await kids.remove("slow");
        const actual = [first, await parent.getState(), (await outline(parent))[0].slice(1)];
        assert.deepEqual(
          actual,
          removeOnFail && failurePolicy === "wait" ? expected.detach : values,
          failurePolicy,
        );
        for (const each of [queue, kids]) assert.deepEqual((await each.verify()).problems, []);
        await queue.remove(parent.id);
        await kids.remove("bad");
      }
    }
  });

  test(`a worker fails a dependent by name, unless the dependency is retried first, ${place}`, async (t) => {
    const { kids, parent } = await family(t, { failurePolicy: "fail" }, { delayAfter: "1h" });
    await failNext(kids);
    await kids.retry("bad");
    assert.equal(await parent.getState(), "blocked");
    await failNext(kids);
    const failed = collect(
      t.worker(() => assert.fail("it ran")),
      "failed",
    );
    const [job, error] = await until(() => failed[0]);
    assert.deepEqual([job.id, job.attemptsMade, error.code], [parent.id, 0, "DEPENDENCY_FAILED"]);
    assert.match(error.message, /"bad".* failed: no disk/);
  });

  test(`a job that was started early waits for the rest once it is put back, ${place}`, async (t) => {
    const { queue, kids, parent } = await family(t, { failurePolicy: "start" });
    await failNext(kids);
    const early = await queue.claim();
    assert.equal(early.pendingDependencies, 1);
    await queue.release(early.id, early.token);
    assert.equal(await parent.getState(), "blocked");
    assert.deepEqual([await kids.detach("slow"), await kids.detach("slow")], [true, false]);
    assert.deepEqual([await parent.getState(), (await kids.getJob("slow")).detached], ["wait", true]);
  });

  test(`policies and delayAfter hold after an export and import, ${place}`, async (t) => {
    const { queue, kids, parent } = await family(t, { failurePolicy: "wait" }, { delayAfter: "1h" });
    await failNext(kids);
    const queues = where === "q" ? [queue] : [kids, queue];
    const exports = [];
    for (const each of queues) {
      exports.push([]);
      for await (const entry of each.export()) exports.at(-1).push(entry);
    }
    for (const each of queues) await each.obliterate();
    for (const [i, each] of queues.entries()) await each.import(exports[i]);
    await kids.remove("slow");
    assert.equal(await parent.getState(), "blocked");
    await kids.retry("bad");
    const { id, token } = await kids.claim();
    await kids.complete(id, token, 7);
    assert.equal(await parent.getState(), "delayed");
    assert.deepEqual(
      (await parent.getDependencyOutcomes()).find((each) => each.id === "bad"),
      { queue: where, id, state: "completed", result: 7 },
    );
  });

  test(`neededBy gives a running job dependencies, all or none, however many, ${place}`, async (t) => {
    const [queue, kids] = [t.queue(), t.queue({}, where)];
    await queue.add("parent", null);
    const parent = await queue.claim();
    const opts = { neededBy: { queue: "q", id: parent.id } };
    const many = Array.from({ length: 700 }, (_, data) => ({ name: "child", data, opts }));
    await assert.rejects(
      kids.addBulk([...many, { name: "orphan", data: 0, opts: { dependsOn: ["nobody"] } }]),
      { code: "UNKNOWN_DEPENDENCY" },
    );
    assert.deepEqual(await parent.getDependencyOutcomes(), []);
    await kids.addBulk(many);
    await queue.release(parent.id, parent.token);
    assert.equal(await parent.getState(), "blocked");
    const handler = async (job) =>
      job.name === "child"
        ? job.data
        : (await job.getDependencyOutcomes()).reduce((sum, { result }) => sum + result, 0);
    for (const name of new Set(["q", where])) t.worker(handler, { concurrency: 50 }, name);
    assert.equal(await parent.waitUntilFinished(), (699 * 700) / 2);
  });

  test(`neededBy is refused for an unknown job, two jobs or a circle, ${place}`, async (t) => {
    const [queue, kids] = [t.queue(), t.queue({}, where)];
    await queue.addBulk(["a", "b"].map((jobId) => ({ name: "parent", data: null, opts: { jobId } })));
    const child = (id, more = {}) => ({
      name: "child",
      data: null,
      opts: { neededBy: { queue: "q", id }, ...more },
    });
    await assert.rejects(kids.addBulk([child("nobody")]), { code: "JOB_NOT_FOUND" });
    await assert.rejects(kids.addBulk([child("a"), child("b")]), { code: "INVALID_GRAPH" });
    await assert.rejects(kids.addBulk([child("a", { dependsOn: [{ queue: "q", id: "a" }] })]), {
      code: "INVALID_GRAPH",
    });
    assert.deepEqual((await kids.getJobs({ name: "child" })).jobs, []);
  });
}

test("a dependent that is spared a fatal failure keeps the time that it was to start at", async (t) => {
  const queue = t.queue();
  await queue.add("bad", null, { jobId: "bad", failurePolicy: "fail" });
  const dependents = await queue.addBulk(
    [{ delay: "1h" }, { delayAfter: "1h" }].map((opts) => ({
      name: "later",
      data: null,
      opts: { ...opts, dependsOn: ["bad"] },
    })),
  );
  const states = () => Promise.all(dependents.map((job) => job.getState()));
  await failNext(queue);
  assert.deepEqual(await states(), ["wait", "wait"]);
  await queue.retry("bad");
  assert.deepEqual(await states(), ["blocked", "blocked"]);
  await failNext(queue);
  assert.equal(await queue.claim(), null);
  assert.deepEqual(await states(), ["failed", "failed"]);
  assert.equal(await queue.retryAll(), 3);
  const { id, token } = await queue.claim();
  await queue.complete(id, token, null);
  assert.deepEqual(await states(), ["delayed", "delayed"]);
});

test("a delayed job that is given a child which fails, and is then detached, is delayed again", async (t) => {
  const queue = t.queue();
  const parent = await queue.add("parent", null, { delay: "1h" });
  const child = await queue.add("child", null, { neededBy: parent.id, failurePolicy: "fail" });
  await failNext(queue);
  assert.equal(await parent.getState(), "wait");
  await queue.detach(child.id);
  assert.equal(await parent.getState(), "delayed");
});

test("a fatal failure ends a dependent that waits for a message", async (t) => {
  const queue = t.queue();
  t.worker((job) => (job.name === "parent" ? job.waitFor("go") : Promise.reject(new Error("no disk"))));
  const parent = await queue.add("parent", null);
  await t.counts({ blocked: 1 });
  await queue.add("child", null, { neededBy: parent.id, failurePolicy: "fail" });
  await assert.rejects(parent.waitUntilFinished(), /no disk/);
});

test("neededBy is refused beside deduplication, also a queue's default, and a child of runChildren is not detached", async (t) => {
  const queue = t.queue();
  t.worker((job) =>
    job.runChildren("all", [{ name: "child", data: null, opts: { jobId: "child", delay: "1h" } }]),
  );
  const parent = await queue.add("parent", null);
  await t.counts({ blocked: 1, delayed: 1 });
  assert.equal(await queue.detach("child"), false);
  const deduplicating = t.queue({ defaultJobOptions: { deduplication: { id: "d" } } });
  await assert.rejects(
    deduplicating.add("more", null, { neededBy: parent.id }),
    /deduplication cannot be set on a job with neededBy/,
  );
  await t.counts({ blocked: 1, delayed: 1 });
});
