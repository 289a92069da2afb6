// What a client's errors mean for the request that met them.
import { toError } from "../base/handler-errors.ts";
import { MoonqError } from "../base/moonq-error.ts";
import type { Driver } from "./link.ts";

/** Redis ran nothing, and may well run it in a moment. */
const NOT_NOW = /\b(LOADING|BUSY|TRYAGAIN|CLUSTERDOWN|MASTERDOWN|NOREPLICAS|MISCONF)\b|max number of clients/;
/** Redis ran nothing, and this is no longer the server to ask. */
const NOT_HERE = /\b(READONLY|MOVED|ASK|UNBLOCKED)\b/;
const TOO_LARGE = /Protocol error: invalid bulk length|max request size exceeded/;

/** A client's error carries the command, and with it users' data or a password: keep only the words. */
export function bare(error: unknown): Error {
  const { message, code } = toError(error) as Error & { code?: string };
  return Object.assign(
    new Error(message.replace(/,? with args beginning with.*/s, "") || code || "connection failed"),
    { code },
  );
}

export const isWrongServer = (error: unknown): boolean => NOT_HERE.test(toError(error).message);

export const isRedirect = (error: unknown): boolean => /^(MOVED|ASK) /.test(toError(error).message);

export function tooLarge(cause: Error): MoonqError {
  const message = `Redis takes no value of this size, and nothing was written: raise its proto-max-bulk-len (${cause.message})`;
  return new MoonqError("PAYLOAD_TOO_LARGE", message, { cause });
}

/** The error to reject with, if trying again would not help. */
export function refusalOf(error: unknown, driver: Driver): MoonqError | undefined {
  if (error instanceof MoonqError) return error;
  const cause = bare(error);
  if (!driver.isReply(error) || NOT_NOW.test(cause.message) || NOT_HERE.test(cause.message)) return undefined;
  if (TOO_LARGE.test(cause.message)) return tooLarge(cause);
  return /\bOOM\b/.test(cause.message)
    ? new MoonqError("REDIS_FULL", "Redis has reached its maxmemory, and nothing was written", { cause })
    : new MoonqError("REDIS_REFUSED", `Redis refused the call: ${cause.message}`, { cause });
}

/** How long to wait after so many failures in a row: nothing after the first, and at most a second. */
export function retryDelay(failures: number): number {
  return failures <= 1 ? 0 : Math.min(25 * 2 ** (failures - 1), 1000) * (0.5 + Math.random() / 2);
}
