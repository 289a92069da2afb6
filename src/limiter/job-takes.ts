import { setImmediate } from "../base/clock.ts";
import type { Frame, Parking } from "../job/waits.ts";
import type { Ticket } from "./key-client.ts";

/** A grant, as much of it as a later run needs. */
export interface Granted {
  at: number;
  cost: number;
  settled?: boolean;
}

/** What a run leaves for the next, for each limiter, key and step. */
type Carried = Record<string, { grants: Granted[]; tickets: Ticket[] } | undefined>;

/** One take of one run. */
export interface JobTake {
  /** Its limiter and key. */
  readonly source: string;
  readonly frame: Frame | undefined;
  /** The place that an earlier run had waited in. */
  readonly earlier: Ticket | undefined;
  /** The grant that an earlier run has used already. */
  readonly replayed: Granted | undefined;
  parkedIn?: Ticket;
  granted?: Granted;
  /** The places among the run's steps of those that were begun right after the grant, before any other work. */
  steps?: { from: number; to?: number };
}

const nameOf = ({ source, frame }: Pick<JobTake, "source" | "frame">): string =>
  JSON.stringify([source, frame?.name]);

export const sourceOf = (name: string, key: string | undefined): string => JSON.stringify([name, key]);

/** The limiters in whose lines a job stands, by what its latest run has carried. */
export function limitersIn(carried = "{}"): { name: string; key: string | undefined }[] {
  const parked = Object.entries(JSON.parse(carried) as Carried).filter(([, takes]) => takes?.tickets.length);
  return [...new Set(parked.map(([name]) => JSON.parse(name)[0] as string))].map((source) => {
    const [name, key] = JSON.parse(source) as [string, string | null];
    return { name, key: key ?? undefined };
  });
}

function isWithin(frame: Frame | undefined, scope: Frame | undefined): boolean {
  return frame === scope || (frame !== undefined && isWithin(frame.outer, scope));
}

/**
 * The takes of one run of a job. A job that a limiter has parked starts again from its beginning, and must then
 * neither pay twice for work that a step has stored, nor do work that it has not paid for.
 *
 * So a grant outside a step is passed for free in that next run only if a step followed it at once, and has been
 * stored. Any other is open: the next run would take it again. After a wait of the handler's own, all are taken again.
 */
export class JobTakes {
  readonly #parking: Parking;
  readonly #earlier: Carried;
  readonly #takes: JobTake[] = [];
  /** Those that may still be open, in order. */
  readonly #open = new Set<JobTake>();

  constructor(parking: Parking) {
    this.#parking = parking;
    this.#earlier = JSON.parse(parking.carried ?? "{}");
    parking.waits.carry = () => this.#carry();
  }

  begin(source: string, cost: number): JobTake {
    const { frame } = this.#parking.waits;
    const { grants = [], tickets = [] } = this.#earlier[nameOf({ source, frame })] ?? {};
    const replayed = grants[0]?.cost === cost ? grants.shift() : undefined;
    const take = { source, frame, replayed, earlier: replayed ? undefined : tickets.shift() };
    this.#takes.push(take);
    if (!replayed) this.#open.add(take);
    return take;
  }

  grant(take: JobTake, granted: Granted): void {
    take.granted = granted;
    const { steps } = this.#parking.waits;
    const range: JobTake["steps"] = { from: steps.length };
    take.steps = range;
    setImmediate(() => {
      range.to = steps.length;
    });
  }

  /** It has been parked, or has failed. */
  end(take: JobTake, parkedIn?: Ticket): void {
    take.parkedIn = parkedIn;
    this.#open.delete(take);
  }

  /** Whether it can start again without wasting an open take, or repeating the call that was made under it. */
  mayPark(take: JobTake, hopeful = false): boolean {
    for (const other of this.#open) {
      if (other === take) break;
      if (this.#isRecorded(other) || other.frame?.ended) this.#open.delete(other);
      else if (isWithin(take.frame, other.frame) && (other.granted || !hopeful)) return false;
    }
    return true;
  }

  #isRecorded({ frame, steps }: JobTake): boolean {
    const following = frame || !steps ? [] : this.#parking.waits.steps.slice(steps.from, steps.to);
    return following.length > 0 && following.every(({ stored }) => stored);
  }

  #carry(): string | undefined {
    if (!this.#takes.some(({ parkedIn }) => parkedIn)) return undefined;
    const carried: Carried = {};
    const entryOf = (name: string): NonNullable<Carried[string]> => {
      carried[name] ??= { grants: [], tickets: [] };
      return carried[name];
    };
    for (const take of this.#takes) {
      const grant = take.replayed ?? (this.#isRecorded(take) ? take.granted : undefined);
      if (grant) entryOf(nameOf(take)).grants.push(grant);
      if (take.parkedIn) entryOf(nameOf(take)).tickets.push(take.parkedIn);
    }
    // What this run has not come to is still ahead of the next.
    for (const [name, { grants = [], tickets = [] } = {}] of Object.entries(this.#earlier)) {
      if (grants.length + tickets.length === 0) continue;
      const entry = entryOf(name);
      carried[name] = { grants: entry.grants.concat(grants), tickets: entry.tickets.concat(tickets) };
    }
    return Object.keys(carried).length > 0 ? JSON.stringify(carried) : undefined;
  }
}
