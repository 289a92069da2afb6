import { performance } from "../base/clock.ts";
import { MoonqError } from "../base/moonq-error.ts";
import type { Link } from "../redis/link.ts";
import { bare } from "../redis/replies.ts";

export interface Durability {
  replicas: number;
  timeout: number;
}

const MIN_WAIT = 100;

/** How many replicas have all that was written before a WAIT, or why that is not known. */
type Count = unknown;

/** The WAITs that are out on one link. Redis does them one after another. */
interface Waits {
  /** How long they may take in all. */
  milliseconds: number;
  /** The one that others may share. All calls on a link have the same `Durability`. */
  shared?: Promise<Count>;
}

const waitsByLink = new WeakMap<Link, Waits>();

function notDurable(why: string, cause?: Error): MoonqError {
  return new MoonqError("NOT_DURABLE", `the write is on the primary, but ${why}`, { cause });
}

/** Sends a command and a WAIT. On one socket, but not on a Cluster's several, that vouches for earlier writes too. */
function sendWithWait(
  link: Link,
  [command, args]: [string, string[]],
  replicas: number,
  milliseconds: number,
  waits: Waits,
): Promise<[reply: unknown, count: Count]> {
  waits.milliseconds += milliseconds;
  const sending = link.sendAndWait(command, args, [String(replicas), String(milliseconds)]).finally(() => {
    waits.milliseconds -= milliseconds;
    waits.shared = undefined;
  });
  if (!link.masters) waits.shared = sending.then(([, count]) => count).catch(() => undefined);
  return sending;
}

/**
 * Sends a script and waits for replicas, unless it `wroteNothing`. Calls that come while a WAIT is out share the
 * next, and a WAIT gets only the time that those ahead of it leave, so timeouts do not add up. If it ends early,
 * the script is sent again with another.
 */
export async function sendDurably(
  link: Link,
  call: [command: string, args: string[]],
  { replicas, timeout }: Durability,
  wroteNothing: (reply: unknown) => boolean,
): Promise<unknown> {
  const waits = waitsByLink.get(link) ?? { milliseconds: 0 };
  const deadline = performance.now() + timeout;
  waitsByLink.set(link, waits);
  let reply: unknown;
  if (waits.shared) {
    // That one went out too early to vouch for this write.
    [reply] = await Promise.all([link.send(...call), waits.shared]);
    if (wroteNothing(reply)) return reply;
  }
  for (;;) {
    const left = Math.ceil(deadline - performance.now());
    const wait = Math.max(left - waits.milliseconds, Math.min(MIN_WAIT, timeout));
    const { shared } = waits;
    let count: Count;
    if (shared) count = await shared;
    else [reply, count] = await sendWithWait(link, call, replicas, wait, waits);
    if (Number(count) >= replicas || wroteNothing(reply)) return reply;
    if (count instanceof Error) {
      if (!/^(NOPERM|ERR)\b/.test(count.message)) throw count;
      throw notDurable(`Redis does not allow WAIT: ${bare(count).message}`, bare(count));
    }
    const isOver = deadline - performance.now() < 2 || (!shared && wait >= left);
    if (isOver && count !== undefined)
      throw notDurable(`reached only ${count} of ${replicas} replicas within ${timeout} ms`);
  }
}
