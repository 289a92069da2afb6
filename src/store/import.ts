import { MoonqError } from "../base/moonq-error.ts";
import { actOnAll } from "./control.ts";
import { checkExportEntry, type Entry, type JobEntry } from "./export-entry.ts";
import { type Configuration, configure } from "./limits.ts";
import { readCounts } from "./reads.ts";
import { encodeRecord } from "./record.ts";
import { writeSchedule } from "./schedules.ts";
import type { Store } from "./store.ts";

const PER_CALL = 150;

/** Gathers jobs and records into calls of lua/restore.lua. */
class Restorer {
  restored = 0;
  readonly #store: Store;
  #jobs: object[] = [];
  #docs: object[] = [];
  #texts: string[] = [];
  #weight = 0;

  constructor(store: Store) {
    this.#store = store;
  }

  async job({ id, name, state, options, data, result, status, notes = [] }: JobEntry): Promise<void> {
    const edges: Record<string, number> = {};
    for (let from = 0; from < notes.length; from += PER_CALL) {
      const part = notes.slice(from, from + PER_CALL);
      for (const [note, text] of part) {
        const word =
          note.startsWith("edge:in:") && /^(pending|failed|cancelled|removed)/.exec(text ?? "")?.[0];
        if (word) edges[word] = (edges[word] ?? 0) + 1;
      }
      this.#jobs.push({
        id,
        notes: part.map(([note, text]) => (text === null ? [note] : [note, this.#place(text)])),
      });
      // Unless there are very many, a job's notes go in the same call as the job.
      if (from + PER_CALL < notes.length) await this.flush();
      else this.#weight += part.length / 2;
    }
    // The notes were read after the status, and are what counts.
    const whole = { ...status, state, edges: status.edges ? edges : undefined };
    const record = this.#place(encodeRecord({ name, options, data }));
    this.#jobs.push({ id, status: whole, record, result: result ? this.#place(result) : undefined });
    if (++this.#weight >= PER_CALL) await this.flush();
  }

  async doc(doc: object): Promise<void> {
    this.#docs.push(doc);
    if (++this.#weight >= PER_CALL) await this.flush();
  }

  async flush(): Promise<void> {
    if (this.#jobs.length + this.#docs.length === 0) return;
    const [request, texts] = [{ jobs: this.#jobs, docs: this.#docs }, this.#texts];
    [this.#jobs, this.#docs, this.#texts, this.#weight] = [[], [], [], 0];
    const { answer } = await this.#store.callAndSettle<{ restored: number }>("restore", request, {
      texts,
      durable: true,
    });
    this.restored += answer.restored;
  }

  /** The text's place in ARGV. */
  #place(text: string): number {
    this.#weight += text.length / 8192;
    return this.#texts.push(text) + 1;
  }
}

export interface ImportCounts {
  jobs: number;
  /** Jobs whose id was there already. */
  skipped: number;
  schedules: number;
}

export async function importQueue(
  store: Store,
  entries: Iterable<unknown> | AsyncIterable<unknown>,
): Promise<ImportCounts> {
  const restorer = new Restorer(store);
  let [jobs, schedules, unended] = [0, 0, 0];
  // A queue that has jobs is in use, and keeps its own limits: a second import must not pause it again.
  const fresh = Object.values(await readCounts(store)).every((count) => count === 0);
  for await (const value of entries) {
    checkExportEntry(value);
    const entry = value as Entry;
    if (entry.type === "job") {
      jobs++;
      await restorer.job(entry);
    } else if (entry.type === "end") {
      unended--;
    } else if (entry.type === "queue") {
      unended++;
      const { paused, concurrency, rateLimit } = entry.limits;
      if (fresh && (paused || concurrency || rateLimit))
        await configure(store, { paused, concurrency, rateLimit });
    } else if (entry.type === "schedule") {
      if (
        await writeSchedule(store, {
          key: entry.key,
          text: entry.schedule,
          next: entry.due,
          watched: entry.watched,
        })
      )
        schedules++;
    } else if (entry.type === "tallied") {
      await restorer.flush();
      await store.call("restore", { tallied: entry });
    } else if (entry.kind === "group") {
      const { concurrency, rateLimit } = entry.doc as Configuration;
      if (fresh) await configure(store, { concurrency, rateLimit, group: entry.id });
    } else {
      await restorer.doc(entry);
    }
  }
  await restorer.flush();
  // Dependents of the jobs that were cut off stay blocked, for the whole export to complete.
  if (unended > 0)
    throw new MoonqError("INVALID_DATA", "the export is cut short: import the whole of it to finish");
  await actOnAll(store, "relink", ["blocked"]);
  return { jobs: restorer.restored, skipped: jobs - restorer.restored, schedules };
}
