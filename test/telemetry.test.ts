import assert from "node:assert/strict";
import { context, propagation, SpanKind, SpanStatusCode, trace } from "@opentelemetry/api";
import { AsyncLocalStorageContextManager } from "@opentelemetry/context-async-hooks";
import {
  CompositePropagator,
  TraceState,
  W3CBaggagePropagator,
  W3CTraceContextPropagator,
} from "@opentelemetry/core";
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from "@opentelemetry/sdk-trace-base";
import pino from "pino";
import { attachLogger } from "../src/extras/logger/index.ts";
import { traceQueue, traceWorker } from "../src/extras/otel/index.ts";
import { renderMetrics } from "../src/extras/prometheus/index.ts";
import { RetryLater, resultOf } from "../src/index.ts";
import { gate, sleep, test, until } from "./support/harness.ts";

/** Parses by the text format's grammar, and gives a function that finds one sample's value. */
function scrape(text) {
  assert.ok(text.endsWith("\n"));
  const families = [];
  const samples = [];
  const label = /([a-z_]+)="((?:[^"\\\n]|\\[\\"n])*)"/g;
  for (const line of text.slice(0, -1).split("\n")) {
    const [, family] = /^# TYPE (\w+) (?:gauge|counter|summary)$/.exec(line) ?? [];
    if (family) families.push(family);
    if (family || line.startsWith("# HELP ")) continue;
    const [, name, labels, value] = /^(\w+)\{(.*)\} ([\d.e+-]+)$/s.exec(line) ?? assert.fail(line);
    assert.match(labels.replace(label, ""), /^,*$/);
    assert.equal(name.replace(/_(sum|count)$/, ""), families.at(-1));
    const unescaped = (escaped) => escaped.replace(/\\(.)/g, (_, sign) => (sign === "n" ? "\n" : sign));
    const pairs = [...labels.matchAll(label)].map(([, key, escaped]) => [key, unescaped(escaped)]);
    samples.push({ name, labels: Object.fromEntries(pairs), value: Number(value) });
  }
  assert.equal(new Set(families).size, families.length);
  return (name, labels = {}) => {
    const found = samples.filter(
      (sample) =>
        sample.name === name && Object.entries(labels).every(([key, value]) => sample.labels[key] === value),
    );
    assert.equal(found.length, 1, `${name} ${JSON.stringify(labels)}`);
    return found[0].value;
  };
}

test("Prometheus gets counts, the oldest wait, outcomes and durations, in seconds", async (t) => {
  const queue = t.queue();
  await queue.add("good", {});
  await queue.add("bad", {}, { attempts: 2 });
  await t.worker((job) => (job.name === "good" ? sleep(30) : assert.fail("boom"))).runOnce();
  await queue.cancel((await queue.add("bad", {})).id);
  await queue.add("good", {});
  await queue.pause();
  await until(async () => (await queue.getMetrics()).oldestWaitingAge >= 20);
  const value = scrape(await renderMetrics(queue));
  const metrics = await queue.getMetrics();
  for (const [state, count] of Object.entries({ wait: 1, active: 0, completed: 1, failed: 1, cancelled: 1 }))
    assert.equal(value("moonq_jobs", { queue: "q", prefix: t.prefix, state }), count);
  for (const [outcome, count] of Object.entries({ completed: 0, failed: 1, retried: 1, cancelled: 1 }))
    assert.equal(value("moonq_job_outcomes_total", { name: "bad", outcome }), count);
  const age = value("moonq_oldest_waiting_job_age_seconds");
  assert.ok(age >= 0.01 && age < 15, `${age}`);
  assert.ok(metrics.byName.good.runTime.total >= 25);
  assert.equal(
    value("moonq_job_run_duration_seconds_sum", { name: "good" }),
    metrics.byName.good.runTime.total / 1000,
  );
  assert.equal(value("moonq_job_wait_duration_seconds_count", { name: "bad" }), 2);
  assert.equal(value("moonq_paused"), 1);
  t.worker(() => {});
  await until(async () => scrape(await renderMetrics(queue))("moonq_workers") === 1);
});

test("any name stays one label's value, and several queues share each family", async (t) => {
  const name = 'a"} 1\n# TYPE x gauge\\n\r\t☾\\';
  const queues = [t.queue(), t.queue({}, 'mail "eu"')];
  await queues[1].cancel((await queues[1].add(name, {})).id);
  const value = scrape(await renderMetrics(queues));
  assert.equal(value("moonq_job_outcomes_total", { queue: 'mail "eu"', name, outcome: "cancelled" }), 1);
  assert.equal(value("moonq_oldest_waiting_job_age_seconds", { queue: "q" }), 0);
});

test("a scrape of what is no queue, of one queue twice or of an unreadable queue rejects", async (t) => {
  const queue = t.queue();
  for (const bad of [undefined, "q", [queue, null], [queue, t.queue()]])
    await assert.rejects(renderMetrics(bad), { code: "INVALID_OPTION" });
  await queue.close();
  await assert.rejects(renderMetrics(queue), { code: "CLOSED" });
});

/** Registers the real SDK for one test. */
function sdk(t) {
  const exporter = new InMemorySpanExporter();
  const provider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
  trace.setGlobalTracerProvider(provider);
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  propagation.setGlobalPropagator(
    new CompositePropagator({ propagators: [new W3CTraceContextPropagator(), new W3CBaggagePropagator()] }),
  );
  t.defer(() => {
    for (const api of [trace, context, propagation]) api.disable();
  });
  const finished = (name) => exporter.getFinishedSpans().filter((span) => span.name === name);
  return {
    tracer: provider.getTracer("test"),
    spans: (name, count = 1) => until(() => finished(name).length === count && finished(name)),
  };
}

const idOf = (span) => span.spanContext().spanId;
const outcomeOf = (span) => span.attributes["messaging.moonq.job.outcome"];

test("one trace runs from the request through the job into its handler", async (t) => {
  const queue = traceQueue(t.queue());
  const { tracer, spans } = sdk(t);
  const worker = traceWorker(
    t.worker(async () => {
      await sleep(1);
      tracer.startSpan("query").end();
      return propagation.getBaggage(context.active()).getEntry("tenant").value;
    }),
  );
  const request = {
    traceId: "a".repeat(32),
    spanId: "b".repeat(16),
    traceFlags: 1,
    traceState: new TraceState("v=1"),
  };
  const baggage = propagation.createBaggage({ tenant: { value: "acme" } });
  const active = propagation.setBaggage(trace.setSpanContext(context.active(), request), baggage);
  assert.equal(
    await context.with(active, () => queue.addAndWait("mail", { to: "ada" }, { jobId: "j" })),
    "acme",
  );
  const [[send], [run], [query]] = await Promise.all(
    ["send q", "process q", "query"].map((name) => spans(name)),
  );
  assert.deepEqual(
    [send, run, query].map((span) => span.parentSpanContext.spanId),
    [request.spanId, idOf(send), idOf(run)],
  );
  assert.deepEqual(
    [query.spanContext().traceId, query.spanContext().traceState.get("v")],
    [request.traceId, "1"],
  );
  assert.deepEqual(
    [send.kind, run.kind, run.links[0].context.spanId],
    [SpanKind.PRODUCER, SpanKind.CONSUMER, idOf(send)],
  );
  const attributes = (operation) => ({
    "messaging.system": "moonq",
    "messaging.destination.name": "q",
    "messaging.operation.name": operation,
    "messaging.operation.type": operation,
    "messaging.message.id": "j",
    "messaging.moonq.job.name": "mail",
  });
  assert.deepEqual(send.attributes, attributes("send"));
  assert.deepEqual(run.attributes, {
    ...attributes("process"),
    "messaging.client.id": worker.id,
    "messaging.moonq.job.attempt": 1,
    "messaging.moonq.job.outcome": "completed",
  });
  assert.deepEqual((await queue.getJob("j")).data, { to: "ada" });
});

test("tracing keeps the queue's default meta", async (t) => {
  sdk(t);
  const queue = traceQueue(t.queue({ defaultJobOptions: { attempts: 3, meta: { region: "eu" } } }));
  const stored = async (opts) => (await queue.getJob((await queue.add("a", {}, opts)).id)).opts;
  const { attempts, meta } = await stored(undefined);
  assert.deepEqual([attempts, meta], [3, { region: "eu", traceparent: meta.traceparent }]);
  const own = (
    await stored(
      Object.freeze({ meta: Object.freeze({ ...meta, region: undefined, n: 1, tracestate: "old=1" }) }),
    )
  ).meta;
  assert.deepEqual(own, { n: 1, traceparent: own.traceparent });
  assert.notEqual(own.traceparent, meta.traceparent);
});

test("a bulk or a graph has one producer span, and each of its jobs a consumer span", async (t) => {
  const { spans } = sdk(t);
  const queue = traceQueue(t.queue());
  await queue.addBulk([]);
  await queue.addBulk([1, 2, 3].map((data) => ({ name: "a", data })));
  const { job } = await queue.addFlow({
    name: "parent",
    data: { n: resultOf("c") },
    children: [{ ref: "c", name: "child", data: 7 }],
  });
  traceWorker(t.worker((each) => each.data, { concurrency: 5 }));
  assert.deepEqual(await job.waitUntilFinished(), { n: 7 });
  const [sends, runs] = await Promise.all([spans("send q", 2), spans("process q", 5)]);
  const sizes = sends.map((send) => [
    send.attributes["messaging.batch.message_count"],
    runs.filter((run) => run.parentSpanContext.spanId === idOf(send)).length,
  ]);
  assert.deepEqual(sizes, [
    [3, 3],
    [2, 2],
  ]);
});

test("a failed attempt is an error span, and a deferral or a sleep is not", async (t) => {
  const { spans } = sdk(t);
  await traceQueue(t.queue()).add("a", {}, { attempts: 3 });
  const throws = [Object.assign(new Error("boom"), { code: "E_BOOM" }), null, new RetryLater()];
  traceWorker(
    t.worker(async (job) => {
      if (throws.length > 0) throw throws.shift();
      await job.sleep("nap", 20);
    }),
  );
  const runs = await spans("process q", 5);
  assert.deepEqual(runs.map(outcomeOf), ["failed", "failed", "deferred", "suspended", "completed"]);
  assert.deepEqual(
    runs.map((run) => run.attributes["error.type"]),
    ["E_BOOM", "_OTHER", undefined, undefined, undefined],
  );
  assert.deepEqual(
    runs.map((run) => run.attributes["messaging.moonq.job.attempt"]),
    [1, 2, 3, 3, 3],
  );
  assert.deepEqual(
    [runs[0].status, runs[0].events[0].name],
    [{ code: SpanStatusCode.ERROR, message: "boom" }, "exception"],
  );
  assert.equal(runs[2].status.code, SpanStatusCode.UNSET);
});

test("a span ends when its run is aborted, though the handler never returns", async (t) => {
  const { spans } = sdk(t);
  const queue = t.queue();
  const worker = traceWorker(t.worker(() => gate(), { concurrency: 3 }));
  await queue.add("slow", {}, { timeout: 20 });
  await spans("process q", 1);
  const [doomed] = await queue.addBulk([1, 2].map((data) => ({ name: "a", data })));
  await until(async () => (await worker.health()).active === 2);
  await queue.cancel(doomed.id);
  await spans("process q", 2);
  await worker.close(true);
  const runs = await spans("process q", 3);
  assert.deepEqual(runs.map(outcomeOf), ["failed", "cancelled", "released"]);
  assert.deepEqual(
    runs.map((run) => run.attributes["error.type"]),
    ["JOB_TIMEOUT", undefined, undefined],
  );
});

test("a job with no context or a broken one starts a trace of its own", async (t) => {
  const { tracer, spans } = sdk(t);
  const metas = [undefined, { traceparent: "nonsense" }, { traceparent: [{}], baggage: 5 }];
  await t.queue().addBulk(metas.map((meta) => ({ name: "a", data: {}, opts: { meta } })));
  tracer.startActiveSpan("startup", () => traceWorker(t.worker(() => {})));
  for (const run of await spans("process q", 3))
    assert.deepEqual([run.parentSpanContext, run.links, outcomeOf(run)], [undefined, [], "completed"]);
});

test("a traced queue refuses bad input as an untraced one does, in an error span", async (t) => {
  const { spans } = sdk(t);
  const queue = traceQueue(t.queue());
  for (const opts of [{ meta: "text" }, { meta: null }, "soon", null, []])
    await assert.rejects(queue.add("a", {}, opts), { code: "INVALID_OPTION" });
  await assert.rejects(queue.addBulk([null]), { code: "INVALID_OPTION" });
  for (const span of await spans("send q", 6)) assert.equal(span.attributes["error.type"], "INVALID_OPTION");
  assert.throws(() => traceWorker(queue), { code: "INVALID_OPTION", message: /a Worker, got .*Queue/ });
  assert.throws(() => traceQueue(queue, { tracer: {} }), { code: "UNKNOWN_OPTION" });
  assert.throws(() => traceQueue(queue, { tracerProvider: {} }), { code: "INVALID_OPTION" });
});

test("with no SDK registered a job is stored as it is, and a provider of one's own gets the spans", async (t) => {
  const exporter = new InMemorySpanExporter();
  const tracerProvider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
  const job = await traceQueue(t.queue()).add("a", {});
  assert.equal(job.opts.meta, undefined);
  await traceWorker(
    t.worker(() => {}),
    { tracerProvider },
  ).runOnce();
  assert.deepEqual(
    exporter.getFinishedSpans().map((span) => span.name),
    ["process q"],
  );
});

function logged(worker) {
  const lines = [];
  const stop = attachLogger(
    worker,
    pino({ level: "debug" }, { write: (line) => lines.push(JSON.parse(line)) }),
  );
  return { lines, stop };
}

test("pino gets a line for each step of a job, with its error and without its data", async (t) => {
  const queue = t.queue();
  await queue.add("bad", { token: "SECRET" }, { jobId: "b", attempts: 2 });
  const worker = t.worker((job) => (job.name === "good" ? "SECRET" : Promise.reject(new Error("boom"))));
  const { lines } = logged(worker);
  await t.counts({ failed: 1 });
  await queue.addAndWait("good", {}, { jobId: "g" });
  await worker.close();
  const story = (id) =>
    lines
      .filter((line) => line.jobId === id)
      .map(({ level, msg, attempt }) => `${level} ${msg} ${attempt}`)
      .sort();
  assert.deepEqual(story("b"), [
    "20 job started 1",
    "20 job started 2",
    "40 job will be retried 1",
    "50 job failed 2",
  ]);
  assert.deepEqual(story("g"), ["20 job started 1", "30 job completed 1"]);
  assert.deepEqual(
    story(undefined).map((line) => line.split(" ")[2]),
    ["closed", "closing", "ready"],
  );
  const { queue: name, workerId, jobName, durationMs, err } = lines.find((line) => line.msg === "job failed");
  assert.deepEqual([name, workerId, jobName, durationMs >= 0], ["q", worker.id, "bad", true]);
  assert.match(err.stack, /^Error: boom/);
  assert.doesNotMatch(JSON.stringify(lines), /SECRET/);
});

test("a stall, a cancellation and a worker's error are logged, until the logger is detached", async (t) => {
  const queue = t.queue();
  const job = await queue.add("a", {});
  await queue.claim({ lockDuration: 100 });
  const worker = t.worker((each) => new Promise((resolve) => each.signal.addEventListener("abort", resolve)));
  const { lines, stop } = logged(worker);
  const line = (message) => until(() => lines.find(({ msg }) => msg === message));
  worker.once("active", () => assert.fail("a broken listener"));
  assert.equal((await line("job stalled")).jobId, job.id);
  assert.equal((await line("worker error")).err.message, "a broken listener");
  await queue.cancel(job.id);
  assert.equal((await line("job cancelled")).jobId, job.id);
  stop();
  await worker.close();
  assert.equal(lines.at(-1).msg, "job cancelled");
  assert.throws(() => attachLogger(worker, { info() {} }), { code: "INVALID_OPTION" });
  assert.throws(() => attachLogger(queue, console), { code: "INVALID_OPTION" });
});
