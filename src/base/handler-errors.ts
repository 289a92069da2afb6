import { shareAcrossCopies } from "./copies.ts";
import { type Duration, parseDelay } from "./duration.ts";
import { MoonqError } from "./moonq-error.ts";

/** Throw this from a handler to fail the job at once, whatever attempts it has left. */
export class UnrecoverableError extends Error {
  override readonly name: string = "UnrecoverableError";
  /** Kept as the job's `failedCode`. */
  readonly code: string | undefined;

  static {
    shareAcrossCopies(UnrecoverableError, "UnrecoverableError");
  }

  constructor(message?: string, options?: { cause?: unknown; code?: string }) {
    super(message, options);
    this.code = options?.code;
  }
}

/** Throw this from a handler to run the job again after `delay` (default 0), without using up an attempt. */
export class RetryLater extends Error {
  override readonly name: string = "RetryLater";
  /** In milliseconds. */
  readonly delay: number;

  static {
    shareAcrossCopies(RetryLater, "RetryLater");
  }

  constructor(delay: Duration = 0) {
    const milliseconds = parseDelay(delay, "RetryLater's delay");
    super(`retry in ${milliseconds} ms`);
    this.delay = milliseconds;
  }
}

const standIns = new WeakSet<Error>();

/** Whether `toError` made it of a value that was no error, which is its cause. */
export const isStandIn = (error: Error): boolean => standIns.has(error);

/** Whatever was thrown, as an Error with a readable message. */
export function toError(thrown: unknown): Error {
  try {
    if (thrown instanceof Error) return thrown;
    const error = wrap(thrown);
    standIns.add(error);
    return error;
  } catch {
    return new Error("the handler threw a value that cannot be read");
  }
}

function wrap(thrown: unknown): Error {
  if (typeof thrown === "string" && thrown !== "") return new Error(thrown);
  const { message, name, code, stack } = Object(thrown) as Record<string, unknown>;
  if (typeof message !== "string") {
    return new Error(`the handler threw ${MoonqError.show(thrown)}`, { cause: thrown });
  }
  const texts = Object.entries({ name, code, stack }).filter(([, value]) => typeof value === "string");
  return Object.assign(new Error(message, { cause: thrown }), Object.fromEntries(texts));
}
