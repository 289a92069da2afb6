import { captureScope } from "../base/async-scope.ts";
import { performance } from "../base/clock.ts";
import { MoonqError } from "../base/moonq-error.ts";
import { after } from "../base/timer.ts";
import type { Job } from "../job/job.ts";
import type { Run } from "./run.ts";
import type { Executor } from "./runner.ts";

interface Member {
  run: Run;
  /** When it stops waiting for others, by `performance.now()`. */
  until: number;
  begin(run: Run): void;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

/** Holds claimed jobs until there are enough for a batch, or the first has waited long enough. */
export class Gatherer implements Executor {
  readonly waits = true;
  readonly #processor: (jobs: Job[]) => unknown;
  readonly #size: number;
  #maxWait: number;
  #concurrency: number;
  #running = 0;
  readonly #inCleanScope = captureScope();
  readonly #members: Member[] = [];
  #cancel: (() => void) | undefined;

  constructor(processor: (jobs: Job[]) => unknown, size: number, maxWait: number, concurrency: number) {
    this.#processor = processor;
    this.#size = size;
    this.#maxWait = maxWait;
    this.#concurrency = concurrency;
  }

  execute(run: Run, begin: (run: Run) => void): Promise<unknown> {
    run.batched = true;
    return new Promise((resolve, reject) => {
      const count = this.#members.push({
        run,
        until: performance.now() + this.#maxWait,
        begin,
        resolve,
        reject,
      });
      if (count === 1 || count === this.#size) this.#dispatch(false);
    });
  }

  hurry(): void {
    for (const member of this.#members) member.until = 0;
    this.#dispatch(true);
  }

  resize(jobs: number): void {
    this.#concurrency = jobs / this.#size;
    this.#dispatch(false);
  }

  closing(): void {
    this.#maxWait = 0;
    this.hurry();
  }

  #dispatch(mayBePartial: boolean): void {
    this.#cancel?.();
    for (let [first] = this.#members; first && this.#running < this.#concurrency; [first] = this.#members) {
      const left = first.until - performance.now();
      if (this.#members.length < this.#size && (left > 0 || !mayBePartial)) {
        this.#cancel = after(left, () => this.#dispatch(true));
        return;
      }
      const members = this.#members.splice(0, this.#size);
      for (const { run, reject } of members) if (run.aborted) reject(run.signal.reason);
      const batch = members.filter(({ run }) => !run.aborted);
      if (batch.length > 0) void this.#inCleanScope(() => this.#run(batch));
    }
  }

  async #run(batch: Member[]): Promise<void> {
    this.#running++;
    // A batch of which every job has timed out or been cancelled gives up its place, returning or not.
    const aborts = batch.map(
      ({ run }) => new Promise((resolve) => run.signal.addEventListener("abort", resolve)),
    );
    const abandoned = Promise.all(aborts).then(() => batch.map(({ run }) => run.signal.reason));
    for (const { run, begin } of batch) begin(run);
    try {
      const work = async (): Promise<unknown> => this.#processor(batch.map(({ run }) => run.job));
      const outcomes = await Promise.race([work(), abandoned]);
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
    this.#running--;
    this.#dispatch(true);
  }
}
