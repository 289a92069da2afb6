import { collect, type Program, sleep, until } from "../program.ts";
import { addAll, holding, reach, succeed, verdict } from "../shortcuts.ts";

/** Takes a job as a worker would that then dies. */
async function abandon(stage, options = {}) {
  const worker = stage.worker(null, { lockDuration: 50, skipStalledCheck: true, ...options });
  return until(() => worker.getNextJob("lost", { block: false }));
}

const WATCHFUL = { stalledInterval: 50 };

export const programs: Program[] = [
  {
    title: "a job whose lock ran out is run again, with no attempt spent",
    covers: ["WorkerOptions.lockDuration", "WorkerOptions.stalledInterval", "Job.stalledCounter"],
    async run(stage) {
      const queue = stage.queue();
      await addAll(queue, ["a"]);
      await abandon(stage);
      stage.worker(async (job) => [job.attemptsMade, job.attemptsStarted, job.stalledCounter], WATCHFUL);
      const job = await reach(queue, "a", "completed");
      return { inside: job.returnvalue, after: [job.attemptsMade, job.stalledCounter] };
    },
  },
  {
    title: "the worker that finds a stalled job tells of it",
    covers: ["Worker:stalled"],
    async run(stage) {
      await addAll(stage.queue(), ["a"]);
      await abandon(stage);
      const stalled = collect(stage.worker(succeed, WATCHFUL), "stalled");
      await until(() => stalled.length);
      return stalled;
    },
  },
  {
    title: "a job that stalls more than maxStalledCount fails without running, whatever its attempts",
    covers: ["WorkerOptions.maxStalledCount"],
    async run(stage) {
      const queue = stage.queue();
      await addAll(queue, ["a"], { attempts: 3 });
      await abandon(stage, { maxStalledCount: 0 });
      const { started } = holding(stage, { ...WATCHFUL, maxStalledCount: 0 });
      const job = await reach(queue, "a", "failed");
      return [started, typeof job.failedReason, job.stalledCounter];
    },
  },
  {
    title: "a worker gives a failed event for a job that stalled too often",
    covers: ["WorkerOptions.maxStalledCount", "Worker:failed"],
    async run(stage) {
      await addAll(stage.queue(), ["a"]);
      await abandon(stage, { maxStalledCount: 0 });
      const failed = collect(stage.worker(succeed, { ...WATCHFUL, maxStalledCount: 0 }), "failed");
      const [job, error] = await until(() => failed[0]);
      return [job.id, error instanceof Error];
    },
  },
  {
    title: "a worker with no processor puts stalled jobs back after startStalledCheckTimer()",
    covers: ["Worker.startStalledCheckTimer"],
    async run(stage) {
      const queue = stage.queue();
      await addAll(queue, ["a"]);
      await abandon(stage);
      await stage.worker(null, WATCHFUL).startStalledCheckTimer();
      return (await reach(queue, "a", "waiting")).stalledCounter;
    },
  },
  {
    title: "a worker with skipStalledCheck leaves a stalled job active",
    covers: ["WorkerOptions.skipStalledCheck"],
    async run(stage) {
      const queue = stage.queue();
      await addAll(queue, ["a"]);
      await abandon(stage);
      stage.worker(succeed, { ...WATCHFUL, skipStalledCheck: true });
      await sleep(250);
      // However slowly the worker has started, it has now been at work since the lock ran out.
      await addAll(queue, ["b"]);
      await reach(queue, "b", "completed");
      return { leftActive: (await queue.getJob("a")).stalledCounter === 0 };
    },
    differs: { bullmq: { leftActive: true }, moonq: { leftActive: false } },
  },
  {
    title: "the token of a stalled job cannot finish it once another worker has it",
    covers: ["Job.moveToCompleted"],
    async run(stage) {
      const queue = stage.queue();
      await addAll(queue, ["a"]);
      const stale = await abandon(stage);
      const { started, release } = holding(stage, WATCHFUL);
      await until(() => started.length);
      const late = await verdict(() => stale.moveToCompleted("stale", "lost", false));
      release();
      return [late, (await reach(queue, "a", "completed")).returnvalue];
    },
  },
  {
    title: "a worker with skipLockRenewal loses a long job to another",
    covers: ["WorkerOptions.skipLockRenewal"],
    async run(stage) {
      const queue = stage.queue();
      await addAll(queue, ["a"]);
      const options = {
        lockDuration: 1000,
        lockRenewTime: 40,
        skipLockRenewal: true,
        skipStalledCheck: true,
      };
      const { worker, started } = holding(stage, options);
      const renewed = collect(worker, "locksRenewed");
      await until(() => started.length);
      stage.worker(async () => "the other", WATCHFUL);
      return until(async () => (renewed[0] ? "renewed" : (await queue.getJob("a")).returnvalue));
    },
    differs: { bullmq: "the other", moonq: "renewed" },
  },
  {
    title: "a worker renews the lock of a long job, and tells of it",
    covers: ["WorkerOptions.lockRenewTime", "Worker:locksRenewed"],
    async run(stage) {
      await addAll(stage.queue(), ["a"]);
      const { worker } = holding(stage, { lockRenewTime: 40 });
      const renewed = collect(worker, "locksRenewed");
      return until(() => renewed[0]);
    },
  },
  {
    title: "a worker tells when it cannot renew a lock",
    covers: ["Worker:lockRenewalFailed"],
    async run(stage) {
      const queue = stage.queue();
      const { worker, started } = holding(stage, { lockRenewTime: 40, lockDuration: 2000 });
      const lost = collect(worker, "lockRenewalFailed");
      await addAll(queue, ["a"]);
      await until(() => started[0]);
      await queue.obliterate({ force: true });
      return until(() => lost[0]);
    },
  },
];
