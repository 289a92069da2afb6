import type { Scope } from "../base/async-scope.ts";
import { nextTick, performance } from "../base/clock.ts";
import type { MoonqError } from "../base/moonq-error.ts";
import { sleep } from "../base/timer.ts";
import { type Exchanged, type ExchangeRequest, exchange, MAX_BATCH, type Report } from "../store/exchange.ts";
import type { StoredJob } from "../store/record.ts";
import type { Store } from "../store/store.ts";
import type { Leases } from "./leases.ts";
import type { WorkerSettings } from "./options.ts";
import { workerRetention } from "./outcome.ts";
import { Presence } from "./presence.ts";
import { Reports } from "./reports.ts";
import type { HeldLease, Run } from "./run.ts";
import { ScheduleFiring } from "./schedule-firing.ts";
import { Slots } from "./slots.ts";
import type { Waker } from "./waker.ts";

export interface LoopHooks {
  /** Each of the jobs must come back through `report`. */
  claimed(jobs: StoredJob[], lease: HeldLease): void;
  /** Redis has answered for these runs, and says what else the call did. */
  confirmed(runs: Run[], exchanged: Exchanged): void;
  /** Redis takes no result of this size. The run must get another report. */
  resultRefused(run: Run, error: MoonqError): void;
  /** Letters have been delivered, which may have freed jobs of this queue. */
  delivered(): void;
  /** Something that a caller may be waiting for has changed. */
  changed(): void;
}

/** What outlasts a loop. */
export interface LoopParts {
  store: Store;
  settings: WorkerSettings;
  leases: Leases;
  waker: Waker;
  /** Other workers share what wakes this one, and its listeners are not to run in their async context. */
  inOwnScope: Scope;
  hooks: LoopHooks;
}

const MAX_IN_FLIGHT = 2;
/** Below this concurrency, a second call costs both sides more than overlapping the two gains. */
const MIN_SPLIT = 40;

/**
 * A worker's traffic with Redis, from a start to a stop. Each exchange reports the runs that have ended and
 * claims as many jobs as there are free slots. A stopped loop ignores the replies that are still to come.
 */
export class ExchangeLoop {
  readonly slots: Slots;
  readonly reports: Reports;
  /** Set while exchanges are failing. */
  trouble: MoonqError | undefined;
  readonly #parts: LoopParts;
  readonly #stopping = new AbortController();
  readonly #firing: ScheduleFiring;
  readonly #presence: Presence;
  #inFlight = 0;
  #deliveries = 0;
  /** Whether a call is wanted though there is nothing to report, and whether Redis has said that jobs wait. */
  #mustLook = false;
  #moreWaiting = false;
  /** Its own limiter keeps it from the jobs that wait, so it leaves their wake-ups to other workers. */
  #limited = false;
  #scheduled = false;

  constructor(parts: LoopParts) {
    const { concurrency } = parts.settings;
    this.#parts = parts;
    this.slots = new Slots(concurrency);
    this.reports = new Reports(parts.leases);
    this.#firing = new ScheduleFiring(parts.store, this.#stopping.signal, () => this.look());
    this.#presence = new Presence(parts.store, parts.settings, parts.waker.interval);
  }

  /** The most jobs that one call reports, and claims. */
  get #perCall(): number {
    const { concurrency } = this.slots;
    return Math.min(
      concurrency < MIN_SPLIT ? concurrency : Math.ceil(concurrency / MAX_IN_FLIGHT),
      MAX_BATCH,
    );
  }

  /** Whether no further job will come until one ends. */
  get expectsNoJob(): boolean {
    const canClaim = this.#moreWaiting && this.slots.allowance > 0;
    const isBusy = this.#inFlight > 0 || this.#deliveries > 0 || this.#firing.underWay;
    return !isBusy && !this.#mustLook && !canClaim;
  }

  look(): void {
    this.#mustLook = true;
    this.#sendCalls();
  }

  resize(concurrency: number): void {
    this.slots.concurrency = concurrency;
    this.#presence.changed();
    this.look();
  }

  report(run: Run): void {
    this.slots.running--;
    this.reports.add(run);
    if (this.#scheduled) return;
    this.#scheduled = true;
    // After the promise jobs of this tick, so that handlers that end together share a call.
    void Promise.resolve(this.#flush).then(nextTick);
  }

  /** Takes the worker off the list, if Redis is there, and drops whatever is still under way. */
  async stop(): Promise<void> {
    const { store } = this.#parts;
    this.#stopping.abort();
    const request = { count: 0, lockDuration: 0, leaving: store.id, ended: this.reports.takeEndedLeases() };
    if (store.connection.ready) await exchange(store, request, [], { timeout: 1000 }).catch(() => {});
  }

  readonly #flush = (): void => {
    this.#scheduled = false;
    this.#sendCalls();
    this.#parts.hooks.changed();
  };

  #sendCalls(): void {
    const { slots, reports } = this;
    if (slots.reserved === 0) reports.queuePutBacks();
    while (!this.#stopping.signal.aborted && this.#inFlight < MAX_IN_FLIGHT) {
      const runs = reports.take(this.#perCall);
      const count = reports.puttingBack ? 0 : Math.min(slots.claimable(reports.unsent), this.#perCall);
      const hasNews = runs.length > 0 || reports.hasEndedLeases;
      if (!hasNews && !this.#mustLook && !(this.#moreWaiting && count > 0)) {
        if (count > 0 && this.#limited) this.#parts.waker.lookSoon();
        else if (count > 0) this.#parts.waker.listen();
        return;
      }
      void this.#parts.inOwnScope(() => this.#exchange(runs, count));
    }
  }

  #request(count: number): ExchangeRequest {
    const { lockDuration, limiter, removeOnFail } = this.#parts.settings;
    const ended = this.reports.takeEndedLeases();
    return {
      count,
      lockDuration,
      limiter,
      removeOnFail: workerRetention(removeOnFail),
      ended,
      ...this.#presence.news(this.slots),
    };
  }

  /** The same call is sent until it is answered: its reports and its claims are then never lost. */
  readonly #retryAfterError = async (error: MoonqError): Promise<boolean> =>
    error.code !== "PAYLOAD_TOO_LARGE" && this.#backOff(error);

  /** Resolves to whether the loop goes on. */
  async #backOff(error: MoonqError): Promise<boolean> {
    const stopped = this.#stopping.signal;
    if (stopped.aborted) return false;
    if (this.trouble?.code !== error.code) this.#parts.store.hooks.error(error);
    this.trouble = error;
    this.#parts.hooks.changed();
    await sleep(250, stopped);
    return !stopped.aborted;
  }

  /** After an outage or a blocked event loop, leases look dead though their workers are about to renew them. */
  readonly #sparesLeases = (): boolean => {
    const { store, leases, waker } = this.#parts;
    return (
      leases.overdue || performance.now() - store.connection.recoveredAt < Math.min(waker.interval / 2, 2000)
    );
  };

  async #exchange(runs: Run[], count: number): Promise<void> {
    this.#mustLook = false;
    this.#inFlight++;
    this.slots.reserved += count;
    const request = this.#request(count);
    const exchanged = await this.#send(request, runs).catch((error) => this.#sendAgain(request, runs, error));
    if (!exchanged || this.#stopping.signal.aborted) return;
    this.trouble = undefined;
    this.#inFlight--;
    this.slots.reserved -= count;
    this.#accept(runs, exchanged);
    if (this.#scheduled) return;
    if (exchanged.jobs.length === 0) return this.#flush();
    // Handlers that end at once can then go in the next exchange, with their reports.
    this.#scheduled = true;
    nextTick(this.#flush);
  }

  #send(request: ExchangeRequest, runs: Run[]): Promise<Exchanged> {
    const reports = runs.map((run) => run.report as Report);
    const options = {
      retryAfterError: this.#retryAfterError,
      sparesLeases: this.#sparesLeases,
      leavesDelivery: true,
    };
    return exchange(this.#parts.store, request, reports, options);
  }

  /** A call rejects when the loop has stopped, or when it is too large: it then goes without its largest result. */
  async #sendAgain(request: ExchangeRequest, runs: Run[], error: MoonqError): Promise<Exchanged | undefined> {
    if (this.#stopping.signal.aborted || error.code !== "PAYLOAD_TOO_LARGE") return undefined;
    const sizeOf = ({ report }: Run): number => (report?.kind === "completed" && report.text?.length) || 0;
    const [largest] = runs.filter(sizeOf).sort((a, b) => sizeOf(b) - sizeOf(a));
    if (largest) this.#parts.hooks.resultRefused(largest, error);
    else await this.#backOff(error);
    return this.#send(request, runs).catch((next) => this.#sendAgain(request, runs, next));
  }

  #accept(runs: Run[], exchanged: Exchanged): void {
    const { leases, hooks } = this.#parts;
    const { lock = "", ids = [], revoked = 0, more = false, limited = false } = exchanged.answer;
    const { jobs } = exchanged;
    this.reports.confirm(runs);
    const lease = jobs.length > 0 && leases.hold(lock, ids, jobs.length, revoked);
    this.slots.running += jobs.length;
    this.#moreWaiting = more;
    this.#limited = limited;
    this.#mindDeadlines(exchanged);
    if (exchanged.delivery) void this.#follow(exchanged.delivery);
    this.#presence.heard(exchanged.answer);
    this.#mustLook ||= this.#presence.inDoubt;
    hooks.confirmed(runs, exchanged);
    if (lease) hooks.claimed(jobs, lease);
  }

  async #follow(delivery: Promise<void>): Promise<void> {
    this.#deliveries++;
    await delivery;
    this.#deliveries--;
    if (!this.#stopping.signal.aborted) this.#parts.hooks.delivered();
  }

  /** Acts on what is due, and sets the alarm for what is next. */
  #mindDeadlines({ now, answer }: Exchanged): void {
    const due = answer.due ?? Number.POSITIVE_INFINITY;
    const scheduled = this.#parts.settings.fireSchedules === false ? undefined : answer.nextRun;
    const nextRun = Math.max(scheduled ?? Number.POSITIVE_INFINITY, this.#firing.notBefore);
    if (due <= now) this.#mustLook = true;
    if (nextRun <= now && this.slots.allowance > 0) void this.#firing.fire();
    const next = Math.min(due, nextRun > now ? nextRun : Number.POSITIVE_INFINITY);
    this.#parts.waker.alarm(next > now && Number.isFinite(next) ? next : undefined, now);
  }
}
