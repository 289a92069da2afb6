import type { LocalDraft } from "../record/draft.ts";
import type { StoredOptions } from "../record/job-options.ts";
import type { StoredError } from "../record/stored-error.ts";

/** Every state of a job. */
export const JOB_STATES = [
  "wait",
  "active",
  "delayed",
  "blocked",
  "completed",
  "failed",
  "cancelled",
] as const;

export type JobState = (typeof JOB_STATES)[number];

/** The part of a job's status that clients read. lua/engine/fields.lua has them all. */
export interface Status {
  state: JobState;
  addedAt?: number;
  /** When it last entered the wait state, unless `readyAtOf` can tell. */
  readyAt?: number;
  due?: number;
  startedAt?: number;
  finishedAt?: number;
  worker?: string;
  lock?: string;
  attempts?: number;
  stalls?: number;
  blamed?: boolean;
  deferrals?: number;
  changedPriority?: number;
  changedDelay?: number;
  lastDelay?: number;
  alias?: string;
  logs?: number;
  cleared?: number;
  /** How many of its dependencies have not completed, by what they say, and what has stopped it. */
  edges?: Partial<Record<"pending" | "awaited" | "fatal", number>>;
  cause?: string;
  detached?: boolean;
  reason?: string;
  code?: string;
  /** The due time that the latest promotion skipped. */
  skipped?: number;
  interrupted?: boolean;
  resolved?: boolean;
  steps?: boolean;
  /** What the latest run left for the next. */
  carried?: string;
  /** The address of a dependent in another queue. */
  outward?: string;
  notes?: boolean;
  pinned?: boolean;
  keep?: { age: number; count?: number; fromWorker?: boolean };
}

export interface PastAttempt {
  outcome: "failed" | "stalled";
  worker: string;
  startedAt: number;
  finishedAt: number;
  error: StoredError | null;
}

/** A job as Redis holds it. Users' values are still encoded. */
export interface StoredJob {
  id: string;
  name: string;
  options: StoredOptions;
  timestamp: number;
  data: string;
  status: Status;
  progress?: string;
  result?: string;
  history?: PastAttempt[];
  /** What is wrong with the record, if it cannot be read. */
  damaged?: string;
}

/** Larger records state their size, so that a claim can stop at a number of bytes without reading them. */
const PLAIN_SIZE = 4096;

let lastName: string | undefined;
let lastOptions: StoredOptions | undefined;
let lastHeader = "";

/** `["name",{options}]`, a line break, and the data. Jobs of one batch mostly share the first line. */
export function encodeRecord({ name, options, data }: Pick<LocalDraft, "name" | "options" | "data">): string {
  if (name !== lastName || options !== lastOptions) {
    const text = JSON.stringify(options);
    lastHeader = `[${JSON.stringify(name)}${text === "{}" ? "" : `,${text}`}]\n`;
    lastName = name;
    lastOptions = options;
  }
  return lastHeader + data;
}

/** The start of a job's status: what Lua must know of its options. Most jobs have none. */
export function ruleOf({ options, ticket }: LocalDraft, size: number): object | undefined {
  const { delay, runAt, priority, expiresIn, expiresAt, deduplication, group, reference } = options;
  const timed = delay || runAt || expiresIn || expiresAt !== undefined;
  const linked =
    options.onDependencyFailure || options.failurePolicy || options.delayAfter || options.inherit || ticket;
  if (
    !(timed || linked || priority || options.lifo || deduplication || group || reference || size > PLAIN_SIZE)
  )
    return undefined;
  return {
    delay: delay || undefined,
    due: runAt || undefined,
    priority: priority || undefined,
    expiresIn,
    expiresAt,
    deduplication,
    group,
    reference,
    inherit: options.inherit || undefined,
    onDependencyFailure: options.onDependencyFailure,
    failurePolicy: options.failurePolicy,
    delayAfter: options.delayAfter || undefined,
    lifo: options.lifo || undefined,
    schedule: options.schedule,
    tickets: ticket ? { [ticket]: true } : undefined,
    size: size > PLAIN_SIZE ? size : undefined,
  };
}

/** Since when a job has been free to start. */
export function readyAtOf({ status, options, timestamp }: StoredJob): number {
  return status.readyAt ?? Math.max(timestamp + (options.delay ?? 0), options.runAt ?? 0);
}

/** The job that a draft became at `now`. */
export function storedFrom({ id, name, options, data }: LocalDraft, now: number): StoredJob {
  const due = options.runAt ?? now + (options.delay ?? 0);
  const state = options.dependsOn?.length ? "blocked" : due > now ? "delayed" : "wait";
  return { id, name, options, data, timestamp: now, status: due > now ? { state, due } : { state } };
}

type Header = Pick<StoredJob, "name" | "options"> & { text: string };

/** Claimed jobs mostly share their header with the one before. Nothing changes a claimed job's options. */
let claimedHeader: Header | undefined;

function parseHeader(text: string): Header {
  const [name, options = {}] = JSON.parse(text) as [unknown, StoredOptions?];
  if (typeof name !== "string" || typeof options !== "object" || !options) throw new Error("no header");
  return { name, options, text };
}

/** Never throws: a record that cannot be read gives a job that says so. */
export function decodeRecord(id: string, record: string, status: Status, shares = false): StoredJob {
  // A small record starts with "<addedAt> <position> ".
  const end = record.indexOf("\n");
  const text = end < 0 ? "" : record.slice(record.indexOf("["), end);
  const timestamp = status.addedAt ?? (Number.parseInt(record, 10) || 0);
  try {
    const header = shares && claimedHeader?.text === text ? claimedHeader : parseHeader(text);
    if (shares) claimedHeader = header;
    return { id, name: header.name, options: header.options, timestamp, data: record.slice(end + 1), status };
  } catch {
    const damaged = record === "" ? "it is missing" : "its header is damaged";
    return { id, name: "", options: {}, timestamp, data: "", status, damaged };
  }
}

function decodeViewed(id: string, record: string, lines: string[]): StoredJob {
  const [, status = "", progress, history, result, data] = lines;
  const job = decodeRecord(id, record, JSON.parse(status));
  job.progress = progress;
  job.result = result;
  job.data = data || job.data;
  try {
    if (history) job.history = history.split("\t").map((entry) => JSON.parse(entry));
  } catch {
    job.damaged = "its attempts are damaged";
  }
  return job;
}

/**
 * Reads a reply's texts: a record for each id, then the views that lua/engine/views.lua describes. A job
 * with no view has the status `plain`; one with a null record is left out.
 */
export function decodeJobs(ids: string[], texts: (string | null)[], plain: Status): StoredJob[] {
  const views: string[][] = [];
  for (let i = ids.length; i < texts.length; i++) {
    const lines = (texts[i] as string).split("\n");
    views[Number(lines[0])] = lines;
  }
  const jobs: StoredJob[] = [];
  for (let i = 0; i < ids.length; i++) {
    const record = texts[i];
    const view = views[i];
    if (typeof record !== "string") continue;
    jobs.push(
      view
        ? decodeViewed(ids[i] as string, record, view)
        : decodeRecord(ids[i] as string, record, plain, true),
    );
  }
  return jobs;
}
