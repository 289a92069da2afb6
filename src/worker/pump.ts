import process from "node:process";
import type { MoonqError } from "../base/moonq-error.ts";
import { takeUpTo } from "../base/take.ts";
import { sleep } from "../base/timer.ts";
import { fireDue } from "../schedule/schedule.ts";
import {
  type Exchanged,
  type ExchangeRequest,
  exchange,
  type Lease,
  MAX_BATCH,
  type Report,
} from "../store/exchange.ts";
import type { StoredJob } from "../store/record.ts";
import type { Store } from "../store/store.ts";
import type { Leases } from "./leases.ts";
import type { WorkerSettings } from "./options.ts";
import type { HeldLease, Run } from "./run.ts";
import { Waker } from "./waker.ts";

export interface PumpHooks {
  /** Each of the jobs must come back through `report`. */
  claimed(jobs: StoredJob[], lease: HeldLease): void;
  /** Redis has answered for these runs, and says what else the call did. */
  confirmed(runs: Run[], exchanged: Exchanged): void;
  /** Something that a caller may be waiting for has changed. */
  changed(): void;
}

const MAX_IN_FLIGHT = 2;
const MAX_REPORT_BYTES = 2 * 1024 * 1024;
/** Below this concurrency, one call for all slots beats two that overlap. */
const MIN_SPLIT = 8;
const MAX_PATROL = 30_000;

const reportSize = (run: Run): number => run.report?.text?.length ?? 0;

/**
 * A worker's traffic with Redis. Each exchange reports what has ended and claims as many jobs as there are
 * free slots, so the worker holds no job that it is not running.
 *
 * A slot is free, reserved by an exchange in flight, running, or ended and not yet sent.
 */
export class Pump {
  /** How many more jobs to claim: 0 while paused or closing. */
  allowance = 0;
  running = 0;
  /** Set while exchanges are failing. */
  trouble: MoonqError | undefined;
  readonly #store: Store;
  readonly #settings: WorkerSettings;
  readonly #leases: Leases;
  readonly #hooks: PumpHooks;
  readonly #waker: Waker;
  readonly #share: number;
  readonly #patrol: number;
  readonly #unsent: Run[] = [];
  /** Jobs to put back, and how many such Redis has not confirmed. Nothing is claimed meanwhile. */
  readonly #returns: Run[] = [];
  #returning = 0;
  #ended: Lease[] = [];
  #reserved = 0;
  #unconfirmed = 0;
  #inFlight = 0;
  #look = false;
  #more = false;
  #firing = false;
  /** Schedules that could not be fired are left until then. */
  #fireAfter = 0;
  #scheduled = false;
  /** When Redis next has something to promote, recover or sweep. */
  #due = 0;
  #startedAt = 0;
  #announcedAt = Number.NEGATIVE_INFINITY;
  #recoveredAt = Number.NEGATIVE_INFINITY;
  /** Changes with each start and stop, so that replies from before one are ignored. */
  #shift: AbortController | undefined;

  constructor(store: Store, settings: WorkerSettings, leases: Leases, hooks: PumpHooks) {
    this.#store = store;
    this.#settings = settings;
    this.#leases = leases;
    this.#hooks = hooks;
    this.#waker = new Waker(store, () => this.look());
    const { concurrency, lockDuration } = settings;
    this.#share = Math.min(
      concurrency < MIN_SPLIT ? concurrency : Math.ceil(concurrency / MAX_IN_FLIGHT),
      MAX_BATCH,
    );
    this.#patrol = Math.min(lockDuration, MAX_PATROL);
  }

  get started(): boolean {
    return this.#shift !== undefined;
  }

  get returning(): boolean {
    return this.#returning > 0;
  }

  /** Whether no further job will come until one ends. */
  get starved(): boolean {
    return this.#inFlight === 0 && !this.#look && !this.#firing && !(this.#more && this.allowance > 0);
  }

  /** Whether Redis has yet to confirm how some run ended. */
  get owing(): boolean {
    return this.#unconfirmed > 0;
  }

  /** Whether nothing runs, nothing is under way, and nothing more can be claimed now. */
  get quiet(): boolean {
    return this.starved && this.running + this.#unconfirmed === 0;
  }

  /** With `patient`, it waits for more work when there is none. */
  start(patient: boolean): void {
    if (patient) this.#waker.start(this.#patrol);
    else this.#waker.stop();
    if (!this.#shift) this.#startedAt = this.#store.now();
    this.#shift ??= new AbortController();
    this.look();
  }

  /** Stops being woken; reports still go out. */
  settle(): void {
    this.allowance = 0;
    this.#waker.stop();
  }

  /** Takes the worker off the list, if Redis is there, and drops whatever is still under way. */
  async stop(): Promise<void> {
    const shift = this.#shift;
    this.settle();
    this.#shift = undefined;
    shift?.abort();
    this.#unsent.length = this.#returns.length = this.#returning = 0;
    this.running = this.#reserved = this.#unconfirmed = this.#inFlight = 0;
    this.#announcedAt = Number.NEGATIVE_INFINITY;
    this.#look = this.#firing = false;
    const request = { count: 0, lockDuration: 0, leaving: this.#store.id, ended: this.#ended.splice(0) };
    if (shift && this.#store.connection.ready)
      await exchange(this.#store, request, [], { timeout: 1000 }).catch(() => {});
    this.trouble = undefined;
  }

  look(): void {
    this.#look = true;
    this.#pump();
  }

  report(run: Run): void {
    if (!this.#shift) return;
    this.running--;
    this.#unconfirmed++;
    if (run.report?.kind === "released") {
      this.#returns.push(run);
      this.#returning++;
    } else {
      this.#unsent.push(run);
    }
    if (this.#scheduled) return;
    this.#scheduled = true;
    // After the promise jobs of this tick, so that handlers that end together share a call.
    void Promise.resolve(this.#flush).then(process.nextTick);
  }

  readonly #flush = (): void => {
    this.#scheduled = false;
    this.#pump();
    this.#hooks.changed();
  };

  #pump(): void {
    if (this.#returns.length > 0 && this.#reserved === 0) {
      // Each goes to the front of the line, so the last claimed goes first, once no claim is on its way.
      this.#unsent.push(...this.#returns.splice(0).sort((a, b) => b.turn - a.turn));
    }
    while (this.#shift && this.#inFlight < MAX_IN_FLIGHT) {
      const runs = takeUpTo(this.#unsent, MAX_REPORT_BYTES, reportSize, this.#share);
      const free = this.#settings.concurrency - this.running - this.#reserved - this.#unsent.length;
      const count = this.returning
        ? 0
        : Math.max(0, Math.min(free, this.#share, this.allowance - this.#reserved));
      if (runs.length + this.#ended.length === 0 && !this.#look && !(this.#more && count > 0)) {
        if (count > 0) this.#waker.listen();
        return;
      }
      void this.#exchange(runs, count, this.#shift.signal);
    }
  }

  #request(runs: Run[], count: number): ExchangeRequest {
    const { lockDuration, limiter, removeOnFail, name, concurrency } = this.#settings;
    // A lease goes with its last reports, unless an earlier call with others might yet fail.
    for (const { lease } of runs) lease.open--;
    for (const { lease } of runs) {
      if (lease.open === 0 && lease.sending === 0 && !lease.ended) this.#endLease(lease);
    }
    for (const { lease } of runs) lease.sending++;
    const ended = this.#ended.length > 0 ? this.#ended.splice(0) : undefined;
    const request: ExchangeRequest = {
      count,
      lockDuration,
      limiter,
      removeOnFail: removeOnFail || undefined,
      ended,
    };
    const now = performance.now();
    if (now - this.#announcedAt >= Math.min(this.#patrol / 2, 5000)) {
      this.#announcedAt = now;
      request.worker = {
        id: this.#store.id,
        name,
        pid: process.pid,
        concurrency,
        active: this.running,
        startedAt: this.#startedAt,
      };
      request.life = Math.ceil(this.#patrol * 2.5);
    }
    return request;
  }

  #endLease(lease: HeldLease): void {
    lease.ended = true;
    this.#ended.push({ lock: lease.lock, ids: lease.ids });
  }

  async #exchange(runs: Run[], count: number, stopped: AbortSignal): Promise<void> {
    this.#look = false;
    this.#inFlight++;
    this.#reserved += count;
    const insist = async (error: MoonqError): Promise<boolean> => {
      if (stopped.aborted) return false;
      if (this.trouble?.code !== error.code) this.#store.hooks.error(error);
      this.trouble = error;
      this.#hooks.changed();
      await sleep(250, stopped);
      return !stopped.aborted;
    };
    const lenient = (): boolean =>
      this.#leases.overdue ||
      performance.now() - this.#store.connection.recoveredAt < Math.min(this.#patrol / 2, 2000);
    const reports = runs.map((run) => run.report as Report);
    // The same call is sent until it is answered: its reports and its claims are then never lost.
    const exchanged = await exchange(this.#store, this.#request(runs, count), reports, {
      insist,
      lenient,
      due: this.#due,
    }).catch(() => {});
    if (!exchanged || stopped.aborted) return;
    this.trouble = undefined;
    this.#inFlight--;
    this.#reserved -= count;
    this.#unconfirmed -= runs.length;
    this.#accept(runs, exchanged, stopped);
    // Handlers that end at once will ask for the next exchange themselves, with their reports.
    if (exchanged.jobs.length > 0 && !this.#scheduled) {
      this.#scheduled = true;
      process.nextTick(this.#flush);
    } else if (!this.#scheduled) {
      this.#flush();
    }
  }

  #accept(runs: Run[], exchanged: Exchanged, stopped: AbortSignal): void {
    const { now, answer, jobs } = exchanged;
    for (const { lease, report } of runs) {
      if (report?.kind === "released") this.#returning--;
      if (--lease.sending > 0 || lease.open > 0) continue;
      if (!lease.ended) this.#endLease(lease);
      this.#leases.drop(lease);
    }
    const lease =
      answer.lock &&
      answer.ids &&
      jobs.length > 0 &&
      this.#leases.hold(answer.lock, answer.ids, jobs.length, answer.revoked ?? 0);
    this.running += jobs.length;
    this.#more = answer.more ?? false;
    const due = answer.due ?? Number.POSITIVE_INFINITY;
    const nextRun = Math.max(answer.nextRun ?? Number.POSITIVE_INFINITY, this.#fireAfter);
    this.#due = due;
    if (due <= now) this.#look = true;
    if (nextRun <= now && this.allowance > 0) void this.#fire(stopped);
    const next = Math.min(due, nextRun > now ? nextRun : Number.POSITIVE_INFINITY);
    this.#waker.alarm(next > now && Number.isFinite(next) ? next : undefined, now);
    if (this.#recoveredAt !== this.#store.connection.recoveredAt) this.#waker.reconnect();
    this.#recoveredAt = this.#store.connection.recoveredAt;
    this.#hooks.confirmed(runs, exchanged);
    if (lease) this.#hooks.claimed(jobs, lease);
  }

  async #fire(stopped: AbortSignal): Promise<void> {
    if (this.#firing) return;
    this.#firing = true;
    const report = (error: Error): void => {
      if (!stopped.aborted) this.#store.hooks.error(error);
    };
    const worked = await fireDue(this.#store, report).then(
      () => true,
      (error: Error) => report(error),
    );
    if (stopped.aborted) return;
    this.#firing = false;
    this.#fireAfter = worked ? 0 : this.#store.now() + 1000;
    this.look();
  }
}
