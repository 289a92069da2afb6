// Counting, choosing and hooking jobs, and the ends of a tally.
import assert from "node:assert/strict";
import superjson from "superjson";
import { resultOf } from "../src/index.ts";
import { collect, test, until } from "./support/harness.ts";
import { moduleUrl } from "./support/runtime.ts";

const bulk = (length, opts = {}) =>
  Array.from({ length }, (_, n) => ({ name: n % 2 ? "odd" : "even", data: { n }, opts }));

test("where narrows a list across pages, and countJobs counts the same query", async (t) => {
  const queue = t.queue();
  await queue.addBulk(bulk(900));
  await queue.addBulk(bulk(100, { delay: "1h" }));
  const where = ({ name, data }) => /^od/.test(name) || data.n === 0;
  const first = await queue.getJobs({ where, limit: 3 });
  const second = await queue.getJobs({ where: async (job) => where(job), limit: 2, cursor: first.cursor });
  assert.deepEqual(
    [...first.jobs, ...second.jobs].map(({ data }) => data.n),
    [0, 1, 3, 5, 7],
  );
  const queries = [
    undefined,
    { state: ["delayed", "failed"] },
    { name: "odd" },
    { where, state: "wait", limit: 3 },
    { search: '"n":899' },
  ];
  assert.deepEqual(
    await Promise.all(queries.map((query) => queue.countJobs(query))),
    [1000, 100, 500, 451, 1],
  );
  await assert.rejects(queue.getJobs({ where: "odd" }), /where must be a function/);
  await assert.rejects(queue.countJobs({ where: () => assert.fail("mine") }), /mine/);
});

test("retryAll can take the jobs of one name", async (t) => {
  const queue = t.queue();
  await queue.addBulk(bulk(700));
  await t.worker(() => Promise.reject(new Error("no")), { autorun: false, concurrency: 100 }).runOnce();
  assert.equal(await queue.retryAll({ name: "odd" }), 350);
  assert.deepEqual(
    [
      await queue.countJobs({ state: "wait", name: "odd" }),
      await queue.countJobs({ state: "failed", name: "even" }),
    ],
    [350, 350],
  );
  await assert.rejects(queue.retryAll({ nmae: "odd" }), /unknown option "nmae"/);
  await assert.rejects(queue.retryAll("odd"), /must be an object/);
});

test("claim takes one given job out of turn, and the others keep their order", async (t) => {
  const queue = t.queue();
  const ids = (await queue.addBulk([...bulk(3), ...bulk(1, { priority: 5 })])).map(({ id }) => id);
  const taken = [
    await queue.claim({ id: ids[3] }),
    await queue.claim({ id: ids[1] }),
    await queue.claim({ id: ids[1] }),
  ];
  assert.deepEqual(
    taken.map((job) => job?.id),
    [ids[3], ids[1], undefined],
  );
  await queue.release(ids[3], taken[0].token);
  assert.deepEqual(
    [(await queue.claim()).id, (await queue.claim()).id, (await queue.claim()).id],
    [ids[0], ids[2], ids[3]],
  );
});

test("claim gives null for a given job that is not ready, or that a limit or its group's order holds", async (t) => {
  const queue = t.queue();
  const [delayed, due] = [
    await queue.add("job", 0, { delay: "1h" }),
    await queue.add("job", 0, { delay: 1 }),
  ];
  const blocked = await queue.add("job", 0, { dependsOn: [delayed.id] });
  const ordered = await queue.addBulk(bulk(3, { group: { id: "ordered", concurrency: 2, ordered: true } }));
  const loose = await queue.addBulk(bulk(5, { group: { id: "loose", concurrency: 2 } }));
  const takes = async ({ id }) => (await queue.claim({ id }))?.id === id;
  const told = [];
  for (const job of [
    { id: "nobody" },
    delayed,
    blocked,
    ordered[2],
    ordered[1],
    ordered[0],
    loose[4],
    loose[3],
    loose[2],
    loose[0],
  ])
    told.push(await takes(job));
  assert.deepEqual(told, [false, false, false, false, false, true, true, true, false, false]);
  await queue.pause();
  assert.equal(await takes(due), false);
  await queue.resume();
  await until(() => takes(due));
  await t.counts({ active: 4 });
});

test("a worker with fireSchedules off leaves a due schedule to another, and runs its jobs", async (t) => {
  const queue = t.queue();
  const owner = t.queue();
  const { next } = await owner.upsertJobScheduler("tick", { every: "1h", startDate: Date.now() + 1500 });
  await owner.close();
  const ran = collect(
    t.worker(() => {}, { fireSchedules: false }),
    "completed",
  );
  await until(() => Date.now() > next + 100);
  await queue.addAndWait("plain", null);
  assert.equal((await t.worker(() => {}, { fireSchedules: false, autorun: false }).runOnce()).processed, 0);
  assert.equal((await queue.getJobScheduler("tick")).count, 0);
  await t.worker(() => {}, { autorun: false }).runOnce();
  await t.counts({ completed: 2 });
  assert.equal(ran[0][0].name, "plain");
});

test("QueueEvents tells of updateData, and not of results that are filled in", async (t) => {
  const [queue, events] = [t.queue(), await t.events()];
  const [updated, completed] = [collect(events, "updated"), collect(events, "completed")];
  const { first } = await queue.addGraph([
    { ref: "first", name: "a" },
    { ref: "second", name: "b", data: { of: resultOf("first") } },
  ]);
  await first.updateData("by hand");
  t.worker((job) => (job.name === "a" ? job.updateData("by its handler").then(() => 1) : undefined));
  await until(() => completed.length === 2);
  assert.deepEqual(updated.flat(), [{ jobId: first.id }, { jobId: first.id }]);
});

test("a worker's add hooks see its jobs' children once, outermost first, and can change them", async (t) => {
  const [queue, seen] = [t.queue({ serializer: superjson }), []];
  const children = [
    { name: "child", data: new Date(5), opts: { jobId: "first" } },
    { name: "child", data: { of: resultOf("first") }, opts: { dependsOn: ["first"] } },
  ];
  const handler = (job) =>
    job.name === "child" ? { data: job.data, meta: job.opts.meta } : job.runChildren("all", children);
  t.worker(handler, { serializer: superjson })
    .useAddHook(async (jobs, next) => {
      const added = await next(
        jobs.map(({ name, data, opts }) => ({ name, data, opts: { ...opts, meta: { by: "outer" } } })),
      );
      seen.push(
        jobs[0].data,
        added.map(({ queueName }) => queueName),
      );
      return added;
    })
    .useAddHook((jobs, next) => {
      seen.push(jobs[1].opts.meta);
      return next();
    });
  const meta = { by: "outer" };
  const first = { data: new Date(5), meta };
  assert.deepEqual(await queue.addAndWait("parent", null), [first, { data: { of: first }, meta }]);
  assert.deepEqual(seen, [meta, new Date(5), ["q", "q"]]);
});

test("an add hook that refuses children, or passes none on, fails the attempt and adds nothing", async (t) => {
  const queue = t.queue();
  t.worker((job) => job.runChildren("all", [{ name: job.name, data: null }])).useAddHook(
    async ([{ name }]) => {
      if (name === "refused") throw new Error("not today");
      return [];
    },
  );
  await assert.rejects(queue.addAndWait("refused", null), /not today/);
  await assert.rejects(queue.addAndWait("dropped", null), /must call next/);
  assert.equal(await queue.countJobs(), 2);
});

test("the children of a processor file pass through its worker's hooks, into any queue", async (t) => {
  const [queue, far] = [t.queue(), t.queue({}, "far")];
  t.worker(moduleUrl("test/programs/parent-processor.ts")).useAddHook((jobs, next) =>
    next(jobs.map(({ name, data }) => ({ name, data: data * 2, opts: { jobId: "renamed" } }))),
  );
  t.worker((job) => job.data, {}, "far");
  assert.deepEqual(await queue.addAndWait("parent", 21), [42]);
  assert.equal((await far.getJob("renamed")).state, "completed");
});

test("a sealed tally adds its job once, when the last has ended, also in a copy", async (t) => {
  const [queue, copy, reports] = [t.queue(), t.queue({}, "copy"), t.queue({}, "reports")];
  const job = { name: "report", queue: "reports", opts: { attempts: 2 } };
  assert.equal(await queue.sealTally("r", job), false);
  await queue.openTally("r");
  const [even] = await queue.addBulk(bulk(3, { reference: "r", removeOnComplete: true }));
  await assert.rejects(queue.sealTally("r", { nmae: "report" }), /unknown option "nmae"/);
  await queue.sealTally("r", job);
  await copy.import(queue.export());
  await queue.cancel(even.id);
  assert.equal(await reports.countJobs(), 0);
  const handler = ({ name }) =>
    name === "odd" && Promise.reject(Object.assign(new Error("no"), { code: "ODD" }));
  await t.worker(handler, { autorun: false }).runOnce();
  await queue.retryAll();
  await queue.sealTally("r", job);
  await t.worker(handler, { autorun: false }).runOnce();
  await t.worker(() => {}, { autorun: false }, "copy").runOnce();
  assert.deepEqual(
    (await reports.getJobs()).jobs.map(({ data, opts }) => [data, opts.attempts]),
    [
      [{ reference: "r", added: 3, completed: 1, failed: 1, cancelled: 1, errors: { ODD: 1 } }, 2],
      [{ reference: "r", added: 3, completed: 3, failed: 0, cancelled: 0, errors: {} }, 2],
    ],
  );
});

test("reopening a tally brings back what its cancel stopped, but no job that ran or was cancelled by itself", async (t) => {
  const queue = t.queue();
  await queue.openTally("r");
  const [running, single] = await queue.addBulk(bulk(1000, { reference: "r" }));
  await queue.claim();
  await queue.cancel(single.id);
  await queue.cancel({ reference: "r" });
  assert.deepEqual(
    [await queue.reopenTally("r"), await queue.reopenTally("r"), await queue.reopenTally("none")],
    [true, true, false],
  );
  assert.deepEqual(
    (await queue.getJobs({ state: "cancelled" })).jobs.map(({ id }) => id).sort(),
    [running.id, single.id].sort(),
  );
  const { cancelled, closed } = await queue.getTally("r");
  assert.deepEqual([cancelled, closed, (await queue.claim()).data], [2, false, { n: 2 }]);
});

test("a queue tells about how large it is, and what its server is", async (t) => {
  const queue = t.queue();
  assert.deepEqual(await queue.getSize(), { jobs: 0, bytes: 0, largestKeyBytes: 0 });
  await queue.addBulk(Array.from({ length: 2000 }, () => ({ name: "job", data: "x".repeat(1000) })));
  const { jobs, largestKeyBytes } = await queue.getSize();
  assert.deepEqual([jobs, Math.round(largestKeyBytes / 1e6)], [2000, 2]);
  const [{ version, evictionPolicy, appendOnly }] = await queue.getServers();
  assert.deepEqual(
    [/^\d+\./.test(version), evictionPolicy, typeof appendOnly],
    [true, "noeviction", "boolean"],
  );
});

test("maxBytes leaves out the large values of steps, children and messages beyond it, and no small one", async (t) => {
  const [queue, large] = [t.queue(), "x".repeat(100_000)];
  const job = await queue.add("parent", null);
  for (const name of ["m1", "m2"]) await queue.send(job.id, name, large);
  t.worker(async (each) => {
    if (each.name === "child") return large;
    for (const name of ["s1", "s2"]) await each.step(name, () => large);
    await each.runChildren(
      "children",
      bulk(30).map(() => ({ name: "child", data: null })),
    );
    await each.waitFor("m1");
    await each.step("small", () => 1);
  });
  await job.waitUntilFinished();
  const shown = (list) =>
    list.map(({ name, value, truncated }) => [name, truncated ?? (value.length || value)]);
  const options = { maxBytes: 150_000 };
  assert.deepEqual(shown(await job.getSteps(options)), [
    ["s1", 100_000],
    ["s2", true],
    ["children", true],
    ["m1", true],
    ["small", 1],
  ]);
  assert.deepEqual(shown(await job.getMessages(options)), [
    ["m1", 100_000],
    ["m2", true],
  ]);
  assert.deepEqual(
    shown(await job.getSteps()).map(([, size]) => size),
    [100_000, 100_000, 30, 100_000, 1],
  );
});

test("an attempt's error names the step that threw it, also from a processor file", async (t) => {
  const queue = t.queue();
  t.worker(moduleUrl("test/programs/parent-processor.ts"));
  const job = await queue.add("declined", null);
  await assert.rejects(job.waitUntilFinished(), /declined/);
  assert.equal((await job.getAttempts())[0].error.step, "charge");
});

test("reopening a tally while its cancel is still under way leaves no job cancelled", async (t) => {
  const [queue, other] = [t.queue(), t.queue()];
  await queue.openTally("r");
  await queue.addBulk(bulk(4000, { reference: "r" }));
  const cancelling = queue.cancel({ reference: "r" });
  await until(async () => (await other.getTally("r")).closed);
  await Promise.all([other.reopenTally("r"), cancelling]);
  assert.deepEqual(
    [(await queue.getTally("r")).cancelled, await queue.countJobs({ state: "wait" })],
    [0, 4000],
  );
});

test("an add hook can try again after a failure, and cannot add children twice", async (t) => {
  const queue = t.queue();
  const handler = (job) => job.name === "parent" && job.runChildren("all", [{ name: "child", data: null }]);
  t.worker(handler).useAddHook(async ([job], next) => {
    await assert.rejects(next([{ ...job, name: "" }]), { code: "INVALID_OPTION" });
    const added = await next();
    await assert.rejects(next(), /called next again/);
    return added;
  });
  assert.deepEqual([await queue.addAndWait("parent", null), await queue.countJobs()], [[false], 2]);
});
