import { gate, type Program, until } from "../program.ts";
import {
  byName,
  fail,
  family,
  HOUR,
  holding,
  node,
  plain,
  reach,
  states,
  succeed,
  verdict,
} from "../shortcuts.ts";

export const programs: Program[] = [
  {
    title: "removing a parent removes all its descendants",
    covers: ["Job.remove"],
    async run(stage) {
      const [queue, kids] = [stage.queue(), stage.queue({}, "kids")];
      const { job } = await stage
        .flows()
        .add(node("q", "root", {}, [node("kids", "middle", {}, [node("q", "leaf")]), node("kids", "side")]));
      await job.remove();
      return [await states(queue, "root", "leaf"), await states(kids, "middle", "side")];
    },
  },
  {
    title: "removing a parent removes its finished children too",
    covers: ["Queue.remove"],
    async run(stage) {
      const { queue, kids } = await family(stage, { a: {}, bad: {} });
      stage.worker(byName, {}, "kids");
      await reach(kids, "bad", "failed");
      return [await queue.remove("parent"), await states(kids, "a", "bad")];
    },
  },
  {
    title: "removing a parent without its children leaves them to run",
    covers: ["Job.remove"],
    async run(stage) {
      const { queue, kids, parent } = await family(stage, { a: {} });
      await parent.remove({ removeChildren: false });
      stage.worker(succeed, {}, "kids");
      return [
        (await reach(kids, "a", "completed")).returnvalue,
        await states(queue, "parent"),
        stage.errors.length,
      ];
    },
  },
  {
    title: "a parent with an active child cannot be removed",
    covers: ["Job.remove", "Queue.remove"],
    async run(stage) {
      const { queue, kids, parent } = await family(stage, { a: {}, b: {} });
      const { started } = holding(stage, {}, "kids");
      await until(() => started.length);
      return [
        await verdict(() => parent.remove()),
        await queue.remove("parent"),
        await parent.getState(),
        await states(kids, "a", "b"),
      ];
    },
  },
  {
    title: "a parent with an active child can be removed without its children",
    covers: ["Queue.remove"],
    async run(stage) {
      const { queue, kids } = await family(stage, { a: {} });
      const { started, release } = holding(stage, {}, "kids");
      await until(() => started.length);
      const removed = await queue.remove("parent", { removeChildren: false });
      release();
      await reach(kids, "a", "completed");
      return [removed, await states(queue, "parent")];
    },
  },
  {
    title: "removing the last pending child releases the parent",
    covers: ["Queue.remove"],
    async run(stage) {
      const { queue, kids } = await family(stage, { a: {}, b: {} });
      const seen = [];
      for (const id of ["a", "b"]) seen.push(await kids.remove(id), await queue.getJobState("parent"));
      return seen;
    },
  },
  {
    title: "removing a failed child releases the parent that waited for it",
    covers: ["Job.remove"],
    async run(stage) {
      const { queue, kids } = await family(stage, { bad: {} });
      stage.worker(fail, {}, "kids");
      await (await reach(kids, "bad", "failed")).remove();
      return states(queue, "parent");
    },
  },
  {
    title: "removing a completed child leaves its parent waiting for the others",
    covers: ["Job.remove", "Job.getChildrenValues"],
    async run(stage) {
      const { kids, parent } = await family(stage, { a: {}, late: { delay: HOUR } });
      stage.worker(succeed, {}, "kids");
      await (await reach(kids, "a", "completed")).remove();
      return [await parent.getState(), plain(stage, await parent.getChildrenValues())];
    },
  },
  {
    title: "removeUnprocessedChildren() spares the children that are completed or active",
    covers: ["Job.removeUnprocessedChildren"],
    async run(stage) {
      const { kids, parent } = await family(stage, { done: {}, held: {}, next: {}, late: { delay: HOUR } });
      const hold = gate();
      stage.worker(async (job) => job.id === "done" || hold, {}, "kids");
      await reach(kids, "done", "completed");
      await reach(kids, "held", "active");
      await parent.removeUnprocessedChildren();
      const seen = [await states(kids, "done", "held", "next", "late"), await parent.getState()];
      hold.open();
      return seen;
    },
  },
  {
    title: "removeUnprocessedChildren() reaches grandchildren",
    covers: ["Job.removeUnprocessedChildren"],
    async run(stage) {
      const { job } = await stage
        .flows()
        .add(node("q", "root", {}, [node("q", "middle", {}, [node("q", "leaf")])]));
      await job.removeUnprocessedChildren();
      return states(stage.queue(), "root", "middle", "leaf");
    },
  },
  {
    title: "draining the children's queue releases a parent in another queue",
    covers: ["Queue.drain"],
    async run(stage) {
      const { queue, kids } = await family(stage, { a: {}, b: {} });
      await kids.drain();
      return [await states(kids, "a", "b"), await states(queue, "parent")];
    },
  },
  {
    title: "draining a queue removes a parent whose children were all in it",
    covers: ["Queue.drain"],
    async run(stage) {
      const queue = stage.queue();
      await stage.flows().add(node("q", "parent", {}, [node("q", "a"), node("q", "b")]));
      await queue.drain();
      return states(queue, "parent", "a", "b");
    },
  },
  {
    title: "draining the parent's queue spares a parent that waits for children elsewhere",
    covers: ["Queue.drain"],
    async run(stage) {
      const { queue, kids } = await family(stage, { a: {} });
      await queue.drain(true);
      return [await states(queue, "parent"), await states(kids, "a")];
    },
  },
  {
    title: "cleaning completed children keeps their values for the parent",
    covers: ["Queue.clean"],
    async run(stage) {
      const { kids, parent } = await family(stage, { a: {}, late: { delay: HOUR } });
      stage.worker(succeed, {}, "kids");
      await reach(kids, "a", "completed");
      const cleaned = await until(async () => (await kids.clean(0, 0, "completed"))[0]);
      return [cleaned, await parent.getState(), plain(stage, await parent.getChildrenValues())];
    },
  },
  {
    title: "cleaning a failed child releases a parent in another queue",
    covers: ["Queue.clean"],
    async run(stage) {
      const { queue, kids } = await family(stage, { bad: {} });
      stage.worker(fail, {}, "kids");
      await until(async () => (await kids.clean(0, 0, "failed")).length);
      return states(queue, "parent");
    },
  },
  {
    title: "obliterating the children's queue releases a parent in another queue",
    covers: ["Queue.obliterate"],
    async run(stage) {
      const { queue, kids } = await family(stage, { a: {} });
      await kids.obliterate();
      return states(queue, "parent");
    },
    differs: { bullmq: { parent: "waiting" }, moonq: { parent: "waiting-children" } },
  },
];
