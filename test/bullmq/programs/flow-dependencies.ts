import { outcome, type Program, until } from "../program.ts";
import { byName, family, HOUR, names, plain, reach, states, succeed } from "../shortcuts.ts";

/** A parent with two completed children, one whose failure is ignored, and two that are pending. */
async function mixed(stage) {
  const made = await family(stage, {
    a: {},
    b: {},
    bad: { ignoreDependencyOnFailure: true },
    x: { delay: HOUR },
    y: { delay: HOUR },
  });
  stage.worker(byName, {}, "kids");
  await until(async () => (await made.kids.getCompletedCount()) + (await made.kids.getFailedCount()) === 3);
  await until(async () => (await made.parent.getDependenciesCount()).unprocessed === 2);
  return made;
}

export const programs: Program[] = [
  {
    title: "getDependencies() sorts a job's children by outcome",
    covers: ["Job.getDependencies"],
    async run(stage) {
      const found = await (await mixed(stage)).parent.getDependencies();
      found.unprocessed.sort();
      return plain(stage, found);
    },
  },
  {
    title: "getDependencies() with options gives only the kinds asked for, with cursors",
    covers: ["Job.getDependencies"],
    async run(stage) {
      const { parent } = await mixed(stage);
      const pending = await parent.getDependencies({ unprocessed: { count: 10 } });
      pending.unprocessed.sort();
      return plain(stage, [
        pending,
        await parent.getDependencies({ processed: { cursor: 0, count: 10 }, ignored: {} }),
      ]);
    },
  },
  {
    title: "following getDependencies()'s cursor gives every child",
    covers: ["Job.getDependencies"],
    async run(stage) {
      const { parent } = await family(
        stage,
        Object.fromEntries(Array.from({ length: 200 }, (_, n) => [`child-${n}`, {}])),
      );
      const keys = new Set();
      let cursor = 0;
      do {
        const page = await parent.getDependencies({ unprocessed: { cursor, count: 50 } });
        for (const key of page.unprocessed) keys.add(key);
        cursor = page.nextUnprocessedCursor;
      } while (cursor);
      return keys.size;
    },
  },
  {
    title: "getDependenciesCount() counts every kind of child, or those asked for",
    covers: ["Job.getDependenciesCount"],
    async run(stage) {
      const { parent } = await mixed(stage);
      return [
        await parent.getDependenciesCount(),
        await parent.getDependenciesCount({ processed: true, ignored: true }),
      ];
    },
  },
  {
    title: "a job with no children has no dependencies",
    covers: [
      "Job.getDependencies",
      "Job.getDependenciesCount",
      "Job.getChildrenValues",
      "Job.getIgnoredChildrenFailures",
    ],
    async run(stage) {
      const job = await stage.queue().add("a", {});
      return [
        await job.getDependencies(),
        await job.getDependenciesCount(),
        await job.getChildrenValues(),
        await job.getIgnoredChildrenFailures(),
      ];
    },
  },
  {
    title: "getChildrenValues() has only the children that have completed",
    covers: ["Job.getChildrenValues"],
    async run(stage) {
      return plain(stage, await (await mixed(stage)).parent.getChildrenValues());
    },
  },
  {
    title: "the reasons of ignored failures are kept by child",
    covers: ["Job.getIgnoredChildrenFailures", "Job.getFailedChildrenValues"],
    async run(stage) {
      const { parent } = await mixed(stage);
      return plain(stage, [
        await parent.getIgnoredChildrenFailures(),
        await parent.getFailedChildrenValues(),
      ]);
    },
  },
  ...["processed", "pending"].map((type) => ({
    title: `a queue lists a parent's ${type} children, with their jobs`,
    covers: ["Queue.getDependencies"],
    async run(stage) {
      const { items, jobs, total } = await (await mixed(stage)).queue.getDependencies("parent", type, 0, -1);
      return plain(stage, [items.toSorted((a, b) => a.id.localeCompare(b.id)), names(jobs).sort(), total]);
    },
  })),
  {
    title: "a queue gives a range of a parent's children, with their total",
    covers: ["Queue.getDependencies"],
    async run(stage) {
      const { queue } = await family(stage, { a: {}, b: {}, c: {} });
      const pages = [
        await queue.getDependencies("parent", "pending", 0, 1),
        await queue.getDependencies("parent", "pending", 2, 3),
      ];
      return [
        pages.map(({ items, total }) => [items.length, total]),
        new Set(pages.flatMap(({ items }) => items.map(({ id }) => id))).size,
      ];
    },
  },
  {
    title: "removeChildDependency() on the last pending child releases the parent",
    covers: ["Job.removeChildDependency"],
    async run(stage) {
      const { queue, kids } = await family(stage, { a: {}, b: {} });
      const seen = [];
      for (const id of ["a", "b"])
        seen.push(await (await kids.getJob(id)).removeChildDependency(), await queue.getJobState("parent"));
      return [seen, await states(kids, "a", "b")];
    },
  },
  {
    title: "a child whose dependency is removed has no parent, and gives it no value",
    covers: ["Job.removeChildDependency"],
    async run(stage) {
      const { queue, kids } = await family(stage, { a: {}, b: {} });
      const child = await kids.getJob("a");
      await child.removeChildDependency();
      const keys = [child.parentKey, (await kids.getJob("a")).parentKey];
      stage.worker(succeed, {}, "kids");
      return [keys, plain(stage, await (await reach(queue, "parent", "waiting")).getChildrenValues())];
    },
  },
  {
    title: "removeChildDependency() gives false for a completed child",
    covers: ["Job.removeChildDependency"],
    async run(stage) {
      const { kids } = await mixed(stage);
      return outcome(async () => (await kids.getJob("a")).removeChildDependency());
    },
  },
];
