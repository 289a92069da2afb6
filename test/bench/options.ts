import { parseArgs } from "node:util";
import { type ContenderName, LABELS } from "./contender.ts";
import type { Scenario } from "./row.ts";
import { SCENARIOS } from "./scenarios.ts";

export interface Options {
  /** Each has only the rows that were asked for. */
  scenarios: Scenario[];
  contenders: ContenderName[];
  rounds: number;
  scale: number;
  profile: boolean;
  chart: boolean;
}

const CONTENDERS = Object.keys(LABELS) as ContenderName[];
const rowNames = (scenarios: Scenario[]) => scenarios.flatMap(({ rows }) => rows.map(({ name }) => name));

export const USAGE = `Usage: npm run bench -- [rows] [flags]

  rows          a row's name, or part of one to get every row that has it (default: the core rows)
  --all         every row
  --only NAMES  some of ${CONTENDERS.join(",")}
  --rounds N    measurements behind each median (default 3)
  --scale X     a share of the usual sizes, such as 0.1, to try a row quickly
  --profile     profile moonq and Redis into .cache/profiles/
  --chart       draw this run in docs/benchmark.svg

Core rows: ${rowNames(SCENARIOS.filter(({ core }) => core)).join(" ")}
Others: ${rowNames(SCENARIOS.filter(({ core }) => !core)).join(" ")}`;

function select(filters: string[], all: boolean): Scenario[] {
  if (filters.length === 0) return SCENARIOS.filter(({ core }) => all || core);
  const names = rowNames(SCENARIOS);
  const wanted = filters.flatMap((filter) => {
    const matches = names.includes(filter) ? [filter] : names.filter((name) => name.includes(filter));
    if (matches.length === 0) throw new Error(`no row is named like "${filter}"`);
    return matches;
  });
  return SCENARIOS.map((scenario) => ({
    ...scenario,
    rows: scenario.rows.filter(({ name }) => wanted.includes(name)),
  })).filter(({ rows }) => rows.length > 0);
}

export function parseOptions(args: string[]): Options {
  const { values, positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: {
      all: { type: "boolean", default: false },
      only: { type: "string", default: CONTENDERS.join(",") },
      rounds: { type: "string", default: "3" },
      scale: { type: "string", default: "1" },
      profile: { type: "boolean", default: false },
      chart: { type: "boolean", default: false },
    },
  });
  const contenders = values.only.split(",") as ContenderName[];
  const rounds = Number(values.rounds);
  const scale = Number(values.scale);
  if (!contenders.every((name) => CONTENDERS.includes(name))) {
    throw new Error(`--only must name contenders, got "${values.only}"`);
  }
  if (!Number.isInteger(rounds) || rounds < 1) {
    throw new Error(`--rounds must be a whole number from 1, got "${values.rounds}"`);
  }
  if (!(scale > 0 && scale <= 1))
    throw new Error(`--scale must be over 0 and at most 1, got "${values.scale}"`);
  const { all, profile, chart } = values;
  return { scenarios: select(positionals, all), contenders, rounds, scale, profile, chart };
}
