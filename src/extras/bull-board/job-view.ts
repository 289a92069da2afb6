// What the board is shown of a job. Nothing of a job gets out but through here.
import type { QueueJobJson } from "@bull-board/api/typings/app";
import { type Job, type LogEntry, MoonqError, type Queue } from "../../index.ts";
import { type HiddenFields, partsOf, type Redaction, redactionOf } from "../redaction/index.ts";
import { LEFT_OUT, restore } from "./edits.ts";

/** A queue, and what is not to be shown of its jobs. */
export interface Source {
  queue: Queue;
  /** What Bull Board calls the queue. */
  boardName: string;
  hidden: HiddenFields;
}

const logsToLearnFrom = async ({ hidden }: Source, job: Job): Promise<LogEntry[]> =>
  hidden.none ? [] : job.getLogs();

export async function viewJob(source: Source, job: Job): Promise<QueueJobJson> {
  const redaction = await redactionOf(source, job, await logsToLearnFrom(source, job));
  // The page measures a finish from the start, or from 1970 for a job that ended without one.
  const endedUnrun = job.processedOn === undefined ? job.finishedOn : undefined;
  const when = endedUnrun ? ` (${new Date(endedUnrun).toISOString()})` : "";
  const reason = redaction.message(job.failedReason ?? "") + when;
  const stacks = job.stacktrace.map((stack) => redaction.message(stack));
  // The page shows the reason only where there is no stack, and a cancellation or an expiry adds none.
  const unexplained = reason !== "" && stacks.length > 0 && !stacks.at(-1)?.includes(reason);
  // The page takes the due time to be the timestamp plus opts.delay, also after a backoff.
  const delay = job.state === "delayed" && job.dueOn ? job.dueOn - job.timestamp : undefined;
  const opts = { ...(redaction.value(job.opts) as Job["opts"]), ...(delay && { delay, runAt: undefined }) };
  return {
    id: job.id,
    name: job.name,
    data: redaction.value(job.data),
    opts,
    progress: redaction.value(job.progress) as QueueJobJson["progress"],
    returnvalue: redaction.value(job.returnValue) ?? null,
    failedReason: reason,
    stacktrace: unexplained ? [...stacks, reason] : stacks,
    attemptsMade: job.attemptsMade,
    timestamp: job.timestamp,
    processedOn: job.processedOn,
    finishedOn: endedUnrun ? undefined : job.finishedOn,
    delay: delay ?? job.delay,
    priority: job.opts.priority,
    deduplicationId: opts.deduplication?.id,
  };
}

/** A view without the parts that can be large. */
export function abridge(view: QueueJobJson): QueueJobJson {
  const { attempts, delay, priority } = view.opts as Job["opts"];
  return {
    ...view,
    data: LEFT_OUT,
    opts: { attempts, delay, priority },
    progress: typeof view.progress === "number" ? view.progress : 0,
    returnvalue: view.returnvalue === null ? null : LEFT_OUT,
    stacktrace: [],
  };
}

export async function viewLogs(source: Source, job: Job): Promise<string[]> {
  const logs = await job.getLogs();
  const redaction = await redactionOf(source, job, logs);
  return logs.map(({ timestamp, level, message, meta }) => {
    const line = `${new Date(timestamp).toISOString()} ${level.toUpperCase()} ${redaction.message(message)}`;
    return meta === undefined ? line : `${line} ${JSON.stringify(redaction.value(meta))}`;
  });
}

/** The data that an edit of the job's view stands for. */
export async function dataFromEdit(source: Source, job: Job, edited: unknown): Promise<unknown> {
  const logs = await logsToLearnFrom(source, job);
  const before = await redactionOf(source, job, logs);
  const data = restore(edited, job.data, before);
  if (source.hidden.none) return data;
  // A value is masked in other places only for as long as a hidden field holds it.
  const after = await redactionOf(source, job, logs, data ?? null);
  const { values, messages } = partsOf(job, logs, data);
  const shownValues = values.map((value) => after.value(value));
  const shownMessages = messages.map((text) => after.message(text));
  const maskedAgainBy = (redaction: Redaction): string =>
    JSON.stringify([
      shownValues.map((value) => redaction.value(value)),
      shownMessages.map((text) => redaction.message(text)),
    ]);
  if (maskedAgainBy(before) === maskedAgainBy(after)) return data;
  const message =
    "this edit would reveal a hidden value that the job quotes elsewhere: duplicate the job instead";
  throw new MoonqError("REDACTED_VALUE", message);
}
