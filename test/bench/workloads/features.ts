// One worker at concurrency 100, on jobs that are not plain.
import { setTimeout as sleep } from "node:timers/promises";
import { abort } from "../contender.ts";
import { jobWith, seeded } from "../jobs.ts";
import { processing } from "./process.ts";

const concurrency = 100;
const GROUPS = 1000;

export const prioritised = processing({
  concurrency,
  job: jobWith((index) => ({ priority: seeded(index, 1, 10) })),
});

/** All are due when the worker starts, so the clock covers promoting and running them, and no waiting. */
export const delayed = processing({
  concurrency,
  delays: true,
  job: jobWith((index) => ({ delay: seeded(index, 20, 50) })),
  rest: 50,
});

/** Each job fails once and is retried with no backoff. */
export const retried = processing({
  concurrency,
  job: jobWith(() => ({ attempts: 2 })),
  runsEach: 2,
  work(index, ledger) {
    if (ledger.runs(index) === 1) throw new Error("the first attempt fails");
  },
});

export const grouped = processing({
  concurrency,
  job: jobWith((index) => ({ group: { id: `group-${index % GROUPS}` } })),
  work(index, ledger) {
    if (index >= GROUPS && ledger.runs(index - GROUPS) === 0) abort(`job ${index} ran out of turn`);
  },
});

export const uneven = processing({ concurrency, work: (index) => sleep(seeded(index, 1, 50)) });
