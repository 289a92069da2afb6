import type * as Board from "@bull-board/api/typings/app";
import { checkOptionNames, type Job, MoonqError, type Queue } from "../../index.ts";
import { HiddenFields, Redaction } from "../redaction/index.ts";
import { checkBasePath, jobPath } from "../web/index.ts";
import { BoardJob, qualifiedName } from "./board-job.ts";
import { checkDepth, refuseOtherQueues, refuseStandIns } from "./edits.ts";
import { type FlowRequest, type FlowTree, readFlow } from "./flow.ts";
import { JobList, READ } from "./job-list.ts";
import { type Source, viewJob, viewLogs } from "./job-view.ts";
import { BaseAdapter, QUEUE_TYPE } from "./peer.ts";
import { conflict, withInput } from "./status-code.ts";
import { countOf, STATUSES, stateOf } from "./statuses.ts";

/**
 * Also takes Bull Board's own options: `readOnlyMode` refuses every change, `allowRetries: false` hides the retry
 * buttons, `displayName` and `description` label the queue, `prefix` goes before its name (it is not the key prefix),
 * `delimiter` groups names in the sidebar, `externalJobUrl` gives each job a link, and `jobDataSchema` is a JSON
 * Schema for the data editor.
 */
export interface MoonqAdapterOptions extends Partial<Board.QueueAdapterOptions> {
  /** Fields to hide, such as "password" or "card.number". docs/dashboard.md has the rules. Default none. */
  redact?: readonly string[];
  /** The `basePath` of `moonq/pages`. Each job then links to its page there, unless there is an `externalJobUrl`. */
  pagesPath?: string;
}

const OPTIONS: (keyof MoonqAdapterOptions)[] = [
  "redact",
  "pagesPath",
  "readOnlyMode",
  "allowRetries",
  "prefix",
  "description",
  "displayName",
  "delimiter",
  "externalJobUrl",
  "jobDataSchema",
];

function linkToPages(pagesPath: string | undefined, queue: string): MoonqAdapterOptions["externalJobUrl"] {
  if (pagesPath === undefined) return undefined;
  const base = checkBasePath(pagesPath, "pagesPath");
  return ({ id }) => ({ href: base + jobPath(queue, String(id)), displayText: "Details" });
}

/** Shows a queue in Bull Board. Its methods are for Bull Board to call, and it never closes the queue. */
export class MoonqAdapter<
  TData = unknown,
  TResult = unknown,
  TName extends string = string,
> extends BaseAdapter {
  readonly #queue: Queue;
  readonly #hidden: HiddenFields;

  constructor(queue: Queue<TData, TResult, TName>, options: MoonqAdapterOptions = {}) {
    if (typeof queue?.getLimits !== "function")
      throw MoonqError.invalid("MoonqAdapter's first argument", "a moonq Queue", queue);
    checkOptionNames(options, OPTIONS, "adapter options");
    // Bull Board takes anything but true for false, which would leave the board writable.
    if (options.readOnlyMode !== undefined && typeof options.readOnlyMode !== "boolean")
      throw MoonqError.invalid("readOnlyMode", "true or false", options.readOnlyMode);
    const { pagesPath, externalJobUrl = linkToPages(pagesPath, queue.name) } = options;
    super(QUEUE_TYPE, { ...options, externalJobUrl, allowCompletedRetries: false });
    this.#queue = queue as unknown as Queue;
    this.#hidden = new HiddenFields(options.redact);
  }

  getName(): string {
    return `${this.prefix}${this.#queue.name}`;
  }

  getStatuses(): Board.Status[] {
    return ["latest", ...STATUSES];
  }

  getJobStatuses(): Board.JobStatus[] {
    return [...STATUSES];
  }

  async getJobCounts(): Promise<Board.JobCounts> {
    const counts = await this.#queue.getJobCounts();
    return Object.fromEntries(STATUSES.map((status) => [status, countOf(status, counts)]));
  }

  async getJob(id: string): Promise<Board.QueueJob | null> {
    const job = await this.#queue.getJob(id);
    return job && this.#show(job);
  }

  /** A tab's jobs: waiting and delayed ones next first, finished ones latest first. */
  async getJobs(statuses: Board.JobStatus[], start = 0, end = -1): Promise<Board.QueueJob[]> {
    const list = await withInput(async () => new JobList(this.#source, start, end));
    return list.read(statuses);
  }

  async getJobLogs(id: string): Promise<string[]> {
    const job = await this.#queue.getJob(id);
    return job ? viewLogs(this.#source, job) : [];
  }

  /** "Add job" and "Duplicate". A `jobId` or deduplication id that is taken is refused. */
  async addJob(name: string, data: unknown, options: Board.QueueJobOptions): Promise<Board.QueueJob> {
    const job = await withInput(() => {
      for (const [part, value] of Object.entries({ data, options })) {
        checkDepth(value, part);
        // "Duplicate" sends back what the page was shown.
        refuseStandIns(value, part);
      }
      refuseOtherQueues(this.#queue, options);
      return this.#queue.add(name, data, options);
    });
    if (!job.duplicate) return this.#show(job);
    throw conflict(`nothing was added: job ${MoonqError.show(job.id)} has that jobId or deduplication id`);
  }

  /** "Clean all": removes a tab's jobs. The board spares those of the last 5 s. */
  async clean(status: Board.JobCleanStatus, olderThan: number): Promise<void> {
    const state = stateOf(status === "wait" ? "waiting" : status);
    if (!state || state === "active") throw conflict(`${MoonqError.show(status)} jobs cannot be cleaned`);
    await this.#queue.clean({ state, olderThan });
  }

  async promoteAll(): Promise<void> {
    // Without a bound, jobs that are delayed again as fast as they are promoted would keep this going.
    let left = (await this.#queue.getJobCounts()).delayed;
    for (let cursor: string | null | undefined; left > 0 && cursor !== null; ) {
      const limit = Math.min(left, READ.limit);
      const page = await this.#queue.getJobs({ state: "delayed", cursor, ...READ, limit });
      await Promise.all(page.jobs.map((job) => this.#queue.promote(job.id)));
      left -= page.jobs.length;
      cursor = page.cursor;
    }
  }

  /** "Empty": drains the queue. */
  async empty(): Promise<void> {
    await this.#queue.drain();
  }

  async obliterate({ force }: Board.ObliterateOptions = {}): Promise<void> {
    await this.#queue.obliterate({ force }).catch((cause: MoonqError) => {
      if (cause.code !== "QUEUE_ACTIVE") throw cause;
      // Bull Board knows this case by its text, and then offers to force it.
      throw new MoonqError(cause.code, "Cannot obliterate queue with active jobs", { cause });
    });
  }

  isPaused(): Promise<boolean> {
    return this.#queue.isPaused();
  }

  pause(): Promise<void> {
    return this.#queue.pause();
  }

  resume(): Promise<void> {
    return this.#queue.resume();
  }

  async getGlobalConcurrency(): Promise<number | null> {
    return (await this.#queue.getLimits()).concurrency ?? null;
  }

  setGlobalConcurrency(concurrency: number): Promise<void> {
    return withInput(() => this.#queue.setGlobalConcurrency(concurrency || null));
  }

  override get supportsGlobalRateLimit(): boolean {
    return true;
  }

  override async getConfiguredRateLimit(): Promise<Board.QueueRateLimit | null> {
    return (await this.#queue.getLimits()).rateLimit ?? null;
  }

  override setConfiguredRateLimit({ max, duration }: Board.QueueRateLimit): Promise<void> {
    return withInput(() => this.#queue.setGlobalRateLimit(max, duration));
  }

  override removeConfiguredRateLimit(): Promise<void> {
    return this.#queue.setGlobalRateLimit(null);
  }

  override async getActiveRateLimitTtl(): Promise<number> {
    const { heldUntil } = await this.#queue.getLimits();
    return heldUntil === undefined ? 0 : Math.max(1, heldUntil - Date.now());
  }

  /** "Release now": ends a hold made by `rateLimit()`. */
  override releaseActiveRateLimit(): Promise<void> {
    return this.#queue.rateLimit(null);
  }

  override getQueueDefaultJobOptions(): Board.QueueDefaultJobOptions {
    const defaults = this.#queue.defaultJobOptions;
    return new Redaction(this.#hidden, [defaults]).value(defaults) as Board.QueueDefaultJobOptions;
  }

  override async getWorkers(): Promise<Board.QueueWorker[]> {
    return (await this.#queue.getWorkers()).map(({ id, name, pid, active, concurrency, startedAt }) => ({
      id,
      name: name ?? id,
      addr: `pid ${pid}, ${active} of ${concurrency} busy`,
      age: Math.max(0, Math.round((Date.now() - startedAt) / 1000)),
    }));
  }

  async getMetrics(type: Board.MetricsType): Promise<Board.QueueMetrics> {
    const metrics = await this.#queue.getMetrics();
    const [current = 0, ...data] = metrics.minutes.map((minute) => minute[type]).reverse();
    // The page takes the minute that is under way from the difference between the two counts.
    const meta = {
      count: metrics[type],
      prevCount: metrics[type] - current,
      prevTS: metrics.minutes.at(-1)?.timestamp ?? 0,
    };
    return { meta, data, count: data.length };
  }

  /** The server's INFO. Of a Cluster, one master's. */
  async getRedisInfo(): Promise<string> {
    const [server] = await this.#queue.getServers();
    if (!server?.raw) throw conflict("the server does not allow INFO");
    return server.raw;
  }

  /** The schedules, but not those under a `schedulerPrefix`. */
  async getJobSchedulers(): Promise<Omit<Board.AppJobScheduler, "queueName">[]> {
    return (await this.#queue.getJobSchedulers()).map((schedule) => {
      const { id, name, pattern, every, tz, limit, startDate, endDate, next, lastRun, data, opts } = schedule;
      const redaction = new Redaction(this.#hidden, [data, opts]);
      const template = { data: redaction.value(data), opts: redaction.value(opts) };
      const timing = { pattern, every, tz, limit, startDate, endDate, next, lastRun };
      return {
        id,
        name: schedule.paused ? `${name} (paused)` : name,
        ...timing,
        iterationCount: schedule.count,
        template: template as Board.AppJobScheduler["template"],
      };
    });
  }

  async getJobSchedulersCount(): Promise<number> {
    return (await this.#queue.getJobSchedulers()).length;
  }

  removeJobScheduler(id: string): Promise<boolean> {
    return this.#queue.removeJobScheduler(id);
  }

  override get supportsJobSchedulerRun(): boolean {
    return true;
  }

  async runJobSchedulerNow(id: string): Promise<Board.QueueJob | "not-found"> {
    const job = await this.#queue.runJobScheduler(id);
    return job ? this.#show(job) : "not-found";
  }

  override get supportsJobSchedulerUpdate(): boolean {
    return true;
  }

  /** Changes a schedule's timing, and keeps its template. */
  async updateJobScheduler(
    id: string,
    edited: Board.JobSchedulerRepeatOptions,
  ): Promise<Board.JobSchedulerUpdateResult> {
    const current = await this.#queue.getJobScheduler(id);
    if (!current) return "not-found";
    const { startDate, missed, overlap } = current;
    const repeat = { startDate, missed, overlap, ...edited, tz: edited.pattern && edited.tz };
    try {
      await withInput(() => this.#queue.upsertJobScheduler(id, repeat));
      return "updated";
    } catch (error) {
      if ((error as MoonqError).code === "INVALID_CRON") return "invalid-schedule";
      throw error;
    }
  }

  // Bull Board calls the next three on every adapter of its type, though BaseAdapter does not declare them.

  getQueueName(): string {
    return this.#queue.name;
  }

  getQueueQualifiedName(): string {
    return qualifiedName(this.#queue);
  }

  async getFlowProducer(): Promise<{ getFlow(request: FlowRequest): Promise<FlowTree | null> }> {
    return { getFlow: (request) => readFlow(this.#source, request) };
  }

  get #source(): Source {
    return { queue: this.#queue, boardName: this.getName(), hidden: this.#hidden };
  }

  async #show(job: Job): Promise<BoardJob> {
    return new BoardJob(this.#source, job.id, await viewJob(this.#source, job));
  }
}
