import { performance } from "../base/clock.ts";
import { MoonqError } from "../base/moonq-error.ts";
import type { Link } from "../redis/link.ts";
import { bare } from "../redis/replies.ts";

export interface Durability {
  replicas: number;
  timeout: number;
}

const MIN_WAIT = 100;

/** For each link, how long the WAITs that are out on it may take in all. Redis does them one after another. */
const waitsAhead = new WeakMap<Link, { milliseconds: number }>();

function notDurable(why: string, cause?: Error): MoonqError {
  return new MoonqError("NOT_DURABLE", `the write is on the primary, but ${why}`, { cause });
}

/**
 * Sends a script and waits for replicas, unless it `wroteNothing`. Its WAIT gets only the time that those ahead of
 * it leave, so their timeouts do not add up. If they end early, it is sent again for the rest.
 */
export async function sendDurably(
  link: Link,
  [command, args]: [string, string[]],
  { replicas, timeout }: Durability,
  wroteNothing: (reply: unknown) => boolean,
): Promise<unknown> {
  const ahead = waitsAhead.get(link) ?? { milliseconds: 0 };
  const deadline = performance.now() + timeout;
  waitsAhead.set(link, ahead);
  for (let left = timeout; ; ) {
    const wait = Math.max(left - ahead.milliseconds, Math.min(MIN_WAIT, left));
    ahead.milliseconds += wait;
    const [reply, count] = await link
      .sendAndWait(command, args, [String(replicas), String(wait)])
      .finally(() => {
        ahead.milliseconds -= wait;
      });
    if (Number(count) >= replicas || wroteNothing(reply)) return reply;
    if (count instanceof Error) {
      if (!/^(NOPERM|ERR)\b/.test(count.message)) throw count;
      throw notDurable(`Redis does not allow WAIT: ${bare(count).message}`, bare(count));
    }
    left = wait === left ? 0 : Math.floor(deadline - performance.now());
    if (left < 2) throw notDurable(`reached only ${count} of ${replicas} replicas within ${timeout} ms`);
  }
}
