import { Buffer } from "node:buffer";
import { MoonqError } from "../../index.ts";
import { kindOf } from "./children.ts";
import { unsupported } from "./errors.ts";
import { inPages } from "./in-pages.ts";
import { Job } from "./job.ts";
import type { JobJson } from "./job-fields.ts";
import { siblingOf } from "./link.ts";
import { countByType, listByType, pagesOf, typesOf } from "./listing.ts";
import { type Metrics, metricsOf, prometheusText } from "./metrics.ts";
import { QueueBase } from "./queue-base.ts";
import { handleOf } from "./removal.ts";
import { type FinishedStatus, type JobState, type JobType, stateOf } from "./states.ts";
import type { Untyped } from "./untyped.ts";
import { range, textOf } from "./values.ts";

export interface QueueMeta {
  concurrency?: number;
  max?: number;
  duration?: number;
  maxLenEvents?: number;
  paused?: boolean;
  version?: string;
}

/** What `getVersion` gives. */
export const VERSION = "moonq:bullmq-6";

/** The methods of Queue that only read. Ranges include their end, and -1 is the last place. */
export class QueueGetters<JobBase extends Job = Job> extends QueueBase {
  protected get Job(): typeof Job {
    return Job;
  }

  getJob(jobId: string): Promise<JobBase | undefined> {
    return this.Job.fromId(this, jobId) as Promise<JobBase | undefined>;
  }

  async getJobState(jobId: string): Promise<JobState | "unknown"> {
    const job = jobId !== "" && (await this.native.getJob(String(jobId)));
    return job ? stateOf(job) : "unknown";
  }

  /** The jobs that have yet to start. */
  count(): Promise<number> {
    return this.getJobCountByTypes("waiting", "delayed", "prioritized", "waiting-children");
  }

  async getJobCounts(...types: JobType[]): Promise<Record<string, number>> {
    return countByType(this.native, typesOf(types));
  }

  async getJobCountByTypes(...types: JobType[]): Promise<number> {
    return Object.values(await this.getJobCounts(...types)).reduce((sum, count) => sum + count, 0);
  }

  /** Gives the counts, and records them with the meter of `telemetry`. */
  async recordJobCountsMetric(...types: JobType[]): Promise<Record<string, number>> {
    const counts = await this.getJobCounts(...types);
    const gauge = this.opts.telemetry?.meter?.createGauge("bullmq.queue.jobs");
    for (const [state, count] of Object.entries(counts))
      gauge?.record(count, { "bullmq.queue.name": this.name, "bullmq.queue.jobs.state": state });
    return counts;
  }

  getCompletedCount(): Promise<number> {
    return this.getJobCountByTypes("completed");
  }

  getFailedCount(): Promise<number> {
    return this.getJobCountByTypes("failed");
  }

  /** With `timestamp`, those that are due by then, which it reads to count them. */
  async getDelayedCount(timestamp?: number): Promise<number> {
    if (timestamp === undefined) return this.getJobCountByTypes("delayed");
    if (!Number.isSafeInteger(timestamp)) throw MoonqError.invalid("timestamp", "an integer", timestamp);
    let count = 0;
    for await (const page of pagesOf(this.native, "delayed")) {
      const due = page.filter(({ dueOn = 0 }) => dueOn <= timestamp);
      count += due.length;
      if (due.length < page.length) break;
    }
    return count;
  }

  getActiveCount(): Promise<number> {
    return this.getJobCountByTypes("active");
  }

  getPrioritizedCount(): Promise<number> {
    return this.getJobCountByTypes("prioritized");
  }

  getWaitingCount(): Promise<number> {
    return this.getJobCountByTypes("waiting");
  }

  getWaitingChildrenCount(): Promise<number> {
    return this.getJobCountByTypes("waiting-children");
  }

  async getCountsPerPriority(priorities: number[]): Promise<Record<string, number>> {
    return (await this.native.getPriorityCounts(priorities.map(Number))).priorities;
  }

  /** It reads the jobs before `start` too, so a range far into a large queue is slow. */
  async getJobs(types?: JobType[] | JobType, start = 0, end = -1, asc = false): Promise<JobBase[]> {
    const jobs = await listByType(this.native, typesOf(types), Number(start), Number(end), asc);
    return jobs.map((job) => this.Job.fromNative(this, job) as JobBase);
  }

  async getRanges(types: JobType[], start = 0, end = 1, asc = false): Promise<string[]> {
    return (await listByType(this.native, typesOf(types), Number(start), Number(end), asc)).map(
      ({ id }) => id,
    );
  }

  getWaiting(start = 0, end = -1): Promise<JobBase[]> {
    return this.getJobs("waiting", start, end, true);
  }

  getWaitingChildren(start = 0, end = -1): Promise<JobBase[]> {
    return this.getJobs("waiting-children", start, end, true);
  }

  getActive(start = 0, end = -1): Promise<JobBase[]> {
    return this.getJobs("active", start, end, true);
  }

  getDelayed(start = 0, end = -1): Promise<JobBase[]> {
    return this.getJobs("delayed", start, end, true);
  }

  getPrioritized(start = 0, end = -1): Promise<JobBase[]> {
    return this.getJobs("prioritized", start, end, true);
  }

  getCompleted(start = 0, end = -1): Promise<JobBase[]> {
    return this.getJobs("completed", start, end);
  }

  getFailed(start = 0, end = -1): Promise<JobBase[]> {
    return this.getJobs("failed", start, end);
  }

  async getJobLogs(
    jobId: string,
    start = 0,
    end = -1,
    asc = true,
  ): Promise<{ logs: string[]; count: number }> {
    const entries =
      jobId === "" ? [] : await handleOf(this.links, { queue: this.name, id: String(jobId) }).getLogs();
    const lines = entries.map(({ message }) => message);
    return { logs: range(asc ? lines : lines.reverse(), start, end), count: lines.length };
  }

  async getDependencies(
    parentId: string,
    type: "processed" | "pending",
    start: number,
    end: number,
  ): Promise<{ items: { id: string; v?: Untyped; err?: string }[]; jobs: JobJson[]; total: number }> {
    const { links } = this;
    const outcomes = await handleOf(links, { queue: this.name, id: parentId }).getDependencyOutcomes();
    const all = outcomes.filter((child) => kindOf(child) === (type === "processed" ? type : "unprocessed"));
    const page = range(all, start, end);
    const jobs = await inPages(page, ({ queue, id }) => Job.fromId(siblingOf(links, queue), id));
    return {
      items: page.map(({ queue, id, result = null }) => ({
        id: links.keyOf(queue, id),
        ...(type === "processed" && { v: result }),
      })),
      jobs: jobs.flatMap((job) => (job ? { ...job.asJSON(), delay: job.delay, priority: job.priority } : [])),
      total: all.length,
    };
  }

  getDeduplicationJobId(id: string): Promise<string | null> {
    return this.native.getDeduplicationJobId(textOf(id));
  }

  getDebounceJobId(id: string): Promise<string | null> {
    return this.getDeduplicationJobId(id);
  }

  /** The milliseconds until a job may start. With no `maxJobs` and no global limit: until the window is empty, or -2. */
  async getRateLimitTtl(maxJobs?: number): Promise<number> {
    if (maxJobs || (await this.getGlobalRateLimit()))
      return this.native.getLimitedTime({ max: maxJobs || undefined });
    return (await this.native.getLimitedTime({ max: 1 })) || -2;
  }

  async getGlobalConcurrency(): Promise<number | null> {
    return (await this.native.getLimits()).concurrency ?? null;
  }

  async getGlobalRateLimit(): Promise<{ max: number; duration: number } | null> {
    return (await this.native.getLimits()).rateLimit ?? null;
  }

  async getMeta(): Promise<QueueMeta> {
    const { paused, concurrency, rateLimit } = await this.native.getLimits();
    return { version: VERSION, paused, ...(concurrency && { concurrency }), ...rateLimit };
  }

  /** `name` is the queue's, and `rawname` ends in the worker's own, if it has one. */
  async getWorkers(): Promise<Record<string, string>[]> {
    const client = `${this.links.prefix}:${Buffer.from(this.name).toString("base64")}`;
    return (await this.native.getWorkers()).map(({ id, name, startedAt, lastSeen }) => ({
      id,
      name: this.name,
      rawname: name ? `${client}:w:${name}` : client,
      age: String(Math.floor((lastSeen - startedAt) / 1000)),
    }));
  }

  async getWorkersCount(): Promise<number> {
    return (await this.native.getWorkers()).length;
  }

  async getQueueEvents(): Promise<Record<string, string>[]> {
    throw unsupported("getQueueEvents", "listeners share their connections, and are not listed");
  }

  async getMetrics(type: FinishedStatus, start = 0, end = -1): Promise<Metrics> {
    return metricsOf(await this.native.getMetrics(), type, start, end);
  }

  async exportPrometheusMetrics(globalVariables: Record<string, string> = {}): Promise<string> {
    const [counts, totals] = await Promise.all([this.getJobCounts(), this.native.getMetrics()]);
    return prometheusText(this.name, counts, totals, globalVariables);
  }
}
