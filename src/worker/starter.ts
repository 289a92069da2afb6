import { nextTick, performance, setImmediate } from "../base/clock.ts";
import { within } from "../base/timer.ts";
import { Leases } from "./leases.ts";
import type { Run } from "./run.ts";

const MAX_TURN = 50;
/** One server that does not answer must not stop the workers of another. */
const MAX_RENEWAL_WAIT = 1000;

/** One worker's claimed jobs, until `Turns` starts them. */
export class Starter {
  /** How long a turn may take, in milliseconds. */
  readonly turnLength: number;
  /** How many of its jobs fill a turn, by how long the last ones took. */
  jobsPerTurn = 1;
  readonly #start: (run: Run) => void;
  readonly #waiting: Run[] = [];

  constructor(lockDuration: number, start: (run: Run) => void) {
    this.turnLength = Math.min(lockDuration / 20, MAX_TURN);
    this.#start = start;
  }

  get waiting(): number {
    return this.#waiting.length;
  }

  add(runs: Run[]): void {
    for (const run of runs) this.#waiting.push(run);
    turns.offer(this);
  }

  startNext(): void {
    this.#start(this.#waiting.shift() as Run);
  }

  /** Gives up the runs that it has not started. */
  takeWaiting(): Run[] {
    return this.#waiting.splice(0);
  }
}

/**
 * Starts the jobs of all of a process's workers in turns, so that handlers that block its event loop do not add
 * up. Between two turns, outcomes go out and locks are renewed.
 *
 * A turn ends when its time is up. A handler can also block after an `await`, which shows only once all of the
 * turn have started, so a turn has no more jobs than fitted into the last.
 */
class Turns {
  /** Those that may have jobs waiting. One that a turn has no more room for goes to the back. */
  readonly #line: Starter[] = [];
  /** Those that have started a job in this turn, and how much of it their jobs are expected to fill. */
  #members: Starter[] = [];
  #filled = 0;
  #began = 0;
  /** Set between turns, and while a handler is being called. */
  #occupied = false;

  offer(starter: Starter): void {
    if (!this.#line.includes(starter)) this.#line.push(starter);
    if (!this.#occupied) this.#startSome();
  }

  #startSome(): void {
    this.#occupied = true;
    for (let starter = this.#line[0]; starter; starter = this.#line[0]) {
      const before = this.#filled;
      while (starter.waiting > 0 && this.#hasRoomFor(starter)) this.#startOne(starter);
      if (starter.waiting > 0 && this.#filled === before) break;
      this.#line.shift();
      if (starter.waiting > 0) this.#line.push(starter);
    }
    this.#occupied = false;
  }

  #hasRoomFor({ jobsPerTurn, turnLength }: Starter): boolean {
    if (this.#filled === 0) return true;
    // Half a job's share allows for rounding.
    return this.#filled + 0.5 / jobsPerTurn <= 1 && performance.now() - this.#began < turnLength;
  }

  #startOne(starter: Starter): void {
    if (this.#filled === 0) {
      this.#began = performance.now();
      // After the promise jobs of this tick, in which the handlers go on.
      void Promise.resolve(this.#endTurn).then(nextTick);
    }
    if (!this.#members.includes(starter)) this.#members.push(starter);
    this.#filled += 1 / starter.jobsPerTurn;
    starter.startNext();
  }

  readonly #endTurn = (): void => {
    const took = Math.max(performance.now() - this.#began, 0.001);
    let overran = false;
    for (const starter of this.#members) {
      const wouldFit = Math.floor((starter.jobsPerTurn * this.#filled * starter.turnLength) / took);
      starter.jobsPerTurn = Math.max(1, Math.min(wouldFit, 2 * starter.jobsPerTurn));
      overran ||= took > starter.turnLength;
    }
    this.#members = [];
    this.#filled = 0;
    // After a long turn, other workers' jobs may have arrived and be still unread.
    if (this.#line.length === 0 && !overran) return;
    this.#occupied = true;
    setImmediate(async () => {
      const renewals = Leases.refreshAll();
      if (renewals.length > 0) await within(MAX_RENEWAL_WAIT, Promise.all(renewals));
      this.#startSome();
    });
  };
}

const turns = new Turns();
