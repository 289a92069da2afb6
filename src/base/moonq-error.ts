import { inspect } from "node:util";
import { closest } from "./closest.ts";
import { shareAcrossCopies } from "./copies.ts";

/** The stable codes of moonq's errors, which docs/errors.md lists. */
export type ErrorCode =
  | "INVALID_OPTION"
  | "UNKNOWN_OPTION"
  | "INVALID_DURATION"
  | "INVALID_CRON"
  | "INVALID_TIMEZONE"
  | "INVALID_DATA"
  | "INVALID_GRAPH"
  | "INVALID_CALL"
  | "PAYLOAD_TOO_LARGE"
  | "COST_TOO_HIGH"
  | "UNKNOWN_DEPENDENCY"
  | "REDIS_UNAVAILABLE"
  | "OUTCOME_UNKNOWN"
  | "REDIS_FULL"
  | "REDIS_REFUSED"
  | "NOT_DURABLE"
  | "UNSUPPORTED_SERVER"
  | "UNSUPPORTED_FORMAT"
  | "CLOSED"
  | "QUEUE_ACTIVE"
  | "QUEUE_FULL"
  | "QUEUE_LOST"
  | "LOCK_LOST"
  | "WAIT_TIMEOUT"
  | "JOB_NOT_FOUND"
  | "JOB_BUSY"
  | "JOB_FAILED"
  | "JOB_CANCELLED"
  | "JOB_EXPIRED"
  | "JOB_TIMEOUT"
  | "JOB_STALLED"
  | "JOB_UNREADABLE"
  | "DEPENDENCY_FAILED"
  | "PROCESSOR_CRASHED";

/** How much of a text is looked at for a message. */
const MAX_READ = 2000;

/** A URL up to the colon after its user, which is not the one before the port of a URL that has no user. */
const PASSWORD_START = /:\/\/[^\s:/@]*:(?!\d{1,5}(\/\d*)?([\s"']|$))/;

/** A password may hold anything, so all goes up to the last "@". */
function maskUrl(text: string): string {
  const start = PASSWORD_START.exec(text);
  const [from, to] = [start ? start.index + start[0].length : text.length, text.lastIndexOf("@")];
  return to < from ? text : `${text.slice(0, from)}***${text.slice(to)}`;
}

/** For connection options that were passed in the wrong place. A password that has been cut short is masked too. */
const maskFields = (text: string): string =>
  text.replace(/(pass(?:word)?: )(["'`])(?:\\.|(?!\2)[^\\])*\2?/gi, "$1***");

/** Every error that moonq raises. */
export class MoonqError extends Error {
  override readonly name: string = "MoonqError";
  /** An `ErrorCode`, or a code of the subpath that raised it. */
  readonly code: ErrorCode | (string & {});

  static {
    shareAcrossCopies(MoonqError, "MoonqError");
  }

  constructor(code: ErrorCode | (string & {}), message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }

  /** The error for a bad value: "`name` must be `expected`, got `value`". */
  static invalid(name: string, expected: string, value: unknown, code = "INVALID_OPTION"): MoonqError {
    return new MoonqError(code, `${name} must be ${expected}, got ${MoonqError.show(value)}`);
  }

  /** For the end of a message: `: did you mean "name"?` if one of `known` is close to `word`, and else nothing. */
  static suggest(word: string, known: Iterable<string>): string {
    const meant = closest(word, [...known]);
    return meant === undefined ? "" : `: did you mean ${MoonqError.show(meant)}?`;
  }

  /** A value as a short piece of a message, with control characters escaped and passwords masked. */
  static show(value: unknown): string {
    const shown =
      typeof value === "string"
        ? JSON.stringify(maskUrl(value).slice(0, MAX_READ))
        : inspect(value instanceof URL ? value.href : value, {
            depth: 1,
            breakLength: Number.POSITIVE_INFINITY,
            maxArrayLength: 8,
          });
    const text = maskFields(maskUrl(shown).slice(0, MAX_READ));
    return text.length > 200 ? `${text.slice(0, 199).toWellFormed()}…` : text;
  }
}
