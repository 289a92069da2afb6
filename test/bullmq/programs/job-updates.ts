// Changing a job's data, progress and logs, and waiting for its end.
import { outcome, type Program, sleep } from "../program.ts";
import { add, addWithIds, byName, EACH_STATE, finish, hold, oneInEachState, work } from "../scenes.ts";

export const programs: Program[] = [
  {
    title: "updateData changes the instance, and what the worker gets",
    covers: ["Job.updateData", "Job.data"],
    async run(stage) {
      const job = await stage.queue().add("a", { old: 1 });
      return [await job.updateData({ new: 2 }), job.data, (await work(stage, 1))[0].data];
    },
  },
  {
    title: "data can be updated in every state",
    covers: ["Job.updateData"],
    async run(stage) {
      const queue = await oneInEachState(stage);
      for (const id of EACH_STATE) await (await queue.getJob(id)).updateData({ id });
      return Promise.all(EACH_STATE.map(async (id) => (await queue.getJob(id)).data));
    },
  },
  {
    title: "data updated in one attempt is there in the next",
    covers: ["Job.updateData"],
    async run(stage) {
      await stage.queue().add("a", { step: 0 }, { attempts: 3 });
      const steps = [];
      await work(stage, 3, async (job) => {
        steps.push(job.data.step);
        await job.updateData({ step: job.data.step + 1 });
        throw new Error("again");
      });
      return steps;
    },
  },
  {
    title: "progress may be a number, a text, a boolean, an object or a list",
    covers: ["Job.updateProgress", "Job.progress"],
    async run(stage) {
      const queue = stage.queue();
      const [job] = await add(queue, "a");
      const seen = [];
      for (const progress of [
        42,
        0.5,
        -1,
        250,
        0,
        "half",
        "7",
        "",
        true,
        false,
        { a: { b: 1 } },
        [1, 2],
        [],
      ]) {
        await job.updateProgress(progress);
        seen.push([job.progress, (await queue.getJob(job.id)).progress]);
      }
      return seen;
    },
  },
  {
    title: "progress can be set by id in every state, but not for a missing job",
    covers: ["Queue.updateJobProgress", "Job.progress"],
    async run(stage) {
      const queue = await oneInEachState(stage);
      for (const id of EACH_STATE) await queue.updateJobProgress(id, { id });
      return [
        await Promise.all(EACH_STATE.map(async (id) => (await queue.getJob(id)).progress)),
        await outcome(() => queue.updateJobProgress("missing", 1)),
      ];
    },
  },
  {
    title: "progress outlasts a failed attempt and the job's end",
    covers: ["Job.progress"],
    async run(stage) {
      const queue = stage.queue();
      await addWithIds(queue, "a", { attempts: 2 });
      await work(stage, 2, async (job) => {
        await job.updateProgress(job.progress + 10);
        if (job.attemptsMade === 0) throw new Error("again");
      });
      return (await queue.getJob("a")).progress;
    },
  },
  {
    title: "log keeps rows as they are, and counts them",
    covers: ["Job.log", "Job.addJobLog"],
    async run(stage) {
      const queue = stage.queue();
      const [job] = await add(queue, "a");
      const counts = [
        await job.log("one\ntwo"),
        await job.log(""),
        await stage.lib.Job.addJobLog(queue, job.id, '{"é":1}'),
      ];
      return [counts, await queue.getJobLogs(job.id)];
    },
  },
  {
    title: "logs last through attempts and after the end",
    covers: ["Job.log"],
    async run(stage) {
      const queue = stage.queue();
      const [job] = await add(queue, "a", { attempts: 2 });
      await work(stage, 2, async (running) => {
        await running.log(`attempt ${running.attemptsStarted}`);
        throw new Error("again");
      });
      await job.log("after");
      return queue.getJobLogs(job.id);
    },
  },
  {
    title: "keepLogs keeps the last rows",
    covers: ["JobsOptions.keepLogs", "Job.log"],
    async run(stage) {
      const queue = stage.queue();
      await addWithIds(queue, "a", { keepLogs: 2 });
      const job = await queue.getJob("a");
      return [[await job.log("1"), await job.log("2"), await job.log("3")], await queue.getJobLogs("a")];
    },
  },
  {
    title: "without keepLogs, over a thousand rows are kept",
    covers: ["Job.log"],
    async run(stage) {
      const queue = stage.queue();
      const [job] = await add(queue, "a");
      await Promise.all(Array.from({ length: 1100 }, (_, row) => job.log(`${row}`)));
      return queue.getJobLogs(job.id, 0, 0);
    },
    differs: { bullmq: { logs: ["0"], count: 1100 }, moonq: { logs: ["100"], count: 1000 } },
  },
  {
    title: "clearLogs keeps the last rows, or none",
    covers: ["Job.clearLogs"],
    async run(stage) {
      const queue = stage.queue();
      const [job] = await add(queue, "a");
      for (const row of "123") await job.log(row);
      await job.clearLogs(2);
      const some = await queue.getJobLogs(job.id);
      await job.clearLogs();
      return [some, await queue.getJobLogs(job.id)];
    },
  },
  {
    title: "waitUntilFinished gives the result, or throws the job's reason",
    covers: ["Job.waitUntilFinished"],
    async run(stage) {
      const events = await stage.events();
      const jobs = await add(stage.queue(), "a bad");
      const ends = jobs.map((job) => job.waitUntilFinished(events).catch((error) => [error.message]));
      stage.worker(byName);
      return Promise.all(ends);
    },
  },
  {
    title: "waitUntilFinished answers for a job that has finished already",
    covers: ["Job.waitUntilFinished"],
    async run(stage) {
      const jobs = await finish(stage, stage.queue(), "a bad");
      const events = await stage.events();
      return Promise.all(jobs.map((job) => job.waitUntilFinished(events).catch((error) => [error.message])));
    },
  },
  {
    title: "waitUntilFinished waits through failed attempts",
    covers: ["Job.waitUntilFinished"],
    async run(stage) {
      const events = await stage.events();
      const [job] = await add(stage.queue(), "a", { attempts: 3 });
      stage.worker(async ({ attemptsMade }) => byName({ name: attemptsMade < 2 ? "bad" : "third" }));
      return job.waitUntilFinished(events);
    },
  },
  {
    title: "waitUntilFinished gives the result of a job that is removed as it completes",
    covers: ["Job.waitUntilFinished", "JobsOptions.removeOnComplete"],
    async run(stage) {
      const events = await stage.events();
      const [job] = await add(stage.queue(), "a", { removeOnComplete: true });
      const { release } = await hold(stage);
      const end = job.waitUntilFinished(events);
      // By then it has looked the job up, and only listens.
      await sleep(30);
      await job.getState();
      release();
      return end;
    },
  },
  {
    title: "waitUntilFinished throws when its time is up, and leaves the job",
    covers: ["Job.waitUntilFinished"],
    async run(stage) {
      const events = await stage.events();
      const [job] = await add(stage.queue(), "a");
      return [await outcome(() => job.waitUntilFinished(events, 20)), await job.getState()];
    },
  },
  {
    title: "waitUntilFinished throws for a job that is gone",
    covers: ["Job.waitUntilFinished"],
    async run(stage) {
      const events = await stage.events();
      const [job] = await add(stage.queue(), "a");
      await job.remove();
      return outcome(() => job.waitUntilFinished(events));
    },
  },
];
