import { nextTick, performance, setImmediate } from "../base/clock.ts";
import type { Run } from "./run.ts";

export interface StarterHooks {
  start(run: Run): void;
  /** Renews the worker's locks, if that is due. */
  refreshLocks(): Promise<void> | undefined;
}

const MAX_TURN = 50;

/**
 * Starts claimed jobs in turns, so that handlers that block the event loop do not add up. Between two turns,
 * outcomes go out and locks are renewed.
 *
 * A turn ends when its time is up. A handler can also block after an `await`, which shows only once all of the
 * turn have started, so a turn has no more jobs than fitted into the last.
 */
export class Starter {
  readonly #hooks: StarterHooks;
  /** How long a turn may take, in milliseconds. */
  readonly #turnLength: number;
  readonly #waiting: Run[] = [];
  #jobsPerTurn = 1;
  #startedThisTurn = 0;
  #turnBegan = 0;
  /** Set between turns, and while a handler is being called. */
  #occupied = false;

  constructor(lockDuration: number, hooks: StarterHooks) {
    this.#turnLength = Math.min(lockDuration / 20, MAX_TURN);
    this.#hooks = hooks;
  }

  get waiting(): number {
    return this.#waiting.length;
  }

  add(runs: Run[]): void {
    for (const run of runs) this.#waiting.push(run);
    if (!this.#occupied) this.#startSome();
  }

  /** Gives up the runs that it has not started. */
  takeWaiting(): Run[] {
    return this.#waiting.splice(0);
  }

  #startSome(): void {
    this.#occupied = true;
    while (this.#waiting.length > 0 && this.#turnHasRoom()) {
      if (this.#startedThisTurn++ === 0) this.#beginTurn();
      this.#hooks.start(this.#waiting.shift() as Run);
    }
    this.#occupied = false;
  }

  #turnHasRoom(): boolean {
    if (this.#startedThisTurn === 0) return true;
    return (
      this.#startedThisTurn < this.#jobsPerTurn && performance.now() - this.#turnBegan < this.#turnLength
    );
  }

  #beginTurn(): void {
    this.#turnBegan = performance.now();
    // After the promise jobs of this tick, in which the handlers go on.
    void Promise.resolve(this.#endTurn).then(nextTick);
  }

  readonly #endTurn = (): void => {
    const took = Math.max(performance.now() - this.#turnBegan, 0.001);
    const wouldFit = Math.floor((this.#startedThisTurn * this.#turnLength) / took);
    this.#jobsPerTurn = Math.max(1, Math.min(wouldFit, 2 * this.#jobsPerTurn));
    this.#startedThisTurn = 0;
    if (this.#waiting.length === 0) return;
    this.#occupied = true;
    setImmediate(async () => {
      await this.#hooks.refreshLocks();
      this.#startSome();
    });
  };
}
