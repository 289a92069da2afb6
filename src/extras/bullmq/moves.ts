// Takes a running job out of the active state at once, as BullMQ's moveTo… methods do.
import {
  ANY_TOKEN,
  type EndOptions,
  type Job as NativeJob,
  type Queue as NativeQueue,
  type Token,
} from "../../index.ts";
import { noSuchJob, refusal } from "./errors.ts";
import {
  type BackoffOptions,
  isBuiltIn,
  type JobsOptions,
  type KeepJobs,
  nativeRetention,
} from "./job-options.ts";
import type { JobQueue } from "./link.ts";
import { waitOf, wholeOf } from "./numbers.ts";
import { Runs } from "./runs.ts";
import type { Untyped } from "./untyped.ts";

/** Gives the milliseconds until the next attempt, or -1 for none. */
export type BackoffStrategy = (
  attemptsMade: number,
  type?: string,
  error?: Error,
  job?: Untyped,
) => Promise<number> | number;

export interface RateLimiterOptions {
  max: number;
  duration: number;
}

/** The options of a Worker that bear on how its jobs are taken and end. */
export interface RunSettings {
  limiter?: RateLimiterOptions;
  maxStalledCount?: number;
  lockDuration?: number;
  removeOnComplete?: KeepJobs;
  removeOnFail?: KeepJobs;
  maxStartedAttempts?: number;
  settings?: { backoffStrategy?: BackoffStrategy };
}

interface Failing {
  opts: JobsOptions;
  attemptsMade: number;
  attemptsStarted: number;
}

export const settingsOf = (queue: JobQueue): RunSettings => (queue as { opts?: RunSettings }).opts ?? {};

export const retentionOf = ({ removeOnComplete, removeOnFail }: RunSettings): EndOptions => ({
  removeOnComplete: nativeRetention(removeOnComplete),
  removeOnFail: nativeRetention(removeOnFail),
});

export const limiterOf = (limiter: RateLimiterOptions | undefined): RateLimiterOptions | undefined =>
  limiter ? { max: wholeOf(limiter.max), duration: wholeOf(limiter.duration) } : undefined;

export const hasStartedEnough = ({ maxStartedAttempts }: RunSettings, job: Failing): boolean =>
  Boolean(maxStartedAttempts && job.attemptsStarted >= maxStartedAttempts);

export async function askStrategy(
  strategy: BackoffStrategy,
  job: Failing,
  error: Error,
): Promise<number | false> {
  const wait = await strategy(job.attemptsMade + 1, (job.opts.backoff as BackoffOptions).type, error, job);
  return wait === -1 ? false : waitOf(wait);
}

/** What stands in for the job's own backoff, if anything does. */
export async function backoffFor(
  settings: RunSettings,
  job: Failing,
  error: Error,
): Promise<number | false | undefined> {
  if (hasStartedEnough(settings, job)) return false;
  const { backoff, attempts = 0 } = job.opts as { backoff?: BackoffOptions; attempts?: number };
  const strategy = settings.settings?.backoffStrategy;
  const isAsked =
    backoff && !isBuiltIn(backoff) && job.attemptsMade + 1 < attempts && error?.name !== "UnrecoverableError";
  return isAsked && strategy ? askStrategy(strategy, job, error) : undefined;
}

/** The jobs of one claim share a lock, and BullMQ's have a token each. */
export const tokenOf = ({ token, id }: NativeJob): string | undefined => token && `${token}#${id}`;

/** No token, or "0", stands for the lock that the job was taken with, or else for any. */
export function lockOf(token: string | undefined, held?: NativeJob): Token {
  if (token === undefined || token === "0") return held?.token ?? ANY_TOKEN;
  return /^(\w+:\d+:\d+:\d+)#/.exec(token)?.[1] ?? token;
}

/** Takes a job by hand, under `token`. */
export function claim(queue: JobQueue, token: string | undefined): Promise<NativeJob | null> {
  const { lockDuration, maxStalledCount, limiter } = settingsOf(queue);
  const options = {
    lockDuration,
    maxStalledCount,
    limiter: limiterOf(limiter),
    token: token || undefined,
  };
  return queue.links.native(queue.name).claim(options);
}

/** Rejects unless `move` finds the job under its token. A handler that is running it is told. */
export async function moveOut(
  queue: JobQueue,
  id: string,
  move: (native: NativeQueue) => Promise<boolean>,
): Promise<void> {
  const native = queue.links.native(queue.name);
  const moving = move(native);
  for (const run of Runs.of(queue.qualifiedName, id)) {
    const earlier = run.moved;
    run.moved = moving.catch(() => false).then(async (moved) => moved || ((await earlier) ?? false));
  }
  if (await moving) return;
  const state = (await native.getJob(id))?.state;
  if (!state) throw noSuchJob(id);
  throw state === "active"
    ? refusal("JobLockMismatch", id, "is held under another token")
    : refusal("JobLockNotExist", id, "is not active, so it has no lock");
}
