// Pausing and limiting a queue, and moving its jobs in bulk.
import { collect, type Program, sleep, until } from "../program.ts";
import { add, byName, finish, hold, MINUTE, names, pick, roughMinutes, work } from "../scenes.ts";

export const programs: Program[] = [
  {
    title: "a pause is seen by every instance of the queue",
    covers: ["Queue.pause", "Queue.resume", "Queue.isPaused"],
    async run(stage) {
      const [queue, other] = [stage.queue(), stage.queue()];
      return [
        await other.isPaused(),
        await queue.pause(),
        await other.isPaused(),
        await other.resume(),
        await queue.isPaused(),
      ];
    },
  },
  {
    title: "a paused queue starts nothing until it is resumed",
    covers: ["Queue.pause", "Queue.resume"],
    async run(stage) {
      const queue = stage.queue();
      await queue.pause();
      await add(queue, "a b");
      const worker = stage.worker(byName);
      const done = collect(worker, "completed");
      await worker.waitUntilReady();
      await sleep(50);
      const before = [done.length, await queue.getWaitingCount()];
      await queue.resume();
      await until(() => done.length === 2);
      return [before, done.map(([job]) => job.name)];
    },
  },
  {
    title: "global concurrency can be set, read and removed",
    covers: ["Queue.setGlobalConcurrency", "Queue.getGlobalConcurrency", "Queue.removeGlobalConcurrency"],
    async run(stage) {
      const queue = stage.queue();
      const before = await queue.getGlobalConcurrency();
      await queue.setGlobalConcurrency(3);
      const set = await stage.queue().getGlobalConcurrency();
      await queue.removeGlobalConcurrency();
      return [before, set, await queue.getGlobalConcurrency()];
    },
  },
  {
    title: "the setters and removers of limits count the fields that came or went",
    covers: [
      "Queue.setGlobalConcurrency",
      "Queue.removeGlobalConcurrency",
      "Queue.setGlobalRateLimit",
      "Queue.removeGlobalRateLimit",
    ],
    async run(stage) {
      const queue = stage.queue();
      return [
        [await queue.setGlobalConcurrency(3), await queue.setGlobalConcurrency(4)],
        [await queue.removeGlobalConcurrency(), await queue.removeGlobalConcurrency()],
        [await queue.setGlobalRateLimit(1, 100), await queue.setGlobalRateLimit(2, 100)],
        [await queue.removeGlobalRateLimit(), await queue.removeGlobalRateLimit()],
      ];
    },
  },
  {
    title: "a queue at its global concurrency is maxed, and starts no more",
    covers: ["Queue.setGlobalConcurrency", "Queue.isMaxed"],
    async run(stage) {
      const queue = stage.queue();
      await queue.setGlobalConcurrency(2);
      await add(queue, "a b c");
      const before = await queue.isMaxed();
      const { started, release } = await hold(stage, 2, { concurrency: 5 });
      await sleep(30);
      const during = [names(started), await queue.isMaxed()];
      release();
      await until(async () => (await queue.getCompletedCount()) === 3);
      return [before, during, await queue.isMaxed()];
    },
  },
  {
    title: "a global rate limit can be set, read and removed",
    covers: ["Queue.setGlobalRateLimit", "Queue.getGlobalRateLimit", "Queue.removeGlobalRateLimit"],
    async run(stage) {
      const queue = stage.queue();
      const before = await queue.getGlobalRateLimit();
      await queue.setGlobalRateLimit(5, 2000);
      const set = await stage.queue().getGlobalRateLimit();
      await queue.removeGlobalRateLimit();
      return [before, set, await queue.getGlobalRateLimit()];
    },
  },
  {
    title: "a global rate limit holds back the jobs over it",
    covers: ["Queue.setGlobalRateLimit", "Queue.getRateLimitTtl"],
    async run(stage) {
      const queue = stage.queue();
      await queue.setGlobalRateLimit(2, 10 * MINUTE);
      await add(queue, "a b c");
      const done = collect(stage.worker(byName), "completed");
      await until(() => done.length >= 2);
      await sleep(30);
      return [names(await queue.getWaiting()), roughMinutes(await queue.getRateLimitTtl(), 0)];
    },
  },
  {
    title: "getRateLimitTtl of a queue that is not limited is no wait",
    covers: ["Queue.getRateLimitTtl"],
    async run(stage) {
      const queue = stage.queue();
      return [await queue.getRateLimitTtl(), await queue.getRateLimitTtl(1)];
    },
  },
  {
    title: "getRateLimitTtl with a number is a wait only if that many jobs have started",
    covers: ["Queue.getRateLimitTtl"],
    async run(stage) {
      const queue = stage.queue();
      await add(queue, "a b");
      await work(stage, 2, byName, { limiter: { max: 5, duration: 10 * MINUTE } });
      return [roughMinutes(await queue.getRateLimitTtl(2), 0), await queue.getRateLimitTtl(3)];
    },
  },
  {
    title: "rateLimit sets a wait, and removeRateLimitKey ends it",
    covers: ["Queue.rateLimit", "Queue.removeRateLimitKey", "Queue.getRateLimitTtl"],
    async run(stage) {
      const queue = stage.queue();
      await queue.rateLimit(20 * MINUTE);
      const wait = roughMinutes(await queue.getRateLimitTtl(), 0);
      return [
        wait,
        await queue.removeRateLimitKey(),
        await queue.removeRateLimitKey(),
        (await queue.getRateLimitTtl()) > 0,
      ];
    },
  },
  {
    title: "rateLimit holds back a worker that has a limiter",
    covers: ["Queue.rateLimit"],
    async run(stage) {
      const queue = stage.queue();
      await queue.rateLimit(MINUTE);
      const [job] = await add(queue, "a");
      await stage.worker(byName, { limiter: { max: 100, duration: 10 } }).waitUntilReady();
      await sleep(50);
      return job.getState();
    },
  },
  {
    title: "getMeta has the limits and the pause",
    covers: ["Queue.getMeta"],
    async run(stage) {
      const queue = stage.queue();
      await queue.getVersion();
      const read = async () => pick(await queue.getMeta(), "concurrency max duration paused");
      const before = await read();
      await queue.setGlobalConcurrency(3);
      await queue.setGlobalRateLimit(5, 2000);
      await queue.pause();
      return [before, await read()];
    },
  },
  {
    title: "retryJobs sends all failed jobs back in order, however small its steps",
    covers: ["Queue.retryJobs"],
    async run(stage) {
      const queue = stage.queue();
      await finish(stage, queue, "bad1 a bad2 bad3");
      return [
        await queue.retryJobs({ count: 2 }),
        names(await queue.getWaiting()),
        await queue.getFailedCount(),
      ];
    },
  },
  {
    title: "retryJobs sends completed jobs back if told",
    covers: ["Queue.retryJobs"],
    async run(stage) {
      const queue = stage.queue();
      await finish(stage, queue, "a bad b");
      await queue.retryJobs({ state: "completed" });
      return [names(await queue.getWaiting()), names(await queue.getFailed())];
    },
  },
  {
    title: "retryJobs with a time leaves the jobs that failed after it",
    covers: ["Queue.retryJobs"],
    async run(stage) {
      const queue = stage.queue();
      const [, second] = await finish(stage, queue, "bad1 bad2 bad3");
      await queue.retryJobs({ timestamp: second.finishedOn });
      return [names(await queue.getWaiting()), names(await queue.getFailed())];
    },
  },
  {
    title: "retryJobs clears a job's failure, but not its attempts",
    covers: ["Queue.retryJobs"],
    async run(stage) {
      const queue = stage.queue();
      await finish(stage, queue, "bad");
      await queue.retryJobs();
      return pick((await queue.getWaiting())[0], "failedReason finishedOn processedOn attemptsMade");
    },
  },
  {
    title: "promoteJobs makes all delayed jobs ready, the first due first",
    covers: ["Queue.promoteJobs"],
    async run(stage) {
      const queue = stage.queue();
      for (const [name, tens] of Object.entries({ c: 3, a: 1, b: 2 }))
        await add(queue, name, { delay: tens * 10 * MINUTE });
      return [
        await queue.promoteJobs({ count: 2 }),
        await queue.getDelayedCount(),
        names(await work(stage, 3)),
      ];
    },
  },
  {
    title: "promoteJobs makes a job with a priority wait as if it had none",
    covers: ["Queue.promoteJobs"],
    async run(stage) {
      const queue = stage.queue();
      const [job] = await add(queue, "a", { delay: MINUTE, priority: 4 });
      await queue.promoteJobs();
      return [await job.getState(), (await queue.getJob(job.id)).priority];
    },
    differs: { bullmq: ["waiting", 4], moonq: ["prioritized", 4] },
  },
];
