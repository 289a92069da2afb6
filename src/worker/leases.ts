import { clearInterval, performance, setInterval } from "../base/clock.ts";
import type { MoonqError } from "../base/moonq-error.ts";
import { OrderedSet } from "../base/ordered-set.ts";
import { takeUpTo } from "../base/take.ts";
import { type Lost, renew } from "../store/exchange.ts";
import type { Store } from "../store/store.ts";
import type { WorkerSettings } from "./options.ts";
import type { HeldLease, Run } from "./run.ts";

/** How often a worker with running jobs looks for cancellations. */
const WATCH_INTERVAL = 400;
const JOBS_PER_CALL = 500;

interface LeaseHooks {
  lost(run: Run, state: string | undefined): void;
  renewed(jobIds: string[]): void;
}

/** Keeps a worker's leases alive, and finds out when a job has been taken from it. */
export class Leases {
  /** Those of this process's workers that have held a lease lately. */
  static readonly #inUse = new Set<Leases>();
  readonly #store: Store;
  readonly #settings: WorkerSettings;
  readonly #hooks: LeaseHooks;
  #held = new OrderedSet<HeldLease>();
  readonly #interval: number;
  #timer: ReturnType<typeof setInterval> | undefined;
  #busy = false;
  #refreshing = false;
  /** Its last call to Redis failed. */
  #failing = false;
  #oldest = 0;

  constructor(store: Store, settings: WorkerSettings, hooks: LeaseHooks) {
    this.#store = store;
    this.#settings = settings;
    this.#hooks = hooks;
    this.#interval = Math.min(WATCH_INTERVAL, settings.lockRenewTime / 2);
  }

  /** Whether a lease may have run out, as after a blocked event loop. */
  get overdue(): boolean {
    return this.#held.size > 0 && performance.now() - this.#oldest > this.#settings.lockDuration;
  }

  hold(lock: string, ids: string[], open: number, revoked: number): HeldLease {
    const lease = {
      lock,
      ids,
      index: 0,
      runs: [],
      recorded: [],
      open,
      sending: 0,
      ended: false,
      revoked,
      renewedAt: performance.now(),
    };
    if (this.#held.size === 0) this.#oldest = lease.renewedAt;
    this.#held.add(lease);
    if (!this.#timer) {
      Leases.#inUse.add(this);
      this.#store.promptConnection();
      this.#timer = setInterval(() => void this.#tick(), this.#interval);
    }
    return lease;
  }

  drop(lease: HeldLease): void {
    this.#held.delete(lease);
  }

  *runs(): Generator<Run> {
    for (const lease of this.#held.list()) yield* lease.runs;
  }

  stop(): void {
    Leases.#inUse.delete(this);
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.#held = new OrderedSet();
  }

  /**
   * For a process that is about to block: renews each worker's locks, unless nearly all of their time is left.
   * Gives the renewals that are worth waiting for, which those to a server that is failing are not.
   */
  static refreshAll(): Promise<void>[] {
    const renewals: Promise<void>[] = [];
    for (const leases of Leases.#inUse) {
      if (!leases.#needsRefresh()) continue;
      const renewal = leases.#refresh();
      if (!leases.#failing) renewals.push(renewal);
    }
    return renewals;
  }

  #needsRefresh(): boolean {
    const { lockDuration, lockRenewTime } = this.#settings;
    return !this.#refreshing && this.#ageOfOldest() >= Math.min(lockDuration / 10, lockRenewTime);
  }

  async #refresh(): Promise<void> {
    this.#refreshing = true;
    await this.#check(this.#held.list(), this.#settings.lockDuration).catch(this.#report);
    this.#refreshing = false;
  }

  #ageOfOldest(): number {
    const now = performance.now();
    this.#oldest = this.#held.list().reduce((oldest, lease) => Math.min(oldest, lease.renewedAt), now);
    return now - this.#oldest;
  }

  async #tick(): Promise<void> {
    if (this.#held.size === 0) return this.stop();
    const age = this.#ageOfOldest();
    if (this.#busy) return;
    this.#busy = true;
    if (age + this.#interval >= this.#settings.lockRenewTime) {
      await this.#check(this.#held.list(), this.#settings.lockDuration).catch(this.#report);
    } else if (age >= this.#interval / 2) {
      await this.#lookForRevoked().catch(this.#report);
    }
    this.#busy = false;
  }

  async #lookForRevoked(): Promise<void> {
    const { revoked } = await renew(this.#store, [], undefined, this.#timeout());
    await this.#check(this.#held.list().filter((lease) => lease.revoked !== revoked));
  }

  /** The connection has reported an outage already, and the next tick tries again. */
  readonly #report = (error: MoonqError): void => {
    this.#failing = true;
    if (!/^(REDIS_UNAVAILABLE|CLOSED)$/.test(error.code)) this.#store.hooks.error(error);
  };

  /** Short enough to replace a silent connection before the locks run out. */
  #timeout(): number {
    const { lockDuration, lockRenewTime } = this.#settings;
    return Math.min(this.#store.timeout, Math.max(1000, (lockDuration - lockRenewTime) / 2));
  }

  async #check(leases: HeldLease[], lockDuration?: number): Promise<void> {
    while (leases.length > 0) {
      const part = takeUpTo(leases, JOBS_PER_CALL, (lease) => lease.ids.length + 1);
      const idsOf = (runs: Run[]): string[] => runs.map((run) => run.job.id);
      const request = part.map(({ lock, ids, runs, recorded }) => ({
        lock,
        ids,
        running: idsOf(runs.filter((run) => !run.report && !run.lost)),
        recorded: lockDuration ? recorded : undefined,
      }));
      const sentAt = performance.now();
      const { revoked, lost = [] } = await renew(this.#store, request, lockDuration, this.#timeout());
      this.#failing = false;
      for (const lease of part)
        Object.assign(lease, lockDuration ? { revoked, renewedAt: sentAt } : { revoked });
      for (const entry of lost) this.#lose(part, entry);
      const renewed = lockDuration
        ? idsOf(part.flatMap(({ runs }) => runs.filter((run) => !run.report && !run.lost)))
        : [];
      if (renewed.length > 0) this.#hooks.renewed(renewed);
    }
  }

  #lose(leases: HeldLease[], [id, lock, state]: Lost): void {
    const run = leases.find((lease) => lease.lock === lock)?.runs.find((each) => each.job.id === id);
    // One that has ended since may simply have been recorded.
    if (run && !run.report) this.#hooks.lost(run, state);
  }
}
