import { type Program, REFUSED, sleep } from "../program.ts";
import { addAll, HOUR, reach, states, succeed, verdict } from "../shortcuts.ts";

/** Adds jobs, and takes the first with the token "mine". */
async function take(stage, ids = ["a"], jobOptions = {}, workerOptions = {}) {
  const queue = stage.queue();
  await addAll(queue, ids, jobOptions);
  const worker = stage.worker(null, workerOptions);
  return { queue, worker, job: await worker.getNextJob("mine") };
}

export const programs: Program[] = [
  {
    title: "getNextJob() makes the jobs active in order, each under the token given",
    covers: ["Worker.getNextJob", "Job.token"],
    async run(stage) {
      const { queue, worker, job } = await take(stage, ["a", "b", "c"]);
      const jobs = [job, await worker.getNextJob("other")];
      return [
        jobs.map((each) => [each.id, each.token, each.attemptsStarted]),
        await states(queue, "a", "b", "c"),
      ];
    },
  },
  {
    title: "getNextJob() without blocking gives nothing from an empty or a paused queue",
    covers: ["Worker.getNextJob"],
    async run(stage) {
      const queue = stage.queue();
      const worker = stage.worker(null);
      const empty = await worker.getNextJob("mine", { block: false });
      await queue.pause();
      await addAll(queue, ["a"]);
      return { empty, paused: await worker.getNextJob("mine", { block: false }) };
    },
  },
  {
    title: "getNextJob() on a drained queue waits for a job",
    covers: ["Worker.getNextJob"],
    async run(stage) {
      const worker = stage.worker(null, { drainDelay: 30 });
      await worker.getNextJob("mine", { block: false });
      const next = worker.getNextJob("mine");
      await sleep(30);
      await addAll(stage.queue(), ["a"]);
      return [(await next)?.id];
    },
  },
  {
    title: "getNextJob() gives nothing on a paused or a closed worker",
    covers: ["Worker.getNextJob"],
    async run(stage) {
      const { worker } = await take(stage, ["a", "b"]);
      await worker.pause(true);
      const paused = await worker.getNextJob("mine");
      await worker.close(true);
      return { paused, closed: await worker.getNextJob("mine") };
    },
  },
  {
    title: "getNextJob() keeps to the limiter",
    covers: ["Worker.getNextJob", "WorkerOptions.limiter"],
    async run(stage) {
      const { worker, job } = await take(stage, ["a", "b"], {}, { limiter: { max: 1, duration: HOUR } });
      return [job.id, await worker.getNextJob("other", { block: false })];
    },
  },
  {
    title: "moveToCompleted() stores the result, and takes no other job if told not to",
    covers: ["Job.moveToCompleted"],
    async run(stage) {
      const { queue, job } = await take(stage, ["a", "b"]);
      await job.moveToCompleted({ n: 1 }, "mine", false);
      const both = [job, await queue.getJob("a")].map((each) => [
        each.returnvalue,
        each.attemptsMade,
        typeof each.finishedOn,
      ]);
      return [both, await states(queue, "a", "b")];
    },
  },
  {
    title: "moveToCompleted() with fetchNext gives the next job, under the same token",
    covers: ["Job.moveToCompleted", "Job.fromJSON"],
    async run(stage) {
      const { queue, worker, job } = await take(stage, ["a", "b"]);
      const [json, id] = await job.moveToCompleted(1, "mine", true);
      const between = await states(queue, "a", "b");
      const next = stage.lib.Job.fromJSON(worker, json, id);
      await next.moveToCompleted(2, "mine", false);
      return [next.id, next.name, between, await states(queue, "b")];
    },
  },
  {
    title: "moveToCompleted() fetches the next job by default, and moveToFailed() does not",
    covers: ["Job.moveToCompleted", "Job.moveToFailed"],
    async run(stage) {
      const { queue, worker, job } = await take(stage, ["a", "b", "c", "d"]);
      await job.moveToFailed(new Error("boom"), "mine");
      const afterFailure = await states(queue, "b");
      await (await worker.getNextJob("mine")).moveToCompleted(1, "mine");
      return [afterFailure, await states(queue, "c", "d")];
    },
  },
  {
    title: "moveToCompleted() with fetchNext gives no job when there is none",
    covers: ["Job.moveToCompleted"],
    async run(stage) {
      const { job } = await take(stage);
      const [json, id] = (await job.moveToCompleted(1, "mine", true)) ?? [];
      return [Boolean(json), Boolean(id), await job.getState()];
    },
  },
  {
    title: "moveToFailed() stores the reason and the stack",
    covers: ["Job.moveToFailed"],
    async run(stage) {
      const { queue, job } = await take(stage);
      await job.moveToFailed(new Error("boom"), "mine");
      const both = [job, await queue.getJob("a")].map((each) => [
        each.failedReason,
        each.attemptsMade,
        each.stacktrace.length,
      ]);
      return [both, await job.getState()];
    },
  },
  {
    title: "moveToFailed() retries a job with attempts left, after its backoff",
    covers: ["Job.moveToFailed"],
    async run(stage) {
      const { queue, worker, job } = await take(stage, ["now"], { attempts: 2 });
      await addAll(queue, ["later"], { attempts: 2, backoff: HOUR });
      const later = await worker.getNextJob("other");
      await job.moveToFailed(new Error("boom"), "mine");
      await later.moveToFailed(new Error("boom"), "other");
      return states(queue, "now", "later");
    },
  },
  {
    title: "moveToFailed() with fetchNext gives the next job",
    covers: ["Job.moveToFailed"],
    async run(stage) {
      const { queue, job } = await take(stage, ["a", "b"]);
      const [json, id] = await job.moveToFailed(new Error("boom"), "mine", true);
      return [json.name, id, await states(queue, "a", "b")];
    },
  },
  {
    title: "a wrong token moves no job",
    covers: ["Job.moveToCompleted", "Job.moveToFailed", "Job.moveToDelayed", "Job.moveToWait"],
    async run(stage) {
      const { job } = await take(stage);
      return {
        completed: await verdict(() => job.moveToCompleted(1, "wrong", false)),
        failed: await verdict(() => job.moveToFailed(new Error("boom"), "wrong")),
        delayed: await verdict(() => job.moveToDelayed(Date.now() + HOUR, "wrong")),
        waiting: await verdict(() => job.moveToWait("wrong")),
        state: await job.getState(),
      };
    },
  },
  {
    title: "a job that is not active cannot be finished",
    covers: ["Job.moveToCompleted", "Job.moveToFailed"],
    async run(stage) {
      const { queue, job } = await take(stage, ["a", "b"]);
      await job.moveToCompleted(1, "mine", false);
      const waiting = await queue.getJob("b");
      return [
        await verdict(() => job.moveToFailed(new Error("boom"), "mine")),
        await verdict(() => waiting.moveToCompleted(1, "mine", false)),
        await states(queue, "a", "b"),
      ];
    },
  },
  {
    title: "a job fetched anew by id is finished with the token that took it",
    covers: ["Job.moveToCompleted", "Job.fromId"],
    async run(stage) {
      const { queue } = await take(stage);
      const job = await stage.lib.Job.fromId(stage.queue(), "a");
      const wrong = await verdict(() => job.moveToCompleted(1, "wrong", false));
      await job.moveToCompleted(2, "mine", false);
      return [wrong, await job.getState(), (await queue.getJob("a")).returnvalue];
    },
  },
  {
    title: "extendLock() gives 1 for the right token, and 0 for another or a finished job",
    covers: ["Job.extendLock"],
    async run(stage) {
      const { job } = await take(stage);
      const active = [await job.extendLock("mine", HOUR), await job.extendLock("wrong", HOUR)];
      await job.moveToCompleted(1, "mine", false);
      return [...active, await job.extendLock("mine", HOUR)];
    },
  },
  {
    title: "extendLock() sets how long the job has before it stalls",
    covers: ["Job.extendLock"],
    async run(stage) {
      const { queue, worker, job } = await take(stage, ["a", "b"], {}, { stalledInterval: 50 });
      await (await worker.getNextJob("other")).extendLock("other", 20);
      await job.extendLock("mine", HOUR);
      await worker.startStalledCheckTimer();
      await reach(queue, "b", "waiting");
      return states(queue, "a", "b");
    },
  },
  {
    title: "extendJobLocks() gives the ids whose locks it could not extend",
    covers: ["Worker.extendJobLocks"],
    async run(stage) {
      const { worker } = await take(stage, ["a", "b"]);
      await worker.getNextJob("other");
      return worker.extendJobLocks(["a", "b"], ["mine", "wrong"], HOUR);
    },
  },
  {
    title: "a job taken by hand can be delayed, or put back at the front",
    covers: ["Job.moveToDelayed", "Job.moveToWait"],
    async run(stage) {
      const { queue, worker, job } = await take(stage, ["a", "b", "c"]);
      await job.moveToDelayed(Date.now() + HOUR, "mine");
      await (await worker.getNextJob("mine")).moveToWait("mine");
      return [await states(queue, "a", "b"), (await worker.getNextJob("mine")).id];
    },
  },
  {
    title: "processJob() runs the processor on a job taken by hand",
    covers: ["Worker.processJob"],
    async run(stage) {
      const queue = stage.queue();
      await addAll(queue, ["a", "b"]);
      const worker = stage.worker(succeed, { autorun: false });
      await worker.processJob(await worker.getNextJob("mine"), "mine", () => false);
      return [(await queue.getJob("a")).returnvalue, await states(queue, "a", "b")];
    },
    differs: { bullmq: ["a done", { a: "completed", b: "waiting" }], moonq: REFUSED },
  },
];
