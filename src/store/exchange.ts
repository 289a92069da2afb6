import type { RateLimit, Retention } from "../record/job-options.ts";
import type { Connection } from "../redis/connection.ts";
import { decodeJobs, type StoredJob } from "./record.ts";
import type { ShortCall } from "./short-path.ts";
import type { CallOptions, Store } from "./store.ts";

/** How one run of a job ended. */
export interface Report {
  kind: "completed" | "failed" | "retried" | "deferred" | "suspended" | "released";
  id: string;
  lock: string;
  name: string;
  /** How long the job had waited for this run. */
  waited: number;
  /** The encoded result, or the error as JSON. */
  text?: string;
  keep?: Retention<number>;
  reason?: string;
  code?: string;
  delay?: number;
  due?: number;
  /** The job fails with no handler having run, so it is no attempt. */
  unstarted?: boolean;
}

/** The jobs of one claim, which share a lock and a deadline. */
export interface Lease {
  lock: string;
  ids: string[];
}

export interface WorkerInfo {
  id: string;
  /** The worker's `name` option. */
  name?: string;
  pid: number;
  concurrency: number;
  /** How many jobs it was running when it was last seen. */
  active: number;
  startedAt: number;
  lastSeen: number;
}

export interface ExchangeRequest {
  count: number;
  lockDuration: number;
  /** Leases that hold no job once the reports are recorded. */
  ended?: Lease[];
  limiter?: RateLimit<number>;
  /** For jobs that expire or fail with a dependency during this call. */
  removeOnFail?: Retention<number>;
  worker?: Omit<WorkerInfo, "lastSeen">;
  /** How long the worker counts as alive from now. */
  life?: number;
  leaving?: string;
}

/** A job that is not under the lock that a worker took it to be, and the state that it is in. */
export type Lost = [id: string, lock: string, state?: string];

export interface ExchangeAnswer {
  lock?: string;
  ids?: string[];
  rejected?: Lost[];
  stalled?: string[];
  expired?: string[];
  promoted?: number;
  /** More jobs could be claimed at once. */
  more?: boolean;
  waiting: number;
  /** When to come again though nothing wakes the worker. */
  due?: number;
  /** When the first schedule is due. */
  nextRun?: number;
  revoked?: number;
  unsettled?: boolean;
}

export interface Exchanged {
  now: number;
  answer: ExchangeAnswer;
  jobs: StoredJob[];
}

/**
 * The most jobs to report, and to claim, in one call. Just after Redis has doubled a large hash, each can
 * cost it several page faults.
 */
export const MAX_BATCH = 125;

interface Merged extends Omit<Report, "id" | "text"> {
  ids: string[];
  text?: number;
}

function sameKeep(a: Report["keep"], b: Report["keep"]): boolean {
  return (
    a === b || (typeof a === "object" && typeof b === "object" && a.count === b.count && a.age === b.age)
  );
}

/** Completions that follow one another and differ only in id and result become one report. */
function merge(reports: Report[], texts: string[]): Merged[] {
  const merged: Merged[] = [];
  let last: Merged | undefined;
  for (const report of reports) {
    const { kind, id, lock, name, keep, text, waited } = report;
    const alike = kind === "completed" && last?.kind === kind && last.lock === lock && last.name === name;
    if (last && alike && sameKeep(last.keep, keep) && (last.text !== undefined || !text)) {
      last.ids.push(id);
      last.waited += waited;
    } else {
      const { reason, code, delay, due, unstarted } = report;
      // ARGV counts from 1, and the request comes first.
      const place = text ? texts.length + 2 : undefined;
      last = { kind, lock, name, keep, waited, ids: [id], text: place, reason, code, delay, due, unstarted };
      merged.push(last);
    }
    if (last.text !== undefined) texts.push(text ?? "");
  }
  return merged;
}

const REMOVING = ["meta", "jobs", "statuses", "line", "leases", "wake"] as const;
const KEEPING = [...REMOVING, "completed", "notes"] as const;

/** The same call for lua/short/exchange.lua, if it is of the one kind that that takes. */
function shortForm(
  request: ExchangeRequest,
  reports: Merged[] = [],
  results: string[],
): ShortCall | undefined {
  const { count, lockDuration, ended = [] } = request;
  const [report] = reports;
  if (request.worker || request.leaving || request.limiter || reports.length > 1 || ended.length > 1)
    return undefined;
  if (report && (report.kind !== "completed" || (report.keep !== undefined && report.keep !== true)))
    return undefined;
  if (ended[0] && ended[0].lock !== report?.lock) return undefined;
  const { lock = "", name = "", waited = 0, ids = [], keep } = report ?? {};
  const done = JSON.stringify(ids);
  const held = ended[0]?.ids;
  // Lua and JavaScript write the same JSON for letters and digits, but not for all text.
  const same =
    held?.length === ids.length && held.every((id, i) => id === ids[i]) && !/[^\w",[\]]/.test(done);
  const lease = same ? "=" : held ? JSON.stringify(held) : "";
  // JSON has no line break in it; the name, which may, comes last.
  const values = `${count} ${lockDuration} ${lock} ${waited} ${lease}\n${name}`;
  const keeps = report && !keep;
  const texts = keeps ? [done, ...results] : [done];
  return { script: "short/exchange", keys: keeps ? KEEPING : REMOVING, values, texts };
}

interface ExchangeOptions extends Pick<CallOptions, "insist" | "timeout"> {
  /** Whether to leave expired leases alone, which is judged anew each time that the call is sent. */
  lenient?(): boolean;
  /** As the last exchange answered. From then on the short script would decline. */
  due?: number;
}

export async function exchange(
  store: Store,
  request: ExchangeRequest,
  reports: Report[],
  { insist, timeout, lenient, due = Number.POSITIVE_INFINITY }: ExchangeOptions = {},
): Promise<Exchanged> {
  const results: string[] = [];
  const merged = reports.length > 0 ? merge(reports, results) : undefined;
  const body = (): object => ({ ...request, reports: merged, lenient: lenient?.() || undefined });
  const { now, answer, texts } = await store.call<ExchangeAnswer>("exchange", body, {
    texts: results,
    insist,
    timeout,
    short: due > store.now() + 1 ? shortForm(request, merged, results) : undefined,
  });
  const { lock, ids } = answer;
  if (!lock || !ids) return { now, answer, jobs: [] };
  const startedAt = Number(lock.slice(lock.lastIndexOf(":") + 1));
  return { now, answer, jobs: decodeJobs(ids, texts, { state: "active", startedAt }) };
}

/** Extends leases by `lockDuration`, if given, and checks the jobs that are `running` under them. */
export async function renew(
  store: Store,
  leases: (Lease & { running: string[] })[],
  lockDuration?: number,
  timeout?: number,
): Promise<{ revoked: number; lost?: Lost[] }> {
  return (await store.read<{ revoked: number; lost?: Lost[] }>("renew", { leases, lockDuration }, timeout))
    .answer;
}

const BLOCK_SECONDS = 45;

/** Blocks until there may be something to do (true) or a while has passed (false). */
export async function awaitWake(store: Store, connection: Connection): Promise<boolean> {
  const args = [store.key("wake"), String(BLOCK_SECONDS)];
  // A wake-up can be lost with the connection, so a new connection counts as one.
  return (await connection.block("bzpopmin", args, BLOCK_SECONDS * 1000 + store.timeout)) !== null;
}
