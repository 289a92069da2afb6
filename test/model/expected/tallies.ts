// What tallies count and remember.

export function openTally(model, reference) {
  if (model.tallies.has(reference)) return;
  const counts = { added: 0, completed: 0, failed: 0, cancelled: 0 };
  model.tallies.set(reference, { openedIn: model.step, counts, closed: false, ids: new Set() });
}

/** The tally that counts a job: not one opened later under the same reference. */
function tallyOf(model, job) {
  const tally = model.tallies.get(job.opts.reference);
  return tally && tally.openedIn === job.tally ? tally : undefined;
}

export const isClosed = (model, job) => tallyOf(model, job)?.closed ?? false;

export const remembers = (model, reference, id) => model.tallies.get(reference)?.ids.has(id) ?? false;

export function countOutcome(model, job, outcome, change) {
  const tally = tallyOf(model, job);
  if (tally) tally.counts[outcome] += change;
}

export function enroll(model, job, ownId) {
  const tally = model.tallies.get(job.opts.reference);
  if (!tally) return;
  job.tally = tally.openedIn;
  tally.counts.added++;
  if (ownId) tally.ids.add(ownId);
}
