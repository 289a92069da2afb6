// The part of a worker, played by hand with the worker's own calls, so that a seed decides everything.
import assert from "node:assert/strict";
import { RetryLater, UnrecoverableError } from "../../../src/index.ts";
import { exchange as callExchange, renew } from "../../../src/store/exchange.ts";
import { completion, failure, release, suspension } from "../../../src/worker/outcome.ts";
import { among, sorted } from "../compare.ts";
import { claim, claimOne } from "../expected/claims.ts";
import { HOUR } from "../expected/model.ts";
import { endLease, report } from "../expected/reports.ts";

const REPORTS = {
  complete: (run, worker, result) => completion(run, JSON.stringify(result) ?? "", worker),
  fail: (run, worker) => failure(run, new Error("no"), worker),
  "give up": (run, worker) => failure(run, new UnrecoverableError("never"), worker),
  defer: (run, worker) => failure(run, new RetryLater(1), worker),
  "defer 0": (run, worker) => failure(run, new RetryLater(0), worker),
  release: (run) => release(run),
  suspend: (run) => suspension(run, {}),
  sleep: (run) => suspension(run, { due: run.stored.status.startedAt + HOUR }),
};

const isBrief = (keep) => keep?.age === 1;

/** Takes the runs that end now from the worker. */
function takeRuns(trial, { from, outcomes, keep }) {
  const start = from % (trial.runs.length || 1);
  const rules = trial.runs
    .slice(start, start + outcomes.length)
    .flatMap(({ stored: { options } }) => [keep, options.removeOnComplete, options.removeOnFail]);
  // Whether an age of 1 ms has passed for the others of its call when a trim is taken up is a matter of timing.
  return trial.runs.splice(start, trial.piecemeal && rules.some(isBrief) ? 1 : outcomes.length);
}

function reportOf({ model }, { run, outcome, result }, keep) {
  if (!model || model.jobs.get(run.stored.id)?.lock === run.lock) {
    return REPORTS[outcome](run, { removeOnComplete: keep, removeOnFail: keep }, result);
  }
  // A report that is rejected may trim or not, so it asks for no trim.
  const options = { ...run.stored.options, removeOnComplete: undefined, removeOnFail: undefined };
  return REPORTS[outcome]({ ...run, stored: { ...run.stored, options } }, {}, result);
}

function checkClaimed({ data, status }, job) {
  assert.deepEqual(
    [JSON.parse(data), status.attempts ?? 0, status.stalls ?? 0],
    [job.data, job.attempts, job.stalls],
  );
  job.unchecked = true;
}

export async function exchange(trial, operation) {
  const { outcomes, count, keep, limiter, chosen } = operation;
  const only = chosen === undefined ? undefined : (among(trial.idsIn(["wait"]), chosen) ?? "nobody");
  const endings = takeRuns(trial, operation).map((run, i) => {
    const result = trial.serial++ % 3 === 0 ? undefined : { of: run.stored.id, serial: trial.serial };
    return { run, id: run.stored.id, lock: run.lock, outcome: outcomes[i], result };
  });
  const ended = [...new Set(endings.map(({ run }) => run.lease))].filter((lease) =>
    trial.runs.every((run) => run.lease !== lease),
  );
  const request = { count, only, lockDuration: HOUR, ended, limiter };
  const reports = endings.map((ending) => reportOf(trial, ending, keep));
  const { now, answer, jobs } = await callExchange(trial.store, request, reports);
  assert.ok(trial.smallBudget || !answer.unsettled, "so few jobs used up a script's budget");
  const lease = { lock: answer.lock, ids: jobs.map((job) => job.id) };
  if (jobs.length > 0) trial.leases.push(lease);
  trial.runs.push(...jobs.map((stored) => ({ stored, lock: lease.lock, lease })));
  const early = trial.smallBudget && (answer.unsettled || answer.due <= now);
  return (model) => {
    assert.deepEqual(sorted((answer.rejected ?? []).map(([id]) => id)), sorted(report(model, endings, keep)));
    for (const each of ended) endLease(model, each);
    assert.deepEqual(sorted(answer.stalled ?? []), sorted(model.catchUp()), "the jobs that stalled");
    if (only) claimOne(model, only, lease, early);
    else claim(model, lease, { count, limiter, early, partial: trial.smallBudget && answer.more });
    if (!early) assert.equal(answer.waiting, model.where("wait").length, "the count of waiting jobs");
    for (const stored of jobs) checkClaimed(stored, model.jobs.get(stored.id));
  };
}

/** Does nothing, so that only the exchanges that follow an operation are made. */
export function idle() {}

/** Lets a lease run out, as if its worker had stopped. */
export async function stall(trial, { pick }) {
  const isRunning = (lease) => trial.runs.some((run) => run.lease === lease);
  const holdsJob = ({ lock, ids }) => {
    const startedAt = Number(lock.split(":").at(-1));
    const isHeld = (job) => job?.state === "active" && job.processedOn === startedAt;
    return ids.some((id) => isHeld(trial.observed.get(id)));
  };
  const lease = among(
    trial.leases.filter((each) => isRunning(each) || holdsJob(each)),
    pick,
  );
  if (!lease) return undefined;
  const { lost = [] } = await renew(trial.store, [{ ...lease, running: lease.ids }], 1);
  return (model) => {
    const held = model.where("active").filter((job) => job.lock === lease.lock);
    for (const job of held) job.lockedUntil = model.now + 1;
    assert.deepEqual(sorted([...lost.map(([id]) => id), ...held.map(({ id }) => id)]), sorted(lease.ids));
  };
}

/** An old call arrives after later ones, and must change nothing. */
export async function echo({ repeater, queue }, { pick }) {
  const resend = among(repeater.past, pick);
  await queue.promote("nobody");
  await resend?.();
}

export async function log(trial, { pick }) {
  const job = await trial.queue.getJob(among(trial.idsIn(), pick) ?? "nobody");
  await job?.log("a line");
  return (model) => job && model.jobs.get(job.id).logs++;
}

/** Every running job stores its progress. */
export async function progress(trial) {
  const value = ++trial.serial;
  const ids = trial.idsIn(["active"]);
  for (const id of ids) await (await trial.queue.getJob(id)).updateProgress(value);
  return (model) => {
    for (const id of ids) model.jobs.get(id).progress = value;
  };
}
