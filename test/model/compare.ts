// Reads the real queue, and holds it against the model.
import assert from "node:assert/strict";
import { JOB_STATES } from "../../src/index.ts";
import { isRunning } from "./expected/schedules.ts";

export const sorted = (ids) => [...ids].sort();
export const among = (items, pick) => items[pick % items.length];

const byId = (rows) => rows.sort((a, b) => (a.id < b.id ? -1 : 1));
const idsOf = (jobs) => jobs.map(({ id }) => id);

export async function observe({ observer }) {
  const [{ jobs }, counts, verification] = await Promise.all([
    observer.getJobs({ limit: 1000 }),
    observer.getJobCounts(),
    observer.verify(),
  ]);
  return { jobs, counts, verification };
}

function compareJobs(model, { jobs, counts }) {
  const row = ({ id, state, data, progress = 0 }, attempts, result) => ({
    id,
    state,
    data: { ...data, padding: data.padding?.length },
    progress,
    attempts,
    result,
  });
  const real = new Map(jobs.map((job) => [job.id, row(job, job.attemptsMade, job.returnValue)]));
  for (const id of new Set([...real.keys(), ...model.jobs.keys()])) {
    const job = model.jobs.get(id);
    const [state, expected] = [real.get(id)?.state ?? "gone", job?.state ?? "gone"];
    assert.equal(state, expected, `${id} is ${state}, and should be ${expected}`);
    assert.deepEqual(real.get(id), row(job, job.attempts, job.result));
  }
  assert.equal(jobs.length, real.size, "a job is listed twice");
  assert.deepEqual(counts, Object.fromEntries(JOB_STATES.map((state) => [state, model.where(state).length])));
}

/** A cascade fails its jobs in an order of its own, and an import may reorder those of one millisecond. */
function compareOrder(model, jobs, imported) {
  const listed = (state) => jobs.filter((job) => job.state === state).map((job) => model.jobs.get(job.id));
  for (const state of imported ? ["failed", "completed"] : ["failed"]) {
    for (const job of listed(state)) job.finish = ++model.finishes;
  }
  assert.deepEqual(idsOf(listed("completed")), idsOf(model.finished("completed")));
}

async function compareTally({ model, observer }, reference, sweeping) {
  const { counts, closed } = model.tallies.get(reference);
  const { id: _, errors, checkpoint: __, ...tally } = await observer.getTally(reference);
  // A job that a sweep removes counts as cancelled, unless the sweep's cascade has failed it first.
  if (model.piecemeal && sweeping && tally.failed > counts.failed) {
    counts.cancelled -= tally.failed - counts.failed;
    counts.failed = tally.failed;
  }
  assert.deepEqual(tally, { ...counts, closed }, `the tally ${reference}`);
  assert.equal(
    Object.values(errors).reduce((sum, count) => sum + count, 0),
    counts.failed,
  );
}

async function compareSchedules({ model, observer }) {
  const row = (id, { count, paused }, running) => ({ id, count, paused, running });
  assert.deepEqual(
    byId((await observer.getJobSchedulers()).map((each) => row(each.id, each, each.next !== undefined))),
    byId([...model.schedules].map(([id, each]) => row(id, each, isRunning(each)))),
  );
}

export async function compare(trial, view, { kind }) {
  const { model } = trial;
  compareJobs(model, view);
  compareOrder(model, view.jobs, kind === "importExport");
  const sweeping = ["drain", "clean", "removeReference"].includes(kind);
  for (const reference of model.tallies.keys()) await compareTally(trial, reference, sweeping);
  if (/Schedule|importExport|fallBack/.test(kind)) await compareSchedules(trial);
  for (const job of model.where("active").filter((each) => each.unchecked)) {
    job.unchecked = false;
    await compareResults(job, trial.observed.get(job.id));
  }
}

/** What a job that has just started is given of its dependencies. */
async function compareResults({ news, results }, real) {
  const { dependsOn } = real.opts;
  if (!dependsOn) return;
  const completed = [...news].filter(([{ id }, word]) => word === "completed" && dependsOn.includes(id));
  assert.deepEqual(
    await real.getDependencyResults(),
    Object.fromEntries(completed.map(([{ id }]) => [id, results[id]])),
  );
}

/** What is too slow to read after every operation. */
export async function compareTheRest({ model, observer, observed }) {
  const jobs = [...model.jobs.values()];
  for (const reference of new Set(jobs.flatMap((job) => job.opts.reference ?? []))) {
    const listed = (await observer.getJobs({ reference, limit: 1000 })).jobs;
    assert.deepEqual(
      sorted(idsOf(listed)),
      sorted(idsOf(jobs.filter((job) => job.opts.reference === reference))),
    );
  }
  for (const { id, logs } of jobs) {
    if (logs > 0) assert.equal((await observed.get(id).getLogs()).length, logs, `the log of ${id}`);
  }
  assert.equal((await observer.getMetrics()).completed, model.completions);
}
