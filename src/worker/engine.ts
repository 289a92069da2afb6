import type { EventEmitter } from "node:events";
import { captureScope } from "../base/async-scope.ts";
import { fire } from "../base/emitter.ts";
import { MoonqError } from "../base/moonq-error.ts";
import type { StoreContext } from "../job/context.ts";
import type { Progress } from "../job/hold.ts";
import { Job } from "../job/job.ts";
import { type Exchanged, type Report, renew } from "../store/exchange.ts";
import { lockError } from "../store/lock-error.ts";
import { readJobs } from "../store/reads.ts";
import type { StoredJob } from "../store/record.ts";
import { ExchangeLoop, type LoopParts } from "./exchange-loop.ts";
import { Leases } from "./leases.ts";
import type { WorkerSettings } from "./options.ts";
import { type HeldLease, Run, type RunOwner } from "./run.ts";
import { type Executor, Runner } from "./runner.ts";
import { Starter } from "./starter.ts";
import { type Party, trials } from "./trials.ts";
import { Waker } from "./waker.ts";

export interface WorkerEventMap<TData = unknown, TResult = unknown, TName extends string = string> {
  /** Redis has answered for the first time. */
  ready: [];
  /** A job is about to run. */
  active: [job: Job<TData, TResult, TName>];
  /** Its handler has stored progress. */
  progress: [job: Job<TData, TResult, TName>, progress: Progress];
  completed: [job: Job<TData, TResult, TName>, result: TResult];
  /** An attempt has failed. `final` says that no other follows. */
  failed: [job: Job<TData, TResult, TName>, error: Error, details: { final: boolean }];
  /** After `failed`, if another attempt follows. */
  retrying: [job: Job<TData, TResult, TName>, error: Error];
  /** A job that this worker was running has been cancelled. */
  cancelled: [job: Job<TData, TResult, TName>];
  /** This worker has found a job whose lock ran out, and put it back. */
  stalled: [jobId: string];
  /** It has renewed the locks of these jobs. */
  renewed: [jobIds: string[]];
  /** This worker has made delayed jobs ready. */
  movedDelayed: [count: number];
  /** It has run some jobs, and now none is running here or waiting. Delayed jobs do not count. */
  drained: [];
  /** Redis cannot be reached, a lock was lost, or a listener threw. */
  error: [error: Error, job?: Job<TData, TResult, TName>];
  closing: [];
  closed: [];
}

export interface RunCounts {
  /** Runs that ended, in any way: a job that is retried counts each time. */
  processed: number;
  completed: number;
  /** Jobs that failed for good. */
  failed: number;
  /** Failed attempts that another will follow. */
  retried: number;
}

const MAX_STACKS = 20;

const noCounts = (): RunCounts => ({ processed: 0, completed: 0, failed: 0, retried: 0 });

/**
 * Joins a worker's parts, and turns what they do into events. A job passes from the exchange loop through the
 * trials and the starter to the runner, and back to the loop, while the leases keep its lock.
 */
export class Engine implements RunOwner {
  closing = false;
  readonly runner: Runner;
  readonly #context: StoreContext;
  readonly #events: EventEmitter<WorkerEventMap>;
  readonly #executor: Executor;
  readonly #leases: Leases;
  readonly #party: Party;
  readonly #starter: Starter;
  readonly #loopParts: LoopParts;
  /** There is one from each start until the next stop. */
  #loop: ExchangeLoop | undefined;
  #conditions: { holds(): boolean; resolve(): void }[] = [];
  #counts = noCounts();
  #worked = false;
  #claims = 0;
  #waitsForWork = true;

  constructor(
    context: StoreContext,
    settings: WorkerSettings,
    executor: Executor,
    events: EventEmitter<WorkerEventMap>,
  ) {
    this.#context = context;
    this.#events = events;
    this.#executor = executor;
    this.#leases = new Leases(context.store, settings, {
      lost: (run, state) => this.#lose(run, state),
      renewed: (ids) => fire(events, "renewed", ids),
    });
    this.runner = new Runner(context, settings, executor, {
      started: (run) => fire(events, "active", run.job),
      ended: (run) => this.#loop?.report(run),
      warn: (error, job) => this.warn(error, job),
    });
    this.#starter = new Starter(settings.lockDuration, (run) => this.#start(run));
    this.#party = {
      settings,
      start: (runs) => this.#starter.add(runs),
      release: (run) => this.runner.release(run),
      accuse: ({ job: { id }, lock }, accused) =>
        context.port.annotate({ id, lock, kind: "accusation" }, accused ? "accused" : ""),
      claimed: () => this.running,
    };
    this.#loopParts = {
      store: context.store,
      settings,
      leases: this.#leases,
      inOwnScope: captureScope(),
      waker: new Waker(context.store, settings.lockDuration, () => this.#loop?.look()),
      hooks: {
        claimed: (jobs, lease) => this.#begin(jobs, lease),
        confirmed: (runs, exchanged) => this.#confirm(runs, exchanged),
        resultRefused: (run, error) => this.runner.refuseResult(run, error),
        delivered: () => this.#afterDelivery(),
        changed: () => this.#review(),
      },
    };
  }

  get started(): boolean {
    return this.#loop !== undefined;
  }

  get running(): number {
    return this.#loop?.slots.running ?? 0;
  }

  /** Why exchanges are failing, while they are. */
  get trouble(): MoonqError | undefined {
    return this.#loop?.trouble;
  }

  /** Whether Redis has yet to confirm how some run ended. */
  get hasUnconfirmed(): boolean {
    return (this.#loop?.reports.unconfirmed ?? 0) > 0;
  }

  get holdsNoJob(): boolean {
    return this.running === 0 && !this.hasUnconfirmed;
  }

  /** Whether nothing runs, nothing is under way, and nothing more can be claimed now. */
  get quiet(): boolean {
    return this.holdsNoJob && (this.#loop?.expectsNoJob ?? true);
  }

  /** `allowance` is how many jobs may be claimed. */
  start(waitsForWork: boolean, allowance: number): void {
    const { waker } = this.#loopParts;
    this.#waitsForWork = waitsForWork;
    if (waitsForWork) waker.start();
    else waker.stop();
    if (!waitsForWork) this.#counts = noCounts();
    trials.join(this.#party);
    this.#loop ??= new ExchangeLoop(this.#loopParts);
    this.allow(allowance);
  }

  /** Sets how many more jobs may be claimed. */
  allow(count: number): void {
    if (!this.#loop) return;
    this.#loop.slots.allowance = count;
    if (count === 0) this.#releaseUnstarted();
    this.#loop.look();
    this.#review();
  }

  /** Claims no more, and stops being woken. Reports still go out, and so do looks for what is due. */
  stopClaiming(): void {
    if (this.#loop) this.#loop.slots.allowance = 0;
    this.#releaseUnstarted();
    this.#loopParts.waker.stopListening();
  }

  get concurrency(): number {
    return this.#loopParts.settings.concurrency;
  }

  /** Jobs that are running go on. Those that have been claimed and no longer fit are put back. */
  resize(concurrency: number): void {
    this.#loopParts.settings.concurrency = concurrency;
    this.#executor.resize?.(concurrency);
    if (this.running > concurrency) this.#releaseUnstarted();
    this.#loop?.resize(concurrency);
  }

  counts(): RunCounts {
    return { ...this.#counts };
  }

  until(holds: () => boolean): Promise<void> {
    return holds() ? Promise.resolve() : new Promise((resolve) => this.#conditions.push({ holds, resolve }));
  }

  /** Aborts every running job and puts it back. */
  releaseAll(): void {
    for (const run of this.#leases.runs()) {
      if (!run.report) this.runner.release(run, new MoonqError("CLOSED", "the worker was closed"));
    }
  }

  /** Aborts every running job, and leaves it to stall. */
  abandonAll(): void {
    for (const run of this.#leases.runs()) {
      if (run.report || !this.#loop) continue;
      this.#loop.slots.running--;
      this.runner.abandon(run, new MoonqError("CLOSED", "the worker was closed"));
    }
    this.#review();
  }

  /** Returns whether it is running such a job. */
  abort(id: string, reason: unknown): boolean {
    const runs = [...this.#leases.runs()].filter((run) => run.job.id === id && !run.report);
    for (const run of runs) run.abort(reason);
    return runs.length > 0;
  }

  /** A renewal of nothing. It writes, so a read-only replica fails it. */
  probe(): Promise<unknown> {
    const { store } = this.#context;
    return renew(store, [], 2 ** 40, undefined, store.connection);
  }

  async stop(): Promise<void> {
    this.#leases.stop();
    this.stopClaiming();
    this.#loopParts.waker.stop();
    trials.leave(this.#party);
    const stopping = this.#loop?.stop();
    this.#loop = undefined;
    this.#review();
    await Promise.all([stopping, this.#executor.stop?.()]);
  }

  progressed(job: Job, progress: Progress): void {
    fire(this.#events, "progress", job, progress);
  }

  warn(error: Error, job: Job): void {
    fire(this.#events, "error", error, job);
  }

  #begin(jobs: StoredJob[], lease: HeldLease): void {
    for (const stored of jobs) lease.runs.push(new Run(this.#context, stored, lease, this, this.#claims++));
    // A pause, a close or a lower concurrency may have come since the claim was sent.
    const loop = this.#loop;
    const room = loop && !loop.reports.puttingBack ? loop.slots.admit(jobs.length) : 0;
    const { runs } = lease;
    for (let i = room; i < runs.length; i++) this.runner.release(runs[i] as Run);
    trials.admit(this.#party, room === runs.length ? runs : runs.slice(0, room));
  }

  #start(run: Run): void {
    this.runner.start(run);
    // No other job is to be waited for.
    if (run.runsDespiteStalls) this.#executor.hurry?.();
    else if (!this.#waitsForWork && this.#starter.waiting === 0) this.#review();
  }

  #releaseUnstarted(): void {
    for (const run of [...this.#starter.takeWaiting(), ...trials.takeWaiting(this.#party)])
      this.runner.release(run);
  }

  #confirm(runs: Run[], { now, answer }: Exchanged): void {
    const events = this.#events;
    for (const run of runs) {
      const rejected = answer.rejected?.find(([id, lock]) => id === run.job.id && lock === run.lock);
      if (rejected) this.#lose(run, rejected[2]);
      else this.#announce(run, run.report as Report, now);
    }
    trials.review();
    for (const id of answer.stalled ?? []) fire(events, "stalled", id);
    if (answer.promoted) fire(events, "movedDelayed", answer.promoted);
    if (answer.expired) void this.#announceExpired(answer.expired);
    this.#worked ||= runs.length > 0;
    if (this.#worked && answer.waiting === 0 && this.holdsNoJob) {
      this.#worked = false;
      fire(events, "drained");
    }
  }

  #announce(run: Run, { kind, reason, code, text, delay, unstarted }: Report, now: number): void {
    if (kind !== "released") this.#counts.processed++;
    if (kind !== "completed" && kind !== "failed" && kind !== "retried") return;
    const { job, value } = run;
    run.settled = !run.aborted;
    this.#counts[kind]++;
    if (!unstarted) job.attemptsMade++;
    job.state = kind !== "retried" ? kind : delay ? "delayed" : "wait";
    job.finishedOn = kind === "retried" ? undefined : now;
    job.failedReason = reason;
    job.failedCode = code;
    if (kind === "completed") {
      job.returnValue = value;
      fire(this.#events, "completed", job, value);
      return;
    }
    // The jobs of one claim may share a status.
    if (delay) run.stored.status = { ...run.stored.status, lastDelay: delay };
    if (!unstarted && job.stacktrace.push(JSON.parse(text as string).stack) > MAX_STACKS)
      job.stacktrace.shift();
    fire(this.#events, "failed", job, value as Error, { final: kind === "failed" });
    if (kind === "retried") fire(this.#events, "retrying", job, value as Error);
  }

  async #announceExpired(ids: string[]): Promise<void> {
    this.#counts.failed += ids.length;
    if (this.#events.listenerCount("failed") === 0) return;
    const jobs = await readJobs(this.#context.store, ids).catch(() => new Map<string, StoredJob>());
    for (const stored of jobs.values()) {
      const error = new MoonqError("JOB_EXPIRED", stored.status.reason ?? "the job expired");
      fire(this.#events, "failed", new Job(this.#context, stored), error, { final: true });
    }
  }

  #lose(run: Run, state: string | undefined): void {
    if (run.lost) return;
    run.lost = true;
    const error = lockError(run.job.id, state);
    run.abort(error);
    if (state === "cancelled") fire(this.#events, "cancelled", Object.assign(run.job, { state }));
    else fire(this.#events, "error", error, run.job);
  }

  #afterDelivery(): void {
    // A worker that waits for work is woken for it.
    if (!this.#waitsForWork) this.#loop?.look();
    this.#review();
  }

  #review(): void {
    const allStarted = this.#starter.waiting === 0;
    if (!this.#waitsForWork && allStarted && this.#loop?.expectsNoJob) this.#executor.hurry?.();
    if (this.#conditions.length === 0) return;
    const met = this.#conditions.filter((condition) => condition.holds());
    this.#conditions = this.#conditions.filter((condition) => !met.includes(condition));
    for (const { resolve } of met) resolve();
  }
}
