import { type Program, sleep, until } from "../program.ts";
import {
  addAll,
  family,
  HOUR,
  holding,
  names,
  node,
  plain,
  reach,
  states,
  succeed,
  verdict,
} from "../shortcuts.ts";

const under = (queue, id = "parent") => ({ parent: { id, queue: queue.qualifiedName } });

export const programs: Program[] = [
  {
    title: "a child knows its parent, and a root has none",
    covers: ["Job.parent", "Job.parentKey"],
    async run(stage) {
      const { kids, tree, parent } = await family(stage, { a: {} });
      const of = (job) => plain(stage, [job.parent?.id, job.parent?.queueKey, job.parentKey]);
      return {
        added: of(tree.children[0].job),
        fetched: of(await kids.getJob("a")),
        root: [parent.parent, parent.parentKey],
      };
    },
  },
  {
    title: "a child's options name its parent",
    covers: ["JobsOptions.parent", "Job.opts"],
    async run(stage) {
      const { kids } = await family(stage, { a: { failParentOnFailure: true } });
      const { opts } = await kids.getJob("a");
      return plain(stage, [opts.parent, opts.failParentOnFailure]);
    },
  },
  {
    title: "a parent waits for a child that is added to it later",
    covers: ["JobsOptions.parent"],
    async run(stage) {
      const { queue, kids } = await family(stage, { a: {} });
      const late = await kids.add("late", {}, { ...under(queue), jobId: "late", delay: HOUR });
      stage.worker(succeed, {}, "kids");
      await reach(kids, "a", "completed");
      const between = await queue.getJobState("parent");
      await late.promote();
      return [between, plain(stage, await (await reach(queue, "parent", "waiting")).getChildrenValues())];
    },
  },
  {
    title: "a waiting job that is given a child stays waiting",
    covers: ["JobsOptions.parent"],
    async run(stage) {
      const queue = stage.queue();
      await addAll(queue, ["parent"]);
      await addAll(stage.queue({}, "kids"), ["a"], under(queue));
      const parent = await queue.getJob("parent");
      return [await parent.getState(), await parent.getDependenciesCount({ unprocessed: true })];
    },
  },
  {
    title: "children added in bulk to an active job leave it active",
    covers: ["JobsOptions.parent", "Queue.addBulk"],
    async run(stage) {
      const [queue, kids] = [stage.queue(), stage.queue({}, "kids")];
      await addAll(queue, ["parent"]);
      holding(stage);
      const parent = await reach(queue, "parent", "active");
      await kids.addBulk(
        ["a", "b"].map((jobId) => ({ name: jobId, data: {}, opts: { jobId, ...under(queue) } })),
      );
      stage.worker(succeed, {}, "kids");
      await reach(kids, "b", "completed");
      return [await parent.getState(), plain(stage, await parent.getChildrenValues())];
    },
  },
  {
    title: "a job or a flow whose parent is missing is refused",
    covers: ["JobsOptions.parent"],
    async run(stage) {
      const queue = stage.queue();
      return [
        await verdict(() => addAll(queue, ["a"], under(queue))),
        await verdict(() => stage.flows().add(node("q", "b", under(queue)))),
        await states(queue, "a", "b"),
      ];
    },
  },
  {
    title: "a job cannot be given a second parent",
    covers: ["JobsOptions.parent"],
    async run(stage) {
      const { queue, kids } = await family(stage, { a: {} });
      await addAll(queue, ["other"]);
      return [
        await verdict(() => addAll(kids, ["a"], under(queue, "other"))),
        (await kids.getJob("a")).parent.id,
      ];
    },
    differs: { bullmq: ["throws", "parent"], moonq: ["accepted", "parent"] },
  },
  {
    title: "a parent is delayed only once its children are done",
    covers: ["JobsOptions.delay", "FlowProducer.add"],
    async run(stage) {
      const { queue, kids } = await family(stage, { a: {} }, { delay: HOUR });
      const before = await queue.getJobState("parent");
      stage.worker(succeed, {}, "kids");
      await until(async () => (await queue.getJobState("parent")) !== before);
      return [before, await states(kids, "a"), await states(queue, "parent")];
    },
  },
  {
    title: "a parent keeps its priority when its children are done",
    covers: ["JobsOptions.priority", "FlowProducer.add"],
    async run(stage) {
      const { queue } = await family(stage, { a: {} }, { priority: 2 });
      await addAll(queue, ["low"], { priority: 3 });
      await addAll(queue, ["high"], { priority: 1 });
      stage.worker(succeed, {}, "kids");
      await until(async () => (await queue.getJobState("parent")) !== "waiting-children");
      const state = await queue.getJobState("parent");
      const order = [];
      stage.worker(async (job) => order.push(job.id));
      await until(() => order.length === 3);
      return [state, order];
    },
  },
  {
    title: "a parent in a paused queue runs when the queue resumes",
    covers: ["FlowProducer.add", "Queue.pause"],
    async run(stage) {
      const { queue } = await family(stage, { a: {} });
      await queue.pause();
      stage.worker(succeed);
      stage.worker(succeed, {}, "kids");
      await until(async () => (await queue.getJobState("parent")) !== "waiting-children");
      await sleep(50);
      const paused = await queue.getJobState("parent");
      await queue.resume();
      return [paused, (await reach(queue, "parent", "completed")).returnvalue];
    },
  },
  {
    title: "a parent has the values of children that were removed on completion",
    covers: ["Job.getChildrenValues"],
    async run(stage) {
      const { queue, kids } = await family(stage, { a: { removeOnComplete: true } });
      stage.worker(succeed, {}, "kids");
      const parent = await reach(queue, "parent", "waiting");
      return [await states(kids, "a"), plain(stage, await parent.getChildrenValues())];
    },
  },
  {
    title: "a completed parent still has its children's values, of any JSON type",
    covers: ["Job.getChildrenValues"],
    async run(stage) {
      const values = { object: { list: [1] }, zero: 0, text: "1", nothing: null };
      const { queue } = await family(stage, { object: {}, zero: {}, text: {}, nothing: {} });
      stage.worker(async (job) => values[job.id], {}, "kids");
      stage.worker(succeed);
      return plain(stage, await (await reach(queue, "parent", "completed")).getChildrenValues());
    },
  },
  {
    title: "parents that wait for children are listed and counted",
    covers: ["Queue.getWaitingChildren", "Queue.getWaitingChildrenCount", "Job.isWaitingChildren"],
    async run(stage) {
      const { queue, flows, parent, tree } = await family(stage, { a: {} });
      await flows.add(node("q", "second", {}, [node("kids", "b")]));
      return [
        names(await queue.getWaitingChildren()).sort(),
        (await queue.getWaitingChildren(0, 0)).length,
        await queue.getWaitingChildrenCount(),
        await parent.isWaitingChildren(),
        await tree.children[0].job.isWaitingChildren(),
      ];
    },
  },
];
