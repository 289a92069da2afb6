import { toError } from "../base/handler-errors.ts";
import { invalidPattern, normalisePattern } from "./cron-pattern.ts";
import { type Zone, zoneOf } from "./zone.ts";

/** The first run after an instant. */
export type NextRun = (after: number) => number;

const DAY = 86_400_000;

/**
 * The instants at which a zone's clocks show `wall`. A time that spring skips happens as much later as the
 * clocks jumped; one that autumn repeats happens twice only if `twice`.
 */
function instants(zone: Zone, wall: number, twice: boolean): number[] {
  const [before, after] = [zone(wall - DAY), zone(wall + DAY)];
  const real = [...new Set([before, after])].filter((offset) => zone(wall - offset) === offset);
  return (real.length > 0 ? real : [before]).slice(0, twice ? 2 : 1).map((offset) => wall - offset);
}

/** If a zone's clocks never show `wall`, the time that they jump to. */
function gapEnd(zone: Zone, wall: number): number | undefined {
  const [before, after] = [zone(wall - DAY), zone(wall + DAY)];
  let [early, late] = [wall - after, wall - before];
  if (before >= after || zone(early) === after || zone(late) === before) return undefined;
  while (late - early > 1) {
    const middle = Math.floor((early + late) / 2);
    if (zone(middle) === before) early = middle;
    else late = middle;
  }
  return late + after;
}

/**
 * cron-parser skips or repeats runs when it is asked from within a changed hour, so it is only asked about
 * wall-clock times, as UTC, and the zone is applied here. `seed` fixes the value of an H in the pattern.
 */
export async function cronRuns(pattern: string, tz: string, seed: string): Promise<NextRun> {
  const zone = zoneOf(tz);
  const fields = normalisePattern(pattern);
  const { CronExpressionParser } = await import("cron-parser");
  try {
    const expression = CronExpressionParser.parse(fields.join(" "), { tz: "UTC", hashSeed: seed });
    const nextWall = (wall: number): number => {
      expression.reset(new Date(wall));
      return expression.next().getTime();
    };
    // Some patterns parse and never match.
    nextWall(0);
    // A pattern for every hour keeps its rhythm through the repeated one.
    const twice = expression.fields.hour.values.length === 24;
    return (after) => {
      const current = zone(after);
      let best = Number.POSITIVE_INFINITY;
      // Near a change of offset, the next run may be one by the old offset or by the new.
      for (const offset of new Set([current, zone(after - DAY), zone(after + DAY)])) {
        let wall = after + offset;
        do {
          wall = nextWall(wall);
          // A skipped time is moved, perhaps past the first real one after the gap.
          const end = gapEnd(zone, wall);
          const walls = end === undefined ? [wall] : [wall, nextWall(end - 1)];
          best = Math.min(
            best,
            ...walls.flatMap((each) => instants(zone, each, twice)).filter((instant) => instant > after),
          );
        } while (offset === current && best === Number.POSITIVE_INFINITY);
      }
      return best;
    };
  } catch (cause) {
    throw invalidPattern(pattern, toError(cause).message, cause);
  }
}
