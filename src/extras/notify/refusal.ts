import type { RetryLater } from "../../index.ts";
import { type FailureCode, shortLine, Throttled } from "./channel.ts";

/** A provider's "no" that points at the sender: a limit, a login, a policy. The message waits instead of failing. */
export interface Refusal {
  /** What the message fails with if waiting does not help. */
  code: FailureCode;
  reason: string;
  /** Whether a provider also answers so about a single recipient or message. */
  mayBeOneMessage?: boolean;
}

export function withRefusal<T extends Throttled | RetryLater>(wait: T, refusal: Refusal): T {
  const reason = shortLine(refusal.reason);
  return Object.assign(wait, { message: reason, code: refusal.code, refusal: { ...refusal, reason } });
}

/** The error that holds a channel for at least `delay`. */
export function holdChannel(refusal: Refusal, delay = 0): Throttled {
  return withRefusal(new Throttled(delay), refusal);
}
