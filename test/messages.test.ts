import assert from "node:assert/strict";
import superjson from "superjson";
import { BatchWorker } from "../src/index.ts";
import { collect, gate, test, until } from "./support/harness.ts";

const reaches = (job, state) => until(async () => (await job.getState()) === state);
const withoutTimes = (steps) => steps.map(({ name, kind, state, value }) => ({ name, kind, state, value }));

test("a job that waits for a message holds no slot and uses no attempt", async (t) => {
  const queue = t.queue({ serializer: superjson });
  let runs = 0;
  t.worker(async (job) => (job.name === "other" ? "passed" : [++runs, await job.waitFor("approval")]), {
    serializer: superjson,
  });
  const job = await queue.add("order", null);
  await reaches(job, "blocked");
  assert.equal(await queue.addAndWait("other", null), "passed");
  assert.equal(await queue.send(job.id, "approval 2", "for another wait"), true);
  assert.equal(await job.getState(), "blocked");
  const value = { at: new Date(0), text: "two\nlines" };
  assert.deepEqual(
    await Promise.all([queue.send(job.id, "approval", value), queue.send(job.id, "approval", "late")]),
    [true, false],
  );
  assert.deepEqual(await job.waitUntilFinished(), [2, value]);
  assert.equal((await queue.getJob(job.id)).attemptsMade, 1);
  assert.deepEqual(
    [await queue.send(job.id, "more"), await queue.send("nobody", "approval")],
    [false, false],
  );
});

test("a message is kept if it comes before the job starts, before the wait, or as the run ends", async (t) => {
  const queue = t.queue();
  const job = await queue.add("order", null);
  await queue.send(job.id, "first");
  const worker = t.worker(async (running) => {
    await running.step("send", () => queue.send(job.id, "second", 2));
    return [
      await running.waitFor("first", { timeout: 0 }),
      await running.waitFor("second"),
      await running.waitFor("third"),
    ];
  });
  worker.use(async (running, next) => {
    const result = await next();
    if (running.suspended) await queue.send(job.id, "third", 3);
    return result;
  });
  assert.deepEqual(await job.waitUntilFinished(), [null, 2, 3]);
});

test("a timeout can be caught, and stands on every later run though the message comes", async (t) => {
  const queue = t.queue();
  const outcomes = [];
  t.worker(async (job) => {
    outcomes.push(await job.waitFor("approval", { timeout: 30 }).catch((error) => error.code));
    await job.step("too late", () => queue.send(job.id, "approval", true));
    if (job.attemptsMade === 0) throw new Error("once more");
    await job.waitFor("never", { timeout: "1ms" });
  });
  const job = await queue.add("order", null, { attempts: 2 });
  await assert.rejects(job.waitUntilFinished(), { message: /"never" did not come in time/ });
  assert.deepEqual(new Set(outcomes), new Set(["WAIT_TIMEOUT"]));
  assert.equal((await queue.getJob(job.id)).failedCode, "WAIT_TIMEOUT");
  assert.deepEqual(
    (await job.getSteps()).map(({ state }) => state),
    ["timedOut", "completed", "timedOut"],
  );
});

test("the time of a message decides, not when a worker gets to the job", async (t) => {
  const queue = t.queue();
  const handler = (job) => job.waitFor("approval", { timeout: job.data }).catch((error) => error.code);
  const [early, late] = await queue.addBulk([1500, 1].map((data) => ({ name: "order", data })));
  await t.worker(handler, { concurrency: 2 }).runOnce({ maxJobs: 2 });
  await queue.send(early.id, "approval", "in time");
  const deadline = (await early.getSteps())[0].startedAt + 1600;
  await until(() => Date.now() > deadline);
  assert.equal(await queue.send(late.id, "approval", "too late"), true);
  t.worker(handler);
  assert.deepEqual(await Promise.all([early.waitUntilFinished(), late.waitUntilFinished()]), [
    "in time",
    "WAIT_TIMEOUT",
  ]);
});

test("waits for messages overlap with sleeps and children, and each lets its own branch go on", async (t) => {
  const queue = t.queue();
  t.worker(async (job) => {
    if (job.name === "child") return "child";
    const tell = (name) => () => job.step(`tell ${name}`, () => queue.send(job.id, name, name));
    const raced = await Promise.race([job.sleep("long", "1h"), job.waitFor("from outside")]);
    const all = await Promise.all([
      job.waitFor("after children"),
      job.waitFor("after sleep"),
      job.runChildren("children", [{ name: "child", data: 1 }]).then(tell("after children")),
      job.sleep("nap", 100).then(tell("after sleep")),
    ]);
    return [raced, ...all.slice(0, 2)];
  });
  const job = await queue.add("parent", null);
  await reaches(job, "delayed");
  await queue.send(job.id, "from outside", "won");
  assert.deepEqual(await job.waitUntilFinished(), ["won", "after children", "after sleep"]);
});

test("getSteps gives each step in order, with its state, value and times, to any client", async (t) => {
  const queue = t.queue();
  const held = gate();
  t.worker(async (job) => {
    if (job.name === "child") return job.data;
    await Promise.all([job.step("z slow", () => held.then(() => 1)), job.step("a quick", held.open)]);
    await job.runChildren("pack", [{ name: "child", data: "parcel" }]);
    await job.sleep("nap", "1h");
    await job.waitFor("approval", { timeout: "1d" });
  });
  const job = await queue.add("order", null);
  const before = [
    { name: "z slow", kind: "step", state: "completed", value: 1 },
    { name: "a quick", kind: "step", state: "completed", value: undefined },
    { name: "pack", kind: "runChildren", state: "completed", value: ["parcel"] },
  ];
  const nap = { name: "nap", kind: "sleep", value: undefined };
  await reaches(job, "delayed");
  const asleep = await job.getSteps();
  assert.deepEqual(withoutTimes(asleep), [...before, { ...nap, state: "waiting" }]);
  assert.deepEqual([asleep[3].until - asleep[3].startedAt, asleep[3].finishedAt], [3_600_000, undefined]);
  await queue.promote(job.id);
  await reaches(job, "blocked");
  assert.equal((await job.getSteps())[4].state, "waiting");
  await queue.pause();
  await queue.send(job.id, "approval", { by: "sales" });
  const steps = await (await t.queue().getJob(job.id)).getSteps();
  const approval = { name: "approval", kind: "waitFor", state: "completed", value: { by: "sales" } };
  assert.deepEqual(withoutTimes(steps), [...before, { ...nap, state: "completed" }, approval]);
  for (const { startedAt, finishedAt } of steps)
    assert.ok(job.timestamp - 50 <= startedAt && startedAt <= finishedAt);
});

test("a wait survives a cancellation and retry, and an export and import", async (t) => {
  const [queue, copy] = [t.queue(), t.queue({}, "copy")];
  const handler = async (job) => [await job.waitFor("first"), await job.waitFor("second", { timeout: "1h" })];
  const worker = t.worker(handler);
  const job = await queue.add("order", null);
  await queue.send(job.id, "first", 1);
  await reaches(job, "blocked");
  await queue.cancel(job.id);
  assert.equal(await queue.send(job.id, "second", "to a finished job"), false);
  await queue.retry(job.id);
  await reaches(job, "blocked");
  await worker.close();
  await copy.import(queue.export());
  const copied = await copy.getJob(job.id);
  assert.equal(copied.state, "blocked");
  assert.deepEqual(await copied.getSteps(), await job.getSteps());
  assert.equal(await copy.send(job.id, "second", 2), true);
  t.worker(handler, {}, "copy");
  assert.deepEqual(await copied.waitUntilFinished(), [1, 2]);
});

test("bad messages and misplaced waits are refused by name", async (t) => {
  const queue = t.queue({ maxPayloadSize: 100 });
  const job = await queue.add("order", null);
  await assert.rejects(queue.send(job.id, ""), { code: "INVALID_OPTION", message: /message's name/ });
  await assert.rejects(queue.send(job.id, "m", 1n), { code: "INVALID_DATA" });
  await assert.rejects(queue.send(job.id, "m", "x".repeat(101)), { code: "PAYLOAD_TOO_LARGE" });
  await assert.rejects(job.waitFor("m"), { code: "INVALID_CALL" });
  const codeOf = (waiting) => waiting.catch((error) => error.code);
  const worker = t.worker(async (running) => [
    await codeOf(running.waitFor("a", { timeout: "soon" })),
    await codeOf(running.waitFor("b", { timout: 1 })),
    await codeOf(running.step("outer", () => running.waitFor("c"))),
  ]);
  assert.deepEqual(await job.waitUntilFinished(), ["INVALID_DURATION", "UNKNOWN_OPTION", "INVALID_CALL"]);
  await worker.close();

  const batches = new BatchWorker(t.name, ([one]) => (one.data ? one.waitFor("m") : one.sleep("s", 1)), {
    ...t.options,
    size: 1,
  });
  t.defer(() => batches.close());
  const failures = collect(batches, "failed");
  await queue.addBulk([true, false].map((data) => ({ name: "batched", data })));
  await until(() => failures.length === 2);
  for (const [, error] of failures) assert.match(error.message, /would hold up the other jobs of its batch/);
});

test("a race among waits has the same winner on every later run, and the losers end with the job", async (t) => {
  const queue = t.queue();
  const winners = [];
  t.worker(async (job) => {
    const [timer, approval] = [job.sleep("grace", "1h").then(() => "timer"), job.waitFor("approve")];
    const winner = await Promise.race([
      timer,
      approval,
      job.waitFor("never"),
      job.waitFor("reject").then(String).then(String),
    ]);
    await job.log(winner);
    winners.push(winner);
    await job.waitFor("finish");
  });
  const job = await queue.add("order", null);
  await reaches(job, "delayed");
  for (const move of [
    () => queue.send(job.id, "reject", "no"),
    () => queue.send(job.id, "approve", "yes"),
    () => queue.promote(job.id),
  ]) {
    const runs = winners.length;
    await move();
    await until(async () => winners.length > runs && (await job.getState()) !== "active");
  }
  await queue.send(job.id, "finish");
  await job.waitUntilFinished();
  assert.deepEqual(winners, ["no", "no", "no", "no"]);
  assert.equal((await job.getSteps()).find(({ name }) => name === "never").state, "abandoned");
});

test("a worker tells of a handler that an open wait has cut short", async (t) => {
  const queue = t.queue();
  const job = await queue.add("order", null);
  await queue.send(job.id, "approve");
  const worker = t.worker(async (running) => {
    await Promise.race([running.waitFor("approve"), running.waitFor("reject")]);
    await reaches(job, "blocked");
  });
  const errors = collect(worker, "error");
  await until(() => errors.length > 0);
  assert.match(errors[0][0].message, /cut short.*"reject": put that in a step/);
});

test("rounds that race one deadline keep their winners once that has passed too", async (t) => {
  const queue = t.queue();
  const outcomes = [];
  t.worker(async (job) => {
    const [deadline, winners] = [job.sleep("deadline", "1h").then(() => "late"), []];
    for (const name of ["a", "b"]) {
      winners.push(await Promise.race([job.waitFor(name), deadline]));
      await job.getState();
    }
    outcomes.push(winners.join());
    await deadline;
  });
  const job = await queue.add("order", null);
  for (const name of ["a", "b"]) await queue.send(job.id, name, name);
  await until(async () => outcomes.length > 0 && (await queue.promote(job.id)));
  await job.waitUntilFinished();
  assert.deepEqual([new Set(outcomes), outcomes.length > 1], [new Set(["a,b"]), true]);
});
