import type { JobStatus } from "@bull-board/api/typings/app";
import type { JobCounts, JobState } from "../../index.ts";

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
