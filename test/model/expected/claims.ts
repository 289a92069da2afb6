// Which jobs a claim may start, and in what order.
import assert from "node:assert/strict";
import { isClosed } from "./tallies.ts";

export const newLimits = () => ({
  paused: false,
  held: false,
  concurrency: null,
  /** The most starts in an hour. */
  rate: null,
  /** Starts under a rate limit of the queue: the present one, and any. */
  starts: { present: 0, any: 0 },
  /** Starts in this hour by workers that have a limiter for an hour. */
  limiterStarts: 0,
  groups: new Map(),
});

/**
 * What has been set on a group. Once it is `resized`, slots that were given out under another limit may be
 * taken back, so only the limit is checked, and not the order.
 */
export function groupOf({ limits: { groups } }, id) {
  if (!groups.has(id))
    groups.set(id, { limit: null, rate: null, starts: 0, held: false, paused: false, resized: false });
  return groups.get(id);
}

export const isHeld = (model, { opts: { group } }) =>
  model.limits.held ||
  (group !== undefined && (groupOf(model, group.id).held || groupOf(model, group.id).paused));

const priorityOf = (job) => (job.ordered ? 0 : (job.opts.priority ?? 0));

/** Whether `a` has to start before `b`. Jobs that became ready at once are in order only within a batch. */
function precedes(a, b) {
  if (a.opts.group?.id !== b.opts.group?.id || (a.opts.group && (a.resumed || b.resumed))) return false;
  if (priorityOf(a) !== priorityOf(b)) return priorityOf(a) < priorityOf(b);
  if (!a.turn || !b.turn) return false;
  // A prioritised job may get its old place back, and not the very front.
  const bothBack = a.resumed && b.resumed && priorityOf(a) !== 0;
  if (a.turn.time !== b.turn.time) return !bothBack && a.turn.time < b.turn.time;
  return a.turn.batch !== undefined && a.turn.batch === b.turn.batch && a.turn.index < b.turn.index;
}

function queueHasRoom(model, surely) {
  const { paused, held, concurrency, rate, starts } = model.limits;
  if (paused || held || model.where("active").length >= (concurrency ?? Infinity)) return false;
  // A limit that is lifted and set again may remember the starts from before.
  return (surely ? starts.any : starts.present) < (rate ?? Infinity);
}

function groupHasRoom(model, { slot, opts: { group } }, surely) {
  const { limit, rate, starts, held, paused, resized } = groupOf(model, group.id);
  const room = limit ?? group.concurrency ?? 1;
  const holders = [...model.jobs.values()].filter((job) => job.slot && job.opts.group?.id === group.id);
  if (held || paused || starts >= (rate ?? Infinity)) return false;
  if (resized && !surely) return holders.filter((job) => job.state === "active").length < room;
  return (slot && !resized) || holders.length < room;
}

/** The jobs that a claim may start or, with `surely`, cannot pass over. */
function startable(model, surely) {
  if (!queueHasRoom(model, surely)) return [];
  return model
    .where("wait")
    .filter((job) => !isClosed(model, job) && (!job.opts.group || groupHasRoom(model, job, surely)));
}

function countStart(model, job, limiter) {
  const { limits } = model;
  const group = job.opts.group && groupOf(model, job.opts.group.id);
  if (group?.rate) group.starts++;
  if (limits.rate) limits.starts = { present: limits.starts.present + 1, any: limits.starts.any + 1 };
  if (limiter?.duration > 1) limits.limiterStarts++;
  Object.assign(job, { started: true, expiry: undefined });
}

/** Checks the answer to a claim of the one job `id`, and starts it. A group's slots may all be with jobs in line. */
export function claimOne(model, id, { ids, lock }, early) {
  const job = model.jobs.get(id);
  if (ids.length === 0) {
    const mayWait = early || job?.opts.group || !startable(model, true).includes(job);
    return assert.ok(mayWait, `${id} was left waiting`);
  }
  assert.deepEqual(ids, [id]);
  assert.ok(startable(model, false).includes(job), `${id} started, and should not have`);
  if (job.ordered && !early) checkOrder(model, job);
  Object.assign(job, { state: "active", lock, seat: 0, slot: true });
  countStart(model, job);
}

function checkOrder(model, job) {
  if (job.slot || (job.opts.group && groupOf(model, job.opts.group.id).resized)) return;
  const passed = startable(model, true).find((other) => precedes(other, job));
  assert.ok(!passed, `${job.id} started before ${passed?.id}`);
}

/**
 * Checks that `ids` is a right answer to a claim of `count` jobs, and starts them. A claim that is `early`
 * came before chores that the model has done, and one that is `partial` said that it left jobs behind.
 */
export function claim(model, { ids, lock }, { count, limiter, early, partial }) {
  const used = limiter?.duration > 1 ? model.limits.limiterStarts : 0;
  const most = Math.min(count, Math.max(0, (limiter?.max ?? Infinity) - used));
  assert.ok(ids.length <= most, `${ids.length} jobs were claimed, and ${most} is the most`);
  for (const [seat, id] of ids.entries()) {
    const job = model.jobs.get(id);
    const cancelledSince = early && job?.state === "cancelled" && job.finishedIn === model.step;
    if (!cancelledSince) {
      assert.ok(startable(model, false).includes(job), `${id} started, and should not have`);
      if (!early) checkOrder(model, job);
      Object.assign(job, { state: "active", lock, seat, slot: true });
    }
    countStart(model, job, limiter);
  }
  if (ids.length < most && !early && !partial) {
    assert.equal(startable(model, true)[0]?.id, undefined, "a job was left waiting");
  }
}
