import { MoonqError } from "../base/moonq-error.ts";
import type { Context } from "../job/context.ts";
import type { Hold, Progress } from "../job/hold.ts";
import { Job } from "../job/job.ts";
import type { Lease, Report, Suspension } from "../store/exchange.ts";
import type { StoredJob } from "../store/record.ts";

/** A lease as its worker keeps it. */
export interface HeldLease extends Lease {
  index: number;
  /** The runs that Redis has not confirmed, and the ids of those that it has. */
  runs: Run[];
  recorded: string[];
  /** Runs whose reports have not been sent, and those whose reports are in flight. */
  open: number;
  sending: number;
  /** Whether Redis has been told, or is about to be, that the lease can go. */
  ended: boolean;
  /** By `performance.now()`. */
  renewedAt: number;
  /** The queue's count of revoked jobs when these were last known to be held. */
  revoked: number;
}

/** What a run needs of the one who runs it. */
export interface RunOwner {
  readonly closing: boolean;
  progressed(job: Job, progress: Progress): void;
  warn(error: Error, job: Job): void;
}

/**
 * One run of one job, from its claim until Redis has confirmed how it ended.
 *
 *   claimed --> started --> ended (it has a report) --> confirmed
 *
 * Aborting only signals. A run ends once: by its handler, its timeout or a forced close, whichever is first.
 */
export class Run implements Hold {
  readonly stored: StoredJob;
  readonly lock: string;
  readonly lease: HeldLease;
  readonly job: Job;
  /** Its place among all that this worker has claimed. */
  readonly claimOrder: number;
  report: Report | undefined;
  /** Redis has answered the call that had its report. */
  recorded = false;
  settled = false;
  /** The handler's result, or the error that the run ended with. */
  value: unknown;
  /** Set once the worker knows that the job is no longer its own. */
  lost = false;
  /** It runs though its job has stalled too often, as no stall has been blamed on that job. */
  runsDespiteStalls = false;
  batched = false;
  /** It has failed, and its report waits for a backoff strategy. */
  failing = false;
  suspension: Suspension | undefined;
  /**
   * Called when the handler has stopped at a wait, and so will never return. Assign it no function literal:
   * V8 makes such a function in its old generation, where it keeps the job's data alive long after the run.
   */
  onSuspend: ((run: Run) => void) | undefined;
  cancelTimeout: (() => void) | undefined;
  readonly #owner: RunOwner;
  #hasWarned = false;
  /** Made on demand: most handlers never look at their signal. */
  #controller: AbortController | undefined;

  constructor(context: Context, stored: StoredJob, lease: HeldLease, owner: RunOwner, claimOrder: number) {
    this.claimOrder = claimOrder;
    this.stored = stored;
    this.lock = lease.lock;
    this.lease = lease;
    this.#owner = owner;
    this.job = new Job(context, stored, this);
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    return this.#controller.signal;
  }

  get suspended(): boolean {
    return this.suspension !== undefined;
  }

  get aborted(): boolean {
    return this.#controller?.signal.aborted ?? false;
  }

  get closing(): boolean {
    return this.#owner.closing;
  }

  abort(reason: unknown): void {
    this.#controller ??= new AbortController();
    this.#controller.abort(reason);
  }

  suspend(suspension: Suspension): void {
    if (this.report || this.suspended) return;
    this.suspension = suspension;
    this.onSuspend?.(this);
  }

  /** A sleep ends by itself, but a message that has lost a race may never come. */
  wentOn(): void {
    const names = this.suspension?.awaits?.names;
    if (!names || this.#hasWarned) return;
    this.#hasWarned = true;
    const cause = `its handler awaited something outside a step while it waited for ${MoonqError.show(names[0])}`;
    const message = `the run of the job ${MoonqError.show(this.stored.id)} was cut short, as ${cause}: put that in a step`;
    this.#owner.warn(new MoonqError("INVALID_CALL", message), this.job);
  }

  progressed(progress: Progress): void {
    this.#owner.progressed(this.job, progress);
  }
}
