import { setImmediate } from "../base/clock.ts";
import type { StepTimes } from "./stored-steps.ts";
import type { Outcome } from "./waits.ts";

interface Ended {
  times: StepTimes;
  release(): void;
}

const byEnding = ({ times: a }: Ended, { times: b }: Ended): number =>
  (a.seenIn ?? 0) - (b.seenIn ?? 0) || (a.finishedAt ?? 0) - (b.finishedAt ?? 0) || a.place - b.place;

/**
 * Lets waits that overlap settle in the order in which they ended, which is the same in every run. A race among them
 * would otherwise be won by whichever is read first, once a later run finds them all over.
 *
 * One settles at a time, and only while nothing is being read: the handler may be about to come to an earlier one.
 */
export class WaitOrder {
  /** The waits that have begun and not settled. */
  #unsettled = 0;
  /** The last of several to settle may still meet a rival that the handler has yet to come to. */
  #hasOverlapped = false;
  #reading = 0;
  #isReleasing = false;
  readonly #ended: Ended[] = [];

  get overlaps(): boolean {
    return this.#unsettled > 1;
  }

  /** Keeps waits from settling until `work` has ended. */
  async whileReading<T>(work: () => Promise<T>): Promise<T> {
    this.#reading++;
    try {
      return await work();
    } finally {
      this.#reading--;
      void this.#releaseAll();
    }
  }

  /** Gives what comes of a wait: at once if it is open, and otherwise in its turn. */
  async decide<T>(
    body: () => Promise<Outcome<T>>,
    timesOf: () => StepTimes | undefined,
  ): Promise<Outcome<T>> {
    let turn: Promise<void> | undefined;
    let isOpen = false;
    this.#unsettled++;
    this.#hasOverlapped ||= this.overlaps;
    try {
      return await this.whileReading(async () => {
        try {
          const outcome = await body();
          isOpen = "wait" in outcome;
          return outcome;
        } finally {
          const times = timesOf();
          if (times?.seenIn) turn = new Promise((release) => this.#ended.push({ times, release }));
        }
      });
    } finally {
      await turn;
      if (!isOpen) this.#unsettled--;
    }
  }

  async #releaseAll(): Promise<void> {
    if (this.#isReleasing) return;
    this.#isReleasing = true;
    while (this.#ended.length > 0) {
      // All that follows from what has just settled comes first, however many promises that takes.
      if (this.#hasOverlapped) await new Promise((resolve) => setImmediate(resolve));
      if (this.#reading > 0) break;
      this.#ended.sort(byEnding).shift()?.release();
    }
    this.#isReleasing = false;
  }
}
