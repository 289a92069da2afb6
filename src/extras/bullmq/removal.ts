// Removing jobs by BullMQ's rules for parents and children.
import { type DependencyOutcome, type JobRef, Job as NativeJob } from "../../index.ts";
import { type Kind, kindOf } from "./children.ts";
import { refusal } from "./errors.ts";
import { inPages } from "./in-pages.ts";
import { optionsOf } from "./job-fields.ts";
import type { Links } from "./link.ts";

/** A job to call methods on, with no read. */
export function handleOf(links: Links, { queue, id }: JobRef): NativeJob {
  return NativeJob.fromData(links.native(queue), { id, name: "job", data: null });
}

/** The job's descendants, nearest first, as far as `follows` allows. */
async function descendants(
  links: Links,
  root: JobRef,
  follows: (child: DependencyOutcome, kind: Kind) => Promise<boolean>,
): Promise<DependencyOutcome[]> {
  const found = new Map<string, DependencyOutcome>();
  for (let level: JobRef[] = [root]; level.length > 0; ) {
    const children = (await inPages(level, (job) => handleOf(links, job).getDependencyOutcomes())).flat();
    const followed = await inPages(children, async (child) => {
      const kind = kindOf(child);
      return kind !== undefined && follows(child, kind);
    });
    const isNew = (child: DependencyOutcome): boolean =>
      found.size < found.set(links.keyOf(child.queue, child.id), child).size;
    level = children.filter((child, i) => followed[i] && isNew(child));
  }
  return [...found.values()];
}

const stateNow = (links: Links, job: JobRef): Promise<string> => handleOf(links, job).getState();

const removeAll = (links: Links, jobs: JobRef[]): Promise<boolean[]> =>
  inPages(jobs, ({ queue, id }) => links.native(queue).remove(id));

/** A job gives up its deduplication id when it is removed, also one with a ttl. */
async function removeStored(links: Links, { queueName, id, opts, finishedOn }: NativeJob): Promise<boolean> {
  const queue = links.native(queueName);
  const isRemoved = await queue.remove(id, { finishedOn });
  if (isRemoved && opts.deduplication?.ttl)
    await queue.removeDeduplication(opts.deduplication.id, { jobId: id });
  return isRemoved;
}

/** Whether it is the next run of a schedule. */
export async function isUpcoming(links: Links, job: NativeJob): Promise<boolean> {
  const { repeatJobKey } = optionsOf(job);
  if (!repeatJobKey || job.processedOn) return false;
  return (await links.native(job.queueName).getJobScheduler(repeatJobKey))?.nextJobId === job.id;
}

/** Returns false, having removed nothing, if the job or one of the descendants that are to go with it is running. */
export async function removeJob(links: Links, ref: JobRef, removeChildren: boolean): Promise<boolean> {
  const queue = links.native(ref.queue);
  const [job, children] = await Promise.all([
    queue.getJob(ref.id),
    removeChildren ? descendants(links, ref, async () => true) : [],
  ]);
  if (!job) return true;
  if (await isUpcoming(links, job))
    throw refusal("JobBelongsToJobScheduler", ref.id, "is the next run of a schedule: remove that instead");
  const unfinished = children.filter(({ state }) => state === "pending");
  if ((await inPages(unfinished, (child) => stateNow(links, child))).includes("active")) return false;
  // Parents go first, or the removal of their children would let them run.
  if (!(await removeStored(links, job))) return (await stateNow(links, ref)) === "unknown";
  await removeAll(links, children);
  return true;
}

export async function removeUnstartedChildren(links: Links, parent: JobRef): Promise<void> {
  const isUnstarted = async (child: DependencyOutcome): Promise<boolean> =>
    child.state === "pending" && (await stateNow(links, child)) !== "active";
  await removeAll(links, await descendants(links, parent, isUnstarted));
}

/** The parents in the jobs' own queue that wait for nothing but these, and so on upwards, the topmost first. */
async function parentsLeftEmpty(
  links: Links,
  jobs: NativeJob[],
  earlier: Map<string, number>,
): Promise<NativeJob[]> {
  const touched = new Map<string, string>();
  for (const job of jobs) {
    const { parent } = optionsOf(job);
    const isAwaited =
      job.state !== "completed" &&
      (job.state !== "failed" || job.opts.failurePolicy === "wait") &&
      !job.detached;
    if (!parent || !isAwaited || parent.queue !== `${links.prefix}:${job.queueName}`) continue;
    earlier.set(parent.id, (earlier.get(parent.id) ?? 0) + 1);
    touched.set(parent.id, job.queueName);
  }
  const parents = await inPages([...touched], ([id, queue]) => links.native(queue).getJob(id));
  const empty = parents.filter(
    (parent): parent is NativeJob =>
      parent?.state === "blocked" && parent.pendingDependencies <= (earlier.get(parent.id) ?? 0),
  );
  return empty.length === 0 ? [] : [...(await parentsLeftEmpty(links, empty, earlier)), ...empty];
}

/** Removes jobs as `drain` and `clean` do: a parent in the same queue goes with its last child. Gives their ids. */
export async function sweep(links: Links, jobs: NativeJob[]): Promise<string[]> {
  const refs = (some: NativeJob[]): JobRef[] => some.map(({ queueName, id }) => ({ queue: queueName, id }));
  await removeAll(links, refs(await parentsLeftEmpty(links, jobs, new Map())));
  const removed = await inPages(
    jobs,
    async (job) => !(await isUpcoming(links, job)) && removeStored(links, job),
  );
  return jobs.filter((_, i) => removed[i]).map(({ id }) => id);
}
