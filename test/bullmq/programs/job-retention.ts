// Which finished jobs are kept.
import { type Program, sleep } from "../program.ts";
import { add, finish, names, work } from "../scenes.ts";

/** Three jobs complete and three fail, with `option` set to `value`. */
const keeping = (option, value, what): Program => ({
  title: `${option}: ${JSON.stringify(value)} keeps ${what}`,
  covers: [`JobsOptions.${option}`],
  async run(stage) {
    const queue = stage.queue();
    await finish(stage, queue, "a bad1 b bad2 c bad3", { [option]: value });
    return [names(await queue.getCompleted()), names(await queue.getFailed())];
  },
});

const FORMS = [
  [true, "none"],
  [false, "all"],
  [0, "none"],
  [2, "the last two"],
  [{ count: 1 }, "the last"],
  [{ count: 0 }, "none"],
  [{ age: 3600 }, "all that are young"],
  [{ age: 3600, count: 2 }, "the last two"],
];

export const programs: Program[] = [
  ...["removeOnComplete", "removeOnFail"].flatMap((option) =>
    FORMS.map(([value, what]) => keeping(option, value, what)),
  ),
  {
    title: "an age counts seconds",
    covers: ["JobsOptions.removeOnComplete"],
    async run(stage) {
      const queue = stage.queue();
      await finish(stage, queue, "a", { removeOnComplete: { age: 30 } });
      await sleep(100);
      await finish(stage, queue, "b", { removeOnComplete: { age: 30 } });
      return (await queue.getCompleted()).map((job) => [job.name, job.opts.removeOnComplete]);
    },
  },
  {
    title: "an age is in seconds, and older jobs go when another finishes",
    covers: ["JobsOptions.removeOnComplete", "JobsOptions.removeOnFail"],
    async run(stage) {
      const queue = stage.queue();
      const options = (age) => ({ removeOnComplete: { age }, removeOnFail: { age } });
      await finish(stage, queue, "a bad1", options(100));
      await sleep(1100);
      await finish(stage, queue, "b bad2", options(100));
      const young = await queue.getJobCountByTypes("completed", "failed");
      await finish(stage, queue, "c bad3", options(1));
      const left = names(await queue.getJobs());
      return [young, ["a", "bad1", "c", "bad3"].filter((name) => left.includes(name))];
    },
    differs: { bullmq: [4, ["c", "bad3"]], moonq: [4, ["a", "bad1", "c", "bad3"]] },
  },
  {
    title: "a count also removes older jobs that have no such option",
    covers: ["JobsOptions.removeOnComplete"],
    async run(stage) {
      const queue = stage.queue();
      await finish(stage, queue, "a b c");
      await finish(stage, queue, "d", { removeOnComplete: 2 });
      return names(await queue.getCompleted());
    },
  },
  {
    title: "true removes only the job itself",
    covers: ["JobsOptions.removeOnComplete"],
    async run(stage) {
      const queue = stage.queue();
      await finish(stage, queue, "a b");
      await finish(stage, queue, "c", { removeOnComplete: true });
      return names(await queue.getCompleted());
    },
  },
  {
    title: "removeOnFail waits for the last attempt",
    covers: ["JobsOptions.removeOnFail"],
    async run(stage) {
      const [job] = await add(stage.queue(), "bad", { attempts: 3, removeOnFail: true });
      return [names(await work(stage, 3)), await job.getState()];
    },
  },
  {
    title: "a job removed as it completes frees its id and its logs",
    covers: ["JobsOptions.removeOnComplete", "JobsOptions.jobId"],
    async run(stage) {
      const queue = stage.queue();
      await add(queue, "first", { jobId: "same", removeOnComplete: true });
      await work(stage, 1, (job) => job.log("row"));
      await add(queue, "second", { jobId: "same" });
      return [names(await queue.getWaiting()), await queue.getJobLogs("same")];
    },
  },
  {
    title: "without an option, over a thousand completed jobs are kept",
    covers: ["JobsOptions.removeOnComplete"],
    async run(stage) {
      const queue = stage.queue();
      await queue.addBulk(Array.from({ length: 1100 }, () => ({ name: "a", data: {} })));
      await work(stage, 1100, () => 1, { concurrency: 50 });
      return queue.getCompletedCount();
    },
  },
];
