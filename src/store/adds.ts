import { randomId } from "../base/id.ts";
import { MoonqError } from "../base/moonq-error.ts";
import type { Draft } from "../record/draft.ts";
import { AddBatch } from "./add-batch.ts";
import { callUntilFree } from "./busy-id.ts";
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
  addedAt: string;
  duplicates?: [position: number, id: string][];
  /** The positions of the jobs that wait for a busy id. */
  skipped?: number[];
}

/** Makes a call that adds jobs all or none, and turns the refusals that any add can get into errors. */
export async function callAdding(
  store: Store,
  script: Script,
  request: object,
  options: CallOptions,
): Promise<Reply<AddAnswer>> {
  const reply = await callUntilFree<AddAnswer>(store, script, request, options);
  const { refused, detail } = reply.answer;
  if (refused === "dependency") {
    const message = `dependsOn names ${MoonqError.show(detail)}, and there is no such job`;
    throw new MoonqError("UNKNOWN_DEPENDENCY", message);
  }
  if (refused === "abandoned")
    throw new MoonqError("REDIS_UNAVAILABLE", "the add was interrupted, and nothing was added");
  return reply;
}

export function addedOf({ answer }: Reply<AddAnswer>, offset = 0, found?: Added["duplicates"]): Added {
  for (const [position, id] of answer.duplicates ?? [])
    found = (found ?? new Map()).set(offset + position - 1, id);
  return { addedAt: Number(answer.addedAt), duplicates: found };
}

function split(drafts: Draft[], parent?: Parent): AddBatch[] {
  let batch = new AddBatch();
  const batches = [batch];
  const startAnother = (): void => {
    batch = new AddBatch();
    batches.push(batch);
  };
  const spread = (ids: readonly string[], link: (some: string[]) => void): void => {
    for (let from = 0; from < ids.length; ) {
      if (batch.full) startAnother();
      const some = ids.slice(from, from + batch.edgeRoom);
      link(some);
      from += some.length;
    }
  };
  // Of two drafts with one id, the first is the job.
  const byId = new Map<string, Draft>();
  for (const draft of drafts) {
    if (!batch.takes(draft)) startAnother();
    batch.add(draft, true);
    if (!byId.has(draft.id)) byId.set(draft.id, draft);
  }
  const isOutside = (id: string): boolean => !byId.has(id);
  for (const { id, options } of byId.values())
    spread(options.dependsOn ?? [], (some) => batch.link(id, some, some.filter(isOutside)));
  if (parent) spread([...byId.keys()], (some) => batch.linkChildren(some));
  for (const each of batches) each.keepTogether(each.size);
  return batches;
}

/** Adds jobs and their edges, all or none: in one call if they fit, and otherwise through a gate. */
export async function addTogether(store: Store, drafts: Draft[], parent?: Parent): Promise<Added> {
  const batches = split(drafts, parent);
  const gate = batches.length > 1 ? { id: randomId(), life: store.timeout * 2 } : undefined;
  let added: Added = { addedAt: 0, duplicates: undefined };
  let offset = 0;
  for (const [i, batch] of batches.entries()) {
    const last = i === batches.length - 1;
    const request = {
      ...batch.request(),
      linked: true,
      parent: parent && { id: parent.id, lock: parent.lock, step: parent.step, children: batch.children },
      gate: gate && { ...gate, index: i, state: last ? "open" : "filling" },
    };
    const texts = parent && last ? [...batch.records, parent.text] : batch.records;
    try {
      const reply = await callAdding(store, "add", request, {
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
        await store
          .callAndSettle("add", { linked: true, gate: { ...gate, state: "abandoned" } })
          .catch(() => {});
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
