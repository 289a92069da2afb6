import { MoonqError } from "../base/moonq-error.ts";
import { OrderedSet } from "../base/ordered-set.ts";
import { type AddHook, throughHooks } from "../job/add-hooks.ts";
import { contextOf, type StoreContext } from "../job/context.ts";
import { Job } from "../job/job.ts";
import type { Draft, JobInput } from "../record/draft.ts";
import { canShareBatch, isSmallBulk, spansQueues } from "../store/add-batch.ts";
import { AddBatcher } from "../store/add-batcher.ts";
import { type Added, addTogether } from "../store/adds.ts";
import { readJobsOf } from "../store/reads.ts";
import { storedFrom } from "../store/record.ts";
import { SpanningAdds } from "../store/spanning-adds.ts";
import { checkAcyclic, draftGraph, type FlowNode, flowToGraph, type GraphNode } from "../workflow/graph.ts";

/** The jobs of a flow, in its shape. */
export interface FlowJobs<TData = unknown, TResult = unknown, TName extends string = string> {
  job: Job<TData, TResult, TName>;
  children: FlowJobs<TData, TResult, TName>[];
}

/** Takes jobs from a Queue's callers, through its hooks, into Redis. */
export class Producer {
  readonly hooks: AddHook[] = [];
  readonly #context: StoreContext;
  readonly #batcher: AddBatcher;
  readonly #spanning: SpanningAdds;
  /** The adds that have no outcome yet. */
  readonly #adding = new OrderedSet<{ index: number; done: Promise<Added> }>();
  readonly #onAdded: (job: Job) => void;
  #closed = false;

  constructor(context: StoreContext, onAdded: (job: Job) => void) {
    this.#context = context;
    this.#batcher = new AddBatcher(context.store);
    this.#spanning = new SpanningAdds(context.store);
    this.#onAdded = onAdded;
  }

  /** With a `ticket`, the one job carries it from the start. */
  add(inputs: readonly JobInput[], ticket?: string): Promise<Job[]> {
    const store = (jobs: readonly JobInput[]): Promise<Job[]> => {
      const drafts = this.#context.drafter.draftAll(jobs);
      if (ticket && drafts[0]) drafts[0].ticket = ticket;
      const { queueName } = this.#context;
      const linked = drafts.some(
        ({ queue, options }) => options.dependsOn?.length || options.neededBy || queue !== queueName,
      );
      if (linked) checkAcyclic(drafts);
      return this.#store(drafts, jobs, linked);
    };
    return this.hooks.length === 0 ? store(inputs) : throughHooks(this.hooks, inputs, store);
  }

  addGraph(nodes: readonly GraphNode[]): Promise<Job[]> {
    return throughHooks(this.hooks, nodes as readonly JobInput[], (jobs) => {
      // A hook need not carry over what it does not know of.
      const changed = jobs === nodes ? nodes : jobs.map((job, i) => ({ ...nodes[i], ...job }) as GraphNode);
      return this.#store(draftGraph(this.#context.drafter, changed), jobs, true);
    });
  }

  async addFlow(flow: FlowNode): Promise<FlowJobs> {
    const nodes = flowToGraph(flow);
    const jobs = await this.addGraph(nodes);
    const trees = new Map(jobs.map((job, i) => [nodes[i]?.ref, { job, children: [] } as FlowJobs]));
    for (const { ref, dependsOn = [] } of nodes) {
      (trees.get(ref) as FlowJobs).children = dependsOn.map(
        (child) => trees.get(child as string) as FlowJobs,
      );
    }
    return trees.get(nodes[0]?.ref) as FlowJobs;
  }

  /** Refuses further adds, and resolves when those so far have their outcomes. */
  close(): Promise<unknown> {
    this.#closed = true;
    return this.#addsSoFar();
  }

  #addsSoFar(): Promise<unknown> {
    return Promise.allSettled(this.#adding.list().map(({ done }) => done));
  }

  async #store(drafts: Draft[], inputs: readonly JobInput[], linked: boolean): Promise<Job[]> {
    if (this.#closed) throw new MoonqError("CLOSED", "the queue is closed; the write is unsent");
    if (drafts.length === 0) return [];
    // The caller may change its list meanwhile.
    const values = inputs.map(({ data }) => data);
    const staysWhole = linked || (this.#batcher.isBounded && drafts.length > 1 && !isSmallBulk(drafts));
    const done = staysWhole ? this.#addLinked(drafts) : this.#batcher.add(drafts, false);
    const adding = { index: 0, done };
    this.#adding.add(adding);
    let added: Added;
    try {
      added = await done;
    } finally {
      this.#adding.delete(adding);
    }
    const { addedAt, duplicates } = added;
    // The add has its outcome: a failure to read its duplicates must not pass for a failure to add.
    const refs = duplicates && [...duplicates].map(([i, id]) => ({ queue: (drafts[i] as Draft).queue, id }));
    const stored = refs && (await readJobsOf(this.#context.store, refs).catch(() => undefined));
    return drafts.map((draft, i) => {
      const id = duplicates?.get(i);
      const context = contextOf(this.#context, draft.queue);
      if (id !== undefined) {
        const found = stored?.get(id, draft.queue) ?? storedFrom({ ...draft, id }, addedAt);
        return Object.assign(new Job(context, found), { duplicate: true });
      }
      const job = new Job(
        context,
        storedFrom(draft, addedAt),
        undefined,
        draft.options.results ? undefined : values[i],
      );
      this.#onAdded(job);
      return job;
    });
  }

  #addLinked(drafts: Draft[]): Promise<Added> {
    if (!canShareBatch(drafts)) return this.#addAlone(drafts);
    if (!spansQueues(drafts, this.#context.queueName)) return this.#batcher.add(drafts, true);
    // Only those that cannot be duplicates share an outcome.
    return drafts.some(({ options }) => options.deduplication)
      ? this.#addAlone(drafts)
      : this.#spanning.add(drafts);
  }

  #addAlone(drafts: Draft[]): Promise<Added> {
    // They may depend on jobs that were added just before, without waiting.
    const add = (): Promise<Added> => addTogether(this.#context.store, drafts);
    return this.#batcher.flush() ? add() : this.#addsSoFar().then(add);
  }
}
