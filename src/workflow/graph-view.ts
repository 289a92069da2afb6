import * as check from "../base/check.ts";
import { MoonqError } from "../base/moonq-error.ts";
import { readEdges, readJobs } from "../store/reads.ts";
import type { JobState } from "../store/record.ts";
import type { Store } from "../store/store.ts";

/** A job in a graph. One that is no longer stored has no name. */
export interface JobSummary {
  id: string;
  name: string | undefined;
  state: JobState | "removed";
}

export interface JobGraph {
  nodes: JobSummary[];
  /** `to` depends on `from`. */
  edges: { from: string; to: string }[];
}

type Direction = "dependencies" | "dependents";

const STEP = 100;

/** Reads outwards from a job, nearest first. The job itself is the first node. */
export async function readGraph(
  store: Store,
  id: string,
  directions: Direction[],
  deep = false,
): Promise<JobGraph> {
  const ids = [id];
  const seen = new Set(ids);
  const graph: JobGraph = { nodes: [], edges: [] };
  while (graph.nodes.length < ids.length) {
    const page = ids.slice(graph.nodes.length, graph.nodes.length + STEP);
    const [jobs, edges] = await Promise.all([
      readJobs(store, page),
      Promise.all(page.map((next) => (deep || next === id ? readEdges(store, next) : undefined))),
    ]);
    for (const [i, next] of page.entries()) {
      const job = jobs.get(next);
      if (!job && next === id)
        throw new MoonqError("JOB_NOT_FOUND", `there is no job ${MoonqError.show(id)}`);
      graph.nodes.push({ id: next, name: job?.name, state: job?.status.state ?? "removed" });
      for (const from of edges[i]?.dependencies ?? []) graph.edges.push({ from, to: next });
      for (const other of directions.flatMap((direction) => edges[i]?.[direction] ?? [])) {
        if (!seen.has(other)) ids.push(other);
        seen.add(other);
      }
    }
  }
  return graph;
}

const deepField = check.fields<{ deep?: boolean }>({ deep: check.boolean });

export async function readRelatives(
  store: Store,
  id: string,
  direction: Direction,
  options: unknown,
): Promise<JobSummary[]> {
  return (await readGraph(store, id, [direction], deepField(options, "the options").deep)).nodes.slice(1);
}

const FILLS: Partial<Record<JobSummary["state"], string>> = {
  active: "#cfe2ff",
  completed: "#d1e7dd",
  failed: "#f8d7da",
  cancelled: "#e2e3e5",
};

/** A graph as the text of a Mermaid flowchart. Names are escaped, so they stay text. */
export function toMermaid(graph: JobGraph): string {
  const handles = new Map(graph.nodes.map(({ id }, i) => [id, `n${i}`]));
  const safe = (text: string): string =>
    text.replace(/[^\p{L}\p{N} _.-]/gu, (sign) => `#${sign.codePointAt(0)};`);
  const states = new Set(graph.nodes.map(({ state }) => state));
  return [
    "flowchart TD",
    ...graph.nodes.map(({ id, name, state }, i) => `  n${i}["${safe(name ?? id)} (${state})"]:::${state}`),
    ...graph.edges.map(({ from, to }) => `  ${handles.get(from)} --> ${handles.get(to)}`),
    ...[...states].map((state) => `  classDef ${state} fill:${FILLS[state] ?? "#ffffff"},color:#000000`),
  ].join("\n");
}
