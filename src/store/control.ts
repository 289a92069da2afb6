import { MoonqError } from "../base/moonq-error.ts";
import { sleep } from "../base/timer.ts";
import { unescapeQueue } from "../record/job-ref.ts";
import { addsJob, deliverAll, undelivered } from "./outbox.ts";
import type { Section } from "./reads.ts";
import type { Sharing } from "./shared-calls.ts";
import { perStore, type Store } from "./store.ts";

/** lua/features/actions.lua has these. */
export type Action =
  | "cancel"
  | "uncancel"
  | "retry"
  | "promote"
  | "changeDelay"
  | "changePriority"
  | "detach"
  | "remove"
  | "relink";

interface ActionOptions {
  finishedAt?: number;
  delay?: number;
  priority?: number;
  lifo?: boolean;
  completed?: boolean;
  keepAttempts?: boolean;
}

interface Act extends ActionOptions {
  action: Action;
  id: string;
}

const acting = perStore<Sharing<Act, boolean>>((store) => ({
  maxItems: 100,
  maxBytes: Number.POSITIVE_INFINITY,
  async send(items, _, results) {
    let unsettled = false;
    await store.call("act", () => ({ items: items.slice(results.length) }), {
      ordered: true,
      goesOn(answer) {
        results.push(...(answer as { allowed: boolean[] }).allowed);
        unsettled ||= answer.unsettled === true;
        return results.length < items.length;
      },
    });
    // The actions have been taken: if this client cannot do their chores, a worker will.
    if (unsettled) await store.settle().catch(() => {});
  },
}));

/** Returns whether the job was in a state to allow it. */
export function act(store: Store, action: Action, id: string, options?: ActionOptions): Promise<boolean> {
  return store.shared.join(acting(store), { action, id, ...options });
}

export interface Sweep {
  reference?: string;
  name?: string;
  /** Spare jobs that finished, or if unfinished were added, less than this long ago. Default 0. */
  olderThan?: number;
  spareActive?: boolean;
  /** Spare the jobs of a tally that is open. */
  whileClosed?: boolean;
}

/** Acts on every job of the sections, a page per call, and counts those that allowed it. */
export async function actOnAll(
  store: Store,
  action: Action,
  sections: Section[],
  sweep: Sweep = {},
): Promise<number> {
  const { reference, name, olderThan = 0, spareActive, whileClosed } = sweep;
  // Without an end in time, jobs that keep coming, or keep failing again, would keep the sweep going.
  const before = (await store.ready()) + 1 - olderThan;
  let total = 0;
  for (const section of sections) {
    let cursor: string | undefined;
    do {
      const request = {
        action,
        name,
        spareActive,
        whileClosed,
        before,
        page: { section, reference, cursor, count: 200 },
      };
      const { answer } = await store.callAndSettle<{ count: number; cursor?: string }>("sweep", request);
      total += answer.count;
      cursor = answer.cursor;
    } while (cursor !== undefined);
  }
  return total;
}

export async function removeDeduplication(store: Store, id: string, only?: string): Promise<boolean> {
  return (await store.call<{ removed: boolean }>("undeduplicate", { id, only }, { ordered: true })).answer
    .removed;
}

export async function takeNumbers(store: Store, count: number): Promise<number> {
  return Number((await store.call<{ first: string }>("count", { count }, { ordered: true })).answer.first);
}

export async function publish(store: Store, name: string, text: string): Promise<void> {
  await store.call("publish", { name }, { texts: [text], ordered: true });
}

async function checkNothingIsOwed(store: Store): Promise<void> {
  for await (const { to, letter } of undelivered(store)) {
    if (!addsJob(letter) || to === "") continue;
    const owed = `${letter.kind === "failure" ? "an onFailure job" : "a tally's last job"} that could not be delivered to ${MoonqError.show(unescapeQueue(to))}`;
    throw new MoonqError("QUEUE_ACTIVE", `the queue has ${owed}: pass { force: true } to delete it anyway`);
  }
}

export async function obliterate(store: Store, force: boolean): Promise<void> {
  const linger = 100;
  await deliverAll(store);
  if (!force) await checkNothingIsOwed(store);
  const { refused, detail, lingers } = (
    await store.call<{ lingers?: boolean }>("obliterate", { force, linger })
  ).answer;
  if (refused)
    throw new MoonqError(
      "QUEUE_ACTIVE",
      `the queue has running jobs (${detail}): pass { force: true } to delete it anyway`,
    );
  await store.forgetReceipts();
  if (lingers) await sleep(linger + 2);
}
