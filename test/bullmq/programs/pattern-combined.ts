// Patterns in which several of BullMQ's features meet.
import { collect, gate, type Program, until } from "../program.ts";
import { addAll, node, reach, states, succeed } from "../shortcuts.ts";

export const programs: Program[] = [
  {
    title: "an API client's own RateLimitError is an ordinary failure",
    covers: ["RateLimitError"],
    async run(stage) {
      const queue = stage.queue();
      await addAll(queue, ["foreign", "worded"], { attempts: 2 });
      stage.worker(async ({ id }) => {
        if (id === "worded") throw new stage.lib.RateLimitError("slow down");
        throw Object.assign(new Error("429"), { name: "RateLimitError" });
      });
      const jobs = [await reach(queue, "foreign", "failed"), await reach(queue, "worded", "failed")];
      return jobs.map(({ attemptsStarted, failedReason }) => [attemptsStarted, failedReason]);
    },
  },
  ...["q", "kids"].map((where) => ({
    title: `a flow whose parents exist gives them its new children, in the queue ${where}`,
    covers: ["FlowProducer.add", "QueueEvents:duplicated"],
    async run(stage) {
      const [queue, kids, flows] = [stage.queue(), stage.queue({}, where), stage.flows()];
      const duplicated = collect(await stage.events(), "duplicated");
      await flows.add(node("q", "top", {}, [node(where, "middle", {}, [node(where, "a")])]));
      await flows.add(
        node("q", "top", {}, [node(where, "middle", {}, [node(where, "b")]), node(where, "c")]),
      );
      await until(() => duplicated.some(([{ jobId }]) => jobId === "top"));
      const pending = async (from, id) => (await (await from.getJob(id)).getDependenciesCount()).unprocessed;
      const before = [await pending(queue, "top"), await pending(kids, "middle")];
      const count = async (job) => Object.keys(await job.getChildrenValues()).length;
      for (const name of new Set(["q", where])) stage.worker(count, {}, name);
      return [before, (await reach(queue, "top", "completed")).returnvalue];
    },
  })),
  ...["q", "kids"].map((where) => ({
    title: `flows that bring one new parent at once all give it their children, in the queue ${where}`,
    covers: ["FlowProducer.add", "FlowProducer.addBulk"],
    async run(stage) {
      const [queue, producers] = [stage.queue(), [stage.flows(), stage.flows()]];
      const flow = (parent, i) => node("q", parent, {}, [node(where, `${parent}-${i}`)]);
      await Promise.all(producers.map((flows, i) => flows.add(flow("raced", i))));
      await producers[0].addBulk([flow("bulk", 0), flow("bulk", 1)]);
      const pending = async (id) => (await (await queue.getJob(id)).getDependenciesCount()).unprocessed;
      return [await pending("raced"), await pending("bulk")];
    },
  })),
  {
    title: "a flow can be added again and again while its parent runs and is removed",
    covers: ["FlowProducer.add"],
    async run(stage) {
      const [queue, flows, opts, ran] = [stage.queue(), stage.flows(), { removeOnComplete: true }, new Set()];
      stage.worker(async ({ id }) => void ran.add(id));
      for (let i = 0; i < 60; i++)
        await flows.add(node("q", "parent", opts, [node("q", `child-${i}`, opts)]));
      await until(async () => ran.size === 61 && (await queue.count()) === 0);
      return ran.size;
    },
  },
  {
    title: "a flow's parent goes before the jobs that wait, once its children have ended",
    covers: ["FlowProducer.add"],
    async run(stage) {
      const queue = stage.queue();
      await stage.flows().add(node("q", "parent", {}, [node("q", "child")]));
      await addAll(queue, ["x", "y"]);
      const completed = collect(stage.worker(succeed), "completed");
      await until(() => completed.length === 4);
      return completed.map(([job]) => job.id);
    },
  },
  {
    title: "waitUntilFinished() outlasts the queue that added the job",
    covers: ["Job.waitUntilFinished"],
    async run(stage) {
      const [queue, events, hold] = [stage.queue(), await stage.events(), gate()];
      stage.worker((job) => hold.then(() => succeed(job)));
      await addAll(queue, ["a"]);
      const result = (await reach(queue, "a", "active")).waitUntilFinished(events);
      await queue.count();
      await queue.count();
      await queue.close();
      hold.open();
      return result;
    },
  },
  {
    title: "cancelJob() finds no job whose handler takes no signal",
    covers: ["Worker.cancelJob"],
    async run(stage) {
      const [queue, hold, started] = [stage.queue(), gate(), gate()];
      const worker = stage.worker(() => {
        started.open();
        return hold;
      });
      stage.defer(hold.open);
      await addAll(queue, ["a"]);
      await started;
      return [worker.cancelJob("a"), await states(queue, "a")];
    },
  },
  {
    title: "a pattern with immediately runs at each upsert, and keeps one run ahead",
    covers: ["Queue.upsertJobScheduler"],
    async run(stage) {
      const queue = stage.queue();
      const completed = collect(stage.worker(succeed), "completed");
      for (const runs of [1, 2, 3]) {
        await queue.upsertJobScheduler("yearly", { pattern: "0 0 1 1 *", immediately: true });
        await until(() => completed.length === runs);
      }
      return [completed.map(([job]) => job.repeatJobKey), await queue.getDelayedCount()];
    },
  },
  {
    title: "moveToCompleted() and moveToFailed() give a list, with the next job first if they take one",
    covers: ["Job.moveToCompleted", "Job.moveToFailed"],
    async run(stage) {
      await addAll(stage.queue(), ["a", "b", "c"]);
      const worker = stage.worker(null);
      const none = await (await worker.getNextJob("mine")).moveToCompleted(1, "mine", false);
      const next = await (await worker.getNextJob("mine")).moveToFailed(new Error("boom"), "mine", true);
      return [none, next.slice(1)];
    },
  },
];
