// The modes in which a duplicate changes the first job, or follows it.
import { type Program, sleep, until } from "../program.ts";
import { add, addWithIds, hold, MINUTE, names, pick, work } from "../scenes.ts";

const delayed = (minutes, mode) => ({ delay: minutes * MINUTE, deduplication: { id: "key", ...mode } });
const last = (mode = {}) => ({ deduplication: { id: "key", keepLastIfActive: true, ...mode } });

/** The id, name and data of each delayed job, and whether one is due more than half an hour from now. */
async function delayedJobs(queue) {
  const jobs = (await queue.getDelayed()).map((job) => pick(job, "id name data"));
  const later = await queue.add("mark", {}, { delay: 30 * MINUTE });
  return { jobs, dueLate: (await queue.getDelayed())[0].id === later.id };
}

/** A job due in ten minutes, then a duplicate due in an hour. */
const twoDelayed = (title, mode): Program => ({
  title,
  covers: ["JobsOptions.deduplication"],
  async run(stage) {
    const queue = stage.queue();
    await queue.add("first", 1, { ...delayed(10, mode), jobId: "first" });
    const { id } = await queue.add("second", 2, { ...delayed(60, mode), jobId: "second" });
    return { id, holder: await queue.getDeduplicationJobId("key"), ...(await delayedJobs(queue)) };
  },
});

/** The names of the jobs that run if `meanwhile` happens while the first is active. */
async function following(stage, first, options, meanwhile) {
  const queue = stage.queue();
  await add(queue, first, options);
  const { started, release } = await hold(stage, 1, { concurrency: 3 });
  await meanwhile(queue);
  const during = await queue.getJobCounts("active", "waiting", "delayed");
  release();
  await until(async () => (await queue.getJobCountByTypes("active", "waiting", "prioritized")) === 0);
  return { during, ran: names(started), delayed: names(await queue.getDelayed()) };
}

export const programs: Program[] = [
  twoDelayed("a duplicate leaves a delayed job as it is", {}),
  twoDelayed("replace puts the duplicate in a delayed job's place", { replace: true }),
  twoDelayed("replace with ttl and extend debounces", { replace: true, ttl: MINUTE, extend: true }),
  twoDelayed("reschedule moves a delayed job, and keeps its data", { reschedule: true }),
  twoDelayed("reschedule works with ttl and extend", { reschedule: true, ttl: MINUTE, extend: true }),
  twoDelayed("replace wins over reschedule", { replace: true, reschedule: true }),
  twoDelayed("replace works with keepLastIfActive", { replace: true, keepLastIfActive: true }),
  twoDelayed("reschedule works with keepLastIfActive", { reschedule: true, keepLastIfActive: true }),
  {
    title: "replace without ids of one's own leaves one job, the last",
    covers: ["JobsOptions.deduplication"],
    async run(stage) {
      const queue = stage.queue();
      const jobs = await add(queue, "a b c", delayed(10, { replace: true }));
      const left = await queue.getDelayed();
      return [names(left), left[0].id === jobs[2].id];
    },
  },
  {
    title: "replace gives the last job an id other than the first's",
    covers: ["JobsOptions.deduplication", "Job.id"],
    async run(stage) {
      const [first, second] = await add(stage.queue(), "a b", delayed(10, { replace: true }));
      return [first.id === second.id, await first.getState()];
    },
  },
  {
    title: "replace leaves a job that is not delayed",
    covers: ["JobsOptions.deduplication"],
    async run(stage) {
      const queue = stage.queue();
      await add(queue, "first second", delayed(0, { replace: true }));
      return names(await queue.getJobs());
    },
  },
  {
    title: "replace by a job without a delay makes it ready",
    covers: ["JobsOptions.deduplication"],
    async run(stage) {
      const queue = stage.queue();
      await add(queue, "first", delayed(10, { replace: true }));
      await add(queue, "second", delayed(0, { replace: true }));
      return [names(await queue.getWaiting()), await queue.getDelayedCount()];
    },
  },
  {
    title: "replace keeps the first ttl, unless it extends",
    covers: ["JobsOptions.deduplication"],
    async run(stage) {
      const queue = stage.queue();
      await addWithIds(queue, "first", delayed(10, { replace: true, ttl: MINUTE }));
      await addWithIds(queue, "second", delayed(10, { replace: true, ttl: 10 }));
      await sleep(30);
      const held = (await queue.getDeduplicationJobId("key")) !== null;
      await addWithIds(queue, "third", delayed(10, { replace: true, ttl: 10, extend: true }));
      await sleep(30);
      return [held, await queue.getDeduplicationJobId("key"), names(await queue.getDelayed())];
    },
  },
  {
    title: "reschedule without a delay lets the first job run",
    covers: ["JobsOptions.deduplication"],
    async run(stage) {
      const queue = stage.queue();
      await add(queue, "first", delayed(10, { reschedule: true }));
      await add(queue, "second", { deduplication: { id: "key", reschedule: true } });
      return [names(await work(stage, 1)), await queue.count()];
    },
  },
  {
    title: "reschedule does not delay a job that is ready",
    covers: ["JobsOptions.deduplication"],
    async run(stage) {
      const queue = stage.queue();
      await add(queue, "first", delayed(0, { reschedule: true }));
      await add(queue, "second", delayed(10, { reschedule: true }));
      return [names(await queue.getWaiting()), await queue.getDelayedCount()];
    },
  },
  {
    title: "keepLastIfActive drops a duplicate of a job that waits",
    covers: ["JobsOptions.deduplication"],
    async run(stage) {
      const queue = stage.queue();
      await add(queue, "first second", last());
      return [names(await work(stage, 1)), await queue.count()];
    },
  },
  {
    title: "keepLastIfActive runs the last duplicate after the active job",
    covers: ["JobsOptions.deduplication"],
    async run(stage) {
      return following(stage, "first", last(), (queue) => add(queue, "second third", last()));
    },
  },
  {
    title: "keepLastIfActive runs the duplicate after a failure too",
    covers: ["JobsOptions.deduplication"],
    async run(stage) {
      return following(stage, "bad", last(), (queue) => add(queue, "second", last()));
    },
  },
  {
    title: "keepLastIfActive waits for the active job's last attempt",
    covers: ["JobsOptions.deduplication", "JobsOptions.attempts"],
    async run(stage) {
      return following(stage, "bad", { ...last(), attempts: 2 }, (queue) => add(queue, "second", last()));
    },
  },
  {
    title: "keepLastIfActive keeps the duplicate's delay",
    covers: ["JobsOptions.deduplication", "JobsOptions.delay"],
    async run(stage) {
      const options = last({ replace: true });
      return following(stage, "first", options, (queue) =>
        add(queue, "second", { ...options, delay: MINUTE }),
      );
    },
  },
  {
    title: "keepLastIfActive ignores a ttl",
    covers: ["JobsOptions.deduplication"],
    async run(stage) {
      const options = last({ ttl: 5 });
      return following(stage, "first", options, async (queue) => {
        await sleep(20);
        await add(queue, "second third", options);
      });
    },
  },
  {
    title: "keepLastIfActive gives the active job's id, and later runs the duplicate as it was added",
    covers: ["JobsOptions.deduplication"],
    async run(stage) {
      const queue = stage.queue();
      await addWithIds(queue, "first", last());
      const { started, release } = await hold(stage);
      const { id } = await queue.add("second", { n: 2 }, { ...last(), attempts: 4, jobId: "second" });
      release();
      await until(() => started.length === 2);
      return [id, pick(started[1], "id name data deduplicationId"), started[1].opts.attempts];
    },
  },
];
