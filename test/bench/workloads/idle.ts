import { setTimeout as sleep } from "node:timers/promises";
import { plainJob } from "../jobs.ts";
import { Ledger } from "../ledger.ts";
import type { Measure } from "../passes.ts";
import type { Stage } from "../stage.ts";
import { recorded } from "./outcomes.ts";

/** Lets the last job's traffic end, then counts what clients send to the stage's database for a minute. */
export async function commandsPerMinute(stage: Stage): Promise<number> {
  const { address, scale } = stage.task;
  await sleep(2000);
  let sent = 0;
  const monitor = await stage.redis.monitor();
  monitor.on("monitor", (_time: string, _args: string[], source: string, db: string) => {
    if (source !== "lua" && Number(db) === address.db) sent++;
  });
  await sleep(60_000 * scale);
  monitor.disconnect();
  return sent / scale;
}

/** Counts the commands that reach Redis in a minute from a worker that has run a job and has no more. */
export const idle: Measure = async (stage) => {
  await stage.redis.flushdb();
  const ledger = new Ledger(1);
  const consumer = await stage.consumer(async ({ data }) => void ledger.record(data.index), {
    concurrency: 100,
    delays: true,
  });
  consumer.start();
  const producer = await stage.producer();
  await producer.add(plainJob(0));
  await recorded(producer);
  await producer.close();
  ledger.verify();
  const perMinute = await commandsPerMinute(stage);
  await consumer.close();
  return { perMinute };
};
