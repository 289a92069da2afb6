import { collect, type Program, sleep, until } from "../program.ts";
import { addAll, HOUR, holding, reach, states, succeed } from "../shortcuts.ts";

export const programs: Program[] = [
  {
    title: "a limiter lets only max jobs start in its duration, and the others wait",
    covers: ["WorkerOptions.limiter"],
    async run(stage) {
      const queue = stage.queue();
      await addAll(queue, ["a", "b", "c", "d"]);
      stage.worker(succeed, { concurrency: 4, limiter: { max: 2, duration: HOUR } });
      await until(async () => (await queue.getCompletedCount()) >= 2);
      await sleep(50);
      return states(queue, "a", "b", "c", "d");
    },
  },
  {
    title: "a limiter is shared by the workers of a queue",
    covers: ["WorkerOptions.limiter"],
    async run(stage) {
      const queue = stage.queue();
      const options = { limiter: { max: 3, duration: HOUR } };
      const workers = [
        holding(stage, { ...options, concurrency: 2 }),
        holding(stage, { ...options, concurrency: 2 }),
      ];
      await addAll(queue, ["a", "b", "c", "d"]);
      const all = () => workers.flatMap(({ started }) => started).sort();
      await until(() => all().length >= 3);
      await sleep(50);
      return all();
    },
  },
  {
    title: "limited jobs run in order as the limiter's durations pass",
    covers: ["WorkerOptions.limiter"],
    async run(stage) {
      const queue = stage.queue();
      await addAll(queue, ["a", "b", "c"]);
      const order = [];
      stage.worker(async (job) => order.push(job.id), { limiter: { max: 1, duration: 30 } });
      await until(() => order.length === 3);
      return order;
    },
  },
  {
    title: "a spent limiter shows in the queue's time to live",
    covers: ["WorkerOptions.limiter", "Queue.getRateLimitTtl"],
    async run(stage) {
      const queue = stage.queue();
      await addAll(queue, ["a", "b"]);
      stage.worker(succeed, { limiter: { max: 1, duration: HOUR } });
      await reach(queue, "a", "completed");
      const ttl = await queue.getRateLimitTtl(1);
      return ttl > HOUR / 2 && ttl <= HOUR;
    },
  },
  {
    title: "rateLimit() with a RateLimitError puts the job back, and holds the queue",
    covers: ["Worker.rateLimit", "Worker.RateLimitError"],
    async run(stage) {
      const queue = stage.queue();
      await addAll(queue, ["a", "b"]);
      const started = [];
      const worker = stage.worker(
        async (job) => {
          started.push(job.id);
          await worker.rateLimit(HOUR);
          throw stage.lib.Worker.RateLimitError();
        },
        { limiter: { max: 100, duration: 1000 } },
      );
      const failed = collect(worker, "failed");
      await until(() => started.length);
      const job = await reach(queue, "a", "waiting");
      await sleep(50);
      return {
        started,
        attemptsMade: job.attemptsMade,
        failed: failed.length,
        states: await states(queue, "a", "b"),
      };
    },
  },
  {
    title: "a job that met a rate limit runs first when the limit ends, with no attempt spent",
    covers: ["Queue.rateLimit", "RateLimitError"],
    async run(stage) {
      const queue = stage.queue();
      await addAll(queue, ["a", "b"]);
      const started = [];
      stage.worker(
        async (job) => {
          if (started.push([job.id, job.attemptsMade]) > 1) return;
          await queue.rateLimit(HOUR);
          throw new stage.lib.RateLimitError();
        },
        { limiter: { max: 100, duration: 1000 }, maximumRateLimitDelay: 50 },
      );
      // A short limit could end before the job is back.
      await until(() => started.length);
      await reach(queue, "a", "waiting");
      await queue.removeRateLimitKey();
      await until(() => started.length === 3);
      return started;
    },
  },
  {
    title: "attemptsStarted lets a processor give up on a job that is always rate limited",
    covers: ["RateLimitError", "Job.attemptsStarted"],
    async run(stage) {
      const queue = stage.queue();
      stage.worker(
        async (job) => {
          await queue.rateLimit(5);
          if (job.attemptsStarted >= job.opts.attempts) throw new stage.lib.UnrecoverableError("too often");
          throw new stage.lib.RateLimitError();
        },
        { limiter: { max: 100, duration: 1000 } },
      );
      await addAll(queue, ["a"], { attempts: 3 });
      const job = await reach(queue, "a", "failed");
      return [job.attemptsStarted, job.attemptsMade, job.failedReason];
    },
  },
  {
    title: "removing the rate limit key lets a new worker start at once",
    covers: ["Queue.removeRateLimitKey"],
    async run(stage) {
      const queue = stage.queue();
      const options = { limiter: { max: 1, duration: HOUR } };
      await addAll(queue, ["a", "b", "c"]);
      const first = stage.worker(succeed, options);
      await reach(queue, "a", "completed");
      await first.close();
      await queue.removeRateLimitKey();
      stage.worker(succeed, options);
      await reach(queue, "b", "completed");
      return states(queue, "a", "b", "c");
    },
  },
];
