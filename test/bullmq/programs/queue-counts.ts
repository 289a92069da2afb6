// Counting jobs by state.
import { outcome, type Program, REFUSED, until } from "../program.ts";
import { add, byName, EACH_STATE, finish, hold, MINUTE, names, oneInEachState, work } from "../scenes.ts";

export const programs: Program[] = [
  {
    title: "getJobCounts counts every state unless some are named",
    covers: ["Queue.getJobCounts"],
    async run(stage) {
      const queue = await oneInEachState(stage);
      return [await queue.getJobCounts(), await queue.getJobCounts("wait", "failed", "failed")];
    },
  },
  {
    title: "an unused queue counts zero and lists nothing",
    covers: ["Queue.getJobCounts", "Queue.count", "Queue.getJobs"],
    async run(stage) {
      const queue = stage.queue();
      return [await queue.getJobCounts(), await queue.count(), await queue.getJobs()];
    },
  },
  {
    title: "count leaves out active and finished jobs",
    covers: ["Queue.count"],
    async run(stage) {
      const queue = await oneInEachState(stage);
      return queue.count();
    },
  },
  {
    title: "getJobCountByTypes adds up the states named, or all",
    covers: ["Queue.getJobCountByTypes"],
    async run(stage) {
      const queue = await oneInEachState(stage);
      return [
        await queue.getJobCountByTypes("completed", "delayed", "delayed"),
        await queue.getJobCountByTypes(),
      ];
    },
  },
  {
    title: "each state has a count of its own",
    covers: [
      "Queue.getCompletedCount",
      "Queue.getFailedCount",
      "Queue.getActiveCount",
      "Queue.getWaitingCount",
      "Queue.getPrioritizedCount",
      "Queue.getDelayedCount",
    ],
    async run(stage) {
      const queue = stage.queue();
      await finish(stage, queue, "a b bad1 bad2 bad3");
      await add(queue, "running");
      await hold(stage);
      await add(queue, "a b c d");
      await add(queue, "a b c d e", { priority: 1 });
      await add(queue, "a b c d e f", { delay: MINUTE });
      return Promise.all([
        queue.getActiveCount(),
        queue.getCompletedCount(),
        queue.getFailedCount(),
        queue.getWaitingCount(),
        queue.getPrioritizedCount(),
        queue.getDelayedCount(),
      ]);
    },
  },
  {
    title: "a parent that waits for a child is counted and listed",
    covers: ["Queue.getWaitingChildrenCount", "Queue.getWaitingChildren", "Queue.count"],
    async run(stage) {
      const queue = stage.queue();
      await stage
        .flows()
        .add({ name: "parent", queueName: "q", children: [{ name: "child", queueName: "q" }] });
      return [
        await queue.getWaitingChildrenCount(),
        names(await queue.getWaitingChildren()),
        await queue.count(),
      ];
    },
  },
  {
    title: "a paused queue's jobs still count as waiting",
    covers: ["Queue.getJobCounts", "Queue.pause"],
    async run(stage) {
      const queue = stage.queue();
      await add(queue, "a");
      await queue.pause();
      await add(queue, "b");
      await add(queue, "c", { priority: 1 });
      return queue.getJobCounts();
    },
  },
  {
    title: "getDelayedCount with a time counts by when jobs are due",
    covers: ["Queue.getDelayedCount"],
    async run(stage) {
      const queue = stage.queue();
      for (const minutes of [10, 30, 50]) await add(queue, "a", { delay: minutes * MINUTE });
      return Promise.all(
        [0, 20, 40, 60].map((minutes) => queue.getDelayedCount(Date.now() + minutes * MINUTE)),
      );
    },
  },
  {
    title: "getDelayedCount refuses a time that is no integer",
    covers: ["Queue.getDelayedCount"],
    async run(stage) {
      const queue = stage.queue();
      await queue.waitUntilReady();
      return Promise.all(
        [1.5, Number.NaN, Infinity].map((time) => outcome(() => queue.getDelayedCount(time))),
      );
    },
  },
  {
    title: "getCountsPerPriority counts jobs that are ready, with 0 for no priority",
    covers: ["Queue.getCountsPerPriority"],
    async run(stage) {
      const queue = stage.queue();
      await add(queue, "a b c");
      await add(queue, "d e", { priority: 2 });
      await add(queue, "f", { priority: 2_000_000 });
      await add(queue, "later", { priority: 2, delay: MINUTE });
      return queue.getCountsPerPriority([0, 1, 2, 2, 2_000_000]);
    },
  },
  {
    title: "recordJobCountsMetric gives the counts",
    covers: ["Queue.recordJobCountsMetric"],
    async run(stage) {
      const queue = stage.queue();
      await add(queue, "a b");
      return queue.recordJobCountsMetric("waiting", "failed");
    },
  },
  {
    title: "getJobState names each state, and unknown",
    covers: ["Queue.getJobState"],
    async run(stage) {
      const queue = await oneInEachState(stage);
      return Promise.all([...EACH_STATE, "missing"].map((id) => queue.getJobState(id)));
    },
  },
  {
    title: "getMetrics is empty before any job has finished",
    covers: ["Queue.getMetrics"],
    async run(stage) {
      return stage.queue().getMetrics("completed");
    },
  },
  {
    title: "getMetrics counts the jobs of a worker that collects metrics",
    covers: ["Queue.getMetrics"],
    async run(stage) {
      const queue = stage.queue();
      await add(queue, "a b bad");
      await work(stage, 3, byName, { metrics: { maxDataPoints: 10 } });
      const both = [await queue.getMetrics("completed"), await queue.getMetrics("failed")];
      return both.map(({ meta, data, count }) => [meta.count, typeof meta.prevTS, data.length === count]);
    },
  },
  {
    title: "getMetrics counts nothing for a worker that collects none",
    covers: ["Queue.getMetrics"],
    async run(stage) {
      const queue = stage.queue();
      await finish(stage, queue, "a");
      return (await queue.getMetrics("completed")).meta.count;
    },
    differs: { bullmq: 0, moonq: 1 },
  },
  {
    title: "the Prometheus text has a sample for each state, and the totals",
    covers: ["Queue.exportPrometheusMetrics"],
    async run(stage) {
      const queue = stage.queue();
      await add(queue, "a b bad");
      await work(stage, 3, byName, { metrics: { maxDataPoints: 10 } });
      await add(queue, "c");
      return (await queue.exportPrometheusMetrics()).split("\n").filter((line) => !line.startsWith("# HELP"));
    },
  },
  {
    title: "the Prometheus text has the labels given, escaped",
    covers: ["Queue.exportPrometheusMetrics"],
    async run(stage) {
      const text = await stage.queue().exportPrometheusMetrics({ env: "test", odd: 'a"b\\c\nd' });
      return text.split("\n").filter((line) => /^\w+(_failed_total|.*"active")/.test(line));
    },
  },
  {
    title: "getWorkers lists the queue's own workers while they are open",
    covers: ["Queue.getWorkers", "Queue.getWorkersCount"],
    async run(stage) {
      // BullMQ finds clients by the queue's name alone, whatever the prefix.
      const name = `${stage.prefix}-workers`;
      const queue = stage.queue({}, name);
      const before = await queue.getWorkersCount();
      const worker = stage.worker(byName, {}, name);
      stage.worker(byName, { name: "ada" }, name);
      await until(async () => (await queue.getWorkersCount()) === 2);
      const listed = (await queue.getWorkers()).map((one) => [
        stage.plain(one.name),
        one.rawname.endsWith(":w:ada"),
      ]);
      await worker.close();
      await until(async () => (await queue.getWorkersCount()) === 1);
      return [before, listed.sort()];
    },
  },
  {
    title: "getQueueEvents lists the queue's listeners",
    covers: ["Queue.getQueueEvents"],
    async run(stage) {
      const queue = stage.queue();
      const before = await queue.getQueueEvents();
      await stage.events();
      return [before, names(await queue.getQueueEvents())];
    },
    differs: { bullmq: [[], ["q"]], moonq: REFUSED },
  },
];
