import { escapeQueue } from "../record/job-ref.ts";
import { presentErrors, type SettledJob } from "../record/settled-job.ts";
import { inspect } from "./reads.ts";
import type { Store } from "./store.ts";

/** What has become of the jobs of one reference since its tally was opened, whether or not they are kept. */
export interface Tally {
  /** Differs from that of every earlier tally of the reference. */
  id: string;
  added: number;
  completed: number;
  failed: number;
  /** Includes jobs that were removed before they finished. */
  cancelled: number;
  /** Failed jobs by their error's `code`: "UNKNOWN" if it had none, and "OTHER" past 100 codes. */
  errors: Record<string, number>;
  /** Whether the reference has been cancelled. */
  closed: boolean;
  checkpoint: string | undefined;
}

/** Returns whether there was a tally before. */
export async function changeTally(
  store: Store,
  action: "open" | "update" | "close" | "reopen" | "reopened" | "remove",
  reference: string,
  changes?: { checkpoint?: string; onSettled?: { to: string; job: string } },
): Promise<boolean> {
  for (;;) {
    const { answer } = await store.call<{ found: boolean; more?: boolean }>("tally", {
      action,
      reference,
      ...changes,
    });
    if (!answer.more) return answer.found;
  }
}

export function sealTally(store: Store, reference: string, job: SettledJob<number>): Promise<boolean> {
  const to = job.queue === undefined || job.queue === store.name ? "" : escapeQueue(job.queue);
  return changeTally(store, "update", reference, { onSettled: { to, job: JSON.stringify(job) } });
}

export async function readTally(store: Store, reference: string): Promise<Tally | null> {
  const { tally } = await inspect<{ tally?: Tally & { openedAt: string } }>(store, "tally", { reference });
  if (!tally) return null;
  const { added, completed, failed, cancelled, closed = false, checkpoint } = tally;
  const errors = presentErrors(tally.errors);
  return { id: tally.openedAt, added, completed, failed, cancelled, errors, closed, checkpoint };
}
