// What BullMQ takes though its types say otherwise: text from the environment, null, and numbers as ids.
import { collect, type Program, until } from "../program.ts";
import { addAll, HOUR, reach, succeed } from "../shortcuts.ts";

export const programs: Program[] = [
  {
    title: "limits and priorities may be given as text",
    covers: [
      "WorkerOptions.limiter",
      "Queue.setGlobalConcurrency",
      "Queue.setGlobalRateLimit",
      "Job.changePriority",
    ],
    async run(stage) {
      const queue = stage.queue();
      await addAll(queue, ["a", "b", "c"]);
      const worker = stage.worker(succeed, { limiter: { max: "2", duration: String(HOUR) } });
      await reach(queue, "b", "completed");
      await worker.close();
      await (await queue.getJob("c")).changePriority({ priority: "3" });
      await queue.setGlobalConcurrency("4");
      await queue.setGlobalRateLimit("5", "6000");
      return [
        await queue.getCountsPerPriority(["0", "3"]),
        await queue.getGlobalConcurrency(),
        await queue.getGlobalRateLimit(),
      ];
    },
  },
  {
    title: "keepLogs and the range of getJobLogs() may be given as text",
    covers: ["JobsOptions.keepLogs", "Queue.getJobLogs"],
    async run(stage) {
      const queue = stage.queue();
      const job = await queue.add("a", {}, { keepLogs: "12" });
      for (let line = 0; line < 15; line++) await job.log(`line ${line}`);
      return queue.getJobLogs(job.id, "0", "1");
    },
  },
  {
    title: "null stands for no limit, no jitter and no age",
    covers: ["JobsOptions.removeOnComplete", "JobsOptions.backoff", "WorkerOptions.limiter"],
    async run(stage) {
      const queue = stage.queue();
      const backoff = { type: "fixed", delay: 5, jitter: null };
      await addAll(queue, ["a"], { removeOnComplete: { age: null, count: 10 }, backoff });
      await addAll(queue, ["b"], { removeOnComplete: { age: 1000, count: null } });
      const completed = collect(stage.worker(succeed, { limiter: null }), "completed");
      await until(() => completed.length === 2);
      return queue.getCompletedCount();
    },
  },
  {
    title: "a job can be parked with the largest delay, or the largest backoff",
    covers: ["JobsOptions.delay", "WorkerOptions.settings"],
    async run(stage) {
      const queue = stage.queue();
      await addAll(queue, ["parked"], { delay: Number.MAX_SAFE_INTEGER });
      await addAll(queue, ["backed"], { attempts: Number.MAX_VALUE, backoff: { type: "own" } });
      const settings = { backoffStrategy: () => 1e13 };
      stage.worker(() => Promise.reject(new Error("boom")), { settings });
      await reach(queue, "backed", "delayed");
      return [await queue.getDelayedCount(), stage.errors.length];
    },
  },
  {
    title: "a number will do as a name, a deduplication id or a schedule's id",
    covers: [
      "Queue.add",
      "Queue.getDeduplicationJobId",
      "Queue.upsertJobScheduler",
      "Queue.removeJobScheduler",
    ],
    async run(stage) {
      const queue = stage.queue();
      await queue.add(5, {}, { jobId: "a", deduplication: { id: 6 } });
      await queue.upsertJobScheduler(7, { every: HOUR, limit: "3" });
      return [
        (await queue.getJob("a")).name,
        await queue.getDeduplicationJobId(6),
        (await queue.getJobScheduler(7)).name,
        await queue.removeJobScheduler(7),
      ];
    },
  },
  {
    title: "an empty id names no job",
    covers: ["Queue.getJobState", "Queue.remove", "Queue.getJobLogs"],
    async run(stage) {
      const queue = stage.queue();
      return [await queue.getJobState(""), await queue.remove(""), await queue.getJobLogs("")];
    },
  },
];
