import type { EventEmitter } from "node:events";
import type { JobRef, MoonqError, Job as NativeJob, Queue as NativeQueue, Token } from "../../index.ts";
import { addJobs } from "./adding.ts";
import {
  type Children,
  checkMayComplete,
  countChildren,
  type Dependencies,
  type DependenciesOpts,
  hasChildToWaitFor,
  type Kind,
  pageOfChildren,
  sortChildren,
} from "./children.ts";
import { noSuchJob, refusal, unsupported } from "./errors.ts";
import {
  fillFields,
  type JobJson,
  type JobJsonSandbox,
  jsonOf,
  lastStacks,
  nameOf,
  optionsOf,
  type ParentKeys,
  parentOf,
} from "./job-fields.ts";
import { type BulkJobOptions, backoffObject, type JobsOptions, type ParentOptions } from "./job-options.ts";
import type { JobQueue } from "./link.ts";
import { backoffFor, claim, lockOf, moveOut, retentionOf, settingsOf, tokenOf } from "./moves.ts";
import { numberOf, waitOf, wholeOf } from "./numbers.ts";
import { QueueBase } from "./queue-base.ts";
import { handleOf, removeJob, removeUnstartedChildren } from "./removal.ts";
import { Runs } from "./runs.ts";
import { type FinishedStatus, type JobState, stateOf } from "./states.ts";
import type { Untyped } from "./untyped.ts";
import { type JobProgress, storedData, storedProgress, storedResult } from "./values.ts";
import { waitForResult } from "./waiting.ts";

export interface MoveToWaitingChildrenOpts {
  child?: ParentOptions;
}

export interface RetryOptions {
  resetAttemptsMade?: boolean;
  resetAttemptsStarted?: boolean;
}

type Field = keyof JobJson | "queueQualifiedName" | "token" | "deferredFailure";

/** BullMQ's Job, over an ordinary moonq job. */
export class Job<
  DataType = Untyped,
  ReturnType = Untyped,
  NameType extends string = string,
  ProgressType extends JobProgress = JobProgress,
> {
  name: NameType;
  data: DataType;
  opts: JobsOptions;
  id?: string;
  readonly queueQualifiedName: string;
  progress = 0 as ProgressType;
  returnvalue = null as ReturnType;
  stacktrace: string[] | null = null;
  delay: number;
  priority: number;
  timestamp: number;
  attemptsStarted = 0;
  attemptsMade = 0;
  stalledCounter = 0;
  failedReason!: string;
  /** Never set: a job that is to fail does so before any handler sees it. */
  declare deferredFailure: string;
  finishedOn?: number;
  processedOn?: number;
  parentKey?: string;
  parent?: ParentKeys;
  deduplicationId?: string;
  repeatJobKey?: string;
  token?: string;
  processedBy?: string;

  readonly #queue: JobQueue;
  /** The native job, for as long as this one is run under its lock. */
  #held: NativeJob | undefined;
  #logCount = 0;

  constructor(queue: JobQueue, name: NameType, data: DataType, opts: JobsOptions = {}, id?: string) {
    this.#queue = queue;
    this.name = name;
    this.data = data;
    this.opts = Object.assign({ attempts: 0 }, opts);
    this.opts.backoff = backoffObject(opts.backoff);
    this.id = id;
    this.queueQualifiedName = queue.qualifiedName;
    this.delay = opts.delay as number;
    this.priority = opts.priority || 0;
    this.timestamp = opts.timestamp || Date.now();
    this.parent = parentOf(opts);
    this.parentKey = opts.parent && `${opts.parent.queue}:${opts.parent.id}`;
    this.deduplicationId = opts.deduplication?.id;
    this.repeatJobKey = opts.repeatJobKey;
  }

  // biome-ignore-start lint/complexity/noThisInStatic: a subclass is to get its own kind.

  /** Adds a job, without the queue's `defaultJobOptions`. */
  static async create<T = Untyped, R = Untyped, N extends string = string>(
    queue: JobQueue,
    name: N,
    data: T,
    opts?: JobsOptions,
  ): Promise<Job<T, R, N>> {
    const job = new this<T, R, N>(queue, name, data, opts, opts?.jobId);
    await queue.links.whole(() => addJobs(queue.links, [job]));
    return job;
  }

  static async createBulk<T = Untyped, R = Untyped, N extends string = string>(
    queue: JobQueue,
    jobs: { name: N; data: T; opts?: BulkJobOptions }[],
  ): Promise<Job<T, R, N>[]> {
    const made = jobs.map(({ name, data, opts }) => new this<T, R, N>(queue, name, data, opts, opts?.jobId));
    await queue.links.whole(() => addJobs(queue.links, made));
    return made;
  }

  static async fromId<T = Untyped, R = Untyped, N extends string = string>(
    queue: JobQueue,
    jobId: string,
  ): Promise<Job<T, R, N> | undefined> {
    const native = jobId ? await queue.links.native(queue.name).getJob(String(jobId)) : null;
    return native ? this.fromNative<T, R, N>(queue, native) : undefined;
  }

  static fromJSON<T = Untyped, R = Untyped, N extends string = string>(
    queue: JobQueue,
    json: JobJson,
    jobId?: string,
  ): Job<T, R, N> {
    const { id, name, data, opts, stacktrace, returnvalue, ...fields } = json;
    const job = new this<T, R, N>(queue, name as N, JSON.parse(data || "{}"), opts, id || jobId);
    return Object.assign(job, fields, {
      stacktrace: JSON.parse(stacktrace || "[]") ?? [],
      returnvalue: JSON.parse(returnvalue || "null"),
    });
  }

  /** @internal A native job that has a token is one that the caller runs. */
  static fromNative<T, R, N extends string>(queue: JobQueue, native: NativeJob): Job<T, R, N> {
    const data = native.data === undefined ? {} : native.data;
    const job = new this<T, R, N>(queue, nameOf(native) as N, data as T, optionsOf(native), native.id);
    fillFields(job, native, job.opts);
    job.token = tokenOf(native);
    job.#held = job.token ? native : undefined;
    job.#logCount = native.logCount;
    return job;
  }

  // biome-ignore-end lint/complexity/noThisInStatic: see above.

  static optsFromJSON(_rawOpts?: string): never {
    throw unsupported("optsFromJSON", "it reads none of BullMQ's stored data");
  }

  /** Gives the number of lines that the log has. */
  static addJobLog(queue: JobQueue, jobId: string, logRow: string, keepLogs?: number): Promise<number> {
    return new Job(queue, "", null, { keepLogs }, jobId).log(logRow);
  }

  protected get queue(): JobQueue {
    return this.#queue;
  }

  get queueName(): string {
    return this.#queue.name;
  }

  get prefix(): string {
    return this.#queue.links.prefix;
  }

  toJSON(): Pick<this, Field> {
    return { ...this };
  }

  asJSON(): JobJson {
    return jsonOf(this);
  }

  asJSONSandbox(): JobJsonSandbox {
    const { queueName, queueQualifiedName, prefix } = this;
    return { ...this.asJSON(), queueName, queueQualifiedName, prefix };
  }

  async updateData(data: DataType): Promise<void> {
    this.data = data;
    await this.#handle.updateData(storedData(data)).catch(this.#rethrow);
  }

  async updateProgress(progress: ProgressType): Promise<void> {
    this.progress = progress;
    await this.#handle.updateProgress(storedProgress(progress)).catch(this.#rethrow);
    this.#queue.emit("progress", this, progress);
  }

  /** Gives the number of lines that the log has. It keeps the latest 1,000 at most. */
  async log(logRow: string): Promise<number> {
    const [handle, keepLogs] = [this.#handle, wholeOf(this.opts.keepLogs)];
    const logged = handle.log(String(logRow));
    await (keepLogs ? Promise.all([logged, handle.clearLogs(keepLogs)]) : logged).catch(this.#rethrow);
    this.#logCount = this.#held
      ? Math.min(this.#logCount + 1, keepLogs || 1000, 1000)
      : ((await this.#read())?.logCount ?? 0);
    return this.#logCount;
  }

  async clearLogs(keepLogs = 0): Promise<void> {
    await this.#handle.clearLogs(wholeOf(keepLogs)).catch((error: MoonqError) => {
      if (error.code !== "JOB_NOT_FOUND") throw error;
    });
    this.#logCount = Math.min(this.#logCount, keepLogs);
  }

  async getState(): Promise<JobState | "unknown"> {
    const native = await this.#read();
    return native ? stateOf(native) : "unknown";
  }

  async isCompleted(): Promise<boolean> {
    return (await this.getState()) === "completed";
  }

  async isFailed(): Promise<boolean> {
    return (await this.getState()) === "failed";
  }

  async isDelayed(): Promise<boolean> {
    return (await this.getState()) === "delayed";
  }

  async isWaitingChildren(): Promise<boolean> {
    return (await this.getState()) === "waiting-children";
  }

  async isActive(): Promise<boolean> {
    return (await this.getState()) === "active";
  }

  async isWaiting(): Promise<boolean> {
    return (await this.getState()) === "waiting";
  }

  async waitUntilFinished(queueEvents?: Pick<EventEmitter, "emit">, ttl?: number): Promise<ReturnType> {
    // The wait lasts as long as the listener does, whatever becomes of the queue that added the job.
    const { links } = queueEvents instanceof QueueBase ? queueEvents : this.#queue;
    return waitForResult(handleOf(links, this.#ref), queueEvents as EventEmitter, ttl) as Promise<ReturnType>;
  }

  async changeDelay(delay: number): Promise<void> {
    if (!(await this.#native.changeDelay(this.#ref.id, waitOf(delay)))) throw await this.#notIn("delayed");
    this.delay = delay;
  }

  async changePriority({ priority = 0, lifo }: { priority?: number; lifo?: boolean }): Promise<void> {
    const isChanged = await this.#native.changePriority(this.#ref.id, numberOf(priority) ?? 0, { lifo });
    if (!isChanged && !(await this.#read())) throw noSuchJob(this.id);
    this.priority = priority;
  }

  async promote(): Promise<void> {
    if (!(await this.#native.promote(this.#ref.id))) throw await this.#notIn("delayed");
    this.delay = 0;
  }

  async retry(
    state: FinishedStatus = "failed",
    { resetAttemptsMade, resetAttemptsStarted }: RetryOptions = {},
  ): Promise<void> {
    if ((await this.getState()) !== state) throw await this.#notIn(state);
    const options = { completed: state === "completed", keepAttempts: !resetAttemptsMade };
    if (!(await this.#native.retry(this.#ref.id, options)))
      throw refusal(
        "JobNotInState",
        this.id,
        "has been retried already, or another job holds its deduplication id",
      );
    Object.assign(this, { failedReason: null, finishedOn: null, processedOn: null, returnvalue: null });
    if (resetAttemptsMade) this.attemptsMade = 0;
    if (resetAttemptsStarted) this.attemptsStarted = 0;
  }

  async remove({ removeChildren = true }: { removeChildren?: boolean } = {}): Promise<void> {
    if (!(await removeJob(this.#queue.links, this.#ref, removeChildren)))
      throw refusal(
        "JobLockMismatch",
        this.id,
        "cannot be removed: it or one of its children is locked by a worker",
      );
    this.#queue.emit("removed", this);
  }

  async removeDeduplicationKey(): Promise<boolean> {
    return (
      this.deduplicationId !== undefined &&
      this.#native.removeDeduplication(this.deduplicationId, { jobId: this.id })
    );
  }

  async getChildrenValues<CT = Untyped>(): Promise<Record<string, CT>> {
    return (await this.#children()).processed;
  }

  async getIgnoredChildrenFailures(): Promise<Record<string, string>> {
    return (await this.#children()).ignored;
  }

  getFailedChildrenValues(): Promise<Record<string, string>> {
    return this.getIgnoredChildrenFailures();
  }

  async getDependencies(opts: DependenciesOpts = {}): Promise<Dependencies> {
    return pageOfChildren(await this.#children(), opts);
  }

  async getDependenciesCount(
    opts: Partial<Record<Kind, boolean>> = {},
  ): Promise<Partial<Record<Kind, number>>> {
    return countChildren(await this.#children(), opts);
  }

  /** Lets its parent go on without it. */
  async removeChildDependency(): Promise<boolean> {
    const { links } = this.#queue;
    const { parent } = this;
    if (!(await this.#read())) throw noSuchJob(this.id);
    if (parent?.id && !(await links.native(links.nameIn(parent.queueKey)).getJob(parent.id)))
      throw refusal("ParentJobNotExist", parent.id, "does not exist");
    const isDetached = await this.#native.detach(this.#ref.id);
    if (isDetached) this.parent = this.parentKey = undefined;
    return isDetached;
  }

  removeUnprocessedChildren(): Promise<void> {
    return removeUnstartedChildren(this.#queue.links, this.#ref);
  }

  /** 1 if the job is still held under `token`, and 0 if not. */
  async extendLock(token: string, duration: number): Promise<number> {
    return Number(await this.#native.extendLock(this.#ref.id, lockOf(token, this.#held), duration));
  }

  /** With `fetchNext`, it takes the next job under the same token, and gives its JSON and its id. */
  async moveToCompleted(returnValue: ReturnType, token: string, fetchNext = true): Promise<Untyped> {
    checkMayComplete(this.id, await this.#children());
    const retention = retentionOf(settingsOf(this.#queue));
    await this.#move(token, (native, id, lock) =>
      native.complete(id, lock, storedResult(returnValue), retention),
    );
    this.returnvalue = returnValue;
    this.finishedOn = Date.now();
    this.attemptsMade++;
    return fetchNext ? this.#takeNext(token) : [];
  }

  async moveToFailed<E extends Error>(error: E, token: string, fetchNext = false): Promise<Untyped> {
    const settings = settingsOf(this.#queue);
    const options = { ...retentionOf(settings), backoff: await backoffFor(settings, this, error) };
    await this.#move(token, (native, id, lock) => native.fail(id, lock, error, options));
    const after = await this.#read();
    this.failedReason = error.message;
    this.stacktrace = lastStacks(
      [...(this.stacktrace ?? []), ...(error.stack ? [error.stack] : [])],
      this.opts.stackTraceLimit,
    );
    this.finishedOn = after ? after.finishedOn : Date.now();
    this.delay = after?.lastDelay ?? this.delay;
    this.attemptsMade++;
    // It would only take the job that it has just put back.
    if (after?.state === "wait") return undefined;
    return fetchNext ? this.#takeNext(token) : [];
  }

  async moveToDelayed(timestamp: number, token?: string): Promise<void> {
    const delay = waitOf(timestamp - Date.now());
    await this.#move(token, (native, id, lock) => native.release(id, lock, delay));
    this.delay = delay;
  }

  /** Puts it at the front. Gives the milliseconds for which the queue is rate limited. */
  async moveToWait(token?: string): Promise<number> {
    await this.#move(token, (native, id, lock) => native.release(id, lock));
    return this.#native.getLimitedTime();
  }

  /** False if there is no child to wait for, and the job is still active. */
  async moveToWaitingChildren(token: string, { child }: MoveToWaitingChildrenOpts = {}): Promise<boolean> {
    if (!hasChildToWaitFor(this.id, await this.#children(), child)) {
      if (!this.#held && !(await this.#read())) throw noSuchJob(this.id);
      return false;
    }
    // A job that is put back waits for its dependencies.
    await this.#move(token, (native, id, lock) => native.release(id, lock, 0));
    return true;
  }

  addJob(): never {
    throw unsupported("addJob on a client", "use Job.create");
  }

  toFlowEntry(): never {
    throw unsupported("toFlowEntry", "use FlowProducer");
  }

  /** @internal Its run has ended, so that it is now used as anyone may. */
  letGo(): void {
    this.#held = undefined;
  }

  get #ref(): JobRef {
    return { queue: this.#queue.name, id: this.id as string };
  }

  get #native(): NativeQueue {
    return this.#queue.links.native(this.#queue.name);
  }

  get #handle(): NativeJob {
    return this.#held ?? handleOf(this.#queue.links, this.#ref);
  }

  get #rethrow(): (error: MoonqError) => never {
    return (error) => {
      throw error.code === "JOB_NOT_FOUND" ? noSuchJob(this.id) : error;
    };
  }

  #read(): Promise<NativeJob | null> {
    return this.#native.getJob(this.#ref.id);
  }

  async #children(): Promise<Children> {
    return sortChildren(await this.#handle.getDependencyOutcomes(), this.prefix);
  }

  /** A handler has no use for another job, which would only stall. */
  async #takeNext(token: string): Promise<[JobJson, string, 0, 0] | []> {
    const isInHandler = Runs.of(this.queueQualifiedName, this.#ref.id).length > 0;
    const next = isInHandler ? null : await claim(this.#queue, token);
    return next ? [Job.fromNative(this.#queue, next).asJSON(), next.id, 0, 0] : [];
  }

  async #notIn(state: JobState): Promise<Error> {
    return (await this.#read())
      ? refusal("JobNotInState", this.id, `is not in the ${state} state`)
      : noSuchJob(this.id);
  }

  async #move(
    token: string | undefined,
    move: (native: NativeQueue, id: string, lock: Token) => Promise<boolean>,
  ): Promise<void> {
    const [{ id }, held] = [this.#ref, this.#held];
    // What is written from here on may come after the move.
    this.letGo();
    await moveOut(this.#queue, id, (native) => move(native, id, lockOf(token, held))).catch((error) => {
      this.#held = held;
      throw error;
    });
  }
}
