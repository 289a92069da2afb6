// Adding jobs, singly and in bulk, and the options that a queue gives them.
import { outcome, type Program } from "../program.ts";
import { add, finish, MINUTE, names, pick, work } from "../scenes.ts";

export const programs: Program[] = [
  {
    title: "added jobs get distinct string ids, and run in order",
    covers: ["Queue.add", "Job.id"],
    async run(stage) {
      const queue = stage.queue();
      const jobs = await add(queue, "a b c");
      return [
        jobs.map((job) => [typeof job.id, job instanceof stage.lib.Job]),
        new Set(jobs.map((job) => job.id)).size,
        names(await work(stage, 3)),
      ];
    },
  },
  {
    title: "adds that are not awaited keep their order",
    covers: ["Queue.add"],
    async run(stage) {
      const queue = stage.queue();
      await Promise.all([..."abcdef"].map((name) => queue.add(name, {})));
      return names(await work(stage, 6));
    },
  },
  {
    title: "a job's name may be any text",
    covers: ["Queue.add", "Job.name"],
    async run(stage) {
      const queue = stage.queue();
      const jobs = await Promise.all(
        ["", "a:b", "two words", "日本語", "n".repeat(300)].map((name) => queue.add(name, {})),
      );
      return Promise.all(jobs.map(async (job) => (await queue.getJob(job.id)).name === job.name));
    },
  },
  {
    title: "addBulk gives the jobs in order, each with its own options",
    covers: ["Queue.addBulk"],
    async run(stage) {
      const queue = stage.queue();
      const jobs = await queue.addBulk([
        { name: "a", data: 1 },
        { name: "b", data: 2, opts: { delay: MINUTE } },
        { name: "c", data: 3, opts: { priority: 2, jobId: "mine" } },
      ]);
      return [
        jobs[2].id,
        await Promise.all(jobs.map(async (job) => [job.name, job.data, await job.getState()])),
      ];
    },
  },
  {
    title: "addBulk of nothing gives nothing",
    covers: ["Queue.addBulk"],
    async run(stage) {
      return stage.queue().addBulk([]);
    },
  },
  {
    title: "addBulk keeps the order of thousands of jobs",
    covers: ["Queue.addBulk"],
    async run(stage) {
      const queue = stage.queue();
      const jobs = await queue.addBulk(Array.from({ length: 2100 }, (_, data) => ({ name: "a", data })));
      const waiting = await queue.getWaiting();
      return [waiting.length, waiting.every((job, index) => job.data === index && job.id === jobs[index].id)];
    },
  },
  {
    title: "addBulk adds nothing if one job's options are refused",
    covers: ["Queue.addBulk"],
    async run(stage) {
      const queue = stage.queue();
      const jobs = [
        { name: "a", data: {} },
        { name: "b", data: {}, opts: { priority: 1.5 } },
      ];
      return [await outcome(() => queue.addBulk(jobs)), await queue.count()];
    },
  },
  {
    title: "an id used twice in one bulk makes one job",
    covers: ["Queue.addBulk", "JobsOptions.jobId"],
    async run(stage) {
      const queue = stage.queue();
      const jobs = await queue.addBulk(
        ["a", "b"].map((name) => ({ name, data: {}, opts: { jobId: "same" } })),
      );
      return [jobs.map((job) => [job.id, job.name]), names(await queue.getWaiting())];
    },
  },
  {
    title: "default options apply to add and addBulk, unless the job has its own",
    covers: ["QueueOptions.defaultJobOptions"],
    async run(stage) {
      const queue = stage.queue({ defaultJobOptions: { attempts: 4, delay: MINUTE } });
      const jobs = [
        await queue.add("a", {}),
        await queue.add("b", {}, { delay: 0 }),
        ...(await queue.addBulk([{ name: "c", data: {}, opts: { attempts: 2 } }])),
      ];
      return Promise.all(
        jobs.map(async (job) => [(await queue.getJob(job.id)).opts.attempts, await job.getState()]),
      );
    },
  },
  {
    title: "an option replaces its default whole, even when it is undefined",
    covers: ["QueueOptions.defaultJobOptions"],
    async run(stage) {
      const queue = stage.queue({
        defaultJobOptions: { delay: MINUTE, backoff: { type: "fixed", delay: 5, jitter: 1 } },
      });
      const job = await queue.add("a", {}, { delay: undefined, backoff: { type: "exponential", delay: 9 } });
      return [await job.getState(), (await queue.getJob(job.id)).opts.backoff];
    },
  },
  {
    title: "defaultJobOptions is a copy, and jobsOpts is what add uses",
    covers: ["Queue.defaultJobOptions", "Queue.jobsOpts"],
    async run(stage) {
      const queue = stage.queue({ defaultJobOptions: { attempts: 4 } });
      queue.defaultJobOptions.attempts = 5;
      queue.jobsOpts.priority = 7;
      const [job] = await add(queue, "a");
      return [queue.defaultJobOptions, job.opts.attempts, job.priority];
    },
  },
  {
    title: "a job's own id finds it",
    covers: ["JobsOptions.jobId", "Job.id", "Queue.getJob"],
    async run(stage) {
      const queue = stage.queue();
      const ids = ["plain", "007", "1.5", "two words", "{braces}", "日本", "a/b@c.d", "x".repeat(200)];
      for (const jobId of ids) await queue.add("a", {}, { jobId });
      return Promise.all(ids.map(async (id) => (await queue.getJob(id)).id === id));
    },
  },
  {
    title: "an id in use adds nothing, and add gives back what it was given",
    covers: ["JobsOptions.jobId"],
    async run(stage) {
      const queue = stage.queue();
      await queue.add("first", 1, { jobId: "same" });
      const second = await queue.add("second", 2, { jobId: "same", delay: MINUTE });
      return [
        pick(second, "id name data"),
        pick(await queue.getJob("same"), "name data"),
        await queue.count(),
      ];
    },
  },
  {
    title: "an id stays in use after its job has finished, until the job is removed",
    covers: ["JobsOptions.jobId"],
    async run(stage) {
      const queue = stage.queue();
      const [job] = await finish(stage, queue, "first", { jobId: "same" });
      await add(queue, "second", { jobId: "same" });
      const before = await queue.count();
      await job.remove();
      await add(queue, "third", { jobId: "same" });
      return [before, names(await queue.getWaiting())];
    },
  },
  {
    title: "an id may not be an integer, or have one colon or three",
    covers: ["JobsOptions.jobId"],
    async run(stage) {
      const queue = stage.queue();
      const attempt = (jobId) => outcome(async () => (await queue.add("a", {}, { jobId })).id);
      return Promise.all(["0", "12", "-3", "0:a:b", "a:b", "a:b:c:d"].map(attempt));
    },
  },
  {
    title: "an id may have two colons",
    covers: ["JobsOptions.jobId"],
    async run(stage) {
      const queue = stage.queue();
      await add(queue, "a", { jobId: "a:b:c" });
      return (await work(stage, 1))[0].id;
    },
  },
  {
    title: "an empty id is replaced by a generated one",
    covers: ["JobsOptions.jobId"],
    async run(stage) {
      const queue = stage.queue();
      return outcome(async () => (await queue.add("a", {}, { jobId: "" })).id.length > 0);
    },
  },
  {
    title: "sizeLimit counts the bytes of the data's JSON",
    covers: ["JobsOptions.sizeLimit"],
    async run(stage) {
      const queue = stage.queue();
      const attempt = (data) => outcome(async () => (await queue.add("a", data, { sizeLimit: 6 })).data);
      return [await Promise.all(["abcd", "abcde", "éé", "ééé"].map(attempt)), await queue.count()];
    },
  },
];
