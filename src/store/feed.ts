import { captureScope } from "../base/async-scope.ts";
import { sleep, within } from "../base/timer.ts";
import { perStore, type Store } from "./store.ts";
import { type Entry, type Reader, splitId, watchStream } from "./streams.ts";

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

/** How often Redis is told that someone still listens. */
const RENEW_INTERVAL = 5000;

/** Follows the queue's event stream from the moment that it is asked for, for as long as it is needed. */
class Feed implements Reader {
  readonly key: string;
  /** Empty while it does not follow. */
  position = "";
  readonly #store: Store;
  readonly #subscribers = new Set<Subscriber>();
  /** The call that reads is shared with other queues, and runs in the async context of whichever came first. */
  readonly #inOwnScope = captureScope();
  #starting: Promise<void> | undefined;
  /** Has the stream looked at without delay, as it may have begun anew. */
  #lookAgain: () => void = () => {};

  constructor(store: Store) {
    this.key = store.key("events");
    this.#store = store;
    store.closed.addEventListener("abort", () => this.#lookAgain());
  }

  get waitsFor(): string {
    return `${this.position} ${this.key}`;
  }

  get urgent(): boolean {
    return [...this.#subscribers].some((subscriber) => subscriber.urgent?.());
  }

  /** Whether every event from now on reaches the subscribers, or they hear that they have missed it. */
  get following(): boolean {
    return this.position !== "";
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

  read(entries: Entry[]): void {
    this.#inOwnScope(() => this.#read(entries));
  }

  interrupted(error?: Error): void {
    if (error) this.#inOwnScope(() => this.#store.hooks.error(error));
    this.#lookAgain();
  }

  #read(entries: Entry[]): void {
    for (const [id, events] of entries) {
      if (this.#store.closed.aborted) return;
      const [began, count = 0] = splitId(this.position);
      if (id !== `${began}-${count + 1}`) {
        this.#missed();
        this.#lookAgain();
      }
      this.position = id;
      try {
        for (const event of JSON.parse(events) as StreamEvent[]) {
          for (const subscriber of this.#subscribers) subscriber.event(event);
        }
      } catch (error) {
        // Other queues' readers share the call.
        this.#store.hooks.error(error as Error);
      }
    }
  }

  /** Tells Redis that someone listens, without which it writes no events. */
  async #listen(): Promise<void> {
    // Entries that are read while the call is on its way may be newer than its answer.
    const before = this.position;
    const { position } = (await this.#store.call<{ position: string }>("watch", {})).answer;
    const [began = 0, count = 0] = splitId(position);
    const [ourBegan = 0, ourCount = 0] = splitId(before || position);
    // The stream has begun anew, or a failover has lost its end.
    const broken = began !== ourBegan || count < ourCount;
    const hasFoundOut = this.position !== before && splitId(this.position)[0] !== ourBegan;
    if (before && (!broken || hasFoundOut)) return;
    if (broken) this.#missed();
    this.position = began === ourBegan ? position : `${began}-0`;
  }

  async #follow(): Promise<void> {
    const { driver, closed } = this.#store;
    const membership = closed.aborted ? undefined : watchStream(driver, this);
    let asked = this.#nextLook();
    while (!closed.aborted) {
      await within(RENEW_INTERVAL, asked);
      asked = this.#nextLook();
      if (closed.aborted || [...this.#subscribers].every((subscriber) => subscriber.idle?.())) break;
      await this.#listen().catch((error: unknown) => this.#backOff(error));
      membership?.update();
    }
    membership?.leave();
    this.#starting = undefined;
    this.position = "";
  }

  #nextLook(): Promise<void> {
    return new Promise((resolve) => {
      this.#lookAgain = resolve;
    });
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
