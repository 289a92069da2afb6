// A queue as people deploy one: own ids, retries, retention by count, 1 KB of data, a result and a listener.
import assert from "node:assert/strict";
import { abort, DEPLOYED_OPTIONS, type JobSpec, type Producer, type RunningJob } from "../contender.ts";
import { deployedJob, times } from "../jobs.ts";
import { Ledger } from "../ledger.ts";
import type { TimedPass } from "../passes.ts";
import type { Lap, Stage } from "../stage.ts";
import { expectCounts, recorded } from "./outcomes.ts";
import { byCallers, inBulk } from "./producing.ts";

interface Setting {
  stage: Stage;
  producer: Producer;
  specs: JobSpec[];
  /** Starts the worker, and resolves when Redis has recorded every outcome. */
  work(): Promise<void>;
}

/** `run` adds the jobs and has them worked, and times one or both. */
function pass(
  concurrency: number,
  run: (setting: Setting) => Promise<Lap>,
  during?: (job: RunningJob) => Promise<void>,
): TimedPass {
  return async (stage, jobs) => {
    const producer = await stage.producer({ deployed: true });
    const ledger = new Ledger(jobs);
    const handler = async (job: RunningJob) => {
      ledger.record(job.data.index);
      if (during) await during(job);
      return { sent: job.data.index };
    };
    const consumer = await stage.consumer(handler, { concurrency, keepCompleted: true });
    const work = async () => {
      consumer.start();
      await ledger.full;
      await recorded(producer);
    };
    const lap = await run({ stage, producer, specs: times(jobs, deployedJob), work });
    await consumer.close();
    ledger.verify();
    await expectCounts(producer, { completed: Math.min(jobs, DEPLOYED_OPTIONS.removeOnComplete.count) });
    await producer.close();
    return { ...lap, jobs };
  };
}

async function timeWork({ stage, producer, specs, work }: Setting): Promise<Lap> {
  await inBulk()(producer, specs);
  return stage.time(work);
}

export const add = (callers: number) =>
  pass(100, async ({ stage, producer, specs, work }) => {
    const lap = await stage.time(() => byCallers(callers)(producer, specs));
    await work();
    return lap;
  });

export const process = (concurrency: number) => pass(concurrency, timeWork);

export const reporting = pass(50, timeWork, async (job) => {
  if (!job.log || !job.updateProgress) abort("this contender has no logs or progress");
  await job.log("sending");
  await job.updateProgress(50);
  await job.updateProgress(100);
});

export const addAndWait = pass(50, ({ stage, producer, specs, work }) => {
  const wait = producer.addAndWait ?? abort("this contender cannot wait for a result");
  const add = async (job: JobSpec) => assert.deepEqual(await wait(job), { sent: job.data.index });
  return stage.time(() => Promise.all([work(), byCallers(50)({ ...producer, add }, specs)]));
});
