import type { Draft } from "../record/draft.ts";
import { addressOf, isRemote, JobMap, type JobRef } from "../record/job-ref.ts";
import { AddBatch, type Role, spansQueues } from "./add-batch.ts";

/** The calls that one queue gets, and where its drafts are among all. */
class Part {
  readonly queue: string;
  readonly batches = [new AddBatch()];
  readonly positions: number[] = [];

  constructor(queue: string) {
    this.queue = queue;
  }

  add(draft: Draft, position: number): void {
    this.#batch((batch) => batch.takes(draft)).add(draft, true);
    this.positions.push(position);
  }

  /** Shares out edges among as many calls as they need. */
  spread<T>(edges: readonly T[], link: (batch: AddBatch, some: T[]) => void): void {
    for (let from = 0; from < edges.length; ) {
      const batch = this.#batch(({ full }) => !full);
      const some = edges.slice(from, from + batch.edgeRoom);
      link(batch, some);
      from += some.length;
    }
  }

  #batch(hasRoom: (batch: AddBatch) => boolean): AddBatch {
    if (!hasRoom(this.batches.at(-1) as AddBatch)) this.batches.push(new AddBatch());
    return this.batches.at(-1) as AddBatch;
  }
}

/** The half of an edge that its dependency's queue has. */
interface Outward {
  dependency: JobRef;
  dependent: JobRef;
  role: Role | undefined;
}

export interface PlannedCall {
  queue: string;
  batch: AddBatch;
  /** Where the batch's jobs are among the drafts. */
  positions: number[];
}

/** Nothing can make it a duplicate. */
const isNew = (draft: Draft | undefined): boolean =>
  draft !== undefined && draft.options.jobId === undefined && !draft.options.deduplication;

function partOf(parts: Map<string, Part>, queue: string): Part {
  if (!parts.has(queue)) parts.set(queue, new Part(queue));
  return parts.get(queue) as Part;
}

function callsOf({ queue, batches, positions }: Part): PlannedCall[] {
  let taken = 0;
  return batches.map((batch) => {
    batch.keepTogether(batch.size);
    taken += batch.size;
    return { queue, batch, positions: positions.slice(taken - batch.size, taken) };
  });
}

/**
 * Splits an add into calls, for one queue or several.
 *
 * A job that is stored already may send its news as soon as it has its half of an edge. So unless both ends are sure
 * to be new, that half is late: it is made once every queue has its jobs and their own halves.
 */
export class AddPlan {
  /** The queue that has the last call, which decides whether the add happens. */
  readonly decider: string;
  /** The other queues that get jobs. */
  readonly others: string[];
  readonly spansQueues: boolean;
  readonly #parts = new Map<string, Part>();
  /** Of two drafts with one id, the first is the job. */
  readonly #drafts = new JobMap<Draft>();
  readonly #late: Outward[] = [];
  readonly #mayContest: boolean;

  /** `parent` is the job that is to depend on them: on all if it `adopts` them, and else on those with `neededBy`. */
  constructor(drafts: Draft[], parent?: JobRef, adopts = false) {
    for (const [position, draft] of drafts.entries()) partOf(this.#parts, draft.queue).add(draft, position);
    const jobs = drafts.filter((draft) => this.#drafts.add(draft, draft));
    const parts = [...this.#parts.values()];
    // The jobs of the deciding call need not be staged, which is a good part of their cost.
    const largest = parts.reduce((a, b) => (b.positions.length > a.positions.length ? b : a));
    this.decider = parent?.queue ?? largest.queue;
    this.others = parts.map(({ queue }) => queue).filter((queue) => queue !== this.decider);
    this.#mayContest = !jobs.every(isNew);
    this.spansQueues = spansQueues(jobs, this.decider);
    for (const draft of jobs) if (draft.options.dependsOn?.length) this.#link(draft);
    if (parent && adopts) this.#linkChildren(parent, jobs, "parent");
    else if (parent)
      this.#linkChildren(
        parent,
        jobs.filter(({ options }) => options.neededBy),
      );
  }

  get hasLateCalls(): boolean {
    return this.#late.length > 0;
  }

  /**
   * The decider has the last call and, if other queues get jobs, also the first, which makes its gate. Where ids can
   * be contested, every add takes the queues in one order, or two could each hold what the other waits for.
   */
  calls(): PlannedCall[] {
    const { decider, others } = this;
    const queues = this.#mayContest ? [...others, decider].sort() : [...others, decider];
    const emptyCall = (isNeeded: boolean): PlannedCall[] => (isNeeded ? callsOf(new Part(decider)) : []);
    return [
      ...emptyCall(queues[0] !== decider),
      ...queues.flatMap((queue) => callsOf(partOf(this.#parts, queue))),
      ...emptyCall(queues.at(-1) !== decider && !this.hasLateCalls),
    ];
  }

  /** These end with one of the decider's. A dependent that has turned out a duplicate keeps the edges that it has. */
  lateCalls(isDuplicate: (draft: Draft) => boolean): PlannedCall[] {
    const parts = new Map<string, Part>();
    for (const half of this.#late) {
      const dependent = half.role === "parent" ? undefined : this.#drafts.get(half.dependent, "");
      if (!dependent || !isDuplicate(dependent)) this.#linkOutward(parts, half);
    }
    const last = partOf(parts, this.decider);
    return [...[...parts.values()].filter((part) => part !== last), last].flatMap(callsOf);
  }

  #link(draft: Draft): void {
    const { queue, id, options } = draft;
    const { dependsOn = [] } = options;
    const part = partOf(this.#parts, queue);
    const isOutside = (other: string): boolean => !this.#drafts.get(other, queue);
    const local = dependsOn.filter((other): other is string => !isRemote(other));
    part.spread(local, (batch, some) => batch.link(id, some, some.filter(isOutside)));
    const remote = dependsOn.filter(isRemote);
    part.spread(remote, (batch, some) =>
      batch.linkInward(
        id,
        some.map((other) => addressOf(other)),
      ),
    );
    for (const dependency of remote)
      this.#planOutward(
        { dependency, dependent: draft, role: options.inherit ? "heir" : undefined },
        isNew(draft),
      );
  }

  #linkChildren(parent: JobRef, children: Draft[], role?: Role): void {
    const part = partOf(this.#parts, parent.queue);
    const local = children.filter(({ queue }) => queue === parent.queue).map(({ id }) => id);
    part.spread(local, (batch, some) => batch.linkChildren(some));
    const remote = children.filter(({ queue }) => queue !== parent.queue);
    part.spread(remote, (batch, some) => batch.linkRemoteChildren(some.map((child) => addressOf(child))));
    for (const dependency of remote) this.#planOutward({ dependency, dependent: parent, role }, true);
  }

  #planOutward(half: Outward, dependentIsNew: boolean): void {
    if (dependentIsNew && isNew(this.#drafts.get(half.dependency, ""))) this.#linkOutward(this.#parts, half);
    else this.#late.push(half);
  }

  #linkOutward(parts: Map<string, Part>, { dependency, dependent, role }: Outward): void {
    const outside = !this.#drafts.get(dependency, "");
    partOf(parts, dependency.queue).spread([dependency.id], (batch) =>
      batch.linkOutward(dependency.id, addressOf(dependent), role, outside),
    );
  }
}
