import type { Draft } from "../record/draft.ts";
import { encodeRecord, ruleOf } from "./record.ts";
import type { ShortCall } from "./short-path.ts";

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
  link(dependent: string, dependencies: readonly string[], from: number, all = false): number {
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
