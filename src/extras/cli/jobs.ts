import {
  JOB_STATES,
  type Job,
  type JobAttempt,
  type JobGraph,
  type JobQuery,
  type LogEntry,
  MoonqError,
  toMermaid,
} from "../../index.ts";
import type { Command } from "./command.ts";
import { type Cell, count, printable, span, table, time, truncate } from "./text.ts";

const MAX_NODES = 50;

function row(job: Job): Cell[] {
  const reason = job.state === "completed" ? undefined : job.failedReason;
  return [
    job.id,
    truncate(printable(job.name), 30),
    job.state,
    job.attemptsMade,
    time(job.finishedOn ?? job.dueOn ?? job.processedOn ?? job.timestamp),
    reason ?? JSON.stringify(job.data),
  ];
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
    };
    const queue = await call.existingQueue();
    const found: Job[] = [];
    let cursor = call.text("cursor") ?? null;
    await call.terminal.progress("Searching", async () => {
      // A page of a search can be short, or empty, before the end.
      do {
        const page = await queue.getJobs({ ...query, cursor, limit: limit - found.length });
        found.push(...page.jobs);
        cursor = page.cursor;
      } while (cursor !== null && found.length < limit);
    });
    const lines = table([["ID", "NAME", "STATE", "TRIES", "TIME", "ERROR OR DATA"], ...found.map(row)]);
    await call.terminal.result(
      { jobs: found, cursor },
      found.length > 0 ? call.terminal.fit(lines) : ["No jobs."],
    );
    if (cursor !== null && !call.terminal.json) call.terminal.note(`There are more: add --cursor ${cursor}`);
  },
};

const indent = (lines: string[]): string[] => lines.map((line) => `  ${line}`);
const linesOf = (text: string): string[] => text.split(/\r?\n/);
const pretty = (value: unknown): string[] =>
  value === undefined ? [] : linesOf(JSON.stringify(value, null, 2));
const section = (title: string, lines: string[]): string[] =>
  lines.length > 0 ? ["", title, ...indent(lines)] : [];

function attemptLines({ outcome, startedAt, finishedAt, worker, error }: JobAttempt, i: number): string[] {
  const took = finishedAt === undefined ? "" : ` after ${span(finishedAt - startedAt)}`;
  const { message = "", stack = "" } = error ?? {};
  const why = stack.includes(message) ? stack : `${message}\n${stack}`;
  return [
    `${i + 1}. ${time(startedAt)}  ${outcome}${took}${worker ? ` on worker ${worker}` : ""}`,
    ...(error ? indent(linesOf(why.trimEnd())) : []),
  ];
}

function logLines({ timestamp, level, message, meta }: LogEntry): string[] {
  const [first, ...rest] = linesOf(meta === undefined ? message : `${message} ${JSON.stringify(meta)}`);
  return [`${time(timestamp)}  ${level.padEnd(5)}  ${first}`, ...indent(rest)];
}

function graphLines({ nodes, edges }: JobGraph): string[] {
  if (nodes.length < 2) return [];
  const rows = nodes
    .slice(0, MAX_NODES)
    .map(({ id, name, state }) => [
      id,
      name,
      state,
      edges.flatMap(({ from, to }) => (to === id ? from : [])).join(", ") || undefined,
    ]);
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
    await call.terminal.result({ ...job.toJSON(), attempts, logs, graph }, [
      ...table(facts.filter(([, value]) => value !== undefined)),
      ...section("Error", job.failedReason === undefined ? [] : linesOf(job.failedReason)),
      ...section("Data", pretty(job.data)),
      ...section("Result", pretty(job.returnValue)),
      ...section("Options", [JSON.stringify(job.opts)]),
      ...section("Attempts", attempts.flatMap(attemptLines)),
      ...section("Logs", logs.flatMap(logLines)),
      ...section("Graph", graphLines(graph)),
    ]);
  },
};
