import * as check from "../base/check.ts";
import { type Duration, positiveDuration } from "../base/duration.ts";
import { MoonqError } from "../base/moonq-error.ts";
import type { Job } from "../job/job.ts";
import {
  type QueueOptions,
  type QueueSettings,
  queueChecks,
  withConnection,
} from "../store/queue-options.ts";

/** At most `max` is granted in any span of `duration`. */
export interface Limit<D extends Duration = Duration> {
  max: number;
  duration: D;
  /** Whether it adds up the costs of the takes, or counts them. Default "cost". */
  count?: "cost" | "calls";
}

export interface LimiterOptions extends Pick<QueueOptions, "connection" | "prefix" | "requestTimeout"> {
  /** From 1 to 16 limits. */
  limits: readonly Limit[];
}

export interface TakeOptions {
  /** What the call counts as, such as its tokens. Default 1. */
  cost?: number;
  /** Such as a tenant. The limits apply to each key separately. */
  key?: string;
  /** The job that the caller is handling, which then gives up its worker's slot for a wait of over a second. */
  job?: Pick<Job, "id" | "signal">;
  /** Gives up the wait. */
  signal?: AbortSignal;
}

export type CheckedLimit = Required<Limit<number>>;

const MAX_LIMITS = 16;

export function cost(value: unknown, name: string): number {
  if (typeof value === "number" && value >= 0 && value <= Number.MAX_SAFE_INTEGER) return value;
  throw MoonqError.invalid(name, "a number of at least 0", value);
}

const limitFields = check.fields<Limit<number>>(
  { max: check.count(1), duration: positiveDuration, count: check.oneOf("cost", "calls") },
  ["max", "duration"],
);

/** Limits that count the same over the same span share a window, and only the lowest matters. */
function limits(value: unknown, name: string): CheckedLimit[] {
  const given = check.list(limitFields)(value, name);
  if (given.length === 0 || given.length > MAX_LIMITS)
    throw MoonqError.invalid(name, `1 to ${MAX_LIMITS} of { max, duration }`, value);
  const highestFirst = given
    .map((limit): CheckedLimit => ({ count: "cost", ...limit }))
    .sort((a, b) => b.max - a.max);
  return [...new Map(highestFirst.map((limit) => [`${limit.count} ${limit.duration}`, limit])).values()];
}

type LimiterSettings = Pick<QueueSettings, "connection" | "prefix" | "requestTimeout"> & {
  limits: CheckedLimit[];
};

const { connection, prefix, requestTimeout } = queueChecks;
const limiterFields = check.fields<LimiterSettings>({ connection, prefix, requestTimeout, limits }, [
  "connection",
  "limits",
]);

export function limiterSettings(options: unknown): LimiterSettings {
  return limiterFields(withConnection(options, "limiter options"), "limiter options");
}

function job(value: unknown, name: string): Job {
  if (Object(value).signal instanceof AbortSignal) return value as Job;
  throw MoonqError.invalid(name, "the job that a handler was given", value);
}

export const takeFields = check.fields<TakeOptions & { job?: Job }>({
  cost,
  key: check.text,
  job,
  signal: check.abortSignal,
});

export const holdFields = check.fields<{ key?: string }>({ key: check.text });
