import { sleep } from "../base/timer.ts";
import type { Connection } from "../redis/connection.ts";
import { perStore, type Store } from "./store.ts";

/** The event's name, the job's id, and a detail that depends on the event. */
export type StreamEvent = [event: string, id: string, detail?: unknown];

export interface Subscriber {
  event(event: StreamEvent): void;
  /** Some events were trimmed or lost before they could be read. */
  missed?(): void;
  /** Whether it can do without events, until it starts the feed again. */
  idle?(): boolean;
  /** Whether a caller is waiting for the very next event. */
  urgent?(): boolean;
}

const BLOCK = 5000;
const COUNT = 100;
/** While entries come faster than this, in milliseconds, they gather for that long and are read together. */
const GATHER = 2;

/** Every client gives XREAD's reply another shape, but the order of its strings is the same. */
function strings(reply: unknown): string[] {
  if (typeof reply !== "object" || reply === null) return reply === null ? [] : [String(reply)];
  return (Array.isArray(reply) ? reply : reply instanceof Map ? [...reply] : Object.entries(reply)).flatMap(
    strings,
  );
}

const split = (position: string): number[] => position.split("-").map(Number);

/** Follows the queue's event stream from the moment that it is asked for, for as long as it is needed. */
class Feed {
  readonly #store: Store;
  readonly #connection: Connection;
  readonly #subscribers = new Set<Subscriber>();
  #position: string | undefined;
  #starting: Promise<void> | undefined;

  constructor(store: Store) {
    this.#store = store;
    this.#connection = store.extraConnection();
  }

  /** Whether every event from now on reaches the subscribers, or they hear that they have missed it. */
  get following(): boolean {
    return this.#position !== undefined;
  }

  subscribe(subscriber: Subscriber): void {
    this.#subscribers.add(subscriber);
  }

  /** Once this resolves, every later event reaches the subscribers. It can be tried again if it rejects. */
  start(): Promise<void> {
    this.#starting ??= this.#listen().then(
      () => void this.#follow(),
      (error: unknown) => {
        this.#starting = undefined;
        throw error;
      },
    );
    return this.#starting;
  }

  /** Starts in the background, trying until it works. */
  async keepStarting(): Promise<boolean> {
    while (!this.#store.closed.aborted) {
      try {
        await this.start();
        return true;
      } catch (error) {
        await this.#backOff(error);
      }
    }
    return false;
  }

  /** Tells Redis that someone listens, without which it writes no events. */
  async #listen(): Promise<void> {
    const { position } = (await this.#store.call<{ position: string }>("watch", {})).answer;
    const [began = 0, count = 0] = split(position);
    const [ourBegan = 0, ourCount = 0] = split(this.#position ?? position);
    // The stream has begun anew, or a failover has lost its end.
    const broken = began !== ourBegan || count < ourCount;
    if (broken) this.#missed();
    if (broken || !this.#position) this.#position = began === ourBegan ? position : `${began}-0`;
  }

  async #follow(): Promise<void> {
    while (!this.#store.closed.aborted) {
      try {
        const until = performance.now() + BLOCK;
        while ((await this.#read()) && performance.now() < until);
        if ([...this.#subscribers].every((subscriber) => subscriber.idle?.())) break;
        await this.#listen();
      } catch (error) {
        await this.#backOff(error);
      }
    }
    this.#starting = this.#position = undefined;
    this.#connection.release();
  }

  /** Returns false when nothing came, there was a gap, or the connection was replaced. */
  async #read(): Promise<boolean> {
    this.#store.assertOpen();
    const args = [
      "COUNT",
      String(COUNT),
      "BLOCK",
      String(BLOCK),
      "STREAMS",
      this.#store.key("events"),
      this.#position ?? "$",
    ];
    const askedAt = performance.now();
    const reply = await this.#connection.block("xread", args, BLOCK + this.#store.timeout);
    const parts = strings(reply ?? null).slice(1);
    const busy = performance.now() - askedAt < GATHER && parts.length > 0 && parts.length < 3 * COUNT;
    let whole = parts.length > 0;
    for (let i = 0; i < parts.length; i += 3) {
      const [began, count = 0] = split(this.#position ?? "");
      if (parts[i] !== `${began}-${count + 1}`) {
        whole = false;
        this.#missed();
      }
      this.#position = parts[i];
      for (const event of JSON.parse(parts[i + 2] as string) as StreamEvent[]) {
        for (const subscriber of this.#subscribers) subscriber.event(event);
      }
    }
    if (busy && ![...this.#subscribers].some((subscriber) => subscriber.urgent?.())) await sleep(GATHER);
    return whole;
  }

  #missed(): void {
    for (const subscriber of this.#subscribers) subscriber.missed?.();
  }

  async #backOff(error: unknown): Promise<void> {
    if (this.#store.closed.aborted) return;
    this.#store.hooks.error(error as Error);
    await sleep(1000, this.#store.closed);
  }
}

/** The one feed that all listeners of a store share. */
export const feedOf = perStore((store) => new Feed(store));
