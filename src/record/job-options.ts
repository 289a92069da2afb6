import * as check from "../base/check.ts";
import {
  type Duration,
  parseDelay,
  parseDuration,
  parseTime,
  positiveDuration,
  type Time,
} from "../base/duration.ts";
import { MoonqError } from "../base/moonq-error.ts";
import { warnOnce } from "../base/warning.ts";
import type { BackoffOptions } from "./backoff.ts";
import { toJson } from "./codec.ts";
import { type Dependency, dependency, distinct, isRemote, queueName } from "./job-ref.ts";

/**
 * What to keep of finished jobs. `true` or 0 removes a job as it finishes. A number or `count` keeps that many
 * of the queue's latest in that state, and `age` keeps a job for that long; with both, it must be within both.
 * On a job, `false` keeps it, and other jobs' limits neither count nor remove it.
 */
export type Retention<D extends Duration = Duration> = boolean | number | { count?: number; age?: D };

/** At most `max` jobs start in any span of `duration`. */
export interface RateLimit<D extends Duration = Duration> {
  max: number;
  duration: D;
}

export interface GroupOptions<D extends Duration = Duration> {
  /** Any text. A group is forgotten when it is empty. */
  id: string;
  /** How many of the group's jobs may run at once, across all workers. Default 1. */
  concurrency?: number;
  /**
   * Start jobs in the order in which they became ready, whatever their priority. A job keeps its slot through a
   * backoff, `RetryLater` or `sleep`. Default: true at concurrency 1.
   */
  ordered?: boolean;
  /** Limits how often the group's jobs start. The latest that any of them gave applies. Default none. */
  rateLimit?: RateLimit<D>;
}

export interface DeduplicationOptions<D extends Duration = Duration> {
  /** Adds with the same id are repeats of each other. */
  id: string;
  /** Hold the id for this long instead, whether or not the job has finished: a throttle. */
  ttl?: D;
  /** Remove the job that holds the id, if it has not started, and add this one. With `delay`, a debounce. */
  replace?: boolean;
  /** The same, but only while that job is delayed. */
  replaceDelayed?: boolean;
  /** Whether an add starts `ttl` anew while the id is held. Default: only one that replaces the holder does. */
  extend?: boolean;
  /** Once the holder has started, keep the last add as a blocked job, which runs when the holder has finished. */
  keepLast?: boolean;
}

/**
 * What a job's failure does to each of its dependents:
 * - "fail": it is made ready, and the worker that takes it fails it with DEPENDENCY_FAILED, unless the job is
 *   retried first.
 * - "wait": it stays blocked until the job has been retried and completes, or is removed.
 * - "continue": it does without the job. With "detach", it is not told the reason either.
 * - "start": it starts now, without waiting for its other dependencies. If it is put back, it waits for them.
 */
export type FailurePolicy = "fail" | "wait" | "continue" | "detach" | "start";

/** The options that the job of `onFailure` can have. */
const FAILURE_KEYS = [
  "attempts",
  "backoff",
  "timeout",
  "priority",
  "group",
  "removeOnComplete",
  "removeOnFail",
] as const;

export interface OnFailure<D extends Duration = Duration> {
  /** The name of the job to add. Its data is a `FailedJob`. */
  name: string;
  /** Default: the queue of the job that failed. */
  queue?: string;
  /** Default: what `defaultJobOptions` has for each of these. */
  opts?: Pick<JobOptions<D>, (typeof FAILURE_KEYS)[number]>;
}

/** The data of a job that `onFailure` has added. */
export interface FailedJob<TData = unknown> {
  id: string;
  queue: string;
  name: string;
  data: TData;
  /** Its `failedReason`. */
  reason: string;
  /** Its `failedCode`. */
  code?: string;
}

export interface JobOptions<D extends Duration = Duration, T extends Time = Time> {
  /**
   * Any non-empty text that does not start with "scheduler:". No two stored jobs have the same one. Default: a random
   * id.
   */
  jobId?: string;
  /** How long to wait before the job may start. Default 0, which a negative number also means. */
  delay?: D;
  /** When the job may start. Not with `delay`. */
  runAt?: T;
  /** How many times the job may run in all; `Infinity` for no limit. Default 1. */
  attempts?: number;
  /** The wait between attempts. A duration alone is a fixed wait. Default none. */
  backoff?: D | BackoffOptions<D>;
  /**
   * The name of one of the worker's `backoffStrategies`. If that is missing or throws, `backoff` applies and the worker
   * emits `error`.
   */
  backoffStrategy?: string;
  /** What to keep when it completes. Default: the worker's setting, or else keep all. */
  removeOnComplete?: Retention<D>;
  /** The same, when it fails for good. */
  removeOnFail?: Retention<D>;
  /** An integer within ±10¹³. Lower starts first. Default 0. */
  priority?: number;
  /** Go before the waiting jobs of the same priority, not after them. Not with `group`. */
  lifo?: boolean;
  /** A job that has not started this long after it was added fails with JOB_EXPIRED. */
  expiresIn?: D;
  /** The same, by a time. Not with `expiresIn`. */
  expiresAt?: T;
  /** The longest that one attempt may run before it fails with JOB_TIMEOUT. Default: no limit. */
  timeout?: D;
  /** Drops or replaces repeats of a job. */
  deduplication?: DeduplicationOptions<D>;
  /** Puts the job in a group, such as a customer's, with limits and an order of its own. */
  group?: GroupOptions<D>;
  /** An application key, such as a user or an order, by which jobs are listed, cancelled and tallied. */
  reference?: string;
  /**
   * Jobs that must complete first: ids in the job's own queue, or `{ queue, id }`. One that is not stored, or no
   * longer, rejects the add with UNKNOWN_DEPENDENCY.
   */
  dependsOn?: readonly Dependency[];
  /**
   * When a dependency fails or expires, this job fails ("fail", the default), stays blocked ("wait") or runs
   * without that result ("continue"). Removing a dependency before it has completed fails this job, except with
   * "continue". Cancelling one always cancels it.
   */
  onDependencyFailure?: "fail" | "continue" | "wait";
  /** What this job's failure does to its dependents, whatever their `onDependencyFailure` says. */
  failurePolicy?: FailurePolicy;
  /** How long to wait once its dependencies have ended, whereas `delay` counts from the add. */
  delayAfter?: D;
  /** A stored job that comes to depend on this one. If that is not blocked, it waits only once it is put back. */
  neededBy?: Dependency;
  /**
   * When the job starts, its data becomes a merge of each dependency's data and result, in order, and then its
   * own data.
   */
  inherit?: boolean;
  /** A job to add when this one fails for good, by any cause. */
  onFailure?: OnFailure<D>;
  /** A JSON object that travels with the job beside its data, such as a trace context. At most 64 KiB. */
  meta?: Record<string, unknown>;
}

/** A part of a dependency's result that is to stand at `at` in the job's data. */
export interface ResultSlot {
  at: (string | number)[];
  id: string;
  /** If that is not the job's own. */
  queue?: string;
  path: string;
}

/** Options as a job holds them: durations in milliseconds, times in epoch milliseconds. */
export interface StoredOptions extends JobOptions<number, number> {
  /** @internal */
  results?: ResultSlot[];
  /** @internal The ordered groups whose slots a child's ancestors hold while they wait for it, named as jobs are. */
  heldGroups?: Dependency[];
  /** @internal The key of the schedule that has added it ahead of its time. */
  schedule?: string;
}

/** Options as a Job shows them. */
export interface ShownOptions extends JobOptions<number, number> {
  attempts: number;
  /** Those of its own queue. `Queue.getDependencies` gives all. */
  dependsOn?: readonly string[];
}

export const priority = check.integer(-1e13, 1e13);
/** Lua reads a job's options, and no JSON that is over 1,000 deep in all. */
const MAX_META_DEPTH = 990;

function jobId(value: unknown, name: string): string {
  const id = check.text(value, name);
  if (id.startsWith("scheduler:"))
    throw MoonqError.invalid(name, 'an id that does not start with "scheduler:"', id);
  return id;
}

function jitter(value: unknown, name: string): number {
  if (typeof value === "boolean" || (typeof value === "number" && value >= 0 && value <= 1))
    return Number(value);
  throw MoonqError.invalid(name, "a number from 0 to 1", value);
}

const backoffFields = check.fields<BackoffOptions<number>>(
  { type: check.oneOf("fixed", "exponential"), delay: parseDuration, maxDelay: parseDuration, jitter },
  ["type", "delay"],
);

/** BullMQ's is in seconds, so a number that was carried over would remove jobs a thousand times too soon. */
function age(value: unknown, name: string): number {
  const milliseconds = parseDuration(value, name);
  if (typeof value === "number" && value > 0) {
    const advice = `write "${milliseconds}s" for seconds, as in BullMQ, or "${milliseconds}ms" to keep it so`;
    warnOnce(`${name} is ${value}, which moonq takes for milliseconds: ${advice}`, "AGE_WITHOUT_UNIT");
  }
  return milliseconds;
}

const keepFields = check.fields<{ count?: number; age?: number }>({ count: check.count(0), age });

export function retention(value: unknown, name: string): Retention<number> {
  if (typeof value === "boolean") return value;
  if (typeof value === "number") return check.count(0)(value, name);
  const keep = typeof value === "object" && value !== null ? keepFields(value, name) : {};
  if (keep.count !== undefined || keep.age !== undefined) return keep;
  throw MoonqError.invalid(name, "true, false, a count or { count, age }", value);
}

export const rateLimit = check.fields<RateLimit<number>>(
  { max: check.count(1), duration: positiveDuration },
  ["max", "duration"],
);

const failureChecks: check.Checks<NonNullable<OnFailure<number>["opts"]>> = {
  attempts: check.count(1),
  backoff: (value, name) =>
    typeof value === "object" ? backoffFields(value, name) : parseDuration(value, name),
  removeOnComplete: retention,
  removeOnFail: retention,
  priority,
  timeout: positiveDuration,
  group: check.fields<GroupOptions<number>>(
    { id: check.text, concurrency: check.count(1), ordered: check.boolean, rateLimit },
    ["id"],
  ),
};

/** For a job that Redis is to add later. */
export const laterJobChecks: check.Checks<OnFailure<number>> = {
  name: check.text,
  queue: queueName,
  opts: check.fields(failureChecks),
};

const deduplicationFields = check.fields<DeduplicationOptions<number>>(
  {
    id: check.text,
    ttl: positiveDuration,
    replace: check.boolean,
    replaceDelayed: check.boolean,
    extend: check.boolean,
    keepLast: check.boolean,
  },
  ["id"],
);

function deduplication(value: unknown, name: string): DeduplicationOptions<number> {
  const rule = deduplicationFields(value, name);
  if (rule.keepLast && rule.ttl) throw MoonqError.invalid(name, "given keepLast or a ttl, not both", value);
  return rule;
}

const jobFields = check.fields<JobOptions<number, number>>({
  jobId,
  delay: parseDelay,
  runAt: parseTime,
  ...failureChecks,
  expiresIn: positiveDuration,
  expiresAt: parseTime,
  backoffStrategy: check.text,
  lifo: check.boolean,
  deduplication,
  reference: check.text,
  dependsOn: (value, name) => distinct(check.list(dependency)(value, name)),
  onDependencyFailure: check.oneOf("fail", "continue", "wait"),
  failurePolicy: check.oneOf("fail", "wait", "continue", "detach", "start"),
  delayAfter: parseDuration,
  neededBy: dependency,
  inherit: check.boolean,
  onFailure: check.fields<OnFailure<number>>(laterJobChecks, ["name"]),
  meta: (value, name) => JSON.parse(toJson(check.object(value, name), name, 65_536, MAX_META_DEPTH)),
});

const ALTERNATIVES = [
  ["delay", "runAt"],
  ["expiresIn", "expiresAt"],
] as const;

/** Checks a job's options and lays them over `defaults`. */
export function jobOptions(
  value: unknown,
  defaults: StoredOptions = {},
  name = "job options",
): StoredOptions {
  const given = jobFields(value, name);
  // Two spreads would give each job's options a shape of their own, and every later read of them would be slow.
  const options: StoredOptions = Object.assign({}, defaults, given);
  if (options.lifo && options.group) forbid(options, ["lifo"], "on a job of a group");
  // The job that it names would wait for one that is dropped or replaced.
  if (options.neededBy) forbid(options, ["deduplication"], "on a job with neededBy");
  for (const [relative, absolute] of ALTERNATIVES) {
    if (options[relative] === undefined || options[absolute] === undefined) continue;
    if (given[relative] !== undefined && given[absolute] !== undefined) {
      throw new MoonqError("INVALID_OPTION", `${name} may have ${relative} or ${absolute}, got both`);
    }
    options[given[relative] === undefined ? relative : absolute] = undefined;
  }
  return options;
}

/** Options whose `onFailure` job has what it takes of `defaults`. */
export function withFailureDefaults(options: StoredOptions, defaults: StoredOptions): StoredOptions {
  const { onFailure } = options;
  if (!onFailure) return options;
  const taken = FAILURE_KEYS.filter((key) => defaults[key] !== undefined).map((key) => [key, defaults[key]]);
  if (taken.length === 0) return options;
  return {
    ...options,
    onFailure: { ...onFailure, opts: { ...Object.fromEntries(taken), ...onFailure.opts } },
  };
}

function copy(value: unknown): unknown {
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map(copy);
  // A spread keeps a "__proto__" key as data, and assigning to it then changes that alone.
  const fields: Record<string, unknown> = { ...value };
  for (const key in fields) if (typeof fields[key] === "object") fields[key] = copy(fields[key]);
  return fields;
}

/** Options for a user to hold: changing them changes nothing for the queue. */
export function visibleOptions(options: StoredOptions): ShownOptions {
  const visible: Record<string, unknown> = { attempts: 1 };
  for (const key in options) {
    const value = options[key as keyof StoredOptions];
    const isInternal = key === "results" || key === "heldGroups" || key === "schedule";
    if (value !== undefined && !isInternal) visible[key] = copy(value);
  }
  if (Array.isArray(options.dependsOn) && options.dependsOn.some(isRemote))
    visible.dependsOn = options.dependsOn.filter((each) => !isRemote(each));
  return visible as { attempts: number };
}

/** Throws as `add` would if these are not valid job options. */
export function checkJobOptions(options: unknown, name?: string): void {
  jobOptions(options, {}, name);
}

/** Refuses options that make no sense in some place. */
export function forbid(options: StoredOptions, keys: (keyof JobOptions)[], place: string): void {
  const key = keys.find((candidate) => options[candidate] !== undefined);
  if (key)
    throw new MoonqError(
      "INVALID_OPTION",
      `${key} cannot be set ${place}, got ${MoonqError.show(options[key])}`,
    );
}
