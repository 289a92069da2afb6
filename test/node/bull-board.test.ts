import assert from "node:assert/strict";
import { MoonqAdapter } from "../../src/extras/bull-board/index.ts";
import { board, FRAMEWORKS, failed, running } from "../support/board.ts";
import { test, until } from "../support/harness.ts";

const names = ({ jobs }) => jobs.map((job) => job.name);

for (const framework of Object.keys(FRAMEWORKS)) {
  test(`the board mounts in ${framework}, shows a failed job and retries it`, async (t) => {
    const queue = t.queue();
    const job = await failed(queue, "mail", { to: "ada" }, { jobId: "order 1/ü?" });
    const { url, view, put } = await board(t, queue, {}, framework);
    const [, script] = /src="(static\/js\/main[^"]+)"/.exec(await (await fetch(url)).text());
    assert.match((await fetch(`${url}/${script}`)).headers.get("content-type"), /javascript/);
    const [shown] = (await view("failed")).jobs;
    assert.deepEqual([shown.id, shown.data, shown.failedReason], [job.id, { to: "ada" }, "boom"]);
    await put(`${encodeURIComponent(job.id)}/retry`);
    assert.equal(await job.getState(), "wait");
  });
}

test("a job in any state is counted and listed, but a cancelled one not as failed", async (t) => {
  const queue = t.queue();
  await failed(queue, "failed");
  const done = await running(queue, "completed");
  await queue.complete(done.id, done.token, { sent: 1 });
  const active = await running(queue, "active");
  await active.updateProgress(40);
  await active.log("half way", { level: "warn", meta: { row: 7 } });
  await queue.cancel((await queue.add("cancelled", {}, { jobId: "cancelled" })).id);
  await queue.add("blocked", {}, { dependsOn: [(await queue.add("wait", {})).id] });
  await queue.add("delayed", {}, { delay: "1h" });
  const { view, get } = await board(t, queue);
  const expected = {
    active: ["active"],
    waiting: ["wait"],
    "waiting-children": ["blocked"],
    completed: ["completed"],
    failed: ["failed"],
    delayed: ["delayed"],
  };
  for (const [status, jobs] of Object.entries(expected)) {
    const shown = await view(status);
    assert.deepEqual([names(shown), shown.counts[status]], [jobs, jobs.length]);
    assert.equal((await get(shown.jobs[0].id)).status, status);
  }
  assert.deepEqual(names(await view()), Object.values(expected).flat());
  assert.deepEqual(names(await view("paused")), []);
  const { failedReason, finishedOn } = (await get("cancelled")).job;
  assert.match(failedReason, /cancelled \(\S+Z\)$/);
  assert.equal(finishedOn, undefined);
  assert.deepEqual((await get(done.id)).job.returnValue, { sent: 1 });
  assert.equal((await get(active.id)).job.progress, 40);
  assert.match((await get(`${active.id}/logs`))[0], /^\S+Z WARN half way \{"row":7\}$/);
  await get("nothing", undefined, 404);
});

test("pages hold every job once and in order, from whichever end they are read", async (t) => {
  const queue = t.queue();
  const all = Array.from({ length: 47 }, (_, i) => `job ${i}`);
  await queue.addBulk(all.map((name) => ({ name, data: {} })));
  const { view } = await board(t, queue);
  const pages = async (status) =>
    (await Promise.all([1, 2, 3, 4, 5, 6].map((page) => view(status, page)))).flatMap(names);
  assert.deepEqual(await pages("waiting"), all);
  await t.worker(() => {}).runOnce();
  assert.deepEqual(await pages("completed"), all.toReversed());
});

test("a job that backs off shows when it is due, and a later cancellation shows above its errors", async (t) => {
  const queue = t.queue();
  const { id } = await failed(queue, "a", {}, { attempts: 2, backoff: "1h" });
  const { get } = await board(t, queue);
  const { job } = await get(id);
  assert.equal(job.timestamp + job.opts.delay, (await queue.getJob(id)).dueOn);
  await queue.cancel(id);
  assert.match((await get(id)).job.stacktrace.join("\n"), /^the job was cancelled.*\nError: boom/);
});

test("jobs can be added, edited, promoted and removed, and a refusal says why", async (t) => {
  const queue = t.queue();
  const active = await running(queue, "active");
  const { post, put, patch } = await board(t, queue);
  const input = { name: "a", data: { n: 1 }, options: { delay: 3_600_000, jobId: "x" } };
  assert.equal((await post("add", input)).status, "delayed");
  assert.match((await post("add", input, 409)).message, /nothing was added/);
  assert.match((await post("add", { name: "a", options: { atempts: 2 } }, 400)).message, /did you mean/);
  await patch("x/update-data", { jobData: { n: 2 } });
  await put("x/promote");
  const job = await queue.getJob("x");
  assert.deepEqual([job.state, job.data], ["wait", { n: 2 }]);
  assert.match((await put("x/promote", undefined, 409)).message, /not delayed/);
  await put("x/clean");
  assert.equal(await queue.getJob("x"), null);
  assert.equal((await put(`${active.id}/clean`, undefined, 409)).error.key, "ERRORS.JOB_IS_ACTIVE");
});

test("a job can be rescheduled and given a priority, and a refusal says why", async (t) => {
  const queue = t.queue();
  const { patch } = await board(t, queue);
  await queue.add("a", null, { jobId: "x", delay: "1h" });
  const runAt = Date.now() + 86_400_000;
  await patch("x/delay", { runAt });
  await patch("x/priority", { priority: 7 });
  const job = await queue.getJob("x");
  assert.deepEqual([Math.abs(job.dueOn - runAt) < 600_000, job.opts.priority], [true, 7]);
  await queue.cancel("x");
  assert.equal((await patch("x/delay", { runAt }, 400)).error.key, "ERRORS.JOB_NOT_DELAYED");
  assert.match((await patch("x/priority", { priority: 1 }, 409)).message, /has finished/);
});

test("Retry all gets past the jobs that a dependency stopped, and leaves cancelled ones alone", async (t) => {
  const queue = t.queue();
  const root = await running(queue, "root");
  const opts = { dependsOn: [root.id] };
  await queue.addBulk(Array.from({ length: 120 }, () => ({ name: "d", data: {}, opts })));
  await queue.fail(root.id, root.token, new Error("boom"));
  const cancelled = await queue.add("cancelled", {});
  await queue.cancel(cancelled.id);
  await t.counts({ failed: 121 });
  const { put } = await board(t, queue);
  await put("retry/failed");
  await t.counts({ failed: 0, wait: 1, blocked: 120, cancelled: 1 });
  await put(`${cancelled.id}/retry`);
  assert.equal(await cancelled.getState(), "wait");
});

test("a queue can be promoted, emptied, cleaned, paused and obliterated", async (t) => {
  const queue = t.queue();
  await failed(queue, "failed");
  await running(queue, "active");
  await queue.cancel((await queue.add("cancelled", {})).id);
  await queue.addBulk(Array.from({ length: 450 }, () => ({ name: "a", data: {}, opts: { delay: "1h" } })));
  const { put, view } = await board(t, queue);
  await put("promote");
  await t.counts({ delayed: 0, wait: 450 });
  await put("empty");
  // Bull Board spares the last 5 s.
  await put("clean/failed");
  await t.counts({ wait: 0, failed: 1, cancelled: 1 });
  await new MoonqAdapter(queue).clean("failed", 0);
  await t.counts({ failed: 0, cancelled: 1, active: 1 });
  await put("clean/active", undefined, 409);
  await put("pause");
  assert.equal((await view()).isPaused, true);
  await put("resume");
  assert.equal(await queue.isPaused(), false);
  await put("pause");
  assert.equal((await put("obliterate", {}, 409)).error.key, "ERRORS.QUEUE_HAS_ACTIVE_JOBS");
  await put("obliterate", { force: true });
  await t.counts({ active: 0 });
});

test("limits can be set and lifted", async (t) => {
  const queue = t.queue();
  const { put, get, view } = await board(t, queue);
  const rateLimit = { max: 5, duration: 1000 };
  await put("concurrency", { concurrency: 3 });
  await put("rate-limit", rateLimit);
  assert.deepEqual(await queue.getLimits(), { paused: false, concurrency: 3, rateLimit });
  assert.equal((await view()).globalConcurrency, 3);
  assert.deepEqual((await get("rate-limit")).rateLimit, rateLimit);
  await put("concurrency", { concurrency: 0 });
  await put("rate-limit", { max: null });
  assert.deepEqual(await queue.getLimits(), { paused: false });
});

test("a hold shows, and can be released", async (t) => {
  const queue = t.queue();
  await queue.rateLimit("1h");
  const { put, view } = await board(t, queue);
  assert.ok((await view()).activeRateLimitTtl > 3_000_000);
  await put("rate-limit/release");
  assert.equal((await view()).activeRateLimitTtl, 0);
  assert.ok(await running(queue, "a"));
});

test("workers, metrics and default options show", async (t) => {
  const queue = t.queue({ defaultJobOptions: { backoff: "1s" } });
  const { get, view } = await board(t, queue, { prefix: "eu-", displayName: "Mail" });
  assert.equal((await view()).hasWorkers, false);
  await failed(queue, "a");
  await queue.addBulk([1, 2, 3].map((data) => ({ name: "a", data })));
  const worker = t.worker(() => {}, { name: "mailer" });
  await t.counts({ completed: 3 });
  const { workers } = await until(async () => (await view()).hasWorkers && get("workers"));
  assert.deepEqual(
    workers.map(({ id, name }) => [id, name]),
    [[worker.id, "mailer"]],
  );
  const hour = ({ meta, data }) => data.reduce((sum, count) => sum + count, meta.count - meta.prevCount);
  const metrics = await get("metrics");
  assert.deepEqual([hour(metrics.completed), hour(metrics.failed)], [3, 1]);
  assert.deepEqual(await get("default-job-options"), { backoff: 1000 });
  assert.equal((await view()).displayName, "Mail");
});

test("a schedule can be run, retimed and removed, and keeps its graph and its policies", async (t) => {
  const queue = t.queue();
  const graph = [
    { ref: "a", name: "a" },
    { ref: "b", name: "b", dependsOn: ["a"] },
  ];
  await queue.upsertJobScheduler(
    "nightly",
    { pattern: "0 3 1 1 *", overlap: "skip" },
    { name: "etl", graph },
  );
  const { put, patch, schedules, view } = await board(t, queue);
  assert.equal((await view()).jobSchedulerCount, 1);
  assert.equal((await schedules())[0].next, (await queue.getJobScheduler("nightly")).next);
  await patch("job-schedulers/nightly", { pattern: "soon" }, 400);
  assert.match(
    (await patch("job-schedulers/nightly", { pattern: "0 3 * * *", tz: "Moon" }, 400)).message,
    /Moon/,
  );
  await patch("job-schedulers/nightly", { every: 3_600_000, tz: "UTC" });
  const { every, pattern, overlap } = await queue.getJobScheduler("nightly");
  assert.deepEqual([every, pattern, overlap], [3_600_000, undefined, "skip"]);
  await put("job-schedulers/nightly/run");
  await t.counts({ wait: 1, blocked: 1 });
  await queue.pauseJobScheduler("nightly");
  assert.equal((await schedules())[0].name, "etl (paused)");
  await put("job-schedulers/nightly/remove");
  await put("job-schedulers/nightly/run", undefined, 404);
  await patch("job-schedulers/nightly", { every: 1000 }, 404);
});

test("a job's graph has each of its dependencies once, and says when there are more", async (t) => {
  const queue = t.queue();
  const dependencies = { a: [], b: ["a"], c: ["a"], d: ["b", "c"] };
  const jobs = await queue.addGraph(
    Object.entries(dependencies).map(([ref, dependsOn]) => ({ ref, name: ref, dependsOn })),
  );
  const { get } = await board(t, queue, { prefix: "eu-" });
  const flat = (node) => [`${node.queueName} ${node.name} ${node.state}`, ...node.children.flatMap(flat)];
  assert.deepEqual(flat((await get(`${jobs.d.id}/flow`)).flowRoot).sort(), [
    "eu-q a waiting",
    "eu-q b waiting-children",
    "eu-q c waiting-children",
    "eu-q d waiting-children",
  ]);
  const { flowRoot } = await get(`${jobs.d.id}/flow?maxChildren=1`);
  assert.deepEqual([flowRoot.children.length, flowRoot.truncated], [1, true]);
  assert.equal((await get(`${jobs.a.id}/flow`)).isFlowNode, false);
});

test("a read-only board changes nothing", async (t) => {
  const queue = t.queue();
  const job = await failed(queue, "a");
  const { put } = await board(t, queue, { readOnlyMode: true });
  for (const path of [`${job.id}/retry`, `${job.id}/clean`, "pause"]) await put(path, undefined, 405);
  assert.equal(await job.getState(), "failed");
});

test("a graph is drawn, and all are retried, also as older versions of Bull Board ask for it", async (t) => {
  const queue = t.queue();
  const { id } = await failed(queue, "a");
  const dependents = Array.from({ length: 1100 }, () => ({ name: "b", data: {}, opts: { dependsOn: [id] } }));
  const [dependent] = await queue.addBulk(dependents);
  await t.counts({ failed: 1101 });
  const adapter = new MoonqAdapter(queue, { prefix: "eu-" });
  assert.equal((await adapter.getJob(id)).queueName, "eu-q");
  const { children } = await (await adapter.getFlowProducer()).getFlow({ id: dependent.id });
  assert.deepEqual(
    children.map(({ job }) => [job.id, job.queueName]),
    [[id, "eu-q"]],
  );
  await Promise.all((await adapter.getJobs(["failed"])).map((job) => job.retry()));
  await t.counts({ failed: 0, wait: 1, blocked: 1100 });
});

test("a mistaken adapter option is refused, not ignored", async (t) => {
  const queue = t.queue();
  assert.throws(() => new MoonqAdapter("q"), { code: "INVALID_OPTION" });
  assert.throws(() => new MoonqAdapter(queue, { redacts: [] }), { code: "UNKNOWN_OPTION" });
  assert.throws(() => new MoonqAdapter(queue, { readOnlyMode: "true" }), { code: "INVALID_OPTION" });
  for (const redact of ["token", null, [""], [1], ["*.token"], ["users[0].token"], ["users.0.token"]])
    assert.throws(() => new MoonqAdapter(queue, { redact }), { code: "INVALID_OPTION" });
});

test("Retry works wherever the page offers it, and Latest offers it only for failed jobs", async (t) => {
  const queue = t.queue();
  const root = await running(queue, "root");
  const middle = await queue.add("middle", {}, { dependsOn: [root.id] });
  const last = await queue.add("last", {}, { dependsOn: [middle.id] });
  await queue.fail(root.id, root.token, new Error("boom"));
  const { put, view } = await board(t, queue);
  await put(`${last.id}/retry`);
  await t.counts({ failed: 0, wait: 1, blocked: 2 });
  assert.deepEqual(
    (await view()).jobs.map(({ isFailed }) => isFailed),
    [false, false, false],
  );
  await queue.cancel(middle.id);
  assert.match(
    (await put(`${last.id}/retry`, undefined, 409)).message,
    /gone, cancelled or in another queue/,
  );
  await queue.complete(root.id, (await queue.claim()).token);
  assert.equal((await view("completed")).jobs[0].isFailed, true);
  await put(`${root.id}/retry`);
  assert.equal(await root.getState(), "wait");
});

test("Remove unprocessed children frees a parent of those that are its alone", async (t) => {
  const queue = t.queue();
  const { job } = await queue.addFlow({
    name: "parent",
    children: [{ name: "a" }, { name: "b", opts: { delay: "1h" } }],
  });
  const shared = await queue.add("shared", {});
  const [one] = await queue.addBulk(
    [1, 2].map((data) => ({ name: "sharing", data, opts: { dependsOn: [shared.id] } })),
  );
  const { put } = await board(t, queue);
  await put(`${job.id}/remove-unprocessed-children`);
  assert.match(
    (await put(`${one.id}/remove-unprocessed-children`, undefined, 409)).message,
    /shared with other jobs/,
  );
  await t.counts({ wait: 2, blocked: 2, delayed: 0 });
  assert.equal(await job.getState(), "wait");
});

test("each job links to its page, and Redis details are the server's", async (t) => {
  const queue = t.queue();
  await queue.add("job", {}, { jobId: "a&b" });
  const { view, url } = await board(t, queue, { pagesPath: "/admin/jobs/" });
  assert.equal((await view()).jobs[0].externalUrl.href, "/admin/jobs/job?queue=q&id=a%26b");
  assert.equal((await (await fetch(`${url}/api/redis/stats`)).json()).mode, "standalone");
});

test("a hidden value of a step is masked where the job's error quotes it", async (t) => {
  const queue = t.queue();
  await queue.add("login", {});
  t.worker(async (job) => {
    const { password } = await job.step("fetch", () => ({ password: "hunter2" }));
    throw new Error(`refused ${password}`);
  });
  await t.counts({ failed: 1 });
  const { view } = await board(t, queue, { redact: ["password"] });
  assert.equal((await view("failed")).jobs[0].failedReason, "refused [redacted]");
});
