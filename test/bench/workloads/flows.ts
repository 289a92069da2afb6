import { abort, type FlowSpec, type Handler } from "../contender.ts";
import { plainJob, times } from "../jobs.ts";
import { Ledger } from "../ledger.ts";
import type { TimedPass } from "../passes.ts";
import { expectCounts, recorded } from "./outcomes.ts";

/** A parent and nine children, numbered from the parent. */
const FLOW_SIZE = 10;
const FLOWS_AT_ONCE = 100;

const CHILDREN_QUEUE = "bench-children";

function flow(number: number, queue: string | undefined): FlowSpec {
  const parent = number * FLOW_SIZE;
  const children = times(FLOW_SIZE - 1, (child) => plainJob(parent + 1 + child));
  return { ...plainJob(parent), children: queue ? children.map((child) => ({ ...child, queue })) : children };
}

/** Times adding the flows and then running them, each queue at concurrency 100. */
function flowsWithChildrenIn(childrenQueue: string | undefined): TimedPass {
  return async (stage, size) => {
    const specs = times(Math.ceil(size / FLOW_SIZE), (number) => flow(number, childrenQueue));
    const jobs = specs.length * FLOW_SIZE;
    const ledger = new Ledger(jobs);
    const names = childrenQueue ? [undefined, childrenQueue] : [undefined];
    const producers = await Promise.all(names.map((name) => stage.producer({ name, flows: !name })));
    const addFlows = producers[0].addFlows ?? abort("this contender has no flows");
    const handler: Handler = async ({ data: { index } }) => {
      ledger.record(index);
      if (index % FLOW_SIZE !== 0) return;
      for (let child = index + 1; child < index + FLOW_SIZE; child++) {
        if (ledger.runs(child) === 0) abort(`job ${index} ran before its child ${child}`);
      }
    };
    const consumers = await Promise.all(
      names.map((name) => stage.consumer(handler, { name, concurrency: 100 })),
    );
    const lap = await stage.time(async () => {
      for (let at = 0; at < specs.length; at += FLOWS_AT_ONCE)
        await addFlows(specs.slice(at, at + FLOWS_AT_ONCE));
      for (const consumer of consumers) consumer.start();
      await ledger.full;
      for (const producer of producers) await recorded(producer);
    });
    await Promise.all(consumers.map((consumer) => consumer.close()));
    ledger.verify();
    for (const producer of producers) await expectCounts(producer);
    await Promise.all(producers.map((producer) => producer.close()));
    return { ...lap, jobs };
  };
}

export const flows = flowsWithChildrenIn(undefined);

/** Every edge leads from one queue to the other. */
export const flowsOverTwoQueues = flowsWithChildrenIn(CHILDREN_QUEUE);
