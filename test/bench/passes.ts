// A measurement is a warm-up and then passes, which have the same size for every contender.
import type { Lap, Stage } from "./stage.ts";
import type { Figures } from "./task.ts";

/** A warm-up of 1,000 jobs leaves BullMQ well short of its full speed. */
const WARM_UP_JOBS = 5000;
const MIN_SECONDS = 1;

export type Pass<T> = (stage: Stage, jobs: number) => Promise<T>;
export type TimedPass = Pass<Lap & { jobs: number }>;
export type Measure = (stage: Stage) => Promise<Figures>;

function scaled<T>(pass: Pass<T>, flush: boolean): Pass<T> {
  return async (stage, jobs) => {
    if (flush) await stage.redis.flushdb();
    return pass(stage, Math.ceil(jobs * stage.task.scale));
  };
}

/** One pass, which works out its own figures. */
export function once(jobs: number, pass: Pass<Figures>): Measure {
  const run = scaled(pass, true);
  return async (stage) => {
    await run(stage, Math.min(jobs / 2, WARM_UP_JOBS));
    return run(stage, jobs);
  };
}

/** Passes until a second has been timed: a fast contender is timed long enough, and a slow one ends soon. */
export function throughput(jobs: number, pass: TimedPass, { flush = true } = {}): Measure {
  const run = scaled(pass, flush);
  return async (stage) => {
    await run(stage, Math.min(jobs, WARM_UP_JOBS));
    const total = { jobs: 0, seconds: 0, redisSeconds: 0 };
    while (total.seconds < MIN_SECONDS * stage.task.scale) {
      const lap = await run(stage, jobs);
      total.jobs += lap.jobs;
      total.seconds += lap.seconds;
      total.redisSeconds += lap.redisSeconds;
    }
    return { rate: total.jobs / total.seconds, cpu: (total.redisSeconds / total.jobs) * 1e6 };
  };
}
