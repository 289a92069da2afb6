import assert from "node:assert/strict";
import process from "node:process";
import { fileURLToPath } from "node:url";
import superjson from "superjson";
import { startProgram } from "./programs/start.ts";
import { collect, redisUrl, test, until } from "./support/harness.ts";
import { moduleUrl } from "./support/runtime.ts";

const processor = moduleUrl("test/programs/processor.ts");

function alive(pid) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

/** The handlers that keep running give their pid as their progress. */
const pidOf = (queue, job) => until(async () => (await queue.getJob(job.id)).progress);

test("a processor file runs in one reused child, with all that a handler has", async (t) => {
  const queue = t.queue();
  const worker = t.worker(fileURLToPath(processor));
  const [progress, failures] = [collect(worker, "progress"), collect(worker, "failed")];
  const pid = await queue.addAndWait("pid", null);
  assert.notEqual(pid, process.pid);
  const data = { list: [], text: "\ud83d\n", large: "x".repeat(1_000_000) };
  assert.deepEqual(await queue.addAndWait("echo", data), data);
  assert.deepEqual(await queue.addAndWait("report", null, { jobId: "r" }), ["active", 1, "q"]);
  const reported = await queue.getJob("r");
  assert.deepEqual([reported.data, reported.progress, progress[0][1]], ["changed", { done: 1 }, { done: 1 }]);
  assert.equal(await queue.addAndWait("later", null), 0);
  assert.equal(await queue.addAndWait("steps", null), true);

  await assert.rejects(queue.addAndWait("throw", null));
  await assert.rejects(queue.addAndWait("hopeless", null, { attempts: 3 }));
  await assert.rejects(queue.addAndWait("bigint", null, { attempts: 3 }));
  assert.equal(await queue.addAndWait("pid", null), pid);
  assert.deepEqual(
    failures.map(([, { name, code }]) => [name, code]),
    [
      ["TypeError", "E_INPUT"],
      ["UnrecoverableError", undefined],
      ["UnrecoverableError", "INVALID_DATA"],
    ],
  );
  assert.match(failures[0][1].stack, /processor\.ts/);
  await worker.close();
  await until(() => !alive(pid));
});

test("a crash fails that attempt alone, and a child sees that its worker is closing", async (t) => {
  const queue = t.queue();
  const worker = t.worker(processor, { concurrency: 2 });
  const bystander = await queue.add("polite", null);
  assert.equal(await queue.addAndWait("exit", null, { attempts: 2, jobId: "exit" }), "survived");
  const [{ error }] = await (await queue.getJob("exit")).getAttempts();
  assert.deepEqual([error.code, /code 3/.test(error.message)], ["PROCESSOR_CRASHED", true]);
  await assert.rejects(queue.addAndWait("kill", null), /SIGKILL/);
  await worker.close();
  assert.equal(await bystander.waitUntilFinished(), "closing");
});

test("a cancel spares a child that stops, and kills one that will not", async (t) => {
  const queue = t.queue();
  t.worker(processor.href);
  const polite = await queue.add("polite", null);
  const pid = await pidOf(queue, polite);
  await queue.cancel(polite.id);
  const spinning = await queue.add("spin", null);
  assert.equal(await pidOf(queue, spinning), pid);
  await queue.cancel(spinning.id);
  await until(() => !alive(pid));
  await t.counts({ cancelled: 2, active: 0 });
});

test("a timeout kills a child that will not stop, and the next job gets another", async (t) => {
  const queue = t.queue();
  t.worker(processor);
  const pid = await queue.addAndWait("pid", null);
  await assert.rejects(queue.addAndWait("spin", null, { timeout: 200 }), /timed out/);
  assert.notEqual(await queue.addAndWait("pid", null), pid);
  await until(() => !alive(pid));
});

test("a forced close kills a busy child and puts its job back", async (t) => {
  const queue = t.queue();
  const worker = t.worker(processor);
  const job = await queue.add("spin", null);
  const pid = await pidOf(queue, job);
  await worker.close(true);
  await until(() => !alive(pid));
  const { state, attemptsMade } = await queue.getJob(job.id);
  assert.deepEqual([state, attemptsMade], ["wait", 0]);
});

test("a child's own messages and changes of data do not confuse its worker", async (t) => {
  const queue = t.queue();
  const worker = t.worker(processor);
  const completed = collect(worker, "completed");
  await queue.add("report", "original");
  await until(() => completed.length === 1);
  assert.equal(completed[0][0].data, "changed");
  assert.equal(await queue.addAndWait("chatty", null), "done");
});

test("a processor file that is missing or cannot be loaded costs no job an attempt", async (t) => {
  const queue = t.queue();
  const { id } = await queue.add("job", null);
  const missing = new URL("./programs/mistyped.ts", import.meta.url);
  assert.throws(() => t.worker(missing), { code: "INVALID_OPTION", message: /mistyped\.ts/ });
  const worker = t.worker(moduleUrl("test/programs/broken-processor.ts"));
  const errors = collect(worker, "error");
  assert.equal((await worker.runOnce({ maxJobs: 1 })).failed, 0);
  const [[error]] = errors;
  assert.deepEqual([error.code, /DATABASE_URL/.test(error.message)], ["PROCESSOR_CRASHED", true]);
  const { state, attemptsMade } = await queue.getJob(id);
  assert.deepEqual([state, attemptsMade], ["delayed", 0]);
});

test("a processor file brings its own serializer", async (t) => {
  const queue = t.queue({ serializer: superjson });
  const job = await queue.add("job", { at: new Date(0), n: 2n ** 70n });
  const file = moduleUrl("test/programs/superjson-processor.ts");
  assert.equal((await t.worker(file, { serializer: superjson }).runOnce()).completed, 1);
  assert.deepEqual(await job.waitUntilFinished(), { year: 1970, next: 2n ** 70n + 1n });
});

test("an error that nothing in the child catches fails the attempt with its message", async (t) => {
  const queue = t.queue();
  t.worker(processor);
  await assert.rejects(queue.addAndWait("uncaught", null, { jobId: "u" }), /uncaught error: .*JSON/);
  const [{ error }] = await (await queue.getJob("u")).getAttempts();
  assert.deepEqual([error.code, error.cause.name], ["PROCESSOR_CRASHED", "SyntaxError"]);
  await assert.rejects(queue.addAndWait("unhandled", null), /uncaught error: nobody caught this/);
  assert.equal(await queue.addAndWait("echo", 1), 1);
});

test("a child's error keeps its cause, and its next job does not see the last one's context", async (t) => {
  const queue = t.queue();
  t.worker(processor);
  await assert.rejects(queue.addAndWait("caused", null, { jobId: "c" }), /outer/);
  const [{ error }] = await (await queue.getJob("c")).getAttempts();
  assert.deepEqual(error.cause, { name: "Error", message: "inner", code: "E_INNER" });
  assert.match(error.stack, /Caused by: Error: inner\n.*processor\.ts/);
  for (const _ of [1, 2]) assert.equal(await queue.addAndWait("context", null), null);
});

test("a child that computes ends when its parent is killed", async (t) => {
  const queue = t.queue({ connection: redisUrl });
  const parent = startProgram(t, "parent");
  const pid = await pidOf(queue, await queue.add("spin", null));
  t.defer(() => alive(pid) && process.kill(pid, "SIGKILL"));
  parent.kill();
  // The child has its parent's pipes, which close when both have ended.
  assert.equal((await parent.exited()).signal, "SIGKILL");
});
