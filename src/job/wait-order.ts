import { setImmediate } from "../base/clock.ts";
import type { StepTimes } from "./stored-steps.ts";

interface Ended {
  times: StepTimes;
  release(): void;
}

const byEnding = ({ times: a }: Ended, { times: b }: Ended): number =>
  (a.seenIn ?? 0) - (b.seenIn ?? 0) || (a.finishedAt ?? 0) - (b.finishedAt ?? 0) || a.place - b.place;

/**
 * Lets waits that were begun together settle in the order in which they ended, which is the same in every run. A race
 * among them would otherwise be won by whichever is read first, once a later run finds them all over.
 */
export class WaitOrder {
  #begun = 0;
  #undecided = 0;
  #ended: Ended[] = [];

  /** Whether the waits that are being decided are several. */
  get overlaps(): boolean {
    return this.#begun > 1;
  }

  begin(): void {
    this.#begun++;
    this.#undecided++;
  }

  /** A wait has been looked into. If it has ended, at these `times`, this resolves when it is its turn to settle. */
  decide(times: StepTimes | undefined): Promise<void> {
    const turn = new Promise<void>((release) => (times ? this.#ended.push({ times, release }) : release()));
    if (--this.#undecided === 0) void this.#releaseAll();
    return turn;
  }

  async #releaseAll(): Promise<void> {
    const ended = this.#ended.sort(byEnding);
    [this.#ended, this.#begun] = [[], 0];
    for (const [i, { release }] of ended.entries()) {
      // All that follows from the one before comes first, however many promises that takes.
      if (i > 0) await new Promise((resolve) => setImmediate(resolve));
      release();
    }
  }
}
