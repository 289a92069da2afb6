// What an import makes of a queue. `source` is a copy of the model from when the export was taken.
import { groupOf } from "./claims.ts";
import { isOpen } from "./model.ts";

const missingJobs = (model, source) => [...source.jobs.values()].filter((job) => !model.jobs.has(job.id));

/**
 * Whether the model can tell the outcome. Into a queue in use, it cannot for jobs that are tied to others,
 * which may have moved on: by edges, a tally, a group's slots or a deduplication id that two jobs want.
 */
export function canForesee(model, source, intoEmpty) {
  if (intoEmpty) return true;
  const missing = missingJobs(model, source);
  const dependencies = new Set([...source.jobs.values()].flatMap((job) => [...job.news.keys()]));
  const isTied = (job) => job.news.size > 0 || dependencies.has(job) || job.tally || job.opts.group;
  const wanted = [...model.jobs.values(), ...missing]
    .filter((job) => isOpen(job) && job.opts.deduplication && !job.opts.deduplication.ttl)
    .map((job) => job.opts.deduplication.id);
  return source.tallies.size === 0 && !missing.some(isTied) && new Set(wanted).size === wanted.length;
}

/** Holds and the starts so far are not exported. */
function importLimits(model, { paused, concurrency, rate, groups }) {
  const { limits } = model;
  limits.paused ||= paused;
  limits.concurrency = concurrency ?? limits.concurrency;
  limits.rate = rate ?? limits.rate;
  for (const [id, { limit, rate, resized }] of groups) {
    const group = groupOf(model, id);
    group.resized ||= resized || (limit !== null && limit !== group.limit);
    group.limit = limit ?? group.limit;
    group.rate = rate ?? group.rate;
  }
}

function addMissing(target, source) {
  for (const [key, value] of source) if (!target.has(key)) target.set(key, value);
}

export function importInto(model, source, intoEmpty) {
  if (model.jobs.size === 0) importLimits(model, source.limits);
  addMissing(model.tallies, source.tallies);
  addMissing(model.schedules, source.schedules);
  const throttles = [...source.holders].filter(([, job]) => job.opts.deduplication.ttl);
  addMissing(model.holders, throttles);
  model.finishes = Math.max(model.finishes, source.finishes);
  const missing = missingJobs(model, source);
  for (const job of missing) model.jobs.set(job.id, job);
  for (const job of missing.filter(isOpen)) {
    const { state, turn, resumed } = job;
    model.admit(job, {});
    // Waiting jobs keep their order. Where the others join them is the engine's choice.
    if (intoEmpty && state === "wait") Object.assign(job, { turn, resumed });
    else job.turn = undefined;
  }
}
