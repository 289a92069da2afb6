import { MoonqError, type Queue, type Tally } from "../../index.ts";

/**
 * A campaign's counts. Each message counts once, by its last outcome. `enqueued` less the three outcomes is what is
 * still to be sent.
 */
export interface Campaign {
  enqueued: number;
  /** Messages that the provider took. */
  sent: number;
  /** Messages that failed for good. */
  failed: number;
  cancelled: number;
  /** `failed`, by the error's code. */
  errors: Record<string, number>;
}

export function referenceOf(id: unknown): string {
  if (typeof id !== "string" || id === "")
    throw MoonqError.invalid("the campaign's id", "a non-empty string", id);
  return `campaign:${id}`;
}

export function checkQueue(queue: unknown): void {
  if (typeof Object(queue).openTally !== "function")
    throw MoonqError.invalid("the first argument", "a Queue", queue);
}

export function toCampaign({ added, completed, failed, cancelled, errors }: Tally): Campaign {
  return { enqueued: added, sent: completed, failed, cancelled, errors };
}

/** The counts at one instant, whether or not the jobs are kept. null if there is no such campaign. */
export async function getCampaign<D, R, N extends string>(
  queue: Queue<D, R, N>,
  id: string,
): Promise<Campaign | null> {
  checkQueue(queue);
  const tally = await queue.getTally(referenceOf(id));
  return tally && toCampaign(tally);
}

/**
 * Starts no further send, and stops a running dispatch within a second. Sends under way finish and are counted. It
 * resolves once all the rest are counted as cancelled, and says whether there is such a campaign. The id stays
 * cancelled until it is resumed or deleted.
 */
export async function cancelCampaign<D, R, N extends string>(
  queue: Queue<D, R, N>,
  id: string,
): Promise<boolean> {
  if (!(await getCampaign(queue, id))) return false;
  await queue.cancel({ reference: referenceOf(id), active: false });
  return true;
}

/**
 * Stops a campaign and frees its jobs, counts and memory of recipients, so that its id can be used afresh. Says
 * whether there was one.
 */
export async function deleteCampaign<D, R, N extends string>(
  queue: Queue<D, R, N>,
  id: string,
): Promise<boolean> {
  checkQueue(queue);
  const reference = referenceOf(id);
  await removeJobs(queue, reference);
  // Only now, so that a deletion that is cut short leaves the campaign stopped and can be run again.
  const found = await queue.removeTally(reference);
  // A dispatch may have added one more page meanwhile.
  await removeJobs(queue, reference);
  return found;
}

async function removeJobs<D, R, N extends string>(queue: Queue<D, R, N>, reference: string): Promise<void> {
  await queue.cancel({ reference });
  await queue.remove({ reference });
}
