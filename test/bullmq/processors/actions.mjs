// A processor file that does what the job's name says. `job.data.specifier` is the library to import.
import process from "node:process";
import { isMainThread } from "node:worker_threads";

const actions = {
  describe: (job, token) => ({
    id: job.id,
    name: job.name,
    data: job.data,
    attempts: job.opts.attempts,
    attemptsMade: job.attemptsMade,
    queueName: job.queueName,
    token: typeof token,
  }),
  locate: () => ({
    pid: process.pid,
    isMainThread,
    mark: process.env.MARK,
    argv: process.argv.includes("mark"),
  }),
  async progress(job) {
    await job.updateProgress(40);
    await job.updateProgress({ step: "last" });
    return job.progress;
  },
  async log(job) {
    await job.log("one");
    await job.log("two");
  },
  async update(job) {
    await job.updateData({ changed: true });
    return job.data;
  },
  fail() {
    throw Object.assign(new Error("boom"), { code: "E_OWN" });
  },
  async giveUp(job) {
    const { UnrecoverableError } = await import(job.data.specifier);
    throw new UnrecoverableError("hopeless");
  },
  exit: () => process.exit(1),
  async postpone(job, token) {
    const { DelayedError } = await import(job.data.specifier);
    await job.moveToDelayed(Date.now() + 3_600_000, token);
    throw new DelayedError();
  },
  async requeue(job, token) {
    if (job.attemptsStarted > 1) return "second start";
    const { WaitingError } = await import(job.data.specifier);
    await job.moveToWait(token);
    throw new WaitingError();
  },
  async awaitChildren(job, token) {
    const { WaitingChildrenError } = await import(job.data.specifier);
    if (await job.moveToWaitingChildren(token)) throw new WaitingChildrenError();
    return "no child is left";
  },
  parent: async (job) => ({
    values: await job.getChildrenValues(),
    failures: await job.getIgnoredChildrenFailures(),
    counts: await job.getDependenciesCount(),
  }),
  async awaitAbort(job, _token, signal) {
    const aborted = new Promise((resolve) => signal.addEventListener("abort", resolve));
    await job.updateProgress(1);
    await aborted;
    return { reason: signal.reason };
  },
};

export default async (job, token, signal) => actions[job.name](job, token, signal);
