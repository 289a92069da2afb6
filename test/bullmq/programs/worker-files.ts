import process from "node:process";
import { fileURLToPath } from "node:url";
import { collect, type Program, REFUSED, until } from "../program.ts";
import { addAll, byName, family, plain, reach, succeed } from "../shortcuts.ts";

const file = (name) => new URL(`../processors/${name}`, import.meta.url);
const ACTIONS = fileURLToPath(file("actions.mjs"));

/** Runs the job "a" with an action of the processor file, until it is in `state`. */
async function act(stage, action, state = "completed", jobOptions = {}, workerOptions = {}) {
  const queue = stage.queue();
  const worker = stage.worker(ACTIONS, workerOptions);
  const heard = { progress: collect(worker, "progress"), failed: collect(worker, "failed") };
  await queue.add(action, { specifier: stage.specifier }, { jobId: "a", ...jobOptions });
  return { queue, worker, heard, job: await reach(queue, "a", state) };
}

export const programs: Program[] = [
  {
    title: "a processor file gets the job and a token, and gives the result",
    covers: ["Worker.constructor", "SandboxedJob.data", "SandboxedJob.opts"],
    async run(stage) {
      const queue = stage.queue();
      stage.worker(file("actions.mjs"));
      await queue.add("describe", { n: 1 }, { jobId: "a", attempts: 2 });
      return (await reach(queue, "a", "completed")).returnvalue;
    },
  },
  {
    title: "a processor file may be CommonJS",
    covers: ["Worker.constructor"],
    async run(stage) {
      const queue = stage.queue();
      stage.worker(fileURLToPath(file("common.cjs")));
      await queue.add("a", { n: 21 }, { jobId: "a" });
      return (await reach(queue, "a", "completed")).returnvalue;
    },
  },
  {
    title: "a processor file runs in another process, made with workerForkOptions",
    covers: ["WorkerOptions.workerForkOptions"],
    async run(stage) {
      const { job } = await act(
        stage,
        "locate",
        "completed",
        {},
        { workerForkOptions: { env: { ...process.env, MARK: "set" } } },
      );
      return [job.returnvalue.pid === process.pid, job.returnvalue.isMainThread, job.returnvalue.mark];
    },
    differs: { bullmq: [false, true, "set"], moonq: REFUSED },
  },
  {
    title: "a processor file runs in a thread with useWorkerThreads",
    covers: ["WorkerOptions.useWorkerThreads"],
    async run(stage) {
      const { job } = await act(stage, "locate", "completed", {}, { useWorkerThreads: true });
      return [job.returnvalue.pid === process.pid, job.returnvalue.isMainThread];
    },
    differs: { bullmq: [true, false], moonq: [false, true] },
  },
  {
    title: "a processor file's thread is made with workerThreadsOptions",
    covers: ["WorkerOptions.workerThreadsOptions"],
    async run(stage) {
      const options = { useWorkerThreads: true, workerThreadsOptions: { argv: ["mark"] } };
      return (await act(stage, "locate", "completed", {}, options)).job.returnvalue.argv;
    },
    differs: { bullmq: true, moonq: REFUSED },
  },
  {
    title: "a processor file reports progress",
    covers: ["SandboxedJob.updateProgress"],
    async run(stage) {
      const { job, heard } = await act(stage, "progress");
      await until(() => heard.progress.length === 2);
      return [job.returnvalue, job.progress, heard.progress.map(([, progress]) => progress)];
    },
  },
  {
    title: "a processor file writes to the job's log",
    covers: ["SandboxedJob.log"],
    async run(stage) {
      return (await act(stage, "log")).queue.getJobLogs("a");
    },
  },
  {
    title: "a processor file updates the job's data",
    covers: ["SandboxedJob.updateData"],
    async run(stage) {
      const { job } = await act(stage, "update");
      return [job.returnvalue, job.data];
    },
  },
  {
    title: "an error in a processor file fails the attempt, and keeps its own fields",
    covers: ["Worker:failed"],
    async run(stage) {
      const { job, heard } = await act(stage, "fail", "failed", { attempts: 2 });
      const [, error] = await until(() => heard.failed[1]);
      return [job.attemptsMade, job.failedReason, error instanceof Error, error.code];
    },
  },
  {
    title: "an UnrecoverableError in a processor file stops the retries",
    covers: ["UnrecoverableError"],
    async run(stage) {
      const { job } = await act(stage, "giveUp", "failed", { attempts: 3 });
      return [job.attemptsMade, job.failedReason];
    },
  },
  {
    title: "a processor file that exits fails its job, and the next job runs",
    covers: ["Worker.constructor"],
    async run(stage) {
      const { queue, job } = await act(stage, "exit", "failed");
      await queue.add("update", {}, { jobId: "b" });
      return [job.attemptsMade, (await reach(queue, "b", "completed")).returnvalue];
    },
  },
  {
    title: "a processor file that exports no function fails the job",
    covers: ["Worker.constructor"],
    async run(stage) {
      const queue = stage.queue();
      stage.worker(file("no-function.mjs"));
      await addAll(queue, ["a"]);
      await until(async () => (await queue.getJobCountByTypes("failed", "delayed")) === 1);
      return queue.getJobState("a");
    },
    differs: { bullmq: "failed", moonq: "delayed" },
  },
  {
    title: "a processor file postpones its job",
    covers: ["SandboxedJob.moveToDelayed"],
    async run(stage) {
      const { queue, worker, heard } = await act(stage, "postpone", "delayed");
      await worker.close();
      return [await queue.getJobState("a"), (await queue.getJob("a")).attemptsMade, heard.failed.length];
    },
  },
  {
    title: "a processor file puts its job back to wait",
    covers: ["SandboxedJob.moveToWait"],
    async run(stage) {
      const { job } = await act(stage, "requeue");
      return [job.returnvalue, job.attemptsStarted, job.attemptsMade];
    },
  },
  {
    title: "a processor file waits for its job's children",
    covers: ["SandboxedJob.moveToWaitingChildren"],
    async run(stage) {
      const [queue, kids] = [stage.queue(), stage.queue({}, "kids")];
      await queue.add("awaitChildren", { specifier: stage.specifier }, { jobId: "a" });
      await addAll(kids, ["child"], { parent: { id: "a", queue: queue.qualifiedName } });
      stage.worker(ACTIONS);
      await reach(queue, "a", "waiting-children");
      stage.worker(succeed, {}, "kids");
      return (await reach(queue, "a", "completed")).returnvalue;
    },
  },
  {
    title: "a processor file reads what its job's children gave",
    covers: [
      "SandboxedJob.getChildrenValues",
      "SandboxedJob.getIgnoredChildrenFailures",
      "SandboxedJob.getDependenciesCount",
    ],
    async run(stage) {
      const { queue } = await family(stage, { a: {}, bad: { ignoreDependencyOnFailure: true } });
      stage.worker(byName, {}, "kids");
      stage.worker(ACTIONS);
      return plain(stage, (await reach(queue, "parent", "completed")).returnvalue);
    },
  },
  {
    title: "cancelJob() reaches the signal in a processor file",
    covers: ["Worker.cancelJob"],
    async run(stage) {
      const { queue, worker, heard } = await act(stage, "awaitAbort", "active");
      await until(() => heard.progress.length);
      return [worker.cancelJob("a", "enough"), (await reach(queue, "a", "completed")).returnvalue];
    },
  },
];
