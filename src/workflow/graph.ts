import * as check from "../base/check.ts";
import { MoonqError } from "../base/moonq-error.ts";
import { blame, type Draft, type Drafter } from "../record/draft.ts";
import { forbid, type JobOptions, type StoredOptions } from "../record/job-options.ts";

/** A job in `addGraph`. */
export interface GraphNode<TData = unknown, TName extends string = string, TRef extends string = string> {
  /** Names the job within the graph. */
  ref: TRef;
  name: TName;
  data?: TData;
  opts?: Omit<JobOptions, "deduplication">;
  /** The refs of the jobs that must complete first. `opts.dependsOn` takes ids of stored jobs. */
  dependsOn?: readonly string[];
}

/** A job in `addFlow`, which runs after its children. */
export interface FlowNode<TData = unknown, TName extends string = string> {
  name: TName;
  data?: TData;
  opts?: Omit<JobOptions, "deduplication">;
  children?: readonly FlowNode<TData, TName>[];
  /** Only needed for `resultOf`. */
  ref?: string;
}

export const MAX_GRAPH_JOBS = 100_000;
const MAX_GRAPH_EDGES = 500_000;

const refs = check.list(check.text);

function checkGraphSize(what: string, size: number, limit: number): void {
  if (size > limit)
    throw new MoonqError("INVALID_GRAPH", `a graph may have at most ${limit} ${what}, got ${size}`);
}

/** Refuses a cycle among the drafts, naming its jobs as `label` does. */
export function checkAcyclic(drafts: Draft[], label: (draft: Draft) => string = (draft) => draft.id): void {
  const byId = new Map(drafts.toReversed().map((draft) => [draft.id, draft]));
  const marks = new Map<Draft, "open" | "done">();
  for (const root of drafts) {
    const path = marks.has(root) ? [] : [{ draft: root, next: 0 }];
    for (let step = path.at(-1); step; step = path.at(-1)) {
      const id = step.draft.options.dependsOn?.[step.next++];
      marks.set(step.draft, id === undefined ? "done" : "open");
      const dependency = id === undefined ? undefined : byId.get(id);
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

/** A draft whose dependencies and result slots go by other ids. */
export function renamed(draft: Draft, id: string, rename: (id: string) => string): Draft {
  const { dependsOn, results } = draft.options;
  const options = {
    ...draft.options,
    dependsOn: dependsOn?.length ? [...new Set(dependsOn.map(rename))] : undefined,
    results: results?.map((slot) => ({ ...slot, id: rename(slot.id) })),
  };
  return { ...draft, id, options };
}

/** A node's draft, which depends on refs alone, and the options that the node gave. */
function draftNode(drafter: Drafter, node: GraphNode, known: Set<string>): [Draft, StoredOptions] {
  const options = drafter.options(node.opts);
  forbid(options, ["deduplication"], "in a graph");
  const inside = node.dependsOn === undefined ? [] : refs(node.dependsOn, "dependsOn");
  const outside = options.dependsOn ?? [];
  const draft = drafter.draft(node.name, node.data, { ...options, dependsOn: inside });
  const unknown = draft.options.dependsOn?.find(
    (ref) => !known.has(ref) && (inside.includes(ref) || !outside.includes(ref)),
  );
  if (unknown !== undefined) {
    throw new MoonqError("INVALID_GRAPH", `it depends on the unknown ref ${MoonqError.show(unknown)}`);
  }
  return [draft, options];
}

/** Checks a graph and gives its drafts, in the order of `nodes`, with refs turned into ids. */
export function draftGraph(drafter: Drafter, nodes: readonly GraphNode[]): Draft[] {
  if (!Array.isArray(nodes)) throw MoonqError.invalid("a graph", "an array of nodes", nodes, "INVALID_GRAPH");
  checkGraphSize("jobs", nodes.length, MAX_GRAPH_JOBS);
  const known = new Set<string>();
  for (const node of nodes) {
    check.checkOptionNames(node, ["ref", "name", "data", "opts", "dependsOn"], "a graph node");
    const ref = check.text(node.ref, "a graph node's ref");
    if (known.has(ref))
      throw new MoonqError("INVALID_GRAPH", `the ref ${MoonqError.show(ref)} is used twice`);
    known.add(ref);
  }
  const idOf = new Map<string, string>();
  const refOf = new Map<string, string>();
  const unlinked = nodes.map((node: GraphNode) => {
    try {
      const [draft, own] = draftNode(drafter, node, known);
      if (refOf.has(draft.id))
        throw new MoonqError("INVALID_GRAPH", `the jobId ${MoonqError.show(draft.id)} is used twice`);
      idOf.set(node.ref, draft.id);
      refOf.set(draft.id, node.ref);
      return { draft, own };
    } catch (error) {
      throw blame(error, `the node ${MoonqError.show(node.ref)}`);
    }
  });
  const drafts = unlinked.map(({ draft, own }) => {
    // Most such jobs then share one options object, which is encoded once.
    if (!draft.options.dependsOn?.length) return { ...draft, options: own };
    const linked = renamed(draft, draft.id, (ref) => idOf.get(ref) ?? ref);
    if (own.dependsOn)
      linked.options.dependsOn = [...new Set([...(linked.options.dependsOn ?? []), ...own.dependsOn])];
    return linked;
  });
  const edges = drafts.reduce((total, { options }) => total + (options.dependsOn?.length ?? 0), 0);
  checkGraphSize("dependencies", edges, MAX_GRAPH_EDGES);
  checkAcyclic(drafts, (draft) => refOf.get(draft.id) ?? draft.id);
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
    check.checkOptionNames(flow, ["name", "data", "opts", "children", "ref"], "a flow node");
    const { name, data, opts, children = [] } = flow;
    if (!Array.isArray(children)) throw MoonqError.invalid("children", "an array", children, "INVALID_GRAPH");
    const dependsOn = children.map((child) => refAt(flows.push(child) - 1));
    checkGraphSize("jobs", flows.length, MAX_GRAPH_JOBS);
    nodes.push({ ref: refAt(nodes.length), name, data, opts, dependsOn });
  }
  return nodes;
}
