import { toError } from "../base/handler-errors.ts";
import { MoonqError } from "../base/moonq-error.ts";
import type { LocalDraft } from "../record/draft.ts";
import { needsLatestFormat } from "../store/add-batch.ts";
import type { Added } from "../store/adds.ts";
import { type StoredJob, storedFrom } from "../store/record.ts";
import { type ReadSchedule, readSchedules, writeSchedule } from "../store/schedules.ts";
import type { Store } from "../store/store.ts";
import { type Scheduled, withoutUpcoming, withUpcoming } from "./ahead.ts";
import { hasEnded, plan, runsOf } from "./repeat.ts";
import { draftRun, MAX_RUN_SIZE, runSize } from "./template.ts";

/** A schedule as it is stored. All arithmetic is done here; Lua only refuses a write from a stale read. */
export interface Schedule extends Scheduled {
  /** The scheduler's own prefix, or "". */
  scope: string;
  /** The jobs of the last run. */
  lastJobs?: string[];
}

/** The schedule to store, or null to delete it, and the jobs to add with it. */
export interface Change {
  schedule: Schedule | null;
  drafts?: LocalDraft[];
  /** An upcoming job to remove. */
  withdrawn?: string;
}

/** How long a schedule that this process cannot read is left for one that can. */
const POSTPONEMENT = 60_000;
/** An upcoming job makes its schedule due when it starts. In case it has been lost, the schedule also looks. */
const UPCOMING_CHECK = 60_000;

export const keyOf = (scope: string, id: string): string => `${scope.length}:${scope}:${id}`;

export const nextRunOf = (schedule: Schedule): number | undefined =>
  !schedule.upcoming && (schedule.paused || hasEnded(schedule)) ? undefined : schedule.next;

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
  { key, revision }: { key: string; revision?: string },
  { schedule, drafts, withdrawn }: Change,
  now: number,
): Promise<Added | undefined> {
  if (!schedule) return writeSchedule(store, { key, revision, withdrawn });
  const { upcoming, repeat, lastJobs } = schedule;
  return writeSchedule(store, {
    key,
    revision,
    text: JSON.stringify(schedule),
    next: upcoming ? Math.max(schedule.next, now) + UPCOMING_CHECK : nextRunOf(schedule),
    watched: upcoming ? [upcoming] : repeat.overlap === "skip" ? lastJobs : undefined,
    drafts,
    upcoming,
    withdrawn,
    raises: repeat.ahead || schedule.template.drafts.some(needsLatestFormat) || undefined,
  });
}

/** What `change` makes of a schedule, with what that means for its upcoming job. */
async function changed(
  key: string,
  read: ReadSchedule | undefined,
  now: number,
  change: (current: Schedule | undefined) => Promise<Change | undefined>,
): Promise<Change | undefined> {
  const stored = read && parseSchedule(read);
  const waiting = read?.waits ? stored : undefined;
  const next = await change(stored && (await withoutUpcoming(stored, waiting !== undefined, now)));
  if (!next?.schedule) return next && { ...next, withdrawn: waiting?.upcoming };
  const { schedule, draft } = withUpcoming(next.schedule, key, waiting);
  return {
    schedule,
    drafts: draft ? [...(next.drafts ?? []), draft] : next.drafts,
    withdrawn: schedule.upcoming === waiting?.upcoming ? undefined : waiting?.upcoming,
  };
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
    const next = await changed(key, read, now, (current) => change(current, now, read !== undefined));
    if (!next || (!next.drafts && JSON.stringify(next.schedule) === read?.text)) return next;
    const added = await write(store, read ?? { key }, next, now);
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

async function firing(schedule: Schedule | undefined, read: ReadSchedule, now: number): Promise<Change> {
  if (!schedule) throw new Error("its record is damaged");
  if (schedule.repeat.ahead || schedule.paused) return { schedule };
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
    const change = await changed(read.key, read, now, (current) => firing(current, read, now)).catch(
      (cause: unknown) => {
        const message = `the schedule ${MoonqError.show(read.key.replace(/^0::/, ""))} cannot run: ${toError(cause).message}`;
        report(new MoonqError("JOB_UNREADABLE", message, { cause }));
      },
    );
    const { key, revision, text } = read;
    if (!change) return writeSchedule(store, { key, revision, text, next: now + POSTPONEMENT });
    const added = await write(store, read, change, now);
    for (const draft of (added && change.drafts) || [])
      fired?.(change.schedule as Schedule, storedFrom(draft, now));
    return added;
  };
  await Promise.all(schedules.map(fire));
  if (schedules.length > 0) return 0;
  return nextRun === undefined ? undefined : Math.max(nextRun - now, 1);
}
