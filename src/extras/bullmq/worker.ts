import { JobScheduler, MoonqError, type Job as NativeJob, Worker as NativeWorker } from "../../index.ts";
import { RateLimitError, unsupported } from "./errors.ts";
import { Job } from "./job.ts";
import { attemptsMadeOf, lastStacks } from "./job-fields.ts";
import type { Listen } from "./listeners.ts";
import { askStrategy, claim, lockOf } from "./moves.ts";
import { waitOf } from "./numbers.ts";
import {
  checkMayStart,
  checkReturn,
  type JobRun,
  nativeError,
  needsCheck,
  shownError,
} from "./processing.ts";
import { checkSettings } from "./queue.ts";
import { QueueBase } from "./queue-base.ts";
import { Runs } from "./runs.ts";
import { countOutcome, SpanKind } from "./telemetry.ts";
import type { Untyped } from "./untyped.ts";
import { type JobProgress, Lenient, shownProgress, storedResult } from "./values.ts";
import {
  adaptedProcessor,
  nativeWorkerOptions,
  type OptionsInForce,
  type WorkerOptions,
  wholeConcurrency,
  withDefaults,
} from "./worker-options.ts";

export type Processor<
  T = Untyped,
  R = Untyped,
  N extends string = string,
  P extends JobProgress = JobProgress,
> = (job: Job<T, R, N, P>, token?: string, signal?: AbortSignal) => Promise<R>;

export interface WorkerListener<
  DataType = Untyped,
  ResultType = Untyped,
  NameType extends string = string,
  ProgressType extends JobProgress = JobProgress,
> {
  active: (job: Job<DataType, ResultType, NameType, ProgressType>, prev: string) => void;
  closed: () => void;
  closing: (message: string) => void;
  completed: (
    job: Job<DataType, ResultType, NameType, ProgressType>,
    result: ResultType,
    prev: string,
  ) => void;
  drained: () => void;
  error: (error: Error) => void;
  failed: (
    job: Job<DataType, ResultType, NameType, ProgressType> | undefined,
    error: Error,
    prev: string,
  ) => void;
  paused: () => void;
  progress: (job: Job<DataType, ResultType, NameType, ProgressType>, progress: ProgressType) => void;
  ready: () => void;
  resumed: () => void;
  stalled: (jobId: string, prev: string) => void;
  lockRenewalFailed: (jobIds: string[]) => void;
  locksRenewed: (data: { count: number; jobIds: string[] }) => void;
  /** Never emitted. */
  "ioredis:close": () => void;
}

export interface GetNextJobOptions {
  block?: boolean;
}

/** A native job leads to its run for as long as anyone has it. A WeakMap would burden the collector. */
const RUN = Symbol("run");
type Tagged = NativeJob & { [RUN]?: JobRun };
const runOf = (native: Tagged): JobRun | undefined => native[RUN];

/** The longest gap between the looks of a `getNextJob` that waits. */
const MAX_POLL = 250;

/** BullMQ's Worker. Without a processor, jobs are taken with `getNextJob`. */
export class Worker<
  DataType = Untyped,
  ResultType = Untyped,
  NameType extends string = string,
  _Backend = unknown,
  ProgressType extends JobProgress = JobProgress,
> extends QueueBase {
  declare readonly opts: OptionsInForce;
  declare on: Listen<WorkerListener<DataType, ResultType, NameType, ProgressType>, this> & QueueBase["on"];
  declare once: Listen<WorkerListener<DataType, ResultType, NameType, ProgressType>, this> &
    QueueBase["once"];
  readonly id: string;
  readonly #worker: NativeWorker;
  readonly #hasProcessor: boolean;
  /** Making a signal is slow, so a handler gets one only if it takes one. */
  readonly #takesSignal: boolean;
  readonly #running = new Runs(this.qualifiedName);
  #scheduler: JobScheduler | undefined;
  #isPaused = false;
  #isDrained = false;
  #hasWorked = false;
  /** Set while it runs. It ends `run()`. */
  #stop: (() => void) | undefined;

  static RateLimitError(): Error {
    return new RateLimitError();
  }

  constructor(
    name: string,
    processor?: string | URL | null | Processor<DataType, ResultType, NameType, ProgressType>,
    opts?: WorkerOptions,
    backendFactory?: undefined,
  ) {
    super(name, withDefaults(opts), backendFactory);
    checkSettings(this.opts.settings);
    this.#hasProcessor = Boolean(processor);
    this.#takesSignal = typeof processor !== "function" || processor.length >= 3;
    this.#worker = this.#nativeFor(processor as unknown as Processor);
    this.id = this.#worker.id;
    this.#forwardEvents();
    if (processor && this.opts.autorun) this.run().catch((error) => this.emit("error", error));
    // It connects now, for those who wait for `ready`. An outage comes as `error`.
    else this.#worker.waitUntilReady().catch(() => {});
  }

  get concurrency(): number {
    return this.#worker.concurrency;
  }

  set concurrency(concurrency: number) {
    this.#worker.concurrency = wholeConcurrency(concurrency);
  }

  get jobScheduler(): never {
    throw unsupported("jobScheduler", "a Queue has its methods");
  }

  protected get Job(): typeof Job {
    return Job;
  }

  override waitUntilReady(): Promise<void> {
    return this.#worker.waitUntilReady();
  }

  /** Resolves when the worker is closed or paused. */
  async run(): Promise<void> {
    if (!this.#hasProcessor) throw new MoonqError("INVALID_CALL", "this worker has no processor to run");
    if (this.#stop) throw new MoonqError("INVALID_CALL", "this worker is already running");
    if (this.closing || this.#isPaused) return;
    const stopped = new Promise<void>((resolve) => {
      this.#stop = resolve;
    });
    this.#running.open();
    // The caller may add listeners first.
    await undefined;
    if (!this.closing && !this.#isPaused) {
      this.#worker.resume();
      await this.#worker.run();
      this.#tellIfEmpty().catch(() => {});
    }
    await stopped;
  }

  isRunning(): boolean {
    return this.#stop !== undefined;
  }

  isPaused(): boolean {
    return this.#isPaused;
  }

  async pause(doNotWaitActive = false): Promise<void> {
    if (this.#isPaused) return;
    this.#isPaused = true;
    const idle = this.#worker.pause().then(() => this.#isPaused && this.#stopped());
    if (!doNotWaitActive) await idle;
    this.emit("paused");
  }

  async resume(): Promise<void> {
    if (this.#stop && !this.#isPaused) return;
    this.#isPaused = false;
    if (this.#stop) this.#worker.resume();
    else if (this.#hasProcessor) this.run().catch((error) => this.emit("error", error));
    this.emit("resumed");
  }

  /** With `force`, running jobs are aborted and left to stall. */
  override close(force = false): Promise<void> {
    const closing = this.#worker.close({ abandon: Boolean(force) });
    this.closing ??= this.#close(closing);
    return this.closing;
  }

  rateLimit(expireTimeMs: number): Promise<void> {
    return this.#worker.rateLimit(waitOf(expireTimeMs));
  }

  /** Aborts the signal of a running job. Returns whether there is one, with a handler that takes a signal. */
  cancelJob(jobId: string, reason?: string): boolean {
    return this.#takesSignal && this.#worker.abort(jobId, reason);
  }

  cancelAllJobs(reason?: string): void {
    for (const id of this.#running.ids) this.cancelJob(id, reason);
  }

  /** Gives `undefined` if there is no job. The next call then waits up to `drainDelay` for one, unless `block` is false. */
  async getNextJob(
    token: string,
    { block = true }: GetNextJobOptions = {},
  ): Promise<Job<DataType, ResultType, NameType, ProgressType>> {
    const deadline = performance.now() + (block && this.#isDrained ? this.opts.drainDelay * 1000 : 0);
    let native: NativeJob | null = null;
    for (let pause = 5; !this.closing && !this.#isPaused; pause = Math.min(pause * 2, MAX_POLL)) {
      native = await claim(this, token);
      if (native || performance.now() >= deadline) break;
      await new Promise((resolve) => setTimeout(resolve, pause));
    }
    if (!native && !this.#isDrained && !this.closing && !this.#isPaused) this.emit("drained");
    this.#isDrained = !native;
    const job = native && Object.assign(this.#jobOf(native), { token });
    if (job?.repeatJobKey) await this.#scheduleNext();
    if (job) this.emit("active", job, "waiting");
    return (job ?? undefined) as unknown as Job<DataType, ResultType, NameType, ProgressType>;
  }

  /** Gives the ids of the jobs that are no longer held. */
  async extendJobLocks(jobIds: string[], tokens: string[], duration: number): Promise<string[]> {
    const held = await Promise.all(
      jobIds.map((id, i) => this.native.extendLock(id, lockOf(tokens[i]), duration)),
    );
    return jobIds.filter((_, i) => !held[i]);
  }

  /** Has a worker that is not running put back the jobs whose locks have run out, as a running one does. */
  async startStalledCheckTimer(): Promise<void> {
    if (this.#stop || this.closing || this.opts.skipStalledCheck) return;
    await this.#worker.pause(true);
    await this.#worker.run();
  }

  get minimumBlockTimeout(): never {
    throw unsupported("minimumBlockTimeout", "its workers wait by other means");
  }

  get maximumBlockTimeout(): never {
    throw unsupported("maximumBlockTimeout", "its workers wait by other means");
  }

  delay(_milliseconds?: number): never {
    throw unsupported("delay", "use a timer");
  }

  processJob(): never {
    throw unsupported("processJob", "call the processor, and then moveToCompleted or moveToFailed");
  }

  #nativeFor(processor: string | URL | null | undefined | Processor): NativeWorker {
    const strategy = this.opts.settings?.backoffStrategy;
    const options = nativeWorkerOptions(this.opts);
    if (strategy)
      options.backoffStrategies = {
        "*": (_, error, native) => askStrategy(strategy, runOf(native)?.job ?? this.#jobOf(native), error),
      };
    if (typeof processor === "string" || processor instanceof URL) {
      const worker = new NativeWorker(this.name, adaptedProcessor(processor, this.links.prefix), options);
      worker.on("progress", (native, progress) => {
        const job = runOf(native)?.job;
        if (job)
          this.emit("progress", Object.assign(job, { progress: shownProgress(progress) }), job.progress);
      });
      return worker.use((native, next) =>
        this.#process(native, (job) => next().finally(() => Object.assign(job, { data: native.data }))),
      );
    }
    const handler = (job: Job, native: NativeJob): unknown =>
      processor?.(job, job.token, this.#takesSignal ? native.signal : undefined);
    return new NativeWorker(this.name, (native) => this.#process(native, handler), options);
  }

  #jobOf(native: NativeJob): Job {
    const job = this.Job.fromNative(this, native);
    job.processedBy = this.opts.name;
    return job;
  }

  async #process(native: NativeJob, handler: (job: Job, native: NativeJob) => unknown): Promise<unknown> {
    const job = this.#jobOf(native);
    const run: JobRun = { native, job, place: 0, moved: undefined, hasNewChildren: false };
    (native as Tagged)[RUN] = run;
    this.#running.add(run);
    this.#hasWorked = true;
    try {
      if (job.repeatJobKey) await this.#scheduleNext();
      this.emit("active", job, "waiting");
      checkMayStart(run, this.opts);
      const result = await (this.opts.telemetry
        ? this.#traced(job, () => handler(job, native))
        : handler(job, native));
      if (needsCheck(run)) await checkReturn(run);
      return storedResult(result);
    } catch (thrown) {
      throw await nativeError(run, this.opts, thrown);
    } finally {
      job.letGo();
      this.#running.delete(run);
    }
  }

  #traced(job: Job, handler: () => unknown): Promise<unknown> {
    const attributes = {
      "bullmq.worker.id": this.id,
      "bullmq.worker.name": this.opts.name,
      "bullmq.job.id": job.id,
      "bullmq.job.name": job.name,
    };
    const from = job.opts.telemetry?.metadata;
    return this.trace(
      SpanKind.CONSUMER,
      "process",
      this.name,
      (span) => {
        span?.setAttributes(attributes);
        return handler();
      },
      from,
    );
  }

  /** The run after a scheduled one is there before its handler starts. The worker adds it anyway, a moment later. */
  async #scheduleNext(): Promise<void> {
    const report = (error: Error): void => void this.emit("error", error);
    this.#scheduler ??= new JobScheduler(this.native).on("error", report);
    await this.#scheduler.fireDue().catch(report);
  }

  /** The job of a run that Redis has recorded. */
  #ended(native: NativeJob): Job {
    const job = runOf(native)?.job ?? this.#jobOf(native);
    job.letGo();
    job.attemptsMade = attemptsMadeOf(native);
    job.finishedOn = native.finishedOn;
    const { state } = native;
    const meter = this.opts.telemetry?.meter;
    if (meter)
      countOutcome(
        meter,
        state === "completed" || state === "failed" || state === "delayed" ? state : "retried",
        job,
      );
    return job;
  }

  #forwardEvents(): void {
    this.#worker
      .on("ready", () => this.emit("ready"))
      .on("drained", () => this.emit("drained"))
      .on("renewed", (jobIds) => this.emit("locksRenewed", { count: jobIds.length, jobIds }))
      .on("stalled", (id) => this.emit("stalled", id, "active"))
      .on("completed", (native, stored) => {
        const job = this.#ended(native);
        job.returnvalue = stored instanceof Lenient ? stored.value : stored;
        this.emit("completed", job, job.returnvalue, "active");
      })
      .on("failed", (native, error) => {
        const job = this.#ended(native);
        job.failedReason = native.failedReason as string;
        job.stacktrace = lastStacks(native.stacktrace, job.opts.stackTraceLimit);
        if (native.state === "delayed") job.delay = native.lastDelay ?? 0;
        this.emit("failed", job, shownError(error), "active");
      })
      .on("error", async (error, native) => {
        const isLost = native && (error as MoonqError).code === "LOCK_LOST";
        if (isLost && (await runOf(native)?.moved)) return;
        if (isLost) this.emit("lockRenewalFailed", [native.id]);
        this.emit("error", error);
      });
  }

  /** The native worker says that it has drained a queue only once it has run a job. */
  async #tellIfEmpty(): Promise<void> {
    await this.#worker.waitUntilReady();
    if (this.listenerCount("drained") === 0 || this.#hasWorked) return;
    const { wait, active } = await this.native.getJobCounts();
    if (wait + active === 0 && !this.#hasWorked && !this.closing) this.emit("drained");
  }

  #stopped(): void {
    this.#stop?.();
    this.#stop = undefined;
  }

  async #close(closing: Promise<void>): Promise<void> {
    await undefined;
    this.emit("closing", "closing queue");
    await closing;
    this.#running.close();
    await this.links.close();
    this.#stopped();
    this.emit("closed");
  }
}
