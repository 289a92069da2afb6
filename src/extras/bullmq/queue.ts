import { randomUUID } from "node:crypto";
import type { Job as NativeJob } from "../../index.ts";
import { unsupported } from "./errors.ts";
import { inPages } from "./in-pages.ts";
import { Job } from "./job.ts";
import { runOptions } from "./job-fields.ts";
import type { BaseJobOptions, BulkJobOptions, DefaultJobOptions, JobsOptions } from "./job-options.ts";
import type { QueueBaseOptions } from "./link.ts";
import type { Listen } from "./listeners.ts";
import { pagesOf, typesOf } from "./listing.ts";
import { waitOf, wholeOf } from "./numbers.ts";
import { QueueGetters, VERSION } from "./queue-getters.ts";
import { handleOf, removeJob, sweep } from "./removal.ts";
import {
  type JobSchedulerJson,
  type JobSchedulerTemplateOptions,
  type RepeatOptions,
  scheduleJson,
  upsertSchedule,
} from "./schedules.ts";
import type { FinishedStatus, JobType } from "./states.ts";
import { SpanKind, withContext } from "./telemetry.ts";
import type { Untyped } from "./untyped.ts";
import { type JobProgress, range, storedProgress, textOf } from "./values.ts";

export interface QueueOptions extends QueueBaseOptions {
  defaultJobOptions?: DefaultJobOptions;
  /** These two have no effect: the stream is bounded by its size. */
  streams?: { events: { maxLen: number } };
  skipMetasUpdate?: boolean;
  settings?: { repeatKeyHashAlgorithm?: string };
}

export interface ObliterateOpts {
  force?: boolean;
  /** Has no effect. */
  count?: number;
}

export interface QueueListener<JobBase extends Job = Job> {
  cleaned: (jobs: string[], type: string) => void;
  error: (error: Error) => void;
  paused: () => void;
  progress: (jobId: string, progress: JobProgress) => void;
  removed: (jobId: string) => void;
  resumed: () => void;
  waiting: (job: JobBase) => void;
  /** Never emitted. */
  "ioredis:close": () => void;
}

/** A queue's first type is that of its data, or that of its jobs. */
type Part<T, Index extends 0 | 1 | 2, Otherwise> = 0 extends 1 & T
  ? Otherwise
  : [T] extends [Job<infer Data, infer Result, infer Name>]
    ? [Data, Result, Name][Index]
    : Otherwise;

export function checkSettings(settings: object | undefined): void {
  if ((settings as { repeatStrategy?: unknown } | undefined)?.repeatStrategy)
    throw unsupported(
      "repeatStrategy",
      "any worker fires a schedule, so it has to be a pattern or an interval",
    );
}

/** BullMQ's Queue. */
export class Queue<
  DataTypeOrJob = Untyped,
  DefaultResultType = Untyped,
  DefaultNameType extends string = string,
  DataType = Part<DataTypeOrJob, 0, DataTypeOrJob>,
  ResultType = Part<DataTypeOrJob, 1, DefaultResultType>,
  NameType extends string = Extract<Part<DataTypeOrJob, 2, DefaultNameType>, string>,
> extends QueueGetters<Job<DataType, ResultType, NameType>> {
  declare opts: QueueOptions;
  declare on: Listen<QueueListener<Job<DataType, ResultType, NameType>>, this> & QueueGetters["on"];
  readonly token = randomUUID();
  jobsOpts: BaseJobOptions;

  constructor(name: string, opts?: QueueOptions, backendFactory?: undefined) {
    super(name, opts, backendFactory);
    checkSettings(opts?.settings);
    this.jobsOpts = opts?.defaultJobOptions ?? {};
    // A bad connection is refused now.
    void this.native;
  }

  get defaultJobOptions(): JobsOptions {
    return { ...this.jobsOpts };
  }

  get metaValues(): Record<string, string | number> {
    return { "opts.maxLenEvents": this.opts.streams?.events?.maxLen ?? 10_000, version: VERSION };
  }

  get jobScheduler(): never {
    throw unsupported("jobScheduler", "the queue has its methods");
  }

  async getVersion(): Promise<string | null> {
    return VERSION;
  }

  add(name: NameType, data: DataType, opts?: JobsOptions): Promise<Job<DataType, ResultType, NameType>> {
    if (!this.opts.telemetry) return this.addJob(name, data, opts);
    return this.trace(SpanKind.PRODUCER, "add", `${this.name}.${name}`, async (span, context) => {
      const job = await this.addJob(name, data, withContext(opts, context));
      span?.setAttributes({ "bullmq.job.name": name, "bullmq.job.id": job.id });
      return job;
    });
  }

  protected async addJob(
    name: NameType,
    data: DataType,
    opts?: JobsOptions,
  ): Promise<Job<DataType, ResultType, NameType>> {
    const job = await this.Job.create<DataType, ResultType, NameType>(
      this,
      name,
      data,
      this.#withDefaults(opts),
    );
    this.emit("waiting", job);
    return job;
  }

  addBulk(
    jobs: { name: NameType; data: DataType; opts?: BulkJobOptions }[],
  ): Promise<Job<DataType, ResultType, NameType>[]> {
    return this.trace(SpanKind.PRODUCER, "addBulk", this.name, (span, context) => {
      span?.setAttributes({
        "bullmq.job.bulk.names": jobs.map(({ name }) => name),
        "bullmq.job.bulk.count": jobs.length,
      });
      const inputs = jobs.map(({ name, data, opts }) => ({
        name,
        data,
        opts: this.#withDefaults(withContext(opts, context)),
      }));
      return this.Job.createBulk<DataType, ResultType, NameType>(this, inputs);
    });
  }

  /** Gives the job that is its next run. */
  async upsertJobScheduler(
    id: NameType,
    repeat: RepeatOptions,
    template?: { name?: NameType; data?: DataType; opts?: JobSchedulerTemplateOptions },
  ): Promise<Job<DataType, ResultType, NameType>> {
    const [name, data] = [template?.name ?? id, (template?.data ?? {}) as DataType];
    const { schedule, opts } = await upsertSchedule(this.native, textOf(id), repeat, {
      name: textOf(name),
      data,
      opts: this.#withDefaults(template?.opts),
    });
    const { nextJobId, next = 0 } = schedule;
    const delay = Math.max(next - Date.now(), 0);
    return (nextJobId &&
      new this.Job(this, name, data, { ...runOptions(opts, nextJobId), delay }, nextJobId)) as Job<
      DataType,
      ResultType,
      NameType
    >;
  }

  async getJobScheduler(id: string): Promise<JobSchedulerJson<DataType> | undefined> {
    const schedule = await this.native.getJobScheduler(textOf(id));
    return schedule ? scheduleJson(schedule) : undefined;
  }

  /** By their next run: the latest first, unless `asc`. */
  async getJobSchedulers(start = 0, end = -1, asc = false): Promise<JobSchedulerJson<DataType>[]> {
    const schedules = await this.native.getJobSchedulers();
    return range(asc ? schedules : schedules.reverse(), start, end).map(scheduleJson<DataType>);
  }

  async getJobSchedulersCount(): Promise<number> {
    return (await this.native.getJobSchedulers()).length;
  }

  /** Its next run goes with it. */
  removeJobScheduler(id: string): Promise<boolean> {
    return this.native.removeJobScheduler(textOf(id));
  }

  async pause(): Promise<void> {
    await this.native.pause();
    this.emit("paused");
  }

  async resume(): Promise<void> {
    await this.native.resume();
    this.emit("resumed");
  }

  isPaused(): Promise<boolean> {
    return this.native.isPaused();
  }

  async isMaxed(): Promise<boolean> {
    const [concurrency, active] = await Promise.all([this.getGlobalConcurrency(), this.getActiveCount()]);
    return concurrency !== null && active >= concurrency;
  }

  /** This and the next three give the number of settings that they have made or removed. */
  async setGlobalConcurrency(concurrency: number): Promise<number> {
    const before = await this.getGlobalConcurrency();
    await this.native.setGlobalConcurrency(wholeOf(concurrency) || null);
    return before ? 0 : 1;
  }

  async removeGlobalConcurrency(): Promise<number> {
    const before = await this.getGlobalConcurrency();
    await this.native.setGlobalConcurrency(null);
    return before ? 1 : 0;
  }

  async setGlobalRateLimit(max: number, duration: number): Promise<number> {
    const before = await this.getGlobalRateLimit();
    await this.native.setGlobalRateLimit(wholeOf(max), wholeOf(duration));
    return before ? 0 : 2;
  }

  async removeGlobalRateLimit(): Promise<number> {
    const before = await this.getGlobalRateLimit();
    await this.native.setGlobalRateLimit(null);
    return before ? 2 : 0;
  }

  rateLimit(expireTimeMs: number): Promise<void> {
    return this.native.rateLimit(waitOf(expireTimeMs));
  }

  /** Gives 1 if there was a `rateLimit`, or a limit had counted a job. */
  async removeRateLimitKey(): Promise<number> {
    const time = await this.native.getLimitedTime({ max: 1 });
    await this.native.resetRateLimit();
    return time > 0 ? 1 : 0;
  }

  async removeDeduplicationKey(id: string): Promise<number> {
    return Number(await this.native.removeDeduplication(textOf(id)));
  }

  removeDebounceKey(id: string): Promise<number> {
    return this.removeDeduplicationKey(id);
  }

  /** 0 if the job or one of its children is running, and otherwise 1. */
  async remove(jobId: string, { removeChildren = true }: { removeChildren?: boolean } = {}): Promise<number> {
    const isRemoved =
      jobId === "" || (await removeJob(this.links, { queue: this.name, id: String(jobId) }, removeChildren));
    if (isRemoved) this.emit("removed", jobId);
    return Number(isRemoved);
  }

  async updateJobProgress(jobId: string, progress: JobProgress): Promise<void> {
    await handleOf(this.links, { queue: this.name, id: jobId }).updateProgress(storedProgress(progress));
    this.emit("progress", jobId, progress);
  }

  addJobLog(jobId: string, logRow: string, keepLogs?: number): Promise<number> {
    return Job.addJobLog(this, jobId, logRow, keepLogs);
  }

  /** Spares the next runs of schedules. */
  async drain(delayed = false): Promise<void> {
    const types: JobType[] = delayed ? ["waiting", "prioritized", "delayed"] : ["waiting", "prioritized"];
    // It takes as many as there are now, so that a busy producer cannot keep it going.
    const counts = await this.getJobCounts(...types);
    for (const type of types) await this.#sweep(type, counts[type] ?? 0, () => true);
  }

  /** Removes up to `limit` jobs, or with 0 all, that are at least `grace` milliseconds old. Gives their ids. */
  async clean(
    grace: number,
    limit: number,
    type: Exclude<JobType, "repeat" | "waiting-children"> = "completed",
  ): Promise<string[]> {
    const before = Date.now() - grace;
    const isOld = (job: NativeJob): boolean =>
      (job.finishedOn ?? job.processedOn ?? this.Job.fromNative(this, job).timestamp) <= before;
    const ids = await this.#sweep(type, limit || Number.POSITIVE_INFINITY, isOld);
    await this.native.publish("cleaned", { count: String(ids.length) });
    this.emit("cleaned", ids, type === "waiting" ? "wait" : type);
    return ids;
  }

  /** If running jobs prevent it, the queue is left paused. */
  async obliterate(opts?: ObliterateOpts): Promise<void> {
    await this.pause();
    await this.native.obliterate({ force: opts?.force });
  }

  /** Retries the jobs of `state` that have finished by `timestamp`. */
  async retryJobs({
    state = "failed",
    timestamp = Date.now(),
  }: {
    count?: number;
    state?: FinishedStatus;
    timestamp?: number;
  } = {}): Promise<void> {
    const options = { completed: state === "completed", keepAttempts: true };
    // A job that was cancelled stays so.
    for await (const page of pagesOf(this.native, typesOf(state)[0] as JobType, true)) {
      const due = page.filter(({ finishedOn = 0 }) => finishedOn <= timestamp);
      await inPages(due, ({ id }) => this.native.retry(id, options));
      if (due.length < page.length) return;
    }
  }

  async promoteJobs(_opts: { count?: number } = {}): Promise<void> {
    // All are read first: a schedule or a backoff may put a later job in the place of each.
    const ids: string[] = [];
    for await (const page of pagesOf(this.native, "delayed")) ids.push(...page.map(({ id }) => id));
    await inPages(ids, (id) => this.native.promote(id));
  }

  /** This and the next two count what they remove, and moonq leaves none of it behind. */
  async trimEvents(_maxLength: number): Promise<number> {
    return 0;
  }

  async removeDeprecatedPriorityKey(): Promise<number> {
    return 0;
  }

  async removeOrphanedJobs(_count?: number, _limit?: number): Promise<number> {
    return 0;
  }

  #withDefaults(opts: JobsOptions | undefined): JobsOptions {
    // Two spreads would give each job's options a shape of their own, which is slow to read.
    const merged = Object.assign({}, this.jobsOpts, opts);
    merged.jobId = opts?.jobId;
    return merged;
  }

  async #sweep(type: JobType, limit: number, isDue: (job: NativeJob) => boolean): Promise<string[]> {
    const ids: string[] = [];
    for await (const page of pagesOf(this.native, typesOf(type)[0] as JobType)) {
      const due = page.filter(isDue);
      while (due.length > 0 && ids.length < limit)
        ids.push(...(await sweep(this.links, due.splice(0, limit - ids.length))));
      if (ids.length >= limit) break;
    }
    return ids;
  }
}
