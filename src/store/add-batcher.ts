import process from "node:process";
import { MoonqError } from "../base/moonq-error.ts";
import type { Draft } from "../record/draft.ts";
import { AddBatch } from "./add-batch.ts";
import { type Added, addBatch, addedOf } from "./adds.ts";
import type { Store } from "./store.ts";

/** One caller's drafts, which may span several batches. */
interface Order extends Added {
  drafts: Draft[];
  /** A graph, which is never split. */
  whole: boolean;
  /** How many of the drafts have been taken from the line, how many have an outcome, and how many are stored. */
  taken: number;
  settled: number;
  stored: number;
  /** When it began to wait for a place among the calls in flight, if it had to. */
  since: number | undefined;
  error: MoonqError | undefined;
  resolve(added: Added): void;
  reject(error: unknown): void;
}

/** The part of an order that is in one batch. */
interface Share {
  order: Order;
  from: number;
  count: number;
}

/** Enough to keep Redis and this process busy at once, and few enough to bound what one tick sends. */
const MAX_IN_FLIGHT = 4;
const MIN_SPLIT = 64;

const addLoad = (total: number, { load }: { load: number }): number => total + load;

function finish(order: Order, count: number): void {
  order.settled += count;
  const { error, stored, drafts } = order;
  if (order.settled < drafts.length) return;
  if (!error) order.resolve(order);
  else if (stored === 0) order.reject(error);
  else {
    const code = error.code === "REDIS_FULL" || error.code === "NOT_DURABLE" ? error.code : "OUTCOME_UNKNOWN";
    const message = `${stored} of the ${drafts.length} jobs were added, and a part of the rest failed: ${error.message}`;
    order.reject(new MoonqError(code, message, { cause: error }));
  }
}

/** Puts the adds of one tick into one script call, in order, and gives each caller its own outcome. */
export class AddBatcher {
  readonly #store: Store;
  /** The calls in flight, with their loads. */
  readonly #calls: { done: Promise<void>; load: number }[] = [];
  #orders: Order[] = [];
  #next = 0;
  #untaken = 0;
  #scheduled = false;
  #lastSuccess = 0;
  /** Whether replies come so soon that many small calls can queue for one another within their deadlines. */
  #brisk = false;
  #latest: Promise<Added> | undefined;

  constructor(store: Store) {
    this.#store = store;
  }

  add(drafts: Draft[], whole: boolean): Promise<Added> {
    this.#latest = new Promise((resolve, reject) => {
      this.#orders.push({
        drafts,
        whole,
        taken: 0,
        settled: 0,
        stored: 0,
        addedAt: 0,
        duplicates: undefined,
        since: undefined,
        error: undefined,
        resolve,
        reject,
      });
    });
    this.#untaken += drafts.length;
    if (!this.#scheduled) process.nextTick(() => this.flush());
    this.#scheduled = true;
    return this.#latest;
  }

  /** Resolves when every add so far has its outcome. */
  idle(): Promise<unknown> {
    return Promise.allSettled([...this.#calls.map(({ done }) => done), this.#latest]);
  }

  /** Sends what there is room for. Returns whether that was all. */
  flush(): boolean {
    this.#scheduled = false;
    // In halves, so that Redis stores one while this process writes or answers the other.
    const split = this.#calls.length === 0 && this.#untaken >= MIN_SPLIT;
    const limit = Math.ceil(this.#untaken / (split ? 2 : 1));
    while (this.#untaken > 0 && this.#calls.reduce(addLoad, 0) < MAX_IN_FLIGHT) this.#send(limit);
    for (let i = this.#orders.length - 1; i >= this.#next && this.#orders[i]?.since === undefined; i--) {
      (this.#orders[i] as Order).since = performance.now();
    }
    if (this.#next > this.#orders.length / 2) {
      this.#orders = this.#orders.slice(this.#next);
      this.#next = 0;
    }
    return this.#untaken === 0;
  }

  #send(limit: number): void {
    const batch = new AddBatch();
    const shares: Share[] = [];
    const fits = ({ drafts, taken }: Order): boolean =>
      taken < drafts.length && batch.size < limit && batch.takes(drafts[taken] as Draft);
    for (let order = this.#orders[this.#next]; order && fits(order); order = this.#orders[this.#next]) {
      const { drafts, taken: from } = order;
      if (this.#timeLeft(order) <= 0) {
        order.error ??= new MoonqError(
          "REDIS_UNAVAILABLE",
          "Redis did not answer in time; the write is unsent and will not happen",
        );
      }
      if (order.error) {
        order.taken = drafts.length;
        finish(order, drafts.length - from);
      } else {
        if (order.whole) {
          batch.addGraph(drafts);
          order.taken = drafts.length;
        }
        while (fits(order)) batch.add(drafts[order.taken++] as Draft);
        shares.push({ order, from, count: order.taken - from });
      }
      this.#untaken -= order.taken - from;
      if (order.taken === drafts.length) this.#next++;
    }
    if (!shares[0]) return;
    const done = this.#submit(batch, shares, Math.max(this.#timeLeft(shares[0].order), 1)).then(() => {
      this.#calls.splice(this.#calls.indexOf(call), 1);
      if (this.#untaken > 0 && !this.#scheduled) this.flush();
    });
    const call = { done, load: this.#brisk ? batch.load : 1 };
    this.#calls.push(call);
  }

  async #submit(batch: AddBatch, shares: Share[], timeout: number): Promise<void> {
    const sentAt = performance.now();
    try {
      const { addedAt, duplicates } = addedOf(await addBatch(this.#store, batch, timeout));
      this.#lastSuccess = performance.now();
      // A small call says little of how long a full one takes.
      this.#brisk = batch.full && this.#lastSuccess - sentAt < this.#store.timeout / 100;
      let position = 0;
      for (const { order, from, count } of shares) {
        for (let i = 0; duplicates && i < count; i++) {
          const id = duplicates.get(position + i);
          if (id !== undefined) order.duplicates = (order.duplicates ?? new Map()).set(from + i, id);
        }
        order.addedAt ||= addedAt;
        order.stored += count;
        position += count;
      }
    } catch (error) {
      // "Unsent" may stand for an order only if it is true of every part.
      for (const { order } of shares)
        if (!order.error || order.error.code === "REDIS_UNAVAILABLE") order.error = error as MoonqError;
    }
    for (const { order, count } of shares) finish(order, count);
  }

  /** Time in line counts against a deadline only while Redis gives no answers. */
  #timeLeft({ since }: Order): number {
    return (
      this.#store.timeout - (since === undefined ? 0 : performance.now() - Math.max(since, this.#lastSuccess))
    );
  }
}
