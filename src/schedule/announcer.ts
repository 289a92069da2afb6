import type { LocalDraft } from "../record/draft.ts";
import { feedOf } from "../store/feed.ts";
import { readJob } from "../store/reads.ts";
import { type StoredJob, storedFrom } from "../store/record.ts";
import { readSchedules } from "../store/schedules.ts";
import type { Store } from "../store/store.ts";
import type { Schedule } from "./schedule.ts";
import { draftRun } from "./template.ts";

/** Tells of the jobs of the schedules that were upserted here, whichever process adds them. */
export class Announcer {
  readonly #store: Store;
  readonly #announce: (scheduleId: string, job: StoredJob) => void;
  /** By key. */
  readonly #followed = new Map<string, Schedule>();
  /** How many upserts have begun and ended, so that `#forget` can tell if one came between. */
  #upserts = 0;
  #listening = false;
  #inOrder: Promise<void> = Promise.resolve();

  constructor(store: Store, announce: (scheduleId: string, job: StoredJob) => void) {
    this.#store = store;
    this.#announce = announce;
  }

  /** Begins to read the event stream, which costs the queue something, so only once someone wants to hear. */
  listen(): void {
    this.#listening = true;
    const feed = feedOf(this.#store);
    feed.subscribe({
      event: ([event, id, key]) => {
        const schedule = this.#followed.get(key as string);
        if (schedule && event === "scheduled") this.#tell(schedule, id);
        if (schedule && event === "unscheduled") void this.#forget(key as string);
      },
    });
    if (this.#followed.size > 0) void feed.keepStarting();
  }

  /** Resolves when no run from now on can go unheard. */
  async ready(): Promise<void> {
    if (this.#listening) await feedOf(this.#store).start();
  }

  follows(key: string): boolean {
    return this.#followed.has(key);
  }

  /** Call it before the write, as a worker may fire the schedule before the reply comes, and again after. */
  follow(key: string, schedule: Schedule): void {
    this.#upserts++;
    this.#followed.set(key, schedule);
  }

  removed(key: string): void {
    // A listener has yet to hear of the last runs, and forgets the schedule when the stream says so.
    if (!this.#listening) this.#followed.delete(key);
  }

  async #forget(key: string): Promise<void> {
    const upserts = this.#upserts;
    const read = await readSchedules(this.#store, { key }).catch(() => undefined);
    if (read?.schedules.length === 0 && upserts === this.#upserts) this.#followed.delete(key);
  }

  #tell({ id: scheduleId, template }: Schedule, id: string): void {
    const read = readJob(this.#store, id).catch(() => undefined);
    this.#inOrder = this.#inOrder.then(async () => {
      // The job may have run and gone already. Its id ends with its ref, so the longest that fits is its own.
      const longestFirst = (a: LocalDraft, b: LocalDraft): number => b.id.length - a.id.length;
      const draft = draftRun(template, "")
        .sort(longestFirst)
        .find((each) => id.endsWith(each.id));
      const stored = (await read) ?? (draft && storedFrom({ ...draft, id }, this.#store.now()));
      if (stored) this.#announce(scheduleId, stored);
    });
  }
}
