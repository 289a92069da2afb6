// What stands between the classes here and the native queues.
import {
  MoonqError,
  type ConnectionOptions as NativeConnection,
  type QueueOptions as NativeOptions,
  Queue as NativeQueue,
} from "../../index.ts";
import { unsupported } from "./errors.ts";
import { Numbering } from "./numbering.ts";
import type { Telemetry } from "./telemetry.ts";
import type { Untyped } from "./untyped.ts";

export interface RedisOptions {
  url?: string;
  host?: string;
  port?: number;
  db?: number;
  username?: string;
  password?: string;
  [option: string]: Untyped;
}

/** ioredis options or a client, or whatever else moonq takes as a `connection`. */
export type ConnectionOptions = RedisOptions | NativeConnection;

export interface QueueBaseOptions {
  connection: ConnectionOptions;
  /** Default "bull", which is stored under moonq's default prefix. */
  prefix?: string;
  telemetry?: Telemetry;
  /** These three have no effect. */
  blockingConnection?: boolean;
  skipVersionCheck?: boolean;
  skipWaitingForReady?: boolean;
  /** Native options that BullMQ has no word for. */
  moonq?: Pick<NativeOptions, "requestTimeout" | "maxPayloadSize" | "durability">;
}

export const DEFAULT_PREFIX = "bull";

/** With the default prefix, these are the queues that native code and the CLI see by default. */
export function nativeQueueOptions({
  connection = {},
  prefix,
  moonq,
}: Partial<QueueBaseOptions>): NativeOptions {
  return {
    ...moonq,
    connection: connection as NativeConnection,
    prefix: prefix === DEFAULT_PREFIX ? undefined : prefix || undefined,
  };
}

export function checkQueueName(name: string): string {
  if (typeof name === "string" && name !== "" && !name.includes(":")) return name;
  throw MoonqError.invalid("a queue's name", "a non-empty string with no colon", name);
}

const closedError = (): Error => new MoonqError("CLOSED", "the queue is closed; the call is unsent");

/** The native queues of one Queue, Worker or FlowProducer. Each is made when first needed, and they close together. */
export class Links {
  readonly prefix: string;
  readonly #options: NativeOptions;
  readonly #onError: (error: Error) => void;
  readonly #queues = new Map<string, NativeQueue>();
  readonly #numberings = new Map<string, Numbering>();
  #adds = 0;
  /** Set by `close`, which waits for the adds to end. */
  #onNoAdds: (() => void) | undefined;
  #closed = false;

  constructor(options: Partial<QueueBaseOptions>, onError: (error: Error) => void) {
    this.prefix = options.prefix || DEFAULT_PREFIX;
    this.#options = nativeQueueOptions(options);
    this.#onError = onError;
  }

  native(name: string): NativeQueue {
    let queue = this.#queues.get(name);
    if (queue) return queue;
    if (this.#closed) throw closedError();
    queue = new NativeQueue(name, this.#options).on("error", this.#onError);
    this.#queues.set(name, queue);
    return queue;
  }

  numbering(name: string): Numbering {
    const numbering = this.#numberings.get(name) ?? new Numbering(this.native(name));
    this.#numberings.set(name, numbering);
    return numbering;
  }

  /** A job's key, by which BullMQ names children. */
  keyOf(queue: string, id: string): string {
    return `${this.prefix}:${queue}:${id}`;
  }

  checkPrefix(prefix: string | undefined): void {
    if (prefix && prefix !== this.prefix)
      throw unsupported(
        "flow across prefixes",
        `give ${MoonqError.show(prefix)} and ${MoonqError.show(this.prefix)} one prefix`,
      );
  }

  /** The queue of a `qualifiedName`. */
  nameIn(qualifiedName: string): string {
    const colon = String(qualifiedName).lastIndexOf(":");
    if (colon < 0) throw MoonqError.invalid("parent.queue", "a queue's qualifiedName", qualifiedName);
    this.checkPrefix(qualifiedName.slice(0, colon));
    return qualifiedName.slice(colon + 1);
  }

  /** Runs an add, which may take several calls, so that `close` does not cut it short. */
  async whole(add: () => Promise<unknown>): Promise<void> {
    if (this.#onNoAdds) throw closedError();
    this.#adds++;
    try {
      await add();
    } finally {
      if (--this.#adds === 0) (this.#onNoAdds as (() => void) | undefined)?.();
    }
  }

  async close(): Promise<void> {
    await new Promise<void>((resolve) => {
      this.#onNoAdds = resolve;
      if (this.#adds === 0) resolve();
    });
    this.#closed = true;
    await Promise.all([...this.#queues.values()].map((queue) => queue.close()));
  }
}

/** What a job needs of the Queue, Worker or FlowProducer that it comes from. */
export interface JobQueue {
  readonly name: string;
  readonly qualifiedName: string;
  /** @internal */
  readonly links: Links;
  emit(event: string, ...args: Untyped[]): boolean;
}

/** Another queue on the same links, which tells nobody of what its jobs do. */
export function siblingOf(links: Links, name: string): JobQueue {
  return { name, qualifiedName: `${links.prefix}:${name}`, links, emit: () => false };
}
