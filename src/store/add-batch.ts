import type { Draft, LocalDraft } from "../record/draft.ts";
import { type Dependency, isRemote, JobMap } from "../record/job-ref.ts";
import { mayBeRefused } from "../redis/size-check.ts";
import { encodeRecord, ruleOf } from "./record.ts";

/** The work of one call, in plain jobs. A job with rules, or an edge, counts for more. */
const MAX_WEIGHT = 1000;
const RULE_WEIGHT = 6;
const EDGE_WEIGHT = 4;
const HALF_WEIGHT = EDGE_WEIGHT / 2;
/** Keeps a command of ordinary jobs under V8's large-object size, 128 KiB. */
const MAX_BYTES = 96 * 1024;

/** What a job of another queue is to its dependency, if more than a dependent: it has `inherit`, or added it. */
export type Role = "heir" | "parent";

/** The jobs and edges of one call, as lua/add.lua takes them. */
export class AddBatch {
  readonly records: string[] = [];
  readonly #ids: string[] = [];
  #rules: (object | false)[] | undefined;
  #custom: number[] | undefined;
  #bulks: [first: number, last: number, isPiece?: true][] | undefined;
  #edges: [string, string[]][] | undefined;
  #needs: string[] | undefined;
  /** The running job's children that it comes to depend on in this call. */
  readonly children: string[] = [];
  /** The same in other queues, and the halves of other edges that lead there, with the far end's address. */
  remoteChildren: string[] | undefined;
  #inward: [dependent: string, addresses: string[]][] | undefined;
  #outward: [dependency: string, address: string, role?: Role][] | undefined;
  #raises: true | undefined;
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

  /** How many more edges it has room for. */
  get edgeRoom(): number {
    return Math.ceil((MAX_WEIGHT - this.#weight) / EDGE_WEIGHT);
  }

  takes(draft: LocalDraft): boolean {
    return !this.full && this.agreesWith(draft);
  }

  /** Whether it could take the draft but for its size. */
  agreesWith(draft: LocalDraft): boolean {
    if (this.size > 0 && mayBeRefused(draft.data)) return false;
    // A call looks for existing ids before it writes, so it would miss one that a replacement in it frees.
    return !(this.#replaces && draft.options.jobId !== undefined);
  }

  /** A `linked` job is part of a graph, and so has a status of its own. */
  add(draft: LocalDraft, linked = false): void {
    const { jobId, deduplication } = draft.options;
    const record = encodeRecord(draft);
    const rule = ruleOf(draft, record.length);
    const position = this.#ids.push(draft.id);
    this.records.push(record);
    this.#bytes += record.length;
    this.#replaces ||= Boolean(
      deduplication?.replace || deduplication?.replaceDelayed || deduplication?.keepLast,
    );
    if (needsLatestFormat(draft)) this.#raises = true;
    this.#weight += rule || linked ? RULE_WEIGHT : 1;
    if (rule) this.#rules ??= new Array(position - 1).fill(false);
    this.#rules?.push(rule ?? false);
    if (jobId !== undefined || draft.id.startsWith("scheduler:")) {
      this.#custom ??= [];
      this.#custom.push(position);
    }
  }

  /** Adds jobs with all their edges, whatever room there is. They depend on none but each other. */
  addGraph(drafts: LocalDraft[]): void {
    for (const draft of drafts) this.add(draft, true);
    for (const { id, options } of drafts)
      if (options.dependsOn?.length) this.link(id, [...options.dependsOn] as string[]);
  }

  /** The latest `count` jobs are added all or none, whatever becomes of the others. A piece is of a larger add. */
  keepTogether(count: number, isPiece = false): void {
    if (count < (isPiece ? 1 : 2)) return;
    const first = this.size - count + 1;
    this.#bulks ??= [];
    this.#bulks.push(isPiece ? [first, this.size, true] : [first, this.size]);
  }

  /** `outside` are those of the dependencies that are not part of the add. */
  link(dependent: string, dependencies: string[], outside: string[] = []): void {
    this.#edges ??= [];
    this.#edges.push([dependent, dependencies]);
    if (outside.length > 0) this.#needs = (this.#needs ?? []).concat(outside);
    this.#weight += dependencies.length * EDGE_WEIGHT;
  }

  linkChildren(ids: string[]): void {
    this.children.push(...ids);
    this.#weight += ids.length * EDGE_WEIGHT;
  }

  linkInward(dependent: string, addresses: string[]): void {
    this.#inward ??= [];
    this.#inward.push([dependent, addresses]);
    this.#weight += addresses.length * HALF_WEIGHT;
  }

  /** An `outside` dependency is not part of the add. */
  linkOutward(dependency: string, address: string, role: Role | undefined, outside: boolean): void {
    this.#outward ??= [];
    this.#outward.push(role ? [dependency, address, role] : [dependency, address]);
    if (outside) this.#needs = (this.#needs ?? []).concat(dependency);
    this.#weight += HALF_WEIGHT;
  }

  linkRemoteChildren(addresses: string[]): void {
    this.remoteChildren = (this.remoteChildren ?? []).concat(addresses);
    this.#weight += addresses.length * HALF_WEIGHT;
  }

  request(): object {
    return {
      ids: this.size > 0 ? this.#ids : undefined,
      rules: this.#rules,
      custom: this.#custom,
      bulks: this.#bulks,
      linked: this.#edges && true,
      edges: this.#edges,
      needs: this.#needs,
      inward: this.#inward,
      outward: this.#outward,
      raises: this.#raises,
    };
  }
}

/** Whether moonq 0.1 would mishandle the job. */
export const needsLatestFormat = ({ options, wrapped }: Pick<Draft, "options" | "wrapped">): boolean =>
  Boolean(
    wrapped ||
      options.onFailure ||
      options.failurePolicy ||
      options.delayAfter ||
      options.schedule ||
      options.deduplication?.keepLast,
  );

/** Whether the jobs or their dependencies are not all in `queue`. */
export const spansQueues = (drafts: Draft[], queue: string): boolean =>
  drafts.some((draft) => draft.queue !== queue || draft.options.dependsOn?.some(isRemote));

/** Whether a bulk can go whole into a call that is all but full. */
export const isSmallBulk = (drafts: Draft[]): boolean =>
  drafts.length <= 50 && drafts.reduce((bytes, { data }) => bytes + data.length, 0) <= MAX_BYTES * (2 / 3);

/** Whether a graph is small, and nothing in it can be refused, so that others' jobs can go in its call. */
export function canShareBatch(drafts: Draft[]): boolean {
  if (drafts.length > 50) return false;
  const jobs = new JobMap<true>();
  for (const draft of drafts) jobs.add(draft, true);
  const selfContained = ({ queue, options }: Draft): boolean =>
    options.jobId === undefined &&
    options.neededBy === undefined &&
    (options.dependsOn ?? []).every((other: Dependency) => jobs.get(other, queue));
  const size = (total: number, { options, data }: Draft): number =>
    total + 1 + (options.dependsOn?.length ?? 0) + data.length / 4096;
  return drafts.every(selfContained) && drafts.reduce(size, 0) <= 100;
}
