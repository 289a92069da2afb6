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

const DEPLOYED = {
  "add-1": { title: "one add at a time", jobs: 4000, pass: deployed.add(1) },
  "add-100": { title: "100 callers of add", jobs: 15_000, pass: deployed.add(100) },
  "process-1": { title: "process at concurrency 1", jobs: 4000, pass: deployed.process(1) },
  "process-10": { title: "process at 10", jobs: 10_000, pass: deployed.process(10) },
  "process-100": { title: "process at 100", jobs: 15_000, pass: deployed.process(100) },
  progress: { title: "at 50, with a log and two progress updates", jobs: 6000, pass: deployed.reporting },
  wait: { title: "50 callers adding and waiting", jobs: 6000, pass: deployed.addAndWait },
};
type Workload = keyof typeof DEPLOYED;

/** bee-queue has no retention by count, logs or backoff of this kind, so these rows are against BullMQ. */
function asDeployed(name: Workload, floor: number, aim: number): Scenario {
  const { title, jobs, pass } = DEPLOYED[name];
  return rate(`deployed-${name}`, `As deployed: ${title}`, throughput(jobs, pass), {
    rivals: ["subpath", "bullmq"],
    target: { bullmq: floor, subpath: 0.8 },
    aim: { bullmq: aim },
  });
}

function onReplicatedServer(name: Workload): Scenario {
  const { title, jobs, pass } = DEPLOYED[name];
  const options: RateOptions = { rivals: ["bullmq"], target: { bullmq: 1 }, server: "replicated" };
  return rate(`replica-${name}`, `With appendonly and a replica: ${title}`, throughput(jobs, pass), options);
}

/** A row that is bound by round trips needs fewer `jobs` to fill its second. */
function overNetwork(name: Workload, jobs = DEPLOYED[name].jobs): Scenario {
  const { title, pass } = DEPLOYED[name];
  const options: RateOptions = { rivals: ["bullmq"], target: { bullmq: 1 }, server: "distant" };
  return rate(`distant-${name}`, `As deployed, 1 ms away: ${title}`, throughput(jobs, pass), options);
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
  asDeployed("add-1", 1.1, 1.3),
  asDeployed("add-100", 2.2, 3),
  asDeployed("process-1", 1.1, 1.5),
  asDeployed("process-10", 2.2, 3),
  asDeployed("process-100", 4, 6),
  asDeployed("progress", 2.5, 4),
  asDeployed("wait", 3, 5),
  rate("add-bulk", "addBulk in thousands", throughput(20_000, add(inBulk())), {
    target: { bullmq: 5, "bee-queue": 1.5 },
    aim: { bullmq: 7 },
  }),
  rate("add-100", "100 callers of add at once", add100, {
    target: { bullmq: 4, "bee-queue": 1.2 },
    aim: { bullmq: 5 },
  }),
  rate("add-1", "One add at a time", throughput(4000, add(byCallers(1))), {
    target: { bullmq: 1.2 },
    aim: { bullmq: 1.3 },
  }),
  rate("process-1", "Process at concurrency 1", throughput(4000, processing({ concurrency: 1 })), {
    target: { bullmq: 1.3, "bee-queue": 1.3 },
    aim: { bullmq: 1.6 },
  }),
  rate("process-10", "Process at concurrency 10", throughput(12_000, processing({ concurrency: 10 })), {
    target: { bullmq: 2.5, "bee-queue": 1.8 },
    aim: { bullmq: 4 },
  }),
  rate("process-100", "Process at concurrency 100", process100, {
    target: { bullmq: 6, "bee-queue": 4 },
    aim: { bullmq: 10 },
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
  ...(Object.keys(DEPLOYED) as Workload[]).map(onReplicatedServer),
  overNetwork("add-1", 600),
  overNetwork("add-100"),
  overNetwork("process-1", 600),
  overNetwork("process-10", 4000),
  overNetwork("process-100"),
  overNetwork("progress", 4000),
  overNetwork("wait", 4000),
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
  rate("uneven", "Handlers of 1 to 50 ms", throughput(6000, uneven), {
    rows: [{ name: "uneven-cpu", title: "Redis CPU per job with those", figure: "cpu", unit: "µs" }],
  }),
  rate("together", "Producers and a worker together", throughput(15_000, together)),
  rate("four-workers", "Four worker processes", throughput(30_000, fourWorkers)),
  rate("network-add", "1 ms of network delay, 100 callers of add", throughput(10_000, add(byCallers(100))), {
    server: "distant",
  }),
  rate(
    "network-process",
    "1 ms of network delay, process",
    throughput(5000, processing({ concurrency: 100 })),
    {
      server: "distant",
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
