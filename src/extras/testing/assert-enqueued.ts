import { inspect, isDeepStrictEqual } from "node:util";
import { checkOptionNames, JOB_STATES, type Job, type JobState, MoonqError, Queue } from "../../index.ts";
import type { NotInferred } from "../inference/index.ts";

type Subset<T> = T extends Date ? T : T extends object ? { [K in keyof T]?: Subset<T[K]> } : T;

export interface JobMatch<TData = unknown, TName extends string = string> {
  name?: TName;
  /** Part of its data, at any depth. */
  data?: Subset<TData>;
  /** Part of `job.opts`, where durations are milliseconds and times are epoch milliseconds. */
  opts?: Subset<Job["opts"]>;
  /** One state or several. Default: any state of a job that has not finished. */
  state?: JobState | readonly JobState[];
  /** Exactly this many must match; 0 asserts that none does. Default: at least one. */
  count?: number;
}

const UNFINISHED: JobState[] = ["wait", "active", "delayed", "blocked"];
const SHOWN_JOBS = 10;

function contains(actual: unknown, expected: unknown): boolean {
  if (Array.isArray(expected)) {
    const sameLength = Array.isArray(actual) && actual.length === expected.length;
    return sameLength && expected.every((item, i) => contains(actual[i], item));
  }
  // By tag, not prototype: under Jest a test's objects come from another realm.
  const isRecord = (value: unknown): value is Record<string, unknown> =>
    Object.prototype.toString.call(value) === "[object Object]";
  if (!isRecord(expected)) return isDeepStrictEqual(actual, expected);
  return isRecord(actual) && Object.entries(expected).every(([key, item]) => contains(actual[key], item));
}

function show(value: unknown): string {
  const text = inspect(value, { depth: 6, breakLength: Number.POSITIVE_INFINITY, compact: true });
  return text.length > 500 ? `${text.slice(0, 499).toWellFormed()}…` : text;
}

async function readJobs(queue: Queue, state: JobMatch["state"]): Promise<Job[]> {
  // A job that changes state between two pages would be met twice.
  const byId = new Map<string, Job>();
  let cursor: string | null = null;
  do {
    const page = await queue.getJobs({ state, cursor, limit: 1000 });
    for (const job of page.jobs) byId.set(job.id, job);
    cursor = page.cursor;
  } while (cursor !== null);
  return [...byId.values()];
}

async function describe(queue: Queue, withOptions: boolean): Promise<string> {
  const [{ jobs }, counts] = await Promise.all([
    queue.getJobs({ state: JOB_STATES, limit: SHOWN_JOBS }),
    queue.getJobCounts(),
  ]);
  if (jobs.length === 0) return "The queue is empty.";
  const lines = jobs.map(({ name, data, opts, state }) =>
    show(withOptions ? { name, data, opts, state } : { name, data, state }),
  );
  const more = JOB_STATES.reduce((sum, state) => sum + counts[state], -jobs.length);
  return ["It holds:", ...lines, ...(more > 0 ? [`and ${more} more`] : [])].join("\n  ");
}

/**
 * Gives the jobs that match, or rejects with NOT_ENQUEUED and a list of what the queue holds instead. A function is
 * asked about each unfinished job.
 */
export async function assertEnqueued<TData, TResult, TName extends string>(
  queue: Queue<TData, TResult, TName>,
  match: NotInferred<JobMatch<TData, TName> | ((job: Job<TData, TResult, TName>) => boolean)> = {},
): Promise<Job<TData, TResult, TName>[]> {
  if (!(queue instanceof Queue))
    throw MoonqError.invalid("assertEnqueued's first argument", "a Queue", queue);
  const pattern = typeof match === "function" ? {} : match;
  checkOptionNames(pattern, ["name", "data", "opts", "state", "count"], "the match");
  const { state = UNFINISHED, count, ...fields } = pattern;
  if (count !== undefined && !(Number.isInteger(count) && count >= 0))
    throw MoonqError.invalid("count", "an integer of at least 0", count);
  const wanted = Object.entries(fields).filter(([, value]) => value !== undefined);
  const matches = (job: Job<TData, TResult, TName>): boolean => {
    if (typeof match !== "function")
      return wanted.every(([key, value]) => contains(job[key as "data"], value));
    const verdict: unknown = match(job);
    // A promise is truthy, and would pass for a match whatever it came to.
    if (verdict instanceof Promise)
      throw MoonqError.invalid("a match function's answer", "a boolean", verdict);
    return Boolean(verdict);
  };
  const untyped = queue as unknown as Queue;
  const found = ((await readJobs(untyped, state)) as Job<TData, TResult, TName>[]).filter(matches);
  if (count === undefined ? found.length > 0 : found.length === count) return found;
  const amount = count === undefined ? "a job" : `${count} ${count === 1 ? "job" : "jobs"}`;
  const { count: _, ...shown } = pattern;
  const like = typeof match === "function" ? String(match).slice(0, 500) : show(shown);
  const held = await describe(untyped, typeof match === "function" || pattern.opts !== undefined);
  const message = `expected ${amount} matching ${like} in the queue ${MoonqError.show(queue.name)}, found ${found.length}.`;
  throw new MoonqError("NOT_ENQUEUED", `${message} ${held}`);
}
