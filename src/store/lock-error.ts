import { MoonqError } from "../base/moonq-error.ts";

/** Why a job is no longer under a worker's lock, given the state that it is in. */
export function lockError(id: string, state: string | undefined): MoonqError {
  return state === "cancelled"
    ? new MoonqError("JOB_CANCELLED", `the job ${MoonqError.show(id)} was cancelled`)
    : new MoonqError("LOCK_LOST", `the job ${MoonqError.show(id)} is no longer held by this worker`);
}
