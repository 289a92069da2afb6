// What becomes of workflows across queues when clients die, replies are lost and queues vanish.
import assert from "node:assert/strict";
import { Queue, Worker } from "../../src/index.ts";
import { kept } from "../faults/own-server.ts";
import { dump, load } from "../format/dump.ts";
import { dyingAfter, filtered, neverDelivering } from "../support/fate.ts";
import { redisUrl, test, until } from "../support/harness.ts";

const NAMES = ["a", "b", "c"];
const range = (length) => Array.from({ length }, (_, i) => i);
const queuesOf = (t, options = {}) => NAMES.map((name) => t.queue(options, name));
const clientOf = (t, name, connection, options = {}) =>
  kept(t, new Queue(name, { ...t.options, connection, ...options }));
const reaches = (job, state) => until(async () => (await job.getState()) === state);

const chain = (data = null, opts = (_name) => ({})) =>
  NAMES.map((name, i) => ({
    ref: name,
    name,
    queue: name,
    data,
    opts: opts(name),
    dependsOn: NAMES.slice(0, i),
  }));

/** Until no add is under way in any queue, and no job is left to run. */
function untilQuiet(t) {
  const isQuiet = async (name) => {
    const isBusy = (field) => field.startsWith("gate:");
    const unfinished =
      (await t.redis.hlen(t.key("jobs", name))) - (await t.redis.zcard(t.key("completed", name)));
    return unfinished === 0 && !(await t.redis.hkeys(t.key("meta", name))).some(isBusy);
  };
  return until(async () => (await Promise.all(NAMES.map(isQuiet))).every(Boolean));
}

/** Adds with a producer that dies after no call, after one, and so on. Gives how many it took to survive. */
async function dieAtEachCall(t, add) {
  for (let calls = 0; ; calls++) {
    const connection = dyingAfter(redisUrl, calls);
    await add(clientOf(t, "a", connection, { requestTimeout: 500 }), calls).catch(() => {});
    if (!connection.isDead()) return calls;
  }
}

const SHAPES = {
  small: (n) => chain(n),
  "with ids of its own": (n) => chain(n, () => ({ jobId: `job ${n}` })),
  large: (n) => [
    ...chain(n),
    ...range(300).map((i) => ({ ref: `${i}`, name: "leaf", queue: NAMES[i % 2], data: n, dependsOn: ["c"] })),
  ],
};

for (const [shape, graphOf] of Object.entries(SHAPES)) {
  test(`a graph that is ${shape} runs whole or not at all, wherever its producer dies`, async (t) => {
    queuesOf(t);
    const last = await dieAtEachCall(t, (queue, n) => queue.addGraph(graphOf(n)));
    const runs = range(last + 1).map(() => 0);
    for (const name of NAMES) t.worker((job) => runs[job.data]++, { concurrency: 50 }, name);
    await untilQuiet(t);
    assert.deepEqual(new Set(runs), new Set([0, graphOf(0).length]));
  });
}

test("a queue finds out whether a graph was added though the queue that decided it has no worker", async (t) => {
  const [, b] = queuesOf(t);
  const graphOf = (data) =>
    [..."xy"].map((ref) => ({ ref, name: "far", data })).concat({ ref: "z", name: "near", queue: "b", data });
  await dieAtEachCall(t, (queue, n) => queue.addGraph(graphOf(n)));
  const ran = [];
  t.worker((job) => ran.push(job.data), {}, "b");
  await until(async () => (await t.redis.hlen(t.key("jobs", "b"))) === (await b.getJobCounts()).completed);
  const added = new Set((await t.queue({}, "a").getJobs()).jobs.map((job) => job.data));
  assert.ok(added.size > 1);
  assert.deepEqual(new Set(ran), added);
});

test("a second producer takes over the ids that a dead one left staged in several queues", async (t) => {
  const [a] = queuesOf(t, { requestTimeout: 2000 });
  const graph = chain(1, () => ({ jobId: "fixed" }));
  await assert.rejects(clientOf(t, "a", dyingAfter(redisUrl, 3), { requestTimeout: "1m" }).addGraph(graph));
  assert.deepEqual(
    Object.values(await a.addGraph(graph)).map((job) => job.duplicate),
    [false, false, false],
  );
  for (const name of NAMES) t.worker(() => {}, {}, name);
  await untilQuiet(t);
});

test("children are added to other queues once, wherever their parent's worker dies", async (t) => {
  const [a] = queuesOf(t);
  const children = (job) =>
    range(4).map((i) => ({ name: "child", queue: NAMES[1 + (i % 2)], data: job.data }));
  const parent = (job) => job.runChildren("children", children(job));
  const last = await dieAtEachCall(t, async (dying, n) => {
    await a.add("parent", n, { priority: -n });
    const { id, token } = await a.claim({ lockDuration: 1500 });
    const { drafter, port } = dying.context;
    const drafts = drafter.draftAll(children({ data: n }));
    const text = `runChildren ${JSON.stringify(drafts.map(({ queue, id }) => ({ queue, id })))}`;
    await port.addChildren(drafts, { id, lock: token, step: "children", text });
  });
  const ran = [];
  t.worker(parent, { maxStalledCount: 100 }, "a");
  for (const name of ["b", "c"]) t.worker((job) => ran.push(job.data), {}, name);
  await untilQuiet(t);
  assert.deepEqual(
    ran.sort(),
    range(last + 1)
      .flatMap((n) => [n, n, n, n])
      .sort(),
  );
});

test("with every call made twice, each job runs once and each failure adds one job", async (t) => {
  const queues = queuesOf(t);
  const connection = filtered(
    redisUrl,
    () => false,
    () => true,
  );
  const onFailure = { name: "dead", queue: "c" };
  const producer = clientOf(t, "a", connection, {
    defaultJobOptions: { onFailure, removeOnComplete: true, removeOnFail: true },
  });
  await Promise.all(range(40).map((n) => producer.addGraph(chain(n))));
  const ran = [];
  const handler = (job) => {
    ran.push(job.name);
    if (job.name === "b" && job.data % 2) throw new Error("odd");
  };
  for (const name of NAMES) kept(t, new Worker(name, handler, { ...t.options, connection, concurrency: 10 }));
  await until(() => ran.length >= 140);
  await untilQuiet(t);
  assert.deepEqual(
    [...NAMES, "dead"].map((name) => ran.filter((each) => each === name).length),
    [40, 40, 20, 40],
  );
  for (const queue of queues) assert.equal((await queue.getJobCounts()).wait, 0);
});

test("news that a dead client left is delivered by a worker of either queue", async (t) => {
  const [a, b, c] = queuesOf(t);
  const [first, second] = [
    await a.addGraph(chain().slice(0, 2)),
    await c.addGraph(
      chain()
        .slice(2)
        .map((node) => ({ ...node, dependsOn: [] })),
    ),
  ];
  const waiting = await b.add("waits", null, { dependsOn: [{ queue: "c", id: second.c.id }] });
  for (const name of ["a", "c"]) {
    const dying = clientOf(t, name, neverDelivering(redisUrl));
    const { id, token } = await dying.claim();
    assert.equal(await dying.complete(id, token, `of ${name}`), true);
    await dying.remove(id);
    assert.match(dying.errors[0].message, new RegExp(`news from the queue "${name}" for "b" is kept`));
  }
  assert.equal((await b.getJobCounts()).blocked, 2);
  t.worker(() => {}, {}, "a");
  await reaches(first.b, "wait");
  // The queue "c" has no worker.
  t.worker((job) => job.getDependencyResults(), {}, "b");
  assert.deepEqual(await waiting.waitUntilFinished(), { [second.c.id]: "of c" });
});

test("an onFailure job that cannot be delivered goes along into an export, and is added once", async (t) => {
  const [, dead] = queuesOf(t);
  const cutOff = clientOf(
    t,
    "a",
    filtered(redisUrl, (script) => script === "deliver"),
  );
  const job = await cutOff.add("charge", 5, {
    onFailure: { name: "refund", queue: "b" },
    removeOnFail: true,
  });
  await cutOff.fail(job.id, (await cutOff.claim()).token, "declined");
  const entries = [];
  for await (const entry of cutOff.export()) entries.push(entry);
  await assert.rejects(cutOff.obliterate(), { code: "QUEUE_ACTIVE", message: /onFailure job.*"b"/ });
  await cutOff.obliterate({ force: true });
  for (const _ of range(2)) await t.queue({}, "a").import(entries);
  assert.deepEqual(
    (await dead.getJobs()).jobs.map(({ data }) => [data.id, data.data]),
    [[job.id, 5]],
  );
});

test("dependents go on when the other queue is obliterated, expires a job with no worker, or falls back", async (t) => {
  const [a, b, c] = queuesOf(t);
  const after = (queue, id, onDependencyFailure?) => ({
    name: "after",
    data: null,
    opts: { dependsOn: [{ queue, id }], onDependencyFailure },
  });
  const doomed = await a.addBulk(range(1000).map((data) => ({ name: "doomed", data })));
  const dependents = await b.addBulk(
    doomed.map(({ id }, i) => after("a", id, ["fail", "wait", "continue"][i % 3])),
  );
  await a.fail(doomed[0].id, (await a.claim()).token, "first");
  await a.fail(doomed[1].id, (await a.claim()).token, "second");
  await a.obliterate();
  // A job that has the id again is another job.
  await a.add("doomed", null, { jobId: doomed[3].id });

  const lost = await c.add("lost", null);
  const [expiring, healthy] = await c.addBulk(
    [{ expiresIn: 1000 }, {}].map((opts) => ({ name: "job", data: null, opts })),
  );
  const others = await b.addBulk([lost, expiring, healthy].map(({ id }) => after("c", id)));
  const replica = await dump(t.redis, (name) => t.key(name, "b"));
  await c.complete(lost.id, (await c.claim()).token, "said once");
  await t.redis.del(...Object.keys(replica).map((name) => t.key(name, "b")), t.key("line", "b"));
  await load(t.redis, (name) => t.key(name, "b"), replica);

  t.worker(() => {}, { concurrency: 50 }, "b");
  await t.counts({ blocked: 1, completed: 334, failed: 668 }, "b");
  assert.deepEqual(await Promise.all(others.map((job) => job.getState())), [
    "completed",
    "failed",
    "blocked",
  ]);
  assert.match((await b.getJob(dependents[3].id)).failedReason, /of the queue "a" was removed/);
});

test("a late letter does not reach a later job of the same id", async (t) => {
  const [a, b] = queuesOf(t);
  const graph = chain(null, () => ({ jobId: "nightly" })).slice(0, 2);
  await a.addGraph(graph);
  for (const name of ["a", "b"]) await clientOf(t, name, neverDelivering(redisUrl)).remove("nightly");
  const jobs = await a.addGraph(graph);
  for (const queue of [a, b]) for await (const _ of queue.export());
  assert.equal(await jobs.b.getState(), "blocked");
  await a.complete("nightly", (await a.claim()).token, "new");
  assert.deepEqual(await (await b.claim()).getDependencyResults(), { nightly: "new" });
});

test("letters are read though the receiver has had one from a clock that was ahead", async (t) => {
  const [a, b] = queuesOf(t);
  await b.add("job", null);
  await t.redis.hset(t.key("meta", "b"), "inbox:a", String((Date.now() + 86_400_000) * 1000));
  for (const n of range(3)) {
    const job = await a.add("charge", n, { onFailure: { name: "refund", queue: "b" } });
    await a.fail(job.id, (await a.claim()).token, "declined");
  }
  assert.deepEqual(
    (await b.getJobs({ name: "refund" })).jobs.map(({ data }) => data.data),
    [0, 1, 2],
  );
});

test("a wide graph over three queues fails, comes back and completes as a small one does", async (t) => {
  const [a] = queuesOf(t);
  const middle = range(3000).map((i) => ({
    ref: `${i}`,
    name: "middle",
    queue: "b",
    data: i,
    dependsOn: ["root"],
  }));
  const last = { ref: "last", name: "last", queue: "c", dependsOn: middle.map(({ ref }) => ref) };
  const jobs = await a.addGraph([{ ref: "root", name: "root" }, ...middle, last]);
  await a.cancel(jobs.root.id);
  await t.counts({ cancelled: 3000 }, "b");
  await reaches(jobs.last, "cancelled");
  await a.retry(jobs.root.id);
  const sum = async (job) => Object.values(await job.getDependencyResults()).reduce((x, y) => x + y);
  await reaches(jobs.last, "blocked");
  for (const name of NAMES)
    t.worker((job) => (name === "c" ? sum(job) : job.data), { concurrency: 100 }, name);
  assert.equal(await jobs.last.waitUntilFinished(), (2999 * 3000) / 2);
});

test("an export has the staged jobs of a graph that another queue has accepted", async (t) => {
  const [, b] = queuesOf(t);
  const children = [{ name: "near" }, { name: "far", queue: "b" }];
  await clientOf(t, "a", neverDelivering(redisUrl)).addFlow({ name: "parent", children });
  const names = [];
  for await (const entry of b.export()) if (entry.type === "job") names.push(entry.name);
  assert.deepEqual(names, ["far"]);
});

test("getDependencyOutcomes fetches the news that a dead client has left in another queue", async (t) => {
  const [a] = queuesOf(t);
  const jobs = await a.addGraph(chain().slice(0, 2));
  const dying = clientOf(t, "a", neverDelivering(redisUrl));
  await dying.complete(jobs.a.id, (await dying.claim()).token, "of a");
  assert.equal(await jobs.b.getState(), "blocked");
  assert.deepEqual(await jobs.b.getDependencyOutcomes(), [
    { queue: "a", id: jobs.a.id, state: "completed", result: "of a" },
  ]);
  assert.equal(await jobs.b.getState(), "wait");
});
