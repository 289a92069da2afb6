import assert from "node:assert/strict";
import superjson from "superjson";
import { UnrecoverableError } from "../src/index.ts";
import { sleep, test, until } from "./support/harness.ts";

const waiting = async (queue) => (await queue.getJobs({ state: "wait", limit: 1000 })).jobs;

test("onFailure adds one job after the last attempt, and none for a job that completes or is cancelled", async (t) => {
  const queue = t.queue({
    defaultJobOptions: { onFailure: { name: "refund" }, attempts: 3, expiresIn: "1h" },
  });
  const refunds = [];
  async function handle(job) {
    if (job.name === "refund") refunds.push(job);
    if (job.name === "fine") return;
    if (job.name === "charge") await job.updateData({ cents: 5, tries: job.attemptsMade + 1 });
    throw Object.assign(new Error("declined"), { code: "CARD" });
  }
  await queue.cancel((await queue.add("charge", null, { delay: "1h" })).id);
  await queue.add("fine", null);
  const job = await queue.add("charge", { cents: 5 }, { removeOnFail: true });
  // The refund takes the default attempts, and its own failure adds nothing.
  assert.deepEqual(await t.worker(handle).runOnce(), { processed: 7, completed: 1, failed: 2, retried: 4 });
  assert.equal(new Set(refunds.map(({ id }) => id)).size, 1);
  const data = {
    id: job.id,
    queue: t.name,
    name: "charge",
    data: { cents: 5, tries: 3 },
    reason: "declined",
    code: "CARD",
  };
  assert.deepEqual([refunds[0].data, refunds[0].opts], [data, { jobId: refunds[0].id, attempts: 3 }]);
  assert.equal(await queue.getJob(job.id), null);
});

test("a throw, a stall, an expiry and a dependency each send a job to the dead-letter queue", async (t) => {
  const onFailure = { name: "dead", queue: "dead:letters", opts: { priority: 2 } };
  const [queue, dead] = [t.queue({ defaultJobOptions: { onFailure } }), t.queue({}, onFailure.queue)];
  await queue.add("stalls", 1);
  await queue.claim({ lockDuration: 1 });
  await queue.add("expires", 2, { expiresIn: 1 });
  await queue.addFlow({
    name: "depends",
    data: 3,
    children: [{ name: "throws", data: 4, opts: { attempts: 5 } }],
  });
  await sleep(5);
  const fail = () => Promise.reject(new UnrecoverableError("broke"));
  t.worker(fail, { maxStalledCount: 0, removeOnFail: true });
  await t.counts({ wait: 4 }, dead.name);
  const letters = (await waiting(dead)).map(({ data, opts }) => [
    data.data,
    data.name,
    data.code,
    opts.priority,
  ]);
  assert.deepEqual(letters.sort(), [
    [1, "stalls", "JOB_STALLED", 2],
    [2, "expires", "JOB_EXPIRED", 2],
    [3, "depends", "DEPENDENCY_FAILED", 2],
    [4, "throws", undefined, 2],
  ]);
  await t.counts({ wait: 0, active: 0, failed: 0 });
  // It holds nothing that moonq 0.1 would mishandle.
  assert.equal(await t.redis.hget(t.key("meta", dead.name), "version"), "1");
});

test("a job that is retried by hand and fails again adds another, and an import adds none", async (t) => {
  const [queue, dead, copy] = [t.queue(), t.queue({}, "dead"), t.queue({}, "copy")];
  const job = await queue.add("charge", undefined, { onFailure: { name: "dead", queue: "dead" } });
  assert.equal(await t.redis.hget(t.key("meta"), "version"), "2");
  for (const reason of ["first", "second"]) {
    await queue.retry(job.id);
    await queue.fail(job.id, (await queue.claim()).token, reason);
  }
  await copy.import(queue.export());
  const expected = ["first", "second"].map((reason) => ({
    id: job.id,
    queue: t.name,
    name: "charge",
    reason,
  }));
  assert.deepEqual(
    (await waiting(dead)).map(({ data }) => data),
    expected,
  );
});

test("data that a serializer wrote arrives whole, though a client without it delivers it", async (t) => {
  const [queue, dead] = [t.queue({ serializer: superjson }), t.queue({ serializer: superjson }, "dead")];
  const data = { when: new Date(0), big: 2n ** 70n, text: "tab\tline\n" };
  const first = await queue.add("first", null);
  await queue.add("second", data, { dependsOn: [first.id], onFailure: { name: "dead", queue: "dead" } });
  await t.queue().remove(first.id);
  const [letter] = await waiting(dead);
  assert.deepEqual([letter.data.data, letter.data.code], [data, "DEPENDENCY_FAILED"]);
});

test("a schedule's jobs can have onFailure, and bad values are refused by name", async (t) => {
  const queue = t.queue();
  await queue.upsertJobScheduler(
    "s",
    { every: "1h" },
    { name: "run", opts: { onFailure: { name: "alert" } } },
  );
  assert.equal(await t.redis.hget(t.key("meta"), "version"), "2");
  await queue.runJobScheduler("s");
  const alerts = [];
  t.worker((job) => (job.name === "alert" ? alerts.push(job.data.name) : Promise.reject(new Error("broke"))));
  await until(() => alerts.length > 0);
  assert.deepEqual(alerts, ["run"]);
  for (const [onFailure, message] of [
    ["refund", /onFailure must be an object/],
    [{ queue: "dead" }, /onFailure\.name/],
    [{ name: "n", queue: "}" }, /onFailure\.queue/],
    [{ name: "n", opts: { jobId: "x" } }, /unknown option "jobId"/],
  ])
    await assert.rejects(queue.add("job", null, { onFailure }), { message });
});
