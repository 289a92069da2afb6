// BullMQ on ioredis, its default client, with no QueueEvents, metrics or telemetry. Retention is set on
// the worker, which keeps it out of every stored job, and flows go through FlowProducer's bulk call.
import { FlowProducer, Queue, Worker } from "bullmq";
import { abort, type Contender, type FlowSpec, type Payload, QUEUE_NAME } from "../contender.ts";

function toFlow({ name, data, children }: FlowSpec) {
  const queueName = QUEUE_NAME;
  return {
    name,
    data,
    queueName,
    children: children.map((child) => ({ name: child.name, data: child.data, queueName })),
  };
}

export const openProducer: Contender["openProducer"] = async (connection, options) => {
  const queue = new Queue(QUEUE_NAME, { connection });
  const flowProducer = options.flows ? new FlowProducer({ connection }) : undefined;
  queue.on("error", abort);
  flowProducer?.on("error", abort);
  await Promise.all([queue.waitUntilReady(), flowProducer?.waitUntilReady()]);
  return {
    add: (job) => queue.add(job.name, job.data, job.opts),
    addBulk: (jobs) => queue.addBulk(jobs),
    addFlows: flowProducer && ((flows) => flowProducer.addBulk(flows.map(toFlow))),
    async counts() {
      const { completed = 0, failed = 0, ...others } = await queue.getJobCounts();
      return { unfinished: Object.values(others).reduce((sum, count) => sum + count, 0), completed, failed };
    },
    close: () => Promise.all([queue.close(), flowProducer?.close()]),
  };
};

export const openConsumer: Contender["openConsumer"] = async (connection, handler, options) => {
  const worker = new Worker<Payload>(QUEUE_NAME, handler, {
    connection: { ...connection, maxRetriesPerRequest: null },
    concurrency: options.concurrency,
    autorun: false,
    ...(options.keepCompleted ? {} : { removeOnComplete: { count: 0 } }),
  });
  worker.on("error", abort);
  await worker.waitUntilReady();
  return { start: () => void worker.run().catch(abort), close: () => worker.close() };
};
