// BullMQ's `telemetry` option: spans for adding and for processing, joined by a context that the job carries.
import type { Untyped } from "./untyped.ts";

export type Attributes = Record<string, Untyped>;

export interface Span<Context = Untyped> {
  setSpanOnContext(context: Context): Context;
  setAttribute(key: string, value: Untyped): void;
  setAttributes(attributes: Attributes): void;
  addEvent(name: string, attributes?: Attributes): void;
  recordException(exception: Untyped, time?: Untyped): void;
  end(): void;
}

export interface Tracer<Context = Untyped> {
  startSpan(name: string, options?: { kind: number }, context?: Context): Span;
}

export interface ContextManager<Context = Untyped> {
  with<A extends (...args: Untyped[]) => Untyped>(context: Context, fn: A): ReturnType<A>;
  active(): Context;
  getMetadata(context: Context): string;
  fromMetadata(activeContext: Context, metadata: string): Context;
}

export interface Meter {
  createCounter(name: string): { add(value: number, attributes?: Attributes): void };
  createHistogram(
    name: string,
    options?: { unit?: string },
  ): { record(value: number, attributes?: Attributes): void };
  createGauge(name: string): { record(value: number, attributes?: Attributes): void };
}

export interface Telemetry<Context = Untyped> {
  tracer: Tracer<Context>;
  contextManager: ContextManager<Context>;
  meter?: Meter;
}

export const SpanKind = { INTERNAL: 0, SERVER: 1, CLIENT: 2, PRODUCER: 3, CONSUMER: 4 } as const;

export interface Operation {
  kind: number;
  queue: string;
  name: string;
  destination: string;
  /** The context that a job has brought along. */
  from?: string;
}

/** Runs `work` in a span, and gives it the context for the jobs that it adds. */
export async function traced<T>(
  { tracer, contextManager }: Telemetry,
  { kind, queue, name, destination, from }: Operation,
  work: (span: Span, context: string) => T | Promise<T>,
): Promise<T> {
  const active = contextManager.active();
  const parent = from ? contextManager.fromMetadata(active, from) : undefined;
  const span = tracer.startSpan(destination ? `${name} ${destination}` : name, { kind }, parent);
  span.setAttributes({ "bullmq.queue.name": queue, "bullmq.queue.operation": name });
  const context = span.setSpanOnContext(parent ?? active);
  try {
    return await contextManager.with(context, () => work(span, contextManager.getMetadata(context)));
  } catch (error) {
    span.recordException(error);
    throw error;
  } finally {
    span.end();
  }
}

export function withContext<T extends { telemetry?: { metadata?: string; omitContext?: boolean } }>(
  opts: T | undefined,
  context: string | undefined,
): T | undefined {
  if (!context || opts?.telemetry?.omitContext || opts?.telemetry?.metadata) return opts;
  return { ...opts, telemetry: { metadata: context } } as T;
}

/** Counts how an attempt has ended. */
export function countOutcome(
  meter: Meter,
  state: "completed" | "failed" | "delayed" | "retried",
  job: { queueName: string; name: string; processedOn?: number },
): void {
  const attributes = {
    "bullmq.queue.name": job.queueName,
    "bullmq.job.name": job.name,
    "bullmq.job.state": state,
  };
  meter.createCounter(`bullmq.jobs.${state}`).add(1, attributes);
  if (job.processedOn)
    meter
      .createHistogram("bullmq.job.duration", { unit: "ms" })
      .record(Date.now() - job.processedOn, attributes);
}
