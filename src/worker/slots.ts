/**
 * A worker's places for jobs. Each is free, reserved for a claim that is on its way, running, or ended with a
 * report that has not been sent. Only free ones are claimed for, so a worker holds no job that it is not running.
 */
export class Slots {
  /** How many more jobs it may start: 0 while paused or closing. */
  allowance = 0;
  running = 0;
  reserved = 0;
  readonly #concurrency: number;

  constructor(concurrency: number) {
    this.#concurrency = concurrency;
  }

  /** How many jobs a call may claim, with `unreported` slots waiting for a later one. */
  claimable(unreported: number): number {
    const free = this.#concurrency - this.running - this.reserved - unreported;
    return Math.max(0, Math.min(free, this.allowance - this.reserved));
  }
}
