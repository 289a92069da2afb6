// bee-queue with everything off that its README says to turn off when unused: events in both directions,
// the job cache, and the producer's blocking connection.
import BeeQueue from "bee-queue";
import { abort, type Contender, type JobSpec, type Payload, QUEUE_NAME } from "../contender.ts";

const LEAN = { getEvents: false, sendEvents: false, storeJobs: false };

/** The period after which moonq and BullMQ take a job to be stalled. bee-queue checks only if asked. */
const STALL_INTERVAL = 30_000;

export const openProducer: Contender["openProducer"] = async (redis) => {
  const queue = new BeeQueue<Payload>(QUEUE_NAME, { ...LEAN, redis, isWorker: false });
  queue.on("error", abort);
  await queue.ready();

  function create({ data, opts }: JobSpec) {
    const job = queue.createJob(data);
    if (opts?.delay) job.delayUntil(Date.now() + opts.delay);
    if (opts?.attempts) job.retries(opts.attempts - 1);
    return job;
  }

  return {
    add: (job) => create(job).save(),
    async addBulk(jobs) {
      const [error] = (await queue.saveAll(jobs.map(create))).values();
      if (error) throw error;
    },
    async counts() {
      const { waiting, active, delayed, succeeded, failed } = await queue.checkHealth();
      return { unfinished: waiting + active + delayed, completed: succeeded, failed };
    },
    close: () => queue.close(),
  };
};

export const openConsumer: Contender["openConsumer"] = async (redis, handler, options) => {
  const queue = new BeeQueue<Payload>(QUEUE_NAME, {
    ...LEAN,
    redis,
    removeOnSuccess: !options.keepCompleted,
    stallInterval: STALL_INTERVAL,
    activateDelayedJobs: options.delays ?? false,
    // The default lets a delayed job start up to a second late.
    delayedDebounce: 0,
  });
  queue.on("error", abort);
  await queue.ready();
  return {
    start() {
      queue.process(options.concurrency, handler);
      queue.checkStalledJobs(STALL_INTERVAL).catch(abort);
    },
    close: () => queue.close(),
  };
};
