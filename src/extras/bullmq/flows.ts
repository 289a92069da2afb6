// Stores trees of jobs as graphs, in which a parent depends on its children.
import type { JobOptions } from "../../index.ts";
import { addUnits, inputOf, type NewJob, type Unit } from "./adding.ts";
import type { Links } from "./link.ts";
import { waitOf } from "./numbers.ts";
import { inPages } from "./removal.ts";

interface Tree {
  job: NewJob;
  children?: Tree[];
}

/** The parents whose ids are taken. The stored job is to get their children. */
async function takenParents(links: Links, trees: Tree[]): Promise<Set<Tree>> {
  const nodes = [...trees];
  for (const { children = [] } of nodes) for (const child of children) nodes.push(child);
  const named = nodes.filter(({ job, children }) => children && job.opts.jobId);
  const stored = await inPages(named, ({ job }) => links.native(job.queueName).getJob(job.id as string));
  return new Set(named.filter((_, i) => stored[i]));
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

/** The jobs from `root` down, as far as those that are `taken`, whose children go to `roots`. */
function unitOf(links: Links, root: Tree, taken: Set<Tree>, roots: Tree[]): Unit {
  const unit: Unit = { jobs: [], inputs: [] };
  const nodes = [root];
  for (const node of nodes) {
    const { job, children = [] } = node;
    const input = inputOf(links, job, node !== root);
    input.opts.jobId = job.id;
    for (const child of children) (taken.has(node) ? roots : nodes).push(child);
    // If it went meanwhile, an add would bring it back with no children. Only an edge to a stored parent needs one.
    if (taken.has(node) && !input.opts.neededBy) continue;
    if (children.length > 0 && !taken.has(node)) Object.assign(input.opts, parentOptions(job, children));
    unit.jobs.push(job);
    unit.inputs.push(input);
  }
  return unit;
}

export async function addTrees(links: Links, trees: Tree[]): Promise<void> {
  const taken = await takenParents(links, trees);
  const [roots, units]: [Tree[], Unit[]] = [[...trees], []];
  for (const root of roots) units.push(unitOf(links, root, taken, roots));
  const sent = new Set(units.flatMap(({ jobs }) => jobs));
  await inPages(
    [...taken].filter(({ job }) => !sent.has(job)),
    ({ job }) => links.native(job.queueName).publish("duplicated", { jobId: job.id }),
  );
  await addUnits(
    links,
    units.filter(({ jobs }) => jobs.length > 0),
  );
}
