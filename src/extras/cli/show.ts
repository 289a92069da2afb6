import {
  type JobAttempt,
  type JobGraph,
  type JobStep,
  type LogEntry,
  MoonqError,
  type Queue,
  type Reason,
  toMermaid,
} from "../../index.ts";
import { count, fromNow, span, time } from "../words/index.ts";
import type { Command } from "./command.ts";
import { outsideStrings, shapeOf } from "./json-text.ts";
import { type Cell, table, toCell, truncate } from "./text.ts";

/** Of steps, and of messages. */
const VALUES = { maxBytes: 2 ** 22 };
const MAX_OPTIONS = 2000;
/** How many of a graph's jobs are read, and how many of those the table lists. */
const MAX_GRAPH_JOBS = 10_000;
const MAX_NODES = 50;
/** JSON is indented only if its values times its depth stay under this: that is how its text would grow. */
const MAX_INDENTS = 1_000_000;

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
  const { message = "", stack = "", step } = error ?? {};
  const where = step === undefined ? "" : ` in the step ${MoonqError.show(step)}`;
  const why = stack.includes(message) ? stack : `${message}\n${stack}`;
  return [
    `${i + 1}. ${time(startedAt)}  ${outcome}${where}${took}${worker ? ` on worker ${worker}` : ""}`,
    ...(error ? indent(linesOf(why.trimEnd())) : []),
  ];
}

const reasonLine = ({ message, until }: Reason): string =>
  until === undefined ? message : `${message}, until ${time(until)} (${fromNow(until)})`;

const valueCell = ({ value, truncated }: Pick<JobStep, "value" | "truncated">): Cell =>
  truncated ? "(too large)" : toCell(JSON.stringify(value));

function stepLines(steps: JobStep[]): string[] {
  const rows = steps.map(({ name, kind, state, value, truncated, startedAt, finishedAt, until }) => [
    name,
    kind,
    until === undefined ? state : `${state} until ${time(until)}`,
    time(startedAt),
    startedAt && finishedAt ? span(finishedAt - startedAt) : undefined,
    valueCell({ value, truncated }),
  ]);
  return steps.length > 0 ? table([["NAME", "KIND", "STATE", "STARTED", "TOOK", "VALUE"], ...rows]) : [];
}

/** One entry at a time: a full log can have millions of lines. */
function* logSection(logs: LogEntry[]): Generator<string> {
  if (logs.length > 0) yield* ["", "Logs"];
  for (const { timestamp, level, message, meta } of logs) {
    const [first, ...rest] = linesOf(meta === undefined ? message : `${message} ${JSON.stringify(meta)}`);
    yield* indent([`${time(timestamp)}  ${level.padEnd(5)}  ${first}`, ...indent(rest)]);
  }
}

async function readGraph(queue: Queue, id: string): Promise<JobGraph> {
  const nearest = await queue.getGraph(id, { limit: MAX_GRAPH_JOBS });
  // Only a read with no limit lists each job's dependencies in their own order, so a graph that fits gets one.
  return nearest.truncated || nearest.edges.length < 2 ? nearest : queue.getGraph(id);
}

function graphLines({ nodes, edges, truncated }: JobGraph): string[] {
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
  const rest = truncated ? "--json has those, and the graph goes on beyond them" : "--json has all";
  const more = nodes.length > MAX_NODES ? [`and ${count(nodes.length - MAX_NODES)} more: ${rest}`] : [];
  return [...table([["ID", "NAME", "STATE", "DEPENDS ON"], ...rows]), ...more];
}

export const show: Command = {
  usage: "<queue> <id>",
  summary: "Show a job with why it waits, its steps, attempts, logs and graph",
  options: { mermaid: ["", "Print only its graph, as a Mermaid flowchart"] },
  async run(call) {
    const queue = await call.existingQueue();
    const id = call.args[1] ?? "";
    const job = await queue.getJob(id);
    if (!job) throw new MoonqError("JOB_NOT_FOUND", `there is no job ${MoonqError.show(id)}`);
    const [attempts, logs, graph, steps, messages, explanation] = await call.terminal.progress(
      "Reading",
      () =>
        Promise.all([
          job.getAttempts(),
          job.getLogs(),
          readGraph(queue, id),
          job.getSteps(VALUES),
          job.getMessages(VALUES),
          queue.explain(id),
        ]),
    );
    const reasons = explanation?.reasons ?? [];
    if (graph.truncated)
      call.terminal.warn(
        `the graph is too large: only its nearest ${count(graph.nodes.length)} jobs were read`,
      );
    if (call.has("mermaid")) return call.terminal.print(linesOf(toMermaid(graph)));
    if (call.terminal.json)
      return call.terminal.result({ ...job.toJSON(), reasons, steps, messages, attempts, logs, graph }, []);
    const facts: Cell[][] = [
      ["Id", id],
      ["Name", job.name],
      ["State", job.state],
      ["Group", job.opts.group?.id],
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
      ...section("Why it waits", reasons.map(reasonLine)),
      ...section("Error", job.failedReason === undefined ? [] : linesOf(job.failedReason)),
      ...section("Data", pretty(job.data)),
      ...section("Result", pretty(job.returnValue)),
      ...section("Options", [truncate(JSON.stringify(job.opts), MAX_OPTIONS)]),
      ...section("Steps", stepLines(steps)),
      ...section("Messages", table(messages.map((each) => [each.name, time(each.sentAt), valueCell(each)]))),
      ...section("Attempts", attempts.flatMap(attemptLines)),
    ]);
    await call.terminal.print(logSection(logs));
    await call.terminal.print(section("Graph", graphLines(graph)));
  },
};
