import process from "node:process";
import { performance } from "../base/clock.ts";
import { MoonqError } from "../base/moonq-error.ts";
import type { ExchangeAnswer, ExchangeRequest } from "../store/exchange.ts";
import type { Store } from "../store/store.ts";
import type { WorkerSettings } from "./options.ts";
import type { Slots } from "./slots.ts";

/** Keeps a worker on its queue's list of workers, and notices when that queue is no longer the one that it knew. */
export class Presence {
  readonly #store: Store;
  readonly #settings: WorkerSettings;
  /** The longest time between two exchanges. */
  readonly #interval: number;
  readonly #startedAt: number;
  /** By `performance.now()`. */
  #announcedAt = Number.NEGATIVE_INFINITY;
  #confirmedAt = 0;
  #bornAt: number | undefined;
  #paused: true | undefined;

  constructor(store: Store, settings: WorkerSettings, interval: number) {
    this.#store = store;
    this.#settings = settings;
    this.#interval = interval;
    this.#startedAt = store.now();
  }

  /** Whether Redis has been away since the worker last announced itself, and may have lost that or more. */
  get inDoubt(): boolean {
    return this.#store.connection.recoveredAt > Math.max(this.#announcedAt, this.#confirmedAt);
  }

  changed(): void {
    this.#announcedAt = Number.NEGATIVE_INFINITY;
  }

  /** What the next exchange is to say of the worker, if it is time to. */
  news({ concurrency, running, allowance }: Slots): Pick<ExchangeRequest, "worker" | "life"> | undefined {
    const paused = allowance === 0 || undefined;
    if (paused !== this.#paused) this.changed();
    const now = performance.now();
    if (now - this.#announcedAt < Math.min(this.#interval / 2, 5000) && !this.inDoubt) return undefined;
    this.#announcedAt = now;
    this.#paused = paused;
    const { name, fireSchedules, limiter, removeOnComplete, removeOnFail } = this.#settings;
    const identity = { id: this.#store.id, name, pid: process.pid, startedAt: this.#startedAt };
    const worker = {
      ...identity,
      concurrency,
      active: running,
      paused,
      fireSchedules,
      limiter,
      removeOnComplete,
      removeOnFail,
    };
    return { worker, life: Math.ceil(this.#interval * 2.5) };
  }

  /** A queue that has begun anew with no outage between was obliterated, which is no fault. */
  heard({ bornAt }: ExchangeAnswer): void {
    if (bornAt === undefined) return;
    const isAnother = bornAt !== 0 && this.#bornAt !== undefined && bornAt !== this.#bornAt;
    const wasAway = this.#store.connection.recoveredAt > this.#confirmedAt;
    this.#bornAt = bornAt;
    this.#confirmedAt = performance.now();
    if (!isAnother || !wasAway) return;
    const message = "Redis has come back without this queue: its jobs, schedules and limits are gone";
    this.#store.hooks.error(new MoonqError("QUEUE_LOST", message));
  }
}
