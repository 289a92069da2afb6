import { after, sleep } from "../base/timer.ts";
import type { Connection } from "../redis/connection.ts";
import { awaitWake } from "../store/exchange.ts";
import type { Store } from "../store/store.ts";

/** Tells a worker when to look at the queue: when Redis says so, at a known time, and now and then. */
export class Waker {
  readonly #store: Store;
  readonly #connection: Connection;
  readonly #wake: () => void;
  #stopped = new AbortController();
  #blocked = false;
  #due: number | undefined;
  #cancelAlarm: (() => void) | undefined;
  #patrol: ReturnType<typeof setInterval> | undefined;

  constructor(store: Store, wake: () => void) {
    this.#store = store;
    this.#connection = store.extraConnection();
    this.#wake = wake;
  }

  /** Redis wakes one worker, which may die before it acts, so every worker also looks at this interval. */
  start(interval: number): void {
    if (this.#patrol) return;
    this.#stopped = new AbortController();
    this.#patrol = setInterval(this.#wake, interval);
  }

  /** Redis's own timeouts are up to 100 ms late, so known times get a timer here. */
  alarm(due: number | undefined, now: number): void {
    if (due === this.#due || !this.#patrol) return;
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
    if (this.#blocked || !this.#patrol) return;
    this.#blocked = true;
    void this.#block(this.#stopped.signal);
  }

  /** When the worker's other connection has failed, this one cannot be trusted either. */
  reconnect(): void {
    this.#connection.reset();
  }

  stop(): void {
    this.alarm(undefined, 0);
    clearInterval(this.#patrol);
    this.#patrol = undefined;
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
