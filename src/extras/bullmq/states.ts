import type { Job as NativeJob } from "../../index.ts";

export type FinishedStatus = "completed" | "failed";
export type JobState = FinishedStatus | "active" | "delayed" | "prioritized" | "waiting" | "waiting-children";
export type JobType = JobState | "repeat" | "wait" | "paused";

/** BullMQ has no cancelled jobs, so one that native code or the CLI has cancelled counts as failed. */
export function stateOf({ state, opts }: Pick<NativeJob, "state" | "opts">): JobState {
  if (state === "wait") return opts.priority ? "prioritized" : "waiting";
  if (state === "blocked") return "waiting-children";
  return state === "cancelled" ? "failed" : state;
}
