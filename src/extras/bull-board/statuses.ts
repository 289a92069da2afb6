import type { JobStatus } from "@bull-board/api/typings/app";
import type { JobCounts, JobState } from "../../index.ts";

/** Bull Board's statuses are fixed, and none of them is for cancelled jobs, which it neither lists nor counts. */
export const STATUS_OF = {
  active: "active",
  wait: "waiting",
  blocked: "waiting-children",
  completed: "completed",
  failed: "failed",
  delayed: "delayed",
} as const satisfies Record<Exclude<JobState, "cancelled">, JobStatus>;

type ListedState = keyof typeof STATUS_OF;

export const STATUSES: JobStatus[] = Object.values(STATUS_OF);

export function stateOf(status: string): ListedState | undefined {
  return (Object.keys(STATUS_OF) as ListedState[]).find((state) => STATUS_OF[state] === status);
}

export function countOf(status: string, counts: JobCounts): number {
  const state = stateOf(status);
  return state ? counts[state] : 0;
}
