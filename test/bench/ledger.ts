import assert from "node:assert/strict";
import { abort } from "./contender.ts";

/** Counts the runs of jobs numbered from 0, to prove that none was lost or repeated. */
export class Ledger {
  /** Resolves once as many runs have begun as are expected. */
  readonly full: Promise<void>;
  readonly #runs: Uint8Array;
  readonly #runsEach: number;
  #left: number;
  #fill = () => {};

  constructor(jobs: number, runsEach = 1) {
    this.#runs = new Uint8Array(jobs);
    this.#runsEach = runsEach;
    this.#left = jobs * runsEach;
    this.full = new Promise((resolve) => {
      this.#fill = resolve;
    });
  }

  /** Returns which run of the job this is, from 1. */
  record(index: number): number {
    const run = this.runs(index) + 1;
    if (run > this.#runsEach) abort(`job ${index} ran ${run} times`);
    this.#runs[index] = run;
    if (--this.#left === 0) this.#fill();
    return run;
  }

  runs(index: number): number {
    return this.#runs[index] ?? abort(`job ${index} was never added`);
  }

  verify(): void {
    assert.equal(this.#left, 0, `${this.#left} runs never happened`);
  }
}
