// Operations on many jobs. Each returns how many it acted on.
import { isOpen } from "./model.ts";

/** Removes the jobs that `isMeant` picks. One that the sweep itself frees may go too, or stay. */
export function removeAll(model, isMeant) {
  const meant = () => [...model.jobs.values()].filter((job) => job.state !== "active" && isMeant(job));
  // A cascade may take a job out of its state before the sweep has reached it.
  const escaped = (job) => {
    const seen = model.seen(job);
    return seen !== undefined && seen !== job.state && (model.piecemeal || seen === "cancelled");
  };
  let count = 0;
  let doomed = meant().filter((job) => !escaped(job));
  while (doomed.length > 0) {
    count += doomed.length;
    for (const job of doomed) model.erase(job);
    model.settle();
    doomed = meant().filter((job) => !model.seen(job));
  }
  return count;
}

export function cancelReference(model, reference, active) {
  const tally = model.tallies.get(reference);
  if (tally) tally.closed = true;
  const meant = (job) => job.opts.reference === reference && (active || job.state !== "active");
  return [...model.jobs.values()].filter((job) => meant(job) && model.cancel(job)).length;
}

export function retryAll(model) {
  let count = 0;
  for (const job of model.finished("failed")) {
    // Between two calls, a job may hear that its dependency has been retried, and so be let through.
    if (model.piecemeal) model.settle();
    const seen = model.observed.get(job.id);
    const wasRefused = model.piecemeal && job.news.size > 0 && seen && !isOpen(seen);
    if (job.state === "failed" && !wasRefused && model.retry(job)) count++;
  }
  return count;
}
