// Workers in processes of their own, each at concurrency 100.
import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import { dirname, join } from "node:path";
import { abort } from "../contender.ts";
import type { Order } from "../fleet-worker.ts";
import { plainJob, times } from "../jobs.ts";
import { Ledger } from "../ledger.ts";
import type { TimedPass } from "../passes.ts";
import type { Stage } from "../stage.ts";
import { expectCounts, recorded } from "./outcomes.ts";
import { byCallers, inBulk } from "./producing.ts";

/** Kept from pass to pass, so that the warm-up warms them. They end when this process does. */
let workers: ChildProcess[] = [];

async function hire(stage: Stage, count: number): Promise<void> {
  if (workers.length > 0) return;
  const program = join(dirname(process.argv[1] ?? ""), "fleet-worker.js");
  workers = times(count, () => fork(program, [JSON.stringify(stage.task)]));
  for (const worker of workers) worker.on("exit", () => abort("a worker process ended early"));
  await Promise.all(workers.map((worker) => once(worker, "message")));
}

/** Resolves with the jobs that the workers report having run. */
async function tell(order: Order): Promise<number[]> {
  const replies = workers.map((worker) => once(worker, "message"));
  for (const worker of workers) worker.send(order);
  return (await Promise.all(replies)).flatMap(([ran]) => ran);
}

function fleet(processes: number, { addsOnTheClock }: { addsOnTheClock: boolean }): TimedPass {
  return async (stage, jobs) => {
    await hire(stage, processes);
    const producer = await stage.producer();
    const specs = times(jobs, plainJob);
    if (!addsOnTheClock) await inBulk()(producer, specs);
    await tell("open");
    const lap = await stage.time(async () => {
      await tell("start");
      if (addsOnTheClock) await byCallers(100)(producer, specs);
      await recorded(producer, { pause: 5 });
    });
    const ledger = new Ledger(jobs);
    for (const index of await tell("close")) ledger.record(index);
    ledger.verify();
    await expectCounts(producer);
    await producer.close();
    return { ...lap, jobs };
  };
}

export const fourWorkers = fleet(4, { addsOnTheClock: false });

/** 100 callers of `add` in this process, and a worker in another. */
export const together = fleet(1, { addsOnTheClock: true });
