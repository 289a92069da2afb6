import { EventEmitter } from "node:events";
import * as check from "../base/check.ts";
import { type Duration, positiveDuration } from "../base/duration.ts";
import { fire, onFirstListener } from "../base/emitter.ts";
import { MoonqError } from "../base/moonq-error.ts";
import { sleep } from "../base/timer.ts";
import type { StoreContext } from "../job/context.ts";
import { Job } from "../job/job.ts";
import type { JobOptions } from "../record/job-options.ts";
import type { QueueOptions } from "../store/queue-options.ts";
import { type StoredJob, storedFrom } from "../store/record.ts";
import { readSchedules } from "../store/schedules.ts";
import { checkAhead } from "./ahead.ts";
import { Announcer } from "./announcer.ts";
import { checkRepeat, type Repeat, type RepeatOptions, runsOf, upsertTiming } from "./repeat.ts";
import { fireDue, keyOf, nextRunOf, parseSchedule, type Schedule, update, withRuns } from "./schedule.ts";
import { type JobTemplate, type StoredTemplate, storeTemplate, type TemplateData } from "./template.ts";

/** `connection`, `prefix` and `defaultJobOptions` are accepted and ignored: the queue's apply. */
export interface JobSchedulerOptions
  extends Partial<Pick<QueueOptions, "connection" | "prefix" | "defaultJobOptions">> {
  /**
   * The longest gap between looks for schedules that others have changed. Known runs start on time. Default 5
   * s.
   */
  checkInterval?: Duration;
  /**
   * Its methods see only schedules of this prefix, whose job ids end in `@<prefix>`. Workers fire them all. The queue's
   * own `prefix` counts as none.
   */
  schedulerPrefix?: string;
  /** Has no effect: a run is added in one atomic step, under no lock. */
  lockDuration?: Duration;
  /** Has no effect: a schedule that cannot run is reported and tried again, never turned off. */
  maxFailureCount?: number;
}

/** A schedule as it stands. Its durations and times are in milliseconds. */
export interface ScheduleInfo<TData = unknown, TName extends string = string> extends Repeat {
  id: string;
  name: TName;
  /** The template's. A graph has no `data` or `opts`. */
  data?: TData;
  opts?: JobOptions<number, number>;
  /** When it next runs; nothing if it is paused or has ended. */
  next: number | undefined;
  /** With `ahead`: the job that is its next run. */
  nextJobId?: string;
  lastRun: number | undefined;
  /** Runs so far, which `limit` bounds. */
  count: number;
  paused: boolean;
}

export interface JobSchedulerEventMap<TData = unknown, TResult = unknown, TName extends string = string> {
  start: [];
  stop: [];
  upsert: [schedulerId: string, schedule: ScheduleInfo<TData, TName>];
  remove: [schedulerId: string];
  /** For each job that this scheduler fires and, of a schedule that it upserted, that any process adds. */
  job_added: [schedulerId: string, job: Job<TData, TResult, TName>];
  error: [error: Error];
  closing: [];
  closed: [];
}

/** A `Queue`, as far as a scheduler needs one. */
interface ScheduledQueue<TData, TResult, TName extends string> {
  readonly prefix: string;
  add(name: TName, data: TData): Promise<Job<TData, TResult, TName>>;
  /** @internal */
  readonly context: StoreContext;
}

const optionFields = check.fields<
  { checkInterval?: number; schedulerPrefix?: string } & Omit<JobSchedulerOptions, "checkInterval">
>({
  checkInterval: positiveDuration,
  schedulerPrefix: check.text,
  lockDuration: positiveDuration,
  maxFailureCount: check.count(0),
  // A queue's own options may be passed along. The scheduler goes by the queue's.
  connection: () => undefined,
  prefix: () => undefined,
  defaultJobOptions: () => undefined,
});

/** Manages a queue's schedules, and fires them without a worker. */
export class JobScheduler<
  TData = unknown,
  TResult = unknown,
  TName extends string = string,
> extends EventEmitter<JobSchedulerEventMap<TData, TResult, TName>> {
  readonly #context: StoreContext;
  readonly #checkInterval: number;
  readonly #scope: string;
  readonly #announcer: Announcer;
  readonly #upserting = new Set<Promise<unknown>>();
  #running: AbortController | undefined;
  #nap: AbortController | undefined;
  #closed = false;

  constructor(queue: ScheduledQueue<TData, TResult, TName>, options?: JobSchedulerOptions) {
    super();
    if (!queue?.context) throw MoonqError.invalid("a JobScheduler's queue", "a Queue", queue);
    const { checkInterval = 5000, schedulerPrefix = queue.prefix } = optionFields(
      options,
      "scheduler options",
    );
    this.#context = queue.context;
    this.#checkInterval = checkInterval;
    this.#scope = schedulerPrefix === queue.prefix ? "" : schedulerPrefix;
    this.#context.store.closed.addEventListener("abort", () => void this.close());
    this.#announcer = new Announcer(this.#context.store, (id, job) => this.#announce(id, job));
    onFirstListener(this, "job_added", () => this.#announcer.listen());
  }

  /** Fires the queue's schedules from this process too. `upsertJobScheduler` calls it. */
  start(): void {
    this.#assertOpen();
    if (this.#running) return;
    this.#running = new AbortController();
    void this.#loop(this.#running.signal);
    fire(this, "start");
  }

  /** Stops firing from this process. The schedules stay, and workers go on firing them. */
  stop(): void {
    if (!this.#running) return;
    this.#running.abort();
    this.#running = undefined;
    this.#nap?.abort();
    fire(this, "stop");
  }

  /** As on `Queue`. */
  async upsertJobScheduler(
    id: string,
    repeat: RepeatOptions,
    template?: JobTemplate<TemplateData<TData>, TName>,
  ): Promise<ScheduleInfo<TData, TName>> {
    const key = this.#key(id);
    const checked = checkRepeat(repeat);
    const stored = storeTemplate(this.#context.drafter, template === undefined ? { name: id } : template);
    const upserting = this.#upsert(key, id, checked, stored, template === undefined);
    this.#upserting.add(upserting);
    const info = this.#info(await upserting.finally(() => this.#upserting.delete(upserting)));
    if (!this.#closed) this.start();
    this.#nap?.abort();
    fire(this, "upsert", id, info);
    return info;
  }

  /** As on `Queue`. */
  async removeJobScheduler(id: string): Promise<boolean> {
    const change = await update(this.#context.store, this.#key(id), async (_, __, exists) =>
      exists ? { schedule: null } : undefined,
    );
    this.#announcer.removed(keyOf(this.#scope, id));
    if (change) fire(this, "remove", id);
    return change !== undefined;
  }

  /** As on `Queue`. */
  async getJobScheduler(id: string): Promise<ScheduleInfo<TData, TName> | null> {
    const [read] = (await readSchedules(this.#context.store, { key: this.#key(id) })).schedules;
    const schedule = read && parseSchedule(read);
    return schedule ? this.#info(schedule) : null;
  }

  /** As on `Queue`. */
  async getJobSchedulers(): Promise<ScheduleInfo<TData, TName>[]> {
    const found = new Map<string, ScheduleInfo<TData, TName>>();
    for (let cursor: string | undefined = "0"; cursor !== undefined; ) {
      const page = await readSchedules(this.#context.store, { cursor });
      for (const schedule of page.schedules.map(parseSchedule)) {
        if (schedule?.scope === this.#scope) found.set(schedule.id, this.#info(schedule));
      }
      cursor = page.cursor;
    }
    return [...found.values()].sort((a, b) => (a.next ?? Number.MAX_VALUE) - (b.next ?? Number.MAX_VALUE));
  }

  /** As on `Queue`. */
  async pauseJobScheduler(id: string): Promise<boolean> {
    const change = await update(
      this.#context.store,
      this.#key(id),
      async (current) => current && { schedule: { ...current, paused: true } },
    );
    return change !== undefined;
  }

  /** As on `Queue`. */
  async resumeJobScheduler(id: string): Promise<boolean> {
    const change = await update(this.#context.store, this.#key(id), async (current, now) => {
      if (!current?.paused) return current && { schedule: current };
      const next = current.next > now ? current.next : (await runsOf(current, id))(now);
      return { schedule: { ...current, paused: undefined, next } };
    });
    this.#nap?.abort();
    return change !== undefined;
  }

  /** As on `Queue`. */
  async runJobScheduler(id: string): Promise<Job<TData, TResult, TName> | null> {
    const change = await update(this.#context.store, this.#key(id), async (current, now) => {
      // Two runs within one millisecond need two ids.
      const time = Math.max(now, (current?.lastRun ?? 0) + 1);
      return current && withRuns(current, [`${time}+`], time);
    });
    const draft = change?.drafts?.[0];
    return draft ? new Job(this.#context, storedFrom(draft, change.added?.addedAt ?? 0)) : null;
  }

  /** Fires the queue's schedules that are due, once, with or without `start()`. */
  async fireDue(): Promise<void> {
    this.#assertOpen();
    const report = (error: Error): void => fire(this, "error", error);
    while ((await fireDue(this.#context.store, report)) === 0);
  }

  /** @internal Whether the schedule was upserted here. */
  follows(id: string): boolean {
    return this.#announcer.follows(keyOf(this.#scope, id));
  }

  /** @internal Resolves when the upserts so far have their outcomes. */
  idle(): Promise<unknown> {
    return Promise.allSettled(this.#upserting);
  }

  /** Stops for good. The queue stays open. */
  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    fire(this, "closing");
    this.stop();
    fire(this, "closed");
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #loop(stopped: AbortSignal): Promise<void> {
    const report = (error: Error): void => {
      if (!stopped.aborted) fire(this, "error", error);
    };
    const fired = ({ id, scope }: Schedule, job: StoredJob): void => {
      if (scope === this.#scope && !this.follows(id)) this.#announce(id, job);
    };
    while (!stopped.aborted) {
      const nap = new AbortController();
      this.#nap = nap;
      const wait = await fireDue(this.#context.store, report, fired).catch((error: Error) => {
        report(error);
        return 1000;
      });
      if (wait !== 0) await sleep(Math.min(wait ?? this.#checkInterval, this.#checkInterval), nap.signal);
    }
  }

  async #upsert(
    key: string,
    id: string,
    repeat: Repeat,
    given: StoredTemplate,
    keepTemplate: boolean,
  ): Promise<Schedule> {
    await runsOf({ repeat, anchor: 0 }, id);
    await this.#announcer.ready();
    const change = await update(this.#context.store, key, async (current, now) => {
      const template = (keepTemplate && current?.template) || given;
      if (repeat.ahead) checkAhead(template);
      const schedule = {
        ...current,
        id,
        scope: this.#scope,
        template,
        ...(await upsertTiming(repeat, current, now, id)),
      };
      this.#announcer.follow(key, schedule);
      return { schedule };
    });
    this.#announcer.follow(key, change?.schedule as Schedule);
    return change?.schedule as Schedule;
  }

  #announce(id: string, stored: StoredJob): void {
    if (!this.#closed) fire(this, "job_added", id, new Job<TData, TResult, TName>(this.#context, stored));
  }

  #info(schedule: Schedule): ScheduleInfo<TData, TName> {
    const { id, repeat, template, lastRun, count, paused = false } = schedule;
    const job = template.drafts.find((draft) => draft.id === "");
    const contents = job && {
      data: this.#context.codec.decode(job.data) as TData,
      opts: JSON.parse(JSON.stringify(job.options)),
    };
    return {
      id,
      name: template.name as TName,
      ...contents,
      ...repeat,
      next: nextRunOf(schedule),
      ...(schedule.upcoming && { nextJobId: schedule.upcoming }),
      lastRun,
      count,
      paused,
    };
  }

  #key(id: string): string {
    this.#assertOpen();
    return keyOf(this.#scope, check.text(id, "a schedule's id"));
  }

  #assertOpen(): void {
    if (this.#closed) throw new MoonqError("CLOSED", "this scheduler is closed");
  }
}
