import type { Job } from "../../index.ts";
import type { Refusal } from "./refusal.ts";

const FIRST_WAIT = 1000;
const LONGEST_HOLD = 5 * 60_000;
const LONGEST_MESSAGE_WAIT = 30 * 60_000;
/** Longer than a daily quota takes to renew, or a weekend to pass. */
const GIVE_UP_AFTER = 3 * 86_400_000;

/** A message's refusals so far. They are kept in its job's progress, where every worker and the user see them. */
export interface Refused {
  since: number;
  times: number;
  code: string;
  reason: string;
}

export function countRefusal(progress: Job["progress"], { code, reason }: Refusal, now: number): Refused {
  const { since = now, times = 0 } = Object(Object(progress).refused) as Partial<Refused>;
  return { since, times: times + 1, code, reason };
}

const doubling = (times: number, longest: number): number => Math.min(FIRST_WAIT * 2 ** (times - 1), longest);

/** It outgrows the hold, so that the channel is not held again and again by one message. */
export const messageWait = ({ times }: Refused): number => doubling(times, LONGEST_MESSAGE_WAIT);

/** What one worker has seen of one channel: it decides whether a refusal holds the channel, and for how long. */
export class Holds {
  #lastSentAt = Number.NEGATIVE_INFINITY;
  #holdsSinceSent = 0;
  #heldUntil = 0;

  sent(now: number): void {
    this.#lastSentAt = now;
    this.#holdsSinceSent = 0;
  }

  /** Not once it has lasted too long, nor if other mail has gone out since and so the fault is this message's. */
  isWorthWaiting({ mayBeOneMessage }: Refusal, { since, times }: Refused, now: number): boolean {
    const othersGetThrough = times > 1 && this.#lastSentAt >= since;
    return now - since < GIVE_UP_AFTER && !(mayBeOneMessage && othersGetThrough);
  }

  /** The length of a hold that begins now. Sends that were under way together are refused together, and count once. */
  begin(now: number): number {
    if (now >= this.#heldUntil || this.#holdsSinceSent === 0) this.#holdsSinceSent++;
    const length = doubling(this.#holdsSinceSent, LONGEST_HOLD);
    this.#heldUntil = now + length;
    return length;
  }
}
