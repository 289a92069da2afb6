import { nextTick, performance, setImmediate } from "../base/clock.ts";
import { within } from "../base/timer.ts";
import { Leases } from "./leases.ts";
import type { Run } from "./run.ts";

const MAX_SLICE = 50;
/** One server that does not answer must not stop the workers of another. */
const MAX_RENEWAL_WAIT = 1000;

/** One worker's claimed jobs, until `TimeSlices` starts them. */
export class Starter {
  /** How long a slice may take, in milliseconds. */
  readonly sliceLength: number;
  /** How many of its jobs fill a slice, by how long the last ones took. */
  jobsPerSlice = 1;
  readonly #start: (run: Run) => void;
  readonly #waiting: Run[] = [];

  constructor(lockDuration: number, start: (run: Run) => void) {
    this.sliceLength = Math.min(lockDuration / 20, MAX_SLICE);
    this.#start = start;
  }

  get waiting(): number {
    return this.#waiting.length;
  }

  add(runs: Run[]): void {
    for (const run of runs) this.#waiting.push(run);
    timeSlices.offer(this);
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
 * Starts the jobs of all of a process's workers in slices of time, so that handlers that block its event loop do not
 * add up. Between two slices, outcomes go out and locks are renewed.
 *
 * A slice ends when its time is up. A handler can also block after an `await`, which shows only once all of the
 * slice have started, so a slice has no more jobs than fitted into the last.
 */
class TimeSlices {
  /** Those that may have jobs waiting. One that a slice has no more room for goes to the back. */
  readonly #line: Starter[] = [];
  /** Those that have started a job in this slice, and how much of it their jobs are expected to fill. */
  #members: Starter[] = [];
  #filled = 0;
  #began = 0;
  /** Set between slices, and while a handler is being called. */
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

  #hasRoomFor({ jobsPerSlice, sliceLength }: Starter): boolean {
    if (this.#filled === 0) return true;
    // Half a job's share allows for rounding.
    return this.#filled + 0.5 / jobsPerSlice <= 1 && performance.now() - this.#began < sliceLength;
  }

  #startOne(starter: Starter): void {
    if (this.#filled === 0) {
      this.#began = performance.now();
      // After the promise jobs of this tick, in which the handlers go on.
      void Promise.resolve(this.#endSlice).then(nextTick);
    }
    if (!this.#members.includes(starter)) this.#members.push(starter);
    this.#filled += 1 / starter.jobsPerSlice;
    starter.startNext();
  }

  readonly #endSlice = (): void => {
    const took = Math.max(performance.now() - this.#began, 0.001);
    let overran = false;
    for (const starter of this.#members) {
      const wouldFit = Math.floor((starter.jobsPerSlice * this.#filled * starter.sliceLength) / took);
      starter.jobsPerSlice = Math.max(1, Math.min(wouldFit, 2 * starter.jobsPerSlice));
      overran ||= took > starter.sliceLength;
    }
    this.#members = [];
    this.#filled = 0;
    // After a long slice, other workers' jobs may have arrived and be still unread.
    if (this.#line.length === 0 && !overran) return;
    this.#occupied = true;
    setImmediate(async () => {
      const renewals = Leases.refreshAll();
      if (renewals.length > 0) await within(MAX_RENEWAL_WAIT, Promise.all(renewals));
      this.#startSome();
    });
  };
}

const timeSlices = new TimeSlices();
