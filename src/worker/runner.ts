import { captureScope } from "../base/async-scope.ts";
import { toError, UnrecoverableError } from "../base/handler-errors.ts";
import { MoonqError } from "../base/moonq-error.ts";
import { after } from "../base/timer.ts";
import type { Context } from "../job/context.ts";
import type { Job } from "../job/job.ts";
import type { Report } from "../store/exchange.ts";
import { askStrategy } from "./backoff-strategies.ts";
import type { WorkerSettings } from "./options.ts";
import { completion, failure, obstacle, release, suspension } from "./outcome.ts";
import type { Run } from "./run.ts";

/** A handler, which does a job. */
export type Processor<TData = unknown, TResult = unknown, TName extends string = string> = (
  job: Job<TData, TResult, TName>,
) => TResult | Promise<TResult>;

/** Wraps processing. `next` runs the rest, and resolves to nothing if the job was suspended. */
export type Middleware<TData = unknown, TResult = unknown, TName extends string = string> = (
  job: Job<TData, TResult, TName>,
  next: () => Promise<TResult | undefined>,
) => TResult | undefined | Promise<TResult | undefined>;

/** What runs a worker's jobs: a function, child processes or batches. */
export interface Executor {
  /** Calls `begin` when the job's own work begins, which starts its `timeout`. */
  execute(run: Run, begin: (run: Run) => void): unknown;
  /** Whether there is a wait before that, which the timeout leaves out. */
  waits?: boolean;
  /** No further job is coming for now. */
  hurry?(): void;
  /** The worker is to run this many jobs at once from now on. */
  resize?(concurrency: number): void;
  closing?(): void;
  stop?(): Promise<void>;
}

export interface RunnerHooks {
  started(run: Run): void;
  /** The run has its report. */
  ended(run: Run): void;
  warn(error: Error, job: Job): void;
}

/** Takes a claimed job through its handler to a report. */
export class Runner {
  readonly middleware: Middleware[] = [];
  readonly #context: Context;
  readonly #settings: WorkerSettings;
  readonly #executor: Executor;
  readonly #hooks: RunnerHooks;
  readonly #inCleanScope = captureScope();

  constructor(context: Context, settings: WorkerSettings, executor: Executor, hooks: RunnerHooks) {
    this.#context = context;
    this.#settings = settings;
    this.#executor = executor;
    this.#hooks = hooks;
  }

  start(run: Run): void {
    const proceed = (found: Error | "later" | undefined): void => {
      if (found === "later") this.release(run);
      else if (found) this.#fail(run, found, true);
      else if (!run.report) void this.#inCleanScope(() => this.#process(run));
    };
    const maxStalls = run.runsDespiteStalls ? Number.POSITIVE_INFINITY : this.#settings.maxStalledCount;
    // It may have been cancelled or taken away while it waited for its turn.
    const found = run.lost ? "later" : obstacle(run.job, run.stored, maxStalls);
    if (found instanceof Promise) void found.then(proceed);
    else proceed(found);
  }

  /** Gives the job back as if it had not been claimed. */
  release(run: Run, reason?: Error): void {
    this.#end(run, release(run), undefined);
    if (reason) run.abort(reason);
  }

  /** Lets go of the job and tells Redis nothing. Its report only marks the run as over. */
  abandon(run: Run, reason: Error): void {
    run.report = release(run);
    run.cancelTimeout?.();
    run.abort(reason);
  }

  /** Redis does not take the result that the run has ended with, so its job fails instead. */
  refuseResult(run: Run, cause: MoonqError): void {
    const message = `the result cannot be stored: ${cause.message}`;
    run.value = new UnrecoverableError(message, { code: cause.code, cause });
    run.report = failure(run, run.value as Error, this.#settings);
  }

  readonly #begin = (run: Run): void => {
    const { timeout } = run.stored.options;
    if (timeout && !run.report) run.cancelTimeout ??= after(timeout, () => this.#timeOut(run, timeout));
  };

  readonly #suspended = (run: Run): void => this.#finish(run, undefined);

  async #process(run: Run): Promise<void> {
    this.#hooks.started(run);
    // A listener may have closed the worker by force.
    if (run.report) return;
    try {
      if (this.middleware.length === 0) run.onSuspend = this.#suspended;
      this.#finish(
        run,
        await (this.middleware.length === 0
          ? this.#executor.execute(run, this.#begin)
          : this.#through(run, 0)),
      );
    } catch (thrown) {
      if (run.suspended) this.#finish(run, undefined);
      else this.#fail(run, toError(thrown));
    }
  }

  async #through(run: Run, index: number): Promise<unknown> {
    const middleware = this.middleware[index];
    if (middleware !== undefined) {
      // Time in middleware counts, or a hung one would hold its slot for ever.
      this.#begin(run);
      return middleware(run.job, () => this.#through(run, index + 1));
    }
    if (this.#executor.waits) {
      run.cancelTimeout?.();
      run.cancelTimeout = undefined;
    }
    return new Promise((resolve, reject) => {
      const suspended = (): void => resolve(undefined);
      run.onSuspend = suspended;
      Promise.resolve(this.#executor.execute(run, this.#begin)).then(resolve, reject);
    });
  }

  #finish(run: Run, result: unknown): void {
    // A child process returns in any case, to say that it has stopped at a wait.
    if (run.report && !this.#executor.waits) run.wentOn();
    if (run.report || run.failing) return;
    try {
      if (run.suspension) this.#end(run, suspension(run, run.suspension), undefined);
      else
        this.#end(
          run,
          completion(run, this.#context.codec.encode(result, "the result"), this.#settings),
          result,
        );
    } catch (error) {
      // Another attempt would repeat the work and end the same way.
      const { message, code } = error as MoonqError;
      this.#fail(run, new UnrecoverableError(message, { code, cause: error }));
    }
  }

  #timeOut(run: Run, timeout: number): void {
    const error = new MoonqError("JOB_TIMEOUT", `the job timed out after ${timeout} ms`);
    this.#fail(run, error);
    run.abort(error);
  }

  #fail(run: Run, error: Error, unstarted?: boolean): void {
    if (run.report || run.failing) return;
    const report = failure(run, error, this.#settings, { unstarted });
    if (report.kind === "retried" && run.stored.options.backoffStrategy) void this.#backOff(run, error);
    else this.#end(run, report, error);
  }

  async #backOff(run: Run, error: Error): Promise<void> {
    run.failing = true;
    const backoff = await askStrategy(this.#settings.backoffStrategies, run.job, error).catch((thrown) => {
      this.#hooks.warn(toError(thrown), run.job);
      return undefined;
    });
    this.#end(run, failure(run, error, this.#settings, { backoff }), error);
  }

  #end(run: Run, report: Report, value: unknown): void {
    if (run.report) return;
    run.report = report;
    run.value = value;
    run.cancelTimeout?.();
    this.#hooks.ended(run);
  }
}
