import type { Job, JobSummary } from "../../index.ts";
import { qualifiedName } from "./board-job.ts";
import { type Source, viewJob } from "./job-view.ts";
import { STATUS_OF } from "./statuses.ts";

/** Older versions of Bull Board give only the id. */
export interface FlowRequest {
  id: string;
  depth?: number;
  maxChildren?: number;
}

/** A job and those that it waits for, in the shape of BullMQ's flows. */
export interface FlowTree {
  job: object;
  children: FlowTree[];
}

/** Bull Board draws about this many, and asks for more on a click. */
const MAX_NODES = 200;

function dependencyCounts(dependencies: JobSummary[]): Record<string, number> {
  const count = (wanted: string): number => dependencies.filter(({ state }) => state === wanted).length;
  const processed = count("completed");
  const [failed, ignored] = [count("failed"), count("cancelled")];
  return { processed, failed, ignored, unprocessed: dependencies.length - processed - failed - ignored };
}

const constant =
  <T>(value: T) =>
  async (): Promise<T> =>
    value;

/** It holds on to nothing of the job's data, as a graph has hundreds of nodes. */
async function nodeOf(source: Source, job: Job, counts: Record<string, number>): Promise<object> {
  return {
    id: job.id,
    name: job.name,
    progress: job.progress && (await viewJob(source, job)).progress,
    queueName: source.boardName,
    queueQualifiedName: qualifiedName(source.queue),
    getState: constant(job.state === "cancelled" ? "unknown" : STATUS_OF[job.state]),
    getDependenciesCount: constant(counts),
  };
}

/** Reads level by level. The page draws a tree, so a job that several wait for stands under the nearest. */
export async function readFlow(source: Source, request: FlowRequest): Promise<FlowTree | null> {
  const { queue } = source;
  const { depth = 10, maxChildren = MAX_NODES } = request;
  const roots: FlowTree[] = [];
  const placed = new Set([request.id]);
  const pending = [{ id: request.id, level: 1, siblings: roots }];
  for (const { id, level, siblings } of pending) {
    const job = await queue.getJob(id);
    if (!job) continue;
    const dependencies = (await queue.getDependencies(id)).filter(
      (each) => each.state !== "removed" && (each.queue !== undefined || !placed.has(each.id)),
    );
    const children: FlowTree[] = [];
    siblings.push({ job: await nodeOf(source, job, dependencyCounts(dependencies)), children });
    const room =
      level < depth ? Math.min(maxChildren, Math.max(MAX_NODES, maxChildren + 1) - pending.length) : 0;
    // Those of other queues are counted and not drawn: the board may not be meant to show them.
    for (const dependency of dependencies.filter((each) => each.queue === undefined).slice(0, room)) {
      placed.add(dependency.id);
      pending.push({ id: dependency.id, level: level + 1, siblings: children });
    }
  }
  return roots[0] ?? null;
}
