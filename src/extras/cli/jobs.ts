import {
  JOB_STATES,
  type Job,
  type JobAttempt,
  type JobGraph,
  type JobQuery,
  type LogEntry,
  MoonqError,
  type Queue,
  toMermaid,
} from "../../index.ts";
import type { Command } from "./command.ts";
import { outsideStrings, shapeOf } from "./json-text.ts";
import type { Terminal } from "./terminal.ts";
import { type Cell, count, printable, span, table, time, toCell, truncate } from "./text.ts";

const MAX_NODES = 50;
/** Parsed, a page can take twenty times this. */
const PAGE_BYTES = 2 * 1024 * 1024;
/** JSON is indented only if its values times its depth stay under this: that is how its text would grow. */
const MAX_INDENTS = 1_000_000;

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

export const jobs: Command = {
  usage: "<queue>",
  summary: "List jobs",
  options: {
    state: ["STATES", `One or more, with commas, of ${JOB_STATES.join(", ")}`],
    name: ["NAME", "Only jobs of this name"],
    reference: ["TEXT", "Only jobs of this reference"],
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
      search: call.text("search"),
      order: call.text("order") as JobQuery["order"],
      cursor: call.text("cursor"),
    };
    const pages = readPages(await call.existingQueue(), query, limit);
    await (call.terminal.json ? printJson : printTable)(call.terminal, pages);
  },
};

const indent = (lines: string[]): string[] => lines.map((line) => `  ${line}`);
const linesOf = (text: string): string[] => text.split(/\r?\n/);
const section = (title: string, lines: string[]): string[] =>
  lines.length > 0 ? ["", title, ...indent(lines)] : [];

function pretty(value: unknown): string[] {
  if (value === undefined) return [];
  const json = JSON.stringify(value);
  const { values, depth } = shapeOf(outsideStrings(json));
  return values * depth > MAX_INDENTS ? [json] : linesOf(JSON.stringify(value, null, 2));
}

function attemptLines({ outcome, startedAt, finishedAt, worker, error }: JobAttempt, i: number): string[] {
  const took = finishedAt === undefined ? "" : ` after ${span(finishedAt - startedAt)}`;
  const { message = "", stack = "" } = error ?? {};
  const why = stack.includes(message) ? stack : `${message}\n${stack}`;
  return [
    `${i + 1}. ${time(startedAt)}  ${outcome}${took}${worker ? ` on worker ${worker}` : ""}`,
    ...(error ? indent(linesOf(why.trimEnd())) : []),
  ];
}

/** One entry at a time: a full log can have millions of lines. */
function* logSection(logs: LogEntry[]): Generator<string> {
  if (logs.length > 0) yield* ["", "Logs"];
  for (const { timestamp, level, message, meta } of logs) {
    const [first, ...rest] = linesOf(meta === undefined ? message : `${message} ${JSON.stringify(meta)}`);
    yield* indent([`${time(timestamp)}  ${level.padEnd(5)}  ${first}`, ...indent(rest)]);
  }
}

function graphLines({ nodes, edges }: JobGraph): string[] {
  if (nodes.length < 2) return [];
  const label = (id: string, queue?: string): string => (queue === undefined ? id : `${id} in ${queue}`);
  const rows = nodes.slice(0, MAX_NODES).map(({ id, name, state, queue }) => {
    const inward = edges.filter(({ to, toQueue }) => to === id && toQueue === queue);
    return [
      label(id, queue),
      name,
      state,
      inward.map(({ from, fromQueue }) => label(from, fromQueue)).join(", ") || undefined,
    ];
  });
  const more =
    nodes.length > MAX_NODES ? [`and ${count(nodes.length - MAX_NODES)} more: --json has all`] : [];
  return [...table([["ID", "NAME", "STATE", "DEPENDS ON"], ...rows]), ...more];
}

export const show: Command = {
  usage: "<queue> <id>",
  summary: "Show a job with its attempts, logs and graph",
  options: { mermaid: ["", "Print only its graph, as a Mermaid flowchart"] },
  async run(call) {
    const queue = await call.existingQueue();
    const id = call.args[1] ?? "";
    const job = await queue.getJob(id);
    if (!job) throw new MoonqError("JOB_NOT_FOUND", `there is no job ${MoonqError.show(id)}`);
    const [attempts, logs, graph] = await call.terminal.progress("Reading", () =>
      Promise.all([job.getAttempts(), job.getLogs(), queue.getGraph(id)]),
    );
    if (call.has("mermaid")) return call.terminal.print(linesOf(toMermaid(graph)));
    if (call.terminal.json) return call.terminal.result({ ...job.toJSON(), attempts, logs, graph }, []);
    const facts: Cell[][] = [
      ["Id", id],
      ["Name", job.name],
      ["State", job.state],
      ["Added", time(job.timestamp)],
      ["Due", time(job.dueOn)],
      ["Started", time(job.processedOn)],
      ["Finished", time(job.finishedOn)],
      ["Attempts", `${job.attemptsMade} of ${job.opts.attempts}`],
      ["Progress", job.progress === 0 ? undefined : JSON.stringify(job.progress)],
      ["Error code", job.failedCode],
    ];
    await call.terminal.print([
      ...table(facts.filter(([, value]) => value !== undefined)),
      ...section("Error", job.failedReason === undefined ? [] : linesOf(job.failedReason)),
      ...section("Data", pretty(job.data)),
      ...section("Result", pretty(job.returnValue)),
      ...section("Options", [JSON.stringify(job.opts)]),
      ...section("Attempts", attempts.flatMap(attemptLines)),
    ]);
    await call.terminal.print(logSection(logs));
    await call.terminal.print(section("Graph", graphLines(graph)));
  },
};
