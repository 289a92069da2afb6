import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import fc from "fast-check";
import { toDriver } from "../src/redis/ioredis.ts";
import { withBudget } from "./model/budget.ts";
import { end } from "./model/ending.ts";
import { LimiterTrial, takes } from "./model/limiter.ts";
import * as mixes from "./model/mixes.ts";
import { settings } from "./model/settings.ts";
import { shrink } from "./model/shrink.ts";
import { Trial } from "./model/trial.ts";
import { WorkflowTrial, workflows } from "./model/workflows.ts";
import { test } from "./support/harness.ts";

const RUNS = 2;
const SMALL_BUDGET = 3;

/** Gives nothing if the queue follows the model, and otherwise the operations so far and their story. */
async function tryOut(trial, operations) {
  let begun = 0;
  try {
    await trial.openLanes();
    while (begun < operations.length) await trial.apply(operations[begun++]);
    await end(trial);
    return undefined;
  } catch (error) {
    return { operations: operations.slice(0, begun), story: `${trial.story.join("\n")}\n${error.stack}` };
  } finally {
    await trial.queue.close();
    await trial.observer.obliterate({ force: true });
  }
}

async function checkAgainstModel(t, sequences, budget) {
  const observer = t.queue();
  const plain = toDriver(t.options.connection, "connection");
  const driver = budget ? withBudget(plain, budget) : plain;
  const attempt = (operations) => tryOut(new Trial(t, observer, driver, budget !== undefined), operations);
  const { seed, numRuns } = settings(RUNS);
  // Each budget gets sequences of its own.
  for (const operations of fc.sample(sequences, { seed: budget ? ~seed : seed, numRuns, unbiased: true })) {
    const failure = await attempt(operations);
    if (failure) assert.fail(`With PROPERTY_SEED=${seed}:\n${(await shrink(failure, attempt)).story}`);
  }
}

const SUBJECTS = [
  ["jobs with one option at most", mixes.simple],
  ["priorities, delays, retries, groups and removal", mixes.controlled],
  ["graphs, children and adds of several calls", mixes.graphs],
  ["jobs that are retried or revived", mixes.revivals],
  ["changes of delay and priority, lifo and kept adds", mixes.changes],
  ["failure policies of dependencies", mixes.policies],
  ["paused groups, claims of one job and what an operator is told", mixes.operated],
  ["rate limits, holds and limiters", mixes.limits],
  ["retention rules", mixes.retention],
  ["tallies", mixes.tallies],
  ["schedules", mixes.schedules],
  ["imports", mixes.imports],
  ["imports of graphs and of live exports", mixes.graphImports],
  ["jobs on a Redis that falls back to an earlier state", mixes.failovers],
];

for (const [subject, sequences] of SUBJECTS) {
  test(`${subject} follow the model, with calls sent twice`, (t) => checkAgainstModel(t, sequences));

  test(`${subject} follow the model when every chore is put off`, (t) =>
    checkAgainstModel(t, sequences, SMALL_BUDGET));
}

/** The same for a trial that has its own queues or keys. */
async function checkTrials(t, sequences, makeTrial) {
  async function attempt(operations) {
    const trial = makeTrial();
    let begun = 0;
    try {
      while (begun < operations.length) await trial.apply(operations[begun++]);
      return await trial.end(t);
    } catch (error) {
      return { operations: operations.slice(0, begun), story: `${trial.story.join("\n")}\n${error.stack}` };
    } finally {
      await trial.close();
    }
  }
  const { seed, numRuns } = settings(RUNS);
  for (const operations of fc.sample(sequences, { seed, numRuns, unbiased: true })) {
    const failure = await attempt(operations);
    if (failure) assert.fail(`With PROPERTY_SEED=${seed}:\n${(await shrink(failure, attempt)).story}`);
  }
}

const driverOf = (t) => toDriver(t.options.connection, "connection");

test("workflows across queues, with messages and onFailure, follow the model of one queue", (t) =>
  checkTrials(t, workflows, () => new WorkflowTrial(t, driverOf(t))));

test("workflows across queues follow the model when every chore is put off", (t) =>
  checkTrials(t, workflows, () => new WorkflowTrial(t, withBudget(driverOf(t), SMALL_BUDGET))));

test("a limiter grants what its model does", (t) =>
  checkTrials(t, takes, () => new LimiterTrial(t, driverOf(t), randomUUID())));
