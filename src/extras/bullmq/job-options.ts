// BullMQ's job options as moonq's, and back. What moonq has no option for travels in `meta.bullmq`.
import { Buffer } from "node:buffer";
import {
  type FailurePolicy,
  type JobOptions,
  MoonqError,
  type DeduplicationOptions as NativeDeduplication,
  type Retention,
} from "../../index.ts";
import { unsupported } from "./errors.ts";
import { isNumbered } from "./numbering.ts";
import { numberOf, waitOf, wholeOf } from "./numbers.ts";
import { storedData, textOf } from "./values.ts";

export interface BackoffOptions {
  /** Any other name goes to the worker's `settings.backoffStrategy`. */
  type: "fixed" | "exponential" | (string & {});
  delay?: number;
  jitter?: number;
}

/** `age` is in seconds. */
export type KeepJobs = { count: number } | { age: number; count?: number; limit?: number };

export interface DeduplicationOptions {
  id: string;
  ttl?: number;
  extend?: boolean;
  replace?: boolean;
  reschedule?: boolean;
  keepLastIfActive?: boolean;
}

export interface ParentOptions {
  id: string;
  /** The `qualifiedName` of its queue. */
  queue: string;
}

export interface DefaultJobOptions {
  timestamp?: number;
  priority?: number;
  delay?: number;
  attempts?: number;
  backoff?: number | BackoffOptions;
  lifo?: boolean;
  removeOnComplete?: boolean | number | KeepJobs;
  removeOnFail?: boolean | number | KeepJobs;
  keepLogs?: number;
  stackTraceLimit?: number;
  sizeLimit?: number;
}

export interface BaseJobOptions extends DefaultJobOptions {
  repeatJobKey?: string;
  jobId?: string;
  parent?: ParentOptions;
  prevMillis?: number;
}

export interface JobsOptions extends BaseJobOptions {
  deduplication?: DeduplicationOptions;
  failParentOnFailure?: boolean;
  continueParentOnFailure?: boolean;
  ignoreDependencyOnFailure?: boolean;
  removeDependencyOnFailure?: boolean;
  telemetry?: { metadata?: string; omitContext?: boolean };
}

export type BulkJobOptions = JobsOptions;

export const PRIORITY_LIMIT = 2 ** 21 - 1;

const POLICIES = [
  ["failParentOnFailure", "fail"],
  ["continueParentOnFailure", "start"],
  ["ignoreDependencyOnFailure", "continue"],
  ["removeDependencyOnFailure", "detach"],
] as const;

function policyOf(opts: JobsOptions): FailurePolicy {
  const chosen = POLICIES.filter(([option]) => opts[option]);
  if (chosen.length > 1) {
    const names = chosen.map(([option]) => option).join(" and ");
    throw new MoonqError("INVALID_OPTION", `a job may have one failure policy, got ${names}`);
  }
  return chosen[0]?.[1] ?? "wait";
}

export function nativeRetention(keep: boolean | number | KeepJobs | undefined): Retention | undefined {
  if (typeof keep === "number") return keep < 0 ? false : keep;
  if (typeof keep !== "object" || keep === null) return keep ?? undefined;
  const [age, count] = [numberOf((keep as { age?: number }).age), wholeOf(keep.count)];
  const most = count !== undefined && count < 0 ? undefined : count;
  if (age === undefined) return most === undefined ? false : { count: most };
  return { count: most, age: `${waitOf(age * 1000)}ms` };
}

function shownRetention(keep: Retention<number>): boolean | number | KeepJobs {
  return (
    typeof keep === "object" && keep.age !== undefined ? { ...keep, age: keep.age / 1000 } : keep
  ) as KeepJobs;
}

export const backoffObject = (backoff: number | BackoffOptions | undefined): BackoffOptions | undefined =>
  typeof backoff === "number" ? { type: "fixed", delay: backoff } : (backoff ?? undefined);

export const isBuiltIn = ({ type }: BackoffOptions): boolean => type === "fixed" || type === "exponential";

function nativeDeduplication({
  id,
  ttl,
  extend,
  replace,
  keepLastIfActive,
}: DeduplicationOptions): NativeDeduplication {
  return {
    id: textOf(id),
    ttl: ttl && ttl > 0 && !keepLastIfActive ? waitOf(ttl) : undefined,
    replaceDelayed: replace || undefined,
    extend: Boolean(extend),
    keepLast: keepLastIfActive || undefined,
  };
}

/** Whether the native option of that name gives the value back as it was. */
function survives(key: string, value: unknown): boolean {
  if (key === "jobId") return true;
  if (key === "attempts") return value === 0 || ((value as number) > 1 && Number.isInteger(value));
  if (key === "priority") return value !== 0;
  if (key === "backoff") return isBuiltIn(value as BackoffOptions);
  if (key !== "removeOnComplete" && key !== "removeOnFail") return false;
  const { count, limit } = (typeof value === "object" ? value : { count: value }) as Record<
    string,
    number | undefined
  >;
  return limit === undefined && count !== undefined && count >= 0;
}

function checkId(id: string): void {
  const hasColon = id.includes(":") && (id.split(":").length !== 3 || id.startsWith("0:"));
  if (isNumbered(id) || hasColon)
    throw MoonqError.invalid("jobId", "no integer, and free of colons, as in BullMQ", id);
}

function checkOptions(opts: JobsOptions, data: unknown): void {
  const { jobId, priority, sizeLimit } = opts;
  if (typeof jobId === "string") checkId(jobId);
  if (priority && priority > PRIORITY_LIMIT)
    throw MoonqError.invalid("priority", `at most ${PRIORITY_LIMIT}`, priority);
  if (opts.deduplication && opts.parent)
    throw new MoonqError("INVALID_OPTION", "a job may have deduplication or a parent, got both");
  if ("debounce" in opts) throw unsupported("option debounce", "BullMQ 6 calls it deduplication");
  const size = sizeLimit && Buffer.byteLength(JSON.stringify(storedData(data)) ?? "");
  if (size && size > sizeLimit)
    throw new MoonqError(
      "PAYLOAD_TOO_LARGE",
      `data must be at most sizeLimit (${sizeLimit} bytes), got ${size}`,
    );
}

/** Takes options whose backoff is an object. */
export function nativeOptions(opts: JobsOptions, data: unknown): JobOptions {
  checkOptions(opts, data);
  const { attempts, priority, timestamp, deduplication } = opts;
  const backoff = opts.backoff as BackoffOptions | undefined;
  const delay = waitOf(opts.delay);
  const native: JobOptions = {
    jobId: opts.jobId || undefined,
    attempts: attempts ? Math.min(Math.max(Math.ceil(attempts), 1), Number.MAX_SAFE_INTEGER) : undefined,
    removeOnComplete: nativeRetention(opts.removeOnComplete),
    removeOnFail: nativeRetention(opts.removeOnFail),
  };
  if (priority) native.priority = numberOf(priority);
  if (delay && timestamp) native.runAt = Math.ceil(timestamp) + delay;
  else if (delay) native.delay = delay;
  if (opts.lifo && !delay && !priority) native.lifo = true;
  if (backoff && isBuiltIn(backoff))
    native.backoff = {
      type: backoff.type as "fixed",
      delay: waitOf(backoff.delay),
      jitter: numberOf(backoff.jitter),
    };
  else if (backoff) native.backoffStrategy = backoff.type;
  if (deduplication) native.deduplication = nativeDeduplication(deduplication);
  const policy = policyOf(opts);
  if (opts.parent) native.failurePolicy = policy;
  const kept = keptOptions(opts);
  if (kept) native.meta = { bullmq: kept };
  return native;
}

function keptOptions(opts: JobsOptions): object | undefined {
  let kept: Record<string, unknown> | undefined;
  for (const key in opts) {
    const value = opts[key as keyof JobsOptions];
    if (value !== undefined && value !== null && !survives(key, value)) kept = { ...kept, [key]: value };
  }
  return kept && JSON.parse(JSON.stringify(kept));
}

/** The options of any moonq job, whoever has added it. */
export function shownOptions(native: JobOptions<number, number>): JobsOptions {
  const { jobId, attempts = 1, backoff, priority, delay, removeOnComplete, removeOnFail, meta } = native;
  const opts: JobsOptions = { attempts: attempts > 1 ? attempts : 0 };
  if (jobId !== undefined && !isNumbered(jobId)) opts.jobId = jobId;
  if (backoff !== undefined) opts.backoff = backoffObject(backoff as number | BackoffOptions);
  if (priority) opts.priority = priority;
  if (delay) opts.delay = delay;
  if (removeOnComplete !== undefined) opts.removeOnComplete = shownRetention(removeOnComplete);
  if (removeOnFail !== undefined) opts.removeOnFail = shownRetention(removeOnFail);
  return meta?.bullmq ? { ...opts, ...meta.bullmq } : opts;
}
