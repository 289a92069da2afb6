import { randomId } from "../base/id.ts";
import { MoonqError } from "../base/moonq-error.ts";
import { sleep } from "../base/timer.ts";
import type { Draft } from "../record/draft.ts";
import { AddBatch } from "./add-batch.ts";
import { lockError } from "./lock-error.ts";
import type { Reply, Script } from "./script.ts";
import type { CallOptions, Store } from "./store.ts";

/** The running job that is adding children, and the step that records it. */
export interface Parent {
  id: string;
  lock: string;
  step: string;
  text: string;
}

export interface Added {
  addedAt: number;
  /** By position among the drafts, the id of the job that was there already. */
  duplicates: Map<number, string> | undefined;
}

export interface AddAnswer {
  /** Default: the time of the reply. */
  addedAt?: number;
  duplicates?: [number, string][];
}

/** Makes a call that adds jobs, and turns the refusals that any add can get into errors. */
export async function callAdding<T>(
  store: Store,
  script: Script,
  request: object,
  options: CallOptions,
): Promise<Reply<T>> {
  const deadline = performance.now() + store.timeout;
  for (;;) {
    const reply = await store.call<T>(script, request, options);
    const { refused, detail } = reply.answer;
    if (refused === "dependency") {
      throw new MoonqError(
        "UNKNOWN_DEPENDENCY",
        `dependsOn names ${MoonqError.show(detail)}, and there is no such job`,
      );
    }
    if (refused === "abandoned")
      throw new MoonqError("REDIS_UNAVAILABLE", "the add was interrupted, and nothing was added");
    if (refused !== "busy") return reply;
    if (performance.now() > deadline) {
      throw new MoonqError(
        "JOB_BUSY",
        `the job ${MoonqError.show(detail)} is still being added or removed by another call`,
      );
    }
    if (!(await store.call("settle", {})).answer.unsettled) await sleep(50, store.closed);
  }
}

export function addedOf({ now, answer }: Reply<AddAnswer>, offset = 0, found?: Added["duplicates"]): Added {
  for (const [position, id] of answer.duplicates ?? [])
    found = (found ?? new Map()).set(offset + position - 1, id);
  return { addedAt: answer.addedAt ?? now, duplicates: found };
}

/** Adds one batch, after the batch before it. */
export function addBatch(store: Store, batch: AddBatch, timeout: number): Promise<Reply<AddAnswer>> {
  const short = batch.short();
  const options = { texts: batch.records, ordered: true, durable: true, timeout, short };
  // Nothing refuses plain jobs.
  return short
    ? store.call("add", () => batch.request(), options)
    : callAdding(store, "add", batch.request(), options);
}

function split(drafts: Draft[], parent?: Parent): AddBatch[] {
  const batches = [new AddBatch()];
  const open = (draft?: Draft): AddBatch => {
    if (draft ? !batches.at(-1)?.takes(draft) : batches.at(-1)?.full) batches.push(new AddBatch());
    return batches.at(-1) as AddBatch;
  };
  const link = (id: string, dependencies: readonly string[] = []): void => {
    for (let from = 0; from < dependencies.length; ) from += open().link(id, dependencies, from);
  };
  for (const draft of drafts) open(draft).add(draft, true);
  // Of two drafts with one id, the first is the job.
  const seen = new Set<string>();
  for (const { id, options } of drafts) {
    if (!seen.has(id)) link(id, options.dependsOn);
    seen.add(id);
  }
  if (parent) link(parent.id, [...seen]);
  return batches;
}

/** Adds jobs and their edges, all or none: in one call if they fit, and otherwise through a gate. */
export async function addTogether(store: Store, drafts: Draft[], parent?: Parent): Promise<Added> {
  const batches = split(drafts, parent);
  const gate = batches.length > 1 ? { id: randomId(), life: store.timeout * 2 } : undefined;
  const family = parent && { id: parent.id, lock: parent.lock, step: parent.step };
  let added: Added = { addedAt: 0, duplicates: undefined };
  let offset = 0;
  for (const [i, batch] of batches.entries()) {
    const last = i === batches.length - 1;
    const request = {
      ...batch.request(),
      parent: family,
      gate: gate && { ...gate, index: i, state: last ? "open" : "filling" },
    };
    const texts = parent && last ? [...batch.records, parent.text] : batch.records;
    try {
      const reply = await callAdding<AddAnswer>(store, "add", request, {
        texts,
        ordered: true,
        durable: last,
      });
      if (parent && reply.answer.refused === "lock") throw lockError(parent.id, reply.answer.detail);
      added = addedOf(reply, offset, added.duplicates);
      offset += batch.size;
      // The jobs are safe by now: if this client cannot finish releasing them, a worker will.
      if (reply.answer.unsettled && last) await store.settle().catch(() => {});
    } catch (error) {
      const { code, cause } = error as MoonqError;
      if (gate && code !== "OUTCOME_UNKNOWN" && code !== "REDIS_UNAVAILABLE") {
        await store.callAndSettle("add", { gate: { ...gate, state: "abandoned" } }).catch(() => {});
      }
      if (last || code !== "OUTCOME_UNKNOWN") throw error;
      throw new MoonqError(
        "REDIS_UNAVAILABLE",
        "Redis stopped answering partway, and none of the jobs was added",
        { cause },
      );
    }
  }
  return added;
}
