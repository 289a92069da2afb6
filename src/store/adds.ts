import type { Draft } from "../draft.ts";
import { randomId } from "../id.ts";
import { MoonqError } from "../moonq-error.ts";
import { sleep } from "../timer.ts";
import { encodeRecord, ruleOf } from "./record.ts";
import type { Reply, Script } from "./script.ts";
import type { ShortCall } from "./short-path.ts";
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

/** The work of one call, in plain jobs. A job with rules, or an edge, counts for more. */
const MAX_WEIGHT = 1000;
const RULE_WEIGHT = 3;
const EDGE_WEIGHT = 4;
/** Keeps a command of ordinary jobs under V8's large-object size, 128 KiB. */
const MAX_BYTES = 96 * 1024;
const SHORT_KEYS = ["meta", "jobs", "line", "wake"] as const;

const unlessEmpty = <T>(list: T[]): T[] | undefined => (list.length > 0 ? list : undefined);

/** The jobs and edges of one call, as lua/lib/adds.lua takes them. */
export class AddBatch {
  readonly records: string[] = [];
  readonly #ids: string[] = [];
  #rules: (object | false)[] | undefined;
  readonly #custom: number[] = [];
  readonly #edges: [string, string[]][] = [];
  #weight = 0;
  #bytes = 0;
  #replaces = false;

  get size(): number {
    return this.#ids.length;
  }

  get full(): boolean {
    return this.#weight >= MAX_WEIGHT || this.#bytes >= MAX_BYTES;
  }

  /** How much of a call in flight it counts for. A few large jobs fill a command long before they busy Redis. */
  get load(): number {
    return this.full ? Math.min(Math.max(this.#weight / MAX_WEIGHT, this.#bytes / 2 ** 20), 1) : 1;
  }

  /** A call looks for existing ids before it writes, so it would miss one that a replacement in it frees. */
  takes(draft: Draft): boolean {
    return !this.full && !(this.#replaces && draft.options.jobId !== undefined);
  }

  /** `linked` jobs are added together with edges, which takes the long path. */
  add(draft: Draft, linked = false): void {
    const record = encodeRecord(draft);
    const rule = ruleOf(draft, record.length) ?? (linked ? {} : undefined);
    const position = this.#ids.push(draft.id);
    this.records.push(record);
    this.#bytes += record.length;
    this.#replaces ||= draft.options.deduplication?.replace === true;
    this.#weight += rule ? RULE_WEIGHT : 1;
    if (rule) this.#rules ??= new Array(position - 1).fill(false);
    this.#rules?.push(rule ?? false);
    if (draft.options.jobId !== undefined || draft.id.startsWith("scheduler:")) this.#custom.push(position);
  }

  /** Adds jobs with all their edges, whatever room there is. */
  addGraph(drafts: Draft[]): void {
    for (const draft of drafts) this.add(draft, true);
    for (const { id, options } of drafts) if (options.dependsOn) this.link(id, options.dependsOn, 0, true);
  }

  /** Takes as many of the dependencies as there is room for, or all. Returns how many. */
  link(dependent: string, dependencies: string[], from: number, all = false): number {
    const room = Math.ceil((MAX_WEIGHT - this.#weight) / EDGE_WEIGHT);
    const taken = dependencies.slice(from, all ? undefined : from + room);
    this.#edges.push([dependent, taken]);
    this.#weight += taken.length * EDGE_WEIGHT;
    return taken.length;
  }

  /** The same call for lua/short/add.lua, if all its jobs are plain and have generated ids. */
  short(): ShortCall | undefined {
    if (this.#rules || this.#custom.length > 0) return undefined;
    return { script: "short/add", keys: SHORT_KEYS, values: this.#ids.join(""), texts: this.records };
  }

  request(): object {
    return {
      ids: unlessEmpty(this.#ids),
      rules: this.#rules,
      custom: unlessEmpty(this.#custom),
      edges: unlessEmpty(this.#edges),
    };
  }
}

/** Makes a call that adds jobs, and turns its refusals into errors. */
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
    if (refused === "lock") throw new MoonqError("LOCK_LOST", "the job is no longer held by this worker");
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

/** Whether a graph can share a batch with others' jobs: it is small, and nothing in it can be refused. */
export function isSociable(drafts: Draft[]): boolean {
  if (drafts.length > 50) return false;
  const ids = new Set(drafts.map(({ id }) => id));
  const own = ({ options }: Draft): boolean =>
    options.jobId === undefined && (options.dependsOn ?? []).every((id) => ids.has(id));
  const size = (total: number, { options, data }: Draft): number =>
    total + 1 + (options.dependsOn?.length ?? 0) + data.length / 4096;
  return drafts.every(own) && drafts.reduce(size, 0) <= 100;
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
  const link = (id: string, dependencies: string[] = []): void => {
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
