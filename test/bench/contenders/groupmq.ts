// GroupMQ with no ordering delay, which is its fastest mode, and with autoBatch in place of a bulk call.
import { Queue, Worker } from "groupmq";
import { Redis } from "ioredis";
import { type Address, abort, type Contender, type JobSpec, type Payload, QUEUE_NAME } from "../contender.ts";

async function openQueue(address: Address) {
  const redis = new Redis({ ...address, maxRetriesPerRequest: null });
  await redis.ping();
  return new Queue<Payload>({ redis, namespace: QUEUE_NAME, keepCompleted: 0, autoBatch: true });
}

export const openProducer: Contender["openProducer"] = async (address) => {
  const queue = await openQueue(address);
  const add = ({ data, opts }: JobSpec) => queue.add({ groupId: opts?.group?.id ?? "none", data });
  return {
    add,
    addBulk: (jobs) => Promise.all(jobs.map(add)),
    async counts() {
      const { waiting, active, delayed, completed, failed } = await queue.getJobCounts();
      return { unfinished: waiting + active + delayed, completed, failed };
    },
    close: () => queue.close(),
  };
};

export const openConsumer: Contender["openConsumer"] = async (address, handler, { concurrency }) => {
  const queue = await openQueue(address);
  let worker: Worker<Payload> | undefined;
  return {
    start() {
      // Its constructor starts it.
      worker = new Worker({ queue, handler, concurrency, onError: abort });
    },
    async close() {
      await worker?.close();
      await queue.close();
    },
  };
};
