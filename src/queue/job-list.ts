import { Buffer } from "node:buffer";
import * as check from "../base/check.ts";
import { MoonqError } from "../base/moonq-error.ts";
import { readSection, type Section, sectionsOf } from "../store/reads.ts";
import { JOB_STATES, type JobState, type StoredJob } from "../store/record.ts";
import type { Store } from "../store/store.ts";

export interface JobQuery {
  /** Default: all states, one after another. */
  state?: JobState | readonly JobState[];
  name?: string;
  reference?: string;
  /** true: only jobs whose priority is not 0. false: only the others. */
  prioritized?: boolean;
  /** Words that must all occur in the job's name, id or data, in any case. */
  search?: string;
  /** "asc", the default, is the order of starting for unfinished jobs, and of finishing for the others. */
  order?: "asc" | "desc";
  /** From 1 to 10,000. Default 100. */
  limit?: number;
  /** Ends the page before a job that would take its texts past this size. The first job is always given. */
  maxBytes?: number;
  /** From the page before, with the same query. */
  cursor?: string | null;
}

/** A call looks at no more jobs than this, so a page can be short, even empty, and still have a cursor. */
const MAX_LOOKED_AT = 20_000;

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
  prioritized: check.boolean,
  search,
  order: check.oneOf("asc", "desc"),
  limit: check.integer(1, 10_000),
  maxBytes: check.integer(1),
  cursor: (value, name) => (value === null ? null : string(value, name)),
});

const encodeCursor = (section: Section, reference = "", place = ""): string =>
  Buffer.from(`${section} ${encodeURIComponent(reference)} ${place}`).toString("base64url");

function decodeCursor(cursor: string, sections: Section[], reference = ""): [number, string] {
  const [, section, owner, place = ""] =
    /^(\w+) (\S*) (.+)$/s.exec(Buffer.from(cursor, "base64url").toString()) ?? [];
  const index = sections.indexOf(section as Section);
  // Finished jobs that share a time are told apart by an id after it.
  const numeric = /^(line|completed|failed|cancelled)$/.test(section ?? "");
  const form = section === "line" ? /^-?\d{1,16}$/ : /^-?\d{1,16}( |$)/;
  if (index < 0 || owner !== encodeURIComponent(reference) || (numeric && !form.test(place))) {
    throw MoonqError.invalid("cursor", "one that getJobs gave for this query", cursor);
  }
  return [index, place];
}

function matcher({
  state,
  name,
  prioritized,
  search = "",
}: ReturnType<typeof queryFields>): (job: StoredJob) => boolean {
  const words = search.toLowerCase().split(/\s+/).filter(Boolean);
  return (job) => {
    if ((state && !state.includes(job.status.state)) || (name !== undefined && job.name !== name))
      return false;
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

export async function listJobs(
  store: Store,
  options: unknown,
): Promise<{ jobs: StoredJob[]; cursor: string | null }> {
  const query = queryFields(options, "the query");
  const { reference, limit = 100, maxBytes } = query;
  const descending = query.order === "desc";
  const ofStates = (query.state ?? JOB_STATES)
    .flatMap(sectionsOf)
    .filter((section) => !query.prioritized || section !== "line");
  const sections: Section[] = reference === undefined ? ofStates : ["reference"];
  if (descending) sections.reverse();
  const [first, start] = query.cursor ? decodeCursor(query.cursor, sections, reference) : [0, undefined];
  const matches = matcher(query);
  const jobs: StoredJob[] = [];
  let cursor = "";
  let looked = 0;
  let bytes = 0;
  for (const [i, section] of sections.slice(first).entries()) {
    const page = {
      section,
      reference,
      descending,
      cursor: i === 0 ? start : undefined,
      count: Math.min(limit + 1, 200),
    };
    for await (const [job, place] of readSection(store, page)) {
      // Stopping at the job after the last tells a full page from the end.
      if (jobs.length === limit || looked++ === MAX_LOOKED_AT) return { jobs, cursor };
      if (matches(job)) {
        if (maxBytes !== undefined) {
          bytes += sizeOf(job);
          if (bytes > maxBytes && jobs.length > 0) return { jobs, cursor };
        }
        jobs.push(job);
      }
      cursor = encodeCursor(section, reference, place);
    }
  }
  return { jobs, cursor: null };
}
