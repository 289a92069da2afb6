import fc from "fast-check";
import { toDriver } from "../src/redis/ioredis.ts";
import { withBudget } from "./model/budget.ts";
import { end } from "./model/ending.ts";
import * as mixes from "./model/mixes.ts";
import { settings } from "./model/settings.ts";
import { Trial } from "./model/trial.ts";
import { test } from "./support/harness.ts";

const SHRINK_TIME = 20_000;

async function checkAgainstModel(t, sequences, runs, budget) {
  const observer = t.queue();
  const plain = toDriver(t.options.connection, "connection");
  const driver = budget ? withBudget(plain, budget) : plain;
  let shrinkUntil = Number.POSITIVE_INFINITY;
  const property = fc.asyncProperty(sequences, async (operations) => {
    // Passing the remaining candidates ends the shrinking, with the smallest failure so far.
    if (performance.now() > shrinkUntil) return;
    const trial = new Trial(t, observer, driver, budget !== undefined);
    try {
      await trial.openLanes();
      for (const operation of operations) await trial.apply(operation);
      await end(trial);
    } catch (error) {
      shrinkUntil = Math.min(shrinkUntil, performance.now() + SHRINK_TIME);
      throw new Error(`${trial.story.join("\n")}\n${error.stack}`);
    } finally {
      await trial.queue.close();
      await observer.obliterate({ force: true });
    }
  });
  await fc.assert(property, { ...settings(runs), unbiased: true });
}

const SUBJECTS = [
  ["jobs with one option at most", mixes.simple, 3],
  ["priorities, delays, retries, groups and removal", mixes.controlled, 3],
  ["graphs, children and adds of several calls", mixes.graphs, 4],
  ["jobs that are retried or revived", mixes.revivals, 3],
  ["rate limits, holds and limiters", mixes.limits, 3],
  ["retention rules", mixes.retention, 3],
  ["tallies", mixes.tallies, 2],
  ["schedules", mixes.schedules, 2],
  ["imports", mixes.imports, 2],
  ["imports of graphs and of live exports", mixes.graphImports, 2],
  ["jobs on a Redis that falls back to an earlier state", mixes.failovers, 2],
];

for (const [subject, sequences, runs] of SUBJECTS) {
  test(`${subject} follow the model, with calls sent twice`, (t) => checkAgainstModel(t, sequences, runs));

  test(`${subject} follow the model when every chore is put off`, (t) =>
    checkAgainstModel(t, sequences, runs / 2, 3));
}
