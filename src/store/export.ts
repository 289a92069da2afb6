import { escapeQueue, unescapeQueue } from "../record/job-ref.ts";
import { checksumOf, RunningChecksum } from "./export-checksum.ts";
import { type Entry, EXPORTED_LETTERS, type JobEntry } from "./export-entry.ts";
import { readLimits } from "./limits.ts";
import { deliverAll, undelivered } from "./outbox.ts";
import { inspect, inspectPages, readNotes, readSection, type Section, sectionsOf } from "./reads.ts";
import { JOB_STATES, type JobState, type StoredJob } from "./record.ts";
import { readSchedules } from "./schedules.ts";
import type { Store } from "./store.ts";

async function jobEntry(store: Store, job: StoredJob, linked: boolean): Promise<JobEntry> {
  const { id, name, options, data, result, timestamp } = job;
  const all = job.status.notes ? await readNotes(store, id, "") : undefined;
  const notes = all?.filter(([note]) => linked || !note.startsWith("edge:out"));
  const { state, keep, pinned, ...status } = job.status;
  return {
    type: "job",
    id,
    name,
    state,
    finishedOn: status.finishedAt,
    options,
    data,
    result: result || undefined,
    status: {
      ...status,
      addedAt: timestamp,
      pinned: keep ? undefined : pinned,
      outward: linked ? status.outward : undefined,
    },
    keep,
    notes,
  };
}

/** Tells whether an id is new. One Set holds no more than 16 million. */
function newIds(): (id: string) => boolean {
  const sets = Array.from({ length: 32 }, () => new Set<string>());
  return (id) => {
    const set = sets[id.charCodeAt(id.length - 1) % sets.length] as Set<string>;
    return set.size < set.add(id).size;
  };
}

/**
 * Dependents come before the jobs that they wait for, and a group's running job before its backlog, so
 * that workers can run during an import. The last pass takes whatever the ordered ones have missed by its
 * moving meanwhile, of which a job need bear no sign.
 */
async function* everyJob(store: Store): AsyncGenerator<JobEntry> {
  const ordered: Section[] = [
    "blocked",
    "delayed",
    "active",
    ...sectionsOf("wait"),
    "completed",
    "failed",
    "cancelled",
  ];
  const isNew = newIds();
  for (const section of [...ordered, "all" as const]) {
    for await (const [job] of readSection(store, { section, count: 200 })) {
      if (isNew(job.id)) yield await jobEntry(store, job, true);
    }
  }
}

interface Gate {
  kind: "gate";
  doc: { decider?: string };
}

/** A graph that another queue has accepted must not be exported without the jobs that are staged here. */
async function fetchDecision(store: Store, { doc: { decider } }: Gate): Promise<void> {
  if (decider === undefined) return;
  await store.peers.deliver(store.peer(unescapeQueue(decider)), [escapeQueue(store.name)]);
}

async function* everythingElse(store: Store): AsyncGenerator<Entry> {
  for await (const docs of inspectPages<Omit<Entry & { type: "record" }, "type"> | Gate>(store, "docs")) {
    for (const doc of docs) {
      if (doc.kind === "gate") {
        await fetchDecision(store, doc);
        continue;
      }
      yield { type: "record", ...doc };
      if (doc.kind !== "tally") continue;
      for await (const ids of inspectPages<string>(store, "tallied", { reference: doc.id })) {
        if (ids.length > 0) yield { type: "tallied", reference: doc.id, ids };
      }
    }
  }
}

async function* contents(store: Store, state?: JobState, olderThan = 0): AsyncGenerator<Entry> {
  await store.settle();
  await deliverAll(store);
  const { format } = await inspect<{ format: number }>(store, "format");
  const { paused, concurrency, rateLimit, maxSize } = await readLimits(store);
  const partial = state !== undefined || olderThan > 0;
  // So that no job stored before a filtered export began can bear the same time.
  const began = store.now() + 1;
  while (partial && (await store.ready()) < began);
  yield {
    type: "queue",
    format,
    limits: partial ? {} : { paused: paused || undefined, concurrency, rateLimit, maxSize },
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
  yield* everyJob(store);
  for await (const { to, letter, texts } of undelivered(store))
    if (EXPORTED_LETTERS.has(letter.kind)) yield { type: "letter", to, letter, texts };
  for (let cursor: string | undefined = "0"; cursor !== undefined; ) {
    const page = await readSchedules(store, { cursor });
    for (const { key, text, due, watched } of page.schedules)
      yield { type: "schedule", key, schedule: text, due, watched };
    cursor = page.cursor;
  }
}

export async function* exportQueue(
  store: Store,
  state?: JobState,
  olderThan?: number,
): AsyncGenerator<Entry> {
  const sum = new RunningChecksum();
  for await (const entry of contents(store, state, olderThan)) {
    entry.checksum = checksumOf(entry);
    sum.add(entry.checksum);
    yield entry;
  }
  yield { type: "end", entries: sum.entries, checksum: sum.finish() };
}
