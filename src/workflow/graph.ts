import * as check from "../base/check.ts";
import { MoonqError } from "../base/moonq-error.ts";
import { blame, type Draft, type Drafter, type LocalDraft } from "../record/draft.ts";
import { slotFor } from "../record/inputs.ts";
import { forbid, type JobOptions, type StoredOptions } from "../record/job-options.ts";
import {
  type Dependency,
  dependency,
  distinct,
  finderOf,
  isRemote,
  JobMap,
  relative,
} from "../record/job-ref.ts";

export interface GraphNode<TData = unknown, TName extends string = string, TRef extends string = string> {
  /** Names the job within the graph. */
  ref: TRef;
  name: TName;
  data?: TData;
  opts?: Omit<JobOptions, "deduplication">;
  /**
   * The jobs that must complete first: refs, or `{ queue, id }` of stored jobs. `opts.dependsOn` takes their ids too.
   */
  dependsOn?: readonly Dependency[];
  /** As in `JobInput`. */
  queue?: string;
}

/** A job in `addFlow`, which runs after its children. */
export interface FlowNode<TData = unknown, TName extends string = string> {
  name: TName;
  data?: TData;
  opts?: Omit<JobOptions, "deduplication">;
  children?: readonly FlowNode<TData, TName>[];
  /** Only needed for `resultOf`. */
  ref?: string;
  /** The queue to add it to. Default: the one that adds the flow, whatever its parent's is. */
  queue?: string;
}

export const MAX_GRAPH_JOBS = 100_000;
const MAX_GRAPH_EDGES = 500_000;

const dependencies = check.list(dependency);

function checkGraphSize(what: string, size: number, limit: number): void {
  if (size > limit)
    throw new MoonqError("INVALID_GRAPH", `a graph may have at most ${limit} ${what}, got ${size}`);
}

/** Refuses a cycle among the drafts, naming its jobs as `label` does. */
export function checkAcyclic(drafts: Draft[], label: (draft: Draft) => string = (draft) => draft.id): void {
  const byJob = new JobMap<Draft>();
  for (const draft of drafts) byJob.add(draft, draft);
  const marks = new Map<Draft, "open" | "done">();
  for (const root of drafts) {
    const path = marks.has(root) ? [] : [{ draft: root, next: 0 }];
    for (let step = path.at(-1); step; step = path.at(-1)) {
      const id = step.draft.options.dependsOn?.[step.next++];
      marks.set(step.draft, id === undefined ? "done" : "open");
      const dependency = id === undefined ? undefined : byJob.get(id, step.draft.queue);
      if (id === undefined) path.pop();
      else if (dependency && !marks.has(dependency)) path.push({ draft: dependency, next: 0 });
      else if (dependency && marks.get(dependency) === "open") {
        const cycle = path
          .slice(path.findIndex(({ draft }) => draft === dependency))
          .map(({ draft }) => label(draft));
        const names = cycle.slice(0, 10).map(MoonqError.show).join(" → ") + (cycle.length > 10 ? " → …" : "");
        throw new MoonqError(
          "INVALID_GRAPH",
          `the dependencies form a cycle: ${names} → ${MoonqError.show(cycle[0])}`,
        );
      }
    }
  }
}

/** A draft whose dependencies and result slots, all of which are refs, go by what those stand for. */
export function renamed<T extends LocalDraft>(draft: T, id: string, rename: (ref: string) => Dependency): T {
  const { dependsOn, results } = draft.options;
  const options = {
    ...draft.options,
    dependsOn: dependsOn?.length ? [...new Set(dependsOn as string[])].map(rename) : undefined,
    results: results?.map((slot) => slotFor(slot, rename(slot.id))),
  };
  return { ...draft, id, options };
}

/** A node before refs have been turned into ids. */
interface Unlinked {
  /** It depends on refs alone. */
  draft: Draft;
  /** The options that the node gave. */
  own: StoredOptions;
  /** The stored jobs that it depends on, and how `resultOf` finds one. */
  outside?: { all: Dependency[]; find(id: string): Dependency | undefined };
}

function outsideOf(stored: Dependency[], queue: string): Unlinked["outside"] {
  const all = distinct(stored.map((each) => relative(each, queue)));
  return { all, find: finderOf(all) };
}

function draftNode(drafter: Drafter, node: GraphNode, known: Set<string>): Unlinked {
  const own = drafter.options(node.opts);
  forbid(own, ["deduplication"], "in a graph");
  const listed = node.dependsOn === undefined ? [] : dependencies(node.dependsOn, "dependsOn");
  const refs = listed.filter((each) => !isRemote(each));
  const draft = drafter.draft(node.name, node.data, { ...own, dependsOn: refs }, node.queue);
  const stored = [...listed.filter(isRemote), ...(own.dependsOn ?? [])];
  const outside = stored.length > 0 ? outsideOf(stored, draft.queue) : undefined;
  const unknown = (draft.options.dependsOn as string[]).find(
    (ref) => !known.has(ref) && (refs.includes(ref) || !outside?.find(ref)),
  );
  if (unknown !== undefined) {
    throw new MoonqError("INVALID_GRAPH", `it depends on the unknown ref ${MoonqError.show(unknown)}`);
  }
  return { draft, own, outside };
}

function link({ draft, own, outside }: Unlinked, byRef: Map<string, Draft>): Draft {
  // Most such jobs then share one options object, which is encoded once.
  if (!draft.options.dependsOn?.length && !outside) return { ...draft, options: own };
  const linked = renamed(draft, draft.id, (ref) => {
    const other = byRef.get(ref);
    return other ? relative(other, draft.queue) : (outside?.find(ref) as Dependency);
  });
  const { dependsOn = [] } = linked.options;
  if (outside) linked.options.dependsOn = distinct([...dependsOn, ...outside.all]);
  return linked;
}

function checkRefs(nodes: readonly GraphNode[]): Set<string> {
  const known = new Set<string>();
  for (const node of nodes) {
    check.checkOptionNames(node, ["ref", "name", "data", "opts", "dependsOn", "queue"], "a graph node");
    const ref = check.text(node.ref, "a graph node's ref");
    if (known.has(ref))
      throw new MoonqError("INVALID_GRAPH", `the ref ${MoonqError.show(ref)} is used twice`);
    known.add(ref);
  }
  return known;
}

/** Checks a graph and gives its drafts, in the order of `nodes`, with refs turned into ids. */
export function draftGraph(drafter: Drafter, nodes: readonly GraphNode[]): Draft[] {
  if (!Array.isArray(nodes)) throw MoonqError.invalid("a graph", "an array of nodes", nodes, "INVALID_GRAPH");
  checkGraphSize("jobs", nodes.length, MAX_GRAPH_JOBS);
  const known = checkRefs(nodes);
  const byRef = new Map<string, Draft>();
  const refOf = new JobMap<string>();
  const unlinked = nodes.map((node: GraphNode) => {
    try {
      const each = draftNode(drafter, node, known);
      if (!refOf.add(each.draft, node.ref))
        throw new MoonqError("INVALID_GRAPH", `the jobId ${MoonqError.show(each.draft.id)} is used twice`);
      byRef.set(node.ref, each.draft);
      return each;
    } catch (error) {
      throw blame(error, `the node ${MoonqError.show(node.ref)}`);
    }
  });
  const drafts = unlinked.map((each) => link(each, byRef));
  const edges = drafts.reduce((total, { options }) => total + (options.dependsOn?.length ?? 0), 0);
  checkGraphSize("dependencies", edges, MAX_GRAPH_EDGES);
  checkAcyclic(drafts, (draft) => refOf.get(draft.id, draft.queue) ?? draft.id);
  return drafts;
}

/** A tree as a graph, level by level from the root. It loops, so any depth will do. */
export function flowToGraph<TData, TName extends string>(
  root: FlowNode<TData, TName>,
): GraphNode<TData, TName>[] {
  const flows = [root];
  const refAt = (index: number): string => flows[index]?.ref ?? `#${index}`;
  const nodes: GraphNode<TData, TName>[] = [];
  for (const flow of flows) {
    check.checkOptionNames(flow, ["name", "data", "opts", "children", "ref", "queue"], "a flow node");
    const { name, data, opts, queue, children = [] } = flow;
    if (!Array.isArray(children)) throw MoonqError.invalid("children", "an array", children, "INVALID_GRAPH");
    const dependsOn = children.map((child) => refAt(flows.push(child) - 1));
    checkGraphSize("jobs", flows.length, MAX_GRAPH_JOBS);
    nodes.push({ ref: refAt(nodes.length), name, data, opts, queue, dependsOn });
  }
  return nodes;
}
