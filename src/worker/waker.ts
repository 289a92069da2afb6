import { after, sleep } from "../base/timer.ts";
import type { Connection } from "../redis/connection.ts";
import { awaitWake } from "../store/exchange.ts";
import type { Store } from "../store/store.ts";

const MAX_INTERVAL = 30_000;

/** Tells a worker when to look at the queue: when Redis says so, at a known time, and now and then. */
export class Waker {
  /** Redis wakes one worker, which may die before it acts, so every worker also looks this often. */
  readonly interval: number;
  readonly #store: Store;
  readonly #connection: Connection;
  readonly #wake: () => void;
  #stopped = new AbortController();
  #blocked = false;
  #recoveredAt = Number.NEGATIVE_INFINITY;
  #due: number | undefined;
  #cancelAlarm: (() => void) | undefined;
  #ticker: ReturnType<typeof setInterval> | undefined;

  constructor(store: Store, lockDuration: number, wake: () => void) {
    this.interval = Math.min(lockDuration, MAX_INTERVAL);
    this.#store = store;
    this.#connection = store.extraConnection();
    this.#wake = wake;
  }

  start(): void {
    if (this.#ticker) return;
    this.#stopped = new AbortController();
    this.#ticker = setInterval(this.#wake, this.interval);
  }

  /** Redis's own timeouts are up to 100 ms late, so known times get a timer here. */
  alarm(due: number | undefined, now: number): void {
    if (due === this.#due || !this.#ticker) return;
    this.#cancelAlarm?.();
    this.#due = due;
    if (due === undefined) return;
    this.#cancelAlarm = after(due - now, () => {
      this.#due = undefined;
      this.#wake();
    });
  }

  /** Waits in Redis for a wake-up, unless it is waiting already. */
  listen(): void {
    if (this.#blocked || !this.#ticker) return;
    this.#blocked = true;
    void this.#block(this.#stopped.signal);
  }

  /** When the worker's other connection has failed, this one cannot be trusted either. */
  followRecovery(): void {
    const { recoveredAt } = this.#store.connection;
    if (recoveredAt !== this.#recoveredAt) this.#connection.reset();
    this.#recoveredAt = recoveredAt;
  }

  stop(): void {
    this.alarm(undefined, 0);
    clearInterval(this.#ticker);
    this.#ticker = undefined;
    this.#blocked = false;
    this.#stopped.abort();
    this.#connection.release();
  }

  async #block(stopped: AbortSignal): Promise<void> {
    try {
      while (!(await awaitWake(this.#store, this.#connection)) && !stopped.aborted);
    } catch (error) {
      if (!stopped.aborted && (error as { code: string }).code !== "REDIS_UNAVAILABLE")
        this.#store.hooks.error(error as Error);
      await sleep(1000, stopped);
    }
    if (stopped.aborted) return;
    this.#blocked = false;
    this.#wake();
  }
}
