// The options that say when a job runs, and how often.
import { collect, outcome, type Program, until } from "../program.ts";
import { add, addWithIds, byName, finish, MINUTE, names, pick, work } from "../scenes.ts";

/** The delay of a failing job after each of `count` attempts, and its state at the end. */
async function backoffs(stage, count, options) {
  const queue = stage.queue();
  const [job] = await add(queue, "bad", options);
  const failures = collect(stage.worker(byName), "failed");
  const delays = [];
  for (let made = 1; made <= count; made++) {
    if (made > 1) await job.promote();
    await until(() => failures.length === made);
    delays.push((await queue.getJob(job.id)).delay);
  }
  return { delays, state: await job.getState() };
}

/** The first lines of the stacks that a job has after failing three times. */
async function stacks(stage, options) {
  const queue = stage.queue();
  await addWithIds(queue, "a", { attempts: 3, ...options });
  await work(stage, 3, (job) => byName({ name: `bad${job.attemptsStarted}` }));
  return (await queue.getJob("a")).stacktrace.map((stack) => stack.split("\n")[0]);
}

export const programs: Program[] = [
  {
    title: "a job is tried as often as attempts says, and at least once",
    covers: ["JobsOptions.attempts", "Job.attemptsMade"],
    async run(stage) {
      const queue = stage.queue();
      for (const attempts of [0, 1, 3]) await add(queue, `bad${attempts}`, { attempts });
      await work(stage, 5);
      return (await queue.getFailed()).map((job) => [job.name, job.attemptsMade]).sort();
    },
  },
  {
    title: "a job without backoff is tried again behind those that wait",
    covers: ["JobsOptions.attempts"],
    async run(stage) {
      const queue = stage.queue();
      await add(queue, "bad", { attempts: 2 });
      await add(queue, "a b");
      return names(await work(stage, 4));
    },
  },
  {
    title: "a job that succeeds at last keeps its earlier failure",
    covers: ["JobsOptions.attempts", "Job.failedReason", "Job.stacktrace"],
    async run(stage) {
      const queue = stage.queue();
      await addWithIds(queue, "a", { attempts: 5 });
      await work(stage, 2, (job) => byName({ name: job.attemptsMade ? "good" : "bad" }));
      const job = await queue.getJob("a");
      return [pick(job, "returnvalue failedReason attemptsMade"), job.stacktrace.length];
    },
    differs: {
      bullmq: [{ returnvalue: "did good", failedReason: "no bad", attemptsMade: 2 }, 1],
      moonq: [{ returnvalue: "did good", failedReason: undefined, attemptsMade: 2 }, 1],
    },
  },
  {
    title: "a number as backoff is a fixed one",
    covers: ["JobsOptions.backoff", "Job.opts"],
    async run(stage) {
      const queue = stage.queue();
      const [job] = await add(queue, "a", { backoff: 500 });
      return [job.opts.backoff, (await queue.getJob(job.id)).opts.backoff];
    },
  },
  {
    title: "a fixed backoff delays each retry alike",
    covers: ["JobsOptions.backoff", "Job.delay"],
    async run(stage) {
      return backoffs(stage, 3, { attempts: 5, backoff: { type: "fixed", delay: MINUTE } });
    },
  },
  {
    title: "an exponential backoff doubles, with no ceiling",
    covers: ["JobsOptions.backoff", "Job.delay"],
    async run(stage) {
      return backoffs(stage, 4, { attempts: 5, backoff: { type: "exponential", delay: 600 * MINUTE } });
    },
  },
  {
    title: "jitter takes up to its share off a backoff",
    covers: ["JobsOptions.backoff"],
    async run(stage) {
      const { delays } = await backoffs(stage, 4, {
        attempts: 5,
        backoff: { type: "fixed", delay: 100 * MINUTE, jitter: 0.25 },
      });
      return [
        delays.every((delay) => delay >= 75 * MINUTE && delay <= 100 * MINUTE),
        new Set(delays).size > 1,
      ];
    },
  },
  {
    title: "jitter is between 0 and 1",
    covers: ["JobsOptions.backoff"],
    async run(stage) {
      const queue = stage.queue();
      const attempt = (jitter) =>
        outcome(async () => names(await add(queue, "a", { backoff: { type: "fixed", delay: 5, jitter } })));
      return Promise.all([-0.1, 0, 1, 1.1].map(attempt));
    },
  },
  {
    title: "a short backoff ends by itself, and the last attempt has none",
    covers: ["JobsOptions.backoff", "JobsOptions.attempts"],
    async run(stage) {
      const [job] = await add(stage.queue(), "bad", { attempts: 3, backoff: 5 });
      return [names(await work(stage, 3)), await job.getState()];
    },
  },
  {
    title: "a job has a stack for each failed attempt",
    covers: ["Job.stacktrace"],
    async run(stage) {
      return stacks(stage, {});
    },
  },
  {
    title: "stackTraceLimit keeps the last stacks",
    covers: ["JobsOptions.stackTraceLimit"],
    async run(stage) {
      return stacks(stage, { stackTraceLimit: 2 });
    },
  },
  {
    title: "a stackTraceLimit of 0 keeps no stack",
    covers: ["JobsOptions.stackTraceLimit"],
    async run(stage) {
      return stacks(stage, { stackTraceLimit: 0 });
    },
  },
  {
    title: "a delayed job does not start early",
    covers: ["JobsOptions.delay"],
    async run(stage) {
      const queue = stage.queue();
      const [{ timestamp }] = await add(queue, "a", { delay: 40 });
      const [job] = await work(stage, 1);
      return [job.processedOn >= timestamp + 40, job.opts.delay];
    },
  },
  {
    title: "a job whose delay has passed has none",
    covers: ["Job.delay"],
    async run(stage) {
      const [job] = await finish(stage, stage.queue(), "a", { delay: 5 });
      return [job.delay, job.opts.delay];
    },
  },
  {
    title: "a delay of 0 is none, and one with a fraction is taken",
    covers: ["JobsOptions.delay"],
    async run(stage) {
      const queue = stage.queue();
      return Promise.all(
        [0, MINUTE + 0.5].map((delay) =>
          outcome(async () => (await queue.add("a", {}, { delay })).getState()),
        ),
      );
    },
  },
  {
    title: "a job with a negative delay runs",
    covers: ["JobsOptions.delay"],
    async run(stage) {
      return names(await finish(stage, stage.queue(), "a", { delay: -500 }));
    },
  },
  {
    title: "a job keeps the timestamp that it is given",
    covers: ["JobsOptions.timestamp", "Job.timestamp"],
    async run(stage) {
      const [job] = await finish(stage, stage.queue(), "a", { timestamp: 1_700_000_000_000 });
      return job.timestamp;
    },
  },
  {
    title: "a delay counts from the timestamp",
    covers: ["JobsOptions.timestamp", "JobsOptions.delay"],
    async run(stage) {
      const queue = stage.queue();
      await add(queue, "due", { timestamp: Date.now() - 20 * MINUTE, delay: 10 * MINUTE });
      await add(queue, "later", { timestamp: Date.now() + 20 * MINUTE, delay: 1 });
      return [names(await work(stage, 1)), names(await queue.getDelayed())];
    },
  },
  {
    title: "jobs without a priority run first, then the lowest numbers, each in order",
    covers: ["JobsOptions.priority"],
    async run(stage) {
      const queue = stage.queue();
      for (const [name, priority] of Object.entries({ f: 2 ** 21 - 1, d: 7, c: 1, a: 0, e: 7, b: undefined }))
        await add(queue, name, { priority });
      return names(await work(stage, 6));
    },
  },
  {
    title: "a priority may not have a fraction or be too large",
    covers: ["JobsOptions.priority"],
    async run(stage) {
      const queue = stage.queue();
      await queue.waitUntilReady();
      return Promise.all(
        [1.5, 2 ** 21].map((priority) => outcome(async () => names(await add(queue, "a", { priority })))),
      );
    },
  },
  {
    title: "a retried job keeps its priority",
    covers: ["JobsOptions.priority", "JobsOptions.attempts"],
    async run(stage) {
      const queue = stage.queue();
      await add(queue, "bad", { priority: 1, attempts: 2 });
      await add(queue, "a", { priority: 2 });
      return names(await work(stage, 3));
    },
  },
  {
    title: "lifo jobs run before the others, the newest first",
    covers: ["JobsOptions.lifo"],
    async run(stage) {
      const queue = stage.queue();
      await add(queue, "c");
      await add(queue, "b a", { lifo: true });
      await add(queue, "d");
      return names(await work(stage, 4));
    },
  },
  {
    title: "lifo has no effect on a job that is added with a priority",
    covers: ["JobsOptions.lifo", "JobsOptions.priority"],
    async run(stage) {
      await add(stage.queue(), "a b c", { priority: 2, lifo: true });
      return names(await work(stage, 3));
    },
  },
  {
    title: "a lifo job is tried again before those that wait",
    covers: ["JobsOptions.lifo", "JobsOptions.attempts"],
    async run(stage) {
      const queue = stage.queue();
      await add(queue, "a");
      await add(queue, "bad", { lifo: true, attempts: 2 });
      return names(await work(stage, 3));
    },
  },
];
