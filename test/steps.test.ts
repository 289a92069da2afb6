import assert from "node:assert/strict";
import { RetryLater } from "../src/index.ts";
import { collect, gate, test, until } from "./support/harness.ts";

const child = (data, opts) => ({ name: "child", data, opts });
const reaches = (job, state) => until(async () => (await job.getState()) === state);
/** A hang shows as a rejection that names the wait, long before the test's own limit. */
const outcome = (job) => job.waitUntilFinished({ timeout: "15s" });

test("a finished step gives its stored value without running, after a failure, RetryLater and a manual retry", async (t) => {
  const queue = t.queue();
  const values = [undefined, null, 0, "", "a\nb", { list: [], at: new Date(0) }];
  const errors = [new Error("once"), new RetryLater(1), new Error("twice")];
  const ran = [];
  const seen = [];
  t.worker(async (job) => {
    const got = [];
    for (const [i, value] of values.entries())
      got.push(await job.step(`value ${i}`, () => ran.push(i) && value));
    seen.push(got);
    await job.step("__proto__", () => (errors.length > 0 ? Promise.reject(errors.shift()) : "done"));
  });
  const job = await queue.add("job", {}, { attempts: 2 });
  await assert.rejects(outcome(job), /twice/);
  await queue.retry(job.id);
  await outcome(job);
  assert.deepEqual(ran, [0, 1, 2, 3, 4, 5]);
  assert.deepEqual(seen, Array(4).fill(values.with(5, { list: [], at: "1970-01-01T00:00:00.000Z" })));
});

test("steps run in parallel, and a new deploy may reorder, add and drop them", async (t) => {
  const both = gate();
  const first = t.worker(async (job) => {
    await Promise.all([
      job.step("a", () => both),
      job.step("b", () => both.open("A") ?? "B"),
      job.step("dropped", () => 0),
    ]);
    await job.sleep("deploy", "1h");
  });
  const queue = t.queue();
  const job = await queue.add("job", {});
  await reaches(job, "delayed");
  await first.close();
  await queue.promote(job.id);
  t.worker(async (job) => [
    await job.step("b", assert.fail),
    await job.step("new", () => "N"),
    await job.step("a", assert.fail),
  ]);
  assert.deepEqual(await outcome(job), ["B", "N", "A"]);
});

test("misuse of a step is an error that names it", async (t) => {
  const queue = t.queue();
  const misuses = [
    [(job) => job.step("a", () => 1).then(() => job.sleep("a", 1)), /"a" is used twice in one run/],
    [(job) => Promise.all([job.step("a", () => 1), job.step("a", () => 2)]), /"a" is used twice/],
    [(job) => job.step("a", () => 1n), /the step "a".*BigInt/],
    [(job) => job.step("a", 1), /must be a function/],
    [(job) => job.step("", () => 1), /name must be a non-empty string/],
    [(job) => job.sleep("a", "soon"), /duration.*"soon"/],
    [(job) => job.runChildren("a", [child(1), child(1n)]), /jobs\[1\].*BigInt/],
    [(job) => job.runChildren("a", [child(1, { dependsOn: [job.id] })]), /"child" would wait for/],
    [(job) => job.runChildren("a", [child(1, { dependsOn: ["nobody"] })]), /"nobody"/],
    [
      (job) =>
        job.deferrals
          ? job.sleep("a", 1)
          : job.step("a", () => 1).then(() => Promise.reject(new RetryLater(0))),
      /a sleep now, but was a step/,
    ],
  ];
  t.worker((job) => misuses[job.data][0](job));
  for (const [i, [, message]] of misuses.entries()) await assert.rejects(queue.addAndWait("job", i), message);
  await t.counts({ failed: misuses.length, wait: 0, blocked: 0, completed: 0 });
  const [stored] = (await queue.getJobs()).jobs;
  await assert.rejects(
    stored.step("a", () => 1),
    { code: "INVALID_CALL" },
  );
});

test("a sleep frees the slot, lasts its time, and uses up no attempt", async (t) => {
  const queue = t.queue();
  const worker = t.worker(async (job) => {
    if (job.name === "other") return "ran";
    await job.sleep("long", "1h");
    const before = await job.step("before", () => job.processedOn);
    for (const i of [1, 2]) await job.sleep(`short ${i}`, 50);
    return { slept: job.processedOn - before, attempts: job.attemptsMade };
  });
  const [completed, failed] = [collect(worker, "completed"), collect(worker, "failed")];
  const job = await queue.add("sleeper", {});
  assert.equal(await queue.addAndWait("other", {}), "ran");
  assert.equal(await queue.promote(job.id), true);
  const { slept, attempts } = await outcome(job);
  assert.ok(slept >= 98, `slept ${slept} ms`);
  await worker.close();
  assert.deepEqual([attempts, completed.length, failed.length], [0, 2, 0]);
});

test("promoting a job ends the wait that it is in, and no later sleep", async (t) => {
  const queue = t.queue();
  let runs = 0;
  t.worker((job) => ++runs && Promise.all([job.sleep("short", 1), job.sleep("long", "1h")]));
  const job = await queue.add("job", {}, { delay: "1d" });
  await queue.promote(job.id);
  await until(async () => runs === 2 && (await job.getState()) !== "active");
  assert.equal(await job.getState(), "delayed");
});

test("no catch, finally or middleware turns a suspended job into a finished one", async (t) => {
  const queue = t.queue();
  const worker = t.worker(async (job) => {
    if (job.name === "child") return "result";
    try {
      await Promise.allSettled([job.sleep("nap", 1)]);
      return await job.runChildren("children", [child({})]).catch(() => "caught");
    } catch {
      return "caught";
    }
  });
  worker.use(async (_, next) => (await next().catch(() => "caught")) ?? "replaced");
  assert.deepEqual(await queue.addAndWait("job", {}), ["result"]);
});

test("a step that runs beside a sleep is not cut short, nor is the one after it", async (t) => {
  const queue = t.queue();
  const hold = gate();
  const ran = [];
  t.worker(async (job) => {
    const work = async () => {
      await job.step("slow", () => ran.push("slow") && hold);
      await job.step("next", () => ran.push("next"));
    };
    await Promise.all([job.sleep("nap", "1h"), work()]);
  });
  const job = await queue.add("job", {});
  await until(() => ran.length === 1);
  assert.equal(await job.getState(), "active");
  hold.open();
  await reaches(job, "delayed");
  assert.deepEqual(ran, ["slow", "next"]);
  await queue.promote(job.id);
  await outcome(job);
  assert.deepEqual(ran, ["slow", "next"]);
});

test("a wait inside a step is refused, and does not hold the slot for ever", async (t) => {
  t.worker((job) =>
    job.step("outer", async () => {
      await job.step("inner", () => 1);
      await job.sleep("nap", 1);
    }),
  );
  await assert.rejects(outcome(await t.queue().add("job", {})), { code: "JOB_FAILED", message: /"nap"/ });
});

test("nested children with steps finish on one worker of concurrency 1, each added once", async (t) => {
  const leaves = [];
  t.worker(async (job) => {
    const path = job.data;
    if (path.length === 3) return job.step("leaf", () => leaves.push(path) && path);
    await job.sleep("nap", 1);
    const [left, right, none] = await Promise.all([
      job.runChildren("left", [
        child(`${path}a`),
        child(`${path}b`, { priority: -1, removeOnComplete: true }),
      ]),
      job.runChildren("right", [child(`${path}c`)]),
      job.runChildren("none", []),
    ]);
    if (job.attemptsMade === 0 && job.name === "root") throw new Error("once");
    return [...left, ...right, ...none].flat();
  });
  const expected = ["xaa", "xab", "xac", "xba", "xbb", "xbc", "xca", "xcb", "xcc"];
  assert.deepEqual(await t.queue().addAndWait("root", "x", { attempts: 2 }), expected);
  assert.deepEqual(leaves.sort(), expected);
});

test("a failed child fails its parent by name, and retrying the child lets the parent finish", async (t) => {
  const queue = t.queue();
  let broken = true;
  t.worker((job) => {
    if (job.name === "parent") return job.runChildren("all", [child(1), child(2, { jobId: "second" })]);
    return broken && job.data === 2 ? Promise.reject(new Error("out of stock")) : job.data;
  });
  const parent = await queue.add("parent", {});
  await assert.rejects(outcome(parent), /"second" failed: out of stock/);
  broken = false;
  await queue.retry("second");
  assert.deepEqual(await outcome(parent), [1, 2]);
});

test('with "continue", a handler can catch the failure of a child and go on', async (t) => {
  t.worker(async (job) => {
    if (job.name === "child") return job.data === "ship" ? Promise.reject(new Error("no van")) : job.data;
    const error = await job.runChildren("ship", [child("ship")]).catch((error) => error);
    return [error.code, /no van/.test(error.message), ...(await job.runChildren("undo", [child("refund")]))];
  });
  const result = await outcome(await t.queue().add("parent", {}, { onDependencyFailure: "continue" }));
  assert.deepEqual(result, ["DEPENDENCY_FAILED", true, "refund"]);
});

test('with "wait", a parent stays blocked until its failed child is retried', async (t) => {
  const queue = t.queue();
  const errors = [new Error("no van")];
  t.worker((job) => {
    if (job.name === "parent") return job.runChildren("ship", [child(1, { jobId: "ship" })]);
    return errors.length > 0 ? Promise.reject(errors.pop()) : "shipped";
  });
  const parent = await queue.add("parent", {}, { onDependencyFailure: "wait" });
  await until(async () => (await queue.getJob("ship"))?.state === "failed");
  assert.equal(await parent.getState(), "blocked");
  await queue.retry("ship");
  assert.deepEqual(await outcome(parent), ["shipped"]);
});

/** A parent, its child, and two grandchildren: one delayed, and one that runs until it is aborted. */
async function startFamily(t) {
  const running = gate();
  t.worker(async (job) => {
    if (job.name === "parent") return job.runChildren("all", [child("middle")]);
    if (job.data === "middle")
      return job.runChildren("all", [child("late", { jobId: "late", delay: "1h" }), child("busy")]);
    if (job.data === "late" || running.signal) return job.data;
    running.signal = job.signal;
    running.open();
    await new Promise((resolve) => job.signal.addEventListener("abort", resolve));
  });
  const queue = t.queue();
  const parent = await queue.add("parent", {});
  await running;
  return { queue, parent, signal: running.signal };
}

for (const action of ["cancel", "remove"]) {
  test(`${action} of a parent cancels its children and theirs, running or not`, async (t) => {
    const { queue, parent, signal } = await startFamily(t);
    assert.equal(await queue[action](parent.id), true);
    await t.counts({ cancelled: action === "cancel" ? 4 : 3, blocked: 0, delayed: 0, active: 0 });
    await until(() => signal.aborted);
  });
}

test("retrying a cancelled parent brings back the children that were cancelled with it", async (t) => {
  const { queue, parent } = await startFamily(t);
  await queue.cancel(parent.id);
  assert.equal(await queue.retry(parent.id), true);
  await queue.promote("late");
  assert.deepEqual(await outcome(parent), [["late", "busy"]]);
});

test("a child that would wait for a slot that an ancestor holds is refused", async (t) => {
  const queue = t.queue();
  const group = { id: "account" };
  t.worker(
    (job) => job.data > 0 && job.runChildren("next", [child(job.data - 1, job.data === 1 ? { group } : {})]),
  );
  for (const depth of [1, 2]) {
    await assert.rejects(outcome(await queue.add("job", depth, { group })), /would wait for/);
  }
});

test("a run that has lost its job stores no step and adds no child", async (t) => {
  const queue = t.queue();
  const [started, hold, ended] = [gate(), gate(), gate()];
  const first = t.worker(async (job) => {
    const late = job.step("a", () => started.open() ?? hold);
    await Promise.allSettled([late]);
    ended.open(await Promise.allSettled([late, job.runChildren("b", [child({})])]));
  });
  collect(first, "error");
  const job = await queue.add("job", {});
  await started;
  await queue.cancel(job.id);
  hold.open("stale");
  assert.deepEqual(
    (await ended).map(({ status }) => status),
    ["rejected", "rejected"],
  );
  await first.close();
  await queue.retry(job.id);
  t.worker((job) => job.step("a", () => "fresh"));
  assert.equal(await outcome(job), "fresh");
  assert.equal((await queue.getJobs()).jobs.length, 1);
});

test("lowering a group's concurrency to 1 does not shut a child out behind its parent", async (t) => {
  const queue = t.queue();
  const group = { id: "g", concurrency: 4 };
  await queue.setGroupLimits("g", { concurrency: 1 });
  t.worker((job) =>
    job.name === "child" ? 7 : job.runChildren("one", [{ name: "child", data: null, opts: { group } }]),
  );
  assert.deepEqual(await queue.addAndWait("parent", null, { group }, { timeout: "30s" }), [7]);
});

test("a parent that has been cancelled adds no children, and is told why", async (t) => {
  const queue = t.queue();
  let refusal;
  t.worker(async (job) => {
    await queue.cancel(job.id);
    refusal = await job.runChildren("late", [{ name: "child", data: null }]).catch((error) => error);
  });
  await queue.add("parent", null);
  assert.equal((await until(() => refusal)).code, "JOB_CANCELLED");
  await t.counts({ cancelled: 1, wait: 0, active: 0, completed: 0 });
});
