import * as check from "./check.ts";
import { type Duration, parseDuration } from "./duration.ts";
import type { Job } from "./job.ts";
import { MoonqError } from "./moonq-error.ts";
import { after } from "./timer.ts";
import { type WorkerOptions, workerChecks } from "./worker/options.ts";
import { Worker } from "./worker.ts";

export interface BatchWorkerOptions extends WorkerOptions {
  /** The most jobs in a batch. */
  size: number;
  /** How long the first job of a batch waits for others. Default 1 s. */
  maxWait?: Duration;
  /** How many batches run at once. Default 1. */
  concurrency?: number;
}

/**
 * Returns an outcome for each job, in order: an Error fails that job, and anything else is its result.
 * Returning nothing completes them all, and throwing fails them all.
 */
export type BatchProcessor<TData = unknown, TResult = unknown, TName extends string = string> = (
  jobs: Job<TData, TResult, TName>[],
) => readonly (TResult | Error)[] | Promise<readonly (TResult | Error)[] | undefined> | Promise<void> | void;

interface Member {
  job: Job;
  since: number;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

/** Holds running jobs until there are enough for a batch, or the first has waited long enough. */
class Gatherer {
  readonly #processor: BatchProcessor;
  readonly #size: number;
  #maxWait: number;
  #free: number;
  #members: Member[] = [];
  #cancel: (() => void) | undefined;

  constructor(processor: BatchProcessor, size: number, maxWait: number, concurrency: number) {
    this.#processor = processor;
    this.#size = size;
    this.#maxWait = maxWait;
    this.#free = concurrency;
  }

  join(job: Job): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const count = this.#members.push({ job, since: performance.now(), resolve, reject });
      if (count === 1 || count === this.#size) this.#dispatch(false);
    });
  }

  /** Stops waiting for fuller batches. */
  hurry(): void {
    this.#maxWait = 0;
    this.#dispatch(true);
  }

  #dispatch(mayBePartial: boolean): void {
    this.#cancel?.();
    for (let [first] = this.#members; first && this.#free > 0; [first] = this.#members) {
      const left = first.since + this.#maxWait - performance.now();
      if (this.#members.length < this.#size && (left > 0 || !mayBePartial)) {
        this.#cancel = after(left, () => this.#dispatch(true));
        return;
      }
      void this.#run(this.#members.splice(0, this.#size));
    }
  }

  async #run(members: Member[]): Promise<void> {
    for (const { job, reject } of members) if (job.signal.aborted) reject(job.signal.reason);
    const batch = members.filter(({ job }) => !job.signal.aborted);
    if (batch.length === 0) return;
    this.#free--;
    try {
      const outcomes = await this.#processor(batch.map(({ job }) => job));
      if (outcomes !== undefined && !(Array.isArray(outcomes) && outcomes.length === batch.length)) {
        throw MoonqError.invalid(
          "a batch's outcome",
          `nothing, or an array of ${batch.length}`,
          outcomes,
          "INVALID_DATA",
        );
      }
      for (const [i, { resolve, reject }] of batch.entries()) {
        const outcome: unknown = outcomes?.[i];
        if (outcome instanceof Error) reject(outcome);
        else resolve(outcome);
      }
    } catch (error) {
      for (const { reject } of batch) reject(error);
    }
    this.#free++;
    // Later, as a processor that throws at once gets here from within #dispatch.
    queueMicrotask(() => this.#dispatch(true));
  }
}

/** A Worker whose handler gets many jobs at once. Each job keeps its own lock, retries and events. */
export class BatchWorker<TData = unknown, TResult = unknown, TName extends string = string> extends Worker<
  TData,
  TResult,
  TName
> {
  constructor(name: string, processor: BatchProcessor<TData, TResult, TName>, options: BatchWorkerOptions) {
    check.checkOptionNames(options, [...Object.keys(workerChecks), "size", "maxWait"], "worker options");
    const { size, maxWait = 1000, concurrency = 1, ...rest } = options;
    const gatherer = new Gatherer(
      check.callable(processor, "processor") as unknown as BatchProcessor,
      check.integer(1)(size, "size"),
      parseDuration(maxWait, "maxWait"),
      check.integer(1)(concurrency, "concurrency"),
    );
    super(name, (job) => gatherer.join(job as Job) as Promise<TResult>, {
      ...rest,
      concurrency: size * concurrency,
    });
    this.on("closing", () => gatherer.hurry());
  }
}
