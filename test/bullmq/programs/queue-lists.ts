// Listing jobs by state, and their logs.
import { outcome, type Program, sleep } from "../program.ts";
import { add, addWithIds, byName, finish, hold, MINUTE, names, oneInEachState, work } from "../scenes.ts";

const RANGES = [
  [0, 1],
  [1, 2],
  [2, -1],
  [-2, -1],
  [0, 0],
  [2, 99],
  [9, 12],
  [2, 1],
];

/** What `list` gives whole, and for each of the ranges. */
async function pages(list) {
  const all = [[], ...RANGES].map(async (range) => `${range}: ${names(await list(...range)).join("")}`);
  return Promise.all(all);
}

export const programs: Program[] = [
  {
    title: "getJob gives undefined for an id that no job has",
    covers: ["Queue.getJob"],
    async run(stage) {
      const queue = stage.queue();
      return [await queue.getJob("missing"), await queue.getJob("12345"), await queue.getJob(undefined)];
    },
  },
  {
    title: "getWaiting pages from the oldest",
    covers: ["Queue.getWaiting"],
    async run(stage) {
      const queue = stage.queue();
      await add(queue, "a b c d");
      return pages((start, end) => queue.getWaiting(start, end));
    },
  },
  {
    title: "getDelayed pages from the first due",
    covers: ["Queue.getDelayed"],
    async run(stage) {
      const queue = stage.queue();
      for (const [name, tens] of Object.entries({ c: 3, a: 1, d: 4, b: 2 }))
        await add(queue, name, { delay: tens * 10 * MINUTE });
      return pages((start, end) => queue.getDelayed(start, end));
    },
  },
  {
    title: "getPrioritized pages from the lowest number",
    covers: ["Queue.getPrioritized"],
    async run(stage) {
      const queue = stage.queue();
      for (const [name, priority] of Object.entries({ d: 9, b: 2, a: 1, c: 2, plain: 0 }))
        await add(queue, name, { priority });
      return pages((start, end) => queue.getPrioritized(start, end));
    },
  },
  {
    title: "getCompleted pages from the newest",
    covers: ["Queue.getCompleted"],
    async run(stage) {
      const queue = stage.queue();
      await finish(stage, queue, "a b bad c d");
      return pages((start, end) => queue.getCompleted(start, end));
    },
  },
  {
    title: "getFailed pages from the newest",
    covers: ["Queue.getFailed"],
    async run(stage) {
      const queue = stage.queue();
      await add(queue, "a b c d");
      await work(stage, 4, () => byName({ name: "bad" }));
      return pages((start, end) => queue.getFailed(start, end));
    },
  },
  {
    title: "getActive lists the jobs that run, from the first started",
    covers: ["Queue.getActive"],
    async run(stage) {
      const queue = stage.queue();
      for (const name of "abc") {
        await add(queue, name);
        await hold(stage);
        await sleep(3);
      }
      await add(queue, "next");
      return [names(await queue.getActive()), names(await queue.getActive(1, 1))];
    },
  },
  {
    title: "getWaiting leaves out prioritized jobs, and has lifo ones first",
    covers: ["Queue.getWaiting", "JobsOptions.lifo"],
    async run(stage) {
      const queue = stage.queue();
      await add(queue, "a b");
      await add(queue, "ranked", { priority: 1 });
      await add(queue, "c d", { lifo: true });
      return names(await queue.getWaiting());
    },
  },
  {
    title: "getJobs lists every state unless some are named, in the order named",
    covers: ["Queue.getJobs"],
    async run(stage) {
      const queue = await oneInEachState(stage);
      return [
        names(await queue.getJobs()),
        names(await queue.getJobs([])),
        names(await queue.getJobs("failed")),
        names(await queue.getJobs(["delayed", "wait", "completed", "waiting"])),
      ];
    },
  },
  {
    title: "getJobs pages waiting jobs from the newest by default",
    covers: ["Queue.getJobs"],
    async run(stage) {
      const queue = stage.queue();
      await add(queue, "a b c d");
      return pages((start, end) => queue.getJobs("waiting", start, end));
    },
  },
  {
    title: "getJobs turns each state's order round with asc",
    covers: ["Queue.getJobs"],
    async run(stage) {
      const queue = stage.queue();
      await finish(stage, queue, "a b c");
      for (const [index, name] of [..."abc"].entries()) {
        await add(queue, name, { priority: index + 1 });
        await add(queue, name, { delay: (index + 1) * 10 * MINUTE });
      }
      const list = async (state, asc) => names(await queue.getJobs(state, 0, 1, asc)).join("");
      return Promise.all(
        ["completed", "prioritized", "delayed"].map(async (state) => [
          state,
          await list(state, true),
          await list(state, false),
        ]),
      );
    },
  },
  {
    title: "getJobs applies its range to each state",
    covers: ["Queue.getJobs"],
    async run(stage) {
      const queue = stage.queue();
      await finish(stage, queue, "a b c");
      await add(queue, "d e f");
      return names(await queue.getJobs(["waiting", "completed"], 1, 2, true));
    },
  },
  {
    title: "getRanges gives ids, two of each state by default",
    covers: ["Queue.getRanges"],
    async run(stage) {
      const queue = stage.queue();
      await addWithIds(queue, "a b c");
      await addWithIds(queue, "later", { delay: MINUTE });
      return [await queue.getRanges(["waiting", "delayed"]), await queue.getRanges(["wait"], 0, -1, true)];
    },
  },
  {
    title: "addJobLog gives the number of rows, and keeps as many as it is told",
    covers: ["Queue.addJobLog", "Queue.getJobLogs"],
    async run(stage) {
      const queue = stage.queue();
      await addWithIds(queue, "a");
      const counts = [
        await queue.addJobLog("a", "one"),
        await queue.addJobLog("a", "two"),
        await queue.addJobLog("a", "three", 2),
      ];
      return [counts, await queue.getJobLogs("a")];
    },
  },
  {
    title: "getJobLogs pages from either end",
    covers: ["Queue.getJobLogs"],
    async run(stage) {
      const queue = stage.queue();
      await addWithIds(queue, "a");
      for (const row of "1234") await queue.addJobLog("a", row);
      const page = (asc) =>
        Promise.all(
          RANGES.map(async ([start, end]) => {
            const { logs, count } = await queue.getJobLogs("a", start, end, asc);
            return `${start},${end}: ${logs.join("")} of ${count}`;
          }),
        );
      return [await page(true), await page(false)];
    },
  },
  {
    title: "a missing job has no logs, and takes none",
    covers: ["Queue.getJobLogs", "Queue.addJobLog"],
    async run(stage) {
      const queue = stage.queue();
      return [await outcome(() => queue.addJobLog("missing", "row")), await queue.getJobLogs("missing")];
    },
  },
];
