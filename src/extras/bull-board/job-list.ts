// Bull Board pages by count alone, and a job can take megabytes. So a list names every job that it is asked
// for, but has room for only so much of their content.
import { Buffer } from "node:buffer";
import type { JobStatus, QueueJob } from "@bull-board/api/typings/app";
import { type Job, MoonqError, type Queue } from "../../index.ts";
import { BoardJob } from "./board-job.ts";
import { abridge, type Source, viewJob } from "./job-view.ts";
import { countOf, stateOf } from "./statuses.ts";

/** Of one status. Bull Board's own settings go up to 300. */
const MAX_JOBS = 1000;
const MAX_LIST_BYTES = 4 * 2 ** 20;
/** How much is read from the queue at a time. */
export const READ = { limit: 200, maxBytes: 2 ** 20 };
/** With hidden fields, a view takes calls of its own. */
const VIEWS_AT_ONCE = 4;

const doNothing = async (): Promise<void> => {};

/** `count` jobs after the first `skip`, a few at a time. */
async function* readJobs(
  queue: Queue,
  status: JobStatus,
  order: "asc" | "desc",
  skip: number,
  count: number,
): AsyncGenerator<Job[]> {
  const state = stateOf(status);
  let cursor: string | null | undefined;
  for (let read = 0; read < skip + count && cursor !== null; ) {
    const limit = Math.min(skip + count - read, READ.limit);
    const page = await queue.getJobs({ state, order, cursor, ...READ, limit });
    const wanted = page.jobs.slice(Math.max(0, skip - read));
    while (wanted.length > 0) yield wanted.splice(0, VIEWS_AT_ONCE);
    read += page.jobs.length;
    cursor = page.cursor;
  }
}

/** One answer to Bull Board's request for a list. */
export class JobList {
  readonly #source: Source;
  readonly #start: number;
  readonly #count: number;
  readonly #isWhole: boolean;
  #isMixed = false;
  #bytesLeft = MAX_LIST_BYTES;
  #retryingAll: Promise<unknown> | undefined;

  /** From `start` to `end` of each status, both included. An `end` of -1 asks for all, and gets the first. */
  constructor(source: Source, start: number, end: number) {
    const count = end === -1 ? MAX_JOBS : end - start + 1;
    // Older versions of Bull Board pass on any number that a query has.
    if (!Number.isInteger(count) || count < 1 || count > MAX_JOBS)
      throw MoonqError.invalid("jobsPerPage", `an integer from 1 to ${MAX_JOBS}`, count);
    if (!Number.isInteger(start) || start < 0)
      throw MoonqError.invalid("page", "an integer of at least 1", start / count + 1);
    this.#source = source;
    this.#start = start;
    this.#count = count;
    this.#isWhole = end === -1;
  }

  async read(statuses: JobStatus[]): Promise<QueueJob[]> {
    const known = statuses.filter((status) => stateOf(status));
    this.#isMixed = known.length > 1;
    // One after another, so that only one read's jobs are in memory beside the list.
    const pages: BoardJob[][] = [];
    for (const status of known) pages.push(await this.#readStatus(status));
    // A job that moved on between two reads is in both.
    return [...new Map(pages.flat().map((job) => [job.id, job])).values()];
  }

  /** Finished jobs come latest first, and others in the order of starting. */
  async #readStatus(status: JobStatus): Promise<BoardJob[]> {
    const { queue } = this.#source;
    const start = this.#start;
    const latestFirst = status === "completed" || status === "failed";
    const total = start === 0 ? Number.POSITIVE_INFINITY : countOf(status, await queue.getJobCounts());
    const count = Math.min(this.#count, total - start);
    if (count <= 0) return [];
    // Bull Board pages by offset and moonq by cursor, so a page is reached from the nearer end.
    const fromEnd = total - start - count;
    const backwards = fromEnd < start;
    const order = latestFirst === backwards ? "asc" : "desc";
    const listed: BoardJob[] = [];
    for await (const jobs of readJobs(queue, status, order, Math.min(start, fromEnd), count))
      listed.push(...(await Promise.all(jobs.map((job) => this.#entryOf(job)))));
    return backwards ? listed.reverse() : listed;
  }

  async #entryOf(job: Job): Promise<BoardJob> {
    const view = await viewJob(this.#source, job);
    // Among "Latest", the page takes a job with any error for a failed one, and offers to retry it.
    if (this.#isMixed && job.state !== "failed") Object.assign(view, { failedReason: "", stacktrace: [] });
    const bytes = Buffer.byteLength(JSON.stringify(view));
    const fits = bytes <= this.#bytesLeft;
    if (fits) this.#bytesLeft -= bytes;
    const entry = new BoardJob(this.#source, job.id, fits ? view : abridge(view));
    // Only "Retry all" retries the jobs of a list. It must not run a completed one again.
    entry.retry = job.state === "failed" ? this.#retry.bind(this, job.id) : doNothing;
    return entry;
  }

  /**
   * Older versions of Bull Board retry one list, which they take for the whole. Newer ones go page by page, and
   * stop at a page of jobs that will not be retried, as are those that a dependency stopped.
   */
  async #retry(id: string): Promise<void> {
    const { queue } = this.#source;
    const isDone = !this.#isWhole && (await queue.retry(id));
    if (isDone) return;
    this.#retryingAll ??= queue.retryAll();
    await this.#retryingAll;
  }
}
