// A program for BullMQ's API, on ioredis, with no metrics or telemetry. In the plain rows retention is set on
// the worker, which keeps it out of every stored job. Flows go through FlowProducer's bulk call.
import type * as BullMQ from "bullmq";
import {
  abort,
  type Contender,
  DEPLOYED_OPTIONS,
  type FlowSpec,
  type Payload,
  QUEUE_NAME,
} from "../contender.ts";

function toFlow({ name, data, children }: FlowSpec) {
  const queueName = QUEUE_NAME;
  return {
    name,
    data,
    queueName,
    children: children.map((child) => ({
      name: child.name,
      data: child.data,
      queueName: child.queue ?? queueName,
    })),
  };
}

const producerOn =
  ({ FlowProducer, Queue, QueueEvents }: typeof BullMQ): Contender["openProducer"] =>
  async (address, options) => {
    const { name = QUEUE_NAME, client } = options;
    const connection = client ?? address;
    const defaultJobOptions = options.deployed ? DEPLOYED_OPTIONS : undefined;
    const queue = new Queue(name, { connection, defaultJobOptions });
    const events = options.deployed ? new QueueEvents(name, { connection }) : undefined;
    const flowProducer = options.flows ? new FlowProducer({ connection }) : undefined;
    queue.on("error", abort);
    flowProducer?.on("error", abort);
    events?.on("error", abort).on("completed", () => {});
    // Each wait for a result adds listeners to both.
    for (const emitter of [queue, events]) emitter?.setMaxListeners(0);
    await Promise.all([queue.waitUntilReady(), flowProducer?.waitUntilReady(), events?.waitUntilReady()]);
    return {
      add: (job) => queue.add(job.name, job.data, job.opts),
      addBulk: (jobs) => queue.addBulk(jobs),
      addFlows: flowProducer && ((flows) => flowProducer.addBulk(flows.map(toFlow))),
      addAndWait:
        events && (async (job) => (await queue.add(job.name, job.data, job.opts)).waitUntilFinished(events)),
      async counts() {
        const { completed = 0, failed = 0, ...others } = await queue.getJobCounts();
        return {
          unfinished: Object.values(others).reduce((sum, count) => sum + count, 0),
          completed,
          failed,
        };
      },
      close: () => Promise.all([queue.close(), flowProducer?.close(), events?.close()]),
    };
  };

const consumerOn =
  ({ Worker }: typeof BullMQ): Contender["openConsumer"] =>
  async (address, handler, options) => {
    const worker = new Worker<Payload>(options.name ?? QUEUE_NAME, handler, {
      connection: options.client ?? { ...address, maxRetriesPerRequest: null },
      concurrency: options.concurrency,
      autorun: false,
      ...(options.keepCompleted ? {} : { removeOnComplete: { count: 0 } }),
    });
    worker.on("error", abort);
    await worker.waitUntilReady();
    return { start: () => void worker.run().catch(abort), close: () => worker.close() };
  };

export const contenderOn = (library): Contender => ({
  openProducer: producerOn(library),
  openConsumer: consumerOn(library),
});
