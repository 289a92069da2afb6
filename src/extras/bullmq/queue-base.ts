import { EventEmitter } from "node:events";
import process from "node:process";
import type { Queue as NativeQueue } from "../../index.ts";
import { refuseBackend, unsupported } from "./errors.ts";
import { checkQueueName, Links, type QueueBaseOptions } from "./link.ts";
import { type Span, traced } from "./telemetry.ts";
import type { Untyped } from "./untyped.ts";

const rawAccess = (member: string): Error =>
  unsupported(member, "moonq's keys are not BullMQ's; use the methods, or a client of your own");

/** Lets no listener harm the caller: what it throws goes to `error`, and an `error` that nobody hears is a warning. */
export class SafeEmitter extends EventEmitter {
  override emit(event: string | symbol, ...args: Untyped[]): boolean {
    try {
      return super.emit(event, ...args);
    } catch (error) {
      if (event === "error") process.emitWarning(error instanceof Error ? error : String(error));
      else this.emit("error", error);
      return false;
    }
  }

  get client(): never {
    throw rawAccess("client");
  }

  get keys(): never {
    throw rawAccess("keys");
  }

  get backend(): never {
    throw rawAccess("backend");
  }

  getBackend(): never {
    throw rawAccess("getBackend");
  }
}

/** What BullMQ's Queue, Worker and QueueEvents have in common. */
export class QueueBase extends SafeEmitter {
  readonly name: string;
  readonly qualifiedName: string;
  opts: QueueBaseOptions;
  closing: Promise<void> | undefined;
  readonly #links: Links;

  constructor(name: string, opts: QueueBaseOptions = { connection: {} }, backendFactory?: undefined) {
    super();
    refuseBackend(backendFactory);
    this.name = checkQueueName(name);
    this.opts = { ...opts };
    this.#links = new Links(opts, (error) => this.emit("error", error));
    this.qualifiedName = `${this.#links.prefix}:${name}`;
  }

  /** @internal */
  get links(): Links {
    return this.#links;
  }

  /** The same queue in moonq's own API, for its dashboard or its other features. It closes with this object. */
  get native(): NativeQueue {
    return this.#links.native(this.name);
  }

  /** A job's key as `parentKey` and `getChildrenValues` have it. Redis has no such key. */
  toKey(id: string): string {
    return `${this.qualifiedName}:${id}`;
  }

  async waitUntilReady(): Promise<void> {
    await this.native.waitUntilReady();
  }

  close(): Promise<void> {
    this.closing ??= this.#links.close();
    return this.closing;
  }

  disconnect(): Promise<void> {
    return this.close();
  }

  /** Runs `work` in a span if there is `telemetry`. */
  async trace<T>(
    kind: number,
    name: string,
    destination: string,
    work: (span?: Span, context?: string) => T | Promise<T>,
    from?: string,
  ): Promise<T> {
    const { telemetry } = this.opts;
    return telemetry ? traced(telemetry, { kind, queue: this.name, name, destination, from }, work) : work();
  }
}
