import { plainJob, times } from "../jobs.ts";
import type { Pass } from "../passes.ts";
import type { Stage } from "../stage.ts";
import type { Figures } from "../task.ts";
import { expectCounts } from "./outcomes.ts";
import { inBulk } from "./producing.ts";

async function usedMemory(stage: Stage): Promise<number> {
  // The slow log holds on to the arguments of large calls.
  await stage.redis.slowlog("RESET");
  return stage.info("memory", "used_memory");
}

/** The growth of Redis's memory, read with no producer connected so that its buffers are not counted. */
export const memory: Pass<Figures> = async (stage, jobs) => {
  const before = await usedMemory(stage);
  const producer = await stage.producer();
  await inBulk()(producer, times(jobs, plainJob));
  await expectCounts(producer, { unfinished: jobs });
  await producer.close();
  return { bytes: ((await usedMemory(stage)) - before) / jobs };
};
