// BullMQ hands most numbers to Redis as they come, so programs give it text from the environment, fractions and null.

/** The longest that moonq waits: 100 years. */
const MAX_WAIT = 100 * 365 * 86_400_000;

/** What is no number at all stays as it is, for the native check to name. */
export function numberOf(given: number): number;
export function numberOf(given: number | undefined): number | undefined;
export function numberOf(given: unknown): unknown {
  if (typeof given !== "string") return given ?? undefined;
  return given.trim() === "" || Number.isNaN(Number(given)) ? given : Number(given);
}

/** A count or a duration, rounded up. */
export function wholeOf(given: number): number;
export function wholeOf(given: number | undefined): number | undefined;
export function wholeOf(given: number | undefined): number | undefined {
  const number = numberOf(given);
  return typeof number === "number" ? Math.ceil(number) : number;
}

/** Milliseconds to wait. A program may park a job with the largest number there is. */
export function waitOf(given: number | undefined): number {
  const wait = wholeOf(given || 0);
  return typeof wait === "number" ? Math.min(Math.max(wait, 0), MAX_WAIT) : wait;
}
