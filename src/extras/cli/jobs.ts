import { JOB_STATES, type Job, type JobQuery, MoonqError, type Queue } from "../../index.ts";
import { time } from "../words/index.ts";
import type { Command } from "./command.ts";
import type { Terminal } from "./terminal.ts";
import { type Cell, printable, table, toCell, truncate } from "./text.ts";

/** Parsed, a page can take twenty times this. */
const PAGE_BYTES = 2 * 1024 * 1024;

type Page = { jobs: Job[]; cursor: string | null };

function row(job: Job): Cell[] {
  const reason = job.state === "completed" ? undefined : job.failedReason;
  return [
    job.id,
    truncate(printable(job.name), 30),
    job.state,
    job.attemptsMade,
    time(job.finishedOn ?? job.dueOn ?? job.processedOn ?? job.timestamp),
    toCell(reason ?? JSON.stringify(job.data)),
  ];
}

/** A page of a search can be short, or empty, before the end. */
async function* readPages(queue: Queue, query: JobQuery, limit: number): AsyncGenerator<Page> {
  let { cursor } = query;
  let left = limit;
  do {
    const page = await queue.getJobs({ ...query, cursor, limit: left, maxBytes: PAGE_BYTES });
    left -= page.jobs.length;
    cursor = page.cursor;
    yield page;
  } while (cursor !== null && left > 0);
}

/** Prints `{ jobs, cursor }` job by job, and nothing before the first has been read. */
async function printJson(terminal: Terminal, pages: AsyncIterable<Page>): Promise<void> {
  const opening = '{"jobs":[';
  let hasBegun = false;
  let cursor: string | null = null;
  for await (const page of pages) {
    for (const job of page.jobs) {
      await terminal.printPart((hasBegun ? "," : opening) + JSON.stringify(job));
      hasBegun = true;
    }
    cursor = page.cursor;
  }
  await terminal.print([`${hasBegun ? "" : opening}],"cursor":${JSON.stringify(cursor)}}`]);
}

async function printTable(terminal: Terminal, pages: AsyncIterable<Page>): Promise<void> {
  const rows: Cell[][] = [];
  let cursor: string | null = null;
  await terminal.progress("Searching", async () => {
    for await (const page of pages) {
      rows.push(...page.jobs.map(row));
      cursor = page.cursor;
    }
  });
  const lines = table([["ID", "NAME", "STATE", "TRIES", "TIME", "ERROR OR DATA"], ...rows]);
  await terminal.print(rows.length > 0 ? terminal.fit(lines) : ["No jobs."]);
  if (cursor !== null) terminal.note(`There are more: add --cursor ${cursor}`);
}

function matching(pattern: string | undefined): JobQuery["where"] {
  if (pattern === undefined) return undefined;
  let regex: RegExp;
  try {
    regex = new RegExp(pattern);
  } catch {
    throw MoonqError.invalid("--match", "a regular expression", pattern);
  }
  return ({ name, id, data, failedReason }) =>
    [name, id, JSON.stringify(data), failedReason].some((text) => text !== undefined && regex.test(text));
}

export const jobs: Command = {
  usage: "<queue>",
  summary: "List jobs",
  options: {
    state: ["STATES", `One or more, with commas, of ${JOB_STATES.join(", ")}`],
    name: ["NAME", "Only jobs of this name"],
    reference: ["TEXT", "Only jobs of this reference"],
    group: ["ID", "Only jobs of this group"],
    match: ["PATTERN", "Only jobs whose name, id, data or error matches this regular expression"],
    count: ["", "Print only how many there are"],
    search: ["WORDS", "Only jobs with these words in their name, id or data"],
    order: ["ORDER", '"asc", the default, or "desc" for the latest first'],
    limit: ["N", "How many to list. Default 50"],
    cursor: ["TEXT", "Go on from an earlier page"],
  },
  async run(call) {
    const limit = call.integer("limit", 1, 10_000) ?? 50;
    const query: JobQuery = {
      state: call
        .text("state")
        ?.split(",")
        .map((state) => call.state(JOB_STATES, state.trim())),
      name: call.text("name"),
      reference: call.text("reference"),
      group: call.text("group"),
      where: matching(call.text("match")),
      search: call.text("search"),
      order: call.text("order") as JobQuery["order"],
      cursor: call.text("cursor"),
    };
    const queue = await call.existingQueue();
    if (call.has("count")) {
      const total = await call.terminal.progress("Counting", () => queue.countJobs(query));
      return call.terminal.result({ count: total }, [String(total)]);
    }
    const pages = readPages(queue, query, limit);
    await (call.terminal.json ? printJson : printTable)(call.terminal, pages);
  },
};
