// What becomes of jobs when a worker says how their runs ended.
import { isHeld } from "./claims.ts";
import { HOUR } from "./model.ts";
import { trim } from "./retention.ts";

function record(model, job, { outcome, result }, keep) {
  if (["complete", "fail", "give up"].includes(outcome)) job.attempts++;
  if (outcome === "complete") {
    job.result = result;
    model.completions++;
    model.finish(job, "completed", keep);
  } else if (outcome === "give up" || (outcome === "fail" && job.attempts >= (job.opts.attempts ?? 1))) {
    model.finish(job, "failed", keep);
  } else {
    const delay = { fail: job.opts.backoff, defer: 1, sleep: HOUR }[outcome];
    job.due = delay && model.now + delay;
    model.place(job, { resumed: outcome === "release" || (outcome === "defer 0" && isHeld(model, job)) });
  }
}

/**
 * `reports` are { id, lock, outcome, result }, and `keep` is the worker's retention. Returns the ids of the
 * jobs that were no longer under their locks.
 */
export function report(model, reports, keep) {
  const rejected = [];
  const recorded = [];
  for (const each of reports) {
    const job = model.jobs.get(each.id);
    if (job?.lock === each.lock) {
      record(model, job, each, keep);
      recorded.push(job);
    } else {
      rejected.push(each.id);
    }
  }
  for (const state of ["completed", "failed"]) {
    const rules = recorded.filter((job) => job.state === state && !job.removed).map((job) => job.rule);
    trim(model, state, rules);
  }
  return rejected;
}

/** A job that is still under the lock of a lease that ends goes back to the front, with no stall counted. */
export function endLease(model, { lock }) {
  for (const job of model.where("active")) if (job.lock === lock) model.place(job, { resumed: true });
}
