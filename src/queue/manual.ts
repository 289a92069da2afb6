import * as check from "../base/check.ts";
import { type Duration, positiveDuration } from "../base/duration.ts";
import { toError } from "../base/handler-errors.ts";
import { MoonqError } from "../base/moonq-error.ts";
import type { StoreContext } from "../job/context.ts";
import type { Hold } from "../job/hold.ts";
import { Job } from "../job/job.ts";
import { fireDue } from "../schedule/schedule.ts";
import { exchange, type Report, renew } from "../store/exchange.ts";
import { readJob } from "../store/reads.ts";
import type { StoredJob } from "../store/record.ts";
import { completion, failure, obstacle, release } from "../worker/outcome.ts";

export interface ClaimOptions {
  /** How long the job is held, unless `extendLock` is called. Default 30 s. */
  lockDuration?: Duration;
  /** How often a job's lock may run out before it fails. Default 1. */
  maxStalledCount?: number;
}

const claimFields = check.fields<{ lockDuration?: number; maxStalledCount?: number }>({
  lockDuration: positiveDuration,
  maxStalledCount: check.count(0),
});

/** Nothing watches a claimed job, so its signal never aborts and it cannot be suspended. */
function holdOf(lock: string): Hold {
  return {
    lock,
    signal: new AbortController().signal,
    closing: false,
    suspended: false,
    progressed: () => {},
  };
}

async function record(context: StoreContext, report: Report): Promise<boolean> {
  const request = { count: 0, lockDuration: 0, ended: [{ lock: report.lock, ids: [report.id] }] };
  const { answer } = await exchange(context.store, request, [report]);
  if (answer.unsettled) await context.store.settle();
  return !answer.rejected;
}

export async function claim(context: StoreContext, options: unknown): Promise<Job | null> {
  const { lockDuration = 30_000, maxStalledCount = 1 } = claimFields(options, "claim options");
  const { store } = context;
  for (let fired = false; ; ) {
    const { now, answer, jobs } = await exchange(store, { count: 1, lockDuration }, []);
    const [stored] = jobs;
    const due: boolean = !fired && answer.nextRun !== undefined && answer.nextRun <= now;
    if (due) await fireDue(store, store.hooks.error).catch(store.hooks.error);
    fired ||= due;
    if (stored && answer.lock) {
      const job = new Job(context, stored, holdOf(answer.lock));
      if (await ready(context, job, stored, maxStalledCount)) return job;
    } else if (!due && !answer.more && !answer.unsettled) {
      return null;
    }
  }
}

/** Fails a claimed job that cannot be run, and says whether it can. */
async function ready(
  context: StoreContext,
  job: Job,
  stored: StoredJob,
  maxStalledCount: number,
): Promise<boolean> {
  const run = { stored, lock: job.token ?? "" };
  const error = await obstacle(job, stored, maxStalledCount);
  if (error) await record(context, error === "later" ? release(run) : failure(run, error, {}, true));
  return !error;
}

async function end(
  context: StoreContext,
  id: string,
  token: string,
  report: (stored: StoredJob) => Report,
): Promise<boolean> {
  check.text(token, "token");
  const stored = await readJob(context.store, check.text(id, "id"));
  return stored?.status.lock === token && record(context, report(stored));
}

export function complete(context: StoreContext, id: string, lock: string, result: unknown): Promise<boolean> {
  const text = context.codec.encode(result, "the result");
  return end(context, id, lock, (stored) => completion({ stored, lock }, text, {}));
}

export function fail(context: StoreContext, id: string, lock: string, error: unknown): Promise<boolean> {
  if (error === undefined) throw MoonqError.invalid("error", "an Error or a reason", error);
  return end(context, id, lock, (stored) => failure({ stored, lock }, toError(error), {}));
}

export async function extendLock(
  context: StoreContext,
  id: string,
  token: string,
  duration: unknown,
): Promise<boolean> {
  const ids = [check.text(id, "id")];
  const lease = { lock: check.text(token, "token"), ids, running: ids };
  return !(await renew(context.store, [lease], positiveDuration(duration, "duration"))).lost;
}
