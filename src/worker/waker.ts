import { clearInterval, clearTimeout, setInterval, setTimeout } from "../base/clock.ts";
import type { MoonqError } from "../base/moonq-error.ts";
import { after } from "../base/timer.ts";
import type { Store } from "../store/store.ts";
import { type Membership, type Sleeper, watchWakeUps } from "../store/wake-ups.ts";

const MAX_INTERVAL = 30_000;
/** Just over the span in which lua/engine/waking.lua tells idle workers only once to stand by. */
const STAND_BY = 600;

/**
 * Tells a worker when to look at the queue: when Redis says so, at a known time, and now and then.
 *
 * Redis wakes one worker, which may be frozen, closing or at a limit. So the others stand by: they look a moment
 * after Redis has told them to, and after they have begun to wait, when they may just have missed that. A process that
 * is busy with other queues can miss it all the same, so a worker that cannot act also has Redis wake another.
 */
export class Waker implements Sleeper {
  /** How often it looks in any case. */
  readonly interval: number;
  readonly key: string;
  waitsFor: string | undefined;
  /** A worker that has been woken mostly waits again soon. One that is then woken while busy no longer does. */
  ridesAlong = false;
  readonly #store: Store;
  readonly #look: () => void;
  #membership: Membership | undefined;
  #due: number | undefined;
  #cancelAlarm: (() => void) | undefined;
  #ticker: ReturnType<typeof setInterval> | undefined;
  #standByTimer: ReturnType<typeof setTimeout> | undefined;
  #standByAgain = false;
  #lookTimer: ReturnType<typeof setTimeout> | undefined;

  constructor(store: Store, lockDuration: number, look: () => void) {
    this.interval = Math.min(lockDuration, MAX_INTERVAL);
    this.key = store.key("wake");
    this.#store = store;
    this.#look = look;
  }

  start(): void {
    this.#ticker ??= setInterval(this.#look, this.interval);
  }

  /** Redis's own timeouts are up to 100 ms late, so known times get a timer here. */
  alarm(due: number | undefined, now: number): void {
    if (due === this.#due || !this.#ticker) return;
    this.#cancelAlarm?.();
    this.#due = due;
    if (due === undefined) return;
    this.#cancelAlarm = after(due - now, () => {
      this.#due = undefined;
      this.#look();
    });
  }

  /** Waits in Redis for a wake-up, unless it is waiting already. */
  listen(): void {
    if (this.waitsFor || !this.#ticker) return;
    this.waitsFor = this.key;
    this.standBy();
    if (this.#membership) this.#membership.update();
    else this.#membership = watchWakeUps(this.#store.driver, this);
  }

  wake(): void {
    this.ridesAlong = this.waitsFor !== undefined;
    this.waitsFor = undefined;
    this.#look();
  }

  standBy(): void {
    if (!this.waitsFor) return;
    this.#standByAgain = this.#standByTimer !== undefined;
    this.#standByTimer ??= setTimeout(() => {
      this.#standByTimer = undefined;
      if (this.#standByAgain) this.standBy();
      if (this.waitsFor) this.#look();
    }, STAND_BY);
  }

  interrupted(error?: MoonqError): void {
    if (error && error.code !== "REDIS_UNAVAILABLE") this.#store.hooks.error(error);
    if (this.waitsFor) this.wake();
  }

  /** For a worker that must not take wake-ups, and still has to learn of new deadlines. */
  lookSoon(): void {
    if (this.#lookTimer || !this.#ticker) return;
    this.#lookTimer = setTimeout(() => {
      this.#lookTimer = undefined;
      this.#look();
    }, STAND_BY);
  }

  /** Its alarms go on, and it looks once more: it may be the only worker that has heard of something. */
  stopListening(): void {
    if (!this.#membership) return;
    this.#membership.leave();
    this.#membership = this.waitsFor = undefined;
    this.lookSoon();
  }

  stop(): void {
    this.stopListening();
    this.alarm(undefined, 0);
    clearInterval(this.#ticker);
    clearTimeout(this.#standByTimer);
    clearTimeout(this.#lookTimer);
    this.#ticker = this.#standByTimer = this.#lookTimer = undefined;
  }
}
