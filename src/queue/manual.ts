import * as check from "../base/check.ts";
import { type Duration, parseDelay, positiveDuration } from "../base/duration.ts";
import { toError } from "../base/handler-errors.ts";
import { MoonqError } from "../base/moonq-error.ts";
import type { StoreContext } from "../job/context.ts";
import type { Hold } from "../job/hold.ts";
import { Job } from "../job/job.ts";
import { type RateLimit, type Retention, rateLimit, retention } from "../record/job-options.ts";
import { fireDue } from "../schedule/schedule.ts";
import { exchange, type Report, renew } from "../store/exchange.ts";
import { readJob } from "../store/reads.ts";
import type { StoredJob } from "../store/record.ts";
import { type Claimed, completion, deferral, failure, obstacle, release } from "../worker/outcome.ts";

export interface ClaimOptions {
  /** Take this job in place of the next, if it is ready and the limits allow it. */
  id?: string;
  /** How long the job is held, unless `extendLock` is called. Default 30 s. */
  lockDuration?: Duration;
  /** How often a job's lock may run out before it fails. Default 1. */
  maxStalledCount?: number;
  /** As a worker's, and shared with the workers that have it. */
  limiter?: RateLimit;
  /** A token of your own, which then serves as well as `job.token`. */
  token?: string;
}

/** In place of a token: whoever holds the job. */
export const ANY_TOKEN: unique symbol = Symbol.for("moonq.anyToken");

export type Token = string | typeof ANY_TOKEN;

export interface EndOptions<D extends Duration = Duration> {
  /** As a worker's: for a job that has no setting of its own. */
  removeOnComplete?: Retention<D>;
  /** The same, for a job that fails. */
  removeOnFail?: Retention<D>;
  /** The wait before the next attempt, in place of the job's own. false allows no further attempt. */
  backoff?: D | false;
}

const endFields = check.fields<EndOptions<number>>({
  removeOnComplete: retention,
  removeOnFail: retention,
  backoff: (value, name) => (value === false ? value : parseDelay(value, name)),
});

const claimFields = check.fields<
  Omit<ClaimOptions, "lockDuration" | "limiter"> & { lockDuration?: number; limiter?: RateLimit<number> }
>({
  id: check.text,
  limiter: rateLimit,
  token: check.text,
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
  const {
    id,
    lockDuration = 30_000,
    maxStalledCount = 1,
    limiter,
    token,
  } = claimFields(options, "claim options");
  const { store } = context;
  for (let fired = false; ; ) {
    const { now, answer, jobs } = await exchange(store, { count: 1, only: id, lockDuration, limiter }, []);
    const [stored] = jobs;
    const due: boolean = !id && !fired && answer.nextRun !== undefined && answer.nextRun <= now;
    if (due) await fireDue(store, store.hooks.error).catch(store.hooks.error);
    fired ||= due;
    if (stored && answer.lock) {
      const job = new Job(context, stored, holdOf(answer.lock));
      if (!(await ready(context, job, stored, maxStalledCount))) continue;
      if (token) await context.port.annotate({ id: job.id, lock: answer.lock, kind: "alias" }, token);
      return job;
    } else if (id || !(due || answer.more || answer.unsettled)) {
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
  if (error)
    await record(context, error === "later" ? release(run) : failure(run, error, {}, { unstarted: true }));
  return !error;
}

/** The job, if it is under that token. */
async function find(context: StoreContext, id: string, token: Token): Promise<Claimed | undefined> {
  if (token !== ANY_TOKEN) check.text(token, "token");
  const stored = await readJob(context.store, check.text(id, "id"));
  const { lock, alias } = stored?.status ?? {};
  if (!stored || !lock) return undefined;
  return token === ANY_TOKEN || token === lock || alias === `${lock} ${token}` ? { stored, lock } : undefined;
}

async function end(
  context: StoreContext,
  id: string,
  token: Token,
  report: (run: Claimed) => Report,
): Promise<boolean> {
  const run = await find(context, id, token);
  return run !== undefined && record(context, { ...report(run), seized: token === ANY_TOKEN || undefined });
}

export function complete(
  context: StoreContext,
  id: string,
  token: Token,
  result: unknown,
  options: unknown,
): Promise<boolean> {
  const text = context.codec.encode(result, "the result");
  const settings = endFields(options, "the options");
  return end(context, id, token, (run) => completion(run, text, settings));
}

export function fail(
  context: StoreContext,
  id: string,
  token: Token,
  error: unknown,
  options: unknown,
): Promise<boolean> {
  if (error === undefined) throw MoonqError.invalid("error", "an Error or a reason", error);
  const settings = endFields(options, "the options");
  return end(context, id, token, (run) => failure(run, toError(error), settings, settings));
}

export function putBack(context: StoreContext, id: string, token: Token, delay: unknown): Promise<boolean> {
  const milliseconds = delay === undefined ? undefined : parseDelay(delay, "delay");
  return end(context, id, token, (run) => deferral(run, milliseconds));
}

export async function extendLock(
  context: StoreContext,
  id: string,
  token: Token,
  duration: unknown,
): Promise<boolean> {
  const milliseconds = positiveDuration(duration, "duration");
  const run = await find(context, id, token);
  if (!run) return false;
  return !(await renew(context.store, [{ lock: run.lock, ids: [id], running: [id] }], milliseconds)).lost;
}
