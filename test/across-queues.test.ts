import assert from "node:assert/strict";
import { expandTemplate, listQueues, resultOf, toMermaid } from "../src/index.ts";
import { collect, gate, test, until } from "./support/harness.ts";

/** Names with the signs that addresses and keys use. */
const [A, B, C] = ["down:load", "re%3Asize", "püb{lish}"];

const queuesOf = (t) => [A, B, C].map((name) => t.queue({}, name));
const stateOf = async (queue, id) => (await queue.getJob(id))?.state;
const reaches = (queue, id, state) => until(async () => (await stateOf(queue, id)) === state);
const formatOf = (t, name) => t.redis.hget(t.key("meta", name), "version");

async function finish(queue, outcome) {
  const { id, token } = await queue.claim();
  if (outcome instanceof Error) await queue.fail(id, token, outcome);
  else await queue.complete(id, token, outcome);
}

const chain = (opts = {}) => [
  { ref: "a", name: "a", queue: A },
  { ref: "b", name: "b", queue: B, dependsOn: ["a"], opts },
  { ref: "c", name: "c", queue: C, dependsOn: ["b"] },
];

test("a graph runs over three queues, and hands results on", async (t) => {
  const [a] = queuesOf(t);
  const jobs = await a.addGraph([
    { ref: "get", name: "get", data: { url: "u" } },
    { ref: "size", name: "size", queue: B, data: { file: resultOf("get", "file") } },
    { ref: "put", name: "put", queue: C, data: {}, dependsOn: ["get", "size"], opts: { inherit: true } },
  ]);
  assert.deepEqual(
    Object.values(jobs).map((job) => job.queueName),
    [A, B, C],
  );
  const done = jobs.put.waitUntilFinished();
  t.worker(() => ({ file: "f" }), { removeOnComplete: true }, A);
  t.worker((job) => ({ small: `${job.data.file}.small` }), { removeOnComplete: true }, B);
  t.worker(async (job) => [job.data, await job.getDependencyResults()], {}, C);
  const results = { [jobs.get.id]: { file: "f" }, [jobs.size.id]: { small: "f.small" } };
  assert.deepEqual(await done, [{ url: "u", file: "f", small: "f.small" }, results]);
  assert.deepEqual(await jobs.put.getDependencyResults(), results);
});

test("flows that are added together each get their own children's results", async (t) => {
  const [a] = queuesOf(t);
  const flow = (n) => ({
    name: "sum",
    children: [1, 2, 3].map((k) => ({ name: "part", data: n * k, queue: k === 2 ? C : B })),
  });
  const flows = await Promise.all(Array.from({ length: 150 }, (_, n) => a.addFlow(flow(n))));
  const options = { concurrency: 20, removeOnComplete: true };
  const sums = [];
  for (const name of [B, C]) t.worker((job) => job.data, options, name);
  t.worker(async (job) => sums.push([job.id, Object.values(await job.getDependencyResults())]), options, A);
  await until(() => sums.length === 150);
  assert.deepEqual(new Map(sums), new Map(flows.map(({ job }, n) => [job.id, [n, 2 * n, 3 * n]])));
  for (const name of [A, B, C]) await t.counts({ active: 0 }, name);
});

test("a job depends on stored jobs of other queues, finished or not, though they share an id", async (t) => {
  const [a, b, c] = queuesOf(t);
  for (const queue of [a, b, c]) await queue.add("first", null, { jobId: "same" });
  await b.add("only", null, { jobId: "only" });
  await finish(a, "of a");
  const dependsOn = [
    { queue: A, id: "same" },
    { queue: B, id: "same" },
    { queue: C, id: "same" },
    { queue: B, id: "only" },
  ];
  const last = await c.add("last", { got: resultOf("only") }, { dependsOn });
  assert.deepEqual(last.opts.dependsOn, ["same"]);
  for (const [queue, result] of [
    [b, "of b"],
    [c, "of c"],
  ])
    await finish(queue, result);
  assert.equal(await last.getState(), "blocked");
  await finish(b, "the only");
  const job = await c.claim();
  assert.deepEqual(job.data, { got: "the only" });
  assert.deepEqual(await job.getDependencyResults(), {
    [`${A}:same`]: "of a",
    [`${B}:same`]: "of b",
    same: "of c",
    only: "the only",
  });
  await assert.rejects(c.add("which", resultOf("same"), { dependsOn: dependsOn.slice(0, 2) }), {
    code: "INVALID_GRAPH",
  });
});

test("a graph that one queue refuses leaves nothing in any", async (t) => {
  const [a, b, c] = queuesOf(t);
  const nodes = [...chain(), { ref: "d", name: "d", dependsOn: ["c", { queue: "typo", id: "nobody" }] }];
  await assert.rejects(a.addGraph(nodes), { code: "UNKNOWN_DEPENDENCY", message: /"nobody".*"typo"/ });
  for (const queue of [a, b, c]) assert.equal(await t.redis.hlen(t.key("jobs", queue.name)), 0);
  assert.deepEqual(await listQueues(t.options), [A, C, B]);

  const [x, y] = [
    { queue: A, id: "x" },
    { queue: B, id: "y" },
  ];
  const circle = [
    [x, y],
    [y, x],
  ].map(([own, other]) => ({
    name: "n",
    data: 1,
    queue: own.queue,
    opts: { jobId: own.id, dependsOn: [other] },
  }));
  await assert.rejects(a.addBulk(circle), { code: "INVALID_GRAPH", message: /cycle/ });
  for (const queue of ["", "}x", 7, null])
    await assert.rejects(a.addFlow({ name: "n", queue }), { code: "INVALID_OPTION" });
  await assert.rejects(a.add("n", 1, { dependsOn: [{ id: "x" }] }), { message: /dependsOn\[0\]\.queue/ });
  await assert.rejects(a.upsertJobScheduler("s", { every: "1h" }, { graph: chain() }), {
    code: "INVALID_GRAPH",
    message: /runChildren/,
  });
});

test("a failure cascades through queues with its first cause, and a retry brings all back", async (t) => {
  const [a, b, c] = queuesOf(t);
  const jobs = await b.addGraph(chain());
  await finish(a, new Error("no route"));
  const reason = `dependency "${jobs.b.id}" of the queue "${B}" failed, because dependency "${jobs.a.id}" of the queue "${A}" failed: no route`;
  const failed = await c.getJob(jobs.c.id);
  assert.deepEqual(
    [failed.state, failed.failedCode, failed.failedReason],
    ["failed", "DEPENDENCY_FAILED", reason],
  );
  assert.equal(await c.retry(jobs.c.id), false);
  assert.equal(await a.retry(jobs.a.id), true);
  assert.deepEqual([await jobs.b.getState(), await jobs.c.getState()], ["blocked", "blocked"]);
  for (const queue of [a, b]) await finish(queue, 1);
  assert.equal(await jobs.c.getState(), "wait");
});

const ENDINGS = {
  failure: (a) => finish(a, new Error("broke")),
  removal: (a, id) => a.remove(id),
  cancellation: (a, id) => a.cancel(id),
};

test("each policy treats each ending as it does within a queue", async (t) => {
  const [a, b] = queuesOf(t);
  const states = {};
  for (const onDependencyFailure of ["fail", "wait", "continue"]) {
    for (const [ending, end] of Object.entries(ENDINGS)) {
      const jobs = await b.addGraph(chain({ onDependencyFailure }).slice(0, 2));
      await end(a, jobs.a.id);
      states[`${onDependencyFailure} ${ending}`] = await jobs.b.getState();
    }
  }
  const expected = ["failed failed cancelled", "blocked failed cancelled", "wait wait cancelled"];
  assert.deepEqual(Object.values(states), expected.join(" ").split(" "), JSON.stringify(states));
});

test("getGraph follows edges into other queues, and forgets a dependent that is removed", async (t) => {
  const [a, b, c] = queuesOf(t);
  const jobs = await a.addGraph([...chain(), { ref: "d", name: "d", queue: C, dependsOn: ["a"] }]);
  const graph = await b.getGraph(jobs.b.id);
  assert.deepEqual(graph.nodes, [
    { id: jobs.b.id, name: "b", state: "blocked" },
    { id: jobs.a.id, name: "a", state: "wait", queue: A },
    { id: jobs.c.id, name: "c", state: "blocked", queue: C },
    { id: jobs.d.id, name: "d", state: "blocked", queue: C },
  ]);
  assert.deepEqual(graph.edges, [
    { from: jobs.a.id, to: jobs.b.id, fromQueue: A },
    { from: jobs.b.id, to: jobs.c.id, toQueue: C },
    { from: jobs.a.id, to: jobs.d.id, fromQueue: A, toQueue: C },
  ]);
  assert.match(toMermaid(graph), /n1\["a in down#58;load \(wait\)"\].*n1 --> n0.*n0 --> n2.*n1 --> n3/s);
  const dependents = async () => (await a.getDependents(jobs.a.id)).map(({ name }) => name).sort();
  assert.deepEqual(await dependents(), ["b", "d"]);
  await c.remove(jobs.d.id);
  assert.deepEqual(await dependents(), ["b"]);
  await b.remove(jobs.b.id);
  assert.deepEqual(await dependents(), []);
});

test("a graph with ids of its own can be added again, and a part that has gone comes back linked", async (t) => {
  const [a, b, c] = queuesOf(t);
  const nodes = chain().map((node) => ({ ...node, opts: { jobId: "one id" } }));
  const duplicates = async () => Object.values(await a.addGraph(nodes)).map((job) => job.duplicate);
  assert.deepEqual(await Promise.all([duplicates(), duplicates()]).then((both) => both.sort()), [
    [false, false, false],
    [true, true, true],
  ]);
  assert.equal((await a.getDependents("one id")).length, 1);
  await finish(a, 1);
  await finish(b, 2);
  await c.remove("one id");
  assert.deepEqual(await duplicates(), [true, true, false]);
  assert.deepEqual(await (await c.claim()).getDependencyResults(), { "one id": 2 });
});

test("children run in other queues, and two steps that use one jobId each get their own result", async (t) => {
  const [a] = queuesOf(t);
  let runs = 0;
  t.worker((job) => job.data * 10, { removeOnComplete: true }, B);
  const parent = async (job) => {
    if (job.name === "near") return "near";
    runs++;
    const child = (data) => ({ name: "far", data, queue: B, opts: { jobId: "child" } });
    const first = await job.runChildren("first", [
      child(1),
      { name: "near", data: 0 },
      { name: "far", data: 3, queue: B },
    ]);
    return [
      first,
      await job.runChildren("second", [child(2)]),
      (await job.getSteps()).map(({ value }) => value),
    ];
  };
  t.worker(parent, {}, A);
  const results = [[10, "near", 30], [20]];
  assert.deepEqual(await a.addAndWait("parent", null), [...results, results]);
  assert.equal(runs, 3);
});

test("children of other queues stop with their parent, to any depth, and come back with it", async (t) => {
  const [a, b, c] = queuesOf(t);
  const [held, signals] = [gate(), []];
  t.defer(held.open);
  await b.add("stranger", null, { jobId: "stranger", delay: "1h" });
  const under = (queue, jobId) => ({ name: "child", data: null, queue, opts: { jobId } });
  t.worker((job) => job.runChildren("below", [under(B, "child"), under(B, "stranger")]), {}, A);
  t.worker(
    async (job) => (job.id === "child" ? job.runChildren("below", [under(C, "grandchild")]) : "met"),
    {},
    B,
  );
  t.worker((job) => signals.push(job.signal) > 1 || held, { concurrency: 2 }, C);
  const parent = await a.add("parent", null);
  await until(() => signals.length === 1);
  await reaches(b, "child", "blocked");
  assert.equal(await a.cancel(parent.id), true);
  assert.deepEqual(
    [await stateOf(b, "child"), await stateOf(c, "grandchild"), await stateOf(b, "stranger")],
    ["cancelled", "cancelled", "delayed"],
  );
  await until(() => signals[0].aborted);
  assert.equal(await a.retry(parent.id), true);
  await b.promote("stranger");
  await reaches(a, parent.id, "completed");
  assert.deepEqual((await a.getJob(parent.id)).returnValue, [[true], "met"]);
});

test("a child that would wait for an ancestor in another queue is refused", async (t) => {
  const [a] = queuesOf(t);
  const group = { id: "g" };
  t.worker(
    (job) => job.runChildren("down", [{ name: "middle", data: job.id, queue: B, opts: { group } }]),
    {},
    A,
  );
  const worker = t.worker(
    (job) => job.runChildren("up", [{ name: "back", data: 1, queue: A, opts: { group } }]),
    {},
    B,
  );
  const failures = collect(worker, "failed");
  await assert.rejects(a.addAndWait("top", null, { group }), { message: /would wait for a job above it/ });
  assert.equal(failures[0][1].code, "INVALID_GRAPH");
});

test("only the queues that take part change their format", async (t) => {
  const [a, b] = queuesOf(t);
  const plain = t.queue();
  await plain.addGraph([
    { ref: "x", name: "x", queue: t.name },
    { ref: "y", name: "y", dependsOn: ["x"] },
  ]);
  await plain.send((await plain.add("z", 1)).id, "unread");
  await a.addGraph(chain().slice(0, 2));
  assert.deepEqual(
    [await formatOf(t, t.name), await formatOf(t, a.name), await formatOf(t, b.name)],
    ["1", "2", "2"],
  );
});

test("a workflow that is exported queue by queue goes on where it is imported", async (t) => {
  const queues = queuesOf(t);
  const jobs = await queues[0].addGraph([
    ...chain({ inherit: true }),
    { ref: "d", name: "d", queue: A, data: { from: resultOf("c"), also: resultOf("b") } },
  ]);
  await finish(queues[0], { first: 1 });
  const files = [];
  for (const queue of queues) {
    const entries = [];
    for await (const entry of queue.export()) entries.push(JSON.parse(JSON.stringify(entry)));
    files.push(entries);
  }
  assert.equal(files[0][0].format, 2);
  for (const order of [
    [0, 1, 2],
    [2, 1, 0],
  ]) {
    for (const queue of queues) await queue.obliterate({ force: true });
    for (const i of [...order, ...order]) await queues[i].import(files[i]);
    const middle = await queues[1].claim();
    assert.deepEqual(middle.data, { first: 1 });
    await queues[1].complete(middle.id, middle.token, "b");
    await finish(queues[2], "c");
    assert.deepEqual((await queues[0].claim()).data, { from: "c", also: "b" });
    assert.equal((await queues[0].getGraph(jobs.d.id)).edges.length, 4);
  }
});

test("a template's nodes name their queues, and a hook need not know of them", async (t) => {
  const [a, b] = queuesOf(t);
  a.use((jobs, next) => next(jobs.map(({ name, data, opts }) => ({ name, data, opts }))));
  await a.addGraph(expandTemplate([{ ref: "n", name: "n", queue: "{{item}}" }], [B]));
  await a.addBulk([{ name: "n", data: 1, queue: B }]);
  assert.deepEqual([(await a.getJobCounts()).wait, (await b.getJobCounts()).wait], [0, 2]);
});

test("two adds that want the same ids in two queues both succeed", async (t) => {
  const [a] = queuesOf(t);
  const node = (queue, jobId) => ({ ref: jobId, name: "job", queue, opts: { jobId } });
  const graphs = [node(A, "only of one"), node(B, "only of the other")].map((own) => [
    node(A, "s"),
    node(B, "t"),
    own,
  ]);
  const added = await Promise.all(graphs.map((graph) => t.queue({}, a.name).addGraph(graph)));
  assert.equal(added.flatMap(Object.values).filter((job) => job.duplicate).length, 2);
});

test("a parent that is retried before its cancellation has reached its children comes back with them", async (t) => {
  const [a, b] = queuesOf(t);
  await b.add("stranger", null, { jobId: "stranger" });
  const children = ["child", "stranger"].map((jobId) => ({
    name: "child",
    data: null,
    queue: B,
    opts: { jobId },
  }));
  const addParent = async () => {
    await a.add("parent", null, { jobId: "parent" });
    await t.worker((job) => job.runChildren("children", children), {}, A).runOnce();
  };
  const states = () => Promise.all([stateOf(a, "parent"), stateOf(b, "child"), stateOf(b, "stranger")]);
  await addParent();
  assert.deepEqual(await Promise.all([a.cancel("parent"), a.retry("parent")]), [true, true]);
  assert.deepEqual(await states(), ["blocked", "wait", "wait"]);

  // A later job of the parent's id is that child's parent too.
  await a.remove("parent");
  await b.retry("child");
  await addParent();
  await a.cancel("parent");
  assert.deepEqual(await states(), ["cancelled", "cancelled", "wait"]);
});

test("a dependent that is archived and imported again is tied to its dependency again", async (t) => {
  const [a, b] = queuesOf(t);
  await a.addGraph(chain({ inherit: true }).slice(0, 2));
  const archive = [];
  for await (const entry of b.export({ state: "blocked" })) archive.push(entry);
  await b.clean({ state: "blocked" });
  await b.import(archive);
  await finish(a, { handed: "on" });
  assert.deepEqual((await b.claim()).data, { handed: "on" });
});
