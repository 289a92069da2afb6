import * as check from "../base/check.ts";
import type { Duration } from "../base/duration.ts";
import { toJson } from "./codec.ts";
import { laterJobChecks, type OnFailure } from "./job-options.ts";

type Count = "added" | "completed" | "failed" | "cancelled" | "errors";

/** The job to add when all the jobs of a tally have ended. */
export interface SettledJob<D extends Duration = Duration> extends OnFailure<D> {
  /** JSON for its data to have beside the counts. Default `{ reference }`. */
  data?: Record<string, unknown>;
  /** Other names for the counts in its data. */
  rename?: Partial<Record<Count, string>>;
}

const name = check.text;

export const settledJob = check.fields<SettledJob<number>>(
  {
    ...laterJobChecks,
    data: (value, label) => JSON.parse(toJson(check.object(value, label), label, 16_384, 10)),
    rename: check.fields({ added: name, completed: name, failed: name, cancelled: name, errors: name }),
  },
  ["name"],
);

/** A tally's errors as Redis keeps them have codes that no job has any longer. */
export const presentErrors = (errors: Record<string, number>): Record<string, number> =>
  Object.fromEntries(Object.entries(errors).filter(([, count]) => count > 0));

export function settledData(job: SettledJob, reference: string, counts: Record<Count, unknown>): object {
  const { added, completed, failed, cancelled } = counts;
  const errors = presentErrors(counts.errors as Record<string, number>);
  const renamed = Object.entries({ added, completed, failed, cancelled, errors }).map(([count, value]) => [
    job.rename?.[count as Count] ?? count,
    value,
  ]);
  return { ...(job.data ?? { reference }), ...Object.fromEntries(renamed) };
}
