import { MoonqError } from "./moonq-error.ts";

/**
 * Milliseconds, or text such as "10m", "1.5h", "2 days" or "1h 30m". Months and years are not units, and "1M" is
 * refused as ambiguous.
 */
export type Duration = number | string;

/** A Date, epoch milliseconds, or an ISO 8601 string with an offset. */
export type Time = Date | number | string;

const DAY = 86_400_000;
const UNITS: [RegExp, number][] = [
  [/^(ms|msecs?|millis|milliseconds?)$/i, 1],
  [/^(s|secs?|seconds?)$/i, 1000],
  // A capital M alone could as well mean months.
  [/^(m|[Mm][Ii][Nn]([Uu][Tt][Ee])?[Ss]?)$/, 60_000],
  [/^(h|hrs?|hours?)$/i, 3_600_000],
  [/^(d|days?)$/i, DAY],
  [/^(w|wks?|weeks?)$/i, 7 * DAY],
];

export const MAX_DURATION = 36_500 * DAY;
const MAX_TIME = Date.UTC(9999, 11, 31);

function fromText(text: string): number {
  if (/^\d+$/.test(text)) return Number(text);
  const part = /\s*(\d+(?:\.\d+)?|\.\d+)\s*([a-z]+)/iy;
  let total = text === "" || text.length > 100 ? Number.NaN : 0;
  while (part.lastIndex < text.length && !Number.isNaN(total)) {
    const [, amount, unit = ""] = part.exec(text) ?? [];
    total += Number(amount) * (UNITS.find(([pattern]) => pattern.test(unit))?.[1] ?? Number.NaN);
  }
  return Math.round(total);
}

/** A duration in whole milliseconds, from 0 to 100 years. `name` is what an error calls the value. */
export function parseDuration(value: unknown, name = "the duration"): number {
  const milliseconds = typeof value === "string" ? fromText(value.trim()) : value;
  if (typeof milliseconds !== "number" || !(milliseconds >= 0)) {
    throw MoonqError.invalid(name, 'milliseconds or a duration such as "10m"', value, "INVALID_DURATION");
  }
  if (milliseconds > MAX_DURATION)
    throw MoonqError.invalid(name, "at most 100 years", value, "INVALID_DURATION");
  return Math.ceil(milliseconds);
}

/** A wait. A negative number, as from `target - Date.now()` once that has passed, is none. */
export function parseDelay(value: unknown, name: string): number {
  return typeof value === "number" && value < 0 ? 0 : parseDuration(value, name);
}

export function positiveDuration(value: unknown, name: string): number {
  const milliseconds = parseDuration(value, name);
  if (milliseconds === 0) throw MoonqError.invalid(name, "at least 1 ms", value, "INVALID_DURATION");
  return milliseconds;
}

const ISO = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|[+-]\d\d(?::?\d\d)?)?)?$/i;

function fromIso(text: string, name: string): number {
  const [, day, time, offset] = ISO.exec(text.trim()) ?? [];
  if (!day) return Number.NaN;
  if (!offset) {
    const expected = 'given with an offset, such as "2030-01-31T09:00:00Z": without one it is ambiguous';
    throw MoonqError.invalid(name, expected, text);
  }
  // Date.parse takes 30 February for a day in March.
  const midnight = Date.parse(`${day}T00:00Z`);
  if (Number.isNaN(midnight) || !new Date(midnight).toISOString().startsWith(day)) return Number.NaN;
  const zone = /z/i.test(offset)
    ? "Z"
    : `${offset.slice(0, 3)}:${offset.length > 3 ? offset.slice(-2) : "00"}`;
  return Date.parse(`${day}T${time}${zone}`);
}

/** A point in time, in epoch milliseconds. */
export function parseTime(value: unknown, name: string): number {
  const time =
    value instanceof Date ? value.getTime() : typeof value === "string" ? fromIso(value, name) : value;
  if (typeof time !== "number" || !(time >= 0 && time <= MAX_TIME)) {
    throw MoonqError.invalid(name, "a Date, epoch milliseconds or an ISO string with an offset", value);
  }
  return Math.ceil(time);
}
