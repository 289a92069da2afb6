import { Buffer } from "node:buffer";
import * as check from "../base/check.ts";
import { MoonqError } from "../base/moonq-error.ts";
import type { StoreContext } from "../job/context.ts";
import { Job } from "../job/job.ts";
import { readGroups } from "../store/groups.ts";
import { readCounts, readSection, type Section, sectionsOf } from "../store/reads.ts";
import { JOB_STATES, type JobState, type StoredJob } from "../store/record.ts";

export interface JobQuery<TData = unknown, TResult = unknown, TName extends string = string> {
  /** Default: all states, one after another. */
  state?: JobState | readonly JobState[];
  /** An exact match. */
  name?: string;
  /** An exact match. */
  reference?: string;
  /** A group's id. */
  group?: string;
  /** true: only jobs whose priority is not 0. false: only the others. */
  prioritized?: boolean;
  /** Words that must all occur in the job's name, id or stored data, in any case. Up to 2,000 characters. */
  search?: string;
  /** Filters, in your process, the jobs that the other fields let through. It may be async. */
  where?(job: Job<TData, TResult, TName>): unknown;
  /**
   * "asc", the default, is the order of starting, or of finishing for finished jobs; with `reference`, of
   * adding.
   */
  order?: "asc" | "desc";
  /** The most jobs in a page, up to 10,000. Default 100. */
  limit?: number;
  /** Ends a page before the job that would take it past this size. A page holds at least one job. */
  maxBytes?: number;
  /** From the page before, with the same query. */
  cursor?: string | null;
}

/** A call looks at no more jobs than this, so a page can be short, even empty, and still have a cursor. */
const MAX_LOOKED_AT = 20_000;
const PAGE = 200;

const jobState = check.oneOf(...JOB_STATES);

function string(value: unknown, name: string): string {
  if (typeof value !== "string") throw MoonqError.invalid(name, "a string", value);
  return value;
}

/** Each word is looked for in each job. */
const MAX_SEARCH = 2000;

function search(value: unknown, name: string): string {
  if (string(value, name).length <= MAX_SEARCH) return value as string;
  throw MoonqError.invalid(name, `at most ${MAX_SEARCH} characters`, value);
}

const queryFields = check.fields<Omit<JobQuery, "state"> & { state?: JobState[] }>({
  state: (value, name) =>
    Array.isArray(value) ? [...new Set(check.list(jobState)(value, name))] : [jobState(value, name)],
  name: check.text,
  reference: check.text,
  group: check.text,
  where: (value, name) => check.callable(value as JobQuery["where"], name),
  prioritized: check.boolean,
  search,
  order: check.oneOf("asc", "desc"),
  limit: check.integer(1, 10_000),
  maxBytes: check.integer(1),
  cursor: (value, name) => (value === null ? null : string(value, name)),
});

type Query = ReturnType<typeof queryFields>;

/** What a cursor is good for. */
const ownerOf = ({ reference = "", group }: Query): string =>
  encodeURIComponent(reference) + (group === undefined ? "" : `/${encodeURIComponent(group)}`);

const encodeCursor = (query: Query, section: Section, place = ""): string =>
  Buffer.from(`${section} ${ownerOf(query)} ${place}`).toString("base64url");

function decodeCursor(query: Query, cursor: string, sections: Section[]): [number, string] {
  const [, section, owner, place = ""] =
    /^(\w+) (\S*) (.+)$/s.exec(Buffer.from(cursor, "base64url").toString()) ?? [];
  const index = sections.indexOf(section as Section);
  // Finished jobs that share a time are told apart by an id after it.
  const numeric = /^(line|completed|failed|cancelled)$/.test(section ?? "");
  const form = section === "line" ? /^-?\d{1,16}$/ : /^-?\d{1,16}( |$)/;
  if (index < 0 || owner !== ownerOf(query) || (numeric && !form.test(place))) {
    throw MoonqError.invalid("cursor", "one that getJobs gave for this query", cursor);
  }
  return [index, place];
}

function matcher({ state, name, group, prioritized, search = "" }: Query): (job: StoredJob) => boolean {
  const words = search.toLowerCase().split(/\s+/).filter(Boolean);
  return (job) => {
    if ((state && !state.includes(job.status.state)) || (name !== undefined && job.name !== name))
      return false;
    if (group !== undefined && job.options.group?.id !== group) return false;
    if (prioritized === !(job.status.changedPriority ?? job.options.priority)) return false;
    const text = words.length > 0 ? `${job.name}\n${job.id}\n${job.data}`.toLowerCase() : "";
    // The data is JSON, in which a quote or a backslash is escaped.
    return words.every((word) => text.includes(word) || text.includes(JSON.stringify(word).slice(1, -1)));
  };
}

function sizeOf({ id, name, options, data, result, progress, status, history }: StoredJob): number {
  const texts = [data, result ?? "", progress ?? "", JSON.stringify([id, name, options, status, history])];
  return texts.reduce((size, text) => size + Buffer.byteLength(text), 0);
}

/** Where a group has jobs only while they hold its slots. */
const OF_SLOTS: Section[] = ["urgent", "line", "ranked", "active"];

/** Every job that the query may match, in its order, each with its section and its place there. */
async function* candidates(
  { store }: StoreContext,
  query: Query,
  count: number,
): AsyncGenerator<[StoredJob, Section, string | undefined]> {
  const { reference, group } = query;
  const descending = query.order === "desc";
  const ofStates = (query.state ?? JOB_STATES)
    .flatMap(sectionsOf)
    .filter((section) => !query.prioritized || section !== "line");
  const sections: Section[] = reference === undefined ? ofStates : ["reference"];
  if (descending) sections.reverse();
  const [first, start] = query.cursor ? decodeCursor(query, query.cursor, sections) : [0, undefined];
  const holdsNoSlot = group !== undefined && !(await readGroups(store, [group]))[0]?.slots;
  for (const [i, section] of sections.slice(first).entries()) {
    if (holdsNoSlot && OF_SLOTS.includes(section)) continue;
    const page = { section, reference, group, descending, cursor: i === 0 ? start : undefined, count };
    for await (const [job, place] of readSection(store, page)) yield [job, section, place];
  }
}

export async function listJobs(
  context: StoreContext,
  options: unknown,
): Promise<{ jobs: Job[]; cursor: string | null }> {
  const query = queryFields(options, "the query");
  const { limit = 100, maxBytes, where } = query;
  const matches = matcher(query);
  const jobs: Job[] = [];
  let last: [Section, string | undefined] | undefined;
  let looked = 0;
  let bytes = 0;
  const pageSoFar = (): { jobs: Job[]; cursor: string } => ({
    jobs,
    cursor: last ? encodeCursor(query, ...last) : "",
  });
  for await (const [stored, ...place] of candidates(context, query, Math.min(limit + 1, PAGE))) {
    // Stopping at the job after the last tells a full page from the end.
    if (jobs.length === limit || looked++ === MAX_LOOKED_AT) return pageSoFar();
    const job = matches(stored) && new Job(context, stored);
    if (job && (!where || (await where(job)))) {
      if (maxBytes !== undefined) {
        bytes += sizeOf(stored);
        if (bytes > maxBytes && jobs.length > 0) return pageSoFar();
      }
      jobs.push(job);
    }
    last = place;
  }
  return { jobs, cursor: null };
}

export async function countJobs(context: StoreContext, options: unknown): Promise<number> {
  const {
    state,
    order: _order,
    limit: _limit,
    maxBytes: _maxBytes,
    cursor: _cursor,
    ...filters
  } = queryFields(options, "the query");
  if (Object.keys(filters).length === 0) {
    const counts = await readCounts(context.store);
    return [...(state ?? JOB_STATES)].reduce((sum, each) => sum + counts[each], 0);
  }
  // From the latest back, so that jobs which keep coming cannot keep it going.
  const query: Query = { ...filters, state, order: "desc" };
  const matches = matcher(query);
  const { where } = query;
  let count = 0;
  for await (const [stored] of candidates(context, query, PAGE))
    if (matches(stored) && (!where || (await where(new Job(context, stored))))) count++;
  return count;
}
