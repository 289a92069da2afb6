// An operator's steps: on one job, on many, on limits and on tallies.
import assert from "node:assert/strict";
import { among } from "../compare.ts";
import { groupOf } from "../expected/claims.ts";
import { HOUR } from "../expected/model.ts";
import * as sweeps from "../expected/sweeps.ts";
import * as tallies from "../expected/tallies.ts";

/** Mostly the jobs that an action is meant for, and now and then any. */
const TARGETS = { retry: ["failed", "cancelled"], promote: ["delayed"] };

async function act(trial, { kind, pick }) {
  const id = among(pick % 5 === 4 ? [...trial.ids] : trial.idsIn(TARGETS[kind]), pick) ?? "nobody";
  const done = await trial.queue[kind](id);
  return (model) => assert.equal(done, model[kind](model.jobs.get(id)), `${kind}(${id})`);
}

export { act as cancel, act as promote, act as remove, act as retry };

/** Does `call` to a job that is mostly in one of `states`, and expects what `change` gives. */
const changing = (states, call, change) => async (trial, operation) => {
  const { pick } = operation;
  const id = among(pick % 5 === 4 ? [...trial.ids] : trial.idsIn(states), pick) ?? "nobody";
  const done = await call(trial.queue, id, operation);
  return (model) =>
    assert.equal(done, change(model, model.jobs.get(id), operation), `${operation.kind}(${id})`);
};

export const changeDelay = changing(
  ["delayed"],
  (queue, id, { delay }) => queue.changeDelay(id, delay),
  (model, job, { delay }) => model.changeDelay(job, delay),
);

export const changePriority = changing(
  ["wait", "delayed", "active", "blocked"],
  (queue, id, { priority, lifo }) => queue.changePriority(id, priority, { lifo }),
  (model, job, { priority, lifo }) => model.changePriority(job, priority, lifo),
);

export const runAgain = changing(
  ["completed"],
  (queue, id) => queue.retry(id, { completed: true }),
  (model, job) => model.retry(job, { completed: true }),
);

export async function detach(trial, { pick }) {
  const id = among(trial.idsIn(["wait", "delayed", "active", "failed"]), pick) ?? "nobody";
  const done = await trial.queue.detach(id);
  return (model) => {
    const job = model.jobs.get(id);
    const isAwaited = job && !job.detached && [...model.jobs.values()].some(({ news }) => news.has(job));
    // A job does not notice that its last dependent has gone.
    assert.ok(done || !isAwaited, `detach(${id})`);
    if (done) job.detached = true;
  };
}

export async function removeDeduplication({ queue }, { id }) {
  const done = await queue.removeDeduplication(id);
  return (model) => {
    assert.equal(done, model.holder({ id }) !== undefined, `removeDeduplication(${id})`);
    model.holders.delete(id);
  };
}

export async function promoteAll(trial) {
  const ids = trial.idsIn(["delayed"]);
  for (const id of ids) assert.ok(await trial.queue.promote(id), `promote(${id})`);
  return (model) => ids.map((id) => model.promote(model.jobs.get(id)));
}

/** A sweep of several calls does not count the jobs that its own cascade has reached first. */
const counted = (count, sweep) => (model) => {
  const mayCascade = model.piecemeal && [...model.jobs.values()].some((job) => job.news.size > 0);
  const expected = sweep(model);
  if (!mayCascade) assert.equal(count, expected, "the count of jobs acted on");
};

const removed = (count, isMeant) => counted(count, (model) => sweeps.removeAll(model, isMeant));

export const retryAll = async ({ queue }) => counted(await queue.retryAll(), sweeps.retryAll);

export const drain = async ({ queue }, { delayed }) =>
  removed(await queue.drain(delayed), ({ state }) => state === "wait" || (delayed && state === "delayed"));

export const clean = async ({ queue }, { state }) =>
  removed(await queue.clean({ state }), (job) => job.state === state);

export const removeReference = async ({ queue }, { reference }) =>
  removed(await queue.remove({ reference }), (job) => job.opts.reference === reference);

export const cancelReference = async ({ queue }, { reference, active }) =>
  counted(await queue.cancel({ reference, active }), (model) =>
    sweeps.cancelReference(model, reference, active),
  );

export async function openTally({ queue }, { reference }) {
  await queue.openTally(reference);
  return (model) => tallies.openTally(model, reference);
}

export async function removeTally({ queue }, { reference }) {
  const found = await queue.removeTally(reference);
  return (model) => assert.equal(found, model.tallies.delete(reference));
}

export async function pause({ queue }, { paused }) {
  await (paused ? queue.pause() : queue.resume());
  return ({ limits }) => Object.assign(limits, { paused });
}

export async function concurrency({ queue }, { limit }) {
  await queue.setGlobalConcurrency(limit);
  return ({ limits }) => Object.assign(limits, { concurrency: limit });
}

export async function rate({ queue }, { max }) {
  await (max === null ? queue.setGlobalRateLimit(null) : queue.setGlobalRateLimit(max, HOUR));
  return ({ limits }) => {
    limits.rate = max;
    if (max === null) limits.starts.present = 0;
  };
}

/** Holds the queue or a group. A hold of 1 ms is over by the next operation, and shortens no other. */
export async function hold({ queue, lasting }, { group, duration }) {
  await queue.rateLimit(duration, { group });
  if (group && duration === HOUR) lasting.add(`group:${group}`);
  return (model) => {
    if (duration !== 1) (group ? groupOf(model, group) : model.limits).held = duration === HOUR;
  };
}

export async function pauseGroup({ queue, lasting }, { id, paused }) {
  await (paused ? queue.pauseGroup(id) : queue.resumeGroup(id));
  if (paused) lasting.add(`group:${id}`);
  return (model) => Object.assign(groupOf(model, id), { paused });
}

/** What an operator is told of the groups, and of why each waiting job of a paused one waits. */
export async function survey(trial) {
  const { groups } = await trial.queue.getGroups();
  const explained = await Promise.all(
    trial.idsIn(["wait"]).map(async (id) => [id, await trial.queue.explain(id)]),
  );
  return (model) => {
    const count = (state, id) => model.where(state).filter(({ opts }) => opts.group?.id === id).length;
    for (const id of new Set([...model.jobs.values()].flatMap(({ opts }) => opts.group?.id ?? []))) {
      const { waiting = 0, active = 0 } = groups.find((group) => group.id === id) ?? {};
      assert.deepEqual(
        { id, waiting, active },
        { id, waiting: count("wait", id), active: count("active", id) },
      );
    }
    for (const [id, { reasons }] of explained) {
      const { group } = model.jobs.get(id).opts;
      const isTold = reasons.some((reason) => reason.kind === "paused" && reason.group !== undefined);
      assert.equal(isTold, group !== undefined && groupOf(model, group.id).paused, `explain(${id})`);
    }
  };
}

export async function groupLimit({ queue }, { id, limit }) {
  await queue.setGroupLimits(id, { concurrency: limit });
  return (model) => {
    const group = groupOf(model, id);
    Object.assign(group, { limit, resized: group.resized || limit !== group.limit });
  };
}

export async function groupRate({ queue, lasting }, { id }) {
  await queue.setGroupLimits(id, { rateLimit: { max: 3, duration: HOUR } });
  lasting.add(`group:${id}`);
  return (model) => Object.assign(groupOf(model, id), { rate: 3 });
}

/** Lifts whatever would keep a waiting job from ever starting. */
export async function liftLimits({ queue, lasting }) {
  const groups = [...lasting].filter((field) => field.startsWith("group:")).map((field) => field.slice(6));
  await queue.resume();
  await queue.setGlobalRateLimit(null);
  await queue.rateLimit(null);
  for (const group of groups) {
    await queue.setGroupLimits(group, { rateLimit: null });
    await queue.rateLimit(null, { group });
    await queue.resumeGroup(group);
  }
  return (model) => {
    Object.assign(model.limits, { paused: false, held: false, rate: null });
    for (const group of groups)
      Object.assign(groupOf(model, group), { held: false, paused: false, rate: null });
  };
}
