import { performance } from "../base/clock.ts";
import { BLOCK, type BlockingCall } from "../redis/blocker.ts";
import { keyWatch, type Rounds, type Watcher } from "../redis/key-watch.ts";

export type { Membership } from "../redis/key-watch.ts";

/** A worker, as it waits on its queue's wake key. */
export interface Sleeper extends Watcher {
  /** There may be something to do. */
  wake(): void;
  /** Another worker has been woken, and may not act. */
  standBy(): void;
}

/** A call takes one wake-up. When they have come back to back for this long, more are waiting than is worth it. */
const MAX_STREAK = 400;

function popAny(keys: string[]): BlockingCall {
  return {
    send: (link, interruptKey) => link.send("bzpopmin", [...keys, interruptKey, String(BLOCK / 1000)]),
    interrupt: (link, interruptKey) => link.send("zadd", [interruptKey, "0", "wake"]),
  };
}

/** One that waits is woken rather than one that is busy. */
function handOut(sleepers: Sleeper[], member: string): void {
  const chosen = member === "wake" ? (sleepers.find(({ waitsFor }) => waitsFor) ?? sleepers[0]) : undefined;
  for (const sleeper of sleepers) if (sleeper !== chosen) sleeper.standBy();
  chosen?.wake();
}

const rounds: Rounds<Sleeper> = (blocker, members, keyPrefix) => {
  let fastest = Number.POSITIVE_INFINITY;
  let streakSince = 0;
  let turn = 0;
  return async (sleepers) => {
    const keys = [...new Set(sleepers.map(({ key }) => key))];
    // Redis serves the first key that has something, so each comes first in turn.
    keys.push(...keys.splice(0, turn++ % keys.length));
    const began = performance.now();
    const reply = (await blocker.block(popAny(keys), keys[0] as string)) as
      | [string, string]
      | null
      | undefined;
    const now = performance.now();
    fastest = Math.min(fastest, now - began);
    if (now - began > 2 * fastest + 1 || streakSince === 0) streakSince = now;
    if (!reply) return reply === null;
    const key = reply[0].slice(keyPrefix.length);
    handOut(
      [...members].filter((sleeper) => sleeper.key === key),
      reply[1],
    );
    if (now - streakSince > MAX_STREAK) {
      streakSince = now;
      for (const sleeper of members) sleeper.standBy();
    }
    return true;
  };
};

/** Has a worker hear of its queue's wake-ups, through the call that it shares with this process's other workers. */
export const watchWakeUps = keyWatch(rounds);
