import { setTimeout as sleep } from "node:timers/promises";
import {
  checkOptionNames,
  type Duration,
  type Job,
  MoonqError,
  type Processor,
  parseDuration,
  Queue,
  type RunCounts,
  Worker,
} from "../../index.ts";
import type { NotInferred } from "../inference/index.ts";

export interface DrainOptions {
  /** How many jobs run at once. Default 1, which keeps their order. */
  concurrency?: number;
  /** Reject after this long, as when a job puts itself back for ever. Running jobs are put back. Default 30 s. */
  timeout?: Duration;
}

const POLL_INTERVAL = 20;
const LONGEST_TIMER = 2 ** 31 - 1;

/** Tells whether a delayed job has got anywhere since it was last asked about. One that a limiter delays has not. */
function progressWatcher(): (
  job: Pick<Job, "id" | "timestamp" | "attemptsMade" | "deferrals" | "getSteps">,
) => Promise<boolean> {
  const marks = new Map<string, string>();
  return async (job) => {
    const before = marks.get(job.id);
    const counts = `${job.timestamp} ${job.attemptsMade} ${job.deferrals} `;
    const steps = before?.startsWith(counts) ? await job.getSteps() : [];
    const isAsleep = steps.some(({ kind, state }) => kind === "sleep" && state === "waiting");
    marks.set(job.id, counts + steps.length);
    return isAsleep || marks.get(job.id) !== before;
  };
}

/**
 * Runs a queue's jobs on a real Worker until none is waiting, delayed or active, and counts the runs. It rejects with
 * NOT_DRAINED if the queue is paused or the `timeout` passes.
 */
export async function drainQueue<TData, TResult, TName extends string>(
  queue: Queue<TData, TResult, TName>,
  processor: NotInferred<Processor<TData, TResult, TName>>,
  options: DrainOptions = {},
): Promise<RunCounts> {
  if (!(queue instanceof Queue)) throw MoonqError.invalid("drainQueue's first argument", "a Queue", queue);
  checkOptionNames(options, ["concurrency", "timeout"], "drainQueue options");
  const timeout = parseDuration(options.timeout ?? 30_000, "timeout");
  const worker = new Worker(queue.name, processor, {
    ...queue.opts,
    concurrency: options.concurrency,
    autorun: false,
  });
  const total: RunCounts = { processed: 0, completed: 0, failed: 0, retried: 0 };
  const hasMovedOn = progressWatcher();
  let late = false;
  const timer = setTimeout(
    () => {
      late = true;
      void worker.close(true);
    },
    Math.min(timeout, LONGEST_TIMER),
  );
  try {
    for (;;) {
      const round = late
        ? undefined
        : await worker.runOnce().catch((error: unknown) => {
            if (!late) throw error;
          });
      for (const key of Object.keys(total) as (keyof RunCounts)[]) total[key] += round?.[key] ?? 0;
      const { wait, delayed, active } = await queue.getJobCounts();
      if (wait + delayed + active === 0) return total;
      if (late || (await queue.isPaused())) {
        const why = late ? `did not drain within ${timeout} ms` : "is paused";
        const left = `${wait} waiting, ${delayed} delayed and ${active} active after ${total.processed} runs`;
        throw new MoonqError("NOT_DRAINED", `the queue ${MoonqError.show(queue.name)} ${why}: ${left}`);
      }
      const { jobs } = await queue.getJobs({ state: "delayed", limit: 10_000 });
      let skipped = 0;
      for (const job of jobs)
        if (!late && (await hasMovedOn(job)) && (await queue.promote(job.id))) skipped++;
      // What is left is held by a rate limit or by another worker, and neither can be skipped.
      if (skipped === 0) await sleep(POLL_INTERVAL);
    }
  } finally {
    clearTimeout(timer);
    await worker.close(true);
  }
}
