// A schedule with `ahead` has its next run in the queue, as its `upcoming` job. Whoever changes a schedule sees it as
// if that job had not been added, and the job is then kept, replaced or withdrawn to fit.
import { randomId } from "../base/id.ts";
import { MoonqError } from "../base/moonq-error.ts";
import type { LocalDraft } from "../record/draft.ts";
import { forbid } from "../record/job-options.ts";
import { hasEnded, runsOf, type Timing } from "./repeat.ts";
import { draftRun, type StoredTemplate } from "./template.ts";

export interface Scheduled extends Timing {
  id: string;
  template: StoredTemplate;
  paused?: boolean;
  lastRun?: number;
  /** The job of the slot `next`, which `count` includes. */
  upcoming?: string;
}

/** Refuses what could make a run end, or never exist, as soon as it is added. */
export function checkAhead({ drafts: [job, ...others] }: StoredTemplate): void {
  if (job?.id !== "" || others.length > 0)
    throw new MoonqError("INVALID_OPTION", "a schedule with ahead must add one job, got a graph");
  forbid(job.options, ["deduplication", "expiresIn", "expiresAt", "reference"], "in a schedule with ahead");
}

/** The schedule without its upcoming job, which has either been taken back or, if it no longer `waits`, has run. */
export async function withoutUpcoming<T extends Scheduled>(
  schedule: T,
  waits: boolean,
  now: number,
): Promise<T> {
  if (!schedule.upcoming) return schedule;
  if (waits) return { ...schedule, upcoming: undefined, count: schedule.count - 1 };
  const next = (await runsOf(schedule, schedule.id))(Math.max(now, schedule.next));
  return { ...schedule, upcoming: undefined, next, lastRun: now };
}

function isSameRun(a: Scheduled, b: Scheduled): boolean {
  return (
    a.next === b.next && a.count === b.count && JSON.stringify(a.template) === JSON.stringify(b.template)
  );
}

/** The schedule with its upcoming job, and the draft of that unless it is the one which `before` has waiting. */
export function withUpcoming<T extends Scheduled>(
  schedule: T,
  key: string,
  before?: T,
): { schedule: T; draft?: LocalDraft } {
  if (!schedule.repeat.ahead || schedule.paused || hasEnded(schedule)) return { schedule };
  const counted = { ...schedule, count: schedule.count + 1 };
  if (before && isSameRun(before, counted)) return { schedule: { ...counted, upcoming: before.upcoming } };
  // A job of the same slot may still be there, as one that has been promoted or is being replaced.
  const id = `scheduler:${schedule.id}:${schedule.next}.${counted.count}.${randomId().slice(0, 6)}`;
  const [job] = draftRun(schedule.template, id) as [LocalDraft];
  const options = { ...job.options, runAt: schedule.next, schedule: key };
  return { schedule: { ...counted, upcoming: id }, draft: { ...job, options } };
}
