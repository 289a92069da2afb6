// A job's fields as BullMQ has them.
import type { Job as NativeJob } from "../../index.ts";
import { type JobsOptions, shownOptions } from "./job-options.ts";
import { type JobProgress, shownProgress } from "./values.ts";

export interface ParentKeys {
  id?: string;
  queueKey: string;
  fpof?: boolean;
  rdof?: boolean;
  idof?: boolean;
  cpof?: boolean;
}

/** A job with its values as JSON texts. */
export interface JobJson {
  id: string;
  name: string;
  data: string;
  opts: JobsOptions;
  progress: JobProgress;
  attemptsMade: number;
  attemptsStarted: number;
  stalledCounter: number;
  timestamp: number;
  failedReason: string;
  returnvalue: string;
  stacktrace?: string;
  finishedOn?: number;
  processedOn?: number;
  delay?: number;
  priority?: number;
  parent?: ParentKeys;
  parentKey?: string;
  repeatJobKey?: string;
  deduplicationId?: string;
  processedBy?: string;
}

export type JobJsonSandbox = JobJson & { queueName: string; queueQualifiedName: string; prefix: string };

/** moonq has no job without a name. */
export const NO_NAME = "(no name)";

export const nameOf = ({ name }: NativeJob): string => (name === NO_NAME ? "" : name);

export function parentOf(opts: JobsOptions): ParentKeys | undefined {
  if (!opts.parent) return undefined;
  const parent: ParentKeys = { id: opts.parent.id, queueKey: opts.parent.queue };
  if (opts.failParentOnFailure) parent.fpof = true;
  if (opts.removeDependencyOnFailure) parent.rdof = true;
  if (opts.ignoreDependencyOnFailure) parent.idof = true;
  if (opts.continueParentOnFailure) parent.cpof = true;
  return parent;
}

/** A scheduled job's id ends in "<slot>.<count>.<random>", or in "<time>+" if it is an extra run. */
export function runOptions(opts: JobsOptions, id: string): JobsOptions {
  const [slot, count] = id
    .slice(id.lastIndexOf(":") + 1)
    .split(".")
    .map((part) => Number.parseInt(part, 10));
  const { repeat } = opts as { repeat?: object };
  return { ...opts, jobId: id, prevMillis: slot, repeat: { ...repeat, count } } as JobsOptions;
}

export function optionsOf(native: NativeJob): JobsOptions {
  const opts = shownOptions(native.opts);
  if (!opts.repeatJobKey || !native.id.startsWith("scheduler:")) return opts;
  return { ...runOptions(opts, native.id), delay: Math.max((native.opts.runAt ?? 0) - native.timestamp, 0) };
}

export function lastStacks(stacks: string[], limit: number | undefined): string[] {
  return limit === undefined ? [...stacks] : stacks.slice(Math.max(stacks.length - limit, 0));
}

function delayOf(native: NativeJob, opts: JobsOptions): number {
  if (native.state === "delayed") return native.lastDelay ?? opts.delay ?? native.delay;
  const wasOverdue = native.state === "wait" && (native.opts.runAt ?? Number.NaN) <= native.timestamp;
  return native.state === "blocked" || wasOverdue ? (opts.delay ?? 0) : 0;
}

/** Any other way back to `wait` leaves a mark. */
const isRetriedByHand = ({ state, failedReason, stalls, deferrals }: NativeJob): boolean =>
  state === "wait" && failedReason === undefined && stalls + deferrals === 0;

/** What changes as a job is worked. */
export interface ChangingFields {
  progress: JobProgress;
  returnvalue: unknown;
  stacktrace: string[] | null;
  delay: number;
  priority: number;
  timestamp: number;
  attemptsStarted: number;
  attemptsMade: number;
  stalledCounter: number;
  failedReason: string;
  processedOn?: number;
  finishedOn?: number;
  parent?: ParentKeys;
  parentKey?: string;
}

/** BullMQ counts an attempt when a worker fails a job for its stalls or its child, with no handler run. */
export function attemptsMadeOf({ attemptsMade, state, failedCode }: NativeJob): number {
  const isUnrun = state === "failed" && (failedCode === "JOB_STALLED" || failedCode === "DEPENDENCY_FAILED");
  return attemptsMade + (isUnrun ? 1 : 0);
}

export function fillFields(job: ChangingFields, native: NativeJob, opts: JobsOptions): void {
  job.progress = shownProgress(native.progress);
  job.returnvalue = native.returnValue ?? null;
  job.stacktrace = lastStacks(native.stacktrace, opts.stackTraceLimit);
  job.delay = delayOf(native, opts);
  job.priority = native.opts.priority ?? 0;
  job.timestamp = opts.timestamp || native.timestamp;
  job.attemptsMade = attemptsMadeOf(native);
  job.stalledCounter = native.stalls;
  job.attemptsStarted =
    job.attemptsMade + native.deferrals + native.stalls + (native.state === "active" ? 1 : 0);
  job.failedReason = native.failedReason as string;
  job.processedOn = isRetriedByHand(native) ? undefined : native.processedOn;
  job.finishedOn = native.finishedOn;
  job.parent = native.detached ? undefined : parentOf(opts);
  job.parentKey = job.parent && `${job.parent.queueKey}:${job.parent.id}`;
}

type Values = ChangingFields &
  Pick<JobJson, "name" | "opts" | "repeatJobKey" | "deduplicationId"> & { id?: string; data: unknown };

export function jsonOf(job: Values): JobJson {
  const { id, name, opts, parent, parentKey, progress, attemptsMade, attemptsStarted, stalledCounter } = job;
  const { finishedOn, processedOn, timestamp, deduplicationId, repeatJobKey } = job;
  const fields = {
    ...{ id, name, opts, parent, parentKey, progress, attemptsMade, attemptsStarted, stalledCounter },
    ...{ finishedOn, processedOn, timestamp, deduplicationId, repeatJobKey },
    data: JSON.stringify(job.data === undefined ? {} : job.data),
    failedReason: JSON.stringify(job.failedReason),
    stacktrace: JSON.stringify(job.stacktrace),
    returnvalue: JSON.stringify(job.returnvalue),
  };
  return Object.fromEntries(
    Object.entries(fields).filter(([, value]) => value !== undefined),
  ) as unknown as JobJson;
}
