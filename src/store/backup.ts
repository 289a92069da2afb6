import { MoonqError } from "../moonq-error.ts";
import { actOnAll, type Configuration, configure, readLimits } from "./control.ts";
import { inspectPages, readNotes, readSection, type Section, sectionsOf } from "./reads.ts";
import { encodeRecord, JOB_STATES, type JobState, type StoredJob } from "./record.ts";
import { readSchedules, writeSchedule } from "./schedules.ts";
import type { Store } from "./store.ts";

/** A job in an export. The fields beyond these are the format's own: pass them on as they are. */
export interface JobEntry {
  type: "job";
  id: string;
  name: string;
  state: JobState;
  options: object;
  /** Encoded, as are `result` and the notes. */
  data: string;
  result?: string;
  status: Record<string, unknown>;
  notes?: [string, string | null][];
}

/** One item of an export. It is plain JSON. */
export type ExportEntry =
  | { type: "queue"; format: number; limits: Configuration }
  | JobEntry
  | { type: "schedule"; key: string; schedule: string; due?: number }
  | { type: "record"; kind: "group" | "tally" | "deduplication"; id: string; doc: object }
  | { type: "tallied"; reference: string; ids: string[] }
  /** `entries` counts those before it. */
  | { type: "end"; entries: number };

const FORMAT = 1;
const PER_CALL = 150;

async function jobEntry(store: Store, job: StoredJob, linked: boolean): Promise<JobEntry> {
  const { id, name, options, data, result, timestamp } = job;
  const all = job.status.notes ? await readNotes(store, id, "") : undefined;
  const notes = all?.filter(([note]) => linked || !note.startsWith("edge:out:"));
  const { state, ...status } = job.status;
  return {
    type: "job",
    id,
    name,
    state,
    options,
    data,
    result: result || undefined,
    status: { ...status, addedAt: timestamp },
    notes,
  };
}

/**
 * Dependents come before the jobs that they wait for, and a group's running job before its backlog, so
 * that workers can run during an import. The last pass takes whatever the ordered ones did not, or missed
 * by its moving meanwhile; a job may therefore come twice.
 */
async function* everyJob(store: Store, began: number): AsyncGenerator<JobEntry> {
  const ordered: Section[] = ["blocked", "delayed", "active", ...sectionsOf("wait")];
  const taken = new Set<string>();
  for (const section of [...ordered, "all" as const]) {
    for await (const [job] of readSection(store, { section, count: 200 })) {
      const { state, readyAt = job.timestamp, parkedAt = 0, startedAt = 0, finishedAt } = job.status;
      const moved = Math.max(readyAt, parkedAt, startedAt) >= began;
      // Active jobs are few, and have no order that paging can rely on.
      const due = section !== "all" || finishedAt !== undefined || moved || state === "active";
      if (!due || (state === "active" && taken.has(job.id))) continue;
      if (state === "active") taken.add(job.id);
      yield await jobEntry(store, job, true);
    }
  }
}

async function* everythingElse(store: Store): AsyncGenerator<ExportEntry> {
  for await (const docs of inspectPages<Omit<ExportEntry & { type: "record" }, "type">>(store, "docs")) {
    for (const doc of docs) {
      yield { type: "record", ...doc };
      if (doc.kind !== "tally") continue;
      for await (const ids of inspectPages<string>(store, "tallied", { reference: doc.id })) {
        if (ids.length > 0) yield { type: "tallied", reference: doc.id, ids };
      }
    }
  }
}

async function* contents(store: Store, state?: JobState, olderThan = 0): AsyncGenerator<ExportEntry> {
  await store.settle();
  const { paused, concurrency, rateLimit } = await readLimits(store);
  // So that no job stored before the export began can bear the same time.
  const began = store.now() + 1;
  while ((await store.ready()) < began);
  const partial = state !== undefined || olderThan > 0;
  yield {
    type: "queue",
    format: FORMAT,
    limits: partial ? {} : { paused: paused || undefined, concurrency, rateLimit },
  };
  if (partial) {
    for (const section of (state ? [state] : JOB_STATES).flatMap(sectionsOf)) {
      for await (const [job] of readSection(store, { section, count: 200 })) {
        if ((job.status.finishedAt ?? job.timestamp) < began - olderThan)
          yield await jobEntry(store, job, false);
        else if (job.status.finishedAt) break;
      }
    }
    return;
  }
  yield* everythingElse(store);
  yield* everyJob(store, began);
  for (let cursor: string | undefined = "0"; cursor !== undefined; ) {
    const page = await readSchedules(store, { cursor });
    for (const { key, text, due } of page.schedules) yield { type: "schedule", key, schedule: text, due };
    cursor = page.cursor;
  }
}

export async function* exportQueue(
  store: Store,
  state?: JobState,
  olderThan?: number,
): AsyncGenerator<ExportEntry> {
  let entries = 0;
  for await (const entry of contents(store, state, olderThan)) {
    entries++;
    yield entry;
  }
  yield { type: "end", entries };
}

const isText = (value: unknown): value is string => typeof value === "string" && value.isWellFormed();
const isLine = (value: unknown): boolean => isText(value) && !value.includes("\n");
const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);

/** The fields of a status that Lua computes with. Null is no stand-in for absent there. */
const NUMBERS = /At$|^(due|priority|attempts|stalls|deferrals|skipped|size|history|logs)$/;

function isJob({
  id,
  name,
  state,
  options,
  data,
  result = "",
  status,
  notes = [],
}: Record<string, unknown>): boolean {
  if (!(isText(id) && id !== "" && isText(name) && isObject(options) && isLine(data) && isLine(result)))
    return false;
  if (!(isObject(status) && JOB_STATES.includes(state as JobState) && Array.isArray(notes))) return false;
  const finished = state === "completed" || state === "failed" || state === "cancelled";
  return (
    Object.entries(status).every(([key, value]) =>
      NUMBERS.test(key) ? Number.isSafeInteger(value) : value !== null,
    ) &&
    (!finished || status.finishedAt !== undefined) &&
    (status.group === undefined ? !status.slot : isObject(status.group) && isText(status.group.id)) &&
    (status.deduplication === undefined ||
      (isObject(status.deduplication) && isText(status.deduplication.id))) &&
    (status.referenceEntry === undefined ||
      (isText(status.reference) && /^[\da-f]{24}$/.test(String(status.referenceEntry)))) &&
    notes.every((note) => Array.isArray(note) && isText(note[0]) && (note[1] === null || isText(note[1])))
  );
}

/** Throws unless `value` is an item of an export that this version can import. */
export function checkExportEntry(value: unknown): asserts value is ExportEntry {
  const entry = isObject(value) ? value : {};
  if (entry.type === "queue" && entry.format !== FORMAT) {
    throw new MoonqError(
      "UNSUPPORTED_FORMAT",
      `the export is in format ${MoonqError.show(entry.format)}, and this moonq reads format ${FORMAT}`,
    );
  }
  const valid =
    (entry.type === "queue" && isObject(entry.limits)) ||
    (entry.type === "end" && Number.isSafeInteger(entry.entries)) ||
    (entry.type === "job" && isJob(entry)) ||
    (entry.type === "schedule" && isText(entry.key) && isLine(entry.schedule)) ||
    (entry.type === "record" &&
      /^(group|tally|deduplication)$/.test(String(entry.kind)) &&
      isText(entry.id) &&
      isObject(entry.doc)) ||
    (entry.type === "tallied" &&
      isText(entry.reference) &&
      Array.isArray(entry.ids) &&
      entry.ids.every(isText));
  if (!valid) throw MoonqError.invalid("an entry", "an item of a moonq export", value, "INVALID_DATA");
}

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
  for await (const entry of entries) {
    checkExportEntry(entry);
    if (entry.type === "job") {
      jobs++;
      await restorer.job(entry);
    } else if (entry.type === "end") {
      unended--;
    } else if (entry.type === "queue") {
      unended++;
      const { paused, concurrency, rateLimit } = entry.limits;
      if (paused || concurrency || rateLimit) await configure(store, { paused, concurrency, rateLimit });
    } else if (entry.type === "schedule") {
      if (await writeSchedule(store, { key: entry.key, text: entry.schedule, next: entry.due })) schedules++;
    } else if (entry.type === "tallied") {
      await restorer.flush();
      await store.call("restore", { tallied: entry });
    } else if (entry.kind === "group") {
      await configure(store, { ...entry.doc, group: entry.id });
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
