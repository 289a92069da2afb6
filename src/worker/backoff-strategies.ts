import * as check from "../base/check.ts";
import { type Duration, parseDelay } from "../base/duration.ts";
import { MoonqError } from "../base/moonq-error.ts";
import type { Job } from "../job/job.ts";

/** Gives the wait before a job's next attempt, or false for no further one. `attemptsMade` includes this one. */
export type BackoffStrategy = (
  attemptsMade: number,
  error: Error,
  job: Job,
) => Duration | false | Promise<Duration | false>;

export type BackoffStrategies = Readonly<Record<string, BackoffStrategy>>;

export function backoffStrategies(value: unknown, name: string): BackoffStrategies {
  const entries = Object.entries(check.object(value, name) as BackoffStrategies);
  return Object.fromEntries(
    entries.map(([key, strategy]) => [key, check.callable(strategy, `${name}.${key}`)]),
  );
}

/** Rejects if there is no strategy for the job, or that throws or gives no duration. */
export async function askStrategy(
  strategies: BackoffStrategies = {},
  job: Job,
  error: Error,
): Promise<number | false> {
  const name = job.opts.backoffStrategy ?? "";
  const strategy = Object.hasOwn(strategies, name) ? strategies[name] : strategies["*"];
  if (!strategy)
    throw new MoonqError("INVALID_OPTION", `the worker has no backoff strategy ${MoonqError.show(name)}`);
  const wait = await strategy(job.attemptsMade + 1, error, job);
  return wait === false ? wait : parseDelay(wait, `what the backoff strategy ${MoonqError.show(name)} gives`);
}
