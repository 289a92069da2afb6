// Jobs that share a deduplication id, while the first is kept as it is.
import { outcome, type Program, sleep, until } from "../program.ts";
import { add, addWithIds, finish, hold, MINUTE, names, stored, work } from "../scenes.ts";

const once = (more = {}) => ({ deduplication: { id: "key", ...more } });

export const programs: Program[] = [
  {
    title: "a duplicate is dropped, and add gives it the first job's id",
    covers: ["JobsOptions.deduplication"],
    async run(stage) {
      const queue = stage.queue();
      const [first, second] = await add(queue, "first second", once());
      await add(queue, "other", once({ id: "other" }));
      return [second.id === first.id, second.name, names(await queue.getWaiting())];
    },
  },
  {
    title: "a duplicate with an id of its own is dropped too",
    covers: ["JobsOptions.deduplication", "JobsOptions.jobId"],
    async run(stage) {
      const queue = stage.queue();
      const jobs = await addWithIds(queue, "first second", once());
      return [jobs.map((job) => job.id), await stored(queue, ["first", "second"])];
    },
  },
  {
    title: "duplicates within one bulk are dropped",
    covers: ["JobsOptions.deduplication", "Queue.addBulk"],
    async run(stage) {
      const queue = stage.queue();
      const jobs = await queue.addBulk(["a", "b"].map((name) => ({ name, data: {}, opts: once() })));
      return [jobs[0].id === jobs[1].id, names(await queue.getWaiting())];
    },
  },
  {
    title: "a job knows its deduplication id and options",
    covers: ["Job.deduplicationId", "Job.opts"],
    async run(stage) {
      const queue = stage.queue();
      const [job] = await add(queue, "a", once({ ttl: MINUTE, extend: true }));
      return [job, await queue.getJob(job.id)].map((one) => [one.deduplicationId, one.opts.deduplication]);
    },
  },
  {
    title: "deduplication needs an id, and the debounce option is refused",
    covers: ["JobsOptions.deduplication"],
    async run(stage) {
      const queue = stage.queue();
      const attempt = (options) => outcome(async () => names(await add(queue, "a", options)));
      return [
        await attempt(once({ id: "" })),
        await attempt({ debounce: { id: "key" } }),
        await queue.count(),
      ];
    },
  },
  {
    title: "a duplicate of an active job is dropped",
    covers: ["JobsOptions.deduplication"],
    async run(stage) {
      const queue = stage.queue();
      await add(queue, "first", once());
      await hold(stage);
      await add(queue, "second", once());
      return queue.count();
    },
  },
  {
    title: "a duplicate of a job that waits for its retry is dropped",
    covers: ["JobsOptions.deduplication"],
    async run(stage) {
      const queue = stage.queue();
      await add(queue, "bad", { ...once(), attempts: 2, backoff: MINUTE });
      await work(stage, 1);
      await add(queue, "second", once());
      return names(await queue.getJobs());
    },
  },
  {
    title: "the id is free once its job has completed or failed",
    covers: ["JobsOptions.deduplication", "Queue.getDeduplicationJobId"],
    async run(stage) {
      const queue = stage.queue();
      await finish(stage, queue, "a", once());
      await finish(stage, queue, "bad", once());
      const holder = await queue.getDeduplicationJobId("key");
      await add(queue, "third", once());
      return [holder, names(await queue.getJobs())];
    },
  },
  {
    title: "the id is free once its job is removed, drained or cleaned",
    covers: ["JobsOptions.deduplication"],
    async run(stage) {
      const queue = stage.queue();
      const holders = [];
      for (const remove of [() => queue.remove("a"), () => queue.drain(), () => queue.clean(0, 0, "wait")]) {
        await addWithIds(queue, "a", once());
        await sleep(3);
        await remove();
        holders.push(await queue.getDeduplicationJobId("key"));
      }
      return holders;
    },
  },
  {
    title: "with a ttl, the id outlasts its job's end",
    covers: ["JobsOptions.deduplication"],
    async run(stage) {
      const queue = stage.queue();
      await finish(stage, queue, "first", { ...once({ ttl: MINUTE }), jobId: "first" });
      const [second] = await add(queue, "second", once({ ttl: MINUTE }));
      return [second.id, await queue.count(), await queue.getDeduplicationJobId("key")];
    },
  },
  {
    title: "with a ttl, the id outlasts a job that is removed as it completes",
    covers: ["JobsOptions.deduplication", "JobsOptions.removeOnComplete"],
    async run(stage) {
      const queue = stage.queue();
      await finish(stage, queue, "first", { ...once({ ttl: MINUTE }), removeOnComplete: true });
      await add(queue, "second", once({ ttl: MINUTE }));
      return queue.count();
    },
  },
  {
    title: "with a ttl, removing the job frees the id",
    covers: ["JobsOptions.deduplication", "Job.remove"],
    async run(stage) {
      const queue = stage.queue();
      const [job] = await add(queue, "first", once({ ttl: MINUTE }));
      await job.remove();
      await add(queue, "second", once({ ttl: MINUTE }));
      return names(await queue.getWaiting());
    },
  },
  {
    title: "once the ttl is over, the id is free though its job still waits",
    covers: ["JobsOptions.deduplication"],
    async run(stage) {
      const queue = stage.queue();
      await add(queue, "first", once({ ttl: 20 }));
      await until(async () => (await queue.getDeduplicationJobId("key")) === null);
      await add(queue, "second", once({ ttl: 20 }));
      return names(await queue.getWaiting());
    },
  },
  {
    title: "a duplicate's ttl counts only with extend",
    covers: ["JobsOptions.deduplication"],
    async run(stage) {
      const queue = stage.queue();
      await addWithIds(queue, "first", once({ ttl: MINUTE }));
      await add(queue, "second", once({ ttl: 10 }));
      await sleep(30);
      const without = await queue.getDeduplicationJobId("key");
      await add(queue, "third", once({ ttl: 10, extend: true }));
      await sleep(30);
      return [without, await queue.getDeduplicationJobId("key"), names(await queue.getWaiting())];
    },
  },
  {
    title: "the queue tells which job holds an id",
    covers: ["Queue.getDeduplicationJobId", "Queue.getDebounceJobId"],
    async run(stage) {
      const queue = stage.queue();
      await addWithIds(queue, "a", once());
      return [
        await queue.getDeduplicationJobId("key"),
        await queue.getDebounceJobId("key"),
        await queue.getDeduplicationJobId("other"),
      ];
    },
  },
  {
    title: "the queue can free an id",
    covers: ["Queue.removeDeduplicationKey", "Queue.removeDebounceKey"],
    async run(stage) {
      const queue = stage.queue();
      await add(queue, "a", once());
      const counts = [await queue.removeDeduplicationKey("key"), await queue.removeDeduplicationKey("key")];
      await add(queue, "b", once({ ttl: MINUTE }));
      counts.push(await queue.removeDebounceKey("key"));
      await add(queue, "c", once());
      return [counts, names(await queue.getWaiting())];
    },
  },
  {
    title: "a job frees an id only while it holds it",
    covers: ["Job.removeDeduplicationKey"],
    async run(stage) {
      const queue = stage.queue();
      const [plain] = await add(queue, "plain");
      const [first] = await add(queue, "first", once());
      const freed = await first.removeDeduplicationKey();
      await addWithIds(queue, "second", once());
      return [
        freed,
        await first.removeDeduplicationKey(),
        await plain.removeDeduplicationKey(),
        await queue.getDeduplicationJobId("key"),
      ];
    },
  },
  {
    title: "a job's end does not free an id that another has taken since",
    covers: ["JobsOptions.deduplication"],
    async run(stage) {
      const queue = stage.queue();
      await add(queue, "first", once());
      await queue.removeDeduplicationKey("key");
      await addWithIds(queue, "second", { ...once(), delay: MINUTE });
      await work(stage, 1);
      return [await queue.getDeduplicationJobId("key")];
    },
  },
];
