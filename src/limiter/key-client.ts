import { nextTick, performance, setImmediate } from "../base/clock.ts";
import { after } from "../base/timer.ts";
import type { JobAddress, LimitAnswer, LimiterStore, LimitRequest } from "../store/limiter-store.ts";

/** A place in line. `since` is given by Redis, and gets the place back if it has been lost. */
export interface Ticket {
  ticket: string;
  since?: string;
}

/** When it was granted, by Redis's clock, or for how long its job is to give up its slot. */
export type Answer = { at: number } | { parked: number };

/** One caller's wait. */
export interface Take {
  readonly place: Ticket;
  readonly cost: number;
  readonly job: ParkingJob | undefined;
  resolve(answer: Answer): void;
  reject(error: unknown): void;
}

/** A job that may give up its slot. */
export interface ParkingJob {
  address: JobAddress;
  /** The longest that room is to be kept for it once it has been woken. */
  grace: number;
  /** How long its handler takes to come to the take. */
  lead: number;
  /** `hopeful` takes it that the job's other takes which have no answer yet will be parked too. */
  mayPark(hopeful?: boolean): boolean;
  /** It has given up its slot. The takes that follow it in the same answer are judged with that known. */
  parked(): void;
}

/** By `performance.now()`: when a take began, and when it is to be asked about next. */
interface Times {
  beganAt: number;
  askAt: number;
}

/** A settlement or a hold. */
interface Change {
  change: Pick<LimitRequest, "hold" | "holdsAll"> | { change: number; at: number };
  resolve(): void;
  reject(error: unknown): void;
}

export interface KeyContext {
  store: LimiterStore;
  limits: LimitRequest["limits"];
  /** How long a wait may go unchecked: another process may give back a cost at any time. */
  pollInterval(): number;
  /** Those that have takes waiting. */
  polling: Set<KeyClient>;
  isClosing(): boolean;
  onIdle(key: string): void;
}

/** How long a job waits in its slot. */
const PATIENCE = 1000;
/** How late a waiter may be, as with a blocked event loop, before the line goes on without it. */
const LATENESS = 2000;
/** How many takes that are not of jobs stand in Redis's line. The rest wait here, behind them. */
const MAX_IN_LINE = 100;
const PER_CALL = 200;
const MIN_MIND = 100;
const NEVER = Number.POSITIVE_INFINITY;

/** Asks Redis on behalf of all in this process who use one key of a limiter, in one call at a time. */
export class KeyClient {
  readonly #key: string;
  readonly #context: KeyContext;
  readonly #jobs = new Map<Take, Times>();
  readonly #others = new Map<Take, Times>();
  readonly #changes: Change[] = [];
  readonly #leaving: string[] = [];
  /** Redis has left work for a next call. */
  #more = false;
  /** When Redis made grants that took longer than their margin to be acted on. */
  #late: number | undefined;
  /** When to call on behalf of jobs that have given up their slots, by `performance.now()`. */
  #mindAt = NEVER;
  #asking = false;
  #waking = 0;
  #cancelTimer: (() => void) | undefined;

  constructor(key: string, context: KeyContext) {
    this.#key = key;
    this.#context = context;
  }

  add(take: Take): void {
    this.#listOf(take).set(take, { beganAt: performance.now(), askAt: 0 });
    this.#askSoon();
  }

  /** Rejects a take that still waits, and gives up its place. */
  drop(take: Take, error: unknown): void {
    if (!this.#listOf(take).delete(take)) return;
    take.reject(error);
    this.#leaving.push(take.place.ticket);
    this.#askSoon();
  }

  /** Rejects all takes, and leaves parked jobs to others. */
  dropAll(error: unknown): void {
    for (const take of [...this.#jobs.keys(), ...this.#others.keys()]) this.drop(take, error);
    this.#mindAt = NEVER;
    this.#askSoon();
  }

  change(change: Change["change"]): Promise<void> {
    this.#askSoon();
    return new Promise((resolve, reject) => this.#changes.push({ change, resolve, reject }));
  }

  #listOf(take: Take): Map<Take, Times> {
    return take.job ? this.#jobs : this.#others;
  }

  *#inLine(): Generator<[Take, Times]> {
    let count = 0;
    for (const entry of this.#others) {
      if (count++ === MAX_IN_LINE) break;
      yield entry;
    }
    yield* this.#jobs;
  }

  #askSoon(): void {
    if (this.#asking) return;
    this.#asking = true;
    this.#cancelTimer?.();
    nextTick(() => void this.#askAll());
  }

  async #askAll(): Promise<void> {
    for (;;) {
      const changes = this.#takeChanges();
      const now = performance.now();
      const freesRoom =
        this.#leaving.length > 0 || changes.some(({ change }) => "change" in change && change.change < 0);
      const inLine = [...this.#inLine()];
      const due = inLine.filter(([, { askAt }]) => freesRoom || askAt <= now);
      const isNeeded = this.#more || this.#late || this.#mindAt <= now;
      if (due.length + changes.length + this.#leaving.length === 0 && !isNeeded) return this.#rest(inLine);
      await this.#ask(due.sort(([, a], [, b]) => a.askAt - b.askAt).slice(0, PER_CALL), changes);
    }
  }

  #rest(inLine: [Take, Times][]): void {
    const { polling, onIdle } = this.#context;
    this.#asking = false;
    if (inLine.length > 0) polling.add(this);
    else polling.delete(this);
    const askAt = inLine.reduce((first, [, times]) => Math.min(first, times.askAt), this.#mindAt);
    if (askAt < NEVER) this.#cancelTimer = after(Math.ceil(askAt - performance.now()), () => this.#askSoon());
    else if (this.#waking === 0) onIdle(this.#key);
  }

  /** Settlements, and at most one hold. */
  #takeChanges(): Change[] {
    const hold = this.#changes.findIndex(({ change }) => "hold" in change);
    return this.#changes.splice(0, Math.min(hold < 0 ? PER_CALL : hold + 1, PER_CALL));
  }

  #request(takes: [Take, Times][], changes: Change[]): LimitRequest {
    const [now, stay] = [performance.now(), Math.ceil(this.#context.pollInterval()) + LATENESS];
    const settles = changes.flatMap(({ change }) => ("change" in change ? [change] : []));
    const parkingOf = ({ job }: Take, { beganAt }: Times): object | undefined =>
      job?.mayPark(true)
        ? {
            job: job.address,
            grace: job.grace,
            lead: job.lead,
            patience: Math.max(beganAt + PATIENCE - now, 0),
          }
        : undefined;
    return {
      ...changes.find(({ change }) => "hold" in change)?.change,
      limits: this.#context.limits,
      late: this.#late,
      takes: takes.map(([take, times]) => ({
        ...take.place,
        cost: take.cost,
        stay,
        ...parkingOf(take, times),
      })),
      settles: settles.length > 0 ? settles : undefined,
      leaving: this.#leaving.splice(0, PER_CALL),
    };
  }

  async #ask(takes: [Take, Times][], changes: Change[]): Promise<void> {
    const [request, sentAt] = [this.#request(takes, changes), performance.now()];
    [this.#more, this.#late] = [false, undefined];
    try {
      const answer = await this.#context.store.call(this.#key, request);
      this.#more = answer.more === true;
      this.#mindAt = this.#context.isClosing()
        ? NEVER
        : performance.now() + Math.max(answer.mind ?? NEVER, MIN_MIND);
      if (answer.wakes.length > 0) void this.#wake(answer);
      for (const [i, [take, times]] of takes.entries()) this.#answer(take, times, answer, i);
      for (const { resolve } of changes) resolve();
      if (answer.outcomes.some(({ granted }) => granted)) await this.#mindLateness(answer.now, sentAt);
    } catch (error) {
      // Those behind would each wait as long for the same failure. Their places run out by themselves.
      for (const { reject } of [...changes, ...this.#changes.splice(0)]) reject(error);
      this.dropAll(error);
      this.#leaving.length = 0;
    }
  }

  /** A slow reply or a busy event loop would otherwise put these calls into one window with the next ones. */
  async #mindLateness(grantedAt: number, sentAt: number): Promise<void> {
    await new Promise((resolve) => setImmediate(resolve));
    // Redis's time is cut to whole milliseconds.
    const lateness = performance.now() - sentAt + 1;
    if (this.#context.limits.some(({ margin }) => lateness > margin)) this.#late = grantedAt;
  }

  #answer(take: Take, times: Times, { now, outcomes, next = 0 }: LimitAnswer, index: number): void {
    const { granted, since, parked } = outcomes[index] ?? {};
    const list = this.#listOf(take);
    take.place.since = since;
    if (!list.has(take)) {
      // It was dropped while the call was out.
      if (granted && take.cost > 0) this.change({ change: -take.cost, at: now }).catch(() => {});
    } else if (granted) {
      list.delete(take);
      take.resolve({ at: now });
    } else if (parked && take.job?.mayPark()) {
      list.delete(take);
      take.job.parked();
      take.resolve({ parked });
    } else {
      const patienceLeft = times.beganAt + PATIENCE - performance.now();
      const most = Math.min(this.#context.pollInterval(), take.job && patienceLeft > 0 ? patienceLeft : next);
      times.askAt = performance.now() + Math.max(Math.min(next, most), 1);
    }
  }

  async #wake({ wakes }: LimitAnswer): Promise<void> {
    this.#waking++;
    const absent = await this.#context.store.wake(wakes);
    this.#leaving.push(...absent);
    this.#waking--;
    this.#askSoon();
  }
}
