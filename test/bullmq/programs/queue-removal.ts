// Removing jobs through the queue.
import { outcome, type Program, sleep } from "../program.ts";
import {
  add,
  addWithIds,
  EACH_STATE,
  finish,
  hold,
  MINUTE,
  names,
  oneInEachState,
  stored,
  work,
} from "../scenes.ts";

/** Cleans one state of a queue that has a job in each. */
const cleaning = (state, title): Program => ({
  title,
  covers: ["Queue.clean"],
  async run(stage) {
    const queue = await oneInEachState(stage);
    await sleep(3);
    return [await queue.clean(0, 0, state), await stored(queue)];
  },
});

export const programs: Program[] = [
  cleaning(undefined, "clean removes completed jobs by default"),
  cleaning("failed", "clean removes failed jobs"),
  cleaning("wait", "clean removes waiting jobs, and not prioritized ones"),
  cleaning("prioritized", "clean removes prioritized jobs"),
  cleaning("delayed", "clean removes delayed jobs"),
  cleaning("active", "clean leaves an active job that a worker holds"),
  cleaning("paused", "clean finds no paused jobs in a queue that runs"),
  {
    title: "clean spares jobs that are younger than the grace",
    covers: ["Queue.clean"],
    async run(stage) {
      const queue = await oneInEachState(stage);
      const states = ["completed", "failed", "wait", "prioritized", "delayed"] as const;
      return [
        await Promise.all(states.map((state) => queue.clean(10 * MINUTE, 0, state))),
        await stored(queue),
      ];
    },
  },
  {
    title: "clean takes a waiting job's age from its timestamp",
    covers: ["Queue.clean", "JobsOptions.timestamp"],
    async run(stage) {
      const queue = stage.queue();
      await addWithIds(queue, "old", { timestamp: Date.now() - 20 * MINUTE });
      await addWithIds(queue, "new");
      return queue.clean(10 * MINUTE, 0, "wait");
    },
  },
  {
    title: "clean with a limit takes the oldest finished jobs",
    covers: ["Queue.clean"],
    async run(stage) {
      const queue = stage.queue();
      await addWithIds(queue, "a b c d");
      await work(stage, 4);
      await sleep(3);
      return [await queue.clean(0, 2), names(await queue.getCompleted())];
    },
  },
  {
    title: "clean with a limit takes the oldest waiting jobs",
    covers: ["Queue.clean"],
    async run(stage) {
      const queue = stage.queue();
      await addWithIds(queue, "a b c d");
      await sleep(3);
      return [(await queue.clean(0, 2, "wait")).sort(), names(await queue.getWaiting())];
    },
  },
  {
    title: "drain removes waiting and prioritized jobs",
    covers: ["Queue.drain"],
    async run(stage) {
      const queue = await oneInEachState(stage);
      return [await queue.drain(), await stored(queue)];
    },
  },
  {
    title: "drain removes delayed jobs too if told",
    covers: ["Queue.drain"],
    async run(stage) {
      const queue = await oneInEachState(stage);
      await queue.drain(true);
      return stored(queue);
    },
  },
  {
    title: "drain empties a paused queue, which stays paused",
    covers: ["Queue.drain"],
    async run(stage) {
      const queue = stage.queue();
      await queue.pause();
      await add(queue, "a b");
      await queue.drain();
      return [await queue.count(), await queue.isPaused()];
    },
  },
  {
    title: "remove gives 1 for a job in any state but active",
    covers: ["Queue.remove"],
    async run(stage) {
      const queue = await oneInEachState(stage);
      return [await Promise.all(EACH_STATE.map((id) => queue.remove(id))), await stored(queue)];
    },
  },
  {
    title: "remove of a missing job does not throw",
    covers: ["Queue.remove"],
    async run(stage) {
      return stage.queue().remove("missing");
    },
  },
  {
    title: "a removed job leaves no logs to the next one with its id",
    covers: ["Queue.remove"],
    async run(stage) {
      const queue = stage.queue();
      const [job] = await addWithIds(queue, "a");
      await job.log("row");
      await queue.remove("a");
      await addWithIds(queue, "a");
      return queue.getJobLogs("a");
    },
  },
  {
    title: "obliterate removes every job, however small its steps",
    covers: ["Queue.obliterate"],
    async run(stage) {
      const queue = stage.queue();
      await finish(stage, queue, "a bad");
      await add(queue, "a b c");
      await add(queue, "later", { delay: MINUTE });
      await add(queue, "ranked", { priority: 1 });
      return [await queue.obliterate({ count: 2 }), await queue.getJobCounts()];
    },
  },
  {
    title: "an obliterated queue has lost its settings, and works again",
    covers: ["Queue.obliterate"],
    async run(stage) {
      const queue = stage.queue();
      await queue.setGlobalConcurrency(2);
      await queue.pause();
      await queue.obliterate();
      return [
        await queue.getGlobalConcurrency(),
        await queue.isPaused(),
        names(await finish(stage, queue, "a")),
      ];
    },
  },
  {
    title: "obliterate refuses while a job is active",
    covers: ["Queue.obliterate"],
    async run(stage) {
      const queue = await oneInEachState(stage);
      return [await outcome(() => queue.obliterate()), await stored(queue)];
    },
  },
  {
    title: "a refused obliterate leaves the queue paused",
    covers: ["Queue.obliterate"],
    async run(stage) {
      const queue = stage.queue();
      await add(queue, "a");
      await hold(stage);
      await outcome(() => queue.obliterate());
      return queue.isPaused();
    },
  },
  {
    title: "obliterate with force removes active jobs too",
    covers: ["Queue.obliterate"],
    async run(stage) {
      const queue = await oneInEachState(stage);
      await queue.obliterate({ force: true });
      return stored(queue);
    },
  },
];
