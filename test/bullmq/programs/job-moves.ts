// Asking a job for its state, and moving it to another.
import { outcome, type Program } from "../program.ts";
import { add, addWithIds, EACH_STATE, finish, MINUTE, names, oneInEachState, pick, work } from "../scenes.ts";

const TESTS = ["isCompleted", "isFailed", "isActive", "isWaiting", "isDelayed", "isWaitingChildren"];

/** Whether `call` works on the job in each state. */
async function inEachState(stage, call) {
  const queue = await oneInEachState(stage);
  const results = {};
  for (const id of EACH_STATE) {
    const job = await queue.getJob(id);
    results[id] = [await outcome(() => call(job)), await job.getState()];
  }
  return results;
}

export const programs: Program[] = [
  {
    title: "a job answers yes only for the state that it is in",
    covers: [
      "Job.isCompleted",
      "Job.isFailed",
      "Job.isActive",
      "Job.isWaiting",
      "Job.isDelayed",
      "Job.getState",
    ],
    async run(stage) {
      return inEachState(stage, async (job) => {
        const answers = await Promise.all(TESTS.map((test) => job[test]()));
        return TESTS.filter((_, index) => answers[index]);
      });
    },
  },
  {
    title: "a removed job is in no state",
    covers: ["Job.remove", "Job.getState"],
    async run(stage) {
      const [job] = await add(stage.queue(), "a");
      await job.remove();
      return [await job.getState(), await Promise.all(TESTS.map((test) => job[test]()))];
    },
  },
  {
    title: "a job in a paused queue is waiting",
    covers: ["Job.isWaiting", "Job.getState"],
    async run(stage) {
      const queue = stage.queue();
      await queue.pause();
      const [job] = await add(queue, "a");
      return [await job.getState(), await job.isWaiting()];
    },
  },
  {
    title: "a job can be removed unless it is active",
    covers: ["Job.remove"],
    async run(stage) {
      return inEachState(stage, (job) => job.remove());
    },
  },
  {
    title: "removing a job twice is no error",
    covers: ["Job.remove"],
    async run(stage) {
      const [job] = await add(stage.queue(), "a");
      await job.remove();
      return [await outcome(() => job.remove())];
    },
  },
  {
    title: "a removed job cannot be changed",
    covers: [
      "Job.updateData",
      "Job.updateProgress",
      "Job.log",
      "Job.promote",
      "Job.changeDelay",
      "Job.changePriority",
      "Job.retry",
    ],
    async run(stage) {
      const [job] = await add(stage.queue(), "a", { delay: MINUTE });
      await job.remove();
      const calls = {
        updateData: {},
        updateProgress: 1,
        log: "row",
        promote: undefined,
        changeDelay: 5,
        changePriority: { priority: 1 },
        retry: "failed",
      };
      return Promise.all(
        Object.entries(calls).map(async ([method, argument]) => [
          method,
          await outcome(() => job[method](argument)),
        ]),
      );
    },
  },
  {
    title: "only a delayed job can be promoted",
    covers: ["Job.promote"],
    async run(stage) {
      return inEachState(stage, (job) => job.promote());
    },
  },
  {
    title: "a promoted job has no delay, and goes behind those that wait",
    covers: ["Job.promote", "Job.delay"],
    async run(stage) {
      const queue = stage.queue();
      const [job] = await add(queue, "later", { delay: MINUTE });
      await add(queue, "a");
      await job.promote();
      return [job.delay, (await queue.getJob(job.id)).delay, names(await work(stage, 2))];
    },
  },
  {
    title: "only a delayed job can have its delay changed",
    covers: ["Job.changeDelay"],
    async run(stage) {
      return inEachState(stage, (job) => job.changeDelay(2 * MINUTE));
    },
  },
  {
    title: "changeDelay moves a job among the delayed ones",
    covers: ["Job.changeDelay", "Job.delay"],
    async run(stage) {
      const queue = stage.queue();
      const [job] = await add(queue, "a", { delay: MINUTE });
      await add(queue, "b", { delay: 10 * MINUTE });
      await job.changeDelay(20 * MINUTE);
      return [job.delay, (await queue.getJob(job.id)).delay, names(await queue.getDelayed())];
    },
  },
  {
    title: "changeDelay to nothing lets a job run",
    covers: ["Job.changeDelay"],
    async run(stage) {
      const [job] = await add(stage.queue(), "a", { delay: 10 * MINUTE });
      await job.changeDelay(0);
      return names(await work(stage, 1));
    },
  },
  {
    title: "changePriority works in every state, and moves only jobs that are ready",
    covers: ["Job.changePriority"],
    async run(stage) {
      return inEachState(stage, (job) => job.changePriority({ priority: 5 }));
    },
  },
  {
    title: "changePriority changes the order of running",
    covers: ["Job.changePriority", "Job.priority"],
    async run(stage) {
      const queue = stage.queue();
      const [, , job] = await add(queue, "a b c", { priority: 5 });
      await job.changePriority({ priority: 1 });
      return [job.priority, (await queue.getJob(job.id)).priority, names(await work(stage, 3))];
    },
  },
  {
    title: "changePriority to none puts a job last among the waiting, or first with lifo",
    covers: ["Job.changePriority"],
    async run(stage) {
      const queue = stage.queue();
      await add(queue, "a");
      const [last, first] = await add(queue, "last first", { priority: 5 });
      await last.changePriority({});
      await first.changePriority({ lifo: true });
      return [last.priority, await last.getState(), names(await work(stage, 3))];
    },
  },
  {
    title: "changePriority with lifo puts a job first of that priority",
    covers: ["Job.changePriority"],
    async run(stage) {
      const [, , job] = await add(stage.queue(), "a b c", { priority: 5 });
      await job.changePriority({ priority: 5, lifo: true });
      return names(await work(stage, 3));
    },
  },
  {
    title: "a delayed job's new priority counts once it is ready",
    covers: ["Job.changePriority"],
    async run(stage) {
      const queue = stage.queue();
      const [job] = await add(queue, "later", { delay: MINUTE, priority: 9 });
      await add(queue, "a", { priority: 5 });
      await job.changePriority({ priority: 1 });
      await job.promote();
      return names(await work(stage, 2));
    },
  },
  {
    title: "only a failed job can be retried by default",
    covers: ["Job.retry"],
    async run(stage) {
      return inEachState(stage, (job) => job.retry());
    },
  },
  {
    title: "only a completed job can be retried as completed",
    covers: ["Job.retry"],
    async run(stage) {
      return inEachState(stage, (job) => job.retry("completed"));
    },
  },
  {
    title: "retry clears the outcome, in the instance and in the store",
    covers: ["Job.retry"],
    async run(stage) {
      const queue = stage.queue();
      const [done, failed] = await finish(stage, queue, "a bad");
      await done.retry("completed");
      await failed.retry();
      return [done, failed, ...(await queue.getWaiting())].map((job) =>
        pick(job, "failedReason returnvalue finishedOn processedOn attemptsMade"),
      );
    },
  },
  {
    title: "a retried job that has used its attempts gets one more",
    covers: ["Job.retry", "Job.attemptsMade"],
    async run(stage) {
      const queue = stage.queue();
      const [job] = await addWithIds(queue, "bad", { attempts: 2 });
      await work(stage, 2);
      await job.retry();
      await work(stage, 1);
      const after = await queue.getJob("bad");
      return [await job.getState(), after.attemptsMade, after.attemptsStarted, after.stacktrace.length];
    },
  },
  {
    title: "retry resets the counts that it is told to",
    covers: ["Job.retry", "Job.attemptsMade", "Job.attemptsStarted"],
    async run(stage) {
      const queue = stage.queue();
      const jobs = await finish(stage, queue, "bad1 bad2");
      await jobs[0].retry("failed", { resetAttemptsMade: true });
      await jobs[1].retry("failed", { resetAttemptsStarted: true });
      return [...jobs, ...(await queue.getWaiting())].map((job) => pick(job, "attemptsMade attemptsStarted"));
    },
    differs: {
      bullmq: [
        { attemptsMade: 0, attemptsStarted: 1 },
        { attemptsMade: 1, attemptsStarted: 0 },
        { attemptsMade: 0, attemptsStarted: 1 },
        { attemptsMade: 1, attemptsStarted: 0 },
      ],
      moonq: [
        { attemptsMade: 0, attemptsStarted: 1 },
        { attemptsMade: 1, attemptsStarted: 0 },
        { attemptsMade: 0, attemptsStarted: 0 },
        { attemptsMade: 1, attemptsStarted: 1 },
      ],
    },
  },
  {
    title: "a completed job that is retried runs again, with a new result",
    covers: ["Job.retry", "Job.returnvalue"],
    async run(stage) {
      const queue = stage.queue();
      const [job] = await finish(stage, queue, "a");
      await job.retry("completed");
      await work(stage, 1, () => "again");
      return pick(await queue.getJob(job.id), "returnvalue attemptsMade");
    },
  },
];
