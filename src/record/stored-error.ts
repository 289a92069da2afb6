import { toError } from "../base/handler-errors.ts";
import { MoonqError } from "../base/moonq-error.ts";

/** An error that led to another. */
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
}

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

function messageOf(error: Error): string {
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

/** A cause may be any value. One that is no error has no frames of its own. */
function causeOf(error: Error): Error | undefined {
  const cause: unknown = error.cause ?? (error instanceof AggregateError ? error.errors[0] : undefined);
  if (cause === undefined || cause === null || cause instanceof Error) return cause ?? undefined;
  const { name = "Error", message, code, stack, cause: next } = Object(cause) as Record<string, unknown>;
  const text =
    typeof message === "string" ? message : typeof cause === "string" ? cause : MoonqError.show(cause);
  return { name, message: text, code, stack, cause: next } as Error;
}

/** The errors that led to `error`, the nearest first. One that cannot be read ends the chain. */
export function causesOf(error: Error): Error[] {
  const chain = [error];
  try {
    for (let cause = causeOf(error); cause && chain.length <= MAX_CAUSES; cause = causeOf(cause)) {
      if (chain.includes(cause)) break;
      stackOf(cause, CAUSE_LIMITS);
      chain.push(cause);
    }
  } catch {
    // What has been read so far stands.
  }
  return chain.slice(1);
}

export function storedError(error: Error): StoredError & { stack: string } {
  const message = messageOf(error);
  // A thrown value that was no error is the cause of the one that stands for it, and says nothing more.
  const causes = causesOf(error).filter(
    (cause, i) => i > 0 || error.cause instanceof Error || !message.endsWith(cause.message),
  );
  const stacks = [stackOf(error, LIMITS), ...causes.map((cause) => stackOf(cause, CAUSE_LIMITS))];
  return {
    message: cut(message, LIMITS.message),
    stack: stacks.join("\nCaused by: "),
    code: codeOf(error),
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
