import { collect, type Program, until } from "../program.ts";
import { HOUR, node, succeed } from "../shortcuts.ts";

const ids = (jobs) => jobs.map(({ id }) => id);

export const programs: Program[] = [
  {
    title: "generated ids count up across producers, bulks and dropped duplicates",
    covers: ["Job.id", "Queue.add", "Queue.addBulk", "Job.create"],
    async run(stage) {
      const [one, other] = [stage.queue(), stage.queue()];
      const deduplicated = collect(await stage.events(), "deduplicated");
      const options = { deduplication: { id: "d" }, delay: HOUR };
      const jobs = [
        await one.add("a", {}),
        ...(await other.addBulk([1, 2].map((data) => ({ name: "b", data })))),
        await one.add("c", {}, options),
        await other.add("c", {}, options),
        await stage.lib.Job.create(one, "d", {}),
      ];
      await until(() => deduplicated.length);
      return [ids(jobs), deduplicated[0][0], (await one.getJob("1")).opts];
    },
  },
  {
    title: "adds that are not awaited keep their order, and their data as it was",
    covers: ["Queue.add"],
    async run(stage) {
      const queue = stage.queue();
      await queue.waitUntilReady();
      const data = { n: 0 };
      const adds = [undefined, "own", undefined].map((jobId) =>
        queue.add(`job ${++data.n}`, data, { jobId }),
      );
      await Promise.all(adds);
      return (await queue.getWaiting()).map(({ name, data }) => [name, data]);
    },
  },
  {
    title: "a child that is added with parent has a counting id, and ids start over after obliterate()",
    covers: ["JobsOptions.parent", "Queue.obliterate"],
    async run(stage) {
      const queue = stage.queue();
      await stage.flows().add(node("other", "parent", { delay: HOUR }));
      stage.names.add("other");
      const child = await queue.add(
        "child",
        {},
        { parent: { id: "parent", queue: `${stage.prefix}:other` } },
      );
      await queue.obliterate();
      return ids([child, await queue.add("a", {})]);
    },
  },
  {
    title: "a job that a forced close leaves behind stalls, and counts an attempt once it fails for that",
    covers: ["Worker.close", "Job.attemptsMade", "Job.attemptsStarted", "Job.stalledCounter"],
    async run(stage) {
      const [queue, options] = [
        stage.queue(),
        { lockDuration: 300, stalledInterval: 100, maxStalledCount: 0 },
      ];
      const first = stage.worker(() => new Promise(() => {}), options);
      const active = collect(first, "active");
      await queue.add("a", {});
      await until(() => active.length);
      await first.close(true);
      const second = stage.worker(succeed, options);
      const [stalled, failed] = [collect(second, "stalled"), collect(second, "failed")];
      await until(() => failed.length);
      const counts = (job) => [job.attemptsMade, job.attemptsStarted, job.stalledCounter];
      return [stalled, counts(failed[0][0]), counts(await queue.getJob("1"))];
    },
  },
  {
    title: "moveToFailed() takes no next job if it retries this one at once",
    covers: ["Job.moveToFailed"],
    async run(stage) {
      const queue = stage.queue();
      await queue.add("a", {}, { attempts: 2 });
      const job = await stage.worker(null).getNextJob("mine");
      return [await job.moveToFailed(new Error("boom"), "mine", true), await job.getState()];
    },
  },
];
