import { collect, type Program, sleep, until } from "../program.ts";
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

/** Fails the child "bad", which has `options`. */
async function failChild(stage, options, siblings = {}, parentOptions = {}) {
  const made = await family(stage, { bad: options, ...siblings }, parentOptions);
  const worker = stage.worker(byName, {}, "kids");
  await reach(made.kids, "bad", "failed");
  return { ...made, worker };
}

const LATE = { late: { delay: HOUR } };

export const programs: Program[] = [
  {
    title: "by default a parent goes on waiting for a child that has failed",
    covers: ["FlowProducer.add"],
    async run(stage) {
      const { kids, parent } = await failChild(stage, {}, { a: {} });
      await reach(kids, "a", "completed");
      await sleep(50);
      return [await parent.getState(), await parent.getDependenciesCount()];
    },
  },
  {
    title: "retrying a failed child lets its parent run",
    covers: ["Job.retry"],
    async run(stage) {
      const { queue, kids, worker } = await failChild(stage, {});
      await worker.close();
      await (await kids.getJob("bad")).retry();
      stage.worker(succeed, {}, "kids");
      return plain(stage, await (await reach(queue, "parent", "waiting")).getChildrenValues());
    },
  },
  {
    title: "failParentOnFailure fails the parent without running it, whatever its attempts",
    covers: ["JobsOptions.failParentOnFailure"],
    async run(stage) {
      const { queue, kids } = await failChild(stage, { failParentOnFailure: true }, LATE, { attempts: 3 });
      const { started } = holding(stage);
      const parent = await reach(queue, "parent", "failed");
      return [started, parent.failedReason.includes("bad"), await states(kids, "late")];
    },
  },
  {
    title: "a parent that a child fails is waiting until a worker takes it",
    covers: ["JobsOptions.failParentOnFailure", "Job.deferredFailure"],
    async run(stage) {
      const { queue } = await failChild(stage, { failParentOnFailure: true });
      await until(async () => (await queue.getJobState("parent")) !== "waiting-children");
      return [await queue.getJobState("parent"), typeof (await queue.getJob("parent")).deferredFailure];
    },
    differs: { bullmq: ["waiting", "string"], moonq: ["waiting", "undefined"] },
  },
  {
    title: "the parent's worker gives a failed event for a parent that a child fails",
    covers: ["JobsOptions.failParentOnFailure", "Worker:failed"],
    async run(stage) {
      const failed = collect(stage.worker(succeed), "failed");
      await failChild(stage, { failParentOnFailure: true });
      const [job, error] = await until(() => failed[0]);
      return [job.id, error instanceof stage.lib.UnrecoverableError];
    },
  },
  {
    title: "a child that fails its parent is listed as failed",
    covers: ["JobsOptions.failParentOnFailure", "Job.getDependencies"],
    async run(stage) {
      const { parent } = await failChild(stage, { failParentOnFailure: true }, LATE);
      return plain(stage, [await parent.getDependencies(), await parent.getDependenciesCount()]);
    },
  },
  {
    title: "failParentOnFailure climbs only as far as each job has it",
    covers: ["JobsOptions.failParentOnFailure"],
    async run(stage) {
      const queue = stage.queue();
      const up = { failParentOnFailure: true };
      await stage
        .flows()
        .add(
          node("q", "root", {}, [node("q", "upper", {}, [node("q", "lower", up, [node("q", "bad", up)])])]),
        );
      stage.worker(byName);
      await reach(queue, "upper", "failed");
      await sleep(50);
      return states(queue, "root", "upper", "lower", "bad");
    },
  },
  {
    title: "failParentOnFailure does nothing while the child has attempts left",
    covers: ["JobsOptions.failParentOnFailure"],
    async run(stage) {
      const { queue } = await family(stage, { a: { failParentOnFailure: true, attempts: 2 } });
      stage.worker((job) => (job.attemptsMade === 0 ? fail() : succeed(job)), {}, "kids");
      stage.worker((job) => job.getChildrenValues());
      return plain(stage, (await reach(queue, "parent", "completed")).returnvalue);
    },
  },
  {
    title: "a flow that a child failed completes when the child and then the parent are retried",
    covers: ["JobsOptions.failParentOnFailure", "Job.retry"],
    async run(stage) {
      const { queue, kids, worker } = await failChild(stage, { failParentOnFailure: true });
      stage.worker((job) => job.getChildrenValues());
      const parent = await reach(queue, "parent", "failed");
      await worker.close();
      await (await kids.getJob("bad")).retry();
      stage.worker(succeed, {}, "kids");
      await reach(kids, "bad", "completed");
      await parent.retry();
      return plain(stage, (await reach(queue, "parent", "completed")).returnvalue);
    },
  },
  ...["ignoreDependencyOnFailure", "removeDependencyOnFailure"].map((policy) => ({
    title: `${policy} lets the parent run once its other children are done`,
    covers: [`JobsOptions.${policy}`],
    async run(stage) {
      const { queue, kids } = await failChild(stage, { [policy]: true }, LATE);
      const between = await queue.getJobState("parent");
      stage.worker(async (job) => [await job.getChildrenValues(), await job.getIgnoredChildrenFailures()]);
      await (await kids.getJob("late")).promote();
      return [between, plain(stage, (await reach(queue, "parent", "completed")).returnvalue)];
    },
  })),
  {
    title: "a child with removeDependencyOnFailure that fails is counted nowhere",
    covers: ["JobsOptions.removeDependencyOnFailure", "Job.getDependenciesCount"],
    async run(stage) {
      return (
        await failChild(stage, { removeDependencyOnFailure: true }, LATE)
      ).parent.getDependenciesCount();
    },
  },
  {
    title: "continueParentOnFailure runs the parent at once, while other children are pending",
    covers: ["JobsOptions.continueParentOnFailure"],
    async run(stage) {
      const { kids } = await failChild(stage, { continueParentOnFailure: true }, LATE);
      let seen;
      stage.worker(async (job) => {
        seen = [await job.getFailedChildrenValues(), await states(kids, "late")];
      });
      return plain(stage, await until(() => seen));
    },
  },
  {
    title: "a parent that a failure continues removes its pending children, and completes",
    covers: ["JobsOptions.continueParentOnFailure", "Job.removeUnprocessedChildren"],
    async run(stage) {
      const { queue, kids } = await failChild(stage, { continueParentOnFailure: true }, LATE);
      stage.worker((job) => job.removeUnprocessedChildren());
      await reach(queue, "parent", "completed");
      return states(kids, "bad", "late");
    },
  },
  {
    title: "retrying a child whose failure was ignored makes it pending again",
    covers: ["JobsOptions.ignoreDependencyOnFailure", "Job.retry"],
    async run(stage) {
      const { kids, parent, worker } = await failChild(stage, { ignoreDependencyOnFailure: true }, LATE);
      await worker.close();
      await (await kids.getJob("bad")).retry();
      return parent.getDependenciesCount();
    },
  },
  {
    title: "a child cannot have two failure policies",
    covers: ["JobsOptions.failParentOnFailure", "JobsOptions.removeDependencyOnFailure"],
    async run(stage) {
      return verdict(() =>
        family(stage, { a: { failParentOnFailure: true, removeDependencyOnFailure: true } }),
      );
    },
  },
];
