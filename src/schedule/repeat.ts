import * as check from "../base/check.ts";
import { type Duration, parseTime, positiveDuration, type Time } from "../base/duration.ts";
import { MoonqError } from "../base/moonq-error.ts";
import { cronRuns, type NextRun } from "./cron.ts";
import { invalidPattern } from "./cron-pattern.ts";

/** When a schedule runs: by `pattern` or `every`. */
export interface RepeatOptions<D extends Duration = Duration, T extends Time = Time> {
  /** A cron pattern. One of over 2,000 characters is refused with INVALID_CRON. */
  pattern?: string;
  /** The pattern's time zone: an IANA name, or an offset such as "+03:00". Default "UTC". */
  tz?: string;
  /** A fixed interval, with no drift. The first run is one interval from now, or at `startDate`. */
  every?: D;
  /** Also run once now, when the schedule is created or its timing changes. Not with `startDate`. */
  immediately?: boolean;
  /** No run is due before it. */
  startDate?: T;
  /** No run is due after it. */
  endDate?: T;
  /** The most runs in all. Skipped ones do not count. Default: no limit. */
  limit?: number;
  /**
   * After downtime, run "once" for all missed runs (the default), run "all" of the first 100, or "skip" them.
   * With "skip", a run is missed once it is 5 s late, or the next is due too.
   */
  missed?: "once" | "skip" | "all";
  /** With "skip", a run is left out while the one before it is waiting, running or retrying. Default "allow". */
  overlap?: "allow" | "skip";
  /** Keep the next run in the queue as a delayed job, so that runs never pile up. */
  ahead?: boolean;
}

export type Repeat = RepeatOptions<number, number>;

/** A schedule's progress through time. */
export interface Timing {
  repeat: Repeat;
  /** Runs by `every` are at this instant plus whole intervals, so they never drift. */
  anchor: number;
  /** The next slot, even when the schedule has ended: a higher limit or a later end brings it back. */
  next: number;
  count: number;
  /** How many runs are left of a catch-up that is under way. */
  catchUp?: number;
}

const MAX_CATCH_UP = 100;
/** One that lists every value of every field has about 600 characters. */
const MAX_PATTERN = 2000;
/** A run counts as missed once it is this late, or the next is due too. */
const GRACE = 5000;

const repeatFields = check.fields<Repeat>({
  pattern: (value) => {
    if (typeof value !== "string") throw invalidPattern(value, "it is not a string");
    if (value.length > MAX_PATTERN) throw invalidPattern(value, `it has over ${MAX_PATTERN} characters`);
    return value;
  },
  tz: (value, name) => {
    if (typeof value !== "string")
      throw MoonqError.invalid(name, "a time zone's name", value, "INVALID_TIMEZONE");
    return value;
  },
  every: positiveDuration,
  immediately: check.boolean,
  startDate: parseTime,
  endDate: parseTime,
  limit: check.count(1),
  missed: check.oneOf("once", "skip", "all"),
  overlap: check.oneOf("allow", "skip"),
  ahead: check.boolean,
});

export function checkRepeat(value: unknown): Repeat {
  const repeat = repeatFields(value, "repeat options");
  const { pattern, every, tz, startDate, endDate = Number.POSITIVE_INFINITY } = repeat;
  const refuse = (expected: string): never => {
    throw MoonqError.invalid("repeat", expected, value);
  };
  if ((pattern === undefined) === (every === undefined)) refuse("given either a pattern or every");
  if (every !== undefined && tz !== undefined) refuse("given a tz only with a pattern");
  if (repeat.immediately && startDate !== undefined) refuse("given immediately or a startDate, not both");
  if (repeat.ahead && (repeat.missed || repeat.overlap)) refuse("given no missed or overlap with ahead");
  if (endDate < (startDate ?? 0)) refuse("given an endDate that is not before its startDate");
  return pattern === undefined ? repeat : { ...repeat, tz: tz ?? "UTC" };
}

export async function runsOf(
  { repeat, anchor }: Pick<Timing, "repeat" | "anchor">,
  seed: string,
): Promise<NextRun> {
  const { pattern, tz = "UTC", every = 1, startDate = 0 } = repeat;
  const next: NextRun =
    pattern === undefined
      ? (after) => anchor + (Math.floor((after - anchor) / every) + 1) * every
      : await cronRuns(pattern, tz, seed);
  return (after) => next(Math.max(after, startDate - 1));
}

/** The timing of a schedule that is upserted at `now`. While its runs fall as before, nothing moves. */
export async function upsertTiming(
  repeat: Repeat,
  before: Timing | undefined,
  now: number,
  seed: string,
): Promise<Timing> {
  const keys = ["pattern", "tz", "every", "startDate"] as const;
  if (before && keys.every((key) => before.repeat[key] === repeat[key])) {
    const kept = { repeat, anchor: before.anchor, next: before.next, count: before.count };
    // Slots that passed while it had ended were not missed.
    const revived = hasEnded(before) && !hasEnded(kept) && kept.next <= now;
    return revived ? { ...kept, next: (await runsOf(kept, seed))(now) } : kept;
  }
  const anchor = repeat.startDate ?? now;
  const nextRun = await runsOf({ repeat, anchor }, seed);
  return { repeat, anchor, next: repeat.immediately ? now : nextRun(now), count: 0 };
}

export function hasEnded({ repeat, next, count }: Timing): boolean {
  return (
    count >= (repeat.limit ?? Number.POSITIVE_INFINITY) || next > (repeat.endDate ?? Number.POSITIVE_INFINITY)
  );
}

/** The slots to run for a schedule that is due at `now`, and its next one. `busy`: the last run is unfinished. */
export function plan(
  timing: Timing,
  nextRun: NextRun,
  now: number,
  busy: boolean,
): { slots: number[]; next: number } {
  const { missed = "once", overlap, limit = Number.POSITIVE_INFINITY, endDate = now } = timing.repeat;
  const wanted = missed === "all" && overlap !== "skip" ? (timing.catchUp ?? MAX_CATCH_UP) : 1;
  const room = busy && overlap === "skip" ? 0 : Math.min(wanted, limit - timing.count);
  const slots: number[] = [];
  let slot = timing.next;
  for (; slots.length < room && slot <= Math.min(now, endDate); slot = nextRun(slot)) slots.push(slot);
  const late = slot <= now || now - timing.next > GRACE;
  return { slots: missed === "skip" && late ? [] : slots, next: slot > now ? slot : nextRun(now) };
}
