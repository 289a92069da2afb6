import { takeUpTo } from "../base/take.ts";
import type { Lease } from "../store/exchange.ts";
import type { Leases } from "./leases.ts";
import type { HeldLease, Run } from "./run.ts";

const MAX_BYTES = 1024 * 1024;

/** Redis rewrites a job's history with each failure. */
const sizeOf = ({ report, stored }: Run): number =>
  ((report?.text ?? report?.carried)?.length ?? 0) + (stored.history?.length ?? 0) * 4096;

/**
 * The runs that have ended, from then until Redis has confirmed them, and the leases that end with them.
 * A lease ends only with or after the call that has its last report, and never before an earlier call's answer.
 */
export class Reports {
  readonly #leases: Leases;
  readonly #unsent: Run[] = [];
  /** Jobs to put back that have to wait, and how many of all such Redis has not confirmed. */
  readonly #toPutBack: Run[] = [];
  #puttingBack = 0;
  #unconfirmed = 0;
  #endedLeases: Lease[] = [];

  constructor(leases: Leases) {
    this.#leases = leases;
  }

  get unsent(): number {
    return this.#unsent.length;
  }

  get unconfirmed(): number {
    return this.#unconfirmed;
  }

  get puttingBack(): boolean {
    return this.#puttingBack > 0;
  }

  get hasEndedLeases(): boolean {
    return this.#endedLeases.length > 0;
  }

  add(run: Run): void {
    this.#unconfirmed++;
    if (run.report?.kind === "released") {
      this.#toPutBack.push(run);
      this.#puttingBack++;
    } else {
      this.#unsent.push(run);
    }
  }

  /** Call it when no claim is on its way. Each job goes to the front of the line, so the last claimed goes first. */
  queuePutBacks(): void {
    if (this.#toPutBack.length > 0)
      this.#unsent.push(...this.#toPutBack.splice(0).sort((a, b) => b.claimOrder - a.claimOrder));
  }

  /** The runs for one call. */
  take(most: number): Run[] {
    const runs = takeUpTo(this.#unsent, MAX_BYTES, sizeOf, most);
    for (const { lease } of runs) lease.open--;
    for (const { lease } of runs) if (lease.open === 0 && lease.sending === 0) this.#end(lease);
    for (const { lease } of runs) lease.sending++;
    return runs;
  }

  takeEndedLeases(): Lease[] | undefined {
    return this.hasEndedLeases ? this.#endedLeases.splice(0) : undefined;
  }

  confirm(runs: Run[]): void {
    this.#unconfirmed -= runs.length;
    for (const run of runs) {
      const { lease, report } = run;
      run.recorded = true;
      if (report?.kind === "released") this.#puttingBack--;
      lease.sending--;
    }
    let last: HeldLease | undefined;
    for (const { lease } of runs) {
      if (lease !== last) this.#review(lease);
      last = lease;
    }
  }

  #review(lease: HeldLease): void {
    if (lease.sending === 0 && lease.open === 0) {
      this.#end(lease);
      this.#leases.drop(lease);
      return;
    }
    // A long job must not keep the data and results of those that were claimed with it.
    for (const run of lease.runs) if (run.recorded) lease.recorded.push(run.job.id);
    lease.runs = lease.runs.filter((run) => !run.recorded);
  }

  #end(lease: HeldLease): void {
    if (!lease.ended) this.#endedLeases.push({ lock: lease.lock, ids: lease.ids });
    lease.ended = true;
  }
}
