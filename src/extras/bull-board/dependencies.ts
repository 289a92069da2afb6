// What the board's buttons do to the jobs that one depends on. Other queues' jobs are not this board's to touch.
import type { Queue } from "../../index.ts";

/** Retries the failed jobs that have stopped this one, which comes back with them. Whether there was any. */
export async function retryCauses(queue: Queue, id: string): Promise<boolean> {
  const stopped = new Set([id]);
  let hasRetried = false;
  for (const each of stopped) {
    if ((await queue.getJob(each))?.failedCode !== "DEPENDENCY_FAILED") continue;
    for (const cause of await queue.getDependencies(each)) {
      if (cause.queue !== undefined || cause.state !== "failed") continue;
      if (await queue.retry(cause.id)) hasRetried = true;
      else stopped.add(cause.id);
    }
  }
  return hasRetried;
}

/** Removes the jobs that this one alone waits for, unless they run, and lets it go on. Whether there was any. */
export async function removeUnprocessed(queue: Queue, id: string): Promise<boolean> {
  let hasRemoved = false;
  for (const child of await queue.getDependencies(id)) {
    if (child.queue !== undefined || ["active", "completed", "removed"].includes(child.state)) continue;
    if ((await queue.getDependents(child.id)).length > 1) continue;
    await queue.detach(child.id);
    if (await queue.remove(child.id)) hasRemoved = true;
  }
  return hasRemoved;
}
