import { isStandIn, toError } from "../base/handler-errors.ts";
import { MoonqError } from "../base/moonq-error.ts";

/**
 * An error that led to another, with up to 300 characters of its message. Of an object with no message, the fields are
 * kept, except nested objects.
 */
export interface ErrorCause {
  name: string;
  message: string;
  code?: string;
  cause?: ErrorCause;
}

/** What is kept of the error that an attempt failed with. */
export interface StoredError {
  message: string;
  /** Its stack, and then that of each cause after "Caused by: ". */
  stack?: string;
  code?: string;
  cause?: ErrorCause;
  /** The innermost step that it was thrown in. */
  step?: string;
}

/** By error, which is the user's and so gets no new field. */
export const stepsThatThrew = new WeakMap<object, string>();

/** In characters, for the error itself and for each of its causes. */
const LIMITS = { message: 2000, frames: 2000 };
const CAUSE_LIMITS = { message: 300, frames: 500 };
const MAX_CAUSES = 5;

/** Where V8 and JavaScriptCore begin a frame. */
const FRAME = /\n[ \t]+at /;

function cut(text: unknown, length: number): string {
  const whole = String(text);
  return (whole.length > length ? `${whole.slice(0, length - 1)}…` : whole).toWellFormed();
}

export function messageOf(error: Error): string {
  if (error.message)
    return typeof error.message === "string" ? error.message : MoonqError.show(error.message);
  // Node reports a refused connection to a host with several addresses in this way.
  const inner = error instanceof AggregateError ? error.errors.map((each) => toError(each).message) : [];
  return inner.length > 0 ? `${error.name}: ${inner.join("; ")}` : error.name;
}

function codeOf(error: Error): string | undefined {
  const { code } = error as { code?: unknown };
  return typeof code === "string" || typeof code === "number" ? cut(code, 100) : undefined;
}

/** A stack starts with the message, which is cut apart from the frames so that it cannot crowd them out. */
function stackOf(error: Error, limits: typeof LIMITS): string {
  const message = messageOf(error);
  const stack = String(error.stack ?? message);
  // A message may quote frames of its own.
  const messageAt = stack.slice(0, 200 + message.length).indexOf(message);
  const from = messageAt >= 0 ? messageAt + message.length : 0;
  const framesAt = stack.slice(from).search(FRAME);
  if (framesAt < 0) return cut(stack, limits.message + limits.frames);
  const head = cut(stack.slice(0, from + framesAt), limits.message + 100);
  return head + cut(stack.slice(from + framesAt), limits.frames);
}

function causeOf(error: unknown): unknown {
  const { cause } = Object(error) as { cause?: unknown };
  return cause ?? (error instanceof AggregateError ? error.errors[0] : undefined) ?? undefined;
}

/** An object's inner parts are left out: those of a request or a response hold credentials. */
function describe(value: unknown): string {
  if (typeof value === "string") return value;
  const isPlain = ([, field]: [string, unknown]): boolean => typeof field !== "object" || field === null;
  return MoonqError.show(
    typeof value === "object" ? Object.fromEntries(Object.entries(value as object).filter(isPlain)) : value,
  );
}

/** A cause may be any value, and reading it may throw, so it is read once. One that is no error has no frames. */
function readCause(cause: unknown): Error {
  const { name = "Error", message, code, stack } = Object(cause) as Record<string, unknown>;
  const text =
    cause instanceof Error ? messageOf(cause) : typeof message === "string" ? message : describe(cause);
  return {
    name: String(name),
    message: text,
    code,
    stack: typeof stack === "string" ? stack : undefined,
  } as Error;
}

/** The errors that led to `error`, the nearest first. One that cannot be read ends the chain. */
export function causesOf(error: Error): Error[] {
  const seen = new Set<unknown>([error]);
  const chain: Error[] = [];
  try {
    for (let cause = causeOf(error); cause !== undefined && !seen.has(cause); cause = causeOf(cause)) {
      seen.add(cause);
      // A thrown value that was no error is the cause of the one that stands for it, and says nothing more.
      if (cause === error.cause && isStandIn(error)) continue;
      if (chain.push(readCause(cause)) === MAX_CAUSES) break;
    }
  } catch {
    // What has been read so far stands.
  }
  return chain;
}

export function storedError(error: Error): StoredError & { stack: string } {
  const message = messageOf(error);
  const causes = causesOf(error);
  const stacks = [stackOf(error, LIMITS), ...causes.map((cause) => stackOf(cause, CAUSE_LIMITS))];
  return {
    message: cut(message, LIMITS.message),
    stack: stacks.join("\nCaused by: "),
    code: codeOf(error),
    step: stepsThatThrew.get(error),
    cause: causes.reduceRight<ErrorCause | undefined>(
      (cause, each) => ({
        name: cut(each.name, 100),
        message: cut(messageOf(each), CAUSE_LIMITS.message),
        code: codeOf(each),
        cause,
      }),
      undefined,
    ),
  };
}
