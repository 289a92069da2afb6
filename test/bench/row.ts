import type { ContenderName } from "./contender.ts";
import type { Measure } from "./passes.ts";

export type Rival = Exclude<ContenderName, "moonq">;

/** Bounds on moonq's figure: as a multiple of a rival's, or under `value` in the row's unit. */
export type Bounds = Partial<Record<Rival | "value", number>>;

/** A line of the report. More is better for jobs/s and %, and less for every other unit. */
export interface Row {
  name: string;
  title: string;
  /** Which of the scenario's figures it shows. */
  figure: string;
  unit: "jobs/s" | "µs" | "ms" | "B" | "MB" | "a minute" | "connections" | "%" | "calls";
  /** What moonq has to reach. */
  target?: Bounds;
  /** What it tries for beyond that. */
  aim?: Bounds;
}

/** A measurement, and the rows that it yields. */
export interface Scenario {
  name: string;
  rows: Row[];
  rivals: Rival[];
  /** What child.ts runs. Without it, the measurement is footprint.ts. */
  measure?: Measure;
  /** Part of the default run. */
  core?: boolean;
  runtime?: "bun" | "deno";
  /** "distant" is behind the delay proxy. "replicated" has `appendonly yes` and a replica. Default: neither. */
  server?: "distant" | "replicated";
  /** Nothing is timed, so all the measurements can run at once. */
  simultaneous?: boolean;
  /** Milliseconds allowed for one measurement. Default 2 minutes. */
  deadline?: number;
}

/** A row with each round's figure for every contender that ran. A failed one has none. */
export interface Result {
  row: Row;
  samples: Partial<Record<ContenderName, number[]>>;
}
