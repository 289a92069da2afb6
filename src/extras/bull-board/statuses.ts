import type { JobStatus } from "@bull-board/api/typings/app";
import type { Job, JobCounts, JobState, Queue } from "../../index.ts";

/** Bull Board's statuses are fixed, and none of them is "cancelled". */
export const STATUS_OF = {
  active: "active",
  wait: "waiting",
  blocked: "waiting-children",
  completed: "completed",
  cancelled: "failed",
  failed: "failed",
  delayed: "delayed",
} as const satisfies Record<JobState, JobStatus>;

export const STATUSES: JobStatus[] = [...new Set(Object.values(STATUS_OF))];

export function statesOf(status: string): JobState[] {
  return (Object.keys(STATUS_OF) as JobState[]).filter((state) => STATUS_OF[state] === status);
}

export function countOf(status: string, counts: JobCounts): number {
  return statesOf(status).reduce((total, state) => total + counts[state], 0);
}

/**
 * The jobs of a status from `start` to `end`, both included: finished ones latest first, with the failed
 * before the cancelled, and the others in the order of starting.
 */
export async function readRange(queue: Queue, status: JobStatus, start: number, end: number): Promise<Job[]> {
  const state = statesOf(status);
  if (state.length === 0) return [];
  const latestFirst = status === "completed" || status === "failed";
  const total = start === 0 ? Number.POSITIVE_INFINITY : countOf(status, await queue.getJobCounts());
  const count = Math.min(end + 1, total) - start;
  // Bull Board pages by offset and moonq by cursor, so a page is reached from the nearer end.
  const backwards = start > total - start - count;
  const order = latestFirst === backwards ? "asc" : "desc";
  const jobs: Job[] = [];
  let skip = backwards ? total - start - count : start;
  let cursor: string | null | undefined;
  while (jobs.length < count && cursor !== null) {
    const page = await queue.getJobs({
      state,
      order,
      cursor,
      limit: Math.min(skip || count - jobs.length, 200),
    });
    if (skip > 0) skip -= page.jobs.length;
    else jobs.push(...page.jobs);
    cursor = page.cursor;
  }
  return backwards ? jobs.reverse() : jobs;
}
