import type { Metrics as NativeMetrics } from "../../index.ts";
import type { FinishedStatus } from "./states.ts";
import { range } from "./values.ts";

export interface Metrics {
  /** The total, and the time and total of the latest minute's start. */
  meta: { count: number; prevTS: number; prevCount: number };
  /** A count for each whole minute of the last hour, the latest first. */
  data: number[];
  count: number;
}

export interface MetricsOptions {
  maxDataPoints?: number;
}

/** In minutes, with BullMQ's values. */
export const MetricsTime = {
  ONE_MINUTE: 1,
  FIVE_MINUTES: 5,
  FIFTEEN_MINUTES: 15,
  THIRTY_MINUTES: 30,
  ONE_HOUR: 60,
  ONE_WEEK: 10_080,
  TWO_WEEKS: 20_160,
  ONE_MONTH: 80_640,
} as const;

export function metricsOf(native: NativeMetrics, type: FinishedStatus, start: number, end: number): Metrics {
  const total = native[type];
  const [current, ...past] = native.minutes.toReversed();
  const prevCount = total - (current?.[type] ?? 0);
  const counts = past.map((minute) => minute[type]);
  // The series starts with the first job.
  const startsInIt = counts.reduce((sum, count) => sum + count, 0) === prevCount;
  const data = startsInIt ? counts.slice(0, counts.findLastIndex((count) => count > 0) + 1) : counts;
  return {
    meta: { count: total, prevTS: total > 0 ? (current?.timestamp ?? 0) : 0, prevCount },
    data: range(data, start, end),
    count: data.length,
  };
}

const label = ([name, value]: [string, unknown]): string =>
  `${name}="${String(value).replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n")}"`;

/** Under BullMQ's names, so that its dashboards go on working. */
export function prometheusText(
  queue: string,
  counts: Record<string, number>,
  totals: NativeMetrics,
  more: Record<string, string>,
): string {
  const sample = (name: string, own: Record<string, string>, value: number): string =>
    `${name}{${[...Object.entries(own), ...Object.entries(more)].map(label).join(", ")}} ${value}`;
  const counter = (type: FinishedStatus): string[] => {
    const name = `bullmq_job_${type}_total`;
    return [
      `# HELP ${name} Jobs that have ${type}`,
      `# TYPE ${name} counter`,
      sample(name, { queue }, totals[type]),
    ];
  };
  return [
    "# HELP bullmq_job_count Jobs in each state",
    "# TYPE bullmq_job_count gauge",
    ...Object.entries(counts).map(([state, count]) => sample("bullmq_job_count", { queue, state }, count)),
    ...counter("completed"),
    ...counter("failed"),
  ].join("\n");
}
