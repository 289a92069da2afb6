import { performance } from "../base/clock.ts";
import { after, within } from "../base/timer.ts";
import type { WorkerSettings } from "./options.ts";
import type { Run } from "./run.ts";

/** A worker, as the trials need it. */
export interface Party {
  settings: WorkerSettings;
  start(runs: Run[]): void;
  release(run: Run): void;
  /** Tells Redis whether the job is to be blamed if this run stalls. */
  accuse(run: Run, accused: boolean): Promise<void>;
  /** How many jobs the worker has claimed that have not ended. */
  claimed(): number;
}

/** For this long before a trial and into it, no other job starts. Most jobs that end a process do so at once. */
const QUIET = 1000;
/** A job may end its process before it can be accused, as its data is read. That too has to stop. */
const MAX_UNBLAMED_STALLS = 100;

const MIN_PATIENCE = 10_000;
/** All workers wait while an accusation is made or withdrawn, also those whose own server is well. */
const MAX_WRITE_WAIT = 1000;

const stallsOf = (run: Run): number => run.stored.status.stalls ?? 0;

/**
 * Finds the job that ends this process, among all that stall with it, in whichever worker. A job fails for stalling
 * only if its latest stall is blamed on it, and that takes an accusation, which Redis has before the handler starts:
 *
 *   On its last chance   It runs with any others, and is accused only for as long as there are none.
 *   Past that, unblamed  It gets a trial: it is accused, and no other job that has stalled runs beside it.
 *
 * Jobs may be long, or wait for one another. When one has held up the others for too long, they all run unaccused.
 * Each further stall makes "too long" four times as long, so a slow poison is found in the end.
 */
class Trials {
  readonly #parties = new Set<Party>();
  readonly #partyOf = new WeakMap<Run, Party>();
  #waiting: Run[] = [];
  /** Jobs that have stalled before, from their start until Redis has their outcome. */
  readonly #suspects = new Set<Run>();
  #accused: Run | undefined;
  #writing = false;
  /** By `performance.now()`. */
  #lastStart = Number.NEGATIVE_INFINITY;
  #lastSuspectStart = 0;
  #cancelTimer: (() => void) | undefined;

  join(party: Party): void {
    this.#parties.add(party);
  }

  /** The worker has stopped, and none of its outcomes is going to be confirmed. */
  leave(party: Party): void {
    this.#parties.delete(party);
    for (const run of this.#suspects) if (this.#party(run) === party) this.#suspects.delete(run);
    if (this.#accused && this.#party(this.#accused) === party) this.#accused = undefined;
    this.review();
  }

  /** Starts each run now, or when it may. */
  admit(party: Party, runs: Run[]): void {
    if (runs.length === 0) return;
    if (this.#waiting.length === 0 && !this.#accused && !runs.some(stallsOf)) {
      this.#lastStart = performance.now();
      party.start(runs);
      return;
    }
    for (const run of runs) this.#partyOf.set(run, party);
    this.#waiting.push(...runs.filter((run) => !this.#isDoomed(run)));
    party.start(runs.filter((run) => this.#isDoomed(run)));
    this.review();
  }

  /** Gives up a worker's runs that it has not started. */
  takeWaiting(party: Party): Run[] {
    return this.#take((run) => this.#party(run) === party);
  }

  /** Call it when Redis has confirmed outcomes. */
  review(): void {
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
    if (this.#suspects.size === 0 && this.#waiting.length === 0) return;
    for (const run of this.#suspects) if (run.recorded) this.#suspects.delete(run);
    if (this.#accused?.recorded) this.#accused = undefined;
    if (this.#writing || this.#waiting.length === 0) return;

    const accused = this.#accused;
    const next = this.#waiting.find((run) => this.#needsTrial(run));
    if (accused && !this.#needsTrial(accused)) void this.#withdraw(accused);
    else if (accused) this.#after(this.#lastSuspectStart + QUIET, () => this.#holdUpSuspects(accused));
    else if (!next) this.#startAloneOrAll();
    else if (this.#suspects.size > 0) this.#holdUpSuspects(next);
    else if (this.#claimed() === this.#waiting.length) void this.#accuse(next);
    else this.#after(this.#lastStart + QUIET, () => void this.#accuse(next));
  }

  #party(run: Run): Party {
    return this.#partyOf.get(run) as Party;
  }

  #claimed(): number {
    return [...this.#parties].reduce((sum, party) => sum + party.claimed(), 0);
  }

  #take(wanted: (run: Run) => boolean): Run[] {
    const taken = this.#waiting.filter(wanted);
    this.#waiting = this.#waiting.filter((run) => !wanted(run));
    return taken;
  }

  /** By how many stalls it is past its last chance. */
  #excess(run: Run): number {
    return stallsOf(run) - this.#party(run).settings.maxStalledCount;
  }

  /** With a count of 0, no job may run twice, whatever ended its process. */
  #mayRunAgain(run: Run): boolean {
    return this.#party(run).settings.maxStalledCount > 0;
  }

  #needsTrial(run: Run): boolean {
    const excess = this.#excess(run);
    return this.#mayRunAgain(run) && excess > 0 && excess <= MAX_UNBLAMED_STALLS && !run.stored.status.blamed;
  }

  /** It is going to fail without running. */
  #isDoomed(run: Run): boolean {
    return this.#excess(run) > 0 && !this.#needsTrial(run);
  }

  /** Acts now if the time has come, and otherwise looks again when it has. */
  #after(time: number, action: () => void): void {
    const left = time - performance.now();
    if (left <= 0) action();
    else this.#cancelTimer = after(left + 1, () => this.review());
  }

  #start(runs: Run[]): void {
    if (runs.length === 0) return;
    this.#lastStart = performance.now();
    for (const party of new Set(runs.map((run) => this.#party(run))))
      party.start(runs.filter((run) => this.#party(run) === party));
  }

  /** Starts the jobs that have never stalled. The others wait for the sake of a trial, but not for ever. */
  #holdUpSuspects(tried: Run): void {
    const runs = this.#take((run) => stallsOf(run) === 0);
    const { lockDuration } = this.#party(tried).settings;
    const patience = Math.max(lockDuration, MIN_PATIENCE) * 4 ** (this.#excess(tried) - 1);
    if (this.#waiting.length > 0) {
      this.#after(this.#lastSuspectStart + patience, () =>
        this.#accused ? void this.#withdraw(this.#accused) : this.#startAll(),
      );
    }
    this.#start(runs);
  }

  #startAloneOrAll(): void {
    const first = this.#waiting[0] as Run;
    const onLastChance = this.#mayRunAgain(first) && this.#excess(first) === 0;
    if (onLastChance && this.#claimed() === 1) void this.#accuse(first);
    else this.#startAll();
  }

  #startAll(): void {
    const runs = this.#waiting.splice(0);
    for (const run of runs.filter(stallsOf)) this.#suspect(run);
    this.#start(runs);
  }

  #suspect(run: Run): void {
    run.runsDespiteStalls = this.#needsTrial(run);
    this.#suspects.add(run);
    this.#lastSuspectStart = performance.now();
  }

  /** The run waits until Redis has the accusation, so a worker that stops meanwhile still takes it back. */
  async #accuse(run: Run): Promise<void> {
    const written = await this.#write(run, true);
    const place = this.#waiting.indexOf(run);
    if (place >= 0) {
      this.#waiting.splice(place, 1);
      if (written) this.#startAccused(run);
      else this.#party(run).release(run);
    }
    this.review();
  }

  #startAccused(run: Run): void {
    this.#accused = run;
    this.#suspect(run);
    this.#party(run).start([run]);
  }

  async #withdraw(run: Run): Promise<void> {
    await this.#write(run, false);
    this.#accused = undefined;
    this.review();
  }

  async #write(run: Run, accused: boolean): Promise<boolean> {
    this.#writing = true;
    let written = false;
    const writing = this.#party(run)
      .accuse(run, accused)
      .then(() => {
        written = true;
      });
    // If it fails, the job is no longer this worker's, or there is an outage, which is reported elsewhere.
    await within(MAX_WRITE_WAIT, writing);
    this.#writing = false;
    return written;
  }
}

/** A job that ends its process ends all of its workers, so they share their trials. */
export const trials: Trials = new Trials();
