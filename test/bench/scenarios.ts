// Every row of the benchmark, with its size and its targets.
import { largeJob } from "./jobs.ts";
import { type Measure, once, throughput } from "./passes.ts";
import type { Bounds, Rival, Row, Scenario } from "./row.ts";
import { add } from "./workloads/add.ts";
import { backlog } from "./workloads/backlog.ts";
import * as deployed from "./workloads/deployed.ts";
import { delayed, grouped, prioritised, retried, uneven } from "./workloads/features.ts";
import { fourWorkers, together } from "./workloads/fleet.ts";
import { flows, flowsOverTwoQueues } from "./workloads/flows.ts";
import { idle } from "./workloads/idle.ts";
import { sharedLimit } from "./workloads/limiter.ts";
import { manyQueues } from "./workloads/many-queues.ts";
import { memory } from "./workloads/memory.ts";
import { processing } from "./workloads/process.ts";
import { byCallers, inBulk } from "./workloads/producing.ts";
import { latency, lateness } from "./workloads/timing.ts";

const BOTH: Rival[] = ["bullmq", "bee-queue"];
const LOSE_TO_NONE: Bounds = { bullmq: 1, "bee-queue": 1 };

type RateOptions = Pick<Row, "target" | "aim"> & Partial<Scenario>;

/** A scenario whose first row is jobs a second. */
function rate(name: string, title: string, measure: Measure, options: RateOptions = {}): Scenario {
  const { target = LOSE_TO_NONE, aim, rows = [], ...scenario } = options;
  const row: Row = { name, title, figure: "rate", unit: "jobs/s", target, aim };
  return { name, measure, rivals: BOTH, rows: [row, ...rows], ...scenario };
}

function percentiles(name: string, title: string, p50: Bounds, p99: Bounds): Row[] {
  return [
    { name: `${name}-p50`, title: `${title}, p50`, figure: "p50", unit: "ms", target: p50 },
    { name: `${name}-p99`, title: `${title}, p99`, figure: "p99", unit: "ms", target: p99 },
  ];
}

const add100 = throughput(20_000, add(byCallers(100)));
const process100 = throughput(20_000, processing({ concurrency: 100 }));

/** bee-queue has no retention by count, logs or backoff of this kind, so these rows are against BullMQ. */
function asDeployed(name: string, title: string, measure: Measure, floor: number): Scenario {
  const options: RateOptions = { rivals: ["subpath", "bullmq"], target: { bullmq: floor, subpath: 0.8 } };
  return rate(`deployed-${name}`, `As deployed: ${title}`, measure, options);
}

function limited(jobs: number): Scenario {
  const [name, title] = [`limiter-${jobs}`, `${jobs.toLocaleString("en-US")} jobs under a limiter`];
  const rows: Row[] = [
    { name: `${name}-used`, title: `${title}: limit used`, figure: "used", unit: "%", target: { value: 90 } },
    { name: `${name}-calls`, title: `${title}: script calls per job`, figure: "calls", unit: "calls" },
  ];
  return { name, rows, rivals: [], measure: sharedLimit(jobs) };
}

const CORE: Scenario[] = [
  asDeployed("add-1", "one add at a time", throughput(4000, deployed.add(1)), 1.1),
  asDeployed("add-100", "100 callers of add", throughput(15_000, deployed.add(100)), 2.2),
  asDeployed("process-1", "process at concurrency 1", throughput(4000, deployed.process(1)), 1.1),
  asDeployed("process-10", "process at 10", throughput(10_000, deployed.process(10)), 2.2),
  asDeployed("process-100", "process at 100", throughput(15_000, deployed.process(100)), 4),
  asDeployed(
    "progress",
    "at 50, with a log and two progress updates",
    throughput(6000, deployed.reporting),
    2.5,
  ),
  asDeployed("wait", "50 callers adding and waiting", throughput(6000, deployed.addAndWait), 3),
  rate("add-bulk", "addBulk in thousands", throughput(20_000, add(inBulk())), {
    target: { bullmq: 5, "bee-queue": 1.5 },
    aim: { bullmq: 7 },
  }),
  rate("add-100", "100 callers of add at once", add100, {
    target: { bullmq: 4, "bee-queue": 1.2 },
    aim: { bullmq: 5 },
  }),
  rate("add-1", "One add at a time", throughput(4000, add(byCallers(1))), { target: { bullmq: 1.2 } }),
  rate("process-1", "Process at concurrency 1", throughput(4000, processing({ concurrency: 1 })), {
    target: { bullmq: 1.3, "bee-queue": 1.3 },
    aim: { bullmq: 1.6 },
  }),
  rate("process-10", "Process at concurrency 10", throughput(12_000, processing({ concurrency: 10 })), {
    target: { bullmq: 2.5, "bee-queue": 1.8 },
    aim: { bullmq: 3 },
  }),
  rate("process-100", "Process at concurrency 100", process100, {
    target: { bullmq: 6, "bee-queue": 4 },
    aim: { bullmq: 8 },
    rows: [
      {
        name: "redis-cpu",
        title: "Redis CPU per job at 100",
        figure: "cpu",
        unit: "µs",
        aim: { bullmq: 1 / 8 },
      },
    ],
  }),
  rate(
    "process-keep",
    "Process at 100, keeping completed jobs",
    throughput(20_000, processing({ concurrency: 100, keepCompleted: true })),
    { target: { bullmq: 5, "bee-queue": 3 } },
  ),
  {
    name: "memory",
    measure: once(50_000, memory),
    rivals: BOTH,
    rows: [
      {
        name: "memory",
        title: "Redis memory per waiting job",
        figure: "bytes",
        unit: "B",
        target: { bullmq: 0.45, "bee-queue": 1 },
      },
    ],
  },
  {
    name: "latency",
    measure: once(500, latency),
    rivals: BOTH,
    rows: percentiles("latency", "Add to start on an idle worker", { bullmq: 1 }, { bullmq: 1 }),
  },
  {
    name: "lateness",
    measure: once(400, lateness),
    rivals: BOTH,
    rows: percentiles("lateness", "Lateness of delayed jobs", {}, { value: 10 }),
  },
];

const FURTHER: Scenario[] = [
  {
    name: "idle",
    measure: idle,
    rivals: BOTH,
    simultaneous: true,
    rows: [
      {
        name: "idle",
        title: "Commands sent by an idle worker",
        figure: "perMinute",
        unit: "a minute",
        target: { value: 10 },
      },
    ],
  },
  {
    name: "many-queues",
    measure: manyQueues,
    // bee-queue does not recognise an ioredis 6 client, and with an address it would share nothing.
    rivals: ["bullmq"],
    simultaneous: true,
    deadline: 180_000,
    rows: [
      {
        name: "many-queues-connections",
        title: "300 queues: connections to Redis",
        figure: "connections",
        unit: "connections",
        target: { value: 10 },
      },
      {
        name: "many-queues-heap",
        title: "300 queues: growth of heap and buffers, after GC",
        figure: "heap",
        unit: "MB",
      },
      {
        name: "many-queues-redis",
        title: "300 queues: Redis memory for the connections",
        figure: "clientMemory",
        unit: "MB",
      },
      {
        name: "many-queues-commands",
        title: "300 queues: commands sent while idle",
        figure: "perMinute",
        unit: "a minute",
      },
    ],
  },
  rate("prioritised", "Prioritised jobs", throughput(15_000, prioritised), {
    rivals: ["bullmq"],
    target: { bullmq: 3 },
  }),
  rate("delayed", "Delayed jobs", throughput(15_000, delayed), { target: { bullmq: 3 } }),
  rate("retried", "Jobs that fail once", throughput(8000, retried), { target: { bullmq: 3 } }),
  rate("groups", "1,000 groups", throughput(20_000, grouped), {
    rivals: ["groupmq"],
    target: { groupmq: 3 },
  }),
  rate("flows", "Flows of 10 jobs, added and run", throughput(10_000, flows), {
    rivals: ["bullmq"],
    target: { bullmq: 3 },
  }),
  rate(
    "flows-across",
    "The same, with the children in a second queue",
    throughput(10_000, flowsOverTwoQueues),
    {
      rivals: ["bullmq"],
      target: { bullmq: 2 },
    },
  ),
  limited(1000),
  limited(10_000),
  rate("uneven", "Handlers of 1 to 50 ms", throughput(6000, uneven)),
  rate("together", "Producers and a worker together", throughput(15_000, together)),
  rate("four-workers", "Four worker processes", throughput(30_000, fourWorkers)),
  rate("network-add", "1 ms of network delay, 100 callers of add", throughput(10_000, add(byCallers(100))), {
    proxied: true,
  }),
  rate(
    "network-process",
    "1 ms of network delay, process",
    throughput(5000, processing({ concurrency: 100 })),
    {
      proxied: true,
    },
  ),
  rate("large-add", "100 KB payloads, addBulk in fifties", throughput(1000, add(inBulk(50), largeJob))),
  rate(
    "large-process",
    "100 KB payloads, process",
    throughput(1000, processing({ concurrency: 100, job: largeJob, produce: inBulk(50) })),
  ),
  rate("backlog", "Process with a backlog of a million", throughput(20_000, backlog, { flush: false }), {
    deadline: 600_000,
  }),
  rate("bun", "Process on Bun", process100, { runtime: "bun" }),
  rate("deno", "Process on Deno", process100, { runtime: "deno" }),
  {
    name: "footprint",
    rivals: BOTH,
    rows: [
      { name: "import-time", title: "Import time, with Redis client", figure: "ms", unit: "ms" },
      { name: "installed-size", title: "Installed size, with dependencies", figure: "megabytes", unit: "MB" },
    ],
  },
];

export const SCENARIOS: Scenario[] = [...CORE.map((scenario) => ({ ...scenario, core: true })), ...FURTHER];
