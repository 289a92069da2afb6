import * as check from "../base/check.ts";
import { MoonqError } from "../base/moonq-error.ts";
import { addressOf, JobMap, type JobRef } from "../record/job-ref.ts";
import { type Edges, type Outline, readEdges, readOutlines } from "../store/outlines.ts";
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
  /** Set if a `limit` has left out some of it. */
  truncated?: true;
}

type Direction = keyof Edges;

const STEP = 100;
/** With a limit, a graph has room for so many edges a job. */
const EDGES_PER_JOB = 20;

/** Reads outwards from a job, nearest first. The job itself is the first node. */
class GraphReader {
  readonly #store: Store;
  readonly #directions: Direction[];
  readonly #limit: number;
  readonly #found: JobRef[] = [];
  /** Each job's place among those that have been found. */
  readonly #places = new JobMap<number>();
  readonly #graph: JobGraph = { nodes: [], edges: [] };
  /** The edges so far, by the places of their ends. */
  readonly #linked = new Set<string>();

  constructor(store: Store, directions: Direction[], limit = Number.POSITIVE_INFINITY) {
    this.#store = store;
    this.#directions = directions;
    this.#limit = limit;
  }

  async read(id: string, deep: boolean): Promise<JobGraph> {
    const { nodes } = this.#graph;
    this.#find({ queue: this.#store.name, id });
    while (nodes.length < this.#found.length) {
      const page = this.#found.slice(nodes.length, nodes.length + STEP);
      const outlines = await readOutlines(this.#store, page);
      for (const job of page) {
        const outline = outlines.get(job.id, job.queue);
        const isRoot = nodes.length === 0;
        if (!outline && isRoot)
          throw new MoonqError("JOB_NOT_FOUND", `there is no job ${MoonqError.show(id)}`);
        const state = outline?.state ?? "removed";
        nodes.push({ id: job.id, name: outline?.name, state, ...this.#unlessOwn("queue", job) });
        if (outline && (deep || isRoot)) await this.#follow(job, outline);
      }
    }
    return this.#graph;
  }

  async #follow(job: JobRef, outline: Outline): Promise<void> {
    if (this.#graph.edges.length >= this.#limit * EDGES_PER_JOB) {
      this.#graph.truncated = true;
      return;
    }
    const edges = await readEdges(this.#store.peer(job.queue), job.id, outline, this.#limit + 1);
    for (const direction of this.#directions) for (const other of edges[direction]) this.#find(other);
    for (const from of edges.dependencies) this.#link(from, job);
    // Only some of a dependent's own edges may be read, and this one need not be among them.
    if (Number.isFinite(this.#limit)) for (const to of edges.dependents) this.#link(job, to);
  }

  #find(job: JobRef): void {
    if (this.#places.get(job.id, job.queue) !== undefined) return;
    if (this.#found.length < this.#limit) this.#places.add(job, this.#found.push(job));
    else this.#graph.truncated = true;
  }

  #link(from: JobRef, to: JobRef): void {
    const ends = [from, to].map(({ id, queue }) => this.#places.get(id, queue));
    if (ends.includes(undefined) || this.#linked.has(String(ends))) return;
    this.#linked.add(String(ends));
    const queues = { ...this.#unlessOwn("fromQueue", from), ...this.#unlessOwn("toQueue", to) };
    this.#graph.edges.push({ from: from.id, to: to.id, ...queues });
  }

  #unlessOwn(field: string, { queue }: JobRef): object {
    return queue === this.#store.name ? {} : { [field]: queue };
  }
}

const limitField = check.fields<{ limit?: number }>({ limit: check.integer(1) });

export function readGraph(store: Store, id: string, options: unknown): Promise<JobGraph> {
  // As a callback, getGraph is given more than the id.
  const { limit } = limitField(typeof options === "object" ? options : undefined, "the options");
  return new GraphReader(store, ["dependencies", "dependents"], limit).read(id, true);
}

const deepField = check.fields<{ deep?: boolean }>({ deep: check.boolean });

export async function readRelatives(
  store: Store,
  id: string,
  direction: Direction,
  options: unknown,
): Promise<JobSummary[]> {
  const { deep = false } = deepField(options, "the options");
  return (await new GraphReader(store, [direction]).read(id, deep)).nodes.slice(1);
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
