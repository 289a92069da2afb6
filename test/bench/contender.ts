import type { Redis } from "ioredis";

export const LABELS = {
  moonq: "moonq",
  subpath: "moonq/bullmq",
  bullmq: "BullMQ",
  "bee-queue": "bee-queue",
  groupmq: "GroupMQ",
} as const;

/** A library under measurement, by its package name, or moonq through BullMQ's API. */
export type ContenderName = keyof typeof LABELS;

export interface Address {
  host: string;
  port: number;
  db: number;
}

export interface Payload {
  index: number;
  [field: string]: unknown;
}

/** Written as moonq and BullMQ both take it, so that neither pays for a translation. */
export interface JobSpec {
  name: string;
  data: Payload;
  opts?: { jobId?: string; priority?: number; delay?: number; attempts?: number; group?: { id: string } };
}

export interface FlowSpec extends JobSpec {
  /** A child is in its parent's queue unless it names another. */
  children: (JobSpec & { queue?: string })[];
}

/** A job in a handler. Only moonq's and BullMQ's have the methods. */
export interface RunningJob {
  data: Payload;
  log?(message: string): Promise<unknown>;
  updateProgress?(progress: number): Promise<unknown>;
}

export type Handler = (job: RunningJob) => Promise<unknown>;

/** The default job options of a queue as people deploy one. */
export const DEPLOYED_OPTIONS = {
  attempts: 3,
  backoff: { type: "exponential", delay: 1000 },
  removeOnComplete: { count: 1000 },
} as const;

/** For a process with several queues. Only moonq and BullMQ take these. */
export interface QueueOptions {
  /** Default `QUEUE_NAME`. */
  name?: string;
  /** Given to the library in place of the address. Whoever passes it closes it. */
  client?: Redis;
}

export interface ProducerOptions extends QueueOptions {
  flows?: boolean;
  /** Its jobs get `DEPLOYED_OPTIONS`, and a QueueEvents listens for their completion until it closes. */
  deployed?: boolean;
}

export interface Producer {
  add(job: JobSpec): Promise<unknown>;
  addBulk(jobs: JobSpec[]): Promise<unknown>;
  addFlows?(flows: FlowSpec[]): Promise<unknown>;
  addAndWait?(job: JobSpec): Promise<unknown>;
  /** What Redis holds at this moment. */
  counts(): Promise<{ unfinished: number; completed: number; failed: number }>;
  close(): Promise<unknown>;
}

export interface ConsumerOptions extends QueueOptions {
  concurrency: number;
  /** Completed jobs are removed unless this is set. */
  keepCompleted?: boolean;
  /** Whether the queue has delayed jobs, for a library that must be told. */
  delays?: boolean;
}

export interface Consumer {
  /** No job is taken before this call. */
  start(): void;
  close(): Promise<unknown>;
}

/** What each file in contenders/ exports. */
export interface Contender {
  openProducer(address: Address, options: ProducerOptions): Promise<Producer>;
  openConsumer(address: Address, handler: Handler, options: ConsumerOptions): Promise<Consumer>;
}

export const QUEUE_NAME = "bench";

/** Loads one library and leaves the others out of the process. */
export function loadContender(name: ContenderName): Promise<Contender> {
  const loaders = {
    moonq: () => import("./contenders/moonq.ts"),
    subpath: async () => (await import("./contenders/bullmq.ts")).contenderOn(await import("moonq/bullmq")),
    bullmq: async () => (await import("./contenders/bullmq.ts")).contenderOn(await import("bullmq")),
    "bee-queue": () => import("./contenders/bee-queue.ts"),
    groupmq: () => import("./contenders/groupmq.ts"),
  };
  return loaders[name]();
}

/** Ends the measurement. Libraries catch what listeners and handlers throw, so throwing would not. */
export function abort(error: unknown): never {
  console.error(error);
  process.exit(1);
}
