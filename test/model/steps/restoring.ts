// Steps that bring back an earlier state: an import, and a Redis that falls back as after a failover.
import assert from "node:assert/strict";
import { KEY_NAMES } from "../../../src/store/keys.ts";
import { canForesee, importInto } from "../expected/imports.ts";
import { isFinished, Model } from "../expected/model.ts";

const keysOf = ({ t }) => KEY_NAMES.map((name) => t.key(name));

/** Puts another model in the place of the trial's. Time does not go back. */
function replaceModel(trial, model) {
  trial.model = trial.model && model && Object.assign(model, { now: trial.model.now });
}

/** Receipts go with the keys, so an old call that came again would be taken for a new one. */
async function deleteKeys(trial) {
  await trial.t.redis.del(...keysOf(trial));
  trial.repeater.past = [];
}

/** A replica has all that was written up to here. */
export async function replicate(trial) {
  const dumps = await Promise.all(keysOf(trial).map((key) => trial.t.redis.dumpBuffer(key)));
  trial.kept.replica = { dumps, model: trial.model?.copy() };
}

/** The replica is promoted. The worker keeps the runs, leases and lanes that it had. */
export async function fallBack(trial) {
  const { dumps, model } = trial.kept.replica ?? {};
  if (!dumps) return;
  await deleteKeys(trial);
  for (const [i, key] of keysOf(trial).entries()) if (dumps[i]) await trial.t.redis.restore(key, 0, dumps[i]);
  replaceModel(trial, model?.copy());
}

async function read(exported, most) {
  while (exported.rest && exported.entries.length < most) {
    const { done, value } = await exported.rest.next();
    if (done) exported.rest = undefined;
    else exported.entries.push(JSON.parse(JSON.stringify(value)));
  }
}

/** Reads an export: all of it, or so many `entries` now and the rest when it is imported. */
export async function takeExport(trial, { entries = Infinity }) {
  await trial.kept.exported?.rest?.return();
  const exported = { entries: [], rest: trial.queue.export() };
  await read(exported, entries);
  // An export that is read while the queue changes is of no one instant.
  trial.kept.exported = Object.assign(exported, { model: exported.rest ? undefined : trial.model?.copy() });
}

async function checkPaging({ observer }) {
  const state = ["completed", "failed", "cancelled"];
  const { jobs } = await observer.getJobs({ state, limit: 1000 });
  const paged = [];
  let cursor;
  do {
    const page = await observer.getJobs({ state, limit: 1, cursor });
    paged.push(...page.jobs);
    cursor = page.cursor;
  } while (cursor !== null && paged.length <= jobs.length);
  assert.deepEqual(
    paged.map(({ id }) => id),
    jobs.map(({ id }) => id),
    "the finished jobs, in pages of one",
  );
}

async function checkClosedTallies({ observer }, entries) {
  for (const { id, status } of entries.filter((entry) => entry.status.tally && !isFinished(entry))) {
    const tally = await observer.getTally(status.reference);
    if (!tally?.closed || tally.id !== status.tally) continue;
    assert.equal((await observer.getJob(id))?.state, "cancelled", `${id} was imported into a closed tally`);
  }
}

/** Imports the latest export: `intoEmpty`, as in a move to another Redis, or into the queue as it is. */
export async function importExport(trial, { intoEmpty }) {
  if (!trial.kept.exported) await takeExport(trial, {});
  const { exported } = trial.kept;
  await read(exported, Infinity);
  const jobs = exported.entries.filter(({ type }) => type === "job");
  const missing = jobs.filter(({ id }) => intoEmpty || !trial.observed.has(id));
  if (intoEmpty) {
    await deleteKeys(trial);
    await trial.openLanes();
    replaceModel(trial, new Model());
  }
  const counts = await trial.queue.import(exported.entries);
  await trial.store.settle();
  await checkPaging(trial);
  await checkClosedTallies(trial, missing);
  const source = exported.model?.copy();
  if (!source || (trial.model && !canForesee(trial.model, source, intoEmpty))) trial.model = undefined;
  return (model) => {
    assert.deepEqual([counts.jobs, counts.skipped], [missing.length, jobs.length - missing.length]);
    importInto(model, source, intoEmpty);
  };
}
