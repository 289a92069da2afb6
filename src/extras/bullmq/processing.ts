// One run of a job by BullMQ's rules, inside a native worker's handler.
import { MoonqError, UnrecoverableError as NativeUnrecoverableError, RetryLater } from "../../index.ts";
import { checkMayComplete, sortChildren } from "./children.ts";
import { failureFor, isRateLimit, UnrecoverableError } from "./errors.ts";
import type { Job } from "./job.ts";
import { hasStartedEnough, type RunSettings } from "./moves.ts";
import type { Run } from "./runs.ts";

/** The error of an attempt that is the last because of `maxStartedAttempts`. */
class LastAttempt extends NativeUnrecoverableError {
  readonly original: Error;

  constructor(original: Error) {
    super(original.message);
    this.original = original;
    this.stack = original.stack;
  }
}

/** The error of a failed attempt, as BullMQ's listeners get it. */
export function shownError(error: Error): Error {
  if (error instanceof LastAttempt) return error.original;
  const isTheQueues =
    error instanceof MoonqError && (error.code === "DEPENDENCY_FAILED" || error.code === "JOB_STALLED");
  return isTheQueues ? Object.assign(new UnrecoverableError(error.message), { code: error.code }) : error;
}

export interface JobRun extends Run {
  readonly job: Job;
}

export function checkMayStart({ job }: JobRun, { maxStartedAttempts }: RunSettings): void {
  if (maxStartedAttempts && job.attemptsStarted > maxStartedAttempts)
    throw new UnrecoverableError(
      `the job has started more than maxStartedAttempts (${maxStartedAttempts}) times`,
    );
}

/** Whether there is more to a handler's return than its result. */
export const needsCheck = ({ moved, hasNewChildren, native }: JobRun): boolean =>
  moved !== undefined || hasNewChildren || native.pendingDependencies > 0;

/** Throws unless the job of a handler that has returned may complete. */
export async function checkReturn({ job, native, moved }: JobRun): Promise<void> {
  if (await moved) throw new RetryLater(0);
  checkMayComplete(job.id, sortChildren(await native.getDependencyOutcomes(), job.prefix));
}

/** What the native worker is to make of a run that has thrown. */
export async function nativeError(
  { job, moved }: JobRun,
  settings: RunSettings,
  thrown: unknown,
): Promise<unknown> {
  // Redis refuses this report for a job that has been moved, as its lock has gone.
  if ((await moved) || isRateLimit(thrown)) return new RetryLater(0);
  const error = failureFor(thrown);
  const isLast = error instanceof Error && error.name !== "RetryLater" && hasStartedEnough(settings, job);
  return isLast ? new LastAttempt(error) : error;
}
