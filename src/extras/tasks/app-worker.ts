import {
  type AddHook,
  type CloseOptions,
  type Middleware,
  type Processor,
  parseDuration,
  type RunCounts,
  type RunOnceOptions,
  Worker,
  type WorkerHealth,
  type WorkerOptions,
} from "../../index.ts";
import { emit } from "./events.ts";

const FORWARDED = [
  "active",
  "progress",
  "completed",
  "failed",
  "retrying",
  "cancelled",
  "stalled",
  "movedDelayed",
  "drained",
  "error",
] as const;

/** The worker of one queue, which also leads a worker for each other queue that it is to cover. */
export class AppWorker extends Worker {
  readonly #processor: Processor | string | URL;
  readonly #onClosed: () => void;
  readonly #others = new Map<string, Worker>();
  readonly #middleware: Middleware[] = [];
  readonly #addHooks: AddHook[] = [];
  #state: "idle" | "running" | "closing" = "idle";

  constructor(
    name: string,
    processor: Processor | string | URL,
    options: WorkerOptions,
    onClosed: () => void,
  ) {
    super(name, processor, options);
    this.#processor = processor;
    this.#onClosed = onClosed;
  }

  cover(queue: string): void {
    if (queue === this.name || this.#others.has(queue) || this.#state === "closing") return;
    const worker = new Worker(queue, this.#processor, { ...this.opts, autorun: false });
    this.#others.set(queue, worker);
    for (const event of FORWARDED) worker.on(event, (...args: unknown[]) => emit(this, event, ...args));
    for (const middleware of this.#middleware) worker.use(middleware);
    for (const hook of this.#addHooks) worker.useAddHook(hook);
    if (this.isPaused()) void worker.pause(true);
    if (this.#state === "running") void worker.run();
  }

  override get concurrency(): number {
    return super.concurrency;
  }

  override set concurrency(value: number) {
    super.concurrency = value;
    for (const worker of this.#others.values()) worker.concurrency = value;
  }

  override use(middleware: Middleware): this {
    super.use(middleware);
    this.#middleware.push(middleware);
    for (const worker of this.#others.values()) worker.use(middleware);
    return this;
  }

  override useAddHook(hook: AddHook): this {
    super.useAddHook(hook);
    this.#addHooks.push(hook);
    for (const worker of this.#others.values()) worker.useAddHook(hook);
    return this;
  }

  override async run(): Promise<void> {
    await super.run();
    if (this.#state === "closing") return;
    this.#state = "running";
    await this.#onOthers((worker) => worker.run());
  }

  /** Goes round the queues until none has anything to run, as each can free jobs of the others. */
  override async runOnce(options?: RunOnceOptions): Promise<RunCounts> {
    const beganAt = performance.now();
    const total = await super.runOnce(options);
    const { maxJobs = Number.POSITIVE_INFINITY, maxDuration } = options ?? {};
    const deadline = maxDuration === undefined ? undefined : beganAt + parseDuration(maxDuration);
    const others = [...this.#others.values()].map((worker) => worker.runOnce.bind(worker));
    const turns = [...others, (limits: RunOnceOptions) => super.runOnce(limits)];
    if (this.#state === "running") this.#state = "idle";
    // The queue that has just had its turn counts as the first of those with nothing left.
    for (let turn = 0, idle = 1; idle < turns.length; turn++) {
      const timeLeft = deadline && Math.ceil(deadline - performance.now());
      if (total.processed >= maxJobs || (timeLeft ?? 1) <= 0 || this.#state === "closing") break;
      const limits = { maxJobs: maxJobs - total.processed, maxDuration: timeLeft };
      const counts = (await turns[turn % turns.length]?.(limits)) as RunCounts;
      for (const key of Object.keys(total) as (keyof RunCounts)[]) total[key] += counts[key];
      idle = counts.processed > 0 ? 1 : idle + 1;
    }
    return total;
  }

  override async waitUntilReady(): Promise<void> {
    await Promise.all([super.waitUntilReady(), this.#onOthers((worker) => worker.waitUntilReady())]);
  }

  override async pause(doNotWait?: boolean): Promise<void> {
    await Promise.all([super.pause(doNotWait), this.#onOthers((worker) => worker.pause(doNotWait))]);
  }

  override resume(): void {
    super.resume();
    for (const worker of this.#others.values()) worker.resume();
  }

  override async health(): Promise<WorkerHealth> {
    const [own, others] = await Promise.all([super.health(), this.#onOthers((worker) => worker.health())]);
    const active = others.reduce((sum, health) => sum + health.active, own.active);
    return { ...([own, ...others].find(({ ok }) => !ok) ?? own), status: own.status, active };
  }

  override async close(how?: boolean | CloseOptions): Promise<void> {
    this.#state = "closing";
    await Promise.all([super.close(how), this.#onOthers((worker) => worker.close(how))]);
    this.#onClosed();
  }

  #onOthers<T>(action: (worker: Worker) => Promise<T>): Promise<T[]> {
    return Promise.all([...this.#others.values()].map(action));
  }
}
