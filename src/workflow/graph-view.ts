import * as check from "../base/check.ts";
import { MoonqError } from "../base/moonq-error.ts";
import { addressOf, JobMap, type JobRef } from "../record/job-ref.ts";
import { readEdges, readJobsOf } from "../store/reads.ts";
import type { JobState } from "../store/record.ts";
import type { Store } from "../store/store.ts";

/** A job in a graph. One that is no longer stored has no name. */
export interface JobSummary {
  id: string;
  name: string | undefined;
  state: JobState | "removed";
  /** Set if it is not in the queue that was asked. */
  queue?: string;
}

export interface JobGraph {
  nodes: JobSummary[];
  /** `to` depends on `from`. The queue of each is set if it is not the one that was asked. */
  edges: { from: string; to: string; fromQueue?: string; toQueue?: string }[];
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
  const root = { queue: store.name, id };
  const found = [root];
  const seen = new JobMap<true>();
  seen.add(root, true);
  const unlessOwn = (field: string, { queue }: JobRef): object =>
    queue === store.name ? {} : { [field]: queue };
  const graph: JobGraph = { nodes: [], edges: [] };
  while (graph.nodes.length < found.length) {
    const page = found.slice(graph.nodes.length, graph.nodes.length + STEP);
    const jobs = await readJobsOf(store, page);
    const edgesOf = ({ queue, id }: JobRef): ReturnType<typeof readEdges> =>
      readEdges(store.peer(queue), id, jobs.get(id, queue)?.status.outward);
    const edges = await Promise.all(page.map((next) => (deep || next === root ? edgesOf(next) : undefined)));
    for (const [i, next] of page.entries()) {
      const job = jobs.get(next.id, next.queue);
      if (!job && next === root)
        throw new MoonqError("JOB_NOT_FOUND", `there is no job ${MoonqError.show(id)}`);
      const state = job?.status.state ?? "removed";
      graph.nodes.push({ id: next.id, name: job?.name, state, ...unlessOwn("queue", next) });
      for (const from of edges[i]?.dependencies ?? [])
        graph.edges.push({
          from: from.id,
          to: next.id,
          ...unlessOwn("fromQueue", from),
          ...unlessOwn("toQueue", next),
        });
      for (const other of directions.flatMap((direction) => edges[i]?.[direction] ?? []))
        if (seen.add(other, true)) found.push(other);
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
  const handles = new Map(graph.nodes.map(({ id, queue }, i) => [addressOf(id, queue), `n${i}`]));
  const handle = (id: string, queue?: string): string | undefined => handles.get(addressOf(id, queue));
  const safe = (text: string): string =>
    text.replace(/[^\p{L}\p{N} _.-]/gu, (sign) => `#${sign.codePointAt(0)};`);
  const label = ({ id, name, queue }: JobSummary): string =>
    safe(name ?? id) + (queue === undefined ? "" : ` in ${safe(queue)}`);
  const states = new Set(graph.nodes.map(({ state }) => state));
  return [
    "flowchart TD",
    ...graph.nodes.map((node, i) => `  n${i}["${label(node)} (${node.state})"]:::${node.state}`),
    ...graph.edges.map(
      (edge) => `  ${handle(edge.from, edge.fromQueue)} --> ${handle(edge.to, edge.toQueue)}`,
    ),
    ...[...states].map((state) => `  classDef ${state} fill:${FILLS[state] ?? "#ffffff"},color:#000000`),
  ].join("\n");
}
