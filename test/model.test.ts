import assert from "node:assert/strict";
import fc from "fast-check";
import { Queue } from "../src/index.ts";
import { toDriver } from "../src/redis/ioredis.ts";
import { scripts } from "../src/store/scripts.generated.ts";
import { controlOperations, graphOperations, plainOperations, simpleOperations } from "./model/operations.ts";
import { Repeater } from "./model/repeater.ts";
import { settings } from "./model/settings.ts";
import { Trial } from "./model/trial.ts";
import { test } from "./support/harness.ts";

const SHRINK_TIME = 20_000;

/** Returns the names of the scripts that were reached. */
async function checkAgainstModel(t, sequences, runs) {
  const observer = t.queue();
  const answered = new Set();
  let shrinkUntil = Number.POSITIVE_INFINITY;
  const property = fc.asyncProperty(sequences, async (operations) => {
    // Passing the remaining candidates ends the shrinking, with the smallest failure so far.
    if (performance.now() > shrinkUntil) return;
    const repeater = new Repeater(toDriver(t.options.connection, "connection"));
    const queue = new Queue(t.name, { ...t.options, connection: repeater.driver });
    const trial = new Trial(queue, observer, repeater);
    try {
      for (const operation of operations) await trial.apply(operation);
      await trial.empty(t);
    } catch (error) {
      shrinkUntil = Math.min(shrinkUntil, performance.now() + SHRINK_TIME);
      throw new Error(`${trial.story.join("\n")}\n${error.stack}`);
    } finally {
      for (const name of repeater.answered) answered.add(name);
      await queue.close();
      await observer.obliterate({ force: true });
    }
  });
  await fc.assert(property, settings(runs));
  return answered;
}

test("plain jobs follow the model on the short scripts and the full ones, with calls sent twice", async (t) => {
  const answered = await checkAgainstModel(t, plainOperations, 12);
  const unreached = Object.keys(scripts).filter((name) => name.startsWith("short/") && !answered.has(name));
  assert.deepEqual(unreached, []);
});

test("jobs with just a priority, a delay or a group follow the model, with calls sent twice", (t) =>
  checkAgainstModel(t, simpleOperations, 12));

test("priorities, delays, retries, groups, limits and removal follow the model, with calls sent twice", (t) =>
  checkAgainstModel(t, controlOperations, 12));

test("graphs and children follow the model under every failure policy, with calls sent twice", (t) =>
  checkAgainstModel(t, graphOperations, 12));
