import { type Job, type JobSummary, type LogEntry, type MoonqError, Queue } from "../../index.ts";
import type { HiddenFields } from "./hidden-fields.ts";
import { Redaction } from "./redaction.ts";

/** Each is a read on every poll, and a job can have any number. */
const MAX_DEPENDENCIES_READ = 20;
/** Of its steps' values, and of its messages. */
const LEARNED = { maxBytes: 2 ** 20 };

/** All of a job that may hold or quote a hidden value. */
export function partsOf(
  job: Job,
  logs: LogEntry[],
  data: unknown,
): { values: unknown[]; messages: string[] } {
  return {
    values: [data, job.returnValue, job.progress, job.opts, ...logs.map(({ meta }) => meta)],
    messages: [job.failedReason ?? "", ...job.stacktrace, ...logs.map(({ message }) => message)],
  };
}

async function readDependency(own: Queue, { id, queue: name }: JobSummary): Promise<Job | null> {
  if (name === undefined) return own.getJob(id);
  const other = new Queue(name, own.opts).on("error", () => {});
  return other.getJob(id).finally(() => other.close());
}

/** Knows the hidden values of the job, its steps and its messages, and if it has failed, of the jobs whose results it was given. */
export async function redactionOf(
  { queue, hidden }: { queue: Queue; hidden: HiddenFields },
  job: Job,
  logs: LogEntry[],
  data = job.data,
): Promise<Redaction> {
  const { values, messages } = partsOf(job, logs, data);
  const redaction = new Redaction(hidden, [...values, ...messages]);
  if (hidden.none) return redaction;
  for (const read of [() => job.getSteps(LEARNED), () => job.getMessages(LEARNED)])
    for (const { name, value } of await read()) redaction.learn({ [name]: value });
  if (job.stacktrace.length === 0) return redaction;
  const dependencies = await queue.getDependencies(job.id).catch((error: MoonqError) => {
    if (error.code === "JOB_NOT_FOUND") return [];
    throw error;
  });
  for (const summary of dependencies.slice(0, MAX_DEPENDENCIES_READ)) {
    const dependency = await readDependency(queue, summary);
    redaction.learn(dependency?.data);
    redaction.learn(dependency?.returnValue);
  }
  return redaction;
}
