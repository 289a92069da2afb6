// Steps on schedules.
import assert from "node:assert/strict";
import { JobScheduler } from "../../../src/index.ts";
import { fireDue } from "../../../src/schedule/schedule.ts";
import { sorted } from "../compare.ts";
import * as schedules from "../expected/schedules.ts";

/** Has no loop of its own, so that schedules fire only when an operation says so. */
class StillScheduler extends JobScheduler {
  start() {}
}

export async function upsertSchedule({ queue, kept }, { id, repeat, opts }) {
  kept.scheduler ??= new StillScheduler(queue);
  await kept.scheduler.upsertJobScheduler(id, repeat, { name: "job", data: { schedule: id }, opts });
  return (model) => schedules.upsert(model, id, repeat, opts);
}

export async function removeSchedule({ queue }, { id }) {
  const found = await queue.removeJobScheduler(id);
  return (model) => assert.equal(found, model.schedules.delete(id));
}

export async function pauseSchedule({ queue }, { id, paused }) {
  const found = await (paused ? queue.pauseJobScheduler(id) : queue.resumeJobScheduler(id));
  return (model) => assert.equal(found, schedules.pause(model, id, paused));
}

export async function runSchedule({ queue }, { id }) {
  const job = await queue.runJobScheduler(id);
  return (model) => {
    assert.equal(job !== null, model.schedules.has(id));
    if (job) schedules.addRun(model, id, job.id);
  };
}

/** Two processes find the same schedules due, and each slot gets one run. */
export async function fireSchedules({ store }) {
  const runs = [];
  const errors = [];
  const fire = () =>
    fireDue(
      store,
      (error) => errors.push(error),
      (schedule, job) => runs.push([schedule.id, job.id]),
    );
  await Promise.all([fire(), fire()]);
  assert.deepEqual(errors, []);
  return (model) => {
    assert.deepEqual(
      sorted(runs.map(([id]) => id)),
      sorted(schedules.takeDue(model)),
      "the schedules that ran",
    );
    for (const [id, jobId] of runs) schedules.addRun(model, id, jobId);
  };
}
