// Corners in which the libraries part, each of which the migration page lists.
import { collect, gate, type Program, sleep, until } from "../program.ts";
import { addAll, HOUR, holding, node, reach, succeed } from "../shortcuts.ts";

export const programs: Program[] = [
  {
    title: "a forced close leaves the handler's signal alone",
    covers: ["Worker.close"],
    async run(stage) {
      const started = gate();
      await addAll(stage.queue(), ["a"]);
      const worker = stage.worker((_job, _token, signal) => new Promise(() => started.open(signal)));
      const signal = await started;
      await worker.close(true);
      return signal.aborted;
    },
    differs: { bullmq: false, moonq: true },
  },
  {
    title: "a flow gives a parent to the job that has its child's id",
    covers: ["FlowProducer.add"],
    async run(stage) {
      const queue = stage.queue();
      await addAll(queue, ["child"]);
      await stage.flows().add(node("q", "parent", {}, [node("q", "child")]));
      return [(await queue.getJob("child")).parent?.id, await queue.getJobState("parent")];
    },
    differs: { bullmq: ["parent", "waiting-children"], moonq: [undefined, "waiting-children"] },
  },
  {
    title: "a global rate limit takes the place of a worker's",
    covers: ["Queue.setGlobalRateLimit"],
    async run(stage) {
      const queue = stage.queue();
      await queue.setGlobalRateLimit(2, HOUR);
      await addAll(queue, ["a", "b"]);
      const worker = stage.worker(null, { limiter: { max: 1, duration: HOUR } });
      const take = async () => (await worker.getNextJob("mine", { block: false }))?.id;
      return [await take(), await take()];
    },
    differs: { bullmq: ["a", "b"], moonq: ["a", undefined] },
  },
  {
    title: "a short rateLimit() ends a longer one",
    covers: ["Queue.rateLimit", "Worker.rateLimit"],
    async run(stage) {
      const queue = stage.queue();
      await queue.rateLimit(HOUR);
      await stage.worker(null).rateLimit(60_000);
      return (await queue.getRateLimitTtl()) <= 60_000;
    },
    differs: { bullmq: true, moonq: false },
  },
  {
    title: "removeJobScheduler() leaves a run that is due",
    covers: ["Queue.removeJobScheduler"],
    async run(stage) {
      const queue = stage.queue();
      await queue.upsertJobScheduler("hourly", { every: HOUR });
      await queue.removeJobScheduler("hourly");
      return queue.count();
    },
    differs: { bullmq: 1, moonq: 0 },
  },
  {
    title: "changePriority() leaves the job's options as they were",
    covers: ["Job.opts"],
    async run(stage) {
      const queue = stage.queue();
      const job = await queue.add("a", {}, { priority: 5 });
      await job.changePriority({ priority: 2 });
      return (await queue.getJob(job.id)).opts.priority;
    },
    differs: { bullmq: 5, moonq: 2 },
  },
  {
    title: "a thrown value that is no Error reaches the listener as it is",
    covers: ["Worker:failed"],
    async run(stage) {
      await addAll(stage.queue(), ["a"]);
      const failed = collect(
        stage.worker(() => Promise.reject({ message: "boom" })),
        "failed",
      );
      await until(() => failed.length);
      return [failed[0][1] instanceof Error, failed[0][0].failedReason];
    },
    differs: { bullmq: [false, "boom"], moonq: [true, "boom"] },
  },
  {
    title: "remove() takes an active job whose lock has run out",
    covers: ["Queue.remove"],
    async run(stage) {
      const queue = stage.queue();
      await addAll(queue, ["a"]);
      await stage.worker(null, { lockDuration: 50 }).getNextJob("mine");
      await sleep(150);
      return queue.remove("a");
    },
    differs: { bullmq: 1, moonq: 0 },
  },
  {
    title: "the add that keepLastIfActive keeps is no job until its turn",
    covers: ["JobsOptions.deduplication"],
    async run(stage) {
      const [queue, deduplication] = [stage.queue(), { id: "d", keepLastIfActive: true }];
      await addAll(queue, ["first"], { deduplication });
      holding(stage);
      await reach(queue, "first", "active");
      await addAll(queue, ["second"], { deduplication });
      return queue.getJobState("second");
    },
    differs: { bullmq: "unknown", moonq: "waiting-children" },
  },
  {
    title: "a worker that has not run is listed",
    covers: ["Queue.getWorkers", "Queue.getWorkersCount"],
    async run(stage) {
      await stage.worker(succeed, { autorun: false }).waitUntilReady();
      const queue = stage.queue({}, "q");
      return (await queue.getWorkersCount()) > 0;
    },
    differs: { bullmq: true, moonq: false },
  },
];
