// The events that QueueEvents hears about jobs, with their payloads.
import type { Program } from "../program.ts";
import {
  add,
  addWithIds,
  byName,
  EACH_STATE,
  finish,
  listen,
  MINUTE,
  oneInEachState,
  roughMinutes,
  work,
} from "../scenes.ts";

const LIFE = "added waiting active completed failed delayed retries-exhausted";

export const programs: Program[] = [
  {
    title: "added has the id and the name",
    covers: ["QueueEvents:added"],
    async run(stage) {
      const heard = await listen(stage, "added");
      const queue = stage.queue();
      await queue.add("a", {}, { jobId: "one" });
      await queue.addBulk([{ name: "b", data: {}, opts: { jobId: "two", delay: MINUTE } }]);
      return heard();
    },
  },
  {
    title: "waiting is sent for a new job that is ready, even in a paused queue",
    covers: ["QueueEvents:waiting"],
    async run(stage) {
      const heard = await listen(stage, "waiting");
      const queue = stage.queue();
      await addWithIds(queue, "a");
      await addWithIds(queue, "ranked", { priority: 1 });
      await addWithIds(queue, "later", { delay: MINUTE });
      await queue.pause();
      await addWithIds(queue, "b");
      return heard();
    },
  },
  {
    title: "active tells that the job was waiting, whatever its priority",
    covers: ["QueueEvents:active"],
    async run(stage) {
      const heard = await listen(stage, "active");
      const queue = stage.queue();
      await addWithIds(queue, "a");
      await addWithIds(queue, "ranked", { priority: 1 });
      await work(stage, 2);
      return heard();
    },
  },
  {
    title: "completed has the result as a value",
    covers: ["QueueEvents:completed"],
    async run(stage) {
      const heard = await listen(stage, "completed");
      const results = { a: { n: [1] }, b: "12", c: 0, d: null, e: undefined };
      await addWithIds(stage.queue(), "a b c d e");
      await work(stage, 5, (job) => results[job.name]);
      return heard();
    },
  },
  {
    title: "failed is sent once, after the last attempt",
    covers: ["QueueEvents:failed"],
    async run(stage) {
      const heard = await listen(stage, "failed");
      await addWithIds(stage.queue(), "bad", { attempts: 2 });
      await work(stage, 2);
      return heard();
    },
  },
  {
    title: "retries-exhausted has the attempts made",
    covers: ["QueueEvents:retries-exhausted"],
    async run(stage) {
      const heard = await listen(stage, "retries-exhausted");
      const queue = stage.queue();
      await addWithIds(queue, "bad1");
      await addWithIds(queue, "bad2", { attempts: 2 });
      await work(stage, 3);
      return heard();
    },
  },
  {
    title: "retries-exhausted is not sent while attempts are left",
    covers: ["QueueEvents:retries-exhausted"],
    async run(stage) {
      const heard = await listen(stage, "retries-exhausted failed");
      await addWithIds(stage.queue(), "a", { attempts: 3 });
      await work(stage, 1, () => Promise.reject(new stage.lib.UnrecoverableError("mine")));
      return heard();
    },
  },
  {
    title: "a job's events come in the order of its life",
    covers: ["QueueEvents:added", "QueueEvents:waiting", "QueueEvents:active", "QueueEvents:completed"],
    async run(stage) {
      const heard = await listen(stage, LIFE);
      await finish(stage, stage.queue(), "a", { jobId: "a" });
      return (await heard()).map(([event]) => event);
    },
  },
  {
    title: "a job that fails after a backoff has its events in order",
    covers: [
      "QueueEvents:delayed",
      "QueueEvents:waiting",
      "QueueEvents:failed",
      "QueueEvents:retries-exhausted",
    ],
    async run(stage) {
      const heard = await listen(stage, LIFE);
      await add(stage.queue(), "bad", { attempts: 2, backoff: 20 });
      await work(stage, 2);
      return (await heard()).map(([event, { prev }]) => [event, prev]);
    },
  },
  {
    title: "waiting tells that a job retried at once was active",
    covers: ["QueueEvents:waiting"],
    async run(stage) {
      const heard = await listen(stage, "waiting");
      await addWithIds(stage.queue(), "bad", { attempts: 2 });
      await work(stage, 2);
      return heard();
    },
  },
  {
    title: "waiting tells where a promoted or retried job came from",
    covers: ["QueueEvents:waiting"],
    async run(stage) {
      const queue = stage.queue();
      const [done, failed] = await addWithIds(queue, "done bad");
      await work(stage, 2);
      const [later] = await addWithIds(queue, "later", { delay: MINUTE });
      const heard = await listen(stage, "waiting");
      await later.promote();
      await failed.retry();
      await done.retry("completed");
      return heard();
    },
  },
  {
    title: "waiting is sent for each job of retryJobs and promoteJobs",
    covers: ["QueueEvents:waiting"],
    async run(stage) {
      const queue = stage.queue();
      await finish(stage, queue, "bad", { jobId: "bad" });
      await addWithIds(queue, "later", { delay: MINUTE });
      const heard = await listen(stage, "waiting");
      await queue.retryJobs();
      await queue.promoteJobs();
      return heard();
    },
  },
  {
    title: "delayed has the time when the job is due, after add and after changeDelay",
    covers: ["QueueEvents:delayed"],
    async run(stage) {
      const heard = await listen(stage, "delayed");
      const [job] = await addWithIds(stage.queue(), "a", { delay: 10 * MINUTE });
      await job.changeDelay(30 * MINUTE);
      return (await heard()).map(([, { delay, ...rest }]) => [rest, typeof delay, roughMinutes(delay)]);
    },
  },
  {
    title: "progress has the value",
    covers: ["QueueEvents:progress"],
    async run(stage) {
      const heard = await listen(stage, "progress");
      const [job] = await addWithIds(stage.queue(), "a");
      await job.updateProgress(5);
      await work(stage, 1, async (running) => {
        for (const progress of ["7", true, { step: [1] }]) await running.updateProgress(progress);
      });
      return heard();
    },
  },
  {
    title: "removed tells the state that the job was in",
    covers: ["QueueEvents:removed"],
    async run(stage) {
      const queue = await oneInEachState(stage);
      const heard = await listen(stage, "removed");
      for (const id of [...EACH_STATE, "missing"]) await queue.remove(id);
      return heard();
    },
  },
  {
    title: "a job removed as it finishes sends its end, and no removed",
    covers: ["QueueEvents:removed", "QueueEvents:completed", "QueueEvents:failed"],
    async run(stage) {
      const heard = await listen(stage, "removed completed failed");
      await addWithIds(stage.queue(), "a bad", { removeOnComplete: true, removeOnFail: true });
      await work(stage, 2);
      return (await heard()).map(([event, { jobId }]) => [event, jobId]);
    },
  },
  {
    title: "duplicated is sent for an id in use",
    covers: ["QueueEvents:duplicated"],
    async run(stage) {
      const heard = await listen(stage, "added duplicated");
      await add(stage.queue(), "first second", { jobId: "same" });
      return heard();
    },
  },
  {
    title: "deduplicated names the job that stays and the one that is dropped",
    covers: ["QueueEvents:deduplicated"],
    async run(stage) {
      const heard = await listen(stage, "added deduplicated");
      await addWithIds(stage.queue(), "first second", { deduplication: { id: "key" } });
      return heard();
    },
  },
  {
    title: "a replaced job is announced as removed and deduplicated",
    covers: ["QueueEvents:deduplicated", "QueueEvents:removed"],
    async run(stage) {
      const heard = await listen(stage, "added removed deduplicated");
      await addWithIds(stage.queue(), "first second", {
        delay: MINUTE,
        deduplication: { id: "key", replace: true },
      });
      return heard();
    },
    differs: {
      bullmq: [
        ["added", { jobId: "first", name: "first" }],
        ["removed", { jobId: "first", prev: "delayed" }],
        ["deduplicated", { jobId: "second", deduplicationId: "key", deduplicatedJobId: "first" }],
        ["added", { jobId: "second", name: "second" }],
      ],
      moonq: [
        ["added", { jobId: "first", name: "first" }],
        ["added", { jobId: "second", name: "second" }],
        ["removed", { jobId: "first", prev: "delayed" }],
        ["deduplicated", { jobId: "second", deduplicationId: "key", deduplicatedJobId: "first" }],
      ],
    },
  },
  {
    title: "waiting-children is sent for a new parent",
    covers: ["QueueEvents:waiting-children"],
    async run(stage) {
      const heard = await listen(stage, "waiting-children");
      await stage.flows().add({
        name: "parent",
        queueName: "q",
        opts: { jobId: "parent" },
        children: [{ name: "child", queueName: "q" }],
      });
      return heard();
    },
  },
  {
    title: "stalled is sent for a job whose worker has gone",
    covers: ["QueueEvents:stalled"],
    async run(stage) {
      const heard = await listen(stage, "stalled");
      await addWithIds(stage.queue(), "a");
      await stage.worker(null, { lockDuration: 200 }).getNextJob("gone");
      await work(stage, 1, byName, { stalledInterval: 50 });
      return heard();
    },
  },
  {
    title: "a job's events are also sent under its id",
    covers: ["QueueEvents:completed", "QueueEvents:failed", "QueueEvents:progress", "QueueEvents:active"],
    async run(stage) {
      const heard = await listen(stage, "active:a progress:a completed:a failed:bad completed:bad");
      const [job] = await addWithIds(stage.queue(), "a bad other");
      await job.updateProgress(1);
      await work(stage, 3);
      return heard();
    },
  },
];
