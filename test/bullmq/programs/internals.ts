import { type Program, REFUSED } from "../program.ts";
import { addAll, HOUR, reach, succeed } from "../shortcuts.ts";

const MAKERS = {
  Queue: (stage) => stage.queue(),
  Worker: (stage) => stage.worker(null),
  FlowProducer: (stage) => stage.flows(),
  Job: (stage) => stage.queue().add("a", {}),
};

/** Members that give BullMQ's keys or inner parts, with a use of each and the type of what BullMQ gives. */
const RAW = {
  "Queue.keys": [(queue) => queue.keys, "object"],
  "Queue.backend": [(queue) => queue.backend, "object"],
  "Queue.getBackend": [(queue) => queue.getBackend(), "object"],
  "Queue.jobScheduler": [(queue) => queue.jobScheduler, "object"],
  "Worker.jobScheduler": [(worker) => worker.jobScheduler, "object"],
  "Worker.minimumBlockTimeout": [(worker) => worker.minimumBlockTimeout, "number"],
  "Worker.maximumBlockTimeout": [(worker) => worker.maximumBlockTimeout, "number"],
  "Worker.delay": [(worker) => worker.delay(1), "undefined"],
  "FlowProducer.keys": [(flows) => flows.keys, "undefined"],
  "FlowProducer.toKey": [(flows) => flows.toKey, "undefined"],
  "FlowProducer.getBackend": [(flows) => flows.getBackend(), "object"],
  "Job.toFlowEntry": [(job) => job.toFlowEntry(), "object"],
  "Job.addJob": [async (job) => job.addJob(await job.backend?.queue.client), "string"],
};

export const programs: Program[] = [
  ...Object.entries(RAW).map(([member, [use, type]]) => ({
    title: `${member} is of BullMQ's inner workings`,
    covers: [member],
    async run(stage) {
      const made = await MAKERS[member.split(".")[0]](stage);
      await made.waitUntilReady?.();
      return typeof (await use(made));
    },
    differs: { bullmq: type, moonq: REFUSED },
  })),
  {
    title: "options for the connection and for keys are taken, and change nothing",
    covers: [
      "QueueOptions.blockingConnection",
      "QueueOptions.skipVersionCheck",
      "QueueOptions.skipWaitingForReady",
      "QueueOptions.settings",
      "AdvancedOptions.repeatKeyHashAlgorithm",
    ],
    async run(stage) {
      const settings = { repeatKeyHashAlgorithm: "sha256" };
      const queue = stage.queue({
        blockingConnection: false,
        skipVersionCheck: true,
        skipWaitingForReady: true,
        settings,
      });
      await addAll(queue, ["a"]);
      stage.worker(succeed);
      return (await reach(queue, "a", "completed")).returnvalue;
    },
  },
  {
    title: "a schedule takes a key, a jobId and prevMillis, and goes by its own id and pattern",
    covers: ["RepeatOptions.key", "RepeatOptions.jobId", "RepeatOptions.prevMillis"],
    async run(stage) {
      const queue = stage.queue();
      const repeat = {
        pattern: "0 0 1 1 *",
        tz: "UTC",
        startDate: Date.UTC(2090, 5),
        key: "k",
        jobId: "j",
        prevMillis: 5,
      };
      const job = await queue.upsertJobScheduler("yearly", repeat);
      const [{ key, next }] = await queue.getJobSchedulers();
      return [key, next, job.id === "j"];
    },
  },
  {
    title: "a job keeps the repeatJobKey and prevMillis that it is given",
    covers: ["JobsOptions.repeatJobKey", "JobsOptions.prevMillis"],
    async run(stage) {
      const queue = stage.queue();
      await addAll(queue, ["a"], { repeatJobKey: "mine", prevMillis: 5, delay: HOUR });
      const job = await queue.getJob("a");
      await job.remove();
      return [job.repeatJobKey, job.opts.prevMillis, await queue.count()];
    },
  },
];
