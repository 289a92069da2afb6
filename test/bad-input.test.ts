import assert from "node:assert/strict";
import { JobScheduler, MoonqError, Queue, Worker } from "../src/index.ts";
import { collect, test, until } from "./support/harness.ts";

const ignore = () => {};

/** Each case is `[input, code, message]`. All are tried, so that one failure hides no other. */
async function refuses(call, cases) {
  const wrong = [];
  for (const [input, code, message] of cases) {
    const error = await (async () => call(input))().then(
      () => "accepted",
      (thrown) => thrown,
    );
    if (!(error instanceof MoonqError && error.code === code && message.test(error.message)))
      wrong.push(`${MoonqError.show(input)}: ${error.code} ${error}`);
  }
  assert.deepEqual(wrong, []);
}

async function assertUntouched(t) {
  for (const key of ["meta", "jobs", "schedules"]) assert.equal(await t.redis.exists(t.key(key)), 0);
}

function cycle() {
  const data = { list: [] };
  data.list.push(data);
  return data;
}

test("a bad job option is refused with its name and value, before anything is written", async (t) => {
  const queue = t.queue();
  await refuses(
    (opts) => queue.add("n", null, opts),
    [
      [{ atempts: 3 }, "UNKNOWN_OPTION", /"atempts".*did you mean "attempts"/],
      [{ jobID: "a" }, "UNKNOWN_OPTION", /did you mean "jobId"/],
      [{ keepLogs: 5 }, "UNKNOWN_OPTION", /"keepLogs"/],
      [{ lifo: true, group: { id: "g" } }, "INVALID_OPTION", /lifo cannot be set on a job of a group/],
      [{ deduplication: { id: "d", keepLast: true, ttl: 5 } }, "INVALID_OPTION", /keepLast or a ttl/],
      [{ failurePolicy: "ignore" }, "INVALID_OPTION", /failurePolicy must be one of/],
      [{ backoff: { type: "fixed", delay: 1, max: 2 } }, "UNKNOWN_OPTION", /"max" in backoff/],
      ["fast", "INVALID_OPTION", /an object, got "fast"/],
      [{ jobId: "" }, "INVALID_OPTION", /^jobId must be a non-empty string, got ""/],
      [{ jobId: 7 }, "INVALID_OPTION", /^jobId.*got 7/],
      [{ jobId: "scheduler:a" }, "INVALID_OPTION", /does not start with "scheduler:"/],
      [{ jobId: "\ud83d" }, "INVALID_OPTION", /surrogate/],
      ...[0, -1, 1.5, Number.NaN, "3", null].map((attempts) => [
        { attempts },
        "INVALID_OPTION",
        /^attempts.*got/,
      ]),
      [
        { delay: "soon" },
        "INVALID_DURATION",
        /^delay must be milliseconds or a duration such as "10m", got "soon"$/,
      ],
      ...[Number.NaN, Infinity, "", "-5s", "1M", "1 month", "5s later", "1e3", new Date(), 1e15].map(
        (delay) => [{ delay }, "INVALID_DURATION", /^delay must be/],
      ),
      [
        { backoff: { type: "linear", delay: 1 } },
        "INVALID_OPTION",
        /^backoff.type.*"exponential", got "linear"/,
      ],
      [{ backoff: { type: "fixed" } }, "INVALID_DURATION", /^backoff.delay/],
      [{ backoff: { type: "fixed", delay: 1, jitter: 2 } }, "INVALID_OPTION", /0 to 1, got 2/],
      ...[-1, "all", {}, { count: 0.5 }].map((removeOnFail) => [
        { removeOnFail },
        "INVALID_OPTION",
        /^removeOnFail/,
      ]),
      [{ removeOnComplete: { age: "old" } }, "INVALID_DURATION", /^removeOnComplete.age.*"old"/],
    ],
  );
  await refuses(
    (name) => queue.add(name, null),
    ["", undefined, { to: "a" }].map((name) => [name, "INVALID_OPTION", /name must be a non-empty string/]),
  );
  await assertUntouched(t);
});

test("data that JSON cannot hold is refused with its place, before anything is written", async (t) => {
  const queue = t.queue();
  const trap = {
    get total() {
      throw new Error("not loaded");
    },
  };
  await refuses(
    (data) => queue.add("n", data),
    [
      [{ order: { ids: [1, 2n] } }, /a BigInt at "data.order.ids\[1\]"/],
      [cycle(), /circular/],
      [{ n: Number.NaN }, /NaN at "data.n"/],
      [[Infinity], /Infinity/],
      [{ tags: new Set(["a"]) }, /a Set/],
      [new Map(), /a Map/],
      [{ user: Promise.resolve() }, /a Promise/],
      [{ done: ignore }, /a function/],
      [{ toJSON: () => 1n }, /BigInt/],
      [trap, /not loaded/],
      [{ when: new Date("never") }, /Date/],
    ].map(([data, message]) => [data, "INVALID_DATA", message]),
  );
  await assertUntouched(t);
});

test("one bad job refuses its whole bulk, and is named", async (t) => {
  const queue = t.queue();
  const good = Array(5000).fill({ name: "n", data: 1 });
  await refuses(
    (jobs) => queue.addBulk(jobs),
    [
      [[...good, { name: "n", data: 1n }], "INVALID_DATA", /^jobs\[5000\]: /],
      [[...good, { name: "n", data: 1, opts: { delay: "x" } }], "INVALID_DURATION", /^jobs\[5000\]: delay/],
      [[good[0], { name: "n", data: 1, options: {} }], "UNKNOWN_OPTION", /^jobs\[1\]: .*"options"/],
      [[good[0], null], "INVALID_OPTION", /^jobs\[1\]: /],
      [good[0], "INVALID_OPTION", /an array/],
    ],
  );
  await assertUntouched(t);
});

test("the payload limit is 16 MiB unless set, and counts bytes", async (t) => {
  const limit = 16 * 1024 * 1024;
  await assert.rejects(t.queue().add("n", "x".repeat(limit)), {
    code: "PAYLOAD_TOO_LARGE",
    message: `data must be at most ${limit} bytes, got ${limit + 2}`,
  });
  const small = t.queue({ maxPayloadSize: 101 });
  await assert.rejects(small.add("n", "月".repeat(34)), { code: "PAYLOAD_TOO_LARGE" });
  await assertUntouched(t);
  await small.add("n", "月".repeat(33));
  await t.queue().add("n", "x".repeat(limit - 2));
  const lengths = [];
  t.worker((job) => void lengths.push(job.data.length), { removeOnComplete: true });
  await until(() => lengths.length === 2);
  assert.deepEqual(lengths, [33, limit - 2]);
});

test("a result that cannot be stored fails its job with that reason, and is not retried", async (t) => {
  const queue = t.queue();
  const cases = [
    [1n, "INVALID_DATA", /result.*BigInt/],
    [cycle(), "INVALID_DATA", /result.*circular/],
    ["x".repeat(200), "PAYLOAD_TOO_LARGE", /result must be at most 100 bytes, got 202/],
  ];
  const jobs = await queue.addBulk(cases.map((_, data) => ({ name: "n", data, opts: { attempts: 3 } })));
  t.worker((job) => cases[job.data][0], { maxPayloadSize: 100 });
  await t.counts({ failed: 3 });
  for (const { id, data } of jobs) {
    const job = await queue.getJob(id);
    assert.deepEqual([job.attemptsMade, job.failedCode], [1, cases[data][1]]);
    assert.match(job.failedReason, cases[data][2]);
  }
});

test("bad progress is refused, and the progress before it stays", async (t) => {
  const queue = t.queue();
  const job = await queue.add("n", null);
  await job.updateProgress(1);
  await refuses(
    (progress) => job.updateProgress(progress),
    [
      ...["half", null, Number.NaN, { n: 1n }].map((progress) => [progress, "INVALID_DATA", /^progress/]),
      [{ text: "x".repeat(20_000) }, "PAYLOAD_TOO_LARGE", /^progress/],
    ],
  );
  assert.deepEqual([job.progress, (await queue.getJob(job.id)).progress], [1, 1]);
});

test("constructors refuse bad options, and show no password", async (t) => {
  // A Queue connects only when it is used, so one that is wrongly accepted reaches no server.
  const hidden = /^(?!.*secret).*connection/;
  await refuses(
    (options) => new Queue("q", options).close(),
    [
      [undefined, "INVALID_OPTION", /^connection must be/],
      ["redis://:secret@127.0.0.1", "INVALID_OPTION", hidden],
      [{ connection: "http://:secret@127.0.0.1" }, "INVALID_OPTION", hidden],
      [{ connection: "redis://:secret@127.0.0.1:port" }, "INVALID_OPTION", hidden],
      [{ connection: "redis://:secret@127.0.0.1/jobs" }, "INVALID_OPTION", hidden],
      [{ connection: 6379 }, "INVALID_OPTION", hidden],
      [{ connection: Promise.resolve(t.redis) }, "INVALID_OPTION", hidden],
      [{ connection: { hostname: "127.0.0.1", password: "secret" } }, "UNKNOWN_OPTION", hidden],
      [{ connection: { port: Number.NaN, password: "secret" } }, "INVALID_OPTION", hidden],
      [{ ...t.options, prefx: "a" }, "UNKNOWN_OPTION", /did you mean "prefix"/],
      [{ ...t.options, prefix: "a{}" }, "INVALID_OPTION", /prefix/],
      [{ ...t.options, requestTimeout: 0 }, "INVALID_DURATION", /^requestTimeout/],
      [{ ...t.options, defaultJobOptions: { jobId: "a" } }, "INVALID_OPTION", /jobId.*defaultJobOptions/],
      [{ ...t.options, defaultJobOptions: { delay: "x" } }, "INVALID_DURATION", /^defaultJobOptions.delay/],
    ],
  );
  await refuses((name) => new Queue(name, t.options).close(), [["", "INVALID_OPTION", /queue's name/]]);
  await refuses(
    (options) => t.worker(ignore, options),
    [
      [{ concurency: 2 }, "UNKNOWN_OPTION", /did you mean "concurrency"/],
      ...[0, 1.5, "4", Infinity].map((concurrency) => [
        { concurrency },
        "INVALID_OPTION",
        /^concurrency.*got/,
      ]),
      [{ lockDuration: "long" }, "INVALID_DURATION", /^lockDuration/],
      [{ lockDuration: "1s", lockRenewTime: "1s" }, "INVALID_OPTION", /less than lockDuration/],
      [{ maxStalledCount: -1 }, "INVALID_OPTION", /^maxStalledCount/],
      [{ autorun: "no" }, "INVALID_OPTION", /^autorun/],
    ],
  );
  await refuses(
    (processor) => new Worker("q", processor, t.options),
    [[null, "INVALID_OPTION", /^processor/]],
  );
  await refuses(
    (options) => new JobScheduler(t.queue(), options),
    [[{ checkInterval: 0 }, "INVALID_DURATION", /./]],
  );
  await assertUntouched(t);
});

test("a close with bad options is refused and leaves the worker running", async (t) => {
  const worker = t.worker(ignore);
  await assert.rejects(worker.close({ timout: 5 }), { code: "UNKNOWN_OPTION" });
  await t.queue().add("n", null);
  await t.counts({ completed: 1 });
});

test("a bad schedule is refused before anything is written", async (t) => {
  const queue = t.queue();
  const patterns = [
    "",
    "0 9 * *",
    "0 0 0 9 * * 2030",
    "60 * * * *",
    "*/0 * * * *",
    "0 0 30 2 *",
    "0 0 * * funday",
  ];
  await refuses(
    (repeat) => queue.upsertJobScheduler("s", repeat, { name: "n" }),
    [
      ...[...patterns, "@reboot", "0 0 0 * *", "1,,2 * * * *", 5].map((pattern) => [
        { pattern },
        "INVALID_CRON",
        /^pattern must be a cron pattern of 5 or 6 fields.*got/,
      ]),
      ...["Mars/Olympus", "", "+25:00", 3].map((tz) => [
        { pattern: "@daily", tz },
        "INVALID_TIMEZONE",
        /^tz.*got/,
      ]),
      [{}, "INVALID_OPTION", /pattern or every/],
      [{ pattern: "@daily", every: "1h" }, "INVALID_OPTION", /pattern or every/],
      [{ cron: "@daily" }, "UNKNOWN_OPTION", /"cron"/],
      [{ every: 0 }, "INVALID_DURATION", /^every/],
      [{ every: 1, limit: 0 }, "INVALID_OPTION", /^limit/],
      [{ every: 1, missed: "never" }, "INVALID_OPTION", /^missed.*"once", "skip", "all"/],
      [{ every: 1, startDate: "2030-01-01 09:00" }, "INVALID_OPTION", /^startDate.*offset/],
      [{ every: 1, startDate: "2030-02-30T09:00Z" }, "INVALID_OPTION", /^startDate/],
      [{ every: 1, startDate: 2000, endDate: 1000 }, "INVALID_OPTION", /endDate/],
    ],
  );
  await refuses(
    (template) => queue.upsertJobScheduler("s", { every: "1h" }, template),
    [
      ["n", "INVALID_OPTION", /template/],
      [{}, "INVALID_OPTION", /name/],
      [{ name: "n", data: 1n }, "INVALID_DATA", /BigInt/],
      [{ name: "n", opts: { jobId: "a" } }, "INVALID_OPTION", /jobId cannot be set in a schedule/],
    ],
  );
  await assertUntouched(t);
});

for (const [kind, opts] of [["plain"], ["other", { reference: "r" }]]) {
  test(`a damaged or missing record fails that ${kind} job alone`, async (t) => {
    t.verify = false;
    const queue = t.queue();
    const jobs = await queue.addBulk([0, 1, 2, 3, 4, 5].map((data) => ({ name: "n", data, opts })));
    const record = await t.redis.hget(t.key("jobs"), jobs[1].id);
    await t.redis.hset(t.key("jobs"), jobs[1].id, `${record}{`, jobs[2].id, "garbage");
    await t.redis.hdel(t.key("jobs"), jobs[3].id);
    const worker = t.worker((job) => job.data);
    const [completed, failed] = [collect(worker, "completed"), collect(worker, "failed")];
    await until(() => completed.length + failed.length === 6, 10_000);
    assert.deepEqual(
      completed.map(([, result]) => result),
      [0, 4, 5],
    );
    for (const [, error] of failed) assert.equal(error.code, "JOB_UNREADABLE");
    assert.match((await queue.getJob(jobs[2].id)).failedReason, /cannot be read/);
    await worker.close();
    await queue.obliterate();
  });
}

test("a damaged status holds up no other job", async (t) => {
  t.verify = false;
  const queue = t.queue();
  for (const opts of [{ reference: "r" }, { delay: 1 }]) {
    for (const status of ["{broken", "garbage"]) {
      const { id } = await queue.add("damaged", null, opts);
      await t.redis.hset(t.key("statuses"), id, status);
    }
  }
  await queue.add("sound", null, { delay: 5 });
  const worker = t.worker(ignore);
  const [completed, errors] = [collect(worker, "completed"), collect(worker, "error")];
  await until(() => errors.length > 0 || completed.some(([job]) => job.name === "sound"), 10_000);
  assert.deepEqual(errors, []);
  await worker.close();
  await queue.obliterate({ force: true });
});

test("a queue in a newer format is refused and left as it is", async (t) => {
  const queue = t.queue();
  await queue.add("n", null);
  await t.redis.hset(t.key("meta"), "version", "3");
  const errors = collect(t.worker(ignore), "error");
  for (const call of [() => queue.add("n", null), () => queue.getJobCounts()])
    await assert.rejects(call(), { code: "UNSUPPORTED_FORMAT", message: /format 3.*upgrade/ });
  assert.equal((await until(() => errors[0]))[0].code, "UNSUPPORTED_FORMAT");
  assert.equal(await t.redis.llen(t.key("line")), 1);
  await t.redis.hset(t.key("meta"), "version", "1");
  await t.counts({ completed: 1 });
});
