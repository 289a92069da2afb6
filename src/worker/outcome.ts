import { type RetryLater, UnrecoverableError } from "../base/handler-errors.ts";
import { MoonqError } from "../base/moonq-error.ts";
import type { Job } from "../job/job.ts";
import { backoffDelay } from "../record/backoff.ts";
import type { Retention } from "../record/job-options.ts";
import { storedError } from "../record/stored-error.ts";
import type { Report, Suspension } from "../store/exchange.ts";
import { readyAtOf, type StoredJob } from "../store/record.ts";

/** A job under a lock. */
export interface Claimed {
  stored: StoredJob;
  lock: string;
}

/** A worker's settings, for jobs that have none of their own. */
export interface Retentions {
  removeOnComplete?: Retention<number>;
  removeOnFail?: Retention<number>;
}

/** A job's `false` pins it, and a worker's is only the lack of a setting. */
export function workerRetention(keep: Retention<number> | undefined): Retention<number> | undefined {
  return keep === false ? undefined : keep;
}

function report(kind: Report["kind"], { stored, lock }: Claimed, text?: string): Report {
  const { startedAt = 0 } = stored.status;
  const readyAt = readyAtOf(stored);
  const waited = readyAt > 0 ? Math.max(0, startedAt - readyAt) : 0;
  return {
    kind,
    id: stored.id,
    lock,
    name: stored.name,
    waited,
    text,
    keep: undefined,
    fromWorker: undefined,
  };
}

function finalReport(kind: "completed" | "failed", run: Claimed, text: string, worker: Retentions): Report {
  const option = kind === "completed" ? "removeOnComplete" : "removeOnFail";
  const own = run.stored.options[option];
  const ended = report(kind, run, text);
  ended.keep = own ?? workerRetention(worker[option]);
  if (own === undefined && ended.keep !== undefined && ended.keep !== true) ended.fromWorker = true;
  return ended;
}

export function completion(run: Claimed, result: string, worker: Retentions): Report {
  return finalReport("completed", run, result, worker);
}

export const release = (run: Claimed): Report => report("released", run);

export const suspension = (run: Claimed, waits: Suspension): Report => ({
  ...report("suspended", run),
  ...waits,
});

export interface FailureDetails {
  /** No handler has run, so it is no attempt. */
  unstarted?: boolean;
  /** In place of the job's own. false allows no further attempt. */
  backoff?: number | false;
}

/** With no `delay`, the job goes back to the front. */
export function deferral(run: Claimed, delay?: number): Report {
  return { ...report("deferred", run), delay, keepsPlace: delay === undefined || undefined };
}

/** Errors are known by name as well, as they may come from a child process or another copy of moonq. */
function readFailure(
  run: Claimed,
  error: Error,
  worker: Retentions,
  { unstarted, backoff }: FailureDetails,
): Report {
  const { delay } = error as RetryLater;
  if (error.name === "RetryLater" && Number.isSafeInteger(delay)) return deferral(run, delay);
  const { options, status } = run.stored;
  const made = (status.attempts ?? 0) + 1;
  const hopeless = unstarted || error instanceof UnrecoverableError || error.name === "UnrecoverableError";
  const stored = storedError(error);
  const [{ message: reason, code }, text] = [stored, JSON.stringify(stored)];
  const exhausted = made >= (options.attempts ?? 1) || undefined;
  if (hopeless || exhausted || backoff === false) {
    const onFailure = options.onFailure && true;
    return { ...finalReport("failed", run, text, worker), reason, code, unstarted, exhausted, onFailure };
  }
  return {
    ...report("retried", run, text),
    reason,
    code,
    delay: backoff ?? backoffDelay(options.backoff, made, Math.random()),
  };
}

export function failure(
  run: Claimed,
  error: Error,
  worker: Retentions,
  details: FailureDetails = {},
): Report {
  try {
    return readFailure(run, error, worker, details);
  } catch {
    return readFailure(run, new Error("the handler threw an error that cannot be read"), worker, details);
  }
}

/**
 * What keeps a claimed job from running: an error that it fails with, or "later" if Redis could not be
 * asked for its inputs. It is a promise only for a job that has inputs to fetch.
 */
export function obstacle(
  job: Job,
  { options, status }: StoredJob,
  maxStalledCount: number,
): Error | Promise<Error | "later" | undefined> | undefined {
  if (status.stalls && status.stalls > maxStalledCount) {
    const message = `the job stalled ${status.stalls} times, more than maxStalledCount (${maxStalledCount}): its worker died or lost its lock`;
    return new MoonqError("JOB_STALLED", message);
  }
  if (status.edges?.fatal) return new MoonqError("DEPENDENCY_FAILED", status.cause ?? "a dependency failed");
  const fault = job.fault;
  if (fault || status.resolved || !(options.inherit || options.results)) return fault;
  return job.resolveInputs().then(
    () => undefined,
    (error: MoonqError) =>
      /^(REDIS_|OUTCOME_|LOCK_|JOB_CANCELLED|CLOSED)/.test(error.code) ? "later" : error,
  );
}
