// Stores trees of jobs as graphs, in which a parent depends on its children.
//
// A parent whose id is taken is not added, and the stored job gets its children by an add of their own. That job may
// come or go between the read and the add, and either is made good afterwards.
import type { JobOptions, MoonqError } from "../../index.ts";
import { addUnits, inputOf, type NewJob, type Unit } from "./adding.ts";
import { ErrorCode } from "./errors.ts";
import { inPages } from "./in-pages.ts";
import type { Links } from "./link.ts";
import type { Input } from "./numbering.ts";
import { waitOf } from "./numbers.ts";
import { snapshotOf } from "./values.ts";

interface Tree {
  job: NewJob;
  children?: Tree[];
}

const isNamedParent = ({ job, children }: Tree): boolean => Boolean(children && job.opts.jobId);

const isParentGone = (error: unknown): boolean => Object(error).code === ErrorCode.ParentJobNotExist;

/** Level by level, with nothing below a node that `endsAt`. It loops, so any depth will do. */
function nodesOf(roots: Tree[], endsAt?: (node: Tree) => boolean): Tree[] {
  const nodes = [...roots];
  for (const node of nodes) if (!endsAt?.(node)) for (const child of node.children ?? []) nodes.push(child);
  return nodes;
}

function parentOptions({ opts }: NewJob, children: Tree[]): JobOptions {
  const delay = waitOf(opts.delay);
  return {
    dependsOn: children.map(({ job }) => ({ queue: job.queueName, id: job.id as string })),
    onDependencyFailure: "wait",
    // Once its children have ended, it waits out its delay or else goes first.
    lifo: (!delay && !opts.priority) || undefined,
    delayAfter: delay || undefined,
    delay: undefined,
    runAt: undefined,
  };
}

/** One call of `add` or `addBulk`. */
export class FlowAdd {
  readonly #links: Links;
  readonly #trees: Tree[];
  readonly #inputs = new Map<Tree, Input>();
  readonly #taken = new Set<Tree>();

  constructor(links: Links, trees: Tree[]) {
    this.#links = links;
    this.#trees = trees;
    for (const node of nodesOf(trees)) {
      const input = inputOf(links, node.job);
      input.opts.jobId = node.job.id;
      this.#inputs.set(node, input);
    }
  }

  run(): Promise<void> {
    if (![...this.#inputs.keys()].some(isNamedParent)) return this.#add(this.#trees);
    // The caller may change its data during the read.
    for (const input of this.#inputs.values()) input.data = snapshotOf(input.data);
    return this.#readAndAdd(this.#trees);
  }

  async #readAndAdd(roots: Tree[]): Promise<void> {
    const named = nodesOf(roots).filter(isNamedParent);
    for (const node of named) this.#taken.delete(node);
    for (const node of await this.#stored(named)) this.#taken.add(node);
    await this.#add(roots);
  }

  async #stored(nodes: Tree[]): Promise<Tree[]> {
    const jobs = await inPages(nodes, ({ job }) =>
      this.#links.native(job.queueName).getJob(job.id as string),
    );
    return nodes.filter((_, i) => jobs[i]);
  }

  /** Adds the jobs from `roots` down to those that are taken, and then the children of each of these. */
  async #add(roots: Tree[]): Promise<void> {
    const branches = roots.map((root) => nodesOf([root], (node) => this.#taken.has(node)));
    const nodes = branches.flat();
    const taken = new Set(nodes.filter((node) => this.#taken.has(node)));
    const units = this.#unitsOf(branches);
    let duplicates: Set<NewJob>;
    try {
      duplicates = await addUnits(this.#links, units);
    } catch (error) {
      const hasGone = (error as MoonqError).code === "UNKNOWN_DEPENDENCY" && taken.size > 0;
      if (hasGone) return this.#readAndAdd(roots);
      throw error;
    }
    const sent = new Set(units.flatMap(({ jobs }) => jobs));
    const added = new Set([...sent].filter((job) => !duplicates.has(job)).map((job) => this.#keyOf(job)));
    for (const node of nodes.filter(isNamedParent)) {
      const { job } = node;
      if (!sent.has(job)) await this.#links.native(job.queueName).publish("duplicated", { jobId: job.id });
      if (taken.has(node)) await this.#addChildren(node);
      else if (!added.has(this.#keyOf(job))) await this.#linkChildren(node);
    }
  }

  async #addChildren(parent: Tree): Promise<void> {
    await this.#add(parent.children ?? []).catch((error: unknown) => {
      if (isParentGone(error)) return this.#readAndAdd([parent]);
      throw error;
    });
  }

  /** For a parent that another producer added first. A child that has run and gone must not come back. */
  async #linkChildren({ children = [] }: Tree): Promise<void> {
    const units = (await this.#stored(children)).map((child) => ({
      jobs: [child.job],
      inputs: [this.#inputs.get(child) as Input],
    }));
    await addUnits(this.#links, units).catch((error: unknown) => {
      if (!isParentGone(error)) throw error;
    });
  }

  #unitsOf(branches: Tree[][]): Unit[] {
    // Of several nodes with one id the first is the job, and it has the children of all.
    const childrenOf = new Map<string, Tree[]>();
    for (const node of branches.flat()) {
      if (!node.children || this.#taken.has(node)) continue;
      const key = this.#keyOf(node.job);
      const children = childrenOf.get(key) ?? [];
      for (const child of node.children) children.push(child);
      childrenOf.set(key, children);
    }
    return branches.map((nodes) => this.#unitOf(nodes, childrenOf)).filter(({ jobs }) => jobs.length > 0);
  }

  #unitOf(nodes: Tree[], childrenOf: Map<string, Tree[]>): Unit {
    const unit: Unit = { jobs: [], inputs: [] };
    for (const node of nodes) {
      const { job } = node;
      const input = this.#inputs.get(node) as Input;
      const neededBy = node === nodes[0] ? input.opts.neededBy : undefined;
      // If it went meanwhile, an add would bring it back with no children. Only an edge to a stored parent needs one.
      if (this.#taken.has(node) && !neededBy) continue;
      const children = childrenOf.get(this.#keyOf(job));
      const opts = Object.assign({}, input.opts, { neededBy }, children && parentOptions(job, children));
      unit.jobs.push(job);
      unit.inputs.push({ ...input, opts });
    }
    return unit;
  }

  #keyOf({ queueName, id }: NewJob): string {
    return this.#links.keyOf(queueName, id as string);
  }
}
