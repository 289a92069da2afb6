// Notes every run, to show that each job ran once and that groups kept their limits and their order.
import assert from "node:assert/strict";
import { setImmediate as nextTurn } from "node:timers/promises";
import type { Job } from "../../src/index.ts";

export class Ledger {
  readonly #added: Job[] = [];
  readonly #runs: string[] = [];
  readonly #running = new Map<string, number>();
  readonly #overfull = new Set<string>();

  get runs(): number {
    return this.#runs.length;
  }

  /** Takes jobs in the order in which they were added. */
  expect(jobs: Job[]): void {
    this.#added.push(...jobs);
  }

  readonly handler = async (job: Job): Promise<string> => {
    const { id = "", concurrency = 1 } = job.opts.group ?? {};
    this.#runs.push(job.id);
    this.#running.set(id, (this.#running.get(id) ?? 0) + 1);
    if (id && this.#running.get(id) > concurrency) this.#overfull.add(id);
    await nextTurn();
    this.#running.set(id, this.#running.get(id) - 1);
    return job.id;
  };

  assertBalanced(): void {
    assert.deepEqual(this.#runs.toSorted(), this.#added.map((job) => job.id).sort());
    assert.deepEqual([...this.#overfull], [], "no group ran more jobs at once than it may");
    const turns = new Map(this.#runs.map((id, turn) => [id, turn]));
    const latest = new Map<string, number>();
    for (const { id, opts } of this.#added) {
      if (!opts.group || opts.group.concurrency > 1) continue;
      assert.ok(
        turns.get(id) > (latest.get(opts.group.id) ?? -1),
        `${id} ran out of turn in ${opts.group.id}`,
      );
      latest.set(opts.group.id, turns.get(id));
    }
  }
}
