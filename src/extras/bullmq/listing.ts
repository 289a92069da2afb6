// Jobs by BullMQ's types, in its orders.
import type { JobQuery, Job as NativeJob, Queue as NativeQueue } from "../../index.ts";
import { MoonqError } from "../../index.ts";
import type { JobType } from "./states.ts";
import { range } from "./values.ts";

const PAGE = 500;

const ALL_TYPES = [
  "active",
  "completed",
  "delayed",
  "failed",
  "prioritized",
  "waiting",
  "waiting-children",
] as const;

const QUERIES = new Map<JobType, JobQuery[]>([
  ["active", [{ state: "active" }]],
  ["completed", [{ state: "completed" }]],
  ["delayed", [{ state: "delayed" }]],
  ["failed", [{ state: "failed" }, { state: "cancelled" }]],
  ["prioritized", [{ state: "wait", prioritized: true }]],
  ["waiting", [{ state: "wait", prioritized: false }]],
  ["wait", [{ state: "wait", prioritized: false }]],
  ["waiting-children", [{ state: "blocked" }]],
  ["paused", []],
  ["repeat", []],
]);

/** None stands for all. */
export function typesOf(given: JobType | JobType[] | undefined): JobType[] {
  const types = [...new Set(typeof given === "string" ? [given] : (given ?? []))];
  const unknown = types.find((type) => !QUERIES.has(type));
  if (unknown !== undefined)
    throw MoonqError.invalid("a job type", `one of ${[...QUERIES.keys()].join(", ")}`, unknown);
  return types.length > 0 ? types : [...ALL_TYPES];
}

export async function countByType(queue: NativeQueue, types: JobType[]): Promise<Record<string, number>> {
  const { wait, prioritized, active, delayed, blocked, completed, failed, cancelled } =
    await queue.getPriorityCounts();
  const counts = {
    ...{ prioritized, active, delayed, completed },
    waiting: wait - prioritized,
    wait: wait - prioritized,
    "waiting-children": blocked,
    failed: failed + cancelled,
    // A paused queue's jobs are waiting.
    paused: 0,
    repeat: types.includes("repeat") ? (await queue.getJobSchedulers()).length : 0,
  };
  return Object.fromEntries(types.map((type) => [type, counts[type]]));
}

async function* pagesOfQuery(queue: NativeQueue, query: JobQuery): AsyncGenerator<NativeJob[]> {
  let cursor: string | null = null;
  do {
    const page: { jobs: NativeJob[]; cursor: string | null } = await queue.getJobs({
      limit: PAGE,
      ...query,
      cursor,
    });
    yield page.jobs;
    cursor = page.cursor;
  } while (cursor !== null);
}

/** The oldest first. With `own`, without the cancelled jobs that count as failed. */
export async function* pagesOf(queue: NativeQueue, type: JobType, own = false): AsyncGenerator<NativeJob[]> {
  for (const query of QUERIES.get(type)?.slice(0, own ? 1 : undefined) ?? [])
    yield* pagesOfQuery(queue, query);
}

async function first(queue: NativeQueue, query: JobQuery, count: number): Promise<NativeJob[]> {
  const jobs: NativeJob[] = [];
  for await (const page of pagesOfQuery(queue, { ...query, limit: Math.min(count, PAGE) }))
    if (jobs.push(...page) >= count) break;
  return jobs;
}

async function rangeOfType(
  queue: NativeQueue,
  type: JobType,
  start: number,
  end: number,
  asc: boolean,
): Promise<NativeJob[]> {
  const needed = start >= 0 && end >= 0 ? end + 1 : Number.POSITIVE_INFINITY;
  const order = asc ? "asc" : "desc";
  const jobs = (
    await Promise.all((QUERIES.get(type) ?? []).map((query) => first(queue, { ...query, order }, needed)))
  ).flat();
  if (type === "failed") jobs.sort((a, b) => ((a.finishedOn ?? 0) - (b.finishedOn ?? 0)) * (asc ? 1 : -1));
  return range(jobs, start, end);
}

/** That range of each type, one type after another. */
export async function listByType(
  queue: NativeQueue,
  types: JobType[],
  start: number,
  end: number,
  asc: boolean,
): Promise<NativeJob[]> {
  const lists = await Promise.all(types.map((type) => rangeOfType(queue, type, start, end, asc)));
  return [...new Map(lists.flat().map((job) => [job.id, job])).values()];
}
