import { JOB_STATES, type JobCounts, type Metrics, MoonqError, type Queue } from "../../index.ts";

/** The Content-Type to serve `renderMetrics` with. */
export const METRICS_CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8";

type Source = Pick<Queue, "name" | "prefix" | "getJobCounts" | "getMetrics" | "getWorkers" | "isPaused">;

interface Reading {
  labels: Record<string, string>;
  counts: JobCounts;
  metrics: Metrics;
  workers: number;
  paused: boolean;
}

type Sample = [value: number, labels?: Record<string, string>, suffix?: string];

interface Family {
  name: string;
  type: "gauge" | "counter" | "summary";
  help: string;
  samples(reading: Reading): Sample[];
}

const OUTCOMES = ["completed", "failed", "retried", "cancelled"] as const;

function times(metrics: Metrics, kind: "runTime" | "waitTime"): Sample[] {
  return Object.entries(metrics.byName).flatMap(([name, { [kind]: time }]): Sample[] => [
    [time.total / 1000, { name }, "_sum"],
    [time.count, { name }, "_count"],
  ]);
}

const FAMILIES: Family[] = [
  {
    name: "moonq_jobs",
    type: "gauge",
    help: "Jobs that are stored, by state.",
    samples: ({ counts }) => JOB_STATES.map((state) => [counts[state], { state }]),
  },
  {
    name: "moonq_oldest_waiting_job_age_seconds",
    type: "gauge",
    help: "How long the oldest job at the front of the queue has waited, or 0.",
    samples: ({ metrics }) => [[metrics.oldestWaitingAge / 1000]],
  },
  {
    name: "moonq_job_outcomes_total",
    type: "counter",
    help: "Jobs that completed, failed for good or were cancelled, and attempts that were retried.",
    samples: ({ metrics }) =>
      Object.entries(metrics.byName).flatMap(([name, totals]) =>
        OUTCOMES.map((outcome): Sample => [totals[outcome], { name, outcome }]),
      ),
  },
  {
    name: "moonq_job_run_duration_seconds",
    type: "summary",
    help: "How long attempts ran.",
    samples: ({ metrics }) => times(metrics, "runTime"),
  },
  {
    name: "moonq_job_wait_duration_seconds",
    type: "summary",
    help: "How long attempts waited, from when they could have started.",
    samples: ({ metrics }) => times(metrics, "waitTime"),
  },
  {
    name: "moonq_workers",
    type: "gauge",
    help: "Workers that have been heard from lately.",
    samples: ({ workers }) => [[workers]],
  },
  {
    name: "moonq_paused",
    type: "gauge",
    help: "1 while the queue is paused, or else 0.",
    samples: ({ paused }) => [[Number(paused)]],
  },
];

/** The format has these three escapes, and a parser refuses any other. */
const quoted = (value: string): string => `"${value.replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n")}"`;

function line(family: Family, reading: Reading, [value, labels, suffix = ""]: Sample): string {
  const pairs = Object.entries({ ...reading.labels, ...labels }).map(
    ([key, text]) => `${key}=${quoted(text)}`,
  );
  return `${family.name}${suffix}{${pairs.join(",")}} ${value}\n`;
}

async function read(queue: Source): Promise<Reading> {
  const [counts, metrics, workers, paused] = await Promise.all([
    queue.getJobCounts(),
    queue.getMetrics(),
    queue.getWorkers(),
    queue.isPaused(),
  ]);
  return {
    labels: { prefix: queue.prefix, queue: queue.name },
    counts,
    metrics,
    workers: workers.length,
    paused,
  };
}

/**
 * Reads queues from Redis and gives their metrics in Prometheus's text format. It rejects if a queue cannot be read.
 */
export async function renderMetrics(queues: Source | readonly Source[]): Promise<string> {
  const sources = [queues].flat();
  const seen = new Set<string>();
  for (const queue of sources) {
    if (typeof queue?.getWorkers !== "function" || typeof queue.prefix !== "string")
      throw MoonqError.invalid("queues", "a Queue or an array of them", queue);
    // Prometheus would drop the second of each pair of samples.
    const key = JSON.stringify([queue.prefix, queue.name]);
    if (seen.has(key))
      throw new MoonqError("INVALID_OPTION", `queues has ${MoonqError.show(queue.name)} twice`);
    seen.add(key);
  }
  const readings = await Promise.all(sources.map(read));
  return FAMILIES.flatMap((family) => [
    `# HELP ${family.name} ${family.help}\n# TYPE ${family.name} ${family.type}\n`,
    ...readings.flatMap((reading) => family.samples(reading).map((sample) => line(family, reading, sample))),
  ]).join("");
}
