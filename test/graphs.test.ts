import assert from "node:assert/strict";
import { resultOf, toMermaid } from "../src/index.ts";
import { gate, test, until } from "./support/harness.ts";

const node = (ref, dependsOn = [], opts = {}, data = undefined) => ({
  ref,
  name: ref,
  data,
  dependsOn,
  opts: { jobId: ref, ...opts },
});

async function states(queue) {
  const { jobs } = await queue.getJobs();
  return Object.fromEntries(jobs.map((job) => [job.id, job.state]));
}

/** Claims the next job, which must be `id`, and ends it with a result or an error. */
async function finish(queue, id, outcome) {
  const job = await queue.claim();
  assert.equal(job?.id, id);
  assert.ok(await queue[outcome instanceof Error ? "fail" : "complete"](id, job.token, outcome));
  return job;
}

test("a job stays blocked until all its dependencies have completed, and gets their results", async (t) => {
  const queue = t.queue();
  await queue.addGraph([
    node("ship", ["charge", "reserve"]),
    node("charge", ["order"]),
    node("reserve", ["order"]),
    node("order"),
  ]);
  await finish(queue, "order");
  await finish(queue, "charge", { paid: 5 });
  assert.deepEqual(await states(queue), {
    order: "completed",
    charge: "completed",
    reserve: "wait",
    ship: "blocked",
  });
  await finish(queue, "reserve", [1]);
  assert.deepEqual(await (await finish(queue, "ship")).getDependencyResults(), {
    charge: { paid: 5 },
    reserve: [1],
  });
});

test("dependsOn takes a job that has completed, and one whose add is not yet awaited", async (t) => {
  const queue = t.queue();
  t.worker(async (job) => ({ [job.id]: await job.getDependencyResults() }));
  await queue.addAndWait("job", {}, { jobId: "a" });
  const adding = queue.add("job", {}, { jobId: "b" });
  assert.deepEqual(await queue.addAndWait("job", {}, { jobId: "c", dependsOn: ["a", "b", "a"] }), {
    c: { a: { a: {} }, b: { b: {} } },
  });
  await adding;
});

test("a flow runs children first, and comes back in its shape", async (t) => {
  const order = [];
  const flow = await t.queue().addFlow({
    name: "root",
    data: resultOf("leaf"),
    children: [{ name: "branch", children: [{ name: "leaf", ref: "leaf" }] }, { name: "twig" }],
  });
  t.worker((job) => (order.push(job.name) && job.data) ?? job.name);
  assert.equal(await flow.job.waitUntilFinished(), "leaf");
  assert.deepEqual(order, ["twig", "leaf", "branch", "root"]);
  assert.deepEqual(
    flow.children.map(({ job, children }) => [job.name, children.length]),
    [
      ["branch", 1],
      ["twig", 0],
    ],
  );
});

test("a bad graph is refused by name, and nothing of it is written", async (t) => {
  const queue = t.queue();
  for (const [nodes, code, message] of [
    [[node("a", ["c"]), node("b", ["a"]), node("c", ["b"])], "INVALID_GRAPH", /cycle: "a" → "c" → "b" → "a"/],
    [[node("a", ["a"])], "INVALID_GRAPH", /cycle: "a" → "a"/],
    [[node("a", [], {}, resultOf("b")), node("b", [], { dependsOn: ["a"] })], "INVALID_GRAPH", /cycle/],
    [[node("a", ["typo"])], "INVALID_GRAPH", /"a".*unknown ref "typo"/],
    [[node("a", [], {}, [resultOf("typo")])], "INVALID_GRAPH", /unknown ref "typo"/],
    [[node("a"), node("a")], "INVALID_GRAPH", /"a" is used twice/],
    [[node("a"), node("b", [], { jobId: "a" })], "INVALID_GRAPH", /jobId "a" is used twice/],
    [[node("a", [], { dependsOn: ["gone"] })], "UNKNOWN_DEPENDENCY", /"gone"/],
    [[node("a", [], {}, 1n)], "INVALID_DATA", /"a".*BigInt/],
    [[node("a", [], { deduplication: { id: "d" } })], "INVALID_OPTION", /deduplication/],
    [Array(100_000).fill(node("a")), "INVALID_GRAPH", /at most 100000 jobs/],
  ]) {
    await assert.rejects(queue.addGraph([node("sound"), ...nodes]), { code, message });
  }
  await assert.rejects(queue.add("job", {}, { jobId: "a", dependsOn: ["a"] }), { code: "INVALID_GRAPH" });
  await assert.rejects(queue.addFlow({ name: "a", children: [null] }), { code: "INVALID_OPTION" });
  assert.equal(await t.redis.exists(t.key("jobs")), 0);
});

test("a graph with jobIds can be added again, and then only what is missing is added", async (t) => {
  const queue = t.queue();
  await queue.addGraph([node("a"), node("b", ["a"])]);
  await finish(queue, "a", 1);
  const again = await queue.addGraph([node("a"), node("b", ["a"]), node("c", ["a", "b"])]);
  assert.deepEqual(
    Object.values(again).map((job) => job.duplicate),
    [true, true, false],
  );
  await finish(queue, "b", 2);
  assert.deepEqual(await (await finish(queue, "c")).getDependencyResults(), { a: 1, b: 2 });
});

test("any text serves as a ref or an id", async (t) => {
  const queue = t.queue();
  const ids = ["__proto__", "constructor", "a\nb", 'in:"x"', "a", "a:edge:out:b", "😀"];
  const jobs = await queue.addGraph([...ids.map((id) => node(id)), node("end", ids)]);
  assert.deepEqual(Object.keys(jobs), [...ids, "end"]);
  for (const id of ids) await finish(queue, id, id);
  assert.deepEqual(
    Object.entries(await (await finish(queue, "end")).getDependencyResults()),
    ids.map((id) => [id, id]),
  );
});

test("inherit merges each dependency's data, then its result, then the job's own data, down a chain", async (t) => {
  const queue = t.queue();
  await queue.addGraph([
    node("b", [], {}, { w: "b data", x: "b data" }),
    node("a", [], {}, { x: "a data", y: "a data", z: "a data" }),
    node("merged", ["b", "a"], { inherit: true }, { z: "own" }),
    node("heir", ["merged"], { inherit: true }),
  ]);
  await finish(queue, "b", { v: "b result", x: "b result" });
  await finish(queue, "a", { y: "a result", z: "a result" });
  const merged = { v: "b result", w: "b data", x: "a data", y: "a result", z: "own" };
  assert.deepEqual((await finish(queue, "merged", "no object")).data, merged);
  assert.deepEqual((await finish(queue, "heir")).data, merged);
});

test("resultOf stands for a part of a result, falsy or not, on every attempt", async (t) => {
  const queue = t.queue();
  const data = {
    all: resultOf("a"),
    list: [resultOf("a", "items.1.n"), { none: resultOf("a", "items[0]") }],
  };
  await queue.addGraph([node("a"), node("b", [], { attempts: 2 }, data)]);
  const result = { items: [null, { n: 0 }] };
  await finish(queue, "a", result);
  const expected = { all: result, list: [0, { none: null }] };
  assert.deepEqual((await finish(queue, "b", new Error("again"))).data, expected);
  assert.deepEqual((await finish(queue, "b")).data, expected);
});

test("a resultOf path that does not resolve fails the job with that reason, and it never runs", async (t) => {
  const ran = [];
  t.worker((job) => ran.push(job.id) && { x: {} });
  const paths = ["x.y", "x.constructor", "__proto__"];
  const jobs = await t
    .queue()
    .addGraph([node("a"), ...paths.map((path) => node(path, [], { attempts: 3 }, resultOf("a", path)))]);
  for (const [, job] of Object.entries(jobs).slice(1)) {
    await assert.rejects(job.waitUntilFinished(), { message: new RegExp(`nothing at "${job.id}"`) });
  }
  assert.deepEqual(ran, ["a"]);
});

test("data that looks like a marker stays data, and no key in it reaches a prototype", async (t) => {
  const queue = t.queue();
  const hostile = () =>
    JSON.parse('{ "__proto__": { "admin": true }, "constructor": { "prototype": { "admin": true } } }');
  const lookalike = { ...resultOf("a", "x") };
  const own = Object.fromEntries([
    ["__proto__", { slot: resultOf("a", "__proto__.admin") }],
    ["lookalike", lookalike],
  ]);
  await queue.addGraph([node("a", [], {}, hostile()), node("b", ["a"], { inherit: true }, own)]);
  await finish(queue, "a", hostile());
  const { data } = await finish(queue, "b");
  assert.deepEqual(Object.entries(data), [
    ["__proto__", { slot: true }],
    ["constructor", hostile().constructor],
    ["lookalike", lookalike],
  ]);
  assert.deepEqual([data.admin, data.slot, {}.admin, {}.slot], Array(4).fill(undefined));
  await assert.rejects(queue.add("job", { x: resultOf("a") }), {
    code: "INVALID_DATA",
    message: /dependsOn/,
  });
});

const POLICIES = [
  node("a"),
  node("fail", ["a"]),
  node("further", ["fail"]),
  node("wait", ["a"], { onDependencyFailure: "wait" }),
  node("continue", ["a"], { onDependencyFailure: "continue" }),
];

test("a failure cascades with its cause named, and retrying the failed job lets the graph finish", async (t) => {
  const queue = t.queue();
  const { further } = await queue.addGraph(POLICIES);
  const told = assert.rejects(further.waitUntilFinished(), /dependency "a" failed: card declined/);
  await finish(queue, "a", new Error("card declined"));
  await told;
  assert.deepEqual(await states(queue), {
    a: "failed",
    fail: "failed",
    further: "failed",
    wait: "blocked",
    continue: "wait",
  });
  assert.equal((await queue.getJob("further")).failedCode, "DEPENDENCY_FAILED");
  assert.deepEqual(await (await finish(queue, "continue")).getDependencyResults(), {});
  assert.equal(await queue.retry("further"), false);
  assert.equal(await queue.retry("a"), true);
  t.worker(() => {});
  await t.counts({ completed: 5 });
  assert.equal((await queue.getJob("further")).failedReason, undefined);
});

for (const [how, first, lose] of [
  ["removed", {}, (queue) => queue.remove("a")],
  ["cleaned while delayed", { delay: "1h" }, (queue) => queue.clean({ state: "delayed" })],
  ["removed as it fails", { removeOnFail: true }, (queue) => finish(queue, "a", new Error("no"))],
  [
    "cleaned after it failed",
    {},
    (queue) => finish(queue, "a", new Error("no")).then(() => queue.clean({ state: "failed" })),
  ],
]) {
  test(`no dependent waits for a dependency that was ${how}`, async (t) => {
    const queue = t.queue();
    await queue.addGraph(POLICIES.with(0, node("a", [], first)));
    await lose(queue);
    assert.deepEqual([(await states(queue)).continue, (await queue.getJobCounts()).blocked], ["wait", 0]);
    const { state, failedReason } = await queue.getJob("wait");
    assert.equal(state, "failed");
    assert.match(failedReason, /^dependency "a" (was removed|failed: no)$/);
  });
}

test("a dependent gets the result and data of a dependency that was trimmed before it ran", async (t) => {
  const queue = t.queue();
  await queue.addGraph([
    node("dropped", [], { removeOnComplete: true }, { fromData: 1 }),
    node("trimmed", [], { removeOnComplete: 1 }),
    node("last", [], { removeOnComplete: 1 }),
    node("end", ["dropped", "trimmed", "last"], { inherit: true }, { part: resultOf("trimmed", "0") }),
  ]);
  await finish(queue, "dropped", { fromResult: 2 });
  await finish(queue, "trimmed", [3]);
  await finish(queue, "last", 4);
  assert.deepEqual(await states(queue), { last: "completed", end: "wait" });
  await queue.add("job", {}, { jobId: "dropped", delay: "1h" });
  const end = await finish(queue, "end");
  assert.deepEqual(end.data, { fromData: 1, fromResult: 2, part: 3 });
  assert.deepEqual(await end.getDependencyResults(), { dropped: { fromResult: 2 }, trimmed: [3], last: 4 });
});

test("cancel reaches everything downstream under every policy, and nothing upstream", async (t) => {
  const queue = t.queue();
  await queue.addGraph([node("before", [], { delay: "1h" }), ...POLICIES.with(0, node("a", ["before"]))]);
  await queue.cancel("a");
  await t.counts({ delayed: 1, cancelled: 5 });
  await queue.retry("a");
  await t.counts({ delayed: 1, blocked: 5 });
});

test("a dependency with attempts left keeps its dependents blocked, and one that expires fails them", async (t) => {
  const queue = t.queue();
  await queue.addGraph([node("a", [], { attempts: 2, backoff: "1h" }), node("b", ["a"])]);
  await finish(queue, "a", new Error("once"));
  const { d } = await queue.addGraph([node("c", [], { dependsOn: ["b"], expiresIn: 1 }), node("d", ["c"])]);
  t.worker(() => {});
  await assert.rejects(d.waitUntilFinished(), /"c" failed: the job expired/);
  assert.deepEqual(await states(queue), { a: "delayed", b: "blocked", c: "failed", d: "failed" });
});

test("a graph can be read from any of its jobs, and drawn with its names kept as text", async (t) => {
  const queue = t.queue();
  const name = 'x"]\nclick n0 <b>';
  await queue.addGraph([
    node("a", [], { removeOnComplete: true }),
    node("b", ["a"]),
    node("c", ["b"]),
    { ...node("d", ["b", "c"]), name },
    node("apart", [], { delay: "1h" }),
  ]);
  await finish(queue, "a");
  const brief = (jobs) => jobs.map(({ id, state }) => `${id} ${state}`);
  assert.deepEqual(brief(await queue.getDependencies("c")), ["b wait"]);
  assert.deepEqual(brief(await queue.getDependencies("d", { deep: true })), [
    "b wait",
    "c blocked",
    "a removed",
  ]);
  assert.deepEqual(brief(await queue.getDependents("c")), ["d blocked"]);
  assert.deepEqual(brief(await queue.getDependents("b", { deep: true })), ["c blocked", "d blocked"]);
  const graph = await queue.getGraph("c");
  assert.deepEqual(graph.edges.map(({ from, to }) => from + to).sort(), ["ab", "bc", "bd", "cd"]);
  const lines = toMermaid(graph).split("\n");
  assert.deepEqual(lines.slice(0, 4), [
    "flowchart TD",
    '  n0["c (blocked)"]:::blocked',
    '  n1["b (wait)"]:::wait',
    '  n2["x#34;#93;#10;click n0 #60;b#62; (blocked)"]:::blocked',
  ]);
  assert.equal(lines.filter((line) => /^ {2}n\d --> n\d$/.test(line)).length, 4);
  await assert.rejects(queue.getGraph("nobody"), { code: "JOB_NOT_FOUND" });
});

test("each run of a schedule whose template is a graph gets its own results", async (t) => {
  const queue = t.queue();
  const graph = [
    { ref: "read", name: "read" },
    { ref: "write", name: "write", data: resultOf("read") },
  ];
  await queue.upsertJobScheduler("report", { every: 20, limit: 3, missed: "all" }, { graph });
  const written = [];
  t.worker((job) => (job.name === "read" ? job.id : written.push([job.id, job.data])));
  await t.counts({ completed: 6 });
  assert.equal(written.length, 3);
  for (const [id, data] of written) assert.equal(data, id.replace(/write$/, "read"));
});

test("a dependent that is added while its dependency runs is not missed", async (t) => {
  const queue = t.queue();
  const hold = gate();
  t.worker(async (job) => (job.name === "a" ? hold : job.data), { concurrency: 5 });
  const first = await queue.add("a", {});
  await until(async () => (await first.getState()) === "active");
  const results = [];
  for (let i = 0; i < 20; i++) {
    if (i === 10) hold.open("done");
    const job = await queue.add("b", resultOf(first.id), { dependsOn: [first.id] });
    results.push(job.waitUntilFinished());
  }
  assert.deepEqual(await Promise.all(results), Array(20).fill("done"));
});
