import { abort, type FlowSpec } from "../contender.ts";
import { plainJob, times } from "../jobs.ts";
import { Ledger } from "../ledger.ts";
import type { TimedPass } from "../passes.ts";
import { expectCounts, recorded } from "./outcomes.ts";

/** A parent and nine children, numbered from the parent. */
const FLOW_SIZE = 10;
const FLOWS_AT_ONCE = 100;

function flow(number: number): FlowSpec {
  const parent = number * FLOW_SIZE;
  return { ...plainJob(parent), children: times(FLOW_SIZE - 1, (child) => plainJob(parent + 1 + child)) };
}

/** Times adding the flows and then running them at concurrency 100. */
export const flows: TimedPass = async (stage, size) => {
  const specs = times(Math.ceil(size / FLOW_SIZE), flow);
  const jobs = specs.length * FLOW_SIZE;
  const ledger = new Ledger(jobs);
  const producer = await stage.producer({ flows: true });
  const addFlows = producer.addFlows ?? abort("this contender has no flows");
  const consumer = await stage.consumer(
    async ({ data: { index } }) => {
      ledger.record(index);
      if (index % FLOW_SIZE !== 0) return;
      for (let child = index + 1; child < index + FLOW_SIZE; child++) {
        if (ledger.runs(child) === 0) abort(`job ${index} ran before its child ${child}`);
      }
    },
    { concurrency: 100 },
  );
  const lap = await stage.time(async () => {
    for (let at = 0; at < specs.length; at += FLOWS_AT_ONCE)
      await addFlows(specs.slice(at, at + FLOWS_AT_ONCE));
    consumer.start();
    await ledger.full;
    await recorded(producer);
  });
  await consumer.close();
  ledger.verify();
  await expectCounts(producer);
  await producer.close();
  return { ...lap, jobs };
};
