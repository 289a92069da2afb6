import { JobMap, type JobRef } from "../record/job-ref.ts";
import { decodeJobs, JOB_STATES, type JobState, type StoredJob } from "./record.ts";
import { items, type Reply } from "./script.ts";
import { SizeAllowance } from "./size-allowance.ts";
import type { Store } from "./store.ts";

/** A stretch of jobs with one order; lua/engine/sections.lua reads them. */
export type Section =
  Exclude<JobState, "wait"> | "urgent" | "line" | "ranked" | "backlog" | "reference" | "all";

export interface Page {
  section: Section;
  reference?: string;
  /** Of the backlog: whose alone to read. */
  group?: string;
  descending?: boolean;
  cursor?: string;
  count: number;
}

/** The sections of a state, in the order in which their jobs would start. */
export function sectionsOf(state: JobState): Section[] {
  return state === "wait" ? ["urgent", "line", "ranked", "backlog"] : [state];
}

interface JobsAnswer {
  ids: string[];
  read: number;
}

const jobsOf = ({ answer, texts }: Reply<JobsAnswer>): StoredJob[] =>
  decodeJobs(items(answer.ids), texts, { state: "wait" });

/** Those of the jobs that exist, by id. */
export async function readJobs(store: Store, ids: string[]): Promise<Map<string, StoredJob>> {
  const jobs = new Map<string, StoredJob>();
  for (let from = 0; from < ids.length; ) {
    const reply = await store.read<JobsAnswer>("read", { ids: ids.slice(from, from + 200) });
    for (const job of jobsOf(reply)) jobs.set(job.id, job);
    from += reply.answer.read;
  }
  return jobs;
}

/** The same for jobs of any queues. */
export async function readJobsOf(store: Store, refs: JobRef[]): Promise<JobMap<StoredJob>> {
  const jobs = new JobMap<StoredJob>();
  const readQueue = async (queue: string): Promise<void> => {
    const ids = refs.filter((ref) => ref.queue === queue).map(({ id }) => id);
    for (const [id, job] of await readJobs(store.peer(queue), ids)) jobs.add({ queue, id }, job);
  };
  await Promise.all([...new Set(refs.map(({ queue }) => queue))].map(readQueue));
  return jobs;
}

export async function readJob(store: Store, id: string): Promise<StoredJob | undefined> {
  return (await readJobs(store, [id])).get(id);
}

/** A section's jobs from `page.cursor` to its end, each with the cursor that follows it. */
export async function* readSection(
  store: Store,
  page: Page,
): AsyncGenerator<[StoredJob, string | undefined]> {
  let { cursor, count } = page;
  do {
    type Answer = JobsAnswer & { listed: string[]; cursors: string[]; cursor?: string };
    const reply = await store.read<Answer>("read", { page: { ...page, cursor, count } });
    const listed = items(reply.answer.listed);
    const read = new Map(jobsOf(reply).map((job) => [job.id, job]));
    for (const [i, id] of listed.entries()) {
      // Large jobs can use up a call's budget before the page ends.
      const job = i < reply.answer.read ? read.get(id) : await readJob(store, id);
      if (job) yield [job, reply.answer.cursors[i]];
    }
    cursor = reply.answer.cursor;
    count = Math.min(count * 4, 200);
  } while (cursor !== undefined);
}

interface NotesAnswer {
  names: string[];
  more: boolean;
}

/** A job's notes that start with `prefix`, in order, as name and text. It stops soon after `most`. */
export async function readNotes(
  store: Store,
  id: string,
  prefix: string,
  {
    namesOnly,
    maxBytes,
    most = Number.POSITIVE_INFINITY,
  }: { namesOnly?: boolean; most?: number; maxBytes?: number } = {},
): Promise<[string, string | null][]> {
  const notes: [string, string | null][] = [];
  const allowance = new SizeAllowance(maxBytes);
  for (let more = true; more && notes.length < most; ) {
    const request = { id, prefix, namesOnly, cursor: notes.at(-1)?.[0] };
    const { answer, texts } = await store.read<NotesAnswer>("read-notes", request);
    for (const [i, name] of items(answer.names).entries()) {
      const text = texts[i] ?? null;
      notes.push([name, text && allowance.admitNote(text)]);
    }
    more = answer.more;
  }
  return notes;
}

/** One answer of lua/inspect.lua. */
export async function inspect<T>(store: Store, topic: string, request: object = {}): Promise<T> {
  return (await store.read<T>("inspect", { topic, ...request })).answer;
}

/** One answer of lua/survey.lua. */
export async function survey<T>(store: Store, topic: string, request: object = {}): Promise<T> {
  return (await store.read<T>("survey", { topic, ...request })).answer;
}

export type JobCounts = Record<JobState, number>;

export interface PriorityCounts extends JobCounts {
  /** The waiting jobs whose priority is not 0. One that waits for its group's turn counts as of priority 0. */
  prioritized: number;
  /** The waiting jobs of each priority that was asked for. */
  priorities: Record<number, number>;
}

/** Lua's tables have no order. */
const inOrder = (counts: JobCounts): JobCounts =>
  Object.fromEntries(JOB_STATES.map((state) => [state, counts[state]])) as JobCounts;

export async function readCounts(store: Store): Promise<JobCounts> {
  return inOrder(await inspect(store, "counts"));
}

export async function readPriorityCounts(store: Store, priorities: number[]): Promise<PriorityCounts> {
  const counts = await inspect<JobCounts & { prioritized: number; each: number[] }>(store, "priorities", {
    priorities,
  });
  const each = items(counts.each).map((count, i) => [priorities[i], count]);
  return { ...inOrder(counts), prioritized: counts.prioritized, priorities: Object.fromEntries(each) };
}

/** All the items of a topic that comes in pages. */
export async function* inspectPages<T>(
  store: Store,
  topic: string,
  request: object = {},
): AsyncGenerator<T[]> {
  let cursor: string | undefined;
  do {
    const page: { items: T[]; cursor?: string } = await inspect(store, topic, { ...request, cursor });
    yield items(page.items);
    cursor = page.cursor;
  } while (cursor !== undefined);
}
