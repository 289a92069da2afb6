import assert from "node:assert/strict";
import { Limiter, RetryLater } from "../src/index.ts";
import { gate, test, until } from "./support/harness.ts";

const HOUR = 3_600_000;
const bulk = (length, opts = {}) => Array.from({ length }, (_, data) => ({ name: "job", data, opts }));

/** The reasons, but for the want of a worker, which most of these tests have none of. */
async function reasons(queue, id) {
  return (await queue.explain(id)).reasons.filter(({ kind }) => kind !== "no-worker");
}

const kinds = async (queue, id) =>
  (await reasons(queue, id)).map(({ kind, group }) => (group ? `${kind} ${group}` : kind));

test("a running or finished job has no reasons, and an unknown one no explanation", async (t) => {
  const queue = t.queue();
  await queue.add("job", null, { jobId: "a" });
  const { token } = await queue.claim();
  await queue.pause();
  assert.deepEqual(await queue.explain("a"), { state: "active", reasons: [] });
  await queue.complete("a", token);
  assert.deepEqual(await queue.explain("a"), { state: "completed", reasons: [] });
  assert.equal(await queue.explain("nobody"), null);
  await assert.rejects(queue.explain(7), { code: "INVALID_OPTION" });
});

test("all that keeps a job back is told at once, with when it ends", async (t) => {
  const queue = t.queue();
  const { id, timestamp } = await queue.add("job", null, { delay: HOUR, group: { id: "acme" } });
  await Promise.all([
    queue.pause(),
    queue.rateLimit("3h"),
    queue.pauseGroup("acme"),
    queue.rateLimit("2h", { group: "acme" }),
  ]);
  const explanation = await queue.explain(id);
  assert.equal(explanation.state, "delayed");
  assert.deepEqual(
    explanation.reasons.map(({ kind, group, until }) => [
      kind,
      group,
      until && Math.round((until - timestamp) / HOUR),
    ]),
    [
      ["delay", undefined, 1],
      ["paused", undefined, undefined],
      ["hold", undefined, 3],
      ["paused", "acme", undefined],
      ["hold", "acme", 2],
      ["no-worker", undefined, undefined],
    ],
  );
});

test("a worker that is full, paused or gone is the reason", async (t) => {
  const [queue, release] = [t.queue(), gate()];
  const worker = t.worker(() => release);
  const [, second] = await queue.addBulk(bulk(2));
  await t.counts({ active: 1 });
  const told = async () => (await queue.explain(second.id)).reasons.map(({ message }) => message).join();
  assert.equal(await told(), "The workers are full, with 1 job running");
  await worker.pause(true);
  await until(async () => (await told()) === "Every worker of the queue is paused or closing");
  release.open();
  await worker.close();
  assert.equal(await told(), "The queue has no worker");
});

test("a job is told how many are ahead, by priority and past removed ones", async (t) => {
  const queue = t.queue();
  const line = await queue.addBulk(bulk(3000));
  const [urgent, late] = [
    await queue.addBulk(bulk(5, { priority: -1 })),
    await queue.addBulk(bulk(5, { priority: 1 })),
  ];
  const ahead = async ({ id }) => (await reasons(queue, id))[0]?.ahead;
  assert.deepEqual(await Promise.all([urgent[0], urgent[4], line[0], line[2999], late[2]].map(ahead)), [
    undefined,
    4,
    5,
    3004,
    3007,
  ]);
  await Promise.all(line.filter((_, i) => i % 2).map(({ id }) => queue.remove(id)));
  assert.equal(await ahead(line[2000]), 1005);
});

test("the limits of the queue and of the workers are told while they are used up", async (t) => {
  const queue = t.queue();
  const [, second] = await queue.addBulk(bulk(2));
  await Promise.all([queue.setGlobalConcurrency(1), queue.setGlobalRateLimit(1, "1h")]);
  assert.deepEqual(await kinds(queue, second.id), ["behind"]);
  const first = await queue.claim({ limiter: { max: 1, duration: "2h" } });
  const told = await reasons(queue, second.id);
  assert.deepEqual(
    told.map(({ kind, until }) => [kind, until && Math.round((until - first.processedOn) / HOUR)]),
    [
      ["concurrency", undefined],
      ["rate-limit", 1],
      ["rate-limit", 2],
    ],
  );
});

test("a job of a group is told of that group's slots, rate and order", async (t) => {
  const queue = t.queue();
  const serial = await queue.addBulk(bulk(4, { group: { id: "s" }, attempts: 2, backoff: HOUR }));
  assert.deepEqual(await kinds(queue, serial[3].id), ["behind s"]);
  assert.equal((await reasons(queue, serial[3].id))[0].ahead, 3);
  const first = await queue.claim();
  assert.deepEqual(await kinds(queue, serial[3].id), ["concurrency s", "behind s"]);
  await queue.fail(first.id, first.token, new Error("no"));
  assert.deepEqual(
    (await reasons(queue, serial[1].id)).map(({ jobs }) => jobs),
    [[{ queue: "q", id: first.id }]],
  );
  const limited = await queue.addBulk(
    bulk(2, { group: { id: "r", concurrency: 5, rateLimit: { max: 1, duration: HOUR } } }),
  );
  await queue.claim();
  assert.deepEqual(await kinds(queue, limited[1].id), ["rate-limit r"]);
});

test("a backoff, a deferral, a sleep, a message and a shared limiter are told apart", async (t) => {
  const queue = t.queue();
  const limiter = new Limiter("api", { ...t.options, limits: [{ max: 1, duration: HOUR }] });
  t.defer(() => limiter.close());
  await limiter.take({ key: "acme" });
  const handlers = {
    backoff: () => Promise.reject(new Error("no")),
    deferred: (job) => Promise.reject(job.attemptsMade === 0 ? new Error("no") : new RetryLater(HOUR)),
    sleep: (job) => job.sleep("cool off", HOUR),
    message: (job) => job.waitFor("approval", { timeout: HOUR }),
    both: (job) => Promise.race([job.sleep("remind", HOUR), job.waitFor("approval")]),
    limiter: (job) => limiter.take({ key: "acme", job }),
  };
  t.worker((job) => handlers[job.id](job));
  for (const jobId of Object.keys(handlers))
    await queue.add("job", null, { jobId, attempts: 3, backoff: jobId === "backoff" ? HOUR : 5 });
  await until(async () => (await queue.getJob("deferred")).deferrals === 1);
  await t.counts({ delayed: 5, blocked: 1 });
  const told = {};
  for (const id of Object.keys(handlers))
    told[id] = (await reasons(queue, id)).map(({ kind, step, until }) => [kind, step, until > Date.now()]);
  assert.deepEqual(told, {
    backoff: [["backoff", undefined, true]],
    deferred: [["delay", undefined, true]],
    sleep: [["sleep", "cool off", true]],
    message: [["message", "approval", true]],
    both: [
      ["sleep", "remind", true],
      ["message", "approval", false],
    ],
    limiter: [["rate-limit", undefined, true]],
  });
  assert.match((await reasons(queue, "limiter"))[0].message, /the limiter "api" for the key "acme"/);
  await queue.changeDelay("backoff", "2h");
  assert.deepEqual(await kinds(queue, "backoff"), ["delay"]);
});

test("a blocked job names a few of the jobs that it waits for, in any queue", async (t) => {
  const [queue, other] = [t.queue(), t.queue({}, "other")];
  const many = await queue.addBulk(bulk(1200));
  const wide = await queue.add("wide", null, { dependsOn: many.map(({ id }) => id) });
  const [{ message, jobs }] = await reasons(queue, wide.id);
  assert.match(message, /^It waits for 1,200 jobs to complete: .*, and more$/);
  assert.equal(jobs.length, 5);
  await other.add("far", null, { jobId: "far" });
  const opts = { dependsOn: [{ queue: "other", id: "far" }], onDependencyFailure: "wait", delay: HOUR };
  const near = await queue.add("near", null, opts);
  await other.fail("far", (await other.claim()).token, new Error("no"));
  const [dependency, delay] = await reasons(queue, near.id);
  assert.deepEqual(
    [dependency.message, dependency.jobs, delay.kind],
    ['It waits for 1 job to complete: "far" in "other" (failed)', [{ queue: "other", id: "far" }], "delay"],
  );
});

test("a graph can be read up to a limit, with the way from the job to all that it has", async (t) => {
  const queue = t.queue();
  const leaves = await queue.addBulk(bulk(1500));
  const hub = await queue.add("hub", null, { dependsOn: leaves.map(({ id }) => id) });
  const last = leaves
    .map(({ id }) => id)
    .sort()
    .at(-1);
  const { nodes, edges, truncated } = await queue.getGraph(last, { limit: 10 });
  assert.deepEqual(
    [nodes.length, edges.length, truncated, edges[0]],
    [10, 9, true, { from: last, to: hub.id }],
  );
  const whole = await queue.getGraph(last, { limit: 1501 });
  assert.deepEqual([whole.nodes.length, whole.edges.length, whole.truncated], [1501, 1500, undefined]);
});

test("workers' slots and limiters are reasons only while they hold back every live worker", async (t) => {
  const queue = t.queue();
  await queue.addBulk(bulk(3));
  await Promise.all([queue.claim(), queue.claim()]);
  const limited = t.worker(() => {}, { limiter: { max: 1, duration: HOUR } });
  await t.counts({ completed: 1 });
  const { id } = await queue.add("job", null);
  assert.deepEqual(await kinds(queue, id), ["rate-limit"]);
  await queue.pause();
  t.worker(() => {}, { concurrency: 2 });
  await until(async () => (await queue.getWorkers()).length === 2);
  await limited.close();
  assert.deepEqual(await kinds(queue, id), ["paused"]);
});

test("a job that is due is told that the workers are full, though none has looked at it", async (t) => {
  const queue = t.queue();
  t.worker(() => gate());
  await queue.add("long", null);
  await t.counts({ active: 1 });
  const { id } = await queue.add("job", null, { delay: 5 });
  await until(async () => String(await kinds(queue, id)) === "concurrency");
});

test("behind counts what a job's group waits for, and no stretch of removed jobs", async (t) => {
  const queue = t.queue();
  const plain = await queue.addBulk(bulk(1000));
  const grouped = await queue.addBulk(bulk(3, { group: { id: "g" } }));
  assert.equal((await reasons(queue, grouped[2].id))[0].ahead, 1002);
  await Promise.all(plain.slice(1, 901).map(({ id }) => queue.remove(id)));
  assert.equal((await reasons(queue, plain[901].id))[0].ahead, 1);
});

test("the one dependency that is left of thousands is named", async (t) => {
  const queue = t.queue();
  await queue.addBulk(bulk(2500).map((job, i) => ({ ...job, opts: { jobId: `a${i}` } })));
  await queue.add("last", null, { jobId: "z", delay: HOUR });
  const { id } = await queue.add("wide", null, { dependsOn: [...bulk(2500).map((_, i) => `a${i}`), "z"] });
  await t.worker(() => {}, { autorun: false, concurrency: 100 }).runOnce();
  assert.deepEqual((await reasons(queue, id))[0].jobs, [{ queue: "q", id: "z" }]);
});
