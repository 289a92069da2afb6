// Which schedules are due, and what they add. One that runs every millisecond is due at every operation, and
// an hourly one only if it was to run `immediately` and has not.
import { isOpen } from "./model.ts";

export function upsert(model, id, repeat, opts) {
  const before = model.schedules.get(id);
  const isRetimed = before?.repeat.every !== repeat.every;
  const timing = isRetimed ? { count: 0, owed: repeat.immediately === true } : {};
  model.schedules.set(id, { paused: false, ...before, repeat, opts, ...timing });
}

export function pause(model, id, paused) {
  const schedule = model.schedules.get(id);
  // Runs that fell within a pause are not made up.
  if (schedule?.paused && !paused) schedule.owed = false;
  if (schedule) schedule.paused = paused;
  return schedule !== undefined;
}

export const isRunning = ({ paused, count, repeat }) => !paused && count < (repeat.limit ?? Infinity);

export function addRun(model, id, jobId) {
  const schedule = model.schedules.get(id);
  schedule.lastJob = jobId;
  model.add([{ id: jobId, own: jobId, data: { schedule: id }, opts: schedule.opts }], id);
}

/** Uses up the slot of each schedule that is due. Returns the ids of those that are to add a run. */
export function takeDue(model) {
  const ids = [];
  for (const [id, schedule] of model.schedules) {
    if (!isRunning(schedule) || !(schedule.owed || schedule.repeat.every === 1)) continue;
    schedule.owed = false;
    const last = model.jobs.get(schedule.lastJob);
    if (schedule.repeat.overlap === "skip" && last && isOpen(last)) continue;
    schedule.count++;
    ids.push(id);
  }
  return ids;
}
