import assert from "node:assert/strict";
import process from "node:process";
import { gate, sleep, test, until } from "./support/harness.ts";

const many = (count, opts = {}, name = "job") =>
  Array.from({ length: count }, (_, data) => ({ name, data, opts }));
const idsOf = (jobs) => jobs.map((job) => job.id);

async function listAll(queue, query, between = (_page) => {}) {
  const all = [];
  let cursor = null;
  do {
    const page = await queue.getJobs({ ...query, cursor });
    all.push(...page.jobs);
    await between(page.jobs);
    cursor = page.cursor;
  } while (cursor);
  return all;
}

test("pages of any size list every job once, and desc is the reverse of asc", async (t) => {
  const queue = t.queue();
  await queue.addBulk([...many(4), ...many(3, { removeOnComplete: false }), ...many(4, {}, "bad")]);
  await t.worker((job) => assert.equal(job.name, "job"), { concurrency: 5 }).runOnce();
  const [parent] = await queue.addBulk(many(5));
  t.worker(() => gate(), { concurrency: 5 });
  await t.counts({ active: 5 });
  const places = [{}, { priority: -1 }, { priority: 1 }, { group: { id: "g" } }, { delay: "1h" }];
  await queue.addBulk([...places, { dependsOn: [parent.id] }].flatMap((opts) => many(4, opts)));
  const all = idsOf((await queue.getJobs()).jobs);
  assert.equal(new Set(all).size, 40);
  for (const [state, count] of Object.entries(await queue.getJobCounts())) {
    const jobs = await listAll(queue, { state, limit: 3 });
    assert.deepEqual([jobs.length, jobs.every((job) => job.state === state)], [count, true]);
  }
  for (const limit of [1, 3, 40]) {
    assert.deepEqual(idsOf(await listAll(queue, { limit })), all);
    assert.deepEqual(idsOf(await listAll(queue, { limit, order: "desc" })), all.toReversed());
  }
});

test("jobs that are removed between pages shift nothing", async (t) => {
  const queue = t.queue();
  const jobs = await queue.addBulk([...many(25), ...many(25, { priority: 1 }), ...many(25, { delay: "1h" })]);
  const remove = (page) => Promise.all(page.map((job) => queue.remove(job.id)));
  assert.deepEqual(idsOf(await listAll(queue, { limit: 10 }, remove)), idsOf(jobs));
});

test("name, reference, state and search narrow a listing together", async (t) => {
  const queue = t.queue();
  const [mail, sms, other] = await queue.addBulk([
    { name: "mail", data: { to: "Åsa Öberg", note: 'say "hi" 100%' }, opts: { reference: "user:1" } },
    { name: "sms", data: { to: "Åsa", path: "C:\\tmp" }, opts: { reference: "user:1", delay: "1h" } },
    { name: "mail", data: { to: "Bo" }, opts: { reference: "user:10" } },
  ]);
  await other.updateData({ to: "Cecilia" });
  const cases = [
    [{ name: "mail" }, [mail, other]],
    [{ reference: "user:1" }, [mail, sms]],
    [{ reference: "user:1", order: "desc" }, [sms, mail]],
    [{ reference: "user:1", state: ["delayed", "failed"] }, [sms]],
    [{ reference: "user" }, []],
    [{ search: "åSA" }, [mail, sms]],
    [{ search: " åsa  MAIL " }, [mail]],
    [{ search: '"hi" 100%' }, [mail]],
    [{ search: "c:\\tmp" }, [sms]],
    [{ search: "cecilia", name: "mail" }, [other]],
    [{ search: ".*" }, []],
  ];
  for (const [query, expected] of cases)
    assert.deepEqual(
      idsOf(await listAll(queue, { ...query, limit: 1 })),
      idsOf(expected),
      JSON.stringify(query),
    );
  for (const query of [
    { state: "waiting" },
    { limit: 0 },
    { cursor: "nonsense" },
    { order: "up" },
    { nam: "a" },
  ])
    await assert.rejects(queue.getJobs(query), { name: "MoonqError" });
});

test("a cursor from another reference's listing never shows that reference's jobs", async (t) => {
  const queue = t.queue();
  await queue.addBulk([...many(3, { reference: "ann" }, "ann"), ...many(3, { reference: "bob" }, "bob")]);
  const { cursor } = await queue.getJobs({ reference: "ann", limit: 1 });
  await assert.rejects(queue.getJobs({ reference: "bob", cursor }), { code: "INVALID_OPTION" });
});

test("logs keep their level, meta and order across attempts, and go with their job", async (t) => {
  const queue = t.queue();
  const job = await queue.add("job", null, { jobId: "a", attempts: 2 });
  await job.log("queued\n\tby hand \ud83d");
  await t
    .worker(async (running) => {
      await running.log("try", { level: "warn", meta: { made: running.attemptsMade, list: [] } });
      throw new Error("no");
    })
    .runOnce();
  const logs = await job.getLogs();
  assert.ok(logs.every(({ timestamp }) => timestamp >= job.timestamp));
  assert.deepEqual(
    logs.map(({ timestamp: _, ...entry }) => entry),
    [
      { level: "info", message: "queued\n\tby hand \ud83d" },
      { level: "warn", message: "try", meta: { made: 0, list: [] } },
      { level: "warn", message: "try", meta: { made: 1, list: [] } },
    ],
  );
  await assert.rejects(job.log("x", { level: "fatal" }), { code: "INVALID_OPTION" });
  await queue.remove("a");
  await assert.rejects(job.log("gone"), { code: "JOB_NOT_FOUND" });
  const reborn = await queue.add("job", null, { jobId: "a" });
  assert.deepEqual([await reborn.getLogs(), await reborn.getAttempts()], [[], []]);
});

test("a log keeps its latest 1,000 lines, in the order written", async (t) => {
  const job = await t.queue().add("job", null);
  const lines = Array.from({ length: 1010 }, (_, i) => `line ${i}`);
  await Promise.all(lines.map((line) => job.log(line)));
  assert.deepEqual(
    (await job.getLogs()).map((entry) => entry.message),
    lines.slice(10),
  );
});

test("a worker's failed listener can add to the job's log", async (t) => {
  const job = await t.queue().add("job", null);
  const logged = gate();
  t.worker(() => Promise.reject(new Error("no"))).on("failed", (failed) => logged.open(failed.log("paged")));
  await logged;
  assert.equal((await job.getLogs())[0].message, "paged");
});

test("attempts give start, end, worker and error or result, for the latest 20 failures", async (t) => {
  const job = await t.queue().add("job", null, { attempts: 30 });
  const worker = t.worker(({ attemptsMade }) => {
    if (attemptsMade < 25) throw Object.assign(new Error(`no\t${attemptsMade}\n`), { code: "E_NO" });
    return { ok: [] };
  });
  await worker.runOnce();
  const attempts = await job.getAttempts();
  assert.equal(attempts.length, 21);
  assert.ok(attempts.every((each) => each.worker === worker.id && each.startedAt <= each.finishedAt));
  const [{ outcome, error }] = attempts;
  assert.deepEqual([outcome, error.message, error.code], ["failed", "no\t5\n", "E_NO"]);
  assert.deepEqual([attempts[20].outcome, attempts[20].result], ["completed", { ok: [] }]);
});

test("updateData reaches later runs, and keeps a waiting job's place", async (t) => {
  const queue = t.queue();
  const [first] = await queue.addBulk(many(2, { attempts: 2 }));
  await first.updateData(10);
  await assert.rejects(first.updateData(1n), { code: "INVALID_DATA" });
  const seen = [];
  await t
    .worker(async (job) => {
      seen.push(job.data);
      await job.updateData(job.data + 1);
      throw new Error("again");
    })
    .runOnce();
  assert.deepEqual(seen, [10, 1, 11, 2]);
});

test("getWorkers lists live workers, idle or busy, until they close", async (t) => {
  const queue = t.queue();
  const worker = t.worker(() => gate(), { name: "mailer", concurrency: 3, lockDuration: 400 });
  const [info] = await until(async () => {
    const workers = await queue.getWorkers();
    return workers.length > 0 && workers;
  });
  assert.deepEqual([info.id, info.name, info.pid, info.concurrency], [worker.id, "mailer", process.pid, 3]);
  await queue.addBulk(many(3));
  await until(async () => (await queue.getWorkers())[0]?.active === 3);
  await worker.close(true);
  assert.deepEqual(await queue.getWorkers(), []);
});

test("metrics count outcomes and times, overall, by name and by minute, for removed jobs too", async (t) => {
  const queue = t.queue({ defaultJobOptions: { removeOnComplete: true, removeOnFail: true } });
  assert.equal((await queue.getMetrics()).runTime.mean, 0);
  const [doomed] = await queue.addBulk([...many(5, {}, "__proto__"), ...many(2, { attempts: 3 }, "bad")]);
  await queue.cancel(doomed.id);
  await sleep(30);
  assert.ok((await queue.getMetrics()).oldestWaitingAge >= 20);
  await t
    .worker((job) => (job.name === "bad" ? Promise.reject(new Error("no")) : sleep(25)), { concurrency: 4 })
    .runOnce();
  const metrics = await queue.getMetrics();
  const totals = ({ completed, failed, retried, cancelled }) => [completed, failed, retried, cancelled];
  assert.deepEqual(totals(metrics), [4, 2, 4, 1]);
  const [[name, good], [, bad]] = Object.entries(metrics.byName);
  assert.deepEqual([name, totals(good), totals(bad)], ["__proto__", [4, 0, 0, 1], [0, 2, 4, 0]]);
  assert.deepEqual([metrics.runTime.count, metrics.minutes.length, metrics.oldestWaitingAge], [10, 60, 0]);
  assert.ok(good.runTime.mean >= 20 && good.waitTime.mean >= 20);
  assert.equal(
    metrics.minutes.reduce((sum, minute) => sum + minute.completed, 0),
    4,
  );
});

test("a delay does not count as wait time", async (t) => {
  const queue = t.queue();
  await queue.add("job", null, { delay: 300 });
  t.worker(() => {});
  await t.counts({ completed: 1 });
  const [job] = (await queue.getJobs()).jobs;
  assert.equal((await queue.getMetrics()).waitTime.total, job.processedOn - job.timestamp - 300);
});

test("metrics keep 100 names, and count the rest together", async (t) => {
  const queue = t.queue();
  await queue.addBulk(many(130).map((job) => ({ ...job, name: `name ${job.data}` })));
  await t.worker(() => {}, { concurrency: 20 }).runOnce();
  const { byName, completed } = await queue.getMetrics();
  assert.deepEqual([completed, Object.keys(byName).length, byName["(other)"].completed], [130, 101, 30]);
});

test("maxBytes ends a page early, and still lists every job once, also one larger than a page", async (t) => {
  const queue = t.queue();
  const sizes = [3000, 3000, 3000, 3000, 50_000, 3000, 10];
  const added = await queue.addBulk(sizes.map((size) => ({ name: "job", data: "é".repeat(size / 2) })));
  const pages = [];
  const listed = await listAll(queue, { maxBytes: 10_000 }, (page) => pages.push(page.length));
  assert.deepEqual(idsOf(listed), idsOf(added));
  assert.deepEqual(pages, [3, 1, 1, 2]);
});
