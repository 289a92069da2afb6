import assert from "node:assert/strict";
import { Queue } from "../../src/index.ts";
import { inShell, json, moonq } from "../support/cli.ts";
import { test, until } from "../support/harness.ts";
import { startServer } from "../support/servers.ts";

const bulk = (length, opts = {}, name = "job") =>
  Array.from({ length }, (_, n) => ({ name, data: { n }, opts }));

test("stats, groups, jobs and show all tell of a tenant that is held", async (t) => {
  const queue = t.queue();
  const jobs = await queue.addBulk([
    ...bulk(371, { group: { id: "acme\u001b" } }),
    ...bulk(2, { group: { id: "free" } }),
  ]);
  assert.match((await moonq(t, "limit q --group acme\u001b --hold 2h")).out, /^Limits: held until \S+Z\n$/);
  const row = /acme\\u001b +371 +0 +1 at once +held until/;
  const { out } = await moonq(t, "stats q");
  assert.match(out, /Limits +on 1 group/);
  assert.match(out, row);
  assert.match((await moonq(t, "groups q")).out, new RegExp(`${row.source}.*\\nfree +2`));
  const first = await json(t, "groups q --limit 1");
  assert.equal((await json(t, `groups q --cursor ${first.cursor}`)).groups.length, 1);
  assert.equal((await json(t, "jobs q --group free")).jobs.length, 2);
  assert.equal((await moonq(t, 'jobs q --count --match "n":(1|370)}')).out, "3\n");
  assert.equal((await moonq(t, "jobs q --match (")).code, 2);
  assert.match(
    (await moonq(t, `show q ${jobs[370].id}`)).out,
    /Why it waits\n.*is on hold, until .*\n.*no worker\n.*behind about 370 jobs of its group/,
  );
});

test("show has the charge of an order that sleeps", async (t) => {
  await t.queue().add("order", null, { jobId: "o" });
  t.worker(async (job) => {
    await job.step("charge", () => ({ receipt: "ch_1" }));
    await job.sleep("cool off", "1h");
  });
  await t.counts({ delayed: 1 });
  const { out } = await moonq(t, "show q o");
  assert.match(out, /It sleeps in the step "cool off", until/);
  assert.match(out, /charge +step +completed .*\{"receipt":"ch_1"\}\n +cool off +sleep +waiting until/);
  const { reasons, steps } = await json(t, "show q o");
  assert.deepEqual([reasons[0].kind, steps[0].value], ["sleep", { receipt: "ch_1" }]);
});

test("promote and retry --all --name act on just those jobs", async (t) => {
  const queue = t.queue();
  await queue.addBulk([...bulk(2, {}, "a"), ...bulk(3, {}, "b")]);
  await t.worker(() => Promise.reject(new Error("no")), { autorun: false }).runOnce();
  assert.equal((await moonq(t, "retry q some-id --name a")).code, 2);
  assert.deepEqual(await json(t, "retry q --all --name a --yes"), { retried: 2 });
  await queue.add("late", null, { jobId: "late", delay: "1h" });
  assert.deepEqual(await json(t, "promote q late"), { promoted: 1 });
  assert.match((await moonq(t, "promote q late")).err, /its state is wait/);
  await t.counts({ wait: 3, failed: 3 });
});

test("limit sets and lifts limits, and changes none if one is bad", async (t) => {
  await t.queue().add("job", null);
  for (const bad of [
    "--rate 5",
    "--rate 5/60",
    "--rate 5/0s",
    "--hold 10",
    "--max-size 0",
    "--group g --max-size 5",
  ])
    assert.equal((await moonq(t, `limit q --concurrency 2 ${bad}`)).code, 2, bad);
  assert.deepEqual(await json(t, "limit q"), { paused: false });
  assert.equal(
    (await moonq(t, "limit q --concurrency 2 --rate 100/m --max-size 1")).out,
    "Limits: 2 at once, 100 per 1m, at most 1 unfinished\n",
  );
  assert.match((await moonq(t, "add q job {}")).err, /no more than 1 unfinished/);
  assert.deepEqual(await json(t, "limit q --concurrency none --rate none --max-size none"), {
    paused: false,
  });
  assert.deepEqual((await json(t, "limit q --group g --rate 5/1.5s")).rateLimit, { max: 5, duration: 1500 });
});

test("a group or a schedule can be paused and resumed by itself, and a schedule run", async (t) => {
  const queue = t.queue();
  await queue.upsertJobScheduler("daily", { pattern: "0 0 1 1 *" });
  const paused = async () => [
    await queue.isPaused(),
    (await queue.getLimits({ group: "g" })).paused,
    Boolean((await queue.getJobScheduler("daily")).paused),
  ];
  for (const which of ["--group g", "--schedule daily"]) await json(t, `pause q ${which}`);
  assert.deepEqual(await paused(), [false, true, true]);
  for (const which of ["--group g", "--schedule daily"]) await json(t, `resume q ${which}`);
  assert.deepEqual(await paused(), [false, false, false]);
  assert.equal((await queue.getJob((await moonq(t, "run q daily")).out.trim())).name, "daily");
  for (const args of ["run q nightly", "pause q --schedule nightly"])
    assert.equal((await moonq(t, args)).code, 3);
});

async function deployment(t, args) {
  const server = await startServer({ args });
  t.defer(() => server.stop());
  const queue = new Queue("q", { connection: server.url, prefix: t.prefix });
  t.defer(() => queue.close());
  const examine = async () => {
    const { code, out } = await moonq(t, `doctor --json --url ${server.url}`);
    return [code, ...JSON.parse(out).findings.map(({ level, check }) => `${level} ${check}`)];
  };
  return { queue, url: server.url, examine };
}

test("doctor finds nothing wrong with a sound deployment, and then each fault of a queue", async (t) => {
  const { queue, url, examine } = await deployment(t, ["--appendonly", "yes"]);
  const tidy = t.worker(() => {}, { connection: url, removeOnComplete: 1200, concurrency: 100 });
  await queue.addBulk(bulk(1100));
  await until(async () => (await queue.getJobCounts()).completed === 1100);
  assert.equal((await moonq(t, `doctor --url ${url}`)).out, "Checked Redis and 1 queue: all is well.\n");
  await tidy.close();
  assert.deepEqual(await examine(), [0, "warning retention"]);
  await queue.clean({ state: "completed" });
  await queue.addBulk(Array.from({ length: 80 }, () => ({ name: "large", data: "x".repeat(1e6) })));
  assert.deepEqual(await examine(), [1, "problem no-worker", "warning size"]);
  assert.match(
    (await moonq(t, `doctor q --url ${url}`)).out,
    /PROBLEM +Queue "q": It has 80 unfinished jobs, and no worker.\n +Start a Worker/,
  );
  assert.equal((await moonq(t, `doctor typo --url ${url}`)).code, 3);
});

test("doctor tells of a server that evicts or does not persist, and of one that will not say", async (t) => {
  const careless = await deployment(t, ["--maxmemory-policy", "allkeys-lru"]);
  assert.deepEqual(await careless.examine(), [1, "problem eviction", "warning persistence"]);
  const silent = await deployment(t, ["--rename-command", "INFO", "", "--rename-command", "HLEN", ""]);
  await silent.queue.pause();
  assert.deepEqual(await silent.examine(), [0, "note info"]);
});

test("doctor tells of work that is stopped beside a live worker, and of no single job that asks to stay", async (t) => {
  const { queue, url, examine } = await deployment(t, ["--appendonly", "yes"]);
  const owner = new Queue("q", queue.opts);
  const { next } = await owner.upsertJobScheduler("tick", { every: "1h", startDate: Date.now() + 1000 });
  await owner.close();
  t.worker(() => {}, { connection: url, fireSchedules: false, removeOnComplete: 10 });
  for (const removeOnComplete of [undefined, undefined, false])
    await queue.addAndWait("job", null, { removeOnComplete });
  await Promise.all([queue.pauseGroup("g"), queue.setMaxSize(2)]);
  await queue.addBulk(bulk(2, { group: { id: "g" } }));
  await until(() => Date.now() > next + 1100);
  assert.deepEqual(await examine(), [1, "problem schedule", "warning paused", "warning full"]);
});

test("show reads a job with 110 MB of steps in a heap of 256 MB", async (t) => {
  await t.queue().add("large", null, { jobId: "a" });
  t.worker(async (job) => {
    for (let i = 0; i < 110; i++) await job.step(`part ${i}`, () => "x".repeat(1e6));
  });
  await t.counts({ completed: 1 });
  const { code, out } = await inShell(t, ["show", "q", "a"]);
  assert.deepEqual([code, out.match(/\(too large\)/g).length], [0, 106]);
});
