import assert from "node:assert/strict";
import { Job, Queue } from "../src/index.ts";
import { collect, gate, test, until } from "./support/harness.ts";

const EMPTY = { wait: 0, active: 0, delayed: 0, blocked: 0, completed: 0, failed: 0, cancelled: 0 };
const range = (length) => Array.from({ length }, (_, i) => i);

test("an added job is stored as it was returned", async (t) => {
  const queue = t.queue();
  assert.deepEqual(await queue.getJobCounts(), EMPTY);
  assert.equal(await queue.getJob("nothing"), null);
  for (const opts of [undefined, undefined, { attempts: 3 }, { delay: "1h" }, { jobId: "mine" }]) {
    const job = await queue.add("email", { to: "a@example.com" }, opts);
    assert.ok(job instanceof Job);
    assert.deepEqual((await queue.getJob(job.id)).toJSON(), job.toJSON());
    assert.equal(await job.getState(), opts?.delay ? "delayed" : "wait");
  }
  assert.deepEqual(await queue.getJobCounts(), { ...EMPTY, wait: 4, delayed: 1 });
});

test("a new job's fields have their defaults, and survive JSON", async (t) => {
  const job = await t.queue().add("email", { n: 1 });
  const { id, timestamp, ...rest } = JSON.parse(JSON.stringify(job));
  assert.equal(id, job.id);
  assert.ok(Math.abs(timestamp - Date.now()) < 60_000);
  assert.deepEqual(rest, {
    name: "email",
    data: { n: 1 },
    opts: { attempts: 1 },
    state: "wait",
    delay: 0,
    attemptsMade: 0,
    deferrals: 0,
    progress: 0,
    stacktrace: [],
    duplicate: false,
  });
});

test("addBulk of more jobs than one script takes keeps their order", async (t) => {
  const queue = t.queue();
  const numbers = range(9000);
  assert.deepEqual(await queue.addBulk([]), []);
  const jobs = await queue.addBulk(numbers.map((data) => ({ name: "n", data })));
  assert.deepEqual(
    jobs.map((job) => job.data),
    numbers,
  );
  assert.equal(new Set(jobs.map((job) => job.id)).size, numbers.length);
  const started = [];
  t.worker((job) => void started.push(job.data), { concurrency: 9000, removeOnComplete: true });
  await t.counts(EMPTY);
  assert.deepEqual(started, numbers);
});

test("plain and other jobs that are added without waiting start in the order added", async (t) => {
  const queue = t.queue();
  const kinds = [undefined, undefined, { attempts: 2 }, undefined, { reference: "r" }, undefined, undefined];
  const adds = [];
  for (const n of range(1500)) {
    const opts = n % 211 === 0 ? { jobId: `id-${n}` } : n % 500 < 100 ? kinds[n % kinds.length] : undefined;
    adds.push(queue.add("n", n, opts));
    if (n % 37 === 0) await new Promise(setImmediate);
  }
  await Promise.all(adds);
  const started = [];
  t.worker((job) => void started.push(job.data), { concurrency: 20 });
  await t.counts({ completed: 1500 });
  assert.deepEqual(started, range(1500));
});

test("each caller of one tick gets its own outcome", async (t) => {
  const queue = t.queue();
  await queue.add("old", 0, { jobId: "taken" });
  const [fresh, refused, duplicate, bulk] = await Promise.allSettled([
    queue.add("n", 1),
    queue.add("n", 2n),
    queue.add("n", 3, { jobId: "taken" }),
    queue.addBulk([
      { name: "n", data: 4 },
      { name: "n", data: 5, opts: { delay: "1h" } },
    ]),
  ]);
  assert.deepEqual([fresh.value.data, fresh.value.duplicate], [1, false]);
  assert.equal(refused.reason.code, "INVALID_DATA");
  assert.deepEqual([duplicate.value.data, duplicate.value.duplicate], [0, true]);
  assert.deepEqual(
    bulk.value.map((job) => job.state),
    ["wait", "delayed"],
  );
  assert.deepEqual(await queue.getJobCounts(), { ...EMPTY, wait: 3, delayed: 1 });
});

test("a job holds its data and options as they were at the call", async (t) => {
  const queue = t.queue();
  const data = { n: 0 };
  const opts = { attempts: 1 };
  const adds = range(3).map((n) =>
    queue.add("n", Object.assign(data, { n }), Object.assign(opts, { attempts: n + 1 })),
  );
  const stored = await Promise.all((await Promise.all(adds)).map((job) => queue.getJob(job.id)));
  assert.deepEqual(
    stored.map((job) => [job.data.n, job.opts.attempts]),
    range(3).map((n) => [n, n + 1]),
  );
});

test("the same jobId twice gives one job, and the second add returns it in any state", async (t) => {
  const queue = t.queue();
  const waiting = collect(queue, "waiting");
  const again = async (state) => {
    const job = await queue.add("other", "second", { jobId: "once", delay: "1h" });
    assert.deepEqual([job.duplicate, job.name, job.data, job.state], [true, "n", "first", state]);
    return job;
  };
  assert.equal((await queue.add("n", "first", { jobId: "once" })).duplicate, false);
  await again("wait");
  const held = gate();
  t.worker(() => held);
  await t.counts({ active: 1 });
  await again("active");
  held.open("result");
  await t.counts({ ...EMPTY, completed: 1 });
  assert.equal((await again("completed")).returnValue, "result");
  assert.equal(waiting.length, 1);
});

test("one jobId from many callers, clients and one bulk at once makes one job", async (t) => {
  const input = (data) => ({ name: "n", data, opts: { jobId: "once" } });
  const [a, b] = [t.queue(), t.queue()];
  const adds = [
    a.addBulk(range(5).map(input)),
    ...range(100).map((n) => (n % 2 ? a : b).addBulk([input(n + 5)])),
  ];
  const jobs = (await Promise.all(adds)).flat();
  assert.equal(jobs.filter((job) => !job.duplicate).length, 1);
  assert.equal(new Set(jobs.map((job) => job.data)).size, 1);
  assert.deepEqual(await a.getJobCounts(), { ...EMPTY, wait: 1 });
});

test("a generated id counts as taken, and a removed job's id is free again", async (t) => {
  const queue = t.queue();
  await queue.add("n", 0);
  const { id } = await queue.add("n", 1);
  assert.equal((await queue.add("n", 2, { jobId: id })).duplicate, true);
  t.worker(() => {}, { removeOnComplete: true });
  await t.counts(EMPTY);
  assert.equal((await queue.add("n", 3, { jobId: id })).duplicate, false);
});

test("any text works as an id, a job's name and a queue's name", async (t) => {
  const texts = [
    "0",
    "007",
    "1e5",
    " ",
    "a b",
    "a:b",
    "a/b",
    'a"b\\',
    "a\nb\tc",
    "a\0b",
    "{x}",
    "[1]",
    "%s%d",
  ];
  texts.push("__proto__", "constructor", "null", "月🌙", "\u007f\u2028", "wake", "x".repeat(5000));
  const name = "mail: {eu} 月/*";
  const queue = t.queue({}, name);
  const seen = [];
  t.worker(
    async (job) => {
      seen.push([job.id, job.name]);
      if (job.attemptsMade < job.opts.attempts - 1) throw new Error(job.id);
      return job.id;
    },
    {},
    name,
  );
  for (const attempts of [1, 2]) {
    seen.length = 0;
    await queue.addBulk(texts.map((text) => ({ name: text, data: null, opts: { jobId: text, attempts } })));
    await t.counts({ ...EMPTY, completed: texts.length }, name);
    assert.deepEqual(seen.slice(0, texts.length).sort(), texts.map((text) => [text, text]).sort());
    for (const text of texts) assert.equal((await queue.getJob(text)).returnValue, text);
    assert.deepEqual((await queue.verify()).problems, []);
    await queue.clean({ state: "completed" });
  }
});

test("data and results are unchanged through a delay, a retry and a schedule", async (t) => {
  const tricky = { a: [], o: {}, n: 9007199254740991, f: 0.1 + 0.2, s: "\ud83d", z: "\0\n\t/~", nil: null };
  const values = [tricky, [], "", "~text", 0, false, null, undefined, "é".repeat(100_000)];
  const queue = t.queue();
  const worker = t.worker((job) => {
    if (job.attemptsMade < job.opts.attempts - 1) throw new Error("again");
    return job.data;
  });
  const completed = collect(worker, "completed");
  const expected = new Map();
  for (const opts of [undefined, { delay: 5, attempts: 2, backoff: 5 }]) {
    for (const value of values) expected.set((await queue.add("n", value, opts)).id, value);
  }
  const { next } = await queue.upsertJobScheduler("s", { every: 10, limit: 1 }, { name: "n", data: tricky });
  expected.set(`scheduler:s:${next}`, tricky);
  await until(() => completed.length === expected.size);
  for (const [id, value] of expected) {
    const job = await queue.getJob(id);
    assert.deepEqual([job.data, job.returnValue], [value, value]);
  }
});

test("a Date, an instance and an Error are stored as JSON.stringify writes them", async (t) => {
  const queue = t.queue();
  const error = Object.assign(new Error("not kept"), { code: "KEPT" });
  const { id } = await queue.add("n", { at: new Date(0), url: new URL("moon:q"), error, none: undefined });
  const expected = { at: "1970-01-01T00:00:00.000Z", url: "moon:q", error: { code: "KEPT" } };
  assert.deepEqual((await queue.getJob(id)).data, expected);
});

test("a job's options beat the queue's defaults, one by one", async (t) => {
  const queue = t.queue({ defaultJobOptions: { attempts: 3, backoff: "1s", delay: "1h" } });
  assert.deepEqual((await queue.add("n", 1)).opts, { attempts: 3, backoff: 1000, delay: 3_600_000 });
  const own = await queue.add("n", 2, { delay: 0, attempts: undefined });
  assert.deepEqual((await queue.getJob(own.id)).opts, { attempts: 3, backoff: 1000, delay: 0 });
  assert.deepEqual(await queue.getJobCounts(), { ...EMPTY, wait: 1, delayed: 1 });
});

test("durations are milliseconds or text", async (t) => {
  const queue = t.queue();
  const spellings = [
    [1500, 1500],
    ["1500", 1500],
    [1500.2, 1501],
    ["2500ms", 2500],
    ["10m", 600_000],
    ["1.5h", 5_400_000],
    ["2 days", 172_800_000],
    [" 1h 30m ", 5_400_000],
    ["1 Week", 604_800_000],
  ];
  for (const [delay, milliseconds] of spellings) {
    const job = await queue.getJob((await queue.add("n", null, { delay })).id);
    assert.deepEqual([job.delay, job.dueOn - job.timestamp], [milliseconds, milliseconds]);
  }
});

test("delayed jobs start when due, soonest first, with nothing but a worker", async (t) => {
  const queue = t.queue();
  const delays = [300, 100, 200, 100];
  await queue.addBulk(delays.map((delay, data) => ({ name: "n", data, opts: { delay } })));
  await queue.close();
  const worker = t.worker(() => {});
  const [completed, moved] = [collect(worker, "completed"), collect(worker, "movedDelayed")];
  await until(() => completed.length === 4);
  assert.deepEqual(
    completed.map(([job]) => job.data),
    [1, 3, 2, 0],
  );
  for (const [job] of completed) assert.ok(job.processedOn >= job.timestamp + delays[job.data]);
  assert.equal(
    moved.reduce((sum, [count]) => sum + count, 0),
    4,
  );
});

test("jobs with one delay start in the order added, whatever their ids", async (t) => {
  const ids = range(300).map((n) => `id-${(n * 7919) % 1000}`);
  await t.queue().addBulk(ids.map((jobId) => ({ name: "n", data: null, opts: { jobId, delay: 20 } })));
  const started = [];
  t.worker((job) => void started.push(job.id), { concurrency: 10 });
  await t.counts({ completed: ids.length });
  assert.deepEqual(started, ids);
});

test("a delay past the range of setTimeout neither fires nor holds up a sooner job", async (t) => {
  const queue = t.queue();
  const far = await queue.add("far", null, { delay: "30 days" });
  const worker = t.worker(() => {});
  const completed = collect(worker, "completed");
  await worker.waitUntilReady();
  await queue.add("near", null, { delay: 50 });
  await until(() => completed.length > 0, 15_000);
  assert.equal(completed[0][0].name, "near");
  assert.equal(await far.getState(), "delayed");
});

test("counts come from one instant while jobs move", async (t) => {
  const queue = t.queue();
  await queue.addBulk(range(600).map((data) => ({ name: "n", data, opts: { attempts: 2, backoff: 1 } })));
  t.worker((job) => assert.ok(job.data % 3), { concurrency: 10 });
  await until(async () => {
    const counts = await queue.getJobCounts();
    assert.equal(
      Object.values(counts).reduce((sum, count) => sum + count),
      600,
    );
    return counts.completed === 400 && counts.failed === 200;
  });
});

test("queues of another name or prefix are apart", async (t) => {
  await t.queue().add("n", 1, { jobId: "a" });
  assert.equal(await t.queue({}, "other").getJob("a"), null);
  assert.equal(await t.queue({ prefix: `${t.prefix}-other` }).getJob("a"), null);
});

test("a queue announces ready, each job that it adds, closing and closed, once each", async (t) => {
  const queue = new Queue(t.name, t.options);
  t.queue();
  const events = [];
  for (const event of ["ready", "waiting", "closing", "closed", "error"])
    queue.on(event, (job) => events.push(job ? `${event} ${job.data}` : event));
  await until(() => events.length > 0);
  await queue.addBulk(range(2).map((data) => ({ name: "n", data })));
  await Promise.all([queue.close(), queue.close()]);
  assert.deepEqual(events, ["ready", "waiting 0", "waiting 1", "closing", "closed"]);
});

test("a listener that throws does not fail the add", async (t) => {
  const queue = t.queue();
  const errors = collect(queue, "error");
  queue.on("waiting", () => assert.fail("listener"));
  assert.equal(await (await queue.add("n", 1)).getState(), "wait");
  assert.equal(errors[0][0].message, "listener");
});
