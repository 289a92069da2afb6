// The events of a whole queue, the life of a listener, and events of one's own.
import { collect, outcome, type Program, REFUSED, sleep, until } from "../program.ts";
import { add, finish, listen, producer } from "../scenes.ts";

/** A listener that has not been waited for, unlike the stage's. */
function listener(stage, options) {
  const events = new stage.lib.QueueEvents("q", { ...stage.options, ...options });
  events.on("error", (error) => stage.errors.push(error));
  stage.defer(() => events.close());
  return events;
}

export const programs: Program[] = [
  {
    title: "paused and resumed have an empty payload",
    covers: ["QueueEvents:paused", "QueueEvents:resumed"],
    async run(stage) {
      const heard = await listen(stage, "paused resumed");
      const queue = stage.queue();
      await queue.pause();
      await queue.resume();
      return heard();
    },
  },
  {
    title: "cleaned has the count as a text",
    covers: ["QueueEvents:cleaned"],
    async run(stage) {
      const queue = stage.queue();
      await finish(stage, queue, "a b");
      const heard = await listen(stage, "cleaned");
      await sleep(3);
      await queue.clean(0, 0);
      await queue.clean(0, 0);
      return heard();
    },
  },
  {
    title: "drained is sent when the last job ends, with the event's id alone",
    covers: ["QueueEvents:drained"],
    async run(stage) {
      const heard = await listen(stage, "completed drained");
      await finish(stage, stage.queue(), "a b");
      return (await heard()).map(([event, payload]) => [event, typeof payload]);
    },
  },
  {
    title: "each event comes with an id of its own",
    covers: ["QueueEvents.on"],
    async run(stage) {
      const calls = collect(await stage.events(), "added");
      await add(stage.queue(), "a b");
      await until(() => calls.length === 2);
      return [calls.map((call) => [call.length, /^\d+-\d+$/.test(call[1])]), calls[0][1] === calls[1][1]];
    },
  },
  {
    title: "a listener hears nothing from before it began, or from another queue",
    covers: ["QueueEvents.on"],
    async run(stage) {
      const queue = stage.queue();
      await add(queue, "before");
      const heard = await listen(stage, "added");
      await add(stage.queue({}, "other"), "elsewhere");
      await add(queue, "after");
      return (await heard()).map(([, { name }]) => name);
    },
  },
  {
    title: "lastEventId goes on after that event",
    covers: ["QueueEventsOptions.lastEventId"],
    async run(stage) {
      const first = collect(await stage.events(), "added");
      await add(stage.queue(), "a b c");
      await until(() => first.length === 3);
      const second = collect(listener(stage, { lastEventId: first[0][1] }), "added");
      await until(() => second.length >= 2);
      return second.map(([{ name }]) => name);
    },
    differs: { bullmq: ["b", "c"], moonq: REFUSED },
  },
  {
    title: "a lastEventId of 0 replays what happened while nobody listened",
    covers: ["QueueEventsOptions.lastEventId"],
    async run(stage) {
      await finish(stage, stage.queue(), "a", { jobId: "a" });
      const events = listener(stage, { lastEventId: "0" });
      const [added, completed] = [collect(events, "added"), collect(events, "completed")];
      await until(() => completed.length > 0);
      return [added[0][0], completed[0][0].returnvalue];
    },
    differs: { bullmq: [{ jobId: "a", name: "a" }, "did a"], moonq: REFUSED },
  },
  {
    title: "a listener still hears after its blocking reads have timed out",
    covers: ["QueueEventsOptions.blockingTimeout"],
    async run(stage) {
      const calls = collect(await stage.events({ blockingTimeout: 10 }), "added");
      await sleep(150);
      await add(stage.queue(), "a");
      return (await until(() => calls[0]))[0].name;
    },
  },
  {
    title: "without autorun nothing is heard until run, which ends with close",
    covers: ["QueueEventsOptions.autorun", "QueueEvents.run", "QueueEvents.close"],
    async run(stage) {
      const events = listener(stage, { autorun: false });
      const calls = collect(events, "ping");
      const sender = producer(stage);
      await events.waitUntilReady();
      await sender.publishEvent({ eventName: "ping" });
      await sleep(30);
      const before = calls.length;
      let ended = false;
      const running = events.run().then(() => {
        ended = true;
      });
      await until(async () => calls.length > 0 || (await sender.publishEvent({ eventName: "ping" })));
      const endedEarly = ended;
      await events.close();
      await running;
      return { before, endedEarly, ended };
    },
  },
  {
    title: "run refuses while the listener runs",
    covers: ["QueueEvents.run"],
    async run(stage) {
      const events = await stage.events();
      return outcome(() => events.run());
    },
  },
  {
    title: "a closed listener hears no more, and can be closed again",
    covers: ["QueueEvents.close", "QueueEvents.closing"],
    async run(stage) {
      const events = await stage.events();
      const calls = collect(events, "added");
      const before = events.closing;
      await events.close();
      const heard = await listen(stage, "added");
      await add(stage.queue(), "a");
      return [
        (await heard()).length,
        calls.length,
        before,
        events.closing instanceof Promise,
        await events.close(),
      ];
    },
  },
  {
    title: "once hears one event, and off ends the hearing",
    covers: ["QueueEvents.on", "QueueEvents.once", "QueueEvents.off", "QueueEvents.emit"],
    async run(stage) {
      const events = await stage.events();
      const queue = stage.queue();
      const all = collect(events, "added");
      const calls = [];
      const always = ({ name }) => calls.push(`on ${name}`);
      events.on("added", always).once("added", ({ name }) => calls.push(`once ${name}`));
      await add(queue, "a b");
      await until(() => all.length === 2);
      events.emit("added", { jobId: "x", name: "local" }, "0-1");
      events.off("added", always);
      await add(queue, "c");
      await until(() => all.length === 4);
      return calls;
    },
  },
  {
    title: "a handler that throws becomes an error event, and later events are heard",
    covers: ["QueueEvents:error"],
    async run(stage) {
      const events = await stage.events();
      const calls = collect(events, "added");
      events.once("added", () => {
        throw new Error("mine");
      });
      await add(stage.queue(), "a b");
      await until(() => calls.length === 2);
      return stage.errors.map((error) => error.message);
    },
  },
  {
    title: "a listener and a producer know their queue",
    covers: [
      "QueueEvents.name",
      "QueueEvents.qualifiedName",
      "QueueEvents.toKey",
      "QueueEvents.opts",
      "QueueEvents.waitUntilReady",
      "QueueEventsProducer.name",
      "QueueEventsProducer.qualifiedName",
      "QueueEventsProducer.toKey",
      "QueueEventsProducer.opts",
      "QueueEventsProducer.waitUntilReady",
    ],
    async run(stage) {
      return Promise.all(
        [await stage.events(), producer(stage)].map(async (one) => [
          await one.waitUntilReady(),
          one.name,
          ...[one.qualifiedName, one.toKey("some"), one.opts.prefix].map((text) => stage.plain(text)),
        ]),
      );
    },
  },
  {
    title: "an event of one's own arrives with its fields as texts",
    covers: ["QueueEventsProducer.publishEvent"],
    async run(stage) {
      const heard = await listen(stage, "shipped");
      const sent = await producer(stage).publishEvent({
        eventName: "shipped",
        order: "x",
        count: 2,
        paid: true,
      });
      return [sent, await heard()];
    },
  },
  {
    title: "an event of one's own with a jobId is also sent under that id",
    covers: ["QueueEventsProducer.publishEvent"],
    async run(stage) {
      const heard = await listen(stage, "shipped shipped:a");
      await producer(stage).publishEvent({ eventName: "shipped", jobId: "a" });
      return heard();
    },
  },
  {
    title: "a closed producer publishes nothing",
    covers: ["QueueEventsProducer.close", "QueueEventsProducer.closing"],
    async run(stage) {
      const sender = producer(stage);
      await sender.waitUntilReady();
      await sender.close();
      return [
        sender.closing instanceof Promise,
        await outcome(() => sender.publishEvent({ eventName: "late" })),
      ];
    },
  },
  {
    title: "trimEvents drops old events, and tells how many",
    covers: ["Queue.trimEvents"],
    async run(stage) {
      const sender = producer(stage);
      await Promise.all(Array.from({ length: 400 }, (_, n) => sender.publishEvent({ eventName: "tick", n })));
      return (await stage.queue().trimEvents(10)) > 0;
    },
    differs: { bullmq: true, moonq: false },
  },
];
