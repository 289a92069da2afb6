// Stores the jobs of Queue, Job.create and FlowProducer.
import type { JobRef, MoonqError, Job as NativeJob } from "../../index.ts";
import { refusal, unsupported } from "./errors.ts";
import { NO_NAME } from "./job-fields.ts";
import { type JobsOptions, nativeOptions, type ParentOptions } from "./job-options.ts";
import type { Links } from "./link.ts";
import type { Input } from "./numbering.ts";
import { waitOf } from "./numbers.ts";
import { Runs } from "./runs.ts";
import { storedData, textOf } from "./values.ts";

/** A job that is yet to be stored. It gets its id and time from that. */
export interface NewJob {
  id?: string;
  timestamp: number;
  readonly name: string;
  readonly data: unknown;
  readonly opts: JobsOptions;
  readonly queueName: string;
}

export function inputOf(links: Links, { name, data, opts, queueName }: NewJob): Input {
  if ((opts as { repeat?: unknown }).repeat && !opts.repeatJobKey)
    throw unsupported("option repeat", "BullMQ 6 has upsertJobScheduler in its place");
  const options = nativeOptions(opts, data);
  if (opts.parent) options.neededBy = { queue: links.nameIn(opts.parent.queue), id: opts.parent.id };
  return {
    name: name === "" ? NO_NAME : textOf(name),
    data: storedData(data),
    opts: options,
    queue: queueName,
  };
}

/** Adds inputs all or none. Those that name a stored parent all name `parent`. */
function store(links: Links, inputs: Input[], parent: ParentOptions | undefined): Promise<NativeJob[]> {
  const adding = links.numbering(inputs[0]?.queue as string).add(inputs);
  if (!parent) return adding;
  for (const run of Runs.of(parent.queue, parent.id)) run.hasNewChildren = true;
  return adding.catch((error: MoonqError) => {
    throw error.code === "JOB_NOT_FOUND"
      ? refusal("ParentJobNotExist", parent.id, `is named as a parent, and is not in ${parent.queue}`)
      : error;
  });
}

function needsRescheduling({ opts }: NewJob, stored: NativeJob): boolean {
  return (
    stored.duplicate &&
    stored.id !== opts.jobId &&
    Boolean(opts.deduplication?.reschedule) &&
    !opts.deduplication?.replace
  );
}

/** An add that is kept for later gives the id of the job that it waits for. */
async function standForHolder(links: Links, job: NewJob): Promise<void> {
  const queue = links.native(job.queueName);
  const [holder, stored] = await Promise.all([
    queue.getDeduplicationJobId(textOf(job.opts.deduplication?.id as string)),
    queue.getJob(job.id as string),
    // The job is stored, whatever becomes of these reads.
  ]).catch(() => []);
  if (holder && (!stored || stored.state === "blocked")) job.id = holder;
}

/** Jobs that are added as one, of which the first may name a stored parent. */
export interface Unit {
  jobs: NewJob[];
  inputs: Input[];
}

async function addUnder(
  links: Links,
  { jobs, inputs }: Unit,
  parent: ParentOptions | undefined,
): Promise<NativeJob[]> {
  const stored = await store(links, inputs, parent);
  const changes: Promise<unknown>[] = [];
  for (const [i, job] of jobs.entries()) {
    const added = stored[i] as NativeJob;
    job.id = added.id;
    if (!job.opts.timestamp && !added.duplicate) job.timestamp = added.timestamp;
    if (needsRescheduling(job, added))
      changes.push(links.native(job.queueName).changeDelay(added.id, waitOf(job.opts.delay)));
    if (job.opts.deduplication?.keepLastIfActive && !added.duplicate)
      changes.push(standForHolder(links, job));
  }
  if (changes.length > 0) await Promise.all(changes);
  return stored;
}

/** One add can give children to one stored job, so there is an add for each such parent. Gives the duplicates. */
export async function addUnits(links: Links, units: Unit[]): Promise<Set<NewJob>> {
  const duplicates = new Set<NewJob>();
  const byParent = new Map<string, Unit[]>();
  for (const unit of units) {
    const parent = unit.inputs[0]?.opts.neededBy as JobRef | undefined;
    const key = parent ? links.keyOf(parent.queue, parent.id) : "";
    if (!byParent.get(key)?.push(unit)) byParent.set(key, [unit]);
  }
  for (const some of byParent.values()) {
    const merged = { jobs: some.flatMap(({ jobs }) => jobs), inputs: some.flatMap(({ inputs }) => inputs) };
    const stored = await addUnder(links, merged, merged.jobs[0]?.opts.parent);
    for (const [i, job] of merged.jobs.entries()) if (stored[i]?.duplicate) duplicates.add(job);
  }
  return duplicates;
}

export function addJobs(links: Links, jobs: NewJob[]): Promise<unknown> {
  if (jobs.some(({ opts }) => opts.parent))
    return addUnits(
      links,
      jobs.map((job) => ({ jobs: [job], inputs: [inputOf(links, job)] })),
    );
  return jobs.length === 0
    ? Promise.resolve()
    : addUnder(links, { jobs, inputs: jobs.map((job) => inputOf(links, job)) }, undefined);
}
