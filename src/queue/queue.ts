import { EventEmitter } from "node:events";
import * as check from "../base/check.ts";
import { shareAcrossCopies } from "../base/copies.ts";
import { type Duration, parseDelay } from "../base/duration.ts";
import { fire, onFirstListener } from "../base/emitter.ts";
import { MoonqError } from "../base/moonq-error.ts";
import type { AddHook } from "../job/add-hooks.ts";
import { openContext, type StoreContext } from "../job/context.ts";
import { Job, type WaitOptions, waitFields } from "../job/job.ts";
import { toJson } from "../record/codec.ts";
import type { JobInput } from "../record/draft.ts";
import { priority as checkPriority, type JobOptions, rateLimit } from "../record/job-options.ts";
import { type SettledJob, settledJob } from "../record/settled-job.ts";
import { JobScheduler, type ScheduleInfo } from "../schedule/job-scheduler.ts";
import type { RepeatOptions } from "../schedule/repeat.ts";
import type { JobTemplate, TemplateData } from "../schedule/template.ts";
import { act, actOnAll, obliterate, publish, removeDeduplication, takeNumbers } from "../store/control.ts";
import { type QueueSize, readServers, readSize, type ServerInfo } from "../store/deployment.ts";
import { findQueues } from "../store/discovery.ts";
import type { WorkerInfo } from "../store/exchange.ts";
import { exportQueue } from "../store/export.ts";
import type { ExportEntry } from "../store/export-entry.ts";
import { feedOf } from "../store/feed.ts";
import type { GroupInfo } from "../store/groups.ts";
import { type ImportCounts, importQueue } from "../store/import.ts";
import { DEFAULT_PREFIX } from "../store/keys.ts";
import {
  configure,
  countLimit,
  type GroupLimits,
  groupField,
  groupId,
  hold,
  type Limits,
  readLimitedTime,
  readLimits,
  setGroupLimits,
} from "../store/limits.ts";
import { sendMessage } from "../store/messages.ts";
import { type QueueOptions, queueSettings } from "../store/queue-options.ts";
import {
  inspect,
  type JobCounts,
  type PriorityCounts,
  readCounts,
  readJob,
  readPriorityCounts,
} from "../store/reads.ts";
import type { JobState } from "../store/record.ts";
import type { Store } from "../store/store.ts";
import { changeTally, readTally, sealTally, type Tally } from "../store/tally.ts";
import { type Verification, verify } from "../store/verify.ts";
import { waitersOf } from "../store/waiters.ts";
import type { FlowNode, GraphNode } from "../workflow/graph.ts";
import { type JobGraph, type JobSummary, readGraph, readRelatives } from "../workflow/graph-view.ts";
import { type Explanation, explain } from "./explain.ts";
import { type GroupQuery, listGroups } from "./group-list.ts";
import { countJobs, type JobQuery, listJobs } from "./job-list.ts";
import * as manual from "./manual.ts";
import { type Metrics, readMetrics } from "./metrics.ts";
import * as operations from "./operations.ts";
import { type FlowJobs, Producer } from "./producer.ts";

/** Of one `takeNumbers`. Redis's JSON holds 14 digits. */
const MAX_NUMBERS = 10_000_000;

export interface QueueEventMap<TData = unknown, TResult = unknown, TName extends string = string> {
  /** Redis has answered for the first time. */
  ready: [];
  /** Redis cannot be reached, or a listener threw. */
  error: [error: Error];
  /** This Queue has added a job, delayed or not. A duplicate gives no event. */
  waiting: [job: Job<TData, TResult, TName>];
  /** A worker, in any process, has made delayed jobs ready. Listening costs what a `QueueEvents` does. */
  movedDelayed: [count: number];
  closing: [];
  closed: [];
  /** Firing a schedule failed, and will be tried again. With no listener, it goes to `error`. */
  scheduler_error: [error: Error];
  /** For each job of a schedule that this Queue upserted, whichever process fired it. */
  scheduler_job_added: [schedulerId: string, job: Job<TData, TResult, TName>];
}

const jobId = (id: unknown): string => check.text(id, "the job's id");

/** The names of the queues under a prefix, on a Cluster too. It scans all keys, so it is not for a hot path. */
export async function listQueues(
  options: Pick<QueueOptions, "connection" | "prefix" | "requestTimeout">,
): Promise<string[]> {
  return findQueues(queueSettings(options));
}

/**
 * Adds jobs to a queue, and inspects and controls it. A call that acts on one job or tally gives false, and changes
 * nothing, if that does not exist or its state does not allow it.
 */
export class Queue<TData = unknown, TResult = unknown, TName extends string = string> extends EventEmitter<
  QueueEventMap<TData, TResult, TName>
> {
  readonly name: string;
  readonly prefix: string;
  readonly #options: QueueOptions;
  readonly #context: StoreContext;
  readonly #store: Store;
  readonly #producer: Producer;
  readonly #scheduler: JobScheduler<TData, TResult, TName>;
  #closing: Promise<void> | undefined;

  static {
    shareAcrossCopies(Queue, "Queue");
  }

  constructor(name: string, options: QueueOptions) {
    super();
    const settings = queueSettings(options);
    this.name = name;
    this.#options = { ...options };
    this.prefix = settings.prefix ?? DEFAULT_PREFIX;
    this.#context = openContext(name, settings, {
      ready: () => fire(this, "ready"),
      error: (error) => fire(this, "error", error),
    });
    this.#store = this.#context.store;
    this.#producer = new Producer(this.#context, (job) =>
      fire(this, "waiting", job as Job<TData, TResult, TName>),
    );
    this.#scheduler = new JobScheduler(this);
    this.#scheduler.on("error", (error) =>
      fire(this, this.listenerCount("scheduler_error") > 0 ? "scheduler_error" : "error", error),
    );
    onFirstListener(this, "scheduler_job_added", () => {
      this.#scheduler.on(
        "job_added",
        (id, job) => this.#scheduler.follows(id) && fire(this, "scheduler_job_added", id, job),
      );
    });
    onFirstListener(this, "movedDelayed", () => {
      const feed = feedOf(this.#store);
      feed.subscribe({
        event: ([event, , count]) => event === "promoted" && fire(this, "movedDelayed", count as number),
      });
      void feed.keepStarting();
    });
    // It connects when first used, or at once for someone who waits to hear of that.
    onFirstListener(this, "ready", () => void this.#store.connect());
  }

  /** @internal */
  get context(): StoreContext {
    return this.#context;
  }

  /** The options that it was made with. */
  get opts(): QueueOptions {
    return { ...this.#options };
  }

  /** That option, with durations in milliseconds. */
  get defaultJobOptions(): JobOptions<number, number> {
    return structuredClone(this.#context.drafter.defaults);
  }

  /** Resolves once Redis answers; rejects after `requestTimeout`. */
  async waitUntilReady(): Promise<void> {
    await this.#store.ready();
  }

  /** Adds a job, and resolves once Redis has stored it. */
  async add(name: TName, data: TData, opts?: JobOptions): Promise<Job<TData, TResult, TName>> {
    return (await this.#producer.add([{ name, data, opts }]))[0] as Job<TData, TResult, TName>;
  }

  /** Adds many jobs, and gives them in order. All are checked before any is written. */
  async addBulk(jobs: readonly JobInput<TData, TName>[]): Promise<Job<TData, TResult, TName>[]> {
    return (await this.#producer.add(jobs)) as Job<TData, TResult, TName>[];
  }

  /** Adds a job and gives its result. Rejects as `job.waitUntilFinished` does. */
  async addAndWait(name: TName, data: TData, opts?: JobOptions, wait?: WaitOptions): Promise<TResult> {
    const result = await waitersOf(this.#store).wait(waitFields(wait, "wait options"), async (ticket) => {
      const [job] = (await this.#producer.add([{ name, data, opts }], ticket)) as [Job];
      return job;
    });
    return this.#context.codec.decode(result) as TResult;
  }

  /**
   * Adds jobs that depend on one another, to any queues, all or none: up to 100,000, with 500,000 dependencies.
   * More than that, a cycle, an unknown ref, or a ref or `jobId` used twice rejects with INVALID_GRAPH.
   */
  async addGraph<const TRef extends string>(
    nodes: readonly GraphNode<TData, TName, TRef>[],
  ): Promise<Record<TRef, Job<TData, TResult, TName>>> {
    const refs = Array.isArray(nodes) ? nodes.map((node) => node?.ref) : [];
    const jobs = await this.#producer.addGraph(nodes);
    return Object.fromEntries(jobs.map((job, i) => [refs[i], job])) as Record<
      TRef,
      Job<TData, TResult, TName>
    >;
  }

  /** Adds a tree of jobs, of any depth, all or none. */
  async addFlow(flow: FlowNode<TData, TName>): Promise<FlowJobs<TData, TResult, TName>> {
    return (await this.#producer.addFlow(flow)) as FlowJobs<TData, TResult, TName>;
  }

  /** Wraps every later add in `hook`. The first one given is the outermost. */
  use(hook: AddHook<TData, TResult, TName>): this {
    this.#producer.hooks.push(check.callable(hook, "an add hook") as unknown as AddHook);
    return this;
  }

  /** Reads a job, or gives null. */
  async getJob(id: string): Promise<Job<TData, TResult, TName> | null> {
    const stored = await readJob(this.#store, jobId(id));
    return stored ? new Job(this.#context, stored) : null;
  }

  /** Lists a page of jobs. A call reads at most 20,000, so only a null `cursor` is the end. */
  async getJobs(
    query?: JobQuery<TData, TResult, TName>,
  ): Promise<{ jobs: Job<TData, TResult, TName>[]; cursor: string | null }> {
    const { jobs, cursor } = await listJobs(this.#context, query);
    return { jobs: jobs as Job<TData, TResult, TName>[], cursor };
  }

  /** How many jobs `getJobs` would give on all its pages. By anything but `state`, it reads them all. */
  async countJobs(query?: JobQuery<TData, TResult, TName>): Promise<number> {
    return countJobs(this.#context, query);
  }

  /** All that keeps a job from running now, or null if there is no such job. */
  async explain(id: string): Promise<Explanation | null> {
    return explain(this.#context, jobId(id));
  }

  /**
   * A page of groups, in no order. Only a null `cursor` is the end. A group can rarely come twice, and one whose jobs
   * are all delayed or blocked may be missing.
   */
  async getGroups(query?: GroupQuery): Promise<{ groups: GroupInfo[]; cursor: string | null }> {
    return listGroups(this.#store, query);
  }

  /** Counts the jobs of each state, at one instant. */
  async getJobCounts(): Promise<JobCounts> {
    return readCounts(this.#store);
  }

  /** As `getJobCounts`, and also counts the waiting jobs by priority. */
  async getPriorityCounts(priorities: readonly number[] = []): Promise<PriorityCounts> {
    return readPriorityCounts(this.#store, operations.priorityList(priorities));
  }

  /** The jobs that this one waits for: directly or, with `deep`, at any distance. */
  async getDependencies(id: string, options?: { deep?: boolean }): Promise<JobSummary[]> {
    return readRelatives(this.#store, jobId(id), "dependencies", options);
  }

  /** The jobs that wait for this one: directly or, with `deep`, at any distance. */
  async getDependents(id: string, options?: { deep?: boolean }): Promise<JobSummary[]> {
    return readRelatives(this.#store, jobId(id), "dependents", options);
  }

  /** Every job that is connected to this one, or the nearest `limit`. `toMermaid` draws it. */
  getGraph(id: string, options: { limit?: number } | undefined): Promise<JobGraph>;
  getGraph(id: string): Promise<JobGraph>;
  async getGraph(id: string, options?: { limit?: number }): Promise<JobGraph> {
    return readGraph(this.#store, jobId(id), options);
  }

  /**
   * The workers that have been heard from lately. They report themselves, so this needs no CLIENT LIST. One that closes
   * leaves the list at once, and one that dies within 75 s.
   */
  async getWorkers(): Promise<WorkerInfo[]> {
    return operations.readWorkers(this.#store);
  }

  /** Counts outcomes and sums up times, of removed jobs too. */
  async getMetrics(): Promise<Metrics> {
    return readMetrics(this.#store);
  }

  /** Estimates the memory that its jobs take in Redis. */
  async getSize(): Promise<QueueSize> {
    return readSize(this.#store);
  }

  /** What INFO tells of the server, or of each master of a Cluster. */
  async getServers(): Promise<ServerInfo[]> {
    return readServers(this.#store);
  }

  /** Stops all workers from starting jobs. Running jobs finish, and adds and schedules go on. */
  async pause(): Promise<void> {
    await configure(this.#store, { paused: true });
  }

  /** Ends a `pause`. */
  async resume(): Promise<void> {
    await configure(this.#store, { paused: false });
  }

  /** Whether the queue is paused. */
  async isPaused(): Promise<boolean> {
    return (await readLimits(this.#store)).paused;
  }

  /** Starts no job of one group until `resumeGroup`. It need not have any yet. */
  async pauseGroup(id: string): Promise<void> {
    await configure(this.#store, { group: groupId(id), paused: true });
  }

  /** Ends a `pauseGroup`. */
  async resumeGroup(id: string): Promise<void> {
    await configure(this.#store, { group: groupId(id), paused: false });
  }

  /** The limits in force for the queue, or for one group. */
  async getLimits(options?: { group?: string }): Promise<Limits> {
    return readLimits(this.#store, groupField(options, "the options").group);
  }

  /**
   * The milliseconds until a hold, the rate limit and the workers' `limiter` allow a start; 0 if they do now.
   * With `max`, as if the limits allowed that many.
   */
  async getLimitedTime(options?: { max?: number }): Promise<number> {
    return readLimitedTime(this.#store, options);
  }

  /** The most jobs that may run at once across all workers. null lifts the limit. */
  async setGlobalConcurrency(concurrency: number | null): Promise<void> {
    await configure(this.#store, {
      concurrency: countLimit(concurrency, "the concurrency"),
    });
  }

  /** At most `max` jobs start in any span of `duration`, across all workers. */
  setGlobalRateLimit(max: number, duration: Duration): Promise<void>;
  /** Lifts the limit. */
  setGlobalRateLimit(max: null): Promise<void>;
  async setGlobalRateLimit(max: number | null, duration?: Duration): Promise<void> {
    await configure(this.#store, {
      rateLimit: max !== null && rateLimit({ max, duration }, "the rate limit"),
    });
  }

  /** An add that would take the unfinished jobs past `size` rejects with QUEUE_FULL. null lifts the limit. */
  async setMaxSize(size: number | null): Promise<void> {
    await configure(this.#store, { maxSize: countLimit(size, "the size") });
  }

  /** Overrides what a group's jobs say of its limits. */
  async setGroupLimits(id: string, limits: GroupLimits): Promise<void> {
    await setGroupLimits(this.#store, id, limits);
  }

  /** Holds the queue, or one group: no job starts for `duration`, as after a 429. null ends the hold. */
  async rateLimit(duration: Duration | null, options?: { group?: string }): Promise<void> {
    await hold(this.#store, duration, options);
  }

  /** Ends a hold, and lets the queue's rate limit and the workers' `limiter` count from nothing. */
  async resetRateLimit(): Promise<void> {
    await configure(this.#store, { hold: false, forgetsStarts: true });
  }

  /** Cancels an unfinished job, with no retry, and all that depends on it. */
  cancel(id: string): Promise<boolean>;
  /** Cancels every unfinished job of a reference, and counts them. */
  cancel(jobs: operations.CancelByReference): Promise<number>;
  async cancel(target: string | operations.CancelByReference): Promise<boolean | number> {
    return typeof target === "object"
      ? operations.cancelByReference(this.#store, target)
      : act(this.#store, "cancel", jobId(target));
  }

  /** Runs a failed or cancelled job again with all its attempts, and brings back what ended because of it. */
  retry(id: string, options: operations.RetryOptions | undefined): Promise<boolean>;
  retry(id: string): Promise<boolean>;
  async retry(id: string, options?: operations.RetryOptions): Promise<boolean> {
    // As a callback it is given more than the id, such as an index by `ids.map(queue.retry, queue)`.
    const given = typeof options === "object" && options !== null ? options : undefined;
    return act(this.#store, "retry", jobId(id), operations.retryFields(given, "retry options"));
  }

  /** Retries every failed job, or those of one name. The count leaves out jobs that came back with a dependency. */
  retryAll(only: { name?: string } | undefined): Promise<number>;
  retryAll(): Promise<number>;
  async retryAll(only?: { name?: string }): Promise<number> {
    // As a listener it is given an event, which is no plain object.
    const given = only?.constructor === Object || typeof only === "string" ? only : undefined;
    return actOnAll(this.#store, "retry", ["failed"], operations.nameField(given, "the options"));
  }

  /**
   * Gives a job the value that its `waitFor(name)` waits for, now or later. False if the job has finished, or has a
   * message of that name already.
   */
  async send(id: string, name: string, value?: unknown): Promise<boolean> {
    const text = this.#context.codec.encode(value, "the message");
    return sendMessage(this.#store, jobId(id), check.text(name, "the message's name"), text);
  }

  /** Makes a delayed job ready now. */
  async promote(id: string): Promise<boolean> {
    return act(this.#store, "promote", jobId(id));
  }

  /** Makes a delayed job due `duration` from now, sooner or later than it was. */
  async changeDelay(id: string, duration: Duration): Promise<boolean> {
    return act(this.#store, "changeDelay", jobId(id), { delay: parseDelay(duration, "duration") });
  }

  /**
   * Gives an unfinished job another priority. If it is waiting, it goes after the others of that priority, or with
   * `lifo` before them. False if it has finished, or has its place in an ordered group.
   */
  async changePriority(id: string, priority: number, options?: { lifo?: boolean }): Promise<boolean> {
    const change = {
      priority: checkPriority(priority, "priority"),
      ...operations.lifoField(options, "the options"),
    };
    return act(this.#store, "changePriority", jobId(id), change);
  }

  /**
   * Lets the jobs that depend on this one, now or later, go on without it. False if it has completed, or
   * nothing waits for it. Not for a child of `runChildren`.
   */
  async detach(id: string): Promise<boolean> {
    return act(this.#store, "detach", jobId(id));
  }

  /** The id of the job that holds a deduplication id. */
  async getDeduplicationJobId(id: string): Promise<string | null> {
    const request = { id: check.text(id, "the deduplication id") };
    return (await inspect<{ id?: string }>(this.#store, "deduplication", request)).id ?? null;
  }

  /** Reserves `count` unused numbers in a row (default 1), as for job ids, and gives the first. */
  async takeNumbers(count = 1): Promise<number> {
    if (!(Number.isInteger(count) && count >= 1 && count <= MAX_NUMBERS))
      throw MoonqError.invalid("count", `an integer from 1 to ${MAX_NUMBERS}`, count);
    return takeNumbers(this.#store, count);
  }

  /** Frees a deduplication id, and leaves its job alone: with `jobId`, only if that job holds it. */
  async removeDeduplication(id: string, only?: { jobId?: string }): Promise<boolean> {
    return removeDeduplication(
      this.#store,
      check.text(id, "the deduplication id"),
      operations.jobIdField(only, "the options").jobId,
    );
  }

  /** Sends JSON of at most 64 KiB to those that listen now, as the `published` event of their `QueueEvents`. */
  async publish(name: string, data?: unknown): Promise<void> {
    await publish(this.#store, check.text(name, "the event's name"), toJson(data ?? null, "data", 65_536));
  }

  /**
   * Deletes a job that is not running, with all that belongs to it. With `finishedOn`, only if it finished at
   * that time and has not run since.
   */
  remove(id: string, only?: { finishedOn?: number }): Promise<boolean>;
  /** Deletes every job of a reference that is not running, and counts them. */
  remove(jobs: { reference: string }): Promise<number>;
  async remove(
    target: string | { reference: string },
    only?: { finishedOn?: number },
  ): Promise<boolean | number> {
    if (typeof target === "object") return operations.removeByReference(this.#store, target);
    return act(this.#store, "remove", jobId(target), {
      finishedAt: operations.finishedField(only, "the options").finishedOn,
    });
  }

  /** Deletes the waiting jobs, and with `delayed` the delayed ones too. Counts them. */
  async drain(delayed = false): Promise<number> {
    return operations.removeAll(
      this.#store,
      check.boolean(delayed, "delayed") ? ["wait", "delayed"] : ["wait"],
    );
  }

  /** Deletes the jobs of one state, and counts them. */
  async clean(options: operations.CleanOptions): Promise<number> {
    return operations.clean(this.#store, options);
  }

  /**
   * Deletes the whole queue: jobs, schedules, limits, tallies and metrics. While a job runs, it rejects with
   * QUEUE_ACTIVE, or with `force` aborts that job.
   */
  async obliterate(options?: { force?: boolean }): Promise<void> {
    await obliterate(this.#store, operations.forceField(options, "the options").force ?? false);
  }

  /** Counts the outcomes of the jobs added under `reference` from now on. Opening it again changes nothing. */
  async openTally(reference: string): Promise<void> {
    await changeTally(this.#store, "open", check.text(reference, "reference"));
  }

  /** Reads a tally, or gives null. */
  async getTally(reference: string): Promise<Tally | null> {
    return readTally(this.#store, check.text(reference, "reference"));
  }

  /** Keeps a short text with a tally, such as how far a producer has come. */
  async setTallyCheckpoint(reference: string, checkpoint: string): Promise<boolean> {
    return changeTally(this.#store, "update", check.text(reference, "reference"), {
      checkpoint: check.text(checkpoint, "checkpoint"),
    });
  }

  /** Says that a tally's jobs have all been added. When they have all ended, `job` is added. */
  async sealTally(reference: string, job: SettledJob): Promise<boolean> {
    return sealTally(this.#store, check.text(reference, "reference"), settledJob(job, "the tally's job"));
  }

  /** Retries the jobs that `cancel({ reference })` stopped, but not those that were running, or cancelled before. */
  async reopenTally(reference: string): Promise<boolean> {
    return operations.reopenTally(this.#store, check.text(reference, "reference"));
  }

  /** Frees a tally, which otherwise stays for good. Its jobs stay. */
  async removeTally(reference: string): Promise<boolean> {
    return changeTally(this.#store, "remove", check.text(reference, "reference"));
  }

  /**
   * Takes the next job, for work that is done elsewhere, or gives null at once. `complete`, `fail`, `release`
   * and `extendLock` need its `job.token`, and give false if that no longer holds the job.
   */
  async claim(
    options?: manual.ClaimOptions,
  ): Promise<(Job<TData, TResult, TName> & { token: string }) | null> {
    return (await manual.claim(this.#context, options)) as
      | (Job<TData, TResult, TName> & { token: string })
      | null;
  }

  /** Completes a claimed job. */
  async complete(
    id: string,
    token: manual.Token,
    result?: TResult,
    options?: manual.EndOptions,
  ): Promise<boolean> {
    return manual.complete(this.#context, id, token, result, options);
  }

  /** Fails a claimed job's attempt as if a handler had thrown `error`: attempts, backoff and `RetryLater` apply. */
  async fail(id: string, token: manual.Token, error: unknown, options?: manual.EndOptions): Promise<boolean> {
    return manual.fail(this.#context, id, token, error, options);
  }

  /** Puts a claimed job back, at the front or after `delay`, with no attempt used. */
  async release(id: string, token: manual.Token, delay?: Duration): Promise<boolean> {
    return manual.putBack(this.#context, id, token, delay);
  }

  /** Holds a claimed job for `duration` from now. Default 30 s. */
  async extendLock(id: string, token: manual.Token, duration: Duration = 30_000): Promise<boolean> {
    return manual.extendLock(this.#context, id, token, duration);
  }

  /**
   * Creates a schedule or replaces it, and gives it. With no template it keeps the one it has, and a new schedule adds
   * jobs named after its id.
   */
  upsertJobScheduler(
    id: string,
    repeat: RepeatOptions,
    template?: JobTemplate<TemplateData<TData>, TName>,
  ): Promise<ScheduleInfo<TData, TName>> {
    return this.#scheduler.upsertJobScheduler(id, repeat, template);
  }

  /** Deletes a schedule, and says whether it existed. Its jobs stay. */
  removeJobScheduler(id: string): Promise<boolean> {
    return this.#scheduler.removeJobScheduler(id);
  }

  /** Reads a schedule, or gives null. */
  getJobScheduler(id: string): Promise<ScheduleInfo<TData, TName> | null> {
    return this.#scheduler.getJobScheduler(id);
  }

  /** Lists all schedules, soonest first. */
  getJobSchedulers(): Promise<ScheduleInfo<TData, TName>[]> {
    return this.#scheduler.getJobSchedulers();
  }

  /** Pauses a schedule. An upsert does not end the pause. */
  pauseJobScheduler(id: string): Promise<boolean> {
    return this.#scheduler.pauseJobScheduler(id);
  }

  /** Resumes a schedule. Runs that fell within the pause are not made up. */
  resumeJobScheduler(id: string): Promise<boolean> {
    return this.#scheduler.resumeJobScheduler(id);
  }

  /** Adds a run of a schedule now, and leaves its timing alone. Gives null for an unknown id. */
  runJobScheduler(id: string): Promise<Job<TData, TResult, TName> | null> {
    return this.#scheduler.runJobScheduler(id);
  }

  /** Streams the whole queue as JSON values for `import`, or with a filter only some jobs. */
  async *export(filter?: { state?: JobState; olderThan?: Duration }): AsyncGenerator<ExportEntry> {
    const { state, olderThan } = operations.exportFields(filter, "export options");
    yield* exportQueue(this.#store, state, olderThan);
  }

  /**
   * Restores an export, also one of moonq 0.1. What exists already is left alone, so it can be run again. A damaged or
   * truncated export rejects with INVALID_DATA. An array is checked first, but a stream is written up to the damage:
   * import the whole export to finish.
   */
  async import(entries: Iterable<unknown> | AsyncIterable<unknown>): Promise<ImportCounts> {
    return importQueue(this.#store, entries);
  }

  /** Reads the whole queue in small steps and reports what is inconsistent. */
  async verify(): Promise<Verification> {
    return verify(this.#store);
  }

  /**
   * Lets the calls made so far finish, and disconnects. It gives up on them once Redis is down, or silent for 2
   * s.
   */
  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #close(): Promise<void> {
    const writes = Promise.all([this.#producer.close(), this.#scheduler.idle()]);
    await this.#scheduler.close();
    fire(this, "closing");
    await this.#store.close(writes);
    fire(this, "closed");
  }
}
