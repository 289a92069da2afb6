import { collect, gate, type Program, until } from "../program.ts";
import { addAll, HOUR, reach, succeed } from "../shortcuts.ts";

export const programs: Program[] = [
  {
    title: "a worker tells of an active job, and then of its result",
    covers: ["Worker:active", "Worker:completed"],
    async run(stage) {
      const worker = stage.worker(async () => ({ sum: 3 }));
      const heard = [];
      worker.on("active", (job, previous) => heard.push(["active", job.id, job.data, previous]));
      worker.on("completed", (job, result, previous) => heard.push(["completed", job.id, result, previous]));
      await stage.queue().add("a", { n: 1 }, { jobId: "a" });
      await until(() => heard.length === 2);
      return heard;
    },
  },
  {
    title: "the job in a worker's completed event has its outcome",
    covers: ["Worker:completed", "Job.returnvalue", "Job.attemptsMade", "Job.finishedOn"],
    async run(stage) {
      const completed = collect(stage.worker(succeed), "completed");
      await addAll(stage.queue(), ["a"]);
      const [job] = await until(() => completed[0]);
      return [
        job instanceof stage.lib.Job,
        job.returnvalue,
        job.attemptsMade,
        typeof job.finishedOn,
        await job.getState(),
      ];
    },
  },
  {
    title: "a worker tells of every failed attempt, with the error that was thrown",
    covers: ["Worker:failed"],
    async run(stage) {
      const thrown = new Error("boom");
      const worker = stage.worker(() => Promise.reject(thrown));
      const heard = [];
      worker.on("failed", (job, error, previous) =>
        heard.push([
          job.id,
          job.attemptsMade,
          job.failedReason,
          typeof job.finishedOn === "number",
          error === thrown,
          previous,
        ]),
      );
      await addAll(stage.queue(), ["a"], { attempts: 2 });
      await until(() => heard.length === 2);
      return { heard, errors: stage.errors.length };
    },
  },
  {
    title: "a worker tells of its jobs' progress",
    covers: ["Worker:progress"],
    async run(stage) {
      const queue = stage.queue();
      const worker = stage.worker(async (job) => {
        for (const progress of [10, { step: 2 }, "late", true]) await job.updateProgress(progress);
      });
      const heard = collect(worker, "progress");
      await addAll(queue, ["a"]);
      await reach(queue, "a", "completed");
      return heard.map(([job, progress]) => [job.id, progress]);
    },
  },
  {
    title: "a worker tells that it is drained each time the queue runs empty",
    covers: ["Worker:drained"],
    async run(stage) {
      const queue = stage.queue();
      await addAll(queue, ["a", "b"]);
      const heard = [];
      const worker = stage.worker(async (job) => heard.push(job.name));
      worker.on("drained", () => heard.push("drained"));
      await until(() => heard.length >= 3);
      await addAll(queue, ["c"]);
      await until(() => heard.length >= 5);
      return heard;
    },
  },
  {
    title: "a worker's listeners can be added for once, and removed",
    covers: ["Worker.on", "Worker.once", "Worker.off", "Worker.emit"],
    async run(stage) {
      const worker = stage.worker(succeed);
      const heard = [];
      const removed = () => heard.push("removed");
      const chained = worker
        .on("completed", removed)
        .once("completed", (job) => heard.push(job.id))
        .off("completed", removed);
      const completed = collect(worker, "completed");
      await addAll(stage.queue(), ["a", "b"]);
      await until(() => completed.length === 2);
      return {
        heard,
        chained: chained === worker,
        emitted: [worker.emit("completed"), worker.emit("paused")],
      };
    },
  },
  {
    title: "a worker gives an error event when the job that it completes is no longer its own",
    covers: ["Worker:error"],
    async run(stage) {
      const queue = stage.queue();
      const worker = stage.worker((job, token) => job.moveToDelayed(Date.now() + HOUR, token));
      const completed = collect(worker, "completed");
      // The worker takes "b" only when it is done with "a", error and all.
      await addAll(queue, ["a", "b"]);
      await reach(queue, "b", "delayed");
      await worker.pause();
      return [stage.errors.length > 0, completed.length, await queue.getJobState("a")];
    },
    differs: { bullmq: [true, 0, "delayed"], moonq: [false, 0, "delayed"] },
  },
  {
    title: "cancelJob() aborts the signal of that job alone, with the reason",
    covers: ["Worker.cancelJob"],
    async run(stage) {
      const queue = stage.queue();
      const hold = gate();
      const signals = {};
      const worker = stage.worker(
        (job, _token, signal) => {
          signals[job.id] = signal;
          return hold;
        },
        { concurrency: 2 },
      );
      await addAll(queue, ["a", "b"]);
      await until(() => signals.a && signals.b);
      const found = [worker.cancelJob("a", "enough"), worker.cancelJob("missing")];
      const seen = [signals.a.aborted, signals.a.reason, signals.b.aborted];
      hold.open();
      return { found, seen };
    },
  },
  {
    title: "cancelAllJobs() aborts the signal of every active job",
    covers: ["Worker.cancelAllJobs"],
    async run(stage) {
      const hold = gate();
      const signals = [];
      const worker = stage.worker(
        (_job, _token, signal) => {
          signals.push(signal);
          return hold;
        },
        { concurrency: 2 },
      );
      await addAll(stage.queue(), ["a", "b"]);
      await until(() => signals.length === 2);
      worker.cancelAllJobs("enough");
      hold.open();
      return signals.map((signal) => [signal.aborted, signal.reason]);
    },
  },
  {
    title: "a cancelled job that throws is tried again, with a fresh signal",
    covers: ["Worker.cancelJob"],
    async run(stage) {
      const queue = stage.queue();
      const worker = stage.worker(async (job, _token, signal) => {
        if (job.attemptsMade === 0) worker.cancelJob(job.id);
        if (signal.aborted) throw new Error("cancelled");
        return "second attempt";
      });
      await addAll(queue, ["a"], { attempts: 2 });
      const job = await reach(queue, "a", "completed");
      return [job.returnvalue, job.attemptsMade];
    },
  },
  {
    title: "a cancelled job that returns is completed, and cannot be cancelled after that",
    covers: ["Worker.cancelJob"],
    async run(stage) {
      const worker = stage.worker(async (job, _token, signal) => [worker.cancelJob(job.id), signal.aborted]);
      const completed = collect(worker, "completed");
      await addAll(stage.queue(), ["a"]);
      const [, result] = await until(() => completed[0]);
      return { result, late: worker.cancelJob("a") };
    },
  },
  {
    title: "a processor gets the job's token, which differs between jobs that run together",
    covers: ["Job.token"],
    async run(stage) {
      const hold = gate();
      const seen = [];
      stage.worker(
        (job, token) => {
          seen.push({ token, onJob: job.token });
          return hold;
        },
        { concurrency: 2 },
      );
      await addAll(stage.queue(), ["a", "b"]);
      await until(() => seen.length === 2);
      hold.open();
      return [
        seen.map(({ token, onJob }) => [typeof token, token === onJob]),
        seen[0].token === seen[1].token,
      ];
    },
  },
];
