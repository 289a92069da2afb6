import { collect, type Program, sleep, until } from "../program.ts";
import { addAll, fail, HOUR, reach } from "../shortcuts.ts";

/** Runs a job that always fails, with a backoff of the type "own". */
async function failWith(stage, backoffStrategy, attempts = 3) {
  const queue = stage.queue();
  const failed = collect(stage.worker(fail, { settings: { backoffStrategy } }), "failed");
  await queue.add("a", { n: 1 }, { jobId: "a", attempts, backoff: { type: "own" } });
  await until(() => failed.length);
  return queue;
}

const ERRORS = [
  "DelayedError",
  "RateLimitError",
  "UnrecoverableError",
  "WaitingChildrenError",
  "WaitingError",
];

export const programs: Program[] = [
  {
    title: "a backoff strategy gets the attempts made, the type, the error and the job",
    covers: ["WorkerOptions.settings", "AdvancedOptions.backoffStrategy"],
    async run(stage) {
      const calls = [];
      const queue = await failWith(stage, (made, type, error, job) => {
        calls.push([made, type, error.message, job.id, job.data]);
        return 0;
      });
      await reach(queue, "a", "failed");
      return calls;
    },
  },
  {
    title: "a job is delayed by what the backoff strategy gives",
    covers: ["AdvancedOptions.backoffStrategy"],
    async run(stage) {
      const job = await (await failWith(stage, () => HOUR)).getJob("a");
      return [await job.getState(), job.delay, job.attemptsMade];
    },
  },
  {
    title: "a backoff strategy may be async",
    covers: ["AdvancedOptions.backoffStrategy"],
    async run(stage) {
      const queue = await failWith(stage, (made) => sleep(5).then(() => (made === 1 ? 1 : HOUR)));
      await until(async () => (await queue.getJob("a")).attemptsMade === 2);
      await sleep(50);
      return [await queue.getJobState("a"), (await queue.getJob("a")).attemptsMade];
    },
  },
  {
    title: "a backoff strategy that gives -1 fails the job for good",
    covers: ["AdvancedOptions.backoffStrategy"],
    async run(stage) {
      const job = await (await failWith(stage, () => -1)).getJob("a");
      return [await job.getState(), job.attemptsMade, job.failedReason];
    },
  },
  {
    title: "a built-in backoff does not ask the strategy",
    covers: ["AdvancedOptions.backoffStrategy"],
    async run(stage) {
      const queue = stage.queue();
      const calls = [];
      stage.worker(fail, { settings: { backoffStrategy: (made) => calls.push(made) } });
      await addAll(queue, ["a"], { attempts: 2, backoff: { type: "fixed", delay: 1 } });
      return { attemptsMade: (await reach(queue, "a", "failed")).attemptsMade, calls };
    },
  },
  {
    title: "attemptsStarted counts the attempt that runs, and attemptsMade those before it",
    covers: ["Job.attemptsStarted", "Job.attemptsMade"],
    async run(stage) {
      const queue = stage.queue();
      const seen = [];
      stage.worker((job) => {
        seen.push([job.attemptsStarted, job.attemptsMade]);
        return fail();
      });
      await addAll(queue, ["a"], { attempts: 3 });
      const job = await reach(queue, "a", "failed");
      return { seen, after: [job.attemptsStarted, job.attemptsMade] };
    },
  },
  {
    title: "maxStartedAttempts fails a job that has attempts left",
    covers: ["WorkerOptions.maxStartedAttempts"],
    async run(stage) {
      const queue = stage.queue();
      let runs = 0;
      stage.worker(
        () => {
          runs++;
          return fail();
        },
        { maxStartedAttempts: 2 },
      );
      await addAll(queue, ["a"], { attempts: 10 });
      const job = await reach(queue, "a", "failed");
      return { runs, started: job.attemptsStarted, made: job.attemptsMade };
    },
  },
  {
    title: "maxStartedAttempts ends a job that keeps postponing itself",
    covers: ["WorkerOptions.maxStartedAttempts"],
    async run(stage) {
      let runs = 0;
      const worker = stage.worker(
        async (job, token) => {
          runs++;
          await job.moveToDelayed(Date.now(), token);
          throw new stage.lib.DelayedError();
        },
        { maxStartedAttempts: 2 },
      );
      const failed = collect(worker, "failed");
      await addAll(stage.queue(), ["a"]);
      const [job, error] = await until(() => failed[0]);
      return [runs, await job.getState(), error instanceof stage.lib.UnrecoverableError];
    },
  },
  {
    title: "an UnrecoverableError, or one of a subclass, stops the retries",
    covers: ["UnrecoverableError"],
    async run(stage) {
      const queue = stage.queue();
      class Hopeless extends stage.lib.UnrecoverableError {}
      stage.worker(async (job) => {
        throw new (job.id === "a" ? stage.lib.UnrecoverableError : Hopeless)("hopeless");
      });
      await addAll(queue, ["a", "b"], { attempts: 5 });
      const jobs = [await reach(queue, "a", "failed"), await reach(queue, "b", "failed")];
      return jobs.map((job) => [job.attemptsMade, job.failedReason]);
    },
  },
  {
    title: "any error with the name UnrecoverableError stops the retries",
    covers: ["UnrecoverableError"],
    async run(stage) {
      const queue = stage.queue();
      stage.worker(() =>
        Promise.reject(Object.assign(new Error("hopeless"), { name: "UnrecoverableError" })),
      );
      await addAll(queue, ["a"], { attempts: 5 });
      return (await reach(queue, "a", "failed")).attemptsMade;
    },
  },
  {
    title: "the error classes are errors with their own names, and take a message",
    covers: ERRORS,
    async run(stage) {
      return ERRORS.map((name) => {
        const error = new stage.lib[name]("own words");
        return [error instanceof Error, error.name, error.message];
      });
    },
  },
  {
    title: "a processor that is not async may return or throw",
    covers: ["Worker.constructor"],
    async run(stage) {
      const queue = stage.queue();
      stage.worker((job) => {
        if (job.id === "bad") throw new Error("boom");
        return 7;
      });
      await addAll(queue, ["a", "bad"]);
      return [
        (await reach(queue, "a", "completed")).returnvalue,
        (await reach(queue, "bad", "failed")).failedReason,
      ];
    },
  },
];
