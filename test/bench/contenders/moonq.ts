// moonq, from the built package, with every safety setting at its default.
import { Queue, Worker } from "moonq";
import { abort, type Contender, type Payload, QUEUE_NAME } from "../contender.ts";

export const openProducer: Contender["openProducer"] = async (connection) => {
  const queue = new Queue<Payload>(QUEUE_NAME, { connection });
  queue.on("error", abort);
  await queue.waitUntilReady();
  return {
    add: (job) => queue.add(job.name, job.data, job.opts),
    addBulk: (jobs) => queue.addBulk(jobs),
    addFlows: (flows) => Promise.all(flows.map((flow) => queue.addFlow(flow))),
    async counts() {
      const { wait, active, delayed, blocked, completed, failed } = await queue.getJobCounts();
      return { unfinished: wait + active + delayed + blocked, completed, failed };
    },
    close: () => queue.close(),
  };
};

export const openConsumer: Contender["openConsumer"] = async (connection, handler, options) => {
  const worker = new Worker<Payload>(QUEUE_NAME, handler, {
    connection,
    concurrency: options.concurrency,
    autorun: false,
    ...(options.keepCompleted ? {} : { removeOnComplete: true }),
  });
  worker.on("error", abort);
  await worker.waitUntilReady();
  return { start: () => void worker.run(), close: () => worker.close() };
};
