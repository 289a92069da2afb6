import { EventEmitter } from "node:events";
import { onAbort } from "../base/abort.ts";
import { type Duration, parseDelay } from "../base/duration.ts";
import { fire } from "../base/emitter.ts";
import { MoonqError } from "../base/moonq-error.ts";
import { within } from "../base/timer.ts";
import type { Job } from "../job/job.ts";
import type { Parking } from "../job/waits.ts";
import { queueName } from "../record/job-ref.ts";
import { LimiterStore } from "../store/limiter-store.ts";
import { type Granted, JobTakes, sourceOf } from "./job-takes.ts";
import { type Answer, KeyClient, type KeyContext, type ParkingJob, type Ticket } from "./key-client.ts";
import {
  type CheckedLimit,
  cost as checkCost,
  holdFields,
  type LimiterOptions,
  limiterSettings,
  type TakeOptions,
  takeFields,
} from "./options.ts";

/** Permission to make one call, now. */
export interface Grant {
  /** What was taken. */
  readonly cost: number;
  /** When, in epoch milliseconds by Redis's clock. */
  readonly grantedAt: number;
  /**
   * Optional, and works once: says what the call really cost. The difference is given back, or taken whatever
   * room there is.
   */
  settle(actualCost: number): Promise<void>;
}

/** What a caller asks for. */
interface Demand {
  key: string;
  cost: number;
  signals: AbortSignal[];
}

const clamp = (value: number, min: number, max: number): number => Math.min(Math.max(value, min), max);

/** About the most calls a second that a process makes to look for room that others have given back. */
const MAX_POLLS = 200;
/** A handler that took longer to come to its take probably did so in steps, which its next run skips. */
const MAX_LEAD = 5000;
/** How long closing waits for settlements. */
const CLOSING_PATIENCE = 2000;

/**
 * A grant counts for a `margin` longer than its window, as its caller acts a little after Redis has made it. Grants
 * within one `grain` share an entry, and are freed with the last of them. Each costs a hundredth of the limit.
 */
function withTolerances(limit: CheckedLimit): KeyContext["limits"][number] {
  return { ...limit, margin: clamp(Math.ceil(limit.duration / 100), 2, 100), grain: limit.duration / 100 };
}

const takesOfJobs = new WeakMap<Job, JobTakes>();

/** Rate limits that any number of queues, processes and code outside jobs share, such as an API's quota. */
export class Limiter extends EventEmitter<{ error: [error: Error] }> {
  readonly name: string;
  readonly #limits: CheckedLimit[];
  readonly #shortest: number;
  readonly #store: LimiterStore;
  readonly #keyContext: KeyContext;
  /** Only those that have something under way. */
  readonly #keys = new Map<string, KeyClient>();
  readonly #polling = new Set<KeyClient>();
  #isClosing = false;
  #tickets = 0;
  #onAllIdle: (() => void) | undefined;
  #closing: Promise<void> | undefined;

  constructor(name: string, options: LimiterOptions) {
    super();
    const { limits, ...settings } = limiterSettings(options);
    this.name = queueName(name, "the limiter's name");
    this.#limits = limits;
    this.#shortest = Math.min(...limits.map(({ duration }) => duration));
    this.#store = new LimiterStore(name, settings, (error) => fire(this, "error", error));
    this.#keyContext = {
      store: this.#store,
      limits: limits.map(withTolerances),
      pollInterval: () =>
        Math.max(clamp(this.#shortest / 20, 25, 250), (this.#polling.size * 1000) / MAX_POLLS),
      polling: this.#polling,
      isClosing: () => this.#isClosing,
      onIdle: (key) => {
        this.#keys.delete(key);
        if (this.#keys.size === 0) this.#onAllIdle?.();
      },
    };
  }

  /** Resolves when every limit has room for one call of this cost: make the call at once. */
  async take(options?: TakeOptions): Promise<Grant> {
    const { cost = 1, key = "", job, signal } = takeFields(options, "take options");
    const limit = this.#limits.find(({ count, max }) => count === "cost" && cost > max);
    if (limit) {
      const allows = `the limiter ${MoonqError.show(this.name)} allows a max of ${limit.max} in ${limit.duration} ms`;
      throw new MoonqError("COST_TOO_HIGH", `a cost of ${cost} can never be granted: ${allows}`);
    }
    const demand = { key, cost, signals: [signal, job?.signal].filter((each) => each !== undefined) };
    const parking = job?.parking;
    if (job && parking) return this.#grant(key, await this.#takeForJob(demand, job, parking));
    const { at } = (await this.#ask(demand, this.#newTicket())) as { at: number };
    return this.#grant(key, { at, cost });
  }

  /** Grants nothing for `duration`, as after a 429: under one key, or without one under any. It never shortens a hold. */
  async hold(duration: Duration, options?: { key?: string }): Promise<void> {
    const hold = parseDelay(duration, "the hold's duration");
    const { key } = holdFields(options, "hold options");
    await this.#client(key ?? "").change({ hold, holdsAll: key === undefined });
  }

  /**
   * Rejects the takes that wait with CLOSED, lets settlements finish if Redis can be reached, and disconnects.
   * Close workers first.
   */
  close(): Promise<void> {
    this.#isClosing = true;
    this.#closing ??= this.#close();
    return this.#closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #close(): Promise<void> {
    const error = new MoonqError("CLOSED", "the limiter was closed before it had room");
    for (const client of this.#keys.values()) client.dropAll(error);
    const idle = new Promise<void>((resolve) => {
      this.#onAllIdle = resolve;
    });
    if (this.#keys.size > 0) await within(CLOSING_PATIENCE, idle);
    await this.#store.close();
  }

  #client(key: string): KeyClient {
    if (this.#isClosing) throw new MoonqError("CLOSED", "the limiter is closed");
    if (!this.#keys.has(key)) this.#keys.set(key, new KeyClient(key, this.#keyContext));
    return this.#keys.get(key) as KeyClient;
  }

  #newTicket(): Ticket {
    return { ticket: `${this.#store.id}:${++this.#tickets}` };
  }

  async #ask({ key, cost, signals }: Demand, place: Ticket, job?: ParkingJob): Promise<Answer> {
    for (const signal of signals) signal.throwIfAborted();
    const client = this.#client(key);
    let stopListening: (() => void)[] = [];
    try {
      return await new Promise<Answer>((resolve, reject) => {
        const take = { place, cost, job, resolve, reject };
        stopListening = signals.map((signal) => onAbort(signal, () => client.drop(take, signal.reason)));
        client.add(take);
      });
    } finally {
      for (const stop of stopListening) stop();
    }
  }

  #takeForJob(demand: Demand, job: Job, parking: Parking): Promise<Granted> {
    const takes = takesOfJobs.get(job) ?? new JobTakes(parking);
    takesOfJobs.set(job, takes);
    return parking.waits.during<Granted>(async () => {
      const take = takes.begin(sourceOf(this.name, demand.key), demand.cost);
      if (take.replayed) return { value: take.replayed };
      const place = take.earlier ?? this.#newTicket();
      const lead = clamp((await parking.now()) - parking.startedAt, 0, MAX_LEAD);
      const answer = await this.#ask(demand, place, {
        address: parking.address,
        lead,
        // A job whose workers are slow gets longer, or a large cost might never find its room kept.
        grace: Math.max(clamp(this.#shortest, 2000, 60_000), 2 * parking.waited),
        mayPark: (hopeful) => takes.mayPark(take, hopeful),
        parked: () => takes.end(take, place),
      }).catch((error: unknown) => {
        takes.end(take);
        throw error;
      });
      if ("parked" in answer) return { wait: { until: (await parking.now()) + answer.parked } };
      const granted = { at: answer.at, cost: demand.cost };
      takes.grant(take, granted);
      return { value: granted };
    });
  }

  #grant(key: string, granted: Granted): Grant {
    // An earlier run of the job may have settled it.
    let isSettledHere = false;
    const settle = async (actualCost: number): Promise<void> => {
      const change = checkCost(actualCost, "the actual cost") - granted.cost;
      if (isSettledHere) throw new MoonqError("INVALID_CALL", "the grant has been settled already");
      const wasSettled = granted.settled;
      [isSettledHere, granted.settled] = [true, true];
      if (!wasSettled && change !== 0) await this.#client(key).change({ change, at: granted.at });
    };
    return { cost: granted.cost, grantedAt: granted.at, settle };
  }
}
