import { MoonqError, UnrecoverableError as NativeUnrecoverableError } from "../../index.ts";

/** Fails the job at once, whatever attempts it has left. */
export class UnrecoverableError extends NativeUnrecoverableError {
  override name = this.constructor.name;

  constructor(message = "the job cannot succeed") {
    super(message);
  }
}

/** Ends a handler that has called `moveToDelayed`. */
export class DelayedError extends Error {
  override name = "DelayedError";
}

/** Ends a handler that has called `moveToWait`. */
export class WaitingError extends Error {
  override name = "WaitingError";
}

/** Ends a handler that has called `moveToWaitingChildren`. */
export class WaitingChildrenError extends Error {
  override name = "WaitingChildrenError";
}

const RATE_LIMITED = "bullmq:rateLimitExceeded";

/** Puts the job back, with no attempt used, after `rateLimit`. With a message of its own, it is an ordinary error. */
export class RateLimitError extends Error {
  override name = "RateLimitError";

  constructor(message = RATE_LIMITED) {
    super(message);
  }
}

/** Never thrown here: a call without a connection rejects with a `MoonqError`. */
export class ConnectionClosedError extends Error {
  override name = "ConnectionClosedError";
}

/** The `code` of a call that a job's state does not allow. */
export const ErrorCode = {
  JobNotExist: -1,
  JobLockNotExist: -2,
  JobNotInState: -3,
  JobPendingChildren: -4,
  ParentJobNotExist: -5,
  JobLockMismatch: -6,
  ParentJobCannotBeReplaced: -7,
  JobBelongsToJobScheduler: -8,
  JobHasFailedChildren: -9,
} as const;

export function refusal(code: keyof typeof ErrorCode, id: string | undefined, why: string): Error {
  const Kind = code === "JobHasFailedChildren" ? UnrecoverableError : Error;
  return Object.assign(new Kind(`the job ${MoonqError.show(id)} ${why}`), { code: ErrorCode[code] });
}

export const noSuchJob = (id: string | undefined): Error => refusal("JobNotExist", id, "does not exist");

export function unsupported(what: string, instead: string): MoonqError {
  return new MoonqError("INVALID_CALL", `moonq/bullmq has no ${what}: ${instead}`);
}

export function refuseBackend(factory: unknown): void {
  if (factory !== undefined) throw unsupported("custom back end", "it runs on Redis alone");
}

/** By its message: many an API's client has an error of that name, and its job would run again without end. */
export const isRateLimit = (error: unknown): boolean => Object(error).message === RATE_LIMITED;

/** What to fail an attempt with. An error that tells of a move which was not made would leave the job running. */
export function failureFor(error: unknown): unknown {
  const move = /^(Delayed|Waiting|WaitingChildren)Error$/.exec(String(Object(error).name))?.[1];
  if (!move) return error;
  const method = move === "Waiting" ? "moveToWait" : `moveTo${move}`;
  return new MoonqError(
    "INVALID_CALL",
    `the handler threw ${move}Error, but ${method} has not moved the job`,
    { cause: error },
  );
}
