// A queue's identity, its connection, and the events that it emits itself.
import { collect, outcome, type Program, sleep } from "../program.ts";
import { add, addWithIds, MINUTE, names, oneInEachState, stored } from "../scenes.ts";

export const programs: Program[] = [
  {
    title: "a queue knows its name and the keys that follow from it",
    covers: ["Queue.name", "Queue.qualifiedName", "Queue.toKey", "QueueOptions.prefix"],
    async run(stage) {
      const queue = stage.queue({}, "mail");
      await queue.waitUntilReady();
      return [queue.name, stage.plain(queue.qualifiedName), stage.plain(queue.toKey("some"))];
    },
  },
  {
    title: "a queue keeps its options, and has a token of its own",
    covers: ["Queue.opts", "Queue.token"],
    async run(stage) {
      const [one, other] = [stage.queue({ skipVersionCheck: true }), stage.queue()];
      await Promise.all([one.waitUntilReady(), other.waitUntilReady()]);
      return [
        stage.plain(one.opts.prefix),
        one.opts.skipVersionCheck,
        typeof one.token,
        one.token === other.token,
      ];
    },
  },
  {
    title: "a queue's name may not be empty or hold a colon",
    covers: ["Queue.name"],
    async run(stage) {
      const make = (name) => outcome(() => new stage.lib.Queue(name, stage.options).close());
      return [await make(""), await make("a:b")];
    },
  },
  {
    title: "a queue's name may hold spaces, dots and letters of any script",
    covers: ["Queue.name", "Queue.add"],
    async run(stage) {
      const queue = stage.queue({}, "émails v1.2/日本");
      const [job] = await add(queue, "a");
      return [queue.name, (await queue.getJob(job.id)).queueName];
    },
  },
  {
    title: "queues under different prefixes share no jobs",
    covers: ["QueueOptions.prefix"],
    async run(stage) {
      const [queue, other] = [stage.queue(), stage.queue({ prefix: `${stage.prefix}-other` })];
      await add(queue, "a");
      return [await queue.count(), await other.count()];
    },
  },
  {
    title: "a queue can be closed twice, and takes no job afterwards",
    covers: ["Queue.waitUntilReady", "Queue.close", "Queue.closing"],
    async run(stage) {
      const queue = stage.queue();
      const ready = await queue.waitUntilReady();
      const before = queue.closing;
      await add(queue, "a");
      const closed = [await queue.close(), await queue.close()];
      return [ready, before, closed, queue.closing instanceof Promise, await outcome(() => add(queue, "b"))];
    },
  },
  {
    title: "a disconnected queue takes no job",
    covers: ["Queue.disconnect"],
    async run(stage) {
      const queue = stage.queue();
      await add(queue, "a");
      await queue.disconnect();
      return [await outcome(() => add(queue, "b")), await stage.queue().count()];
    },
  },
  {
    title: "getVersion gives the version that the queue announces",
    covers: ["Queue.getVersion", "Queue.metaValues"],
    async run(stage) {
      const queue = stage.queue();
      const version = await queue.getVersion();
      return [/^\w+:\d+\.\d+\.\d+/.test(version), version === queue.metaValues.version];
    },
    differs: { bullmq: [true, true], moonq: [false, true] },
  },
  {
    title: "skipMetasUpdate leaves the version unwritten",
    covers: ["QueueOptions.skipMetasUpdate", "Queue.getVersion"],
    async run(stage) {
      return [await stage.queue({ skipMetasUpdate: true }).getVersion()];
    },
    differs: { bullmq: [null], moonq: ["moonq:bullmq-6"] },
  },
  {
    title: "the length of the event stream is in the metadata",
    covers: ["QueueOptions.streams", "Queue.metaValues", "Queue.getMeta"],
    async run(stage) {
      const queue = stage.queue({ streams: { events: { maxLen: 50 } } });
      await queue.getVersion();
      return [queue.metaValues["opts.maxLenEvents"], (await queue.getMeta()).maxLenEvents];
    },
    differs: { bullmq: [50, 50], moonq: [50, undefined] },
  },
  {
    title: "add emits waiting with the job, even a delayed one, and addBulk does not",
    covers: ["Queue:waiting"],
    async run(stage) {
      const queue = stage.queue();
      const calls = collect(queue, "waiting");
      const [job] = await add(queue, "a");
      await add(queue, "later", { delay: MINUTE });
      await queue.addBulk([{ name: "bulk", data: {} }]);
      return [names(calls.flat()), calls[0][0] === job];
    },
  },
  {
    title: "pause and resume emit their events every time",
    covers: ["Queue:paused", "Queue:resumed"],
    async run(stage) {
      const queue = stage.queue();
      const [paused, resumed] = [collect(queue, "paused"), collect(queue, "resumed")];
      await queue.pause();
      await queue.pause();
      await queue.resume();
      return { paused, resumed };
    },
  },
  {
    title: "removed carries the id from Queue.remove, and the job from Job.remove",
    covers: ["Queue:removed"],
    async run(stage) {
      const queue = stage.queue();
      const calls = collect(queue, "removed");
      const [, job] = await addWithIds(queue, "a b");
      await queue.remove("a");
      await job.remove();
      return calls.map(([what]) => (what === job ? "the job" : what));
    },
  },
  {
    title: "progress carries the id from the queue, and the job from the job",
    covers: ["Queue:progress"],
    async run(stage) {
      const queue = stage.queue();
      const calls = collect(queue, "progress");
      const [job] = await addWithIds(queue, "a");
      await queue.updateJobProgress("a", 10);
      await job.updateProgress({ step: 2 });
      return calls.map(([what, progress]) => [what === job ? "the job" : what, progress]);
    },
  },
  {
    title: "cleaned carries the ids and the state",
    covers: ["Queue:cleaned"],
    async run(stage) {
      const queue = stage.queue();
      const calls = collect(queue, "cleaned");
      await addWithIds(queue, "a");
      await sleep(3);
      await queue.clean(0, 0, "waiting");
      await queue.clean(0, 0);
      return calls;
    },
  },
  {
    title: "a queue's listeners can be added, added for once and taken off",
    covers: ["Queue.on", "Queue.once", "Queue.off", "Queue.emit"],
    async run(stage) {
      const queue = stage.queue();
      await queue.waitUntilReady();
      const calls = [];
      const always = () => calls.push("on");
      const chained = queue.on("paused", always).once("paused", () => calls.push("once")) === queue;
      const heard = [queue.emit("paused"), queue.emit("paused"), queue.off("paused", always).emit("paused")];
      return { calls, chained, heard };
    },
  },
  {
    title: "a listener that throws becomes an error event, and the call succeeds",
    covers: ["Queue:error"],
    async run(stage) {
      const queue = stage.queue();
      queue.on("waiting", () => {
        throw new Error("mine");
      });
      return [names(await add(queue, "a")), stage.errors.map((error) => error.message)];
    },
  },
  {
    title: "a sound queue has no orphans and no old priority key to remove",
    covers: ["Queue.removeOrphanedJobs", "Queue.removeDeprecatedPriorityKey"],
    async run(stage) {
      const queue = await oneInEachState(stage);
      return [
        await queue.removeOrphanedJobs(),
        await queue.removeDeprecatedPriorityKey(),
        await stored(queue),
      ];
    },
  },
];
