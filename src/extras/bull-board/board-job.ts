import { isDeepStrictEqual } from "node:util";
import type { JobState, QueueJob, QueueJobJson } from "@bull-board/api/typings/app";
import { type Job, MoonqError, type Queue } from "../../index.ts";
import { type HiddenFields, Redaction, restore } from "./redaction.ts";
import { conflict, withInput } from "./status-code.ts";
import { STATUS_OF } from "./statuses.ts";

/** A job as Bull Board reads and operates it. Nothing of the job gets out but through here. */
export class BoardJob implements QueueJob {
  readonly id: string;
  /** Bull Board looks here only for a BullMQ parent. What it shows comes from `toJSON`. */
  readonly opts = {};
  readonly queueQualifiedName: string;
  readonly #queue: Queue;
  readonly #job: Job;
  readonly #hidden: HiddenFields;

  constructor(queue: Queue, job: Job, hidden: HiddenFields) {
    this.id = job.id;
    this.queueQualifiedName = qualifiedName(queue);
    this.#queue = queue;
    this.#job = job;
    this.#hidden = hidden;
  }

  toJSON(): QueueJobJson {
    const job = this.#job;
    const redaction = this.#redaction();
    // The page measures a finish from the start, or from 1970 for a job that ended without one.
    const endedUnrun = job.processedOn === undefined ? job.finishedOn : undefined;
    const when = endedUnrun ? ` (${new Date(endedUnrun).toISOString()})` : "";
    const reason = redaction.text(this.#reason()) + when;
    const stacks = job.stacktrace.map((stack) => redaction.text(stack));
    // The page shows the reason only where there is no stack, and a cancellation or an expiry adds none.
    const unexplained = reason !== "" && stacks.length > 0 && !stacks.at(-1)?.includes(reason);
    // The page takes the due time to be the timestamp plus opts.delay, also after a backoff.
    const delay = job.state === "delayed" && job.dueOn ? job.dueOn - job.timestamp : undefined;
    const opts = { ...job.opts, ...(delay && { delay, runAt: undefined }) };
    const shown = redaction.value(opts) as Job["opts"];
    return {
      id: job.id,
      name: job.name,
      data: redaction.value(job.data),
      opts: shown,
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
      deduplicationId: shown.deduplication?.id,
    };
  }

  async getState(): Promise<JobState> {
    const state = await this.#job.getState();
    return state === "unknown" ? state : STATUS_OF[state];
  }

  async getLogs(): Promise<string[]> {
    const entries = await this.#job.getLogs();
    const redaction = this.#redaction(entries.flatMap(({ message, meta }) => [message, meta]));
    return entries.map(({ timestamp, level, message, meta }) => {
      const line = `${new Date(timestamp).toISOString()} ${level.toUpperCase()} ${redaction.text(message)}`;
      return meta === undefined ? line : `${line} ${JSON.stringify(redaction.value(meta))}`;
    });
  }

  async promote(): Promise<void> {
    if (!(await this.#queue.promote(this.id))) throw this.#refusal("promoted", "it is not delayed");
  }

  async remove(): Promise<void> {
    if (!(await this.#queue.remove(this.id))) throw this.#refusal("removed", "it is running or gone");
  }

  async retry(): Promise<void> {
    if (await this.#queue.retry(this.id)) return;
    const { state, opts } = this.#job;
    if (state === "completed") throw this.#refusal("retried", "it has completed; duplicate it instead");
    const causes = [
      "it has been retried already",
      opts.dependsOn?.length && "a dependency stopped it, and retrying that one brings it back",
      opts.deduplication && "another job holds its deduplication id",
    ];
    throw this.#refusal("retried", causes.filter(Boolean).join(", or "));
  }

  async updateData(edited: unknown): Promise<void> {
    const job = this.#job;
    const before = this.#redaction();
    const logs = this.#hidden.none ? [] : await job.getLogs();
    await withInput(() => {
      const data = restore(edited, before.value(job.data), job.data);
      // A value is masked in other places only for as long as a hidden field holds it.
      const rest = [job.returnValue, job.progress, job.opts, job.failedReason, job.stacktrace, logs];
      const after = this.#redaction([], data).value([data, ...rest]);
      if (isDeepStrictEqual(before.value(after), after)) return job.updateData(data);
      const message =
        "this edit would reveal a hidden value that the job quotes elsewhere: duplicate the job instead";
      throw new MoonqError("REDACTED_VALUE", message);
    });
  }

  #redaction(more: unknown[] = [], data: unknown = this.#job.data): Redaction {
    const { returnValue, progress, opts } = this.#job;
    return new Redaction(this.#hidden, [data, returnValue, progress, opts, more]);
  }

  #reason(): string {
    const { failedReason = "", failedCode } = this.#job;
    // The rest quotes another job's error, which may hold that job's hidden values.
    const quotesAnother = failedCode === "DEPENDENCY_FAILED" && !this.#hidden.none;
    return quotesAnother ? failedReason.replace(/ failed: .*/s, " failed") : failedReason;
  }

  #refusal(verb: string, why: string): MoonqError {
    return conflict(`job ${MoonqError.show(this.id)} cannot be ${verb}: ${why}`);
  }
}

/** Tells a queue from every other on a board, BullMQ's included. */
export const qualifiedName = (queue: Queue): string => `${queue.prefix}:{${queue.name}}`;
