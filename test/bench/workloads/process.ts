import { setTimeout as sleep } from "node:timers/promises";
import type { ConsumerOptions, JobSpec, Producer } from "../contender.ts";
import { plainJob, times } from "../jobs.ts";
import { Ledger } from "../ledger.ts";
import type { TimedPass } from "../passes.ts";
import type { Stage } from "../stage.ts";
import { expectCounts, recorded } from "./outcomes.ts";
import { inBulk, type Produce } from "./producing.ts";

interface DrainOptions extends ConsumerOptions {
  /** How often each job must run. Default 1. */
  runsEach?: number;
  /** The handler's work. Default: none. */
  work?: (index: number, ledger: Ledger) => Promise<void> | void;
}

interface ProcessOptions extends DrainOptions {
  job?: (index: number) => JobSpec;
  produce?: Produce;
  /** Milliseconds between the last add and the start of the worker. */
  rest?: number;
}

/** Runs the stored jobs and checks the outcome. `around` spans the worker's start to the last outcome. */
export async function drain<T>(
  stage: Stage,
  producer: Producer,
  jobs: number,
  options: DrainOptions,
  around: (work: () => Promise<void>) => Promise<T>,
): Promise<T> {
  await expectCounts(producer, { unfinished: jobs });
  const ledger = new Ledger(jobs, options.runsEach);
  const consumer = await stage.consumer(async ({ data }) => {
    ledger.record(data.index);
    return options.work?.(data.index, ledger);
  }, options);
  const result = await around(async () => {
    consumer.start();
    await ledger.full;
    await recorded(producer);
  });
  await consumer.close();
  ledger.verify();
  await expectCounts(producer, { completed: options.keepCompleted ? jobs : 0 });
  return result;
}

/** Fills the queue off the clock, and times one worker emptying it. */
export function processing(options: ProcessOptions): TimedPass {
  const { job = plainJob, produce = inBulk(), rest = 0 } = options;
  return async (stage, jobs) => {
    const producer = await stage.producer();
    await produce(producer, times(jobs, job));
    await sleep(rest);
    const lap = await drain(stage, producer, jobs, options, (work) => stage.time(work));
    await producer.close();
    return { ...lap, jobs };
  };
}
