import { isWrapped } from "../record/codec.ts";
import { needsLatestFormat } from "./add-batch.ts";
import { callUntilFree } from "./busy-id.ts";
import { act } from "./control.ts";
import { checkedEntries, type Entries } from "./export-check.ts";
import type { Entry, JobEntry } from "./export-entry.ts";
import { importedStatus } from "./imported-status.ts";
import { type Configuration, configure } from "./limits.ts";
import { readCounts } from "./reads.ts";
import { encodeRecord } from "./record.ts";
import { writeSchedule } from "./schedules.ts";
import type { Store } from "./store.ts";

const PER_CALL = 150;

/** Gathers jobs and records into calls of lua/restore.lua. */
class Restorer {
  restored = 0;
  /** The ids of the jobs that have edges, or follow another. */
  readonly linked: string[] = [];
  /** What has been read needs the latest format. */
  raises: true | undefined;
  readonly #store: Store;
  #jobs: object[] = [];
  #docs: object[] = [];
  #letters: object[] = [];
  #texts: string[] = [];
  #weight = 0;

  constructor(store: Store) {
    this.#store = store;
  }

  async job(entry: JobEntry): Promise<void> {
    const { id, name, state, options, data, result, keep, notes = [] } = entry;
    // A queue can take on the format while it is being exported.
    const isRemote = entry.status.outward !== undefined || notes.some(([note]) => /^edge:\w+@/.test(note));
    if (isRemote || needsLatestFormat({ options, wrapped: isWrapped(data) })) this.raises = true;
    let part: (string | number)[][] = [];
    for (const [note, text] of notes) {
      part.push(text === null ? [note] : [note, this.#place(text)]);
      // Unless there are very many, a job's notes go in the same call as the job.
      if (++this.#weight < 2 * PER_CALL) continue;
      this.#jobs.push({ id, notes: part });
      part = [];
      await this.flush();
    }
    const record = this.#place(encodeRecord({ name, options, data }));
    const status = importedStatus(entry);
    this.#jobs.push({
      id,
      state,
      status,
      keep,
      record,
      notes: part,
      result: result ? this.#place(result) : undefined,
    });
    if (status.edges || status.dependents || status.follows) this.linked.push(id);
    if (++this.#weight >= PER_CALL) await this.flush();
  }

  async doc(doc: object): Promise<void> {
    this.#docs.push(doc);
    if (++this.#weight >= PER_CALL) await this.flush();
  }

  async letter({ to, letter, texts }: Entry & { type: "letter" }): Promise<void> {
    this.#letters.push({ to, letter, texts: texts.map((text) => this.#place(text)) });
    if (++this.#weight >= PER_CALL) await this.flush();
  }

  async flush(): Promise<void> {
    if (this.#jobs.length + this.#docs.length + this.#letters.length === 0) return;
    const request = { jobs: this.#jobs, docs: this.#docs, letters: this.#letters, raises: this.raises };
    const texts = this.#texts;
    [this.#jobs, this.#docs, this.#letters, this.#texts, this.#weight] = [[], [], [], [], 0];
    const options = { texts, durable: true };
    const { answer } = await callUntilFree<{ restored: number }>(this.#store, "restore", request, options);
    if (answer.unsettled) await this.#store.settle();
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

export async function importQueue(store: Store, entries: Entries): Promise<ImportCounts> {
  // Only what can be read twice can be checked to its end before anything is written.
  if (Array.isArray(entries)) for await (const _ of checkedEntries(entries, false));
  const restorer = new Restorer(store);
  let [jobs, schedules] = [0, 0];
  // A queue that has jobs is in use, and keeps its own limits: a second import must not pause it again.
  const fresh = Object.values(await readCounts(store)).every((count) => count === 0);
  // If this throws, the dependents of the jobs that were cut off stay blocked, for the whole export to complete.
  for await (const entry of checkedEntries(entries, false)) {
    if (entry.type === "job") {
      jobs++;
      await restorer.job(entry);
    } else if (entry.type === "end") {
      await restorer.flush();
    } else if (entry.type === "letter") {
      await restorer.letter(entry);
    } else if (entry.type === "queue") {
      if (entry.format > 1) restorer.raises = true;
      const { paused, concurrency, rateLimit, maxSize } = entry.limits;
      if (fresh && (paused || concurrency || rateLimit || maxSize))
        await configure(store, { paused, concurrency, rateLimit, maxSize });
    } else if (entry.type === "schedule") {
      if (
        await writeSchedule(store, {
          key: entry.key,
          text: entry.schedule,
          next: entry.due,
          watched: entry.watched,
          raises: restorer.raises,
        })
      )
        schedules++;
    } else if (entry.type === "tallied") {
      await restorer.flush();
      await store.call("restore", { tallied: entry });
    } else if (entry.kind === "group") {
      const { paused, concurrency, rateLimit } = entry.doc as Configuration;
      if (fresh) await configure(store, { paused, concurrency, rateLimit, group: entry.id });
    } else if (entry.kind !== "deduplication" || "expiresAt" in entry.doc) {
      // A deduplication id with no ttl belongs to an unfinished job, which takes it as it is admitted.
      await restorer.doc(entry);
    }
  }
  await restorer.flush();
  while (restorer.linked.length > 0)
    await Promise.all(restorer.linked.splice(0, PER_CALL).map((id) => act(store, "relink", id)));
  return { jobs: restorer.restored, skipped: jobs - restorer.restored, schedules };
}
