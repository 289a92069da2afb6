import * as check from "../base/check.ts";
import { type Duration, parseDuration } from "../base/duration.ts";
import { MoonqError } from "../base/moonq-error.ts";
import { priority } from "../record/job-options.ts";
import { actOnAll } from "../store/control.ts";
import type { WorkerInfo } from "../store/exchange.ts";
import { inspectPages, sectionsOf } from "../store/reads.ts";
import { JOB_STATES, type JobState } from "../store/record.ts";
import type { Store } from "../store/store.ts";
import { changeTally } from "../store/tally.ts";

export interface CleanOptions {
  /** The state whose jobs are deleted. */
  state: Exclude<JobState, "active">;
  /** Only jobs that finished, or if unfinished were added, at least this long ago. Default 0: all. */
  olderThan?: Duration;
}

export interface RetryOptions {
  /** Also run the job again if it has completed. Its result goes, and its stored steps stay. */
  completed?: boolean;
  /** Go on counting its attempts, so that one with none left gets one more. */
  keepAttempts?: boolean;
}

export interface CancelByReference {
  /** The jobs' `reference` option. */
  reference: string;
  /** false lets running jobs finish. Default true. */
  active?: boolean;
}

const cleanFields = check.fields<{ state: JobState; olderThan?: number }>(
  { state: check.oneOf(...JOB_STATES.filter((state) => state !== "active")), olderThan: parseDuration },
  ["state"],
);
const cancelFields = check.fields<CancelByReference>({ reference: check.text, active: check.boolean }, [
  "reference",
]);
const referenceField = check.fields<{ reference: string }>({ reference: check.text }, ["reference"]);
export const forceField = check.fields<{ force?: boolean }>({ force: check.boolean });
export const finishedField = check.fields<{ finishedOn?: number }>({ finishedOn: check.integer(0) });
export const retryFields = check.fields<RetryOptions>({
  completed: check.boolean,
  keepAttempts: check.boolean,
});
export const nameField = check.fields<{ name?: string }>({ name: check.text });
export const lifoField = check.fields<{ lifo?: boolean }>({ lifo: check.boolean });
export const jobIdField = check.fields<{ jobId?: string }>({ jobId: check.text });
export const exportFields = check.fields<{ state?: JobState; olderThan?: number }>({
  state: check.oneOf(...JOB_STATES),
  olderThan: parseDuration,
});

export function removeAll(store: Store, states: JobState[], olderThan?: number): Promise<number> {
  // Backlogs first, or each removal would let another job out of one, behind the sweep.
  return actOnAll(store, "remove", states.flatMap(sectionsOf).reverse(), { olderThan });
}

export function clean(store: Store, options: unknown): Promise<number> {
  const { state, olderThan } = cleanFields(options, "clean options");
  return removeAll(store, [state], olderThan);
}

export async function cancelByReference(store: Store, options: unknown): Promise<number> {
  const { reference, active = true } = cancelFields(options, "cancel options");
  // With a tally, this stops all its jobs at once, long before the sweep has reached them.
  const whileClosed = await changeTally(store, "close", reference);
  return actOnAll(store, "cancel", ["reference"], { reference, spareActive: !active, whileClosed });
}

export async function reopenTally(store: Store, reference: string): Promise<boolean> {
  if (!(await changeTally(store, "reopen", reference))) return false;
  await actOnAll(store, "uncancel", ["reference"], { reference });
  return changeTally(store, "reopened", reference);
}

export function removeByReference(store: Store, options: unknown): Promise<number> {
  return actOnAll(store, "remove", ["reference"], referenceField(options, "remove options"));
}

export function priorityList(value: unknown): number[] {
  const priorities = check.list(priority)(value, "priorities");
  if (priorities.length > 1000) throw MoonqError.invalid("priorities", "at most 1,000", priorities.length);
  return priorities;
}

export async function readWorkers(store: Store): Promise<WorkerInfo[]> {
  const workers: WorkerInfo[] = [];
  for await (const page of inspectPages<WorkerInfo & { expiresAt: number }>(store, "workers")) {
    for (const { expiresAt: _, ...worker } of page) workers.push(worker);
  }
  return workers.sort((a, b) => a.startedAt - b.startedAt);
}
