import * as check from "../base/check.ts";
import { type Duration, positiveDuration } from "../base/duration.ts";
import { toError } from "../base/handler-errors.ts";
import { MoonqError } from "../base/moonq-error.ts";
import { toJson } from "../record/codec.ts";
import type { JobInput } from "../record/draft.ts";
import { resolveInputs } from "../record/inputs.ts";
import { type JobOptions, type ShownOptions, visibleOptions } from "../record/job-options.ts";
import { addressOf, type Dependency, idOf, isRemote } from "../record/job-ref.ts";
import type { ErrorCause } from "../record/stored-error.ts";
import type { Annotation } from "../store/job-port.ts";
import type { JobState, StoredJob } from "../store/record.ts";
import type { Context } from "./context.ts";
import { type DependencyOutcome, readOutcomes } from "./dependency-outcomes.ts";
import { detachedContext } from "./detached.ts";
import type { Hold, Progress } from "./hold.ts";
import { type JobMessage, readMessages } from "./messages.ts";
import { Steps } from "./steps.ts";
import { describeSteps, type JobStep } from "./stored-steps.ts";
import type { Parking } from "./waits.ts";

export type LogLevel = "debug" | "info" | "warn" | "error";

export interface LogEntry {
  timestamp: number;
  level: LogLevel;
  message: string;
  meta?: unknown;
}

/** One run of a job. A stalled run lost its worker, and did not use up an attempt. */
export interface JobAttempt<TResult = unknown> {
  outcome: "active" | "completed" | "failed" | "stalled" | "cancelled";
  startedAt: number;
  finishedAt?: number;
  /** The worker's id. */
  worker: string;
  /** `stack` includes the stacks of the nearest five causes. `step` names the step that threw it. */
  error?: { message: string; stack?: string; code?: string; cause?: ErrorCause; step?: string };
  result?: TResult;
}

export interface WaitOptions {
  /** Reject with WAIT_TIMEOUT after this long. Default: no limit. */
  timeout?: Duration;
  /** Gives up the wait, which rejects with the signal's reason. */
  signal?: AbortSignal;
}

export interface SizeOptions {
  /** Leave out large values once those that are given take about this much. Default: no limit. */
  maxBytes?: number;
}

const sizeFields = check.fields<SizeOptions>({ maxBytes: check.integer(0) });

const MAX_NOTE = 16_384;
const MAX_LOGS = 1000;

export const waitFields = check.fields<{ timeout?: number; signal?: AbortSignal }>({
  timeout: positiveDuration,
  signal: check.abortSignal,
});

const logFields = check.fields<{ level?: LogLevel; meta?: unknown }>({
  level: check.oneOf("debug", "info", "warn", "error"),
  meta: (value) => value,
});

/** A job as it was when it was read. Its methods go to Redis. */
export class Job<TData = unknown, TResult = unknown, TName extends string = string> {
  readonly id: string;
  readonly name: TName;
  data: TData;
  /** Its options with the queue's defaults. Durations and times are in milliseconds. */
  readonly opts: ShownOptions;
  /** The state when the job was read. */
  state: JobState;
  /** When it was added, in epoch milliseconds by Redis's clock, as are all times here. */
  readonly timestamp: number;
  /** The wait that it was added with, or that `changeDelay` has given it, in milliseconds. */
  readonly delay: number;
  /** When a delayed job is due. */
  readonly dueOn: number | undefined;
  /** When its latest run started. */
  readonly processedOn: number | undefined;
  /** When it finished for good. */
  finishedOn: number | undefined;
  /** Attempts that have finished: 0 during the first. */
  attemptsMade: number;
  /** How often it has thrown `RetryLater`. */
  readonly deferrals: number;
  /** The latest progress; 0 at first. */
  progress: Progress;
  /** The result, once it has completed. */
  returnValue: TResult | undefined;
  /** The latest failure's message, up to 2,000 characters. Completing clears it, and `failedCode`. */
  failedReason: string | undefined;
  /** The `code` of the latest failure's error, if it had one. */
  failedCode: string | undefined;
  /** The stacks of the latest 20 failed attempts, oldest first, with their causes. */
  readonly stacktrace: string[];
  /** Whether the add that gave this job found it there already. */
  duplicate = false;

  readonly #context: Context;
  readonly #stored: StoredJob;
  readonly #hold: Hold | undefined;
  #fault: MoonqError | undefined;
  #steps: Steps | undefined;

  /** @internal `data` spares decoding what the caller has just encoded. */
  constructor(context: Context, stored: StoredJob, hold?: Hold, data?: unknown) {
    const { options, status } = stored;
    this.#context = context;
    this.#stored = stored;
    this.#hold = hold;
    this.id = stored.id;
    this.name = stored.name as TName;
    this.data = (data ?? this.#decode(stored.data)) as TData;
    this.opts = visibleOptions(options);
    this.state = status.state;
    this.timestamp = stored.timestamp;
    if (status.changedPriority !== undefined) this.opts.priority = status.changedPriority;
    this.delay = status.changedDelay ?? options.delay ?? Math.max(0, (options.runAt ?? 0) - stored.timestamp);
    this.dueOn = status.due;
    this.processedOn = status.startedAt;
    this.finishedOn = status.finishedAt;
    this.attemptsMade = status.attempts ?? 0;
    this.deferrals = status.deferrals ?? 0;
    this.progress = (this.#decode(stored.progress) ?? 0) as Progress;
    this.returnValue = this.#decode(stored.result) as TResult | undefined;
    this.failedReason = status.reason;
    this.failedCode = status.code;
    this.stacktrace = stored.history ? stored.history.flatMap(({ error }) => error?.stack ?? []) : [];
  }

  /** Makes a job of `queue` from its fields, as `toJSON()` gives them, without Redis. */
  static fromData<TData = unknown, TResult = unknown, TName extends string = string>(
    queue: { readonly name: string; getJob(id: string): Promise<unknown> },
    data: JobFields<TData, TResult, TName>,
  ): Job<TData, TResult, TName>;
  /** A job of no queue: those of its methods that would go to Redis reject with INVALID_CALL. */
  static fromData<TData = unknown, TResult = unknown, TName extends string = string>(
    data: JobFields<TData, TResult, TName>,
  ): Job<TData, TResult, TName>;
  static fromData(queueOrData: unknown, data?: unknown): Job {
    const alone = data === undefined;
    const context = alone ? detachedContext() : (Object(queueOrData) as { context?: Context }).context;
    if (!context) throw MoonqError.invalid("fromData's queue", "a Queue", queueOrData);
    const given = check.object(alone ? queueOrData : data, "the job's fields");
    const job = new Job(context, {
      id: check.text(given.id, "the job's id"),
      name: check.text(given.name, "the job's name"),
      options: check.object(given.opts ?? {}, "the job's opts"),
      timestamp: 0,
      data: "",
      status: { state: "wait" },
    });
    const set = Object.keys(job).filter((field) => field !== "opts" && given[field] !== undefined);
    return Object.assign(job, Object.fromEntries(set.map((field) => [field, given[field]])));
  }

  get queueName(): string {
    return this.#context.queueName;
  }

  /**
   * In a handler, aborts when the run should stop. The `code` of its `reason` is JOB_CANCELLED, JOB_TIMEOUT, LOCK_LOST
   * or CLOSED.
   */
  get signal(): AbortSignal {
    return this.#hold?.signal ?? new AbortController().signal;
  }

  /** The lock of a job that a handler or `Queue.claim` was given. */
  get token(): string | undefined {
    return this.#hold?.lock;
  }

  /** Whether the worker that runs it has begun to close. */
  get closing(): boolean {
    return this.#hold?.closing ?? false;
  }

  /** Whether this run has ended in a wait, such as `sleep`: for middleware, after `next()`. */
  get suspended(): boolean {
    return this.#hold?.suspended ?? false;
  }

  /** The wait, in milliseconds, that a backoff, `RetryLater` or `changeDelay` has last given it. */
  get lastDelay(): number | undefined {
    const { changedDelay, lastDelay } = this.#stored.status;
    return changedDelay ?? lastDelay;
  }

  /** How often it has lost its worker. */
  get stalls(): number {
    return this.#stored.status.stalls ?? 0;
  }

  /** How many lines its log had when it was read. */
  get logCount(): number {
    const { logs = 0, cleared = 0 } = this.#stored.status;
    return Math.min(logs - cleared, MAX_LOGS);
  }

  /** How many dependencies it was still waiting for when it was read. */
  get pendingDependencies(): number {
    const { pending = 0, awaited = 0 } = this.#stored.status.edges ?? {};
    return pending + awaited;
  }

  /** Whether `Queue.detach` has freed its dependents. */
  get detached(): boolean {
    return this.#stored.status.detached ?? false;
  }

  /** The present state, or "unknown" once the job has been removed. */
  async getState(): Promise<JobState | "unknown"> {
    return (await this.#attend(() => this.#context.port.state(this.id))) ?? "unknown";
  }

  /** Stores the job's progress. */
  async updateProgress(progress: Progress): Promise<void> {
    if (typeof progress !== "number" && (typeof progress !== "object" || progress === null)) {
      throw MoonqError.invalid("progress", "a number or an object", progress, "INVALID_DATA");
    }
    await this.#annotate("progress", toJson(progress, "progress", MAX_NOTE));
    this.progress = progress;
    this.#hold?.progressed(progress);
  }

  /** Replaces the data, for this run and later ones. */
  async updateData(data: TData): Promise<void> {
    await this.#annotate("data", this.#context.codec.encode(data ?? null, "data"));
    this.data = data;
  }

  /**
   * Adds a line to the job's log, which keeps the latest 1,000. A message is cut at 16,384 characters, and
   * `meta` may take 16 KiB.
   */
  async log(message: string, options?: { level?: LogLevel; meta?: unknown }): Promise<void> {
    if (typeof message !== "string") throw MoonqError.invalid("a log message", "a string", message);
    const { level = "info", meta } = logFields(options, "log options");
    toJson(meta, "meta", MAX_NOTE);
    const text = message.length > MAX_NOTE ? `${message.slice(0, MAX_NOTE - 1)}…` : message;
    await this.#annotate("log", JSON.stringify({ level, message: text, meta }));
  }

  /** Removes the lines of its log, all but the latest `keep` (default 0). */
  async clearLogs(keep = 0): Promise<void> {
    await this.#annotate("clear", String(check.count(0)(keep, "the number of lines to keep")));
  }

  /** Reads its log, oldest line first. */
  async getLogs(): Promise<LogEntry[]> {
    return (await this.#attend(() => this.#context.port.notes(this.id, "log:"))).map(([, line]) => {
      const space = line.indexOf(" ");
      return { timestamp: Number(line.slice(0, space)), ...JSON.parse(line.slice(space)) };
    });
  }

  /** The latest 20 failed or stalled runs, then the one that is going on or ended the job. */
  async getAttempts(): Promise<JobAttempt<TResult>[]> {
    const stored = await this.#attend(() => this.#context.port.job(this.id));
    if (!stored) return [];
    const attempts: JobAttempt<TResult>[] = (stored.history ?? []).map(({ error, ...rest }) =>
      error ? { ...rest, error } : rest,
    );
    const { state, startedAt, finishedAt, worker = "", interrupted } = stored.status;
    if (startedAt === undefined) return attempts;
    if (state === "active") attempts.push({ outcome: state, startedAt, worker });
    if (state === "cancelled" && interrupted)
      attempts.push({ outcome: state, startedAt, finishedAt, worker });
    if (state === "completed") {
      attempts.push({
        outcome: state,
        startedAt,
        finishedAt,
        worker,
        result: this.#decode(stored.result) as TResult,
      });
    }
    return attempts;
  }

  /**
   * Waits for the result. It rejects with:
   * - JOB_FAILED if the job fails for good or expires. The message is its `failedReason`, and `cause.code` its
   *   `failedCode`.
   * - JOB_CANCELLED if it is cancelled, and JOB_NOT_FOUND if it is removed or replaced.
   * - CLOSED if the Queue is closed, and REDIS_UNAVAILABLE or OUTCOME_UNKNOWN if Redis is silent for
   *   `requestTimeout`.
   */
  async waitUntilFinished(options?: WaitOptions): Promise<TResult> {
    const { codec, port } = this.#context;
    return codec.decode(await port.result(this.id, waitFields(options, "wait options"))) as TResult;
  }

  /**
   * The results of the dependencies that have completed, by id, even if they have since been removed. One of another
   * queue that shares its id with a second dependency is under "<queue>:<id>".
   */
  async getDependencyResults<T = TResult>(): Promise<Record<string, T>> {
    const uses = new Map<string, number>();
    for (const id of (this.#stored.options.dependsOn ?? []).map(idOf)) uses.set(id, (uses.get(id) ?? 0) + 1);
    const keyOf = (other: Dependency): string =>
      isRemote(other) && uses.get(other.id) !== 1 ? `${other.queue}:${other.id}` : idOf(other);
    return Object.fromEntries(
      (await this.#handovers()).map(([other, { result }]) => [keyOf(other), result as T]),
    );
  }

  /**
   * What has become of each of its dependencies, however it got them: by `dependsOn`, `neededBy` or as children. It
   * includes those that have been removed.
   */
  async getDependencyOutcomes<T = TResult>(): Promise<DependencyOutcome<T>[]> {
    return this.#attend(() => readOutcomes(this.#context, this.id)) as Promise<DependencyOutcome<T>[]>;
  }

  /** Runs `work` unless an earlier run of this job stored its value under `name`, and gives that value. */
  async step<T>(name: string, work: () => T | Promise<T>): Promise<T> {
    return this.#durable().step(name, work);
  }

  /**
   * Leaves the job `delayed` for `duration`, and frees the worker's slot. The handler then runs again from its
   * start, and passes here.
   */
  async sleep(name: string, duration: Duration): Promise<void> {
    return this.#durable().sleep(name, duration);
  }

  /** Adds jobs, once, and gives their results in order. */
  async runChildren<T = TResult>(name: string, children: readonly JobInput[]): Promise<T[]> {
    return this.#durable().runChildren(name, children) as Promise<T[]>;
  }

  /**
   * Gives the value of the message that `queue.send` sends under `name`. It throws WAIT_TIMEOUT after `timeout`
   * (default: no limit).
   */
  async waitFor<T = unknown>(name: string, options?: { timeout?: Duration }): Promise<T> {
    return this.#durable().waitFor(name, options) as Promise<T>;
  }

  /** Its stored steps and waits as they stand now, in the order in which they began. */
  async getSteps(options?: SizeOptions): Promise<JobStep[]> {
    const { maxBytes } = sizeFields(options, "the options");
    return this.#attend(() => describeSteps(this.#context, this.id, maxBytes));
  }

  /** The messages that it has been sent, oldest first, whether or not it has waited for them. */
  async getMessages(options?: SizeOptions): Promise<JobMessage[]> {
    const { maxBytes } = sizeFields(options, "the options");
    return this.#attend(() => readMessages(this.#context, this.id, maxBytes));
  }

  /** Its stored fields, as a plain object. */
  toJSON(): JobJson<TData, TResult, TName> {
    return { ...this };
  }

  /** The same as `toJSON()`. */
  toData(): JobJson<TData, TResult, TName> {
    return this.toJSON();
  }

  /** @internal Why the job cannot be run, if its record is at fault. */
  get fault(): MoonqError | undefined {
    const { damaged, data } = this.#stored;
    if (damaged) return this.#unreadable(damaged);
    if (!this.#context.codec.lacksSerializerFor(data)) return this.#fault;
    return this.#unreadable("it was stored with a serializer, and this worker has none");
  }

  /** @internal Nothing, unless it is a job that can give up its slot. */
  get parking(): Parking | undefined {
    if (!this.#hold?.suspend || this.#hold.batched || this.#hold.settled) return undefined;
    const { prefix, queueName, port } = this.#context;
    const { carried, startedAt = 0, readyAt = startedAt } = this.#stored.status;
    const { waits } = this.#durable();
    return {
      waits,
      carried,
      address: [prefix, queueName, this.id],
      startedAt,
      waited: startedAt - readyAt,
      now: port.now,
    };
  }

  /** @internal Applies `inherit` and `resultOf`, once: dependents that inherit see the outcome. */
  async resolveInputs(): Promise<void> {
    const handovers = new Map((await this.#handovers()).map(([other, each]) => [addressOf(other), each]));
    this.data = resolveInputs(this.data, this.#stored.options, handovers) as TData;
    this.#stored.data = this.#context.codec.encode(this.data, "data");
    await this.#annotate("data", this.#stored.data, true);
  }

  async #handovers(): Promise<[Dependency, { result: unknown; data: unknown }][]> {
    const { codec, port } = this.#context;
    const edges = await this.#attend(() => port.dependencies(this.id, this.#stored.options.dependsOn ?? []));
    return edges
      .filter((edge) => edge.state === "completed")
      .map((edge) => [edge.dependency, { result: codec.decode(edge.result), data: codec.decode(edge.data) }]);
  }

  #durable(): Steps {
    if (!this.#hold?.suspend)
      throw new MoonqError("INVALID_CALL", "steps work only on the job that a handler is given");
    this.#steps ??= new Steps(this.#context, this.#stored, this.#hold);
    return this.#steps;
  }

  #annotate(kind: Annotation["kind"], text: string, resolved?: boolean): Promise<void> {
    const lock = this.#hold?.settled ? undefined : this.#hold?.lock;
    return this.#attend(() => this.#context.port.annotate({ id: this.id, kind, lock, resolved }, text));
  }

  #attend<T>(work: () => Promise<T>): Promise<T> {
    return this.#steps && !this.suspended ? this.#steps.attend(work) : work();
  }

  #decode(text: string | undefined): unknown {
    try {
      return text ? this.#context.codec.decode(text) : undefined;
    } catch (cause) {
      this.#fault = this.#unreadable(toError(cause).message);
      return undefined;
    }
  }

  #unreadable(why: string): MoonqError {
    return new MoonqError("JOB_UNREADABLE", `the job's record cannot be read: ${why}`);
  }
}

export type JobJson<TData = unknown, TResult = unknown, TName extends string = string> = Pick<
  Job<TData, TResult, TName>,
  | "id"
  | "name"
  | "data"
  | "opts"
  | "state"
  | "timestamp"
  | "delay"
  | "dueOn"
  | "processedOn"
  | "finishedOn"
  | "attemptsMade"
  | "deferrals"
  | "progress"
  | "returnValue"
  | "failedReason"
  | "failedCode"
  | "stacktrace"
  | "duplicate"
>;

export type JobFields<TData = unknown, TResult = unknown, TName extends string = string> = Partial<
  Omit<JobJson<TData, TResult, TName>, "opts">
> & { id: string; name: TName; data: TData; opts?: JobOptions<number, number> };
