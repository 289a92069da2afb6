import { type Duration, MAX_DURATION } from "../base/duration.ts";

export interface BackoffOptions<D extends Duration = Duration> {
  /** "fixed" waits `delay` each time, and "exponential" waits `delay` × 2^(n − 1) after attempt n. */
  type: "fixed" | "exponential";
  /** The first wait. */
  delay: D;
  /** The longest wait. */
  maxDelay?: D;
  /**
   * The share of each wait, from 0 to 1, that may be taken off at random, after `maxDelay`. `true` is 1.
   * Default 0.
   */
  jitter?: number | boolean;
}

/** The wait before the next attempt. `random` is from 0 to 1. */
export function backoffDelay(
  backoff: number | BackoffOptions<number> | undefined,
  attemptsMade: number,
  random: number,
): number {
  if (typeof backoff !== "object") return backoff ?? 0;
  const growth = backoff.type === "exponential" ? 2 ** Math.min(attemptsMade - 1, 64) : 1;
  const delay = Math.min(backoff.delay * growth, backoff.maxDelay ?? MAX_DURATION);
  return Math.round(delay * (1 - Number(backoff.jitter ?? 0) * random));
}
