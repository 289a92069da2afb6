// Numbers, times and limits as the command line and the pages show them. It is no subpath.
import type { GroupInfo, Limits } from "../../index.ts";

export const count = (value: number): string => value.toLocaleString("en-US");

export const plural = (value: number, noun: string): string =>
  `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

/** In UTC, to the second. */
export function time(at: number | undefined): string | undefined {
  return at === undefined ? undefined : new Date(at).toISOString().replace(/\.\d+/, "");
}

const UNITS = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["m", 60_000],
  ["s", 1000],
  ["ms", 1],
] as const;

/** Such as "1h 30m", in at most `parts` units from the largest. */
export function span(milliseconds: number, parts = 2): string {
  const whole = Math.round(milliseconds);
  if (whole >= 1000 && whole < 60_000) return `${Number((whole / 1000).toFixed(parts - 1))}s`;
  const amounts = UNITS.map(([unit, size], i) => ({
    unit,
    amount: Math.floor((whole % (UNITS[i - 1]?.[1] ?? Number.POSITIVE_INFINITY)) / size),
  }));
  const first = amounts.findIndex(({ amount }) => amount > 0);
  const shown = amounts.slice(first, first + parts).filter(({ amount }) => amount > 0);
  return shown.map(({ amount, unit }) => `${amount}${unit}`).join(" ") || "0ms";
}

/** Such as "in 1h 30m" or "5s ago". */
export function fromNow(at: number): string {
  const seconds = Math.round((at - Date.now()) / 1000);
  if (seconds === 0) return "now";
  return seconds > 0 ? `in ${span(seconds * 1000)}` : `${span(-seconds * 1000)} ago`;
}

export function limitsInWords({ concurrency, rateLimit, maxSize }: Partial<Limits>): string[] {
  return [
    concurrency && concurrency < 1e13 ? `${count(concurrency)} at once` : [],
    rateLimit ? `${count(rateLimit.max)} per ${span(rateLimit.duration, 5)}` : [],
    maxSize ? `at most ${count(maxSize)} unfinished` : [],
  ].flat();
}

/** What keeps a queue or a group from starting jobs just now. */
export function stopsInWords({ paused, heldUntil, limitedUntil }: Partial<GroupInfo>): string[] {
  return [
    paused ? "paused" : [],
    heldUntil ? `held until ${time(heldUntil)}` : [],
    limitedUntil ? `at its rate limit until ${time(limitedUntil)}` : [],
  ].flat();
}

/** Those that are stopped come first, and then those with the most jobs waiting. */
export function byUrgency(a: GroupInfo, b: GroupInfo): number {
  const isStopped = ({ paused, heldUntil }: GroupInfo): number => Number(paused || heldUntil !== undefined);
  return isStopped(b) - isStopped(a) || b.waiting - a.waiting;
}
