import { randomUUID } from "node:crypto";
import { MoonqError } from "../../index.ts";
import { kindOf } from "./children.ts";
import { refuseBackend, unsupported } from "./errors.ts";
import { FlowAdd } from "./flows.ts";
import { inPages } from "./in-pages.ts";
import { Job } from "./job.ts";
import type { DefaultJobOptions, JobsOptions } from "./job-options.ts";
import { checkQueueName, Links, type QueueBaseOptions, siblingOf } from "./link.ts";
import { SafeEmitter } from "./queue-base.ts";
import { handleOf } from "./removal.ts";
import { SpanKind, traced, withContext } from "./telemetry.ts";
import type { Untyped } from "./untyped.ts";

export interface FlowJob {
  name: string;
  queueName: string;
  data?: Untyped;
  /** It has to be that of the FlowProducer. */
  prefix?: string;
  opts?: JobsOptions;
  children?: FlowJob[];
}

export interface FlowOpts {
  /** By queue. */
  queuesOptions: Record<string, { defaultJobOptions?: DefaultJobOptions }>;
}

export interface NodeOpts {
  queueName: string;
  prefix?: string;
  id: string;
  /** Default 10. */
  depth?: number;
  /** Of each kind. Default 20. */
  maxChildren?: number;
}

export interface JobNode {
  job: Job;
  children?: JobNode[];
}

export type FlowProducerOptions = QueueBaseOptions;

/** BullMQ's FlowProducer. A flow is added whole or not at all, whatever its queues. */
export class FlowProducer extends SafeEmitter {
  opts: FlowProducerOptions;
  closing: Promise<void> | undefined;
  readonly #links: Links;

  constructor(opts: FlowProducerOptions = { connection: {} }, backendFactory?: undefined) {
    super();
    refuseBackend(backendFactory);
    this.opts = { ...opts };
    this.#links = new Links(opts, (error) => this.emit("error", error));
  }

  protected get Job(): typeof Job {
    return Job;
  }

  get toKey(): never {
    throw unsupported("toKey on a FlowProducer", "a Queue has it");
  }

  async waitUntilReady(): Promise<void> {
    // Any queue's name will do: nothing is written.
    await this.#links.native("flows").waitUntilReady();
  }

  async add(flow: FlowJob, opts?: FlowOpts): Promise<JobNode> {
    const [tree] = await this.#traced("addFlow", flow?.queueName, (context) =>
      this.#add([flow], opts, context),
    );
    return tree as JobNode;
  }

  addBulk(flows: FlowJob[]): Promise<JobNode[]> {
    return this.#traced("addBulkFlows", "", (context) => this.#add(flows, undefined, context));
  }

  async getFlow({ queueName, prefix, id, depth = 10, maxChildren = 20 }: NodeOpts): Promise<JobNode> {
    const links = this.#links;
    links.checkPrefix(prefix);
    const job = await this.Job.fromId(siblingOf(links, queueName), id);
    if (!job || depth === 1) return (job && { job }) as JobNode;
    const outcomes = await handleOf(links, { queue: queueName, id }).getDependencyOutcomes();
    const shown = ["processed", "unprocessed", "failed", "ignored"].flatMap((kind) =>
      outcomes.filter((child) => kindOf(child) === kind).slice(0, maxChildren),
    );
    if (shown.length === 0) return { job };
    return {
      job,
      children: await inPages(shown, (child) =>
        this.getFlow({ queueName: child.queue, id: child.id, depth: depth - 1, maxChildren }),
      ),
    };
  }

  close(): Promise<void> {
    this.closing ??= this.#links.close();
    return this.closing;
  }

  disconnect(): Promise<void> {
    return this.close();
  }

  #traced<T>(name: string, queue: string, work: (context?: string) => Promise<T>): Promise<T> {
    const { telemetry } = this.opts;
    if (!telemetry) return work();
    return traced(telemetry, { kind: SpanKind.PRODUCER, queue, name, destination: queue }, (_, context) =>
      work(context),
    );
  }

  async #add(flows: FlowJob[], opts: FlowOpts | undefined, context: string | undefined): Promise<JobNode[]> {
    const trees = flows.map((flow) => this.#treeOf(flow, opts, context));
    await this.#links.whole(() => new FlowAdd(this.#links, trees).run());
    return trees;
  }

  /** Level by level from the root. It loops, so any depth will do. */
  #treeOf(root: FlowJob, flowOpts: FlowOpts | undefined, context: string | undefined): JobNode {
    const nodeOf = (flow: FlowJob, parent: JobsOptions["parent"]): JobNode => {
      this.#links.checkPrefix(flow.prefix);
      const defaults = flowOpts?.queuesOptions?.[flow.queueName]?.defaultJobOptions;
      const opts = { ...defaults, ...withContext(flow.opts, context), parent };
      const queue = siblingOf(this.#links, checkQueueName(flow.queueName));
      return { job: new this.Job(queue, flow.name, flow.data, opts, flow.opts?.jobId || randomUUID()) };
    };
    const tree = nodeOf(root, root.opts?.parent);
    const open = [{ flow: root, node: tree }];
    for (const { flow, node } of open) {
      const { job } = node;
      if (!flow.children?.length) continue;
      if (job.opts.deduplication)
        throw new MoonqError("INVALID_OPTION", "a job with children cannot have deduplication");
      node.children = flow.children.map((child) => {
        const childNode = nodeOf(child, { id: job.id as string, queue: job.queueQualifiedName });
        open.push({ flow: child, node: childNode });
        return childNode;
      });
    }
    return tree;
  }
}
