import {
  checkOptionNames,
  type Duration,
  type Job,
  MoonqError,
  parseDuration,
  RetryLater,
  UnrecoverableError,
  type Worker,
} from "../../index.ts";
import { emit } from "./events.ts";

export interface UnknownTaskOptions {
  /** How often it is put back before it fails with UNKNOWN_TASK. Its own `RetryLater`s count. Default 60. */
  retries?: number;
  /** The wait each time. Default 10 s. */
  delay?: Duration;
}

export interface Patience {
  retries: number;
  delay: number;
}

export function toPatience(options: UnknownTaskOptions = {}): Patience {
  checkOptionNames(options, ["retries", "delay"], "unknownTask");
  const { retries = 60, delay = 10_000 } = options;
  if (!(Number.isInteger(retries) && retries >= 0) && retries !== Number.POSITIVE_INFINITY)
    throw MoonqError.invalid("unknownTask.retries", "an integer of at least 0", retries);
  return { retries, delay: parseDuration(delay, "unknownTask.delay") };
}

/** What to throw for a job whose task is not defined here. `worker` hears of each time that it is put back. */
export function unknownTask(
  job: Job,
  known: Iterable<string>,
  { retries, delay }: Patience,
  worker: Worker | undefined,
): Error {
  const message = `this worker has no task named ${MoonqError.show(job.name)}`;
  const hint = MoonqError.suggest(job.name, known);
  if (job.deferrals >= retries) return new UnrecoverableError(message + hint, { code: "UNKNOWN_TASK" });
  if (worker)
    emit(
      worker,
      "error",
      new MoonqError("UNKNOWN_TASK", `${message}: the job is put back for ${delay} ms${hint}`),
      job,
    );
  return new RetryLater(delay);
}
