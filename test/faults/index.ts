// `npm run test:faults`: jobs of every kind through faults of every kind, on one server.
import { tryOneServer } from "./one-server.ts";
import { timeToResume } from "./outage.ts";
import { begin, finish, progress } from "./report.ts";

// The outage, in seconds, is longer than any call blocks in Redis.
const { outage, ...size } = begin({ jobs: 200_000, faults: 200, seed: 1, outage: 60 }, 40);
console.log(`${size.jobs} jobs through ${size.faults} faults, with seed ${size.seed}`);

const [trial, resumed] = await Promise.all([
  tryOneServer({ ...size, progress }),
  timeToResume(outage * 1000),
]);
if (resumed > 5000) trial.problems.push(`a new job ran only ${Math.round(resumed)} ms after Redis was back`);

finish(
  [
    ["Figure", "Value"],
    ["Faults", size.faults],
    ["Jobs accepted", trial.accepted],
    ["Jobs refused", trial.refused],
    ["Jobs whose add had an unknown outcome", trial.unknown],
    ["Repeated runs", trial.repeated],
    ["Jobs repeated because the machine starved a process", trial.starved],
    ["Jobs repeated though nothing hit them", trial.unexplained],
    ["Jobs lost", trial.lost],
    ["Jobs stuck", trial.stuck],
    ["Refused jobs that appeared", trial.ghosts],
    ["Wrong or double outcomes", trial.outcomes],
    ["Broken rules, and problems that `verify()` found", trial.broken],
    [`From Redis's return after ${outage} s to a new job's end`, `${Math.round(resumed)} ms`],
  ],
  trial.problems,
  `Seed ${size.seed}`,
  trial.version,
);
