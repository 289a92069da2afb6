import { plainJob, times } from "../jobs.ts";
import type { TimedPass } from "../passes.ts";
import { drain } from "./process.ts";
import type { Produce } from "./producing.ts";

/** Times the adds, then runs the jobs off the clock to prove that each was stored once. */
export function add(produce: Produce, job = plainJob): TimedPass {
  return async (stage, jobs) => {
    const producer = await stage.producer();
    const specs = times(jobs, job);
    const lap = await stage.time(() => produce(producer, specs));
    await drain(stage, producer, jobs, { concurrency: 100 }, async (work) => work());
    await producer.close();
    return { ...lap, jobs };
  };
}
