import type { Attributes, Context, Span, SpanOptions, TracerProvider } from "@opentelemetry/api";
import {
  checkOptionNames,
  type JobInput,
  type JobOptions,
  MoonqError,
  type Queue,
  type Worker,
} from "../../index.ts";
import { api } from "./peer.ts";

export interface TraceOptions {
  /** Where the spans go. Default: the provider that is registered globally. */
  tracerProvider?: TracerProvider;
}

type Meta = Record<string, unknown>;

const { context, propagation, ROOT_CONTEXT, SpanKind, SpanStatusCode, trace } = api;

/** The outcomes of runs that were aborted through no fault, by the reason's code. */
const ABORTS: Record<string, string> = { JOB_CANCELLED: "cancelled", CLOSED: "released" };

const isObject = (value: unknown): value is Meta =>
  typeof value === "object" && value !== null && !Array.isArray(value);

/** Gives a function that starts the spans of one operation, named and labelled by the messaging conventions. */
function spans(
  operation: "send" | "process",
  queue: string,
  options: TraceOptions,
): (span: SpanOptions, parent: Context) => Span {
  checkOptionNames(options, ["tracerProvider"], "trace options");
  const { tracerProvider = trace } = options;
  if (typeof tracerProvider?.getTracer !== "function")
    throw MoonqError.invalid("tracerProvider", "an OpenTelemetry TracerProvider", tracerProvider);
  const common: Attributes = {
    "messaging.system": "moonq",
    "messaging.destination.name": queue,
    "messaging.operation.name": operation,
    "messaging.operation.type": operation,
  };
  // The tracer is looked up each time, as the SDK may be registered later.
  return (span, parent) =>
    tracerProvider
      .getTracer("moonq")
      .startSpan(`${operation} ${queue}`, { ...span, attributes: { ...common, ...span.attributes } }, parent);
}

function recordFailure(span: Span, thrown: unknown): void {
  const { code, name, message = String(thrown) } = Object(thrown) as Partial<MoonqError>;
  span.setAttribute("error.type", typeof code === "string" ? code : (name ?? "_OTHER"));
  span.recordException(thrown instanceof Error ? thrown : message);
  span.setStatus({ code: SpanStatusCode.ERROR, message });
}

/** Puts a context into the jobs' `meta`. What is malformed passes unchanged, for the queue to refuse. */
function carrying<T extends JobInput>(
  jobs: readonly T[],
  carried: Context,
  defaultMeta: Meta = {},
): readonly T[] {
  const carrier: Meta = {};
  propagation.inject(carried, carrier);
  if (Object.keys(carrier).length === 0) return jobs;
  // A `meta` that was copied from another job must not pair its tracestate with this traceparent.
  const stale = Object.fromEntries(propagation.fields().map((field) => [field, undefined]));
  // Jobs that share their options go on doing so: the queue then checks them once.
  const extended = new Map<unknown, JobOptions>();
  return jobs.map((job) => {
    if (!isObject(job)) return job;
    const { opts = {} } = job;
    const { meta = defaultMeta } = Object(opts) as JobOptions;
    if (!isObject(opts) || !isObject(meta)) return job;
    if (!extended.has(job.opts)) extended.set(job.opts, { ...opts, meta: { ...meta, ...stale, ...carrier } });
    return { ...job, opts: extended.get(job.opts) };
  });
}

/** Gives each later add, bulk or graph a producer span. Returns the queue. */
export function traceQueue<TData, TResult, TName extends string>(
  queue: Queue<TData, TResult, TName>,
  options: TraceOptions = {},
): Queue<TData, TResult, TName> {
  if (typeof queue?.addGraph !== "function")
    throw MoonqError.invalid("traceQueue's first argument", "a Queue", queue);
  const start = spans("send", queue.name, options);
  const { meta } = queue.defaultJobOptions;
  return queue.use(async (jobs, next) => {
    if (jobs.length === 0) return next();
    const single = jobs.length === 1;
    const attributes = single
      ? { "messaging.moonq.job.name": jobs[0]?.name }
      : { "messaging.batch.message_count": jobs.length };
    const span = start({ kind: SpanKind.PRODUCER, attributes }, context.active());
    const sending = trace.setSpan(context.active(), span);
    try {
      const added = await context.with(sending, () => next(carrying(jobs, sending, meta)));
      if (single && added[0]) span.setAttribute("messaging.message.id", added[0].id);
      return added;
    } catch (error) {
      recordFailure(span, error);
      throw error;
    } finally {
      span.end();
    }
  });
}

/** Gives each run of a job a consumer span. Returns the worker. */
export function traceWorker<TData, TResult, TName extends string>(
  worker: Worker<TData, TResult, TName>,
  options: TraceOptions = {},
): Worker<TData, TResult, TName> {
  if (typeof worker?.runOnce !== "function")
    throw MoonqError.invalid("traceWorker's first argument", "a Worker", worker);
  const start = spans("process", worker.name, options);
  return worker.use(async (job, next) => {
    // Not from the active context, which is that of whatever made the worker or ran before.
    const texts = Object.entries(job.opts.meta ?? {}).filter(([, value]) => typeof value === "string");
    const parent = propagation.extract(ROOT_CONTEXT, Object.fromEntries(texts));
    const producer = trace.getSpanContext(parent);
    const attributes = {
      "messaging.message.id": job.id,
      "messaging.client.id": worker.id,
      "messaging.moonq.job.name": job.name,
      "messaging.moonq.job.attempt": job.attemptsMade + 1,
    };
    const span = start(
      { kind: SpanKind.CONSUMER, attributes, links: producer && [{ context: producer }] },
      parent,
    );
    let open = true;
    const end = (outcome: string, thrown?: unknown): void => {
      if (!open) return;
      open = false;
      span.setAttribute("messaging.moonq.job.outcome", outcome);
      if (outcome === "failed") recordFailure(span, thrown);
      span.end();
    };
    // A handler may never return from a run that has timed out or been taken away.
    const { signal } = job;
    signal.addEventListener("abort", () => end(ABORTS[signal.reason?.code] ?? "failed", signal.reason));
    try {
      const result = await context.with(trace.setSpan(parent, span), next);
      end(job.suspended ? "suspended" : "completed");
      return result;
    } catch (error) {
      end(
        job.suspended ? "suspended" : (error as Error)?.name === "RetryLater" ? "deferred" : "failed",
        error,
      );
      throw error;
    }
  });
}
