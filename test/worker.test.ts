import assert from "node:assert/strict";
import { UnrecoverableError } from "../src/index.ts";
import { collect, gate, test, until } from "./support/harness.ts";

const range = (length) => Array.from({ length }, (_, i) => i);
const bulk = (length, opts?) => range(length).map((data) => ({ name: "n", data, opts }));
const boom = () => {
  throw new Error("boom");
};

/** Plain jobs have short statuses; a reference gives a job one in JSON, and a feature to pass through. */
const PATHS = { plain: {}, other: { reference: "r" } };

/** The names of a worker's events, in order. */
function journal(worker) {
  const events = [];
  const names = ["ready", "active", "completed", "failed", "retrying", "stalled", "drained", "error"];
  for (const name of [...names, "closing", "closed"]) worker.on(name, () => events.push(name));
  return events;
}

for (const [kind, opts] of Object.entries(PATHS)) {
  test(`${kind} jobs keep their result and times, as the completed event gave them`, async (t) => {
    const queue = t.queue();
    await queue.addBulk(bulk(5, opts));
    const during = [];
    const worker = t.worker(async (job) => {
      during.push([job.attemptsMade, job.finishedOn, job.signal.aborted, await job.getState()]);
      return { twice: job.data * 2 };
    });
    const completed = collect(worker, "completed");
    await until(() => completed.length === 5);
    assert.deepEqual(during, Array(5).fill([0, undefined, false, "active"]));
    for (const [job, result] of completed) {
      const stored = await queue.getJob(job.id);
      assert.deepEqual(stored.toJSON(), job.toJSON());
      assert.deepEqual([stored.state, stored.attemptsMade], ["completed", 1]);
      assert.deepEqual([result, stored.returnValue], Array(2).fill({ twice: job.data * 2 }));
      assert.ok(stored.timestamp <= stored.processedOn && stored.processedOn <= stored.finishedOn);
    }
  });

  test(`three workers run each of many ${kind} jobs once`, async (t) => {
    const queue = t.queue();
    const runs = [];
    const handler = async (job) => {
      runs.push(job.data);
      if (job.data % 7 === 0) await new Promise(setImmediate);
    };
    for (const concurrency of [1, 7, 50]) t.worker(handler, { concurrency });
    await Promise.all(range(2000).map((n) => queue.add("n", n, opts)));
    await t.counts({ completed: 2000, active: 0, wait: 0 });
    assert.deepEqual(
      runs.sort((a, b) => a - b),
      range(2000),
    );
  });

  test(`a worker holds no more ${kind} jobs than it runs, and a slow one holds up no other slot`, async (t) => {
    await t.queue().addBulk(bulk(40, opts));
    const [slow, rest] = [gate(), gate()];
    let started = 0;
    t.worker(
      (job) => {
        started++;
        return job.data === 0 ? slow : rest;
      },
      { concurrency: 9 },
    );
    await until(() => started === 9);
    await t.counts({ active: 9, wait: 31 });
    rest.open();
    await t.counts({ active: 1, completed: 39 });
    slow.open();
    await t.counts({ completed: 40 });
  });

  for (const [state, option, handler] of [
    ["completed", "removeOnComplete", () => "result-marker"],
    ["failed", "removeOnFail", () => assert.fail("result-marker")],
  ]) {
    test(`${option} keeps the latest ${kind} jobs by count, set on the job or the worker`, async (t) => {
      for (const [name, own, workers] of [
        ["job", 3, undefined],
        ["worker", undefined, { count: 3 }],
        ["both", 3, true],
      ]) {
        const queue = t.queue({}, name);
        const jobs = await queue.addBulk(bulk(30, { ...opts, [option]: own }));
        const ended = collect(t.worker(handler, { concurrency: 4, [option]: workers }, name), state);
        await until(() => ended.length === 30);
        const left = await Promise.all(jobs.map((job) => queue.getJob(job.id)));
        assert.deepEqual(
          left.flatMap((job) => job?.data ?? []),
          [27, 28, 29],
        );
      }
    });

    test(`${option} frees all that ${kind} jobs stored`, async (t) => {
      const queue = t.queue();
      const worker = t.worker(async (job) => {
        if (job.data % 2) await job.updateProgress({ note: "progress-marker" });
        return handler();
      });
      const ended = collect(worker, state);
      for (const keep of [true, 0, { count: 0 }, 1])
        await queue.addBulk(bulk(6, { ...opts, [option]: keep }));
      await until(() => ended.length === 24);
      await worker.close();
      assert.equal(await t.redis.hlen(t.key("jobs")), 1);
      await queue.remove(ended.at(-1)[0].id);
      for (const key of ["jobs", "statuses", "notes", "leases", state])
        assert.equal(await t.redis.exists(t.key(key)), 0, key);
      // The one entry is the name under which metrics are kept.
      assert.equal(await t.redis.zcard(t.key("index")), 1);
    });
  }
}

test("a job that says false is spared by its worker's retention", async (t) => {
  for (const removeOnComplete of [true, 1]) {
    const name = `keep-${removeOnComplete}`;
    const queue = t.queue({}, name);
    await queue.addBulk(bulk(3));
    const spared = await queue.add("n", "spared", { removeOnComplete: false });
    await queue.addBulk(bulk(5));
    const completed = collect(
      t.worker(() => {}, { removeOnComplete }, name),
      "completed",
    );
    await until(() => completed.length === 9);
    assert.equal(await spared.getState(), "completed");
    assert.equal((await queue.getJobCounts()).completed, removeOnComplete === true ? 1 : 2);
  }
});

test("an age removes older jobs that had no setting as later ones finish, and keeps younger ones", async (t) => {
  const queue = t.queue();
  const completed = collect(
    t.worker(() => {}),
    "completed",
  );
  const finish = async (age) => {
    const job = await queue.add("n", null, { removeOnComplete: age && { age } });
    await until(() => completed.some(([each]) => each.id === job.id));
    return job;
  };
  const first = await finish();
  const second = await finish("1h");
  assert.equal(await first.getState(), "completed");
  await until(async () => (await finish(50)) && (await first.getState()) === "unknown");
  assert.equal(await second.getState(), "completed");
});

test("removeOnFail leaves a job that has attempts left", async (t) => {
  const job = await t.queue().add("n", null, { attempts: 2, backoff: "1h", removeOnFail: true });
  const retrying = collect(t.worker(boom), "retrying");
  await until(() => retrying.length === 1);
  assert.equal(await job.getState(), "delayed");
});

test("each failed attempt is announced, then retrying, and the last is final", async (t) => {
  const queue = t.queue();
  const { id } = await queue.add("n", null, { attempts: 3 });
  const worker = t.worker((job) => {
    throw Object.assign(new Error(`attempt ${job.attemptsMade}`), { code: "E_MINE" });
  });
  const events = journal(worker);
  const failures = [];
  worker.on("failed", (job, error, { final }) => failures.push([job.attemptsMade, error.message, final]));
  await until(() => events.includes("drained"));
  await worker.close();
  const attempt = "active failed retrying";
  assert.equal(events.join(" "), `ready ${attempt} ${attempt} active failed drained closing closed`);
  assert.deepEqual(failures, [
    [1, "attempt 0", false],
    [2, "attempt 1", false],
    [3, "attempt 2", true],
  ]);
  const job = await queue.getJob(id);
  assert.deepEqual(
    [job.state, job.attemptsMade, job.failedReason, job.failedCode],
    ["failed", 3, "attempt 2", "E_MINE"],
  );
  assert.deepEqual(
    job.stacktrace.map((stack) => stack.match(/attempt \d/)[0]),
    ["attempt 0", "attempt 1", "attempt 2"],
  );
  assert.ok(job.finishedOn >= job.processedOn);
});

test("a job that succeeds on a retry is completed, with its earlier stacks and no failedReason", async (t) => {
  const queue = t.queue();
  const { id } = await queue.add("n", null, { attempts: 5, backoff: 10 });
  const completed = collect(
    t.worker((job) => (job.attemptsMade < 2 ? boom() : "fine")),
    "completed",
  );
  await until(() => completed.length === 1);
  const job = await queue.getJob(id);
  assert.deepEqual(
    [job.attemptsMade, job.returnValue, job.failedReason, job.stacktrace.length],
    [3, "fine", undefined, 2],
  );
  assert.deepEqual(completed[0][0].toJSON(), job.toJSON());
});

test("a retry joins the end of the line", async (t) => {
  await t.queue().addBulk(bulk(3, { attempts: 2 }));
  const started = [];
  t.worker((job) => started.push(job.data) === 1 && boom());
  await t.counts({ completed: 3 });
  assert.deepEqual(started, [0, 1, 2, 0]);
});

test("an error that cannot be turned into text fails its job and not the process", async (t) => {
  const queue = t.queue();
  await queue.addBulk(bulk(2));
  const odd = [{ value: Object.create(null) }, { get: boom }];
  t.worker((job) => Promise.reject(Object.defineProperty(new Error(), "message", odd[job.data])));
  await until(async () => (await queue.getJobCounts()).failed === 2, 10_000);
});

test("backoff is fixed or doubles, up to maxDelay, less its jitter", async (t) => {
  const queue = t.queue();
  const retrying = collect(t.worker(boom), "retrying");
  const minutes = async (backoff, retries = 4) => {
    const { id } = await queue.add("n", null, { attempts: 99, backoff });
    const waits = [];
    for (const made of range(retries)) {
      if (made > 0) await queue.promote(id);
      await until(() => retrying.filter(([job]) => job.id === id).length > made);
      const [job, attempts] = await queue.getJob(id).then(async (read) => [read, await read.getAttempts()]);
      waits.push((job.dueOn - attempts.at(-1).finishedAt) / 60_000);
    }
    return waits;
  };
  assert.deepEqual(await minutes("1m"), [1, 1, 1, 1]);
  assert.deepEqual(await minutes({ type: "fixed", delay: 120_000 }), [2, 2, 2, 2]);
  assert.deepEqual(await minutes({ type: "exponential", delay: "1m" }), [1, 2, 4, 8]);
  assert.deepEqual(await minutes({ type: "exponential", delay: "1m", maxDelay: "3m" }), [1, 2, 3, 3]);
  const jittered = await minutes({ type: "fixed", delay: "10m", jitter: 0.5 }, 8);
  assert.ok(jittered.every((wait) => wait >= 5 && wait <= 10) && new Set(jittered).size > 1, `${jittered}`);
  const far = await minutes({ type: "exponential", delay: "1000w" }, 12);
  assert.equal(far.at(-1), 36_500 * 24 * 60);
});

test("a job keeps the stacks of its latest 20 attempts", async (t) => {
  const queue = t.queue();
  const { id } = await queue.add("n", null, { attempts: 25 });
  const failed = collect(
    t.worker((job) => Promise.reject(new Error(`attempt ${job.attemptsMade}.`))),
    "failed",
  );
  await until(() => failed.length === 25);
  const { stacktrace } = await queue.getJob(id);
  assert.equal(stacktrace.length, 20);
  assert.match(stacktrace[0], /attempt 5\./);
  assert.deepEqual(failed.at(-1)[0].stacktrace, stacktrace);
});

test("UnrecoverableError, or a subclass, skips the remaining attempts", async (t) => {
  class Refused extends UnrecoverableError {
    name = "Refused";
  }
  const queue = t.queue();
  const jobs = await queue.addBulk(bulk(2, { attempts: 5 }));
  t.worker((job) => Promise.reject(new (job.data ? Refused : UnrecoverableError)("no such user")));
  await t.counts({ failed: 2 });
  for (const { id } of jobs) {
    const job = await queue.getJob(id);
    assert.deepEqual([job.attemptsMade, job.failedReason], [1, "no such user"]);
  }
});

test("whatever a handler throws, its job fails with a readable reason", async (t) => {
  const cycle = { status: 502 };
  cycle.self = cycle;
  const cases = [
    ["text", /^text$/],
    [null, /null/],
    [undefined, /undefined/],
    ["", /threw ""/],
    [42n, /42/],
    [Symbol("odd"), /odd/],
    [cycle, /502/],
    [Object.create(null), /threw/],
    [{ message: "like an error" }, /^like an error$/],
    [new TypeError(), /TypeError/],
    [Object.freeze(new Error("frozen")), /^frozen$/],
    [new Error("half \ud83d\ttab\nline"), /^half .\ttab\nline$/],
    [new Error("x".repeat(1_000_000)), /^x{1999}…$/],
    [Object.assign(new Error(), { message: { status: 503 } }), /503/],
    [new AggregateError([new Error("first address refused")]), /first address refused/],
  ];
  const queue = t.queue();
  const jobs = await queue.addBulk(bulk(cases.length));
  const worker = t.worker((job) => {
    throw cases[job.data][0];
  });
  const failed = collect(worker, "failed");
  await until(() => failed.length === cases.length);
  for (const [, error] of failed) assert.ok(error instanceof Error);
  for (const { id, data } of jobs) assert.match((await queue.getJob(id)).failedReason, cases[data][1]);
});

test("events come once Redis has confirmed them", async (t) => {
  const queue = t.queue();
  await queue.addBulk(bulk(6));
  const reads = [];
  const worker = t.worker((job) => job.data % 2 && boom(), { concurrency: 3 });
  for (const event of ["completed", "failed"])
    worker.on(event, (job) => reads.push(queue.getJob(job.id).then(({ state }) => state === event)));
  await until(() => reads.length === 6);
  assert.deepEqual(await Promise.all(reads), Array(6).fill(true));
});

test("no listener can change an outcome, stop the worker or silence another listener", async (t) => {
  const queue = t.queue();
  const worker = t.worker((job) => (job.data === 0 ? boom() : "fine"));
  for (const event of [
    "ready",
    "active",
    "completed",
    "failed",
    "retrying",
    "drained",
    "closing",
    "closed",
  ]) {
    worker.on(event, () => assert.fail(event));
    worker.on(event, async () => assert.fail(event));
  }
  const [errors, completed] = [collect(worker, "error"), collect(worker, "completed")];
  let once = 0;
  worker.once("completed", () => once++);
  await queue.addBulk(bulk(3, { attempts: 2 }));
  await t.counts({ completed: 2, failed: 1 });
  await worker.close();
  assert.deepEqual([completed.length, once], [2, 1]);
  assert.equal(errors.filter(([error]) => error.message === "completed").length, 4);
});

test("changing the job in a handler or a listener does not change how it is retried", async (t) => {
  const queue = t.queue();
  await queue.add(
    "n",
    { n: 1 },
    { attempts: 2, backoff: { type: "fixed", delay: 1 }, removeOnFail: { count: 5 } },
  );
  const seen = [];
  const worker = t.worker((job) => {
    seen.push(job.data.n++);
    boom();
  });
  worker.on("active", (job) => {
    job.attemptsMade = 99;
    job.opts.attempts = 1;
    job.opts.backoff.delay = 3_600_000;
    job.opts.removeOnFail.count = 0;
  });
  await until(() => seen.length === 2, 10_000);
  await t.counts({ failed: 1 });
  assert.deepEqual(seen, [1, 1]);
});

test("drained comes once each time the work runs out", async (t) => {
  const queue = t.queue();
  const worker = t.worker(() => {}, { concurrency: 10 });
  const events = journal(worker);
  await worker.waitUntilReady();
  for (const round of [1, 2, 3]) {
    await queue.addBulk(bulk(20));
    await until(() => events.filter((event) => event === "completed").length === round * 20);
    await until(() => events.at(-1) === "drained");
    assert.equal(events.filter((event) => event === "drained").length, round);
  }
});

test("progress is stored as a number or an object, and stays with the finished job", async (t) => {
  const queue = t.queue();
  const { id } = await queue.add("n", null);
  const read = [];
  t.worker(async (job) => {
    for (const progress of [0.5, { done: [], of: 2 }]) {
      await job.updateProgress(progress);
      read.push(job.progress, (await queue.getJob(id)).progress);
    }
  });
  await t.counts({ completed: 1 });
  assert.deepEqual(read, [0.5, 0.5, { done: [], of: 2 }, { done: [], of: 2 }]);
  assert.deepEqual((await queue.getJob(id)).progress, { done: [], of: 2 });
});

test("with autorun false, nothing starts before run()", async (t) => {
  const job = await t.queue().add("n", null);
  const worker = t.worker(() => {}, { autorun: false });
  await worker.waitUntilReady();
  worker.resume();
  await worker.waitUntilReady();
  assert.equal(await job.getState(), "wait");
  await worker.run();
  await t.counts({ completed: 1 });
});

test("pause waits for running jobs and starts no more until resume", async (t) => {
  const queue = t.queue();
  await queue.addBulk(bulk(5));
  const held = gate();
  const started = [];
  const worker = t.worker((job) => started.push(job.data) && held, { concurrency: 2 });
  await until(() => started.length === 2);
  const pausing = worker.pause();
  assert.equal(await Promise.race([pausing, queue.add("n", 5).then(() => "pending")]), "pending");
  held.open();
  await pausing;
  const { wait, active, completed } = await queue.getJobCounts();
  assert.deepEqual([worker.isPaused(), wait, active, completed], [true, 4, 0, 2]);
  worker.resume();
  await t.counts({ completed: 6 });
  assert.deepEqual(started, range(6));
});

test("pausing and resuming under load loses no job, repeats none and uses up no attempt", async (t) => {
  await t.queue().addBulk(bulk(400));
  const started = [];
  const worker = t.worker(
    (job) => {
      started.push(job.data + job.attemptsMade);
      if (job.data % 23 === 0) void worker.pause().then(() => worker.resume());
    },
    { concurrency: 16 },
  );
  await t.counts({ completed: 400 });
  assert.deepEqual(started, range(400));
});

test("a paused worker does not take the wake-up of one that can work", async (t) => {
  const queue = t.queue();
  const paused = t.worker(() => {});
  await queue.add("n", 0);
  await t.counts({ completed: 1 });
  const able = t.worker(() => {});
  await until(async () => (await queue.getWorkers()).length === 2);
  await paused.pause();
  const completed = collect(able, "completed");
  for (const n of [1, 2, 3]) {
    await queue.add("n", n);
    await until(() => completed.length === n, 10_000);
  }
});

test("a busy worker does not sit on a delayed job that an idle one can run", async (t) => {
  const queue = t.queue();
  const held = gate();
  t.defer(() => held.open());
  for (const _ of range(3)) t.worker((job) => (job.name === "slow" ? held : undefined));
  await until(async () => (await queue.getWorkers()).length === 3);
  await queue.add("quick", null, { delay: 200 });
  await queue.add("slow", null);
  await queue.add("slow", null, { delay: 100 });
  await until(async () => (await queue.getJobCounts()).completed === 1, 10_000);
});

test("close({ abandon }) records what has ended, and leaves what runs to stall, whatever it then gives", async (t) => {
  const queue = t.queue();
  await queue.addBulk(["quick", "slow"].map((name) => ({ name, data: null, opts: { jobId: name } })));
  const untilAborted = ({ signal }) => new Promise((resolve) => signal.addEventListener("abort", resolve));
  const worker = t.worker((job) => job.name === "slow" && untilAborted(job), {
    concurrency: 2,
    lockDuration: 1000,
  });
  await t.counts({ completed: 1, active: 1 });
  await worker.close({ abandon: true });
  assert.equal((await queue.getJob("slow")).state, "active");
  t.worker((job) => job.stalls);
  assert.equal(await (await queue.getJob("slow")).waitUntilFinished(), 1);
});
