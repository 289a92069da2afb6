import type { JobState, QueueJob, QueueJobJson } from "@bull-board/api/typings/app";
import { type Job, MoonqError, type Queue } from "../../index.ts";
import { removeUnprocessed, retryCauses } from "./dependencies.ts";
import { checkDepth } from "./edits.ts";
import { dataFromEdit, type Source } from "./job-view.ts";
import { conflict, withInput } from "./status-code.ts";
import { STATUS_OF } from "./statuses.ts";

/** A job as Bull Board reads and operates it. It keeps only its view, so that a list's memory has a bound. */
export class BoardJob implements QueueJob {
  readonly id: string;
  /** Bull Board looks here only for a BullMQ parent. What it shows comes from `toJSON`. */
  readonly opts = {};
  /** Older versions of Bull Board find a job's queue by this, its name on the board. */
  readonly queueName: string;
  readonly queueQualifiedName: string;
  readonly #source: Source;
  readonly #view: QueueJobJson;

  constructor(source: Source, id: string, view: QueueJobJson) {
    this.id = id;
    this.queueName = source.boardName;
    this.queueQualifiedName = qualifiedName(source.queue);
    this.#source = source;
    this.#view = view;
  }

  toJSON(): QueueJobJson {
    return this.#view;
  }

  async getState(): Promise<JobState> {
    const job = await this.#read();
    // Bull Board retries no job in another state.
    return job ? STATUS_OF[job.state === "cancelled" ? "failed" : job.state] : "unknown";
  }

  async promote(): Promise<void> {
    if (!(await this.#source.queue.promote(this.id))) throw this.#refusal("promoted", "it is not delayed");
  }

  async changeDelay(delay: number): Promise<void> {
    if (!(await withInput(() => this.#source.queue.changeDelay(this.id, delay))))
      throw this.#refusal("rescheduled", "it is not delayed");
  }

  async changePriority({ priority = 0 }: { priority?: number }): Promise<void> {
    if (!(await withInput(() => this.#source.queue.changePriority(this.id, priority))))
      throw this.#refusal("given a priority", "it has finished, or has its place in an ordered group");
  }

  async remove(): Promise<void> {
    if (!(await this.#source.queue.remove(this.id))) throw this.#refusal("removed", "it is running or gone");
  }

  async retry(): Promise<void> {
    const { queue } = this.#source;
    if (await queue.retry(this.id)) return;
    const job = await this.#read();
    if (!job) throw this.#refusal("retried", "it is gone");
    // The page offers it for any job that has an error.
    if (job.stacktrace.length > 0 && (await queue.retry(this.id, { completed: true }))) return;
    if (job.state === "failed" && (await retryCauses(queue, this.id))) return;
    if (job.state === "completed") throw this.#refusal("retried", "it has completed; duplicate it instead");
    const causes = [
      "it has been retried already",
      job.opts.dependsOn && "a dependency stopped it that is gone, cancelled or in another queue",
      job.opts.deduplication && "another job holds its deduplication id",
    ];
    throw this.#refusal("retried", causes.filter(Boolean).join(", or "));
  }

  async getDependenciesCount(): Promise<{ unprocessed: number }> {
    return { unprocessed: (await this.#read())?.pendingDependencies ?? 0 };
  }

  async removeUnprocessedChildren(): Promise<void> {
    if (!(await removeUnprocessed(this.#source.queue, this.id)))
      throw this.#refusal(
        "freed of its children",
        "they are running, shared with other jobs, or in other queues",
      );
  }

  async updateData(edited: unknown): Promise<void> {
    const job = await this.#read();
    if (!job) throw this.#refusal("edited", "it is gone");
    await withInput(async () => {
      checkDepth(edited, "data");
      await job.updateData(await dataFromEdit(this.#source, job, edited));
    });
  }

  #read(): Promise<Job | null> {
    return this.#source.queue.getJob(this.id);
  }

  #refusal(verb: string, why: string): MoonqError {
    return conflict(`job ${MoonqError.show(this.id)} cannot be ${verb}: ${why}`);
  }
}

/** Tells a queue from every other on a board, BullMQ's included. */
export const qualifiedName = (queue: Queue): string => `${queue.prefix}:{${queue.name}}`;
