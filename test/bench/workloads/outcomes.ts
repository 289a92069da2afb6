// Redis, and no library's event, says when the work is done.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import type { Producer } from "../contender.ts";

/** Waits until at most `left` jobs are unfinished, and returns how many are. */
export async function recorded(producer: Producer, { left = 0, pause = 1 } = {}): Promise<number> {
  for (;;) {
    const { unfinished } = await producer.counts();
    if (unfinished <= left) return unfinished;
    await sleep(pause);
  }
}

export async function expectCounts(
  producer: Producer,
  { unfinished = 0, completed = 0 } = {},
): Promise<void> {
  assert.deepEqual(await producer.counts(), { unfinished, completed, failed: 0 });
}
