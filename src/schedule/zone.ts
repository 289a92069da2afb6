import { MoonqError } from "../base/moonq-error.ts";

/** How far a zone's clocks are ahead of UTC at an instant, in milliseconds. */
export type Zone = (instant: number) => number;

const zones = new Map<string, Zone>();

function fixedZone(name: string): Zone | undefined {
  if (/^(utc|gmt|z)$/i.test(name)) return () => 0;
  const [, sign, hours, minutes = "0"] = /^([+-])([01]\d|2[0-3])(?::?([0-5]\d))?$/.exec(name) ?? [];
  const offset = (Number(hours) * 60 + Number(minutes)) * (sign === "-" ? -60_000 : 60_000);
  return sign ? () => offset : undefined;
}

function namedZone(timeZone: string): Zone {
  const numeric = "numeric" as const;
  const date = { year: numeric, month: numeric, day: numeric };
  const format = new Intl.DateTimeFormat("en-US", {
    timeZone,
    hourCycle: "h23",
    ...date,
    hour: numeric,
    minute: numeric,
    second: numeric,
  });
  return (instant) => {
    const [month = 1, day, year = 0, ...time] = format.format(instant).match(/\d+/g)?.map(Number) ?? [];
    return Date.UTC(year, month - 1, day, ...time) - Math.floor(instant / 1000) * 1000;
  };
}

/** An IANA zone such as "Europe/Paris", or a fixed offset such as "+03:00". */
export function zoneOf(name: string): Zone {
  try {
    const zone = zones.get(name) ?? fixedZone(name) ?? namedZone(name);
    zones.set(name, zone);
    return zone;
  } catch {
    throw MoonqError.invalid(
      "tz",
      'a time zone such as "Europe/Paris" or "+03:00"',
      name,
      "INVALID_TIMEZONE",
    );
  }
}
