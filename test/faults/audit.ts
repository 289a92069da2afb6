// Holds the ledger against what Redis has at the end of a trial.
import type { Job, Queue } from "../../src/index.ts";
import { fullestWindow } from "../support/limits.ts";
import { type Entry, keyOf, type Ledger, QUOTA, type Run } from "./ledger.ts";

const FINISHED = ["completed", "failed", "cancelled"];

/** A job as the ledger and Redis have it. The runs that a failover may have undone are kept apart. */
interface Case {
  entry: Entry;
  job?: Job;
  runs: Run[];
  undone: Run[];
  exists: boolean;
}

export async function audit(ledger: Ledger, queues: Queue[], scheduled: number) {
  const cases = await gather(ledger, queues);
  const figures = {
    lost: 0,
    stuck: 0,
    outcomes: 0,
    repeated: 0,
    starved: 0,
    unexplained: 0,
    broken: 0,
    ghosts: 0,
  };
  const fail = (figure: keyof typeof figures, problem: string) => {
    figures[figure]++;
    ledger.problems.push(problem);
  };
  let completed = 0;
  for (const each of cases.values()) {
    const { entry, job, runs, exists } = each;
    const state = job?.state ?? (exists && entry.ends.includes("removed") ? "removed" : undefined);
    if (state === "completed" || state === "removed") completed++;
    if (entry.fate === "refused" && exists)
      fail("ghosts", `${entry.key} appeared, though refused with ${entry.refusal}`);
    if (entry.twin && cases.get(entry.twin.key).exists !== exists)
      fail("broken", `only one of ${entry.key} and ${entry.twin.key} was added`);
    if (!state && (entry.fate === "accepted" || runs.length > 0)) fail("lost", `${entry.key} is lost`);
    else if (job && !FINISHED.includes(state)) fail("stuck", `${entry.key} (${job.id}) is stuck in ${state}`);
    else if (state) {
      for (const problem of outcomeProblems(each, state)) fail("outcomes", `${entry.key} ${problem}`);
      for await (const problem of ruleProblems(each, cases)) fail("broken", `${entry.key} ${problem}`);
    }
    const repeats = runs.length - entry.runs;
    if (repeats <= 0) continue;
    figures.repeated += repeats;
    if (repeats > countHit(ledger.blows, runs))
      fail("unexplained", `${entry.key} ran again though no fault hit it: ${JSON.stringify(runs)}`);
    else if (
      repeats >
      countHit(
        ledger.blows.filter((blow) => !blow.starved),
        runs,
      )
    )
      figures.starved++;
  }
  let counted = 0;
  for (const queue of queues) {
    counted += (await queue.getMetrics()).completed;
    const { problems, complete } = await queue.verify();
    if (!complete) fail("broken", `the queue ${queue.name} changed with no worker running`);
    for (const { kind, id, message } of problems) fail("broken", `verify: ${kind} ${id}: ${message}`);
  }
  // A failover can undo an unconfirmed add whose job has run and been removed, which leaves only the ledger's word.
  const doubtful = [...cases.values()].filter(
    ({ entry, job, runs, exists }) => entry.fate === "unknown" && exists && !job && runs.length === 0,
  ).length;
  if (counted > completed || counted < completed - doubtful)
    fail("outcomes", `Redis counted ${counted} completions, for ${completed} completed jobs`);
  const grants = ledger.grants.filter(({ grantedAt: at }) => !ledger.mayBeUndone({ from: at, to: at }));
  const fullest = fullestWindow(grants, QUOTA.duration);
  if (fullest > QUOTA.max) fail("broken", `the limiter granted ${fullest} in a window of ${QUOTA.max}`);
  const slots = [...cases.values()].filter(
    ({ entry, job }) => job && entry.key.startsWith("scheduler:"),
  ).length;
  if (slots !== scheduled) fail("broken", `the schedule counted ${scheduled} runs, and added ${slots} jobs`);
  return { ...figures, ...coverage(ledger, [...cases.values()]) };
}

/** How much the trial had of what it is there to try. */
function coverage({ blows, ofRelease }: Ledger, cases: Case[]) {
  const count = (test: (each: Case) => unknown) => cases.filter(test).length;
  const deaths = blows.filter((blow) => blow.poisoned);
  return {
    across: count(({ entry, job }) => entry.across && job?.state === "completed"),
    byRelease: count(({ runs }) =>
      runs.some((run) => run.outcome === "completed" && ofRelease.has(run.worker)),
    ),
    poisons: count(({ job }) => job?.name === "poison" && job.failedCode === "JOB_STALLED"),
    deaths: deaths.length,
    bystanders: count(
      ({ entry, runs }) =>
        runs.length > entry.runs && runs.at(-1).outcome === "completed" && countHit(deaths, runs) > 0,
    ),
    undone: cases.reduce((sum, { undone }) => sum + undone.length, 0),
  };
}

/** Parts a job's runs. One with no confirmed outcome was over, at the latest, when the next was claimed. */
function sortOut(ledger: Ledger, all: Run[] = []): Pick<Case, "runs" | "undone"> {
  const undone = all.filter(({ claimedAt, confirmedAt }, i) =>
    ledger.mayBeUndone({
      from: claimedAt,
      to: confirmedAt ?? all[i + 1]?.claimedAt ?? Number.POSITIVE_INFINITY,
    }),
  );
  return { runs: all.filter((run) => !undone.includes(run)), undone };
}

async function gather(ledger: Ledger, queues: Queue[]): Promise<Map<string, Case>> {
  const allRuns = ledger.readRuns();
  const jobs = new Map<string, Job>();
  for (const queue of queues) {
    let cursor = null;
    do {
      const page = await queue.getJobs({ limit: 1000, cursor });
      for (const job of page.jobs as Job<{ key?: string }>[]) {
        const key = keyOf(job);
        if (jobs.has(key)) ledger.problems.push(`${key} is stored twice`);
        jobs.set(key, job);
      }
      cursor = page.cursor;
    } while (cursor);
  }
  const cases = new Map<string, Case>();
  for (const key of new Set([...ledger.entries.keys(), ...jobs.keys(), ...allRuns.keys()])) {
    const entry = ledger.entries.get(key) ?? { key, fate: "unknown", ends: ["completed"], runs: 1 };
    const [job, runs = []] = [jobs.get(key), allRuns.get(key)];
    const { runs: kept, undone } = sortOut(ledger, runs);
    const exists = job !== undefined || (entry.ends.includes("removed") ? runs : kept).length > 0;
    if (job?.state === "completed" && !runs.some((run) => run.token === job.returnValue))
      ledger.problems.push(`${key} has a result that no run gave`);
    cases.set(key, { entry, job, runs: kept, undone, exists });
  }
  return cases;
}

/** The runs that were cut off by a blow to their own worker, between their claim and the next. */
function countHit(blows: Ledger["blows"], runs: Run[]): number {
  return runs.filter((run, i) => {
    const until = run.confirmedAt ?? runs[i + 1]?.claimedAt;
    if (until === undefined || (run.outcome && run.outcome !== "interrupted")) return false;
    return blows.some(
      ({ worker = run.worker, from, to }) => worker === run.worker && from <= until && run.claimedAt <= to,
    );
  }).length;
}

function* outcomeProblems({ entry, job, runs }: Case, state: string) {
  if (!entry.ends.includes(state)) yield `ended ${state} (${job?.failedReason}), not ${entry.ends}`;
  if (new Set([...runs.map((run) => run.id), ...(job ? [job.id] : [])]).size > 1) yield "became two jobs";
  const [final, ...more] = runs.filter((run) => run.outcome === "completed" || run.outcome === "failed");
  if (more.length > 0) yield `has ${more.length + 1} confirmed outcomes`;
  if (final && final !== runs.at(-1)) yield "was claimed after its outcome was confirmed";
  if (!job) return;
  if (final && final.outcome !== state) yield `was confirmed ${final.outcome}, and is ${state}`;
  if (final?.outcome === "completed" && job.returnValue !== final.token) yield "has another run's result";
  if (entry.result !== undefined && entry.result !== job.returnValue) yield "gave its caller another result";
  if (entry.failedCode && job.failedCode !== entry.failedCode)
    yield `failed with ${job.failedCode}, not ${entry.failedCode}`;
  if (entry.attemptsMade !== undefined && job.attemptsMade !== entry.attemptsMade)
    yield `made ${job.attemptsMade} attempts, not ${entry.attemptsMade}`;
}

async function* ruleProblems({ entry, job, runs }: Case, cases: Map<string, Case>) {
  if (!job) return;
  const startedAt = runs[0]?.claimedAt ?? job.processedOn;
  if (entry.delay && startedAt < job.timestamp + entry.delay) yield "started before it was due";
  if (entry.lasts && job.finishedOn < job.timestamp + entry.lasts) yield "woke early";
  for (const { key, fate } of entry.after ?? []) {
    const bothSure = fate === "accepted" && entry.fate === "accepted";
    const { job: dependency } = cases.get(key);
    if (bothSure && startedAt < dependency?.finishedOn) yield `started before ${key} had finished`;
  }
  // A claim whose worker died at once is in the job's history, and not in the ledger.
  const firstStart = async (of: Job) => (await of.getAttempts())[0]?.startedAt;
  const ahead = entry.behind && cases.get(entry.behind.key);
  if (ahead?.job) {
    // A claim whose outcome a failover undid is in the ledger, and not in the history.
    const aheadAt = Math.min(await firstStart(ahead.job), ...ahead.undone.map((run) => run.claimedAt));
    if ((await firstStart(job)) < aheadAt) yield `overtook ${entry.behind.key}`;
  }
  for (const run of runs) {
    const again = run.worked.find((step) => runs.some((other) => other.stored[step] < run.claimedAt));
    if (again) yield `did the stored step ${again} again`;
  }
}
