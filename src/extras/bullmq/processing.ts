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

async function checkChildren({ job, native }: JobRun): Promise<void> {
  checkMayComplete(job.id, sortChildren(await native.getDependencyOutcomes(), job.prefix));
}

/** Gives the handler's result, or throws what the native worker is to make of the run. */
export async function runHandler(
  run: JobRun,
  settings: RunSettings,
  handler: () => unknown,
): Promise<unknown> {
  const { job, native } = run;
  try {
    const { maxStartedAttempts } = settings;
    if (maxStartedAttempts && job.attemptsStarted > maxStartedAttempts)
      throw new UnrecoverableError(
        `the job has started more than maxStartedAttempts (${maxStartedAttempts}) times`,
      );
    const result = await handler();
    if (!(run.moved && (await run.moved))) {
      if (native.pendingDependencies > 0 || run.hasNewChildren) await checkChildren(run);
      return result;
    }
  } catch (thrown) {
    if (!(await run.moved) && !isRateLimit(thrown)) {
      const error = failureFor(thrown);
      const isLast = error instanceof Error && error.name !== "RetryLater" && hasStartedEnough(settings, job);
      throw isLast ? new LastAttempt(error) : error;
    }
  }
  // Redis refuses this report for a job that has been moved, as its lock has gone.
  throw new RetryLater(0);
}
