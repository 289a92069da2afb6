import { collect, gate, type Program, sleep, until } from "../program.ts";
import { addAll, byName, holding, reach, states, succeed, verdict } from "../shortcuts.ts";

export const programs: Program[] = [
  {
    title: "a worker runs one job at a time, or as many as its concurrency",
    covers: ["WorkerOptions.concurrency", "Worker.concurrency"],
    async run(stage) {
      const seen = [];
      for (const [name, options] of [
        ["one", {}],
        ["three", { concurrency: 3 }],
      ] as const) {
        await addAll(stage.queue({}, name), ["a", "b", "c", "d"]);
        const { worker, started } = holding(stage, options, name);
        await until(() => started.length >= worker.concurrency);
        await sleep(50);
        seen.push([worker.concurrency, [...started]]);
      }
      return seen;
    },
  },
  {
    title: "a raised concurrency holds from the next finished job at the latest",
    covers: ["Worker.concurrency"],
    async run(stage) {
      await addAll(stage.queue(), ["a", "b", "c", "d", "e"]);
      const [first, rest] = [gate(), gate()];
      const started = [];
      const worker = stage.worker((job) => (started.push(job.name) === 1 ? first : rest));
      await until(() => started.length);
      worker.concurrency = 3;
      first.open();
      await until(() => started.length >= 4);
      await sleep(50);
      const seen = [worker.concurrency, started.toSorted()];
      rest.open();
      return seen;
    },
  },
  {
    title: "a lowered concurrency holds once the active jobs have finished",
    covers: ["Worker.concurrency"],
    async run(stage) {
      const queue = stage.queue();
      await addAll(queue, ["a", "b", "c", "d", "e", "f"]);
      const [first, rest] = [gate(), gate()];
      const started = [];
      const worker = stage.worker((job) => (started.push(job.name) <= 3 ? first : rest), { concurrency: 3 });
      await until(() => started.length === 3);
      worker.concurrency = 1;
      first.open();
      await until(async () => started.length >= 4 && (await queue.getCompletedCount()) === 3);
      await sleep(50);
      const seen = [...started];
      rest.open();
      return seen;
    },
  },
  {
    title: "a concurrency that is not a finite number from 1 up cannot be set",
    covers: ["Worker.concurrency"],
    async run(stage) {
      const worker = stage.worker(succeed, { concurrency: 2 });
      await worker.waitUntilReady();
      const set = (concurrency) => verdict(() => Object.assign(worker, { concurrency }));
      return [
        await Promise.all([0, -1, Number.NaN, Number.POSITIVE_INFINITY, "3"].map(set)),
        worker.concurrency,
      ];
    },
  },
  {
    title: "a worker's name is kept on the jobs that it processes",
    covers: ["WorkerOptions.name", "Job.processedBy"],
    async run(stage) {
      const queue = stage.queue();
      stage.worker(async (job) => job.processedBy, { name: "alpha" });
      await addAll(queue, ["a"]);
      const job = await reach(queue, "a", "completed");
      return { inside: job.returnvalue, after: job.processedBy };
    },
    differs: { bullmq: { inside: "alpha", after: "alpha" }, moonq: { inside: "alpha", after: undefined } },
  },
  {
    title: "a worker with no name leaves processedBy unset",
    covers: ["Job.processedBy"],
    async run(stage) {
      const queue = stage.queue();
      stage.worker(succeed);
      await addAll(queue, ["a"]);
      return [(await reach(queue, "a", "completed")).processedBy];
    },
  },
  {
    title: "a worker's opts has what was given, and the defaults",
    covers: ["Worker.opts"],
    async run(stage) {
      const worker = stage.worker(succeed, { name: "alpha", lockDuration: 20_000 });
      await worker.waitUntilReady();
      const { name, lockDuration, lockRenewTime, concurrency, autorun, maxStalledCount, stalledInterval } =
        worker.opts;
      return { name, lockDuration, lockRenewTime, concurrency, autorun, maxStalledCount, stalledInterval };
    },
  },
  {
    title: "a worker with tuning options processes jobs",
    covers: [
      "WorkerOptions.drainDelay",
      "WorkerOptions.runRetryDelay",
      "WorkerOptions.maximumRateLimitDelay",
      "WorkerOptions.skipVersionCheck",
    ],
    async run(stage) {
      const queue = stage.queue();
      stage.worker(succeed, {
        drainDelay: 1,
        runRetryDelay: 100,
        maximumRateLimitDelay: 1000,
        skipVersionCheck: true,
      });
      await addAll(queue, ["a"]);
      return [(await reach(queue, "a", "completed")).returnvalue, stage.errors.length];
    },
  },
  {
    title: "a worker's removeOnComplete keeps the latest completed jobs",
    covers: ["WorkerOptions.removeOnComplete"],
    async run(stage) {
      const queue = stage.queue();
      await addAll(queue, ["bad", "a", "b", "c", "d"]);
      stage.worker(byName, { removeOnComplete: { count: 2 } });
      await reach(queue, "d", "completed");
      return states(queue, "bad", "a", "b", "c", "d");
    },
  },
  {
    title: "a worker's removeOnFail with a count of 0 keeps no failed job",
    covers: ["WorkerOptions.removeOnFail"],
    async run(stage) {
      const queue = stage.queue();
      await addAll(queue, ["bad", "a"]);
      stage.worker(byName, { removeOnFail: { count: 0 } });
      await reach(queue, "a", "completed");
      return states(queue, "bad", "a");
    },
  },
  {
    title: "a worker's removeOnComplete with an age removes an old job when another completes",
    covers: ["WorkerOptions.removeOnComplete"],
    async run(stage) {
      const queue = stage.queue();
      stage.worker(succeed, { removeOnComplete: { age: 1 } });
      await addAll(queue, ["old"]);
      await until(async () => ["completed", "unknown"].includes(await queue.getJobState("old")));
      await sleep(1100);
      await addAll(queue, ["new"]);
      await reach(queue, "old", "unknown");
      return states(queue, "old");
    },
  },
  {
    title: "a job's own removeOnComplete wins over the worker's",
    covers: ["WorkerOptions.removeOnComplete"],
    async run(stage) {
      const queue = stage.queue();
      await addAll(queue, ["plain"]);
      await addAll(queue, ["kept"], { removeOnComplete: false });
      const completed = collect(stage.worker(succeed, { removeOnComplete: { count: 0 } }), "completed");
      await until(() => completed.length === 2);
      return states(queue, "plain", "kept");
    },
  },
  {
    title: "a worker with metrics counts its finished jobs",
    covers: ["WorkerOptions.metrics"],
    async run(stage) {
      const queue = stage.queue();
      await addAll(queue, ["a", "bad", "b"]);
      stage.worker(byName, { metrics: { maxDataPoints: 60 } });
      await reach(queue, "b", "completed");
      return [
        (await queue.getMetrics("completed")).meta.count,
        (await queue.getMetrics("failed")).meta.count,
      ];
    },
  },
  {
    title: "a worker takes only the jobs under its prefix",
    covers: ["WorkerOptions.prefix"],
    async run(stage) {
      const prefix = `${stage.prefix}-other`;
      const [queue, other] = [stage.queue(), stage.queue({ prefix })];
      await addAll(queue, ["a"]);
      await addAll(other, ["b"]);
      stage.worker(succeed, { prefix });
      await reach(other, "b", "completed");
      return states(queue, "a", "b");
    },
  },
];
