// A program is written once against BullMQ's API, and run on both libraries.
import { randomUUID } from "node:crypto";
import type * as BullMQ from "bullmq";

export type Library = typeof BullMQ;

export interface Program {
  /** What it shows, as a guarantee. */
  title: string;
  /**
   * The members whose behaviour its value shows: "Queue.add", "Job.returnvalue", "Job.fromId", events as
   * "Worker:completed", and options as "JobsOptions.lifo" or "WorkerOptions.limiter".
   */
  covers: string[];
  /** Gives plain values, with no generated id, time or error wording in them. */
  run(stage: Stage): Promise<unknown>;
  /** Set if the libraries are meant to differ: what each gives. The migration page has the reason. */
  differs?: { bullmq: unknown; moonq: unknown };
}

/** What a program gives if moonq/bullmq refuses one of its calls by name. */
export const REFUSED = "refused by name";

export const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** Waits until `condition` gives something truthy, and returns that. */
export async function until(condition, timeout = 30_000) {
  const began = performance.now();
  for (;;) {
    const value = await condition();
    if (value) return value;
    const waited = performance.now() - began;
    if (waited > timeout) throw new Error(`still false after ${timeout} ms: ${condition}`);
    // A long wait is looked at less often, as each look may cost a script.
    await sleep(Math.min(Math.max(5, waited / 20), 50));
  }
}

/** A promise with its `open` function, to hold a handler where a program wants it. */
export function gate() {
  let open;
  const promise = new Promise((resolve) => {
    open = resolve;
  });
  return Object.assign(promise, { open });
}

/** The arguments of every `event` so far, as a list that grows. */
export function collect(emitter, event) {
  const calls = [];
  emitter.on(event, (...args) => calls.push(args));
  return calls;
}

/** What a call gives, or "throws": the wording of errors need not match. */
export async function outcome(call) {
  try {
    return await call();
  } catch {
    return "throws";
  }
}

/** One run of one program, under a prefix of its own. All that it makes is closed at the end. */
export class Stage {
  readonly lib: Library;
  /** What a processor file is to import. */
  readonly specifier: string;
  readonly prefix = `test-${randomUUID().slice(0, 13)}`;
  /** `{ connection, prefix }`. */
  readonly options;
  /** The names of the queues that it has used. */
  readonly names = new Set<string>();
  /** The `error` events of all that it has made. */
  readonly errors = [];
  readonly #cleanups = [];

  constructor(lib: Library, specifier: string, url: string) {
    this.lib = lib;
    this.specifier = specifier;
    this.options = { connection: { url }, prefix: this.prefix };
  }

  /** Runs at the end, last first. */
  defer(cleanup) {
    this.#cleanups.push(cleanup);
  }

  queue(options = {}, name = "q") {
    this.names.add(name);
    return this.#own(new this.lib.Queue(name, { ...this.options, ...options }));
  }

  worker(processor, options = {}, name = "q") {
    this.names.add(name);
    return this.#own(new this.lib.Worker(name, processor, { ...this.options, ...options }), true);
  }

  flows(options = {}) {
    return this.#own(new this.lib.FlowProducer({ ...this.options, ...options }));
  }

  /** A listener that hears all that follows. */
  async events(options = {}, name = "q") {
    const events = this.#own(new this.lib.QueueEvents(name, { ...this.options, ...options }));
    const producer = this.#own(new this.lib.QueueEventsProducer(name, this.options));
    // BullMQ is ready before it has begun to read.
    const heard = collect(events, "probe");
    await events.waitUntilReady();
    await until(async () => heard.length > 0 || (await producer.publishEvent({ eventName: "probe" })));
    return events;
  }

  /** A text with this run's prefix taken out, such as a job's key. */
  plain(text: string) {
    return text.replaceAll(this.prefix, "prefix");
  }

  async end() {
    for (const cleanup of this.#cleanups.reverse()) await cleanup();
  }

  #own(made, ...closeArguments) {
    made.on("error", (error) => this.errors.push(error));
    this.defer(() => made.close(...closeArguments));
    return made;
  }
}
