// What becomes of data and results on their way through JSON.
import { collect, outcome, type Program, until } from "../program.ts";
import { add, addWithIds, pick, work } from "../scenes.ts";

class Point {
  x = 1;
  get twice() {
    return this.x * 2;
  }
}

const KINDS = {
  "plain values": [null, 0, 1.5, "", "text", "12", true, false, [], {}, [[], {}], { a: [1, { b: null }] }],
  "undefined values": [undefined, { a: undefined, b: 1 }, [undefined]],
  "numbers that JSON lacks": [Number.NaN, { a: Infinity }, [-0]],
  "numbers of full precision": [Number.MAX_SAFE_INTEGER, 0.1 + 0.2, 1e300],
  "maps, sets and errors": [new Map([["a", 1]]), { set: new Set([1]) }, new Error("mine"), /x/],
  "dates and buffers": [new Date(0), { at: new Date(0) }, Buffer.from("hi"), new Uint8Array([1])],
  "functions and symbols": [{ call() {}, symbol: Symbol("s"), kept: 1 }, [() => 1]],
  "instances and toJSON": [new Point(), { toJSON: () => "instead" }],
  "unusual texts": ["\u0000", "\ud800", '😀\n"\\'],
};

const asData = ([kind, values]): Program => ({
  title: `${kind} as data reach the worker as JSON has them`,
  covers: ["Job.data", "Queue.add"],
  async run(stage) {
    const queue = stage.queue();
    for (const value of values) await queue.add("a", value);
    return (await work(stage, values.length, () => 1)).map((job) => job.data);
  },
});

const asResult = ([kind, values]): Program => ({
  title: `${kind} as results are stored as JSON has them`,
  covers: ["Job.returnvalue"],
  async run(stage) {
    const queue = stage.queue();
    const jobs = await queue.addBulk(values.map((_, data) => ({ name: "a", data })));
    await work(stage, values.length, (job) => values[job.data]);
    return Promise.all(jobs.map(async (job) => (await queue.getJob(job.id)).returnvalue));
  },
});

export const programs: Program[] = [
  ...Object.entries(KINDS).map(asData),
  ...Object.entries(KINDS).map(asResult),
  {
    title: "the job that add gives holds the very data that it was given",
    covers: ["Job.data"],
    async run(stage) {
      const data = { at: new Date(0) };
      return (await stage.queue().add("a", data)).data === data;
    },
  },
  {
    title: "data with a cycle or a bigint is refused",
    covers: ["Queue.add"],
    async run(stage) {
      const queue = stage.queue();
      const cycle = { self: null };
      cycle.self = cycle;
      return [
        await outcome(() => queue.add("a", cycle)),
        await outcome(() => queue.add("a", { n: 1n })),
        await queue.count(),
      ];
    },
  },
  {
    title: "data of two megabytes arrives whole",
    covers: ["Job.data"],
    async run(stage) {
      const text = "é".repeat(1_000_000);
      await stage.queue().add("a", { text });
      return (await work(stage, 1))[0].data.text === text;
    },
  },
  {
    title: "large results are stored whole",
    covers: ["Job.returnvalue"],
    async run(stage) {
      const queue = stage.queue();
      const jobs = await queue.addBulk([5000, 300_000].map((data) => ({ name: "a", data })));
      await work(stage, 2, (job) => ({ text: "x".repeat(job.data) }));
      return Promise.all(jobs.map(async (job) => (await queue.getJob(job.id)).returnvalue.text.length));
    },
  },
  {
    title: "a large result reaches listeners whole",
    covers: ["QueueEvents:completed", "Job.waitUntilFinished"],
    async run(stage) {
      const events = await stage.events();
      const calls = collect(events, "completed");
      const [job] = await add(stage.queue(), "a");
      stage.worker(async () => "x".repeat(50_000));
      const result = await job.waitUntilFinished(events);
      await until(() => calls.length > 0);
      return [result.length, calls[0][0].returnvalue.length];
    },
  },
  {
    title: "a long error message is stored whole",
    covers: ["Job.failedReason"],
    async run(stage) {
      const queue = stage.queue();
      await addWithIds(queue, "a");
      await work(stage, 1, () => Promise.reject(new Error("x".repeat(20_000))));
      return (await queue.getJob("a")).failedReason.length;
    },
    differs: { bullmq: 20000, moonq: 2000 },
  },
  {
    title: "updated data and progress are as lenient as added data",
    covers: ["Job.updateData", "Job.updateProgress"],
    async run(stage) {
      const queue = stage.queue();
      const [job] = await add(queue, "a");
      const value = { at: new Date(0), map: new Map(), nan: Number.NaN, none: undefined };
      await job.updateData(value);
      await job.updateProgress(value);
      return pick(await queue.getJob(job.id), "data progress");
    },
  },
];
