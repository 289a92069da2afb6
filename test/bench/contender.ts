export const LABELS = {
  moonq: "moonq",
  bullmq: "BullMQ",
  "bee-queue": "bee-queue",
  groupmq: "GroupMQ",
} as const;

/** A library under measurement, by its package name. */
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
  opts?: { priority?: number; delay?: number; attempts?: number; group?: { id: string } };
}

export interface FlowSpec extends JobSpec {
  children: JobSpec[];
}

export type Handler = (job: { data: Payload }) => Promise<void>;

export interface Producer {
  add(job: JobSpec): Promise<unknown>;
  addBulk(jobs: JobSpec[]): Promise<unknown>;
  addFlows?(flows: FlowSpec[]): Promise<unknown>;
  /** What Redis holds at this moment. */
  counts(): Promise<{ unfinished: number; completed: number; failed: number }>;
  close(): Promise<unknown>;
}

export interface ConsumerOptions {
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
  openProducer(address: Address, options: { flows?: boolean }): Promise<Producer>;
  openConsumer(address: Address, handler: Handler, options: ConsumerOptions): Promise<Consumer>;
}

export const QUEUE_NAME = "bench";

/** Loads one library and leaves the others out of the process. */
export function loadContender(name: ContenderName): Promise<Contender> {
  const loaders = {
    moonq: () => import("./contenders/moonq.ts"),
    bullmq: () => import("./contenders/bullmq.ts"),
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
