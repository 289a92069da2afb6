import {
  type Duration,
  type Job,
  MoonqError,
  parseDuration,
  type RateLimit,
  UnrecoverableError,
} from "../../index.ts";

export interface ChannelOptions {
  /**
   * At most `max` sends start in any span of `duration`, across all workers and campaigns of the queue. Default: no
   * limit.
   */
  rateLimit?: RateLimit;
}

export interface Channel<TRecipient = unknown, TMessage = unknown> extends ChannelOptions {
  /**
   * Sends one message. An `UnrecoverableError` fails it at once, a `RetryLater` puts it off, a `Throttled` holds the
   * channel, and any other error is retried. A worker always passes `job`, whose id is the same on every attempt.
   */
  send(recipient: TRecipient, message: TMessage, job?: Job): unknown;
}

/** Throw this from `send` to hold the whole channel for `delay`, on all workers, without using up an attempt. */
export class Throttled extends Error {
  override readonly name: string = "Throttled";
  /** The wait, in milliseconds. */
  readonly delay: number;

  constructor(delay: Duration) {
    const milliseconds = parseDuration(delay, "Throttled's delay");
    super(`the provider asks for a wait of ${milliseconds} ms`);
    this.delay = milliseconds;
  }
}

/** Whether another attempt can help, by code. Credentials can be mended while a campaign runs. */
const PASSING = {
  INVALID_RECIPIENT: false,
  RECIPIENT_GONE: false,
  MESSAGE_REJECTED: false,
  AUTH_FAILED: true,
  SENDER_REFUSED: true,
  RATE_LIMITED: true,
  PROVIDER_UNAVAILABLE: true,
};

export type FailureCode = keyof typeof PASSING;

/** It has no `cause`: a client's own error may carry the request, and with it the credentials. */
export function failure(code: FailureCode, message: string): Error {
  const line = shortLine(message);
  return PASSING[code] ? new MoonqError(code, line) : new UnrecoverableError(line, { code });
}

export const oneLine = (text: string): string => text.replace(/[\p{Cc}\u2028\u2029]+/gu, " ");

export const shortLine = (text: string): string => oneLine(text.slice(0, 500));

/** The milliseconds in a Retry-After, given as seconds or a date: from 1 s to a day, and a minute if it is neither. */
export function retryAfter(value: unknown): number {
  const text = String(value).trim();
  const wait = /^\d+(\.\d+)?$/.test(text) ? Number(text) * 1000 : Date.parse(text) - Date.now();
  return Number.isNaN(wait) ? 60_000 : Math.min(Math.max(Math.ceil(wait), 1000), 86_400_000);
}

/** Refuses a client without `method`. It is not shown, as it may hold credentials. */
export function checkClient(client: unknown, method: string, expected: string): void {
  if (typeof Object(client)[method] !== "function")
    throw new MoonqError("INVALID_OPTION", `${expected}, got something with no ${method}()`);
}

/** How long a request may take, in milliseconds. */
export function requestTimeout(value: Duration = 30_000): number {
  const timeout = parseDuration(value, "timeout");
  if (timeout > 0 && timeout <= 3_600_000) return timeout;
  throw MoonqError.invalid("timeout", "from 1 ms to an hour", value, "INVALID_DURATION");
}
