import { toError } from "../base/handler-errors.ts";
import { MoonqError } from "../base/moonq-error.ts";
import type { LocalDraft } from "../record/draft.ts";
import { needsLatestFormat } from "../store/add-batch.ts";
import type { Added } from "../store/adds.ts";
import { type StoredJob, storedFrom } from "../store/record.ts";
import { type ReadSchedule, readSchedules, writeSchedule } from "../store/schedules.ts";
import type { Store } from "../store/store.ts";
import { hasEnded, plan, runsOf, type Timing } from "./repeat.ts";
import { draftRun, MAX_RUN_SIZE, runSize, type StoredTemplate } from "./template.ts";

/** A schedule as it is stored. All arithmetic is done here; Lua only refuses a write from a stale read. */
export interface Schedule extends Timing {
  id: string;
  /** The scheduler's own prefix, or "". */
  scope: string;
  template: StoredTemplate;
  paused?: boolean;
  lastRun?: number;
  /** The jobs of the last run. */
  lastJobs?: string[];
}

/** The schedule to store, or null to delete it, and the jobs to add with it. */
export interface Change {
  schedule: Schedule | null;
  drafts?: LocalDraft[];
}

/** How long a schedule that this process cannot read is left for one that can. */
const POSTPONEMENT = 60_000;

export const keyOf = (scope: string, id: string): string => `${scope.length}:${scope}:${id}`;

export const nextRunOf = (schedule: Schedule): number | undefined =>
  schedule.paused || hasEnded(schedule) ? undefined : schedule.next;

export function parseSchedule({ key, text }: ReadSchedule): Schedule | undefined {
  try {
    const schedule = JSON.parse(text) as Schedule;
    return schedule.repeat && schedule.template.drafts && keyOf(schedule.scope, schedule.id) === key
      ? schedule
      : undefined;
  } catch {
    return undefined;
  }
}

function write(
  store: Store,
  key: string,
  revision: string | undefined,
  { schedule, drafts }: Change,
): Promise<Added | undefined> {
  if (!schedule) return writeSchedule(store, { key, revision });
  const watched = schedule.repeat.overlap === "skip" ? schedule.lastJobs : undefined;
  return writeSchedule(store, {
    key,
    revision,
    text: JSON.stringify(schedule),
    next: nextRunOf(schedule),
    watched,
    drafts,
    raises: schedule.template.drafts.some(needsLatestFormat) || undefined,
  });
}

/** Reads a schedule and writes what `change` makes of it, again and again until nobody came between. */
export async function update(
  store: Store,
  key: string,
  change: (current: Schedule | undefined, now: number, exists: boolean) => Promise<Change | undefined>,
): Promise<(Change & { added?: Added }) | undefined> {
  for (;;) {
    const { now, schedules } = await readSchedules(store, { key });
    const [read] = schedules;
    const next = await change(read && parseSchedule(read), now, read !== undefined);
    if (!next || (!next.drafts && JSON.stringify(next.schedule) === read?.text)) return next;
    const added = await write(store, key, read?.revision, next);
    if (added) return { ...next, added };
  }
}

/** The change that runs a schedule once for each label. */
export function withRuns(schedule: Schedule, labels: (number | string)[], now: number): Change {
  const scope = schedule.scope && `@${schedule.scope}`;
  const runs = labels.map((label) =>
    draftRun(schedule.template, `scheduler:${schedule.id}:${label}${scope}`),
  );
  const lastJobs = runs.at(-1)?.map((draft) => draft.id);
  return { schedule: lastJobs ? { ...schedule, lastRun: now, lastJobs } : schedule, drafts: runs.flat() };
}

async function firing(read: ReadSchedule, now: number): Promise<Change> {
  const schedule = parseSchedule(read);
  if (!schedule) throw new Error("its record is damaged");
  const { slots, next } = plan(schedule, await runsOf(schedule, schedule.id), now, read.busy);
  // A long catch-up of large runs takes several calls.
  const bytes = Math.floor(2 ** 22 / read.text.length);
  const fit = Math.max(1, Math.min(bytes, Math.floor(MAX_RUN_SIZE / runSize(schedule.template))));
  const taken = slots.slice(0, fit);
  const catchUp = slots.length > fit ? slots.length - fit : undefined;
  return withRuns(
    { ...schedule, next: slots[fit] ?? next, count: schedule.count + taken.length, catchUp },
    taken,
    now,
  );
}

/** Fires every schedule that is due. Returns how long it is until the next, if there is one. */
export async function fireDue(
  store: Store,
  report: (error: Error) => void,
  fired?: (schedule: Schedule, job: StoredJob) => void,
): Promise<number | undefined> {
  const { now, nextRun, schedules } = await readSchedules(store, { due: true });
  const fire = async (read: ReadSchedule): Promise<unknown> => {
    const change = await firing(read, now).catch((cause: unknown) => {
      const message = `the schedule ${MoonqError.show(read.key.replace(/^0::/, ""))} cannot run: ${toError(cause).message}`;
      report(new MoonqError("JOB_UNREADABLE", message, { cause }));
    });
    const { key, revision, text } = read;
    if (!change) return writeSchedule(store, { key, revision, text, next: now + POSTPONEMENT });
    const added = await write(store, key, revision, change);
    for (const draft of (added && change.drafts) || [])
      fired?.(change.schedule as Schedule, storedFrom(draft, now));
    return added;
  };
  await Promise.all(schedules.map(fire));
  if (schedules.length > 0) return 0;
  return nextRun === undefined ? undefined : Math.max(nextRun - now, 1);
}
