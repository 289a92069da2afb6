import { inspectPages, readSection, sectionsOf } from "../store/reads.ts";
import { readyAtOf } from "../store/record.ts";
import { items } from "../store/script.ts";
import type { Store } from "../store/store.ts";

export interface OutcomeCounts {
  completed: number;
  /** Jobs that failed for good. */
  failed: number;
  /** Failed attempts that another was to follow. */
  retried: number;
  cancelled: number;
}

/** In milliseconds, over `count` attempts. */
export interface TimeSummary {
  count: number;
  total: number;
  mean: number;
}

export interface MetricSet extends OutcomeCounts {
  /** The last 60 minutes, oldest first. `timestamp` is the minute's start. */
  minutes: (OutcomeCounts & { timestamp: number })[];
  /** How long attempts ran. */
  runTime: TimeSummary;
  /** From when a job could have started until it did. A delay does not count. */
  waitTime: TimeSummary;
}

/** Totals since the queue was created. */
export interface Metrics extends MetricSet {
  /** The same for each of the first 100 job names, and for the rest under "(other)". */
  byName: Record<string, MetricSet>;
  /** How long the oldest job at the front of the wait state has waited, in milliseconds. */
  oldestWaitingAge: number;
}

/** A minute, and the totals at its end. */
type Snapshot = [minute: number, completed: number, failed: number, retried: number, cancelled: number];

interface StoredMetric {
  name: string;
  totals: OutcomeCounts & { minute: number; runs: number; ran: number; waited: number };
  past?: Snapshot[];
}

const MINUTES = 60;

function sum<T>(list: T[], value: (item: T) => number): number {
  return list.reduce((total, item) => total + value(item), 0);
}

function counts(list: OutcomeCounts[]): OutcomeCounts {
  const of = (outcome: keyof OutcomeCounts): number => sum(list, (item) => item[outcome]);
  return {
    completed: of("completed"),
    failed: of("failed"),
    retried: of("retried"),
    cancelled: of("cancelled"),
  };
}

function minutesOf({ totals, past }: StoredMetric): (OutcomeCounts & { minute: number })[] {
  const latest: Snapshot = [totals.minute, totals.completed, totals.failed, totals.retried, totals.cancelled];
  return [...items(past), latest].map(([minute, completed, failed, retried, cancelled], i, all) => {
    const before = all[i - 1] ?? [0, 0, 0, 0, 0];
    return {
      minute,
      completed: completed - before[1],
      failed: failed - before[2],
      retried: retried - before[3],
      cancelled: cancelled - before[4],
    };
  });
}

function summarise(metrics: StoredMetric[], now: number): MetricSet {
  const totals = metrics.map((metric) => metric.totals);
  const stored = metrics.flatMap(minutesOf);
  const count = sum(totals, (each) => each.runs);
  const times = (total: number): TimeSummary => ({ count, total, mean: count > 0 ? total / count : 0 });
  const minutes = Array.from({ length: MINUTES }, (_, i) => {
    const minute = Math.floor(now / 60_000) - MINUTES + 1 + i;
    return { timestamp: minute * 60_000, ...counts(stored.filter((each) => each.minute === minute)) };
  });
  return {
    ...counts(totals),
    minutes,
    runTime: times(sum(totals, (each) => each.ran)),
    waitTime: times(sum(totals, (each) => each.waited)),
  };
}

async function oldestWaitingAge(store: Store): Promise<number> {
  const ages = sectionsOf("wait").map(async (section) => {
    for await (const [job] of readSection(store, { section, count: 1 })) return store.now() - readyAtOf(job);
    return 0;
  });
  return Math.max(0, ...(await Promise.all(ages)));
}

export async function readMetrics(store: Store): Promise<Metrics> {
  const metrics: StoredMetric[] = [];
  for await (const page of inspectPages<StoredMetric>(store, "metrics")) metrics.push(...page);
  const now = store.now();
  const byName = Object.fromEntries(metrics.map((metric) => [metric.name, summarise([metric], now)]));
  return { ...summarise(metrics, now), byName, oldestWaitingAge: await oldestWaitingAge(store) };
}
