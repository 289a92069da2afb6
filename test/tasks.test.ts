import assert from "node:assert/strict";
import { createServer } from "node:net";
import superjson from "superjson";
import * as v from "valibot";
import { z } from "zod";
import { createTasks, defineTask, ValidationError } from "../src/extras/tasks/index.ts";
import { drainQueue } from "../src/extras/testing/index.ts";
import { MoonqError, Worker } from "../src/index.ts";
import { collect, gate, sleep, test, until } from "./support/harness.ts";

function appOf(t, options = {}) {
  t.queue();
  const app = createTasks({ ...t.options, queue: t.name, ...options });
  t.defer(() => app.close(true));
  return app;
}

const drain = (app) => drainQueue(app.queue, app.processor);
const echo = ({ input }) => input;
const stored = async (app) => (await app.queue.getJobs()).jobs;

test("a handler gets its input, the context, the meta and the job; only input and meta are stored", async (t) => {
  const app = appOf(t, { context: async () => ({ secret: "hunter2" }) });
  const audit = app.task("audit", {
    input: z.object({ id: z.string() }),
    meta: z.object({ requestId: z.string() }),
    handler: ({ input, ctx, meta, job }) => [input.id, ctx.secret.length, meta.requestId ?? "none", job.name],
  });
  const worker = app.work({ concurrency: 2 });
  assert.ok(worker instanceof Worker);
  assert.deepEqual(await audit.enqueueAndWait({ id: "a" }, { meta: { requestId: "r" } }), [
    "a",
    7,
    "r",
    "audit",
  ]);
  assert.deepEqual(await audit.enqueueAndWait({ id: "b" }), ["b", 7, "none", "audit"]);
  for await (const entry of app.queue.export()) assert.doesNotMatch(JSON.stringify(entry), /hunter2/);
});

const LIBRARIES = {
  zod: z.object({ items: z.array(z.object({ price: z.number().transform((n) => n * 100) })) }),
  valibot: v.object({
    items: v.array(
      v.object({
        price: v.pipe(
          v.number(),
          v.transform((n) => n * 100),
        ),
      }),
    ),
  }),
  "async zod": z.object({ items: z.array(z.object({ price: z.number().transform(async (n) => n * 100) })) }),
  "async valibot": v.objectAsync({
    items: v.arrayAsync(
      v.objectAsync({
        price: v.pipeAsync(
          v.number(),
          v.transformAsync(async (n) => n * 100),
        ),
      }),
    ),
  }),
};

for (const [library, input] of Object.entries(LIBRARIES)) {
  test(`${library}: a transform applies once, and bad input names its field and writes nothing`, async (t) => {
    const app = appOf(t);
    const seen = [];
    const charge = app.task("charge", {
      input,
      handler: ({ input, job }) => {
        seen.push(input.items[0].price);
        if (job.attemptsMade === 0) throw new Error("again");
      },
    });
    const [good, bad] = [{ items: [{ price: 2 }] }, { items: [{ price: 2 }, { price: "x" }] }];
    const refusal = { code: "INVALID_INPUT", message: /"charge".*input\.items\[1\]\.price: / };
    await assert.rejects(charge.enqueue(bad), refusal);
    await assert.rejects(charge.enqueueAndWait(bad), refusal);
    await assert.rejects(charge.run(bad), refusal);
    await assert.rejects(charge.schedule({ every: "1h", input: bad }), refusal);
    await assert.rejects(app.queue.add("charge", bad), refusal);
    await assert.rejects(app.addFlow(charge.node(good, { children: [charge.node(bad)] })), refusal);
    const error = await charge.enqueueMany([good, bad, bad]).catch((error) => error);
    assert.ok(error instanceof ValidationError && error instanceof MoonqError);
    assert.match(error.message, /^jobs\[1\]: /);
    assert.deepEqual(error.issues[0].path, ["items", 1, "price"]);
    assert.deepEqual([await stored(app), await app.queue.getJobSchedulers()], [[], []]);

    await charge.enqueue(good);
    await drain(app);
    assert.deepEqual(seen, [200, 200]);
  });

  test(`${library}: a job holds its input as it was at the call`, async (t) => {
    const app = appOf(t);
    const task = app.task("task", { input, handler: echo });
    const reused = { items: [{ price: 0 }] };
    const adds = [1, 2].map((price) => {
      reused.items[0].price = price;
      return task.enqueue(reused);
    });
    reused.items[0].price = "spoilt";
    const closing = app.close();
    const jobs = await Promise.all(adds);
    await closing;
    const read = await Promise.all(jobs.map(({ id }) => t.queue().getJob(id)));
    assert.deepEqual(
      read.map((job) => job.data.items[0].price),
      [1, 2],
    );
  });
}

test("a stored job that no longer fits fails without retries, but a schema that throws is retried", async (t) => {
  const app = appOf(t);
  let lookups = 0;
  const lookUp = async () => ++lookups > 1 || Promise.reject(new Error("lookup failed"));
  app.task("strict", {
    input: z.object({ id: z.number() }),
    meta: z.object({ n: z.number() }),
    handler: echo,
  });
  app.task("flaky", { input: v.pipeAsync(v.string(), v.checkAsync(lookUp)), handler: echo });
  const old = appOf(t);
  const strict = old.task("strict", { handler: echo });
  const jobs = [
    await strict.enqueue({ id: "a" }),
    await strict.enqueue({ id: 1 }, { meta: { n: "x" } }),
    await old.task("flaky", { handler: echo }).enqueue("a"),
  ];
  assert.deepEqual(await drain(app), { processed: 4, completed: 1, failed: 2, retried: 1 });
  const [input, meta] = await Promise.all(jobs.map(({ id }) => app.queue.getJob(id)));
  assert.deepEqual(
    [input.failedCode, input.attemptsMade, meta.failedCode],
    ["INVALID_INPUT", 1, "INVALID_META"],
  );
  assert.match(input.failedReason, /input\.id/);
});

test("input that would not survive JSON is refused at enqueue, unless a serializer keeps it", async (t) => {
  const spec = { input: z.object({ at: z.date() }), handler: ({ input }) => input.at };
  const at = new Date(0);
  const plain = appOf(t);
  await assert.rejects(plain.task("date", spec).enqueue({ at }), {
    code: "INVALID_INPUT",
    message: /serializer/,
  });
  const any = plain.task("any", { input: z.any(), handler: echo });
  await assert.rejects(any.enqueue({ n: 1n }), { code: "INVALID_DATA" });
  await assert.rejects(any.enqueue({ map: new Map() }), { code: "INVALID_DATA" });
  const rich = appOf(t, { serializer: superjson });
  rich.work();
  assert.deepEqual(await rich.task("date", spec).enqueueAndWait({ at }), at);
});

test("a validation message is short and holds no control character", async (t) => {
  const task = appOf(t).task("task", { input: v.record(v.string(), v.number()), handler: echo });
  const input = Object.fromEntries(
    Array.from({ length: 50 }, (_, i) => [`\x1b[2J${i}`, "\n\x1b".repeat(999)]),
  );
  const { message, issues } = await task.enqueue(input).catch((error) => error);
  assert.doesNotMatch(message, /\p{Cc}/u);
  assert.match(message, /and 45 more$/);
  assert.ok(message.length < 2000 && issues.length === 50);
});

test("meta is checked when given, gets its defaults, and leaves room for other meta", async (t) => {
  const app = appOf(t);
  app.queue.use((jobs, next) =>
    next(
      jobs.map((job) => ({ ...job, opts: { ...job.opts, meta: { ...job.opts.meta, traceparent: "x" } } })),
    ),
  );
  const meta = z.strictObject({ lang: z.string().default("en"), user: z.string().optional() });
  const task = app.task("task", { meta, handler: ({ meta }) => meta });
  await assert.rejects(task.enqueue(undefined, { meta: { lang: 1 } }), {
    code: "INVALID_META",
    message: /meta\.lang/,
  });
  await assert.rejects(task.enqueue(undefined, { meta: "text" }), { code: "INVALID_META" });
  app.work();
  assert.deepEqual(await task.enqueueAndWait(), { lang: "en" });
  const bound = task.with({ meta: { user: "u", lang: "de" } });
  assert.deepEqual(await bound.enqueueAndWait(undefined, { meta: { lang: "fr" } }), {
    lang: "fr",
    user: "u",
  });
  assert.deepEqual(await bound.run(), { lang: "de", user: "u" });
});

test("options resolve as call, then task, then app, then 3 attempts with backoff from 1 s", async (t) => {
  const { opts } = await appOf(t).task("bare", { handler: echo }).enqueue();
  assert.deepEqual([opts.attempts, opts.backoff], [3, { type: "exponential", delay: 1000 }]);
  const app = appOf(t, { defaults: { attempts: 4, priority: 4, timeout: 4, backoff: undefined } });
  const task = app.task("task", { priority: 5, timeout: 5, delay: "1h", attempts: undefined, handler: echo });
  const job = await task.enqueue(1, { timeout: 6, priority: undefined });
  assert.deepEqual(
    [job.opts.backoff.delay, job.opts.attempts, job.opts.priority, job.opts.timeout, job.delay],
    [1000, 4, 5, 6, 3_600_000],
  );
  assert.equal((await task.delay("10m", 1)).delay, 600_000);
  const time = new Date(Date.now() + 86_400_000);
  assert.equal((await app.queue.getJob((await task.at(time, 1)).id)).dueOn, time.getTime());
  await assert.rejects(task.enqueue(1, { atempts: 1 }), { code: "UNKNOWN_OPTION", message: /"attempts"/ });
  await assert.rejects(task.enqueue(1, { delay: 1, runAt: time }), { code: "INVALID_OPTION" });
  await assert.rejects(task.delay(undefined, 1), { code: "INVALID_DURATION" });
  await assert.rejects(task.at(undefined, 1), { code: "INVALID_OPTION" });
});

test("enqueueMany keeps order, and never collapses its jobs under one id", async (t) => {
  const task = appOf(t).task("task", { handler: echo });
  await assert.rejects(task.enqueueMany([1, 2], { jobId: "x" }), { code: "INVALID_OPTION" });
  await assert.rejects(task.enqueueMany("12"), { code: "INVALID_OPTION" });
  const jobs = await task.enqueueMany(["a", "b"], (input, index) => ({ jobId: `${input}${index}` }));
  assert.deepEqual(
    jobs.map(({ id, data }) => [id, data]),
    [
      ["a0", "a"],
      ["b1", "b"],
    ],
  );
  assert.deepEqual(await task.enqueueMany([]), []);
});

test("a task's concurrency caps it across workers, and holds up no other task", async (t) => {
  const release = gate();
  let [running, most] = [0, 0];
  const handler = async () => {
    most = Math.max(most, ++running);
    await release;
    await sleep(2);
    running--;
  };
  const apps = [appOf(t), appOf(t)];
  const [capped] = apps.map((app) => app.task("capped", { concurrency: 2, handler }));
  const [free] = apps.map((app) => app.task("free", { handler: echo }));
  await assert.rejects(capped.enqueue(1, { group: { id: "g" } }), {
    code: "INVALID_OPTION",
    message: /group/,
  });
  await capped.enqueueMany(Array(12).fill(0));
  for (const app of apps) app.work({ concurrency: 5 });
  await until(() => running === 2);
  assert.equal(await free.enqueueAndWait("passed"), "passed");
  release.open();
  await t.counts({ completed: 13 });
  assert.equal(most, 2);
});

test("a schedule is idempotent, fires with its input and meta, and can be removed", async (t) => {
  const app = appOf(t);
  const seen = [];
  const task = app.task("a", { delay: "1h", handler: ({ input, meta }) => void seen.push([input, meta]) });
  const daily = { cron: "0 8 * * *", tz: "Europe/Berlin", input: 1 };
  const first = await task.schedule(daily);
  assert.equal((await task.schedule(daily)).next, first.next);
  await app.task("a:b", { handler: echo }).schedule({ every: "1d" });
  await task.schedule({ id: "b", every: 20, limit: 2, input: 2, meta: { by: "clock" } });
  assert.equal((await app.queue.getJobSchedulers()).length, 3);
  app.work();
  await until(() => seen.length === 2);
  assert.deepEqual(seen[1], [2, { by: "clock" }]);
  assert.deepEqual(
    [await task.unschedule(), await task.unschedule(), await task.unschedule("b")],
    [true, false, true],
  );
  await assert.rejects(task.schedule({ input: 1 }), { message: /cron or every/ });
  await assert.rejects(task.schedule({ cron: "often" }), { code: "INVALID_CRON" });
});

test("a function's calls become jobs, with their arguments as they were given", async (t) => {
  const app = appOf(t);
  const send = app.fn(
    async function send(to, text = "default", flag = "unset") {
      return [to, text, flag];
    },
    { attempts: 5 },
  );
  const job = await send("+15550100", "hi");
  assert.deepEqual(
    [send.name, job.name, job.data, job.opts.attempts],
    ["send", "send", ["+15550100", "hi"], 5],
  );
  assert.equal((await send.delay(60_000)("a")).delay, 60_000);
  assert.equal((await send.at(new Date(Date.now() + 60_000))("a")).state, "delayed");
  assert.equal((await send.with({ priority: -1 })("a")).opts.priority, -1);
  const schedule = await send.cron("0 8 1 1 *", { tz: "Asia/Tokyo" })("a", "b");
  assert.deepEqual([schedule.pattern, schedule.tz, schedule.data], ["0 8 1 1 *", "Asia/Tokyo", ["a", "b"]]);
  assert.equal(await send.unschedule(), true);
  assert.deepEqual(await send.run("a"), ["a", "default", "unset"]);
  app.work();
  assert.deepEqual(await send.enqueueAndWait("a", undefined, null), ["a", "default", null]);
  assert.deepEqual(await send.enqueueAndWait("a", null, undefined), ["a", null, "unset"]);
  await assert.rejects(
    send(() => {}),
    { code: "INVALID_DATA" },
  );
  await assert.rejects(app.queue.add("send", "text"), { code: "INVALID_INPUT" });
});

test("a bad definition is an error at once", async () => {
  const app = createTasks();
  app.task("taken", { handler: echo });
  const free = defineTask("free", { handler: echo });
  const cases = [
    [() => app.task("taken", { handler: echo }), "DUPLICATE_TASK"],
    [() => app.fn(function taken() {}), "DUPLICATE_TASK"],
    [() => app.register({ free, taken: defineTask("taken", { handler: echo }) }), "DUPLICATE_TASK"],
    [() => app.register({ free, again: free }), "DUPLICATE_TASK"],
    [() => app.fn(async () => {}), "UNNAMED_TASK"],
    [() => app.fn(echo.bind(null)), "UNNAMED_TASK"],
    [() => app.fn("echo"), "INVALID_OPTION"],
    [() => app.register(free), "INVALID_OPTION"],
    [() => app.register({ echo }), "INVALID_OPTION"],
    [() => app.task("", { handler: echo }), "INVALID_OPTION"],
    [() => app.task("x", {}), "INVALID_OPTION"],
    [() => app.task("x", { handler: echo, input: { id: z.string() } }), "INVALID_OPTION"],
    [() => app.task("x", { handler: echo, concurrency: 0 }), "INVALID_OPTION"],
    [() => app.task("x", { handler: echo, concurrency: 1, group: { id: "g" } }), "INVALID_OPTION"],
    [() => app.task("x", { handler: echo, attempts: 0 }), "INVALID_OPTION"],
    [() => app.task("x", { handler: echo, jobId: "x" }), "UNKNOWN_OPTION"],
    [() => createTasks({ defaults: { backoff: "soon" } }), "INVALID_DURATION"],
    [() => createTasks({ unknownTask: { retries: -1 } }), "INVALID_OPTION"],
    [() => createTasks({ conection: "" }), "UNKNOWN_OPTION"],
  ];
  for (const [define, code] of cases) assert.throws(define, { code }, String(define));
  assert.equal(app.register({ free }).free.name, "free");
  assert.equal(app.fn(async () => {}, { name: "x" }).name, "x");
  assert.equal(createTasks().task("taken", { handler: echo }).name, "taken");
});

test("defining and running tasks opens no connection, and needs none to be set", async (t) => {
  let connections = 0;
  const server = createServer((socket) => {
    connections++;
    socket.destroy();
  });
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  t.defer(() => server.close());
  for (const connection of [`redis://127.0.0.1:${server.address().port}`, undefined]) {
    const app = createTasks({ connection, context: { factor: 2 } });
    const task = app.task("task", { input: z.number(), handler: ({ input, ctx }) => input * ctx.factor });
    assert.deepEqual([await task.run(2), await task.run(2, { ctx: { factor: 5 } })], [4, 10]);
    if (!connection) await assert.rejects(task.enqueue(1), { code: "INVALID_OPTION", message: /connection/ });
    await sleep(20);
    await app.close();
  }
  assert.equal(connections, 0);
});

test("an inline run has a job for steps, sleeps, logs, progress and its signal", async () => {
  const task = defineTask()("task", {
    handler: async ({ job, ctx }) => {
      await job.sleep("wait", "1d");
      await job.updateProgress(50);
      await job.log("half");
      await assert.rejects(job.runChildren("children", []), { code: "INVALID_CALL" });
      return [
        await job.step("step", () => ctx),
        job.progress,
        (await job.getLogs())[0].message,
        job.signal.aborted,
      ];
    },
  });
  assert.deepEqual(await task.run(undefined, { ctx: 1, signal: AbortSignal.abort() }), [1, 50, "half", true]);
  await assert.rejects(task.run(undefined, { ctx: 1, signal: new AbortController() }), {
    code: "INVALID_OPTION",
    message: /signal must be an AbortSignal/,
  });
});

test("the context is made once, by the first handler, and again if that failed", async (t) => {
  let made = 0;
  const app = appOf(t, {
    context: () => {
      if (++made === 1) throw new Error("no database yet");
      return { made };
    },
  });
  const { task } = app.register({ task: defineTask()("task", { handler: ({ ctx }) => ctx.made }) });
  await task.enqueueMany([1, 2, 3]);
  assert.equal(made, 0);
  assert.deepEqual(await drain(app), { processed: 4, completed: 3, failed: 0, retried: 1 });
  assert.deepEqual([await task.run(), made], [2, 2]);
});

test("tasks are nodes of graphs, flows and children, with their options and checks", async (t) => {
  const app = appOf(t);
  const double = app.task("double", {
    input: z.object({ n: z.number() }),
    concurrency: 1,
    handler: ({ input }) => ({ n: input.n * 2, text: "x" }),
  });
  const parent = app.task("parent", {
    handler: ({ job }) => job.runChildren("all", [double.node({ n: 1 }), double.node({ n: 2 })]),
  });
  const graph = await app.addGraph([
    double.node({ n: 1 }, { ref: "a" }),
    double.node({ n: double.resultOf("a", "n") }, { ref: "b" }),
    double.node({}, { ref: "c", dependsOn: ["b"], inherit: true }),
    double.node({ n: double.resultOf("a", "text") }, { ref: "misfit" }),
  ]);
  const flow = await app.addFlow(
    double.node(double.resultOf("leaf"), { children: [double.node({ n: 5 }, { ref: "leaf" })] }),
  );
  const children = await parent.enqueue();
  await drain(app);
  assert.equal((await graph.c.waitUntilFinished()).n, 8);
  assert.equal((await flow.job.waitUntilFinished()).n, 20);
  assert.deepEqual(
    (await children.waitUntilFinished()).map(({ n }) => n),
    [2, 4],
  );
  assert.equal((await app.queue.getJob(graph.misfit.id)).failedCode, "INVALID_INPUT");
  const { jobs } = await app.queue.getJobs({ name: "double" });
  assert.ok(jobs.every(({ opts }) => opts.attempts === 3 && opts.group.id === "task:double"));
});

test("a job of an unknown task is put back and reported, and runs once a worker knows it", async (t) => {
  const old = appOf(t, { unknownTask: { delay: 10, retries: Number.POSITIVE_INFINITY } });
  const next = appOf(t);
  const job = await next.task("new", { attempts: 1, handler: echo }).enqueue("done");
  const worker = old.work();
  const errors = collect(worker, "error");
  await until(() => errors.length >= 3);
  const [error, about] = errors[0];
  assert.deepEqual([error.code, about.id], ["UNKNOWN_TASK", job.id]);
  await worker.close();
  next.work();
  assert.equal(await job.waitUntilFinished(), "done");
});

test("a job whose task no worker learns fails by name, and is kept", async (t) => {
  const app = appOf(t, { unknownTask: { delay: 1, retries: 2 } });
  const { id } = await app.queue.add("constructor", { kept: true });
  const worker = app.work().on("error", () => assert.fail("a listener that throws harms no job"));
  const errors = collect(worker, "error");
  await t.counts({ failed: 1 });
  const job = await app.queue.getJob(id);
  assert.deepEqual([job.failedCode, job.data, errors.length], ["UNKNOWN_TASK", { kept: true }, 2]);
  assert.match(job.failedReason, /"constructor"/);
});

test("work gives a Worker whose runOnce can be called at once, and again", async (t) => {
  const app = appOf(t);
  const task = app.task("task", { handler: echo });
  await task.enqueueMany([1, 2]);
  const worker = app.work();
  const completed = collect(worker, "completed");
  assert.equal((await worker.runOnce({ maxJobs: 1 })).completed, 1);
  assert.equal((await worker.runOnce()).completed, 1);
  assert.deepEqual(
    completed.map(([, result]) => result),
    [1, 2],
  );
});

test("close waits for running handlers, which can still enqueue, and then refuses calls", async (t) => {
  const app = appOf(t);
  const [started, release] = [gate(), gate()];
  const later = app.task("later", { handler: echo });
  const first = app.task("first", {
    handler: async () => {
      started.open();
      await release;
      await later.enqueue(1);
    },
  });
  await first.enqueue();
  app.work();
  await started;
  const closing = app.close();
  assert.throws(() => app.work(), { code: "CLOSED" });
  release.open();
  await closing;
  await t.counts({ completed: 1, wait: 1 });
  await assert.rejects(later.enqueue(1), { code: "CLOSED" });

  const unused = appOf(t);
  await unused.close();
  await assert.rejects(unused.task("task", { handler: echo }).enqueue(), { code: "CLOSED" });
});
