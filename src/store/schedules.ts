import type { LocalDraft } from "../record/draft.ts";
import { AddBatch } from "./add-batch.ts";
import { type Added, addedOf, callAdding } from "./adds.ts";
import type { Store } from "./store.ts";

/** A schedule as it was read. The store does not look into its text. */
export interface ReadSchedule {
  key: string;
  revision: string;
  /** Whether a watched job is unfinished. */
  busy: boolean;
  /** Whether its next run is a job that has not started. */
  waits?: boolean;
  due?: number;
  watched?: string[];
  text: string;
}

export interface ScheduleWrite {
  key: string;
  /** As read; none for a new schedule. */
  revision?: string;
  /** None deletes the schedule. */
  text?: string;
  /** When it is due; none if it is not running. */
  next?: number;
  /** The jobs whose being unfinished makes the schedule busy. */
  watched?: string[];
  /** The job that is its next run, and an earlier such job to remove. */
  upcoming?: string;
  withdrawn?: string;
  /** Its runs need the latest format. */
  raises?: true;
  /** Jobs to add in the same step. */
  drafts?: LocalDraft[];
}

export async function readSchedules(
  store: Store,
  which: { key: string } | { due: true } | { cursor: string },
): Promise<{ now: number; nextRun?: number; cursor?: string; schedules: ReadSchedule[] }> {
  type Answer = { nextRun?: number; cursor?: string; schedules?: Omit<ReadSchedule, "text">[] };
  const { now, answer, texts } = await store.read<Answer>("read-schedules", which);
  const schedules = (answer.schedules ?? []).map((schedule, i) => ({ ...schedule, text: texts[i] ?? "" }));
  return { now, nextRun: answer.nextRun, cursor: answer.cursor, schedules };
}

/** Returns nothing, having written nothing, if the schedule has changed since it was read. */
export async function writeSchedule(
  store: Store,
  { text, drafts = [], ...write }: ScheduleWrite,
): Promise<Added | undefined> {
  const batch = new AddBatch();
  batch.addGraph(drafts);
  batch.keepTogether(drafts.length);
  const request = {
    ...batch.request(),
    ...write,
    runs: drafts.map((draft) => draft.id),
    delete: text === undefined,
  };
  const options = { texts: [...batch.records, text ?? ""], durable: true };
  const reply = await callAdding(store, "schedule", request, options);
  if (reply.answer.unsettled) await store.call("settle", {}).catch(() => {});
  return reply.answer.refused ? undefined : addedOf(reply);
}
