import { EventEmitter } from "node:events";
import * as check from "../base/check.ts";
import { performance } from "../base/clock.ts";
import { type Duration, parseDuration, positiveDuration } from "../base/duration.ts";
import { fire } from "../base/emitter.ts";
import { MoonqError } from "../base/moonq-error.ts";
import { after, within } from "../base/timer.ts";
import type { AddHook } from "../job/add-hooks.ts";
import { openContext, type StoreContext } from "../job/context.ts";
import type { Job } from "../job/job.ts";
import { DEFAULT_PREFIX } from "../store/keys.ts";
import { hold } from "../store/limits.ts";
import { withChildHooks } from "./child-hooks.ts";
import { Engine, type RunCounts, type WorkerEventMap } from "./engine.ts";
import { Gatherer } from "./gatherer.ts";
import { type OptionsInForce, type WorkerOptions, workerChecks, workerSettings } from "./options.ts";
import type { Executor, Middleware, Processor } from "./runner.ts";
import { Sandbox } from "./sandbox.ts";
import { onStop } from "./signals.ts";

export interface CloseOptions {
  /** After this long, abort the jobs that are still running and put them back. Default: wait for them. */
  timeout?: Duration;
  /** Abort those jobs and leave them to stall instead, as a crash would. Without `timeout`, it does so at once. */
  abandon?: boolean;
}

export interface RunOnceOptions {
  /** Start no more jobs than this. */
  maxJobs?: number;
  /** Start no job after this long. */
  maxDuration?: Duration;
}

export interface WorkerHealth {
  /** Whether it is started, is not closed, and can write to Redis. A read-only replica fails it. */
  ok: boolean;
  status: "idle" | "running" | "paused" | "closing" | "closed";
  /** Jobs that it is running. */
  active: number;
  /** If `ok`, the round trip in milliseconds. */
  latency?: number;
  /** Why it is not ok. */
  reason?: string;
}

const closeFields = check.fields<{ timeout?: number; abandon?: boolean }>({
  timeout: parseDuration,
  abandon: check.boolean,
});
const runOnceFields = check.fields<{ maxJobs?: number; maxDuration?: number }>({
  maxJobs: check.count(1),
  maxDuration: positiveDuration,
});
const HEALTH_TIMEOUT = 2000;
/** How long a forced close waits for Redis to take its jobs back. Otherwise their locks run out. */
const RELEASE_TIMEOUT = 2000;
/** How long any other close waits for the answer to a claim: enough for a silent link to be replaced. */
const CLAIM_TIMEOUT = 3000;

/** Runs a queue's jobs. */
export class Worker<TData = unknown, TResult = unknown, TName extends string = string> extends EventEmitter<
  WorkerEventMap<TData, TResult, TName>
> {
  /** The queue's name. */
  readonly name: string;
  /** As in `getWorkers()` and `getAttempts()`. */
  readonly id: string;
  readonly prefix: string;
  /**
   * The options that it was made with, and its defaults, with durations in milliseconds. Changing them changes nothing.
   */
  declare readonly opts: OptionsInForce;
  readonly #opts: OptionsInForce;
  readonly #context: StoreContext;
  readonly #engine: Engine;
  readonly #executor: Executor;
  readonly #addHooks: AddHook[] = [];
  #autorun: boolean;
  #paused = false;
  #once: Promise<RunCounts> | undefined;
  #forced = false;
  #closing: Promise<void> | undefined;

  /** `processor` is a function, or the path or URL of a module that exports one, to run in child processes. */
  constructor(
    name: string,
    processor: Processor<TData, TResult, TName> | string | URL,
    options: WorkerOptions,
  ) {
    super();
    const settings = workerSettings(options);
    this.name = name;
    this.prefix = settings.prefix ?? DEFAULT_PREFIX;
    const { concurrency, lockDuration, lockRenewTime, maxStalledCount } = settings;
    this.#opts = { ...options, concurrency, lockDuration, lockRenewTime, maxStalledCount };
    // Not enumerable, so that logging a worker shows no password.
    Object.defineProperty(this, "opts", { value: this.#opts, writable: true, configurable: true });
    // A worker must be able to replace a connection that has gone silent, so it never borrows one.
    const context = openContext(name, settings, {
      exclusive: true,
      ready: () => fire(this, "ready"),
      error: (error) => fire(this, "error", error),
    });
    this.#context = withChildHooks(context, this.#addHooks);
    this.id = this.#context.store.id;
    this.#executor = this.#executorOf(processor);
    this.#engine = new Engine(
      this.#context,
      settings,
      this.#executor,
      this as unknown as EventEmitter<WorkerEventMap>,
    );
    this.#autorun = settings.autorun ?? true;
    // Not at once, so that the caller can first add middleware and listeners, or choose runOnce.
    void Promise.resolve().then(() => this.#autorun && !this.#closing && void this.run());
  }

  /** How many jobs it runs at once. A change takes effect at once, and stops no job that is running. */
  get concurrency(): number {
    return this.#engine.concurrency;
  }

  set concurrency(value: number) {
    this.#engine.resize(workerChecks.concurrency(value, "concurrency") as number);
    this.#opts.concurrency = value;
  }

  /** Starts a worker that was made with `autorun: false`. It resolves at once, not when the worker stops. */
  async run(): Promise<void> {
    this.#assertFree("run");
    this.#engine.start(true, this.#paused ? 0 : Number.POSITIVE_INFINITY);
  }

  /**
   * Fires due schedules, runs jobs until none can start, and disconnects. It can be called again. It rejects if Redis
   * cannot be reached.
   */
  async runOnce(options?: RunOnceOptions): Promise<RunCounts> {
    const { maxJobs = Number.POSITIVE_INFINITY, maxDuration } = runOnceFields(options, "runOnce options");
    this.#assertFree("runOnce");
    this.#autorun = false;
    this.#once = this.#runOnce(maxJobs, maxDuration);
    return this.#once;
  }

  /** Resolves once Redis answers; rejects after `requestTimeout`. */
  async waitUntilReady(): Promise<void> {
    await this.#context.store.ready();
  }

  /** Wraps processing in `middleware`. The first one given is the outermost. */
  use(middleware: Middleware<TData, TResult, TName>): this {
    this.#engine.runner.middleware.push(check.callable(middleware, "middleware") as unknown as Middleware);
    return this;
  }

  /** Wraps the adds that its jobs make by `runChildren` in `hook`, as `Queue.use` does a queue's. */
  useAddHook(hook: AddHook<TData, TResult, TName>): this {
    this.#addHooks.push(check.callable(hook, "an add hook") as unknown as AddHook);
    return this;
  }

  /** This worker starts no more jobs. Resolves when its running ones have ended, or at once with `doNotWait`. */
  async pause(doNotWait = false): Promise<void> {
    this.#paused = true;
    this.#engine.allow(0);
    this.#executor.hurry?.();
    if (!doNotWait) await this.#engine.until(() => !this.#paused || this.#engine.holdsNoJob);
  }

  /** Ends a `pause`. */
  resume(): void {
    this.#paused = false;
    if (!this.#closing && !this.#once && this.#engine.started) this.#engine.allow(Number.POSITIVE_INFINITY);
  }

  /** Whether this worker is paused. */
  isPaused(): boolean {
    return this.#paused;
  }

  /** Aborts the signal of a job that this worker is running, if it is. How the run ends is up to its handler. */
  abort(id: string, reason?: unknown): boolean {
    return this.#engine.abort(check.text(id, "the job's id"), reason);
  }

  /** As `Queue.rateLimit`, for a handler that has no Queue at hand. */
  async rateLimit(duration: Duration | null, options?: { group?: string }): Promise<void> {
    await hold(this.#context.store, duration, options);
  }

  /** Makes a round trip on the worker's own connection, for a liveness probe. It never rejects, and takes 2 s at most. */
  async health(): Promise<WorkerHealth> {
    const engine = this.#engine;
    const { store } = this.#context;
    const started = engine.started || this.#autorun ? (this.#paused ? "paused" : "running") : "idle";
    const status = store.closed.aborted ? "closed" : this.#closing ? "closing" : started;
    const report = { status, active: engine.running } as const;
    if (status === "idle" || status === "closed")
      return { ok: false, ...report, reason: `the worker is ${status}` };
    const began = performance.now();
    // The probe keeps its usual deadline: a slow answer is no reason to reconnect.
    const probe = this.#engine.probe().then(
      () => engine.trouble?.message,
      (error: Error) => error.message,
    );
    const reason = (await within(HEALTH_TIMEOUT, probe))
      ? await probe
      : `Redis did not answer within ${HEALTH_TIMEOUT} ms${store.connection.outageNote}`;
    return reason
      ? { ok: false, ...report, reason }
      : { ok: true, ...report, latency: performance.now() - began };
  }

  /**
   * Starts no more jobs, waits for the running ones however long they take, and disconnects. `true` aborts them and
   * puts them back at once, also while a close is under way.
   */
  async close(how: boolean | CloseOptions = false): Promise<void> {
    const { abandon, timeout = abandon ? 0 : undefined } = closeFields(
      typeof how === "boolean" ? { timeout: how ? 0 : undefined } : how,
      "close options",
    );
    this.#engine.closing = true;
    this.#engine.stopClaiming();
    this.#closing ??= Promise.resolve().then(() => this.#close());
    const force = (): void => {
      this.#forced = true;
      if (abandon) this.#engine.abandonAll();
      else this.#engine.releaseAll();
    };
    const cancel = timeout ? after(timeout, force) : undefined;
    if (timeout === 0) force();
    await this.#closing;
    cancel?.();
  }

  /**
   * Calls `close(options)` on SIGTERM or SIGINT, and `close(true)` on a second signal, unless that repeats the first
   * within half a second.
   */
  closeOnSignals(options?: CloseOptions): this {
    const how = closeFields(options, "close options");
    onStop((again) => void this.close(again || how), this.#context.store.closed);
    return this;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #runOnce(maxJobs: number, maxDuration: number | undefined): Promise<RunCounts> {
    const engine = this.#engine;
    const cancel = maxDuration === undefined ? undefined : after(maxDuration, () => engine.allow(0));
    try {
      engine.start(false, this.#paused ? 0 : maxJobs);
      await engine.until(() => engine.quiet || (engine.trouble !== undefined && engine.running === 0));
      if (engine.trouble) throw engine.trouble;
      return engine.counts();
    } finally {
      cancel?.();
      await engine.stop();
      await this.#context.store.release();
      this.#once = undefined;
    }
  }

  async #close(): Promise<void> {
    const engine = this.#engine;
    const { store } = this.#context;
    this.#executor.closing?.();
    fire(this, "closing");
    await engine.until(() => engine.running === 0);
    // Outcomes are worth waiting for through an outage. A claim that has gone out is worth one more try.
    const began = performance.now();
    const patience = (): number => {
      if (engine.hasUnconfirmed) return this.#forced ? RELEASE_TIMEOUT : store.timeout;
      if (this.#forced) return store.connection.ready ? RELEASE_TIMEOUT / 2 : 0;
      return store.connection.ready || store.connection.awaitsAnswer ? CLAIM_TIMEOUT : 0;
    };
    while (!engine.quiet && performance.now() - began < patience())
      await within(
        50,
        engine.until(() => engine.quiet),
      );
    if (engine.hasUnconfirmed) {
      fire(
        this,
        "error",
        new MoonqError(
          "OUTCOME_UNKNOWN",
          "the worker closed before Redis confirmed all outcomes: those jobs will run again",
        ),
      );
    }
    await engine.stop();
    await store.close();
    fire(this, "closed");
  }

  #executorOf(processor: unknown): Executor {
    if (processor instanceof Gatherer) return processor;
    if ((typeof processor === "string" && processor !== "") || processor instanceof URL) {
      return new Sandbox(this.#context, processor, (error, job) =>
        fire(this, "error", error, job as Job<TData, TResult, TName>),
      );
    }
    if (typeof processor !== "function")
      throw MoonqError.invalid("processor", "a function, a file path or a URL", processor);
    return {
      execute(run, begin) {
        begin(run);
        return processor(run.job);
      },
    };
  }

  #assertFree(method: string): void {
    if (this.#closing) throw new MoonqError("CLOSED", `${method}() was called on a closed worker`);
    if (this.#once) throw new MoonqError("INVALID_CALL", `${method}() was called during runOnce()`);
  }
}
