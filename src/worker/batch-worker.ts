import * as check from "../base/check.ts";
import { type Duration, parseDuration } from "../base/duration.ts";
import type { Job } from "../job/job.ts";
import { Gatherer } from "./gatherer.ts";
import { type WorkerOptions, workerChecks } from "./options.ts";
import { Worker } from "./worker.ts";

export interface BatchWorkerOptions extends WorkerOptions {
  /** The most jobs in a batch. */
  size: number;
  /** How long the first job of a batch waits for others. Default 1 s. */
  maxWait?: Duration;
  /** How many batches run at once. Default 1. */
  concurrency?: number;
}

/** The handler of a `BatchWorker`. It returns nothing, or a result or an Error for each job, in order. */
export type BatchProcessor<TData = unknown, TResult = unknown, TName extends string = string> = (
  jobs: Job<TData, TResult, TName>[],
) => readonly (TResult | Error)[] | Promise<readonly (TResult | Error)[] | undefined> | Promise<void> | void;

/** A Worker whose handler gets many jobs at once. */
export class BatchWorker<TData = unknown, TResult = unknown, TName extends string = string> extends Worker<
  TData,
  TResult,
  TName
> {
  readonly #size: number;

  constructor(name: string, processor: BatchProcessor<TData, TResult, TName>, options: BatchWorkerOptions) {
    check.checkOptionNames(options, [...Object.keys(workerChecks), "size", "maxWait"], "worker options");
    const { size, maxWait = 1000, concurrency = 1, ...rest } = options;
    const gatherer = new Gatherer(
      check.callable(processor, "processor") as unknown as BatchProcessor,
      check.integer(1)(size, "size"),
      parseDuration(maxWait, "maxWait"),
      check.integer(1)(concurrency, "concurrency"),
    );
    super(name, gatherer as never, { ...rest, concurrency: size * concurrency });
    this.#size = size;
  }

  /** How many batches it runs at once. */
  override get concurrency(): number {
    return super.concurrency / this.#size;
  }

  override set concurrency(value: number) {
    super.concurrency = check.integer(1)(value, "concurrency") * this.#size;
  }
}
