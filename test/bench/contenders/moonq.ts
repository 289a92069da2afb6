// moonq, from the built package, with every safety setting at its default.
import { Queue, QueueEvents, Worker } from "moonq";
import { abort, type Contender, DEPLOYED_OPTIONS, type Payload, QUEUE_NAME } from "../contender.ts";

export const openProducer: Contender["openProducer"] = async (address, options) => {
  const { name = QUEUE_NAME, client, deployed } = options;
  const connection = client ?? address;
  const defaultJobOptions = deployed ? DEPLOYED_OPTIONS : undefined;
  const queue = new Queue<Payload>(name, { connection, defaultJobOptions });
  const events = deployed ? new QueueEvents(name, { connection }) : undefined;
  queue.on("error", abort);
  events?.on("error", abort).on("completed", () => {});
  await Promise.all([queue.waitUntilReady(), events?.waitUntilReady()]);
  return {
    add: (job) => queue.add(job.name, job.data, job.opts),
    addBulk: (jobs) => queue.addBulk(jobs),
    addFlows: (flows) => Promise.all(flows.map((flow) => queue.addFlow(flow))),
    addAndWait: (job) => queue.addAndWait(job.name, job.data, job.opts),
    async counts() {
      const { wait, active, delayed, blocked, completed, failed } = await queue.getJobCounts();
      return { unfinished: wait + active + delayed + blocked, completed, failed };
    },
    close: () => Promise.all([queue.close(), events?.close()]),
  };
};

export const openConsumer: Contender["openConsumer"] = async (address, handler, options) => {
  const worker = new Worker<Payload>(options.name ?? QUEUE_NAME, handler, {
    connection: options.client ?? address,
    concurrency: options.concurrency,
    autorun: false,
    ...(options.keepCompleted ? {} : { removeOnComplete: true }),
  });
  worker.on("error", abort);
  await worker.waitUntilReady();
  return { start: () => void worker.run(), close: () => worker.close() };
};
