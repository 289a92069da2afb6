// How long after it could have started a job does start. Producer and worker share a process and its clock.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import type { ConsumerOptions, Producer } from "../contender.ts";
import { plainJob, seeded } from "../jobs.ts";
import { Ledger } from "../ledger.ts";
import type { Pass } from "../passes.ts";
import { percentile } from "../statistics.ts";
import type { Figures } from "../task.ts";
import { expectCounts, recorded } from "./outcomes.ts";

/** Libraries keep due times in whole milliseconds, so a job may seem this much early. */
const ROUNDING_MS = 2;

interface Timing extends ConsumerOptions {
  delay(index: number, jobs: number): number;
  /** Awaited after each add. */
  pace?(started: Promise<void>): Promise<void>;
}

function waits(timing: Timing): Pass<Figures> {
  return async (stage, jobs) => {
    const ledger = new Ledger(jobs);
    const due: number[] = [];
    const late: number[] = [];
    let onStart = () => {};

    async function add(producer: Producer, index: number) {
      const delay = timing.delay(index, jobs);
      const job = { ...plainJob(index), opts: delay > 0 ? { delay } : undefined };
      const started = new Promise<void>((resolve) => {
        onStart = resolve;
      });
      due[index] = performance.now() + delay;
      await producer.add(job);
      await timing.pace?.(started);
    }

    const producer = await stage.producer();
    const consumer = await stage.consumer(async ({ data: { index } }) => {
      late.push(performance.now() - Number(due[index]));
      ledger.record(index);
      onStart();
    }, timing);
    consumer.start();
    await sleep(50);
    await stage.time(async () => {
      for (let index = 0; index < jobs; index++) await add(producer, index);
      await ledger.full;
      await recorded(producer);
    });
    await consumer.close();
    ledger.verify();
    await expectCounts(producer);
    await producer.close();
    assert.ok(Math.min(...late) > -ROUNDING_MS, `a job started ${-Math.min(...late)} ms early`);
    return { p50: percentile(late, 50), p99: percentile(late, 99) };
  };
}

/** One job at a time, each after a pause in which the worker goes back to waiting. */
export const latency = waits({
  concurrency: 100,
  delay: () => 0,
  pace: (started) => started.then(() => sleep(3)),
});

/** Due in random order, about 2 ms apart, and mostly after the last has been added. */
export const lateness = waits({
  concurrency: 100,
  delays: true,
  delay: (index, jobs) => seeded(index, jobs, 3 * jobs),
});
