import type { RateLimit, Retention } from "../record/job-options.ts";
import { decodeJobs, type StoredJob } from "./record.ts";
import type { CallOptions, Store } from "./store.ts";

/** What a job waits for, beside its children, when a run has ended in a wait. */
export interface Suspension {
  /** When its first sleep ends. */
  due?: number;
  /** The messages that it waits for, and when the first of those waits times out. */
  awaits?: { names: string[]; deadline?: number };
  /** A text for its next run. */
  carried?: string;
}

/** How one run of a job ended. */
export interface Report extends Suspension {
  kind: "completed" | "failed" | "retried" | "deferred" | "suspended" | "released";
  id: string;
  lock: string;
  name: string;
  /** How long the job had waited for this run. */
  waited: number;
  /** The encoded result, or the error as JSON. */
  text?: string;
  keep?: Retention<number>;
  /** `keep` is the worker's setting, as the job has none. */
  fromWorker?: boolean;
  reason?: string;
  code?: string;
  delay?: number;
  /** It goes back to the front. */
  keepsPlace?: boolean;
  /** It comes from someone other than the job's worker, which is to be told. */
  seized?: boolean;
  /** The job has failed its last attempt. */
  exhausted?: boolean;
  /** The job fails for good, and has that option. */
  onFailure?: boolean;
  /** The job fails with no handler having run, so it is no attempt. */
  unstarted?: boolean;
}

/** The jobs of one claim, which share a lock and a deadline. */
export interface Lease {
  lock: string;
  ids: string[];
}

/** A worker, with those of its options that it has set. */
export interface WorkerInfo {
  id: string;
  name?: string;
  pid: number;
  concurrency: number;
  /** How many jobs it was running when it was last seen. */
  active: number;
  /** Set while it is paused or closing. */
  paused?: true;
  fireSchedules?: boolean;
  limiter?: RateLimit<number>;
  removeOnComplete?: Retention<number>;
  removeOnFail?: Retention<number>;
  startedAt: number;
  lastSeen: number;
}

export interface ExchangeRequest {
  count: number;
  /** The id of the one job to claim. */
  only?: string;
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
  /** Jobs are waiting, and only this worker's limiter holds them. */
  limited?: boolean;
  /** More jobs could be claimed at once. */
  more?: boolean;
  waiting: number;
  /** When to come again though nothing wakes the worker. */
  due?: number;
  /** When the first schedule is due. */
  nextRun?: number;
  revoked?: number;
  /** When the queue was first written to, if that is known. It is told to a worker that announces itself. */
  bornAt?: number;
  unsettled?: boolean;
}

export interface Exchanged {
  now: number;
  answer: ExchangeAnswer;
  jobs: StoredJob[];
  /** Set if the call has posted letters, and was not to wait for their delivery. */
  delivery: Promise<void> | undefined;
}

/**
 * The most jobs to report, and to claim, in one call. Just after Redis has doubled a large hash, each can
 * cost it several page faults.
 */
export const MAX_BATCH = 125;

/** A report as lua/engine/reports.lua takes it. */
interface Merged extends Omit<Report, "id" | "text"> {
  ids: string[];
  text?: number;
  endsLease?: boolean;
}

function sameKeep(a: Report["keep"], b: Report["keep"]): boolean {
  return (
    a === b || (typeof a === "object" && typeof b === "object" && a.count === b.count && a.age === b.age)
  );
}

function canJoin(report: Report, merged: Merged): boolean {
  return (
    report.kind === "completed" &&
    merged.kind === "completed" &&
    report.lock === merged.lock &&
    report.name === merged.name &&
    report.fromWorker === merged.fromWorker &&
    sameKeep(report.keep, merged.keep) &&
    (merged.text !== undefined || !report.text)
  );
}

/** Completions that follow one another and differ only in id and result become one report. */
function merge(reports: Report[], texts: string[]): Merged[] {
  const merged: Merged[] = [];
  let last: Merged | undefined;
  for (const report of reports) {
    if (last && canJoin(report, last)) {
      last.ids.push(report.id);
      last.waited += report.waited;
    } else {
      const { kind, id, lock, name, keep, fromWorker, waited, reason, code, delay, due, unstarted } = report;
      // ARGV counts from 1, and the request comes first.
      const text = report.text ? texts.length + 2 : undefined;
      last = {
        kind,
        lock,
        name,
        keep,
        fromWorker,
        waited,
        ids: [id],
        text,
        reason,
        code,
        delay,
        due,
        unstarted,
        keepsPlace: report.keepsPlace,
        seized: report.seized,
        exhausted: report.exhausted,
        onFailure: report.onFailure,
        awaits: report.awaits,
        carried: report.carried,
        endsLease: undefined,
      };
      merged.push(last);
    }
    if (last.text !== undefined) texts.push(report.text ?? "");
  }
  return merged;
}

/** Marks the reports that name all the jobs of a lease, and gives the leases that no report stands for. */
function markLeaseEnds(reports: Merged[], ended: Lease[]): Lease[] | undefined {
  const others = ended.filter(({ lock, ids }) => {
    const report = reports.find((each) => each.lock === lock && each.ids.length === ids.length);
    if (report?.ids.every((id, i) => id === ids[i])) report.endsLease = true;
    return !report?.endsLease;
  });
  return others.length > 0 ? others : undefined;
}

type GivenAnswer = Omit<ExchangeAnswer, "waiting" | "revoked" | "due" | "nextRun"> & { figures: string };

/** Lua leaves out what it has not set. With every field present, the code that reads answers sees one shape. */
function readAnswer(given: GivenAnswer): ExchangeAnswer {
  const [waiting, revoked, due, nextRun] = given.figures.split(" ");
  return {
    lock: given.lock,
    ids: given.ids,
    rejected: given.rejected,
    stalled: given.stalled,
    expired: given.expired,
    promoted: given.promoted,
    limited: given.limited,
    more: given.more,
    bornAt: given.bornAt,
    unsettled: given.unsettled,
    waiting: Number(waiting),
    revoked: Number(revoked),
    due: Number(due) || undefined,
    nextRun: Number(nextRun) || undefined,
  };
}

interface ExchangeOptions extends Pick<CallOptions, "retryAfterError" | "timeout" | "leavesDelivery"> {
  /** Whether to leave expired leases alone, which is judged anew each time that the call is sent. */
  sparesLeases?(): boolean;
}

export async function exchange(
  store: Store,
  request: ExchangeRequest,
  reports: Report[],
  { retryAfterError, timeout, leavesDelivery, sparesLeases }: ExchangeOptions = {},
): Promise<Exchanged> {
  const results: string[] = [];
  const merged = merge(reports, results);
  const ended = request.ended && markLeaseEnds(merged, request.ended);
  const { count, only, lockDuration, limiter, removeOnFail, worker, life, leaving } = request;
  const body = (): object => ({
    count,
    only,
    lockDuration,
    reports: merged.length > 0 ? merged : undefined,
    ended,
    limiter,
    removeOnFail,
    worker,
    life,
    leaving,
    sparesLeases: sparesLeases?.() || undefined,
  });
  const options = { texts: results, retryAfterError, timeout, leavesDelivery };
  const { now, answer: given, texts, delivery } = await store.call<GivenAnswer>("exchange", body, options);
  const answer = readAnswer(given);
  const { lock, ids } = answer;
  if (!lock || !ids) return { now, answer, jobs: [], delivery };
  const startedAt = Number(lock.slice(lock.lastIndexOf(":") + 1));
  return { now, answer, jobs: decodeJobs(ids, texts, { state: "active", startedAt }), delivery };
}

interface Renewed {
  revoked: number;
  lost?: Lost[];
}

/** Extends leases by `lockDuration`, if given, and checks the jobs that are `running` or `recorded` under them. */
export async function renew(
  store: Store,
  leases: (Lease & { running: string[]; recorded?: string[] })[],
  lockDuration?: number,
  timeout?: number,
  connection = store.promptConnection(),
): Promise<Renewed> {
  return (await store.read<Renewed>("renew", { leases, lockDuration }, timeout, connection)).answer;
}
