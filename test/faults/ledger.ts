// The record of a trial, kept outside Redis: what was added, what each worker did, and when faults struck.
import { readFileSync } from "node:fs";

/** One job that the workload meant to add, and what must hold for it. */
export interface Entry {
  key: string;
  /** What the producer was told. A refused job must never appear; one of unknown fate may. */
  fate: "accepted" | "refused" | "unknown";
  refusal?: string;
  /** The states that it may end in. "removed" is completed with `removeOnComplete`. */
  ends: string[];
  /** How often its handler starts if no fault hits it. */
  runs: number;
  attemptsMade?: number;
  failedCode?: string;
  /** It is part of a workflow that spans the queues. */
  across?: boolean;
  /** Jobs that must have finished before it starts. */
  after?: Entry[];
  /** A job that must start no later than it does. */
  behind?: Entry;
  /** A job that exists if and only if this one does. */
  twin?: Entry;
  /** The least time from its add to its first start, and to its end. */
  delay?: number;
  lasts?: number;
  /** What `addAndWait` gave. */
  result?: unknown;
}

export interface Span {
  from: number;
  to: number;
}

/** A span in which a worker, or without `worker` every one, could lose its locks. */
export interface Blow extends Span {
  worker?: number;
  /** A failover that may undo the writes of this span, and of `lag` milliseconds before it. */
  lossy?: { lag: number };
  /** A poison job ended the process. */
  poisoned?: boolean;
  /** No fault of the suite's: the machine was too busy to run a process. */
  starved?: boolean;
}

export interface Run {
  id: string;
  worker: number;
  /** The lock, which is also the handler's result. */
  token: string;
  /** By Redis's clock, which on loopback is everyone's. */
  claimedAt: number;
  /** What Redis confirmed to the worker, and when. */
  outcome?: "completed" | "failed" | "retried" | "interrupted";
  confirmedAt?: number;
  /** The steps whose work it did, and when it knew each to be stored. */
  worked: string[];
  stored: Record<string, number>;
}

/** Errors by which a call says that Redis was out of reach. */
export const OUTAGE = ["REDIS_UNAVAILABLE", "OUTCOME_UNKNOWN"];

/** The limit that the workers share. */
export const QUOTA = { max: 150, duration: 1500 };

/** The key of a job's entry. */
export function keyOf({ id, name, data }): string {
  return name === "refund" ? `refund of ${data.data.key}` : (data.key ?? id);
}

export class Ledger {
  readonly grants: { cost: number; grantedAt: number }[] = [];
  readonly entries = new Map<string, Entry>();
  readonly blows: Blow[] = [];
  readonly problems: string[] = [];
  /** The workers that say that they run the release. */
  readonly ofRelease = new Set<number>();
  accepted = 0;
  /** Workers append to it before they act, so that it is complete even after SIGKILL. */
  readonly file: string;

  constructor(file: string) {
    this.file = file;
  }

  plan(kind: string, fields: Partial<Entry> = {}): Entry {
    const entry: Entry = {
      key: `${kind}-${this.entries.size}`,
      fate: "refused",
      ends: ["completed"],
      runs: 1,
      ...fields,
    };
    this.entries.set(entry.key, entry);
    return entry;
  }

  /** Notes what `adding` says of the entries, and gives its value if it has one. */
  async submit<T>(entries: Entry[], adding: Promise<T>): Promise<T | undefined> {
    try {
      const value = await adding;
      for (const entry of entries) {
        if (entry.fate !== "accepted") this.accepted++;
        entry.fate = "accepted";
      }
      return value;
    } catch (error) {
      this.expect(error, [...OUTAGE, "REDIS_FULL", "NOT_DURABLE"], `adding ${entries[0].key}`);
      const inPart = /^\d+ of the \d+ jobs were added/.test(error.message);
      if (["REDIS_UNAVAILABLE", "REDIS_FULL"].includes(error.code) && !inPart) {
        for (const entry of entries) entry.refusal = `${error.code} ${error.message}`;
        return undefined;
      }
      for (const entry of entries) if (entry.fate === "refused") entry.fate = "unknown";
      return undefined;
    }
  }

  expect(error: { code?: string; message: string }, codes: string[], where: string): void {
    if (!codes.includes(error.code)) this.problems.push(`${where}: ${error.code} ${error.message}`);
  }

  /** Whether a failover may have undone a write that was made at some time in this span. */
  mayBeUndone({ from, to }: Span): boolean {
    return this.blows.some((blow) => blow.lossy && from <= blow.to && to >= blow.from - blow.lossy.lag);
  }

  /** Takes in what the workers wrote. Gives the runs of each key, in the order of their claims. */
  readRuns(): Map<string, Run[]> {
    const byKey = new Map<string, Run[]>();
    const byLock = new Map<string, Run>();
    for (const line of readFileSync(this.file, "utf8").split("\n").filter(Boolean)) {
      const [what, worker, time, detail, id, token] = JSON.parse(line);
      const run = byLock.get(`${id} ${token}`);
      if (what === "run") {
        const started = {
          id,
          worker,
          token,
          claimedAt: Number(token.split(":").at(-1)),
          worked: [],
          stored: {},
        };
        if (run) this.problems.push(`${detail} ran twice under one lock`);
        byLock.set(`${id} ${token}`, started);
        byKey.set(detail, [...(byKey.get(detail) ?? []), started]);
      } else if (what === "outcome" && run) {
        if (run.outcome) this.problems.push(`${id} was confirmed twice under one lock`);
        Object.assign(run, { outcome: detail, confirmedAt: time });
      } else if (what === "work") run.worked.push(detail);
      else if (what === "stored") run.stored[detail] = time;
      else if (what === "grant") this.grants.push(detail);
      else if (what === "starved") this.blows.push({ from: detail, to: time, worker, starved: true });
      else if (what === "poisoned") this.blows.push({ from: time, to: time, worker, poisoned: true });
      else if (what === "release") this.ofRelease.add(worker);
      else this.problems.push(`worker ${worker}: ${what} ${detail}`);
    }
    for (const runs of byKey.values()) runs.sort((a, b) => a.claimedAt - b.claimedAt);
    return byKey;
  }
}
