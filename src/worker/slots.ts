/**
 * A worker's places for jobs. Each is free, reserved for a claim that is on its way, running, or ended with a
 * report that has not been sent. Only free ones are claimed for, so a worker holds no job that it is not running.
 */
export class Slots {
  /** How many more jobs it may start: 0 while paused or closing. */
  allowance = 0;
  running = 0;
  reserved = 0;
  concurrency: number;

  constructor(concurrency: number) {
    this.concurrency = concurrency;
  }

  /** How many of the jobs that have just been claimed, and count as running, may start. */
  admit(claimed: number): number {
    const count = Math.max(0, Math.min(claimed, this.allowance, this.concurrency - (this.running - claimed)));
    this.allowance -= count;
    return count;
  }

  /** How many jobs a call may claim, with `unreported` slots waiting for a later one. */
  claimable(unreported: number): number {
    const free = this.concurrency - this.running - this.reserved - unreported;
    return Math.max(0, Math.min(free, this.allowance - this.reserved));
  }
}
