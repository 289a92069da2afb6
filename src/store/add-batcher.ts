import { nextTick, performance } from "../base/clock.ts";
import { MoonqError } from "../base/moonq-error.ts";
import type { Draft } from "../record/draft.ts";
import { AddBatch, isSmallBulk } from "./add-batch.ts";
import { type AddAnswer, type Added, addTogether, queueFull } from "./adds.ts";
import { BusyWait, whileBrieflyBusy } from "./busy-id.ts";
import type { Reply } from "./script.ts";
import type { Store } from "./store.ts";

/** One caller's drafts, which may span several batches. */
interface Order extends Added {
  drafts: Draft[];
  /** A graph is never split. */
  isGraph: boolean;
  /** How many of the drafts have gone into a batch, how many have an outcome, and how many are stored. */
  taken: number;
  settled: number;
  stored: number;
  /** When it began to wait for a place among the calls in flight, if it had to. */
  since: number | undefined;
  error: MoonqError | undefined;
  /** What to do in place of rejecting, if a queue with a greatest size takes none of its pieces. */
  whole: (() => Promise<Added>) | undefined;
  resolve(added: Added | Promise<Added>): void;
  reject(error: unknown): void;
}

/** The part of an order that is in one batch. */
interface Part {
  order: Order;
  from: number;
  count: number;
}

/** Enough to keep Redis and this process busy at once, and few enough to bound what one tick sends. */
const MAX_IN_FLIGHT = 4;
const MIN_SPLIT = 64;
/** The failures that leave no doubt of what has been stored. */
const DEFINITE = ["REDIS_FULL", "QUEUE_FULL", "NOT_DURABLE"];

const isPiece = ({ order, count }: Part): boolean => count < order.drafts.length;

function settle(order: Order, count: number): void {
  order.settled += count;
  const { error, stored, drafts } = order;
  if (order.settled < drafts.length) return;
  if (!error) order.resolve(order);
  else if (stored === 0 && error.code === "QUEUE_FULL" && order.whole) order.resolve(order.whole());
  else if (stored === 0) order.reject(error);
  else {
    const code = DEFINITE.includes(error.code) ? error.code : "OUTCOME_UNKNOWN";
    const message = `${stored} of the ${drafts.length} jobs were added, and a part of the rest failed: ${error.message}`;
    order.reject(new MoonqError(code, message, { cause: error }));
  }
}

function fail(parts: Part[], error: unknown): void {
  for (const { order, count } of parts) {
    // "Nothing was written" may stand for an order only if it is true of every part.
    const { code } = order.error ?? {};
    const givesWay = !code || code === "REDIS_UNAVAILABLE" || code === "QUEUE_FULL";
    if (givesWay || (error as MoonqError).code === "OUTCOME_UNKNOWN") order.error = error as MoonqError;
    settle(order, count);
  }
}

function turnAway(store: Store, part: Part, maxSize: number | undefined): void {
  const { order } = part;
  if (isPiece(part)) order.whole = () => addTogether(store, order.drafts);
  order.error ??= queueFull(store, maxSize);
  settle(order, part.count);
}

/** Gives each part its outcome. Returns those that have to wait for a busy id. */
function distribute(store: Store, parts: Part[], { answer }: Reply<AddAnswer>): Part[] {
  if (answer.refused === "busy") return parts;
  const full = answer.full && new Set(answer.full);
  const duplicates = answer.duplicates && new Map(answer.duplicates);
  const skipped = answer.skipped && new Set(answer.skipped);
  const waiting: Part[] = [];
  let position = 1;
  for (const part of parts) {
    const { order, from, count } = part;
    if (answer.refused === "full" || full?.has(position)) {
      turnAway(store, part, answer.maxSize);
    } else if (skipped?.has(position)) {
      waiting.push(part);
    } else {
      for (let i = 0; duplicates && i < count; i++) {
        const id = duplicates.get(position + i);
        if (id !== undefined) order.duplicates = (order.duplicates ?? new Map()).set(from + i, id);
      }
      order.addedAt ||= Number(answer.addedAt);
      order.stored += count;
      settle(order, count);
    }
    position += count;
  }
  return waiting;
}

function batchOf(parts: Part[]): AddBatch {
  const batch = new AddBatch();
  for (const part of parts) {
    const { order, from, count } = part;
    if (order.isGraph) batch.addGraph(order.drafts);
    else for (const draft of order.drafts.slice(from, from + count)) batch.add(draft);
    batch.keepTogether(count, isPiece(part));
  }
  return batch;
}

/** Puts the adds of one tick into one script call, in order, and gives each caller its own outcome. */
export class AddBatcher {
  /** Whether the queue had a greatest size when last heard from. An add of many must then not go in pieces. */
  isBounded = false;
  readonly #store: Store;
  /** Those from `#next` on have drafts that are in no batch yet, `#untaken` in all. */
  #orders: Order[] = [];
  #next = 0;
  #untaken = 0;
  #scheduled = false;
  /** The calls in flight, each by its load. */
  #load = 0;
  #lastSuccess = 0;
  /** Whether many small calls can queue for one another within their deadlines. */
  #repliesAreFast = false;

  constructor(store: Store) {
    this.#store = store;
  }

  add(drafts: Draft[], isGraph: boolean): Promise<Added> {
    this.#untaken += drafts.length;
    if (!this.#scheduled) nextTick(this.flush);
    this.#scheduled = true;
    return new Promise((resolve, reject) => {
      this.#orders.push({
        drafts,
        isGraph,
        taken: 0,
        settled: 0,
        stored: 0,
        addedAt: 0,
        duplicates: undefined,
        since: undefined,
        error: undefined,
        whole: undefined,
        resolve,
        reject,
      });
    });
  }

  /** Sends what there is room for. Returns whether that was all. */
  readonly flush = (): boolean => {
    this.#scheduled = false;
    // In halves, so that Redis stores one while this process writes or answers the other.
    const split = this.#load === 0 && this.#untaken >= MIN_SPLIT;
    const limit = Math.ceil(this.#untaken / (split ? 2 : 1));
    while (this.#untaken > 0 && this.#load < MAX_IN_FLIGHT) this.#sendBatch(limit);
    for (let i = this.#orders.length - 1; i >= this.#next && this.#orders[i]?.since === undefined; i--) {
      (this.#orders[i] as Order).since = performance.now();
    }
    if (this.#next > this.#orders.length / 2) {
      this.#orders = this.#orders.slice(this.#next);
      this.#next = 0;
    }
    return this.#untaken === 0;
  };

  #sendBatch(limit: number): void {
    const batch = new AddBatch();
    const parts: Part[] = [];
    const fits = ({ drafts, taken }: Order): boolean =>
      taken < drafts.length && batch.size < limit && batch.takes(drafts[taken] as Draft);
    for (let order = this.#orders[this.#next]; order && fits(order); order = this.#orders[this.#next]) {
      const { drafts, taken: from } = order;
      if (this.#timeLeft(order) <= 0) {
        const message = "Redis did not answer in time; the write is unsent and will not happen";
        order.error ??= new MoonqError("REDIS_UNAVAILABLE", message);
      }
      if (order.error) {
        order.taken = drafts.length;
        settle(order, drafts.length - from);
      } else {
        if (order.isGraph) {
          batch.addGraph(drafts);
          order.taken = drafts.length;
        }
        while (fits(order)) batch.add(drafts[order.taken++] as Draft);
        const staysWhole = order.taken < drafts.length && isSmallBulk(drafts);
        while (staysWhole && order.taken < drafts.length && batch.agreesWith(drafts[order.taken] as Draft))
          batch.add(drafts[order.taken++] as Draft);
        const part = { order, from, count: order.taken - from };
        batch.keepTogether(part.count, isPiece(part));
        parts.push(part);
      }
      this.#untaken -= order.taken - from;
      if (order.taken === drafts.length) this.#next++;
    }
    if (parts[0]) void this.#submit(batch, parts, Math.max(this.#timeLeft(parts[0].order), 1));
  }

  #call(batch: AddBatch, timeout?: number): Promise<Reply<AddAnswer>> {
    const options = {
      texts: batch.records,
      ordered: true,
      durable: true,
      leavesDelivery: true,
      timeout,
      goesOn: whileBrieflyBusy(this.#store),
    };
    return this.#store.call("add", batch.request(), options);
  }

  async #submit(batch: AddBatch, parts: Part[], timeout: number): Promise<void> {
    const load = this.#repliesAreFast ? batch.load : 1;
    const sentAt = performance.now();
    this.#load += load;
    try {
      const reply = await this.#call(batch, timeout);
      this.#lastSuccess = performance.now();
      // A small call says little of how long a full one takes.
      this.#repliesAreFast = batch.full && this.#lastSuccess - sentAt < this.#store.timeout / 100;
      // The jobs are safe by now: if this client cannot do their chores, a worker will.
      if (reply.answer.unsettled) await this.#store.call("settle", {}).catch(() => {});
      this.isBounded = reply.answer.maxSize !== undefined;
      const waiting = distribute(this.#store, parts, reply);
      if (waiting.length > 0) void this.#submitWhenFree(waiting);
    } catch (error) {
      if ((error as MoonqError).code === "NOT_DURABLE") this.#lastSuccess = performance.now();
      fail(parts, error);
    }
    // Loads are fractions, which do not add up to exactly nothing.
    this.#load = this.#load - load < 1e-6 ? 0 : this.#load - load;
    if (this.#untaken > 0 && !this.#scheduled) this.flush();
  }

  /** Takes no place among the calls in flight, so that other adds go on meanwhile. */
  async #submitWhenFree(parts: Part[]): Promise<void> {
    const wait = new BusyWait(this.#store);
    try {
      while (parts.length > 0) {
        const reply = await this.#call(batchOf(parts));
        parts = distribute(this.#store, parts, reply);
        if (reply.answer.refused === "busy") await wait.next(reply.answer);
      }
    } catch (error) {
      fail(parts, error);
    }
  }

  /** Time in line counts against a deadline only while Redis gives no answers. */
  #timeLeft({ since }: Order): number {
    const waited = since === undefined ? 0 : performance.now() - Math.max(since, this.#lastSuccess);
    return this.#store.timeout - waited;
  }
}
