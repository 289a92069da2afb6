// BullMQ's job schedulers, as native schedules that keep their next run in the queue.
import {
  MoonqError,
  type Queue as NativeQueue,
  type RepeatOptions as NativeRepeat,
  type ScheduleInfo,
} from "../../index.ts";
import { unsupported } from "./errors.ts";
import { backoffObject, type JobsOptions, nativeOptions, shownOptions } from "./job-options.ts";
import { wholeOf } from "./numbers.ts";
import type { Untyped } from "./untyped.ts";
import { storedData } from "./values.ts";

export interface RepeatOptions {
  pattern?: string;
  /** Default: the zone of this process. */
  tz?: string;
  every?: number;
  /** With `every`: how far into each interval the run is. */
  offset?: number;
  immediately?: boolean;
  startDate?: Date | string | number;
  endDate?: Date | string | number;
  limit?: number;
  /** These three have no effect. */
  key?: string;
  prevMillis?: number;
  jobId?: string;
}

export type JobSchedulerTemplateOptions = Omit<JobsOptions, "jobId" | "delay" | "deduplication">;

export interface JobSchedulerTemplateJson<D = Untyped> {
  data?: D;
  opts?: JobSchedulerTemplateOptions;
}

export interface JobSchedulerJson<D = Untyped>
  extends Pick<RepeatOptions, "pattern" | "tz" | "every" | "offset" | "limit"> {
  key: string;
  name: string;
  id?: string | null;
  iterationCount?: number;
  startDate?: number;
  endDate?: number;
  next?: number;
  template?: JobSchedulerTemplateJson<D>;
}

type Repeat = RepeatOptions & { startDate?: number; endDate?: number };

const timeOf = (date: Date | string | number | undefined): number | undefined =>
  date ? new Date(date).getTime() : undefined;

const defined = <T extends object>(fields: T): T =>
  Object.fromEntries(
    Object.entries(fields).filter(([, value]) => value !== undefined && value !== null),
  ) as T;

/** An interval starts now, at a `startDate` that is to come, or at its `offset`. `before` keeps the start that it has. */
function startOf({ every, offset, startDate }: Repeat, before: ScheduleInfo | null): NativeRepeat {
  if (startDate && (startDate > Date.now() || before?.startDate === startDate)) return { startDate };
  if (!offset || startDate) return { immediately: true };
  // Any whole interval of the past will do, as long as it is always the same.
  return { startDate: Math.ceil(1e12 / (every as number)) * (every as number) + offset };
}

function nativeRepeat(repeat: Repeat, before: ScheduleInfo | null): NativeRepeat {
  const { pattern, every, immediately, startDate, endDate } = repeat;
  const limit = wholeOf(repeat.limit);
  if (immediately && startDate)
    throw MoonqError.invalid("repeat", "given immediately or a startDate, not both", repeat);
  if (endDate && endDate < Date.now())
    throw MoonqError.invalid("endDate", "in the future", new Date(endDate));
  if (every)
    return { pattern: pattern || undefined, every, endDate, limit, ahead: true, ...startOf(repeat, before) };
  const tz = repeat.tz || Intl.DateTimeFormat().resolvedOptions().timeZone;
  // A pattern first runs after its start, and not at it.
  return { pattern, tz, immediately, startDate: startDate && startDate + 1, endDate, limit, ahead: true };
}

export interface Upserted {
  schedule: ScheduleInfo;
  /** Those of its jobs. */
  opts: JobsOptions;
}

export async function upsertSchedule(
  queue: NativeQueue,
  id: string,
  given: RepeatOptions,
  template: { name: string; data: unknown; opts: JobsOptions },
): Promise<Upserted> {
  const { name, data } = template;
  if (template.opts.parent) throw unsupported("parent for a schedule's jobs", "let the job add its children");
  const repeat = defined({ ...given, startDate: timeOf(given.startDate), endDate: timeOf(given.endDate) });
  const { jobId: _, delay: __, deduplication: ___, timestamp: ____, ...own } = template.opts;
  const opts = { ...own, backoff: backoffObject(own.backoff), repeatJobKey: id, repeat };
  const native = { name, data: storedData(data), opts: nativeOptions(opts, data) };
  const before = await queue.getJobScheduler(id);
  const timing = nativeRepeat(repeat, before);
  // One that has had all its runs starts over.
  if (before && before.next === undefined && !before.paused) await queue.removeJobScheduler(id);
  const schedule = await queue.upsertJobScheduler(id, timing, native);
  // A native schedule starts at once only if its timing is new, and BullMQ's at each upsert.
  const owesRun = repeat.immediately && repeat.pattern && before?.next && schedule.next === before.next;
  const extra = owesRun && (before.next as number) > Date.now() ? await queue.runJobScheduler(id) : null;
  return { schedule: extra ? { ...schedule, next: Date.now(), nextJobId: extra.id } : schedule, opts };
}

export function scheduleJson<D>(schedule: ScheduleInfo): JobSchedulerJson<D> {
  const { id, name, next, count, data, every } = schedule;
  const {
    repeat = schedule,
    repeatJobKey: _,
    attempts,
    ...others
  } = shownOptions(schedule.opts ?? {}) as JobsOptions & { repeat?: Repeat };
  const { pattern, tz, limit, startDate, endDate } = repeat;
  const opts = defined({ ...others, attempts: attempts || undefined });
  const unlessEmpty = <T>(value: T): T | undefined => (JSON.stringify(value) === "{}" ? undefined : value);
  return defined({
    ...{ key: id, name, next, iterationCount: count, pattern, tz, every, limit, startDate, endDate },
    offset: every && next ? next % every : 0,
    template: unlessEmpty(defined({ data: unlessEmpty(data) as D, opts: unlessEmpty(opts) })),
  });
}
