import { outcome, type Program, REFUSED } from "../program.ts";
import { HOUR, names, verdict } from "../shortcuts.ts";

// Fixed dates far ahead, so that the times of runs are values to compare.
const START = Date.UTC(2090, 5, 10, 1);
const YEARLY = { pattern: "0 0 1 1 *", tz: "UTC" };

/** When a new schedule first runs. */
async function firstRun(stage, repeat) {
  const queue = stage.queue();
  await queue.upsertJobScheduler("s", repeat);
  return new Date((await queue.getJobScheduler("s")).next).toISOString();
}

const BAD_SETTINGS = {
  "both every and pattern": { every: HOUR, pattern: "* * * * *" },
  "neither every nor pattern": {},
  "both immediately and startDate": { ...YEARLY, immediately: true, startDate: START },
  "a pattern that is not cron": { pattern: "now and then" },
  "an unknown time zone": { ...YEARLY, tz: "Nowhere/Land" },
};

export const programs: Program[] = [
  {
    title: "upsertJobScheduler() gives the first job, named after the schedule",
    covers: ["Queue.upsertJobScheduler", "Job.repeatJobKey"],
    async run(stage) {
      const queue = stage.queue();
      const job = await queue.upsertJobScheduler("s", YEARLY);
      const stored = await queue.getJob(job.id);
      return [
        job instanceof stage.lib.Job,
        job.name,
        job.repeatJobKey,
        job.delay > 0,
        await job.getState(),
        stored.data,
        stored.repeatJobKey,
      ];
    },
  },
  {
    title: "a schedule with every has its first job at once",
    covers: ["RepeatOptions.every"],
    async run(stage) {
      const queue = stage.queue();
      const job = await queue.upsertJobScheduler("s", { every: HOUR });
      return [await job.getState(), job.delay, await queue.getJobCounts("waiting", "delayed")];
    },
  },
  {
    title: "a pattern first runs at its first match after startDate",
    covers: ["RepeatOptions.pattern", "RepeatOptions.startDate"],
    async run(stage) {
      return firstRun(stage, { pattern: "30 9 * * 1", tz: "UTC", startDate: new Date(START) });
    },
  },
  {
    title: "a pattern may have seconds",
    covers: ["RepeatOptions.pattern"],
    async run(stage) {
      return firstRun(stage, { pattern: "15 30 9 * * *", tz: "UTC", startDate: START });
    },
  },
  {
    title: "a pattern that matches startDate itself first runs at the match after it",
    covers: ["RepeatOptions.startDate"],
    async run(stage) {
      return firstRun(stage, { pattern: "0 * * * *", tz: "UTC", startDate: START });
    },
  },
  {
    title: "a pattern is read in its time zone",
    covers: ["RepeatOptions.tz"],
    async run(stage) {
      return firstRun(stage, {
        pattern: "0 9 * * *",
        tz: "Asia/Kolkata",
        startDate: new Date(START).toISOString(),
      });
    },
  },
  {
    title: "a schedule with every first runs at its startDate",
    covers: ["RepeatOptions.every", "RepeatOptions.startDate"],
    async run(stage) {
      return firstRun(stage, { every: HOUR, startDate: START + 1234 });
    },
  },
  {
    title: "an offset sets where in the interval a schedule runs",
    covers: ["RepeatOptions.offset"],
    async run(stage) {
      const queue = stage.queue();
      const every = 1000 * HOUR;
      const job = await queue.upsertJobScheduler("s", { every, offset: 60_000 });
      const { next, offset } = await queue.getJobScheduler("s");
      return [offset, next % every, await job.getState()];
    },
  },
  {
    title: "a schedule whose endDate has passed is refused",
    covers: ["RepeatOptions.endDate"],
    async run(stage) {
      const queue = stage.queue();
      const job = await outcome(() =>
        queue.upsertJobScheduler("s", { every: HOUR, endDate: Date.UTC(2020, 0) }),
      );
      return [job, await queue.getJobSchedulersCount(), await queue.count()];
    },
  },
  ...Object.entries(BAD_SETTINGS).map(([what, repeat]) => ({
    title: `a schedule with ${what} is refused`,
    covers: ["Queue.upsertJobScheduler"],
    async run(stage) {
      const queue = stage.queue();
      return [
        await verdict(() => queue.upsertJobScheduler("s", repeat)),
        await queue.getJobSchedulersCount(),
      ];
    },
  })),
  {
    title: "getJobScheduler() gives a pattern's settings and template",
    covers: ["Queue.getJobScheduler"],
    async run(stage) {
      const queue = stage.queue();
      await queue.upsertJobScheduler(
        "s",
        { ...YEARLY, limit: 5, startDate: START, endDate: Date.UTC(2099, 0) },
        { name: "report", data: { n: 1 }, opts: { attempts: 3 } },
      );
      return queue.getJobScheduler("s");
    },
  },
  {
    title: "getJobScheduler() gives an interval's settings, and nothing for a missing schedule",
    covers: ["Queue.getJobScheduler"],
    async run(stage) {
      const queue = stage.queue();
      await queue.upsertJobScheduler("s", { every: HOUR, startDate: START });
      const { key, name, every, pattern, template, iterationCount } = await queue.getJobScheduler("s");
      return [
        { key, name, every, pattern, template, iterationCount },
        await queue.getJobScheduler("missing"),
      ];
    },
  },
  {
    title: "schedules are counted, and listed by their next run, the latest first",
    covers: ["Queue.getJobSchedulers", "Queue.getJobSchedulersCount"],
    async run(stage) {
      const queue = stage.queue();
      for (const [id, hours] of Object.entries({ a: 2, b: 3, c: 1 }))
        await queue.upsertJobScheduler(id, { every: HOUR, startDate: START + hours * HOUR });
      const keys = async (...range) => (await queue.getJobSchedulers(...range)).map(({ key }) => key);
      return [
        await queue.getJobSchedulersCount(),
        await keys(),
        await keys(0, -1, true),
        await keys(1, 1, true),
      ];
    },
  },
  {
    title: "upserting the same schedule again leaves one pending job",
    covers: ["Queue.upsertJobScheduler"],
    async run(stage) {
      const queue = stage.queue();
      const [first, second] = [
        await queue.upsertJobScheduler("s", YEARLY),
        await queue.upsertJobScheduler("s", YEARLY),
      ];
      return [first.id === second.id, await queue.getJobSchedulersCount(), await queue.getDelayedCount()];
    },
  },
  {
    title: "upserting other settings replaces the schedule and its pending job",
    covers: ["Queue.upsertJobScheduler"],
    async run(stage) {
      const queue = stage.queue();
      await queue.upsertJobScheduler("s", YEARLY, { name: "old", data: { n: 1 } });
      await queue.upsertJobScheduler("s", { every: HOUR, startDate: START }, { name: "new", data: { n: 2 } });
      const { name, pattern, every, next } = await queue.getJobScheduler("s");
      return [{ name, pattern, every, next }, (await queue.getDelayed()).map((job) => [job.name, job.data])];
    },
  },
  {
    title: "upserting another template alone changes the pending job",
    covers: ["Queue.upsertJobScheduler"],
    async run(stage) {
      const queue = stage.queue();
      for (const n of [1, 2]) await queue.upsertJobScheduler("s", YEARLY, { data: { n } });
      return (await queue.getDelayed()).map((job) => job.data);
    },
  },
  {
    title: "upserts of one schedule at the same time leave one pending job",
    covers: ["Queue.upsertJobScheduler"],
    async run(stage) {
      const queues = [stage.queue(), stage.queue(), stage.queue()];
      await Promise.all(queues.map((queue) => queue.upsertJobScheduler("s", { every: HOUR })));
      return [await queues[0].getJobSchedulersCount(), await queues[0].count()];
    },
  },
  {
    title: "removeJobScheduler() removes the pending job too, and tells whether there was a schedule",
    covers: ["Queue.removeJobScheduler"],
    async run(stage) {
      const queue = stage.queue();
      for (const id of ["s", "other"]) await queue.upsertJobScheduler(id, YEARLY);
      const removed = [await queue.removeJobScheduler("s"), await queue.removeJobScheduler("s")];
      return [removed, await queue.getJobSchedulersCount(), names(await queue.getDelayed())];
    },
  },
  {
    title: "a repeat strategy decides when a pattern runs",
    covers: ["AdvancedOptions.repeatStrategy"],
    async run(stage) {
      const calls = [];
      const repeatStrategy = (_now, { pattern }, name) => {
        calls.push([pattern, name]);
        return START;
      };
      const queue = stage.queue({ settings: { repeatStrategy } });
      await queue.upsertJobScheduler("s", { pattern: "my own rule" }, { name: "report" });
      return [calls[0], (await queue.getJobScheduler("s")).next];
    },
    differs: { bullmq: [["my own rule", "report"], 3800739600000], moonq: REFUSED },
  },
];
