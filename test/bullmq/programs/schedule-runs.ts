import { collect, type Program, sleep, until } from "../program.ts";
import { addAll, fail, HOUR, holding, names, succeed, verdict } from "../shortcuts.ts";

const START = Date.UTC(2090, 5, 10, 1);
const DAILY = { pattern: "0 9 * * *", tz: "UTC", startDate: START };

/** Waits until `count` jobs have completed and the next is pending, and gives the delayed jobs. */
async function afterRuns(queue, count) {
  await until(async () => (await queue.getCompletedCount()) >= count && (await queue.getDelayedCount()));
  return queue.getDelayed();
}

export const programs: Program[] = [
  {
    title: "a schedule runs as often as its limit, and counts its runs",
    covers: ["RepeatOptions.every", "RepeatOptions.limit"],
    async run(stage) {
      const queue = stage.queue();
      const counts = [];
      stage.worker(async (job) => counts.push(job.opts.repeat.count));
      await queue.upsertJobScheduler("s", { every: 30, limit: 3 });
      await until(async () => (await queue.getCompletedCount()) >= 3);
      await sleep(100);
      return [counts, await queue.count()];
    },
  },
  {
    title: "a schedule that has reached its limit is still listed",
    covers: ["RepeatOptions.limit", "Queue.getJobSchedulersCount"],
    async run(stage) {
      const queue = stage.queue();
      stage.worker(succeed);
      await queue.upsertJobScheduler("s", { every: HOUR, limit: 1 });
      await until(() => queue.getCompletedCount());
      return [await queue.getJobSchedulersCount(), await queue.count()];
    },
  },
  {
    title: "every job of a schedule is made from its template",
    covers: ["Queue.upsertJobScheduler", "Job.repeatJobKey"],
    async run(stage) {
      const queue = stage.queue();
      const seen = [];
      stage.worker(async (job) =>
        seen.push([job.name, job.data, job.opts.attempts, job.priority, job.repeatJobKey]),
      );
      await queue.upsertJobScheduler(
        "s",
        { every: 30, limit: 2 },
        { name: "report", data: { n: 1 }, opts: { attempts: 4, priority: 2 } },
      );
      await until(() => seen.length === 2);
      return seen;
    },
  },
  {
    title: "a schedule's jobs have the queue's default options",
    covers: ["Queue.upsertJobScheduler", "QueueOptions.defaultJobOptions"],
    async run(stage) {
      const queue = stage.queue({ defaultJobOptions: { attempts: 4 } });
      await queue.upsertJobScheduler("s", DAILY);
      return (await queue.getDelayed()).map((job) => job.opts.attempts);
    },
  },
  {
    title: "a scheduled job has its schedule's settings in opts.repeat",
    covers: ["Job.opts"],
    async run(stage) {
      const queue = stage.queue();
      await queue.upsertJobScheduler("s", { ...DAILY, limit: 5 });
      const [job] = await queue.getDelayed();
      const { pattern, tz, limit, startDate, count } = job.opts.repeat;
      return { pattern, tz, limit, startDate, count };
    },
  },
  {
    title: "a pattern with immediately runs once now, and then at its matches",
    covers: ["RepeatOptions.immediately"],
    async run(stage) {
      const queue = stage.queue();
      await queue.upsertJobScheduler("s", { pattern: "0 0 29 2 *", tz: "UTC", immediately: true });
      stage.worker(succeed);
      const pending = await afterRuns(queue, 1);
      const { next } = await queue.getJobScheduler("s");
      return [await queue.getCompletedCount(), pending.length, new Date(next).toISOString().slice(5)];
    },
  },
  {
    title: "promoting a schedule's pending job runs it, and the one after it is then pending",
    covers: ["Job.promote", "Queue.getJobScheduler"],
    async run(stage) {
      const queue = stage.queue();
      await (await queue.upsertJobScheduler("s", DAILY)).promote();
      stage.worker(succeed);
      const pending = await afterRuns(queue, 1);
      const { next, iterationCount } = await queue.getJobScheduler("s");
      return [names(pending), new Date(next).toISOString(), iterationCount];
    },
  },
  {
    title: "a pattern has no run after its endDate",
    covers: ["RepeatOptions.endDate"],
    async run(stage) {
      const queue = stage.queue();
      await (await queue.upsertJobScheduler("s", { ...DAILY, endDate: START + 36 * HOUR })).promote();
      stage.worker(succeed);
      await (await afterRuns(queue, 1))[0].promote();
      await until(async () => (await queue.getCompletedCount()) === 2);
      await sleep(50);
      return queue.getJobCounts("completed", "delayed", "waiting");
    },
  },
  {
    title: "a schedule's jobs do not pile up behind a slow processor",
    covers: ["RepeatOptions.every"],
    async run(stage) {
      const queue = stage.queue();
      await queue.upsertJobScheduler("s", { every: 20 });
      const { started } = holding(stage);
      await until(() => started.length);
      await sleep(150);
      return [await queue.getActiveCount(), await queue.count()];
    },
  },
  {
    title: "a schedule's jobs do not pile up in a paused queue",
    covers: ["RepeatOptions.every"],
    async run(stage) {
      const queue = stage.queue();
      await queue.pause();
      const { started } = holding(stage);
      await queue.upsertJobScheduler("s", { every: 20 });
      await sleep(150);
      return [started.length, await queue.count()];
    },
  },
  {
    title: "a schedule goes on after a run has failed, and a retry is not a new run",
    covers: ["RepeatOptions.every", "RepeatOptions.limit"],
    async run(stage) {
      const queue = stage.queue();
      const failed = collect(stage.worker(fail), "failed");
      await queue.upsertJobScheduler("s", { every: 30, limit: 2 }, { opts: { attempts: 2 } });
      await until(() => failed.length >= 4);
      await sleep(100);
      return [failed.length, await queue.getFailedCount(), await queue.count()];
    },
  },
  {
    title: "upserting the same interval after a run does not run it again",
    covers: ["Queue.upsertJobScheduler"],
    async run(stage) {
      const queue = stage.queue();
      stage.worker(succeed);
      await queue.upsertJobScheduler("s", { every: 1000 * HOUR });
      await afterRuns(queue, 1);
      await queue.upsertJobScheduler("s", { every: 1000 * HOUR });
      await sleep(100);
      return queue.getJobCounts("completed", "delayed", "waiting");
    },
  },
  {
    title: "a schedule that its own job removes runs no more",
    covers: ["Queue.removeJobScheduler", "Job.repeatJobKey"],
    async run(stage) {
      const queue = stage.queue();
      stage.worker((job) => queue.removeJobScheduler(job.repeatJobKey));
      await queue.upsertJobScheduler("s", { every: HOUR });
      const job = await until(async () => (await queue.getCompleted())[0]);
      return [job.returnvalue, await queue.count(), await queue.getJobSchedulersCount()];
    },
  },
  {
    title: "drain() spares a schedule's pending job",
    covers: ["Queue.drain"],
    async run(stage) {
      const queue = stage.queue();
      await queue.upsertJobScheduler("s", DAILY);
      await addAll(queue, ["a"], { delay: HOUR });
      await queue.drain(true);
      return names(await queue.getDelayed());
    },
  },
  {
    title: "clean() spares a schedule's pending job",
    covers: ["Queue.clean"],
    async run(stage) {
      const queue = stage.queue();
      await queue.upsertJobScheduler("s", DAILY);
      await sleep(10);
      return [await queue.clean(0, 0, "delayed"), names(await queue.getDelayed())];
    },
  },
  {
    title: "a schedule's pending job cannot be removed by itself",
    covers: ["Job.remove"],
    async run(stage) {
      const queue = stage.queue();
      const job = await queue.upsertJobScheduler("s", DAILY);
      return [await verdict(() => job.remove()), await queue.getDelayedCount()];
    },
  },
  {
    title: "obliterate() removes the schedules",
    covers: ["Queue.obliterate"],
    async run(stage) {
      const queue = stage.queue();
      await queue.upsertJobScheduler("s", DAILY);
      await queue.obliterate();
      return [await queue.getJobSchedulersCount(), await queue.getDelayedCount()];
    },
  },
];
