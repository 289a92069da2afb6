// `npm run test:faults`: jobs of every kind through faults of every kind. The jobs and faults are shared out evenly
// among trials. The kinds of trial run side by side, and those of one kind one after another.
import { once } from "node:events";
import { createInterface } from "node:readline";
import { spawnScript } from "../support/runtime.ts";
import { RELEASE } from "../upgrade/builds.ts";
import { KINDS, type Outcome } from "./kinds.ts";
import { timeToResume } from "./outage.ts";
import { begin, chosen, finish, progress } from "./report.ts";

/** The most that one trial has, which bounds the memory of its ledger and its Redis. */
const TRIAL = { jobs: 50_000, faults: 50 };
const MINUTES_PER_TRIAL = 15;

const FIGURES = {
  faults: "Faults",
  accepted: "Jobs accepted",
  refused: "Jobs refused",
  unknown: "Jobs whose add had an unknown outcome",
  across: "Jobs completed in workflows across queues",
  poisons: "Poison jobs that failed with `JOB_STALLED`",
  deaths: "Processes that they ended",
  bystanders: "Jobs that were cut off with them, and completed",
  failovers: "Failovers",
  lossyFailovers: "Failovers that lost writes",
  lostCompletions: "Completions that they undid, at least",
  undone: "Runs under way while replication was held back",
  byRelease: "Jobs completed by workers of 0.1",
  repeated: "Repeated runs",
  starved: "Jobs repeated because the machine starved a process",
  unexplained: "Jobs repeated though nothing hit them",
  lost: "Jobs lost",
  stuck: "Jobs stuck",
  ghosts: "Refused jobs that appeared",
  outcomes: "Wrong or double outcomes",
  broken: "Broken rules, and problems that `verify()` found",
};

function trialsPerKind({ jobs, faults, only }): number {
  return Math.ceil(Math.max(jobs / TRIAL.jobs, faults / TRIAL.faults) / chosen(KINDS, only).length);
}

// The outage, in seconds, is longer than any call blocks in Redis.
const flags = begin(
  { jobs: 200_000, faults: 200, seed: 1, outage: 60, only: "" },
  (given) => trialsPerKind(given) * MINUTES_PER_TRIAL + Math.ceil(given.outage / 60),
);
const kinds = chosen(KINDS, flags.only);
const turns = trialsPerKind(flags);
const trials = turns * kinds.length;
const problems: string[] = [];
let version = "";

async function runInProcess(title: string, settings: object): Promise<Outcome> {
  const child = spawnScript(new URL("trial-process.ts", import.meta.url), [JSON.stringify(settings)]);
  const closed = once(child, "close");
  let outcome: Outcome = { problems: ["its process ended with no outcome"] };
  let printed = "";
  child.stdin.on("error", () => {});
  child.stderr.on("data", (text) => (printed += text));
  for await (const line of createInterface(child.stdout)) {
    const message = line.startsWith("{") ? JSON.parse(line) : { step: line };
    if (message.step) progress(`${title}: ${message.step}`);
    if (!message.outcome) continue;
    outcome = message.outcome;
    child.stdin.end();
  }
  await closed;
  if (printed) outcome.problems.push(`its process printed: ${printed}`);
  return outcome;
}

/** Runs the trials of one kind, and adds up their figures. */
async function runKind(kind: string, needs: string[], place: number): Promise<Record<string, number>> {
  const sums = Object.fromEntries(Object.keys(FIGURES).map((figure) => [figure, 0]));
  for (let turn = 0; turn < turns; turn++) {
    const share = (total: number) => Math.floor((total + turn * kinds.length + place) / trials);
    const size = { jobs: share(flags.jobs), faults: share(flags.faults), seed: flags.seed + turn };
    const title = `${kind}, seed ${size.seed}`;
    const outcome = await runInProcess(title, { kind, ...size });
    console.log(`${title}: ${outcome.problems.length} problems`);
    // The run may have long to go.
    for (const problem of outcome.problems.slice(0, 10)) console.log(`  ${problem}`);
    for (const figure of Object.keys(sums)) sums[figure] += Number(outcome[figure] ?? 0);
    for (const problem of outcome.problems) problems.push(`${title}: ${problem}`);
    version = outcome.version ?? version;
  }
  for (const figure of ["faults", ...needs])
    if (sums[figure] === 0) problems.push(`${kind} proves nothing, with 0 for "${FIGURES[figure]}"`);
  return sums;
}

console.log(
  `${flags.jobs} jobs through ${flags.faults} faults, in ${trials} trials, from seed ${flags.seed}`,
);
const [resumed, ...columns] = await Promise.all([
  timeToResume(flags.outage * 1000),
  ...kinds.map(([kind, { needs }], place) => runKind(kind, needs, place)),
]);
if (resumed > 5000) problems.push(`a new job ran only ${Math.round(resumed)} ms after Redis was back`);

const row = ([figure, title]: [string, string]) => {
  const values = columns.map((sums) => sums[figure]);
  return [title, values.reduce((sum, value) => sum + value), ...values];
};
finish(
  [
    ["Figure", "In all", ...kinds.map(([kind]) => kind)],
    ...Object.entries(FIGURES).map(row),
    [
      `From Redis's return after ${flags.outage} s to a new job's end`,
      `${Math.round(resumed)} ms`,
      ...kinds.map(() => ""),
    ],
  ],
  problems,
  `Seed ${flags.seed}`,
  `${trials} trials`,
  `release ${RELEASE}`,
  version,
);
