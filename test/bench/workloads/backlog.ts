import { abort, type Producer } from "../contender.ts";
import { plainJob, times } from "../jobs.ts";
import type { TimedPass } from "../passes.ts";
import type { Stage } from "../stage.ts";
import { expectCounts, recorded } from "./outcomes.ts";

const BACKLOG = 1_000_000;
const BULK = 1000;

/** Numbers come from Redis because the backlog outlives the process: filling it takes up to a minute. */
async function topUp(stage: Stage, producer: Producer, size: number): Promise<number> {
  let { unfinished } = await producer.counts();
  for (; unfinished < size; unfinished += BULK) {
    const first = (await stage.redis.incrby("backlog-numbers", BULK)) - BULK;
    await producer.addBulk(times(BULK, (offset) => plainJob(first + offset)));
  }
  return unfinished;
}

/** Times a worker at concurrency 100 taking jobs that have a million more behind them. */
export const backlog: TimedPass = async (stage, jobs) => {
  const producer = await stage.producer();
  const before = await topUp(stage, producer, BACKLOG * stage.task.scale + jobs);
  const ran = new Set<number>();
  let ranEnough = () => {};
  const consumer = await stage.consumer(
    async ({ data: { index } }) => {
      if (ran.has(index)) abort(`job ${index} ran twice`);
      if (ran.add(index).size === jobs) ranEnough();
    },
    { concurrency: 100 },
  );
  let left = before;
  const lap = await stage.time(async () => {
    await new Promise<void>((resolve) => {
      ranEnough = resolve;
      consumer.start();
    });
    left = await recorded(producer, { left: before - jobs });
  });
  await consumer.close();
  await expectCounts(producer, { unfinished: before - ran.size });
  await producer.close();
  return { ...lap, jobs: before - left };
};
