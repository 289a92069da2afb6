import { AsyncLocalStorage } from "node:async_hooks";
import { type Program, until } from "../program.ts";
import { addAll, byName, node, reach, succeed } from "../shortcuts.ts";

/** Telemetry whose context is the name of the present span. */
function recorder() {
  const storage = new AsyncLocalStorage();
  const [spans, counts] = [[], []];
  const instrument = (name) => ({
    add: (value, attributes) => counts.push([name, value, attributes]),
    record: (value, attributes) => name === "bullmq.queue.jobs" && counts.push([name, value, attributes]),
  });
  const telemetry = {
    contextManager: {
      with: (context, work) => storage.run(context, work),
      active: () => storage.getStore(),
      getMetadata: (context) => context,
      fromMetadata: (_, metadata) => metadata,
    },
    tracer: {
      startSpan(name, { kind }, parent) {
        const span = { name, kind, parent, attributes: {}, errors: 0, ended: false };
        spans.push(span);
        return {
          setSpanOnContext: () => name,
          setAttribute: (key, value) => Object.assign(span.attributes, { [key]: value }),
          setAttributes: (attributes) => Object.assign(span.attributes, attributes),
          addEvent: () => {},
          recordException: () => span.errors++,
          end: () => Object.assign(span, { ended: true }),
        };
      },
    },
    meter: { createCounter: instrument, createHistogram: instrument, createGauge: instrument },
  };
  const ended = (start) => until(() => spans.find((span) => span.name.startsWith(start) && span.ended));
  return { telemetry, spans, counts, ended };
}

const outline = ({ name, kind, parent, attributes, errors }) => ({
  ...{ name, kind, parent, failed: errors > 0 },
  ...{ queue: attributes["bullmq.queue.name"], id: attributes["bullmq.job.id"] },
});

export const programs: Program[] = [
  {
    title: "the span of a run is a child of that of its add, and has its error",
    covers: ["QueueOptions.telemetry", "WorkerOptions.telemetry"],
    async run(stage) {
      const { telemetry, ended } = recorder();
      await addAll(stage.queue({ telemetry }), ["bad"]);
      stage.worker(byName, { telemetry });
      return [outline(await ended("add")), outline(await ended("process"))];
    },
  },
  {
    title: "omitContext keeps a job out of the trace of its add",
    covers: ["JobsOptions.telemetry"],
    async run(stage) {
      const { telemetry, ended } = recorder();
      await stage
        .queue({ telemetry })
        .addBulk([{ name: "a", data: {}, opts: { jobId: "a", telemetry: { omitContext: true } } }]);
      stage.worker(succeed, { telemetry });
      return [outline(await ended("addBulk")), outline(await ended("process"))];
    },
  },
  {
    title: "trace runs a function in a span, and gives its value",
    covers: ["Queue.trace"],
    async run(stage) {
      const { telemetry, ended } = recorder();
      const value = await stage.queue({ telemetry }).trace(0, "count", "q", () => 7);
      return [value, outline(await ended("count"))];
    },
  },
  {
    title: "the meter counts outcomes, and jobs by state",
    covers: ["WorkerOptions.telemetry", "Queue.recordJobCountsMetric"],
    async run(stage) {
      const { telemetry, counts } = recorder();
      const queue = stage.queue({ telemetry });
      await addAll(queue, ["a", "bad"]);
      stage.worker(byName, { telemetry });
      await until(() => counts.length === 2);
      await queue.recordJobCountsMetric("failed");
      return counts;
    },
  },
  {
    title: "every call has a span, and so has each job of a flow",
    covers: ["QueueOptions.telemetry"],
    async run(stage) {
      const { telemetry, spans } = recorder();
      const queue = stage.queue({ telemetry });
      await stage.flows({ telemetry }).add(node("q", "a"));
      await reach(queue, "a", "waiting");
      await queue.pause();
      return spans.map(({ name }) => name);
    },
    differs: { bullmq: ["addFlow q", "addNode q", "pause q"], moonq: ["addFlow q"] },
  },
];
