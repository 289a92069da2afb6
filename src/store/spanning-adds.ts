import { nextTick, performance } from "../base/clock.ts";
import { MoonqError } from "../base/moonq-error.ts";
import type { Draft } from "../record/draft.ts";
import { type Added, addTogether } from "./adds.ts";
import type { Store } from "./store.ts";

interface Order {
  drafts: Draft[];
  /** The queues that it adds to. */
  route: string;
  /** By `performance.now()`. */
  since: number;
  resolve(added: Added): void;
  reject(error: unknown): void;
}

const MAX_IN_FLIGHT = 4;
/** About what one call takes. */
const MAX_JOBS = 125;

/**
 * Lets the small graphs of one tick that span the same queues be one add, and so share its several calls. Nothing in
 * them can be refused on its own account, but for want of room.
 */
export class SpanningAdds {
  readonly #store: Store;
  #orders: Order[] = [];
  #next = 0;
  #inFlight = 0;
  #lastSuccess = 0;

  constructor(store: Store) {
    this.#store = store;
  }

  add(drafts: Draft[]): Promise<Added> {
    const route = JSON.stringify([...new Set(drafts.map(({ queue }) => queue))].sort());
    if (this.#next === this.#orders.length) nextTick(this.#flush);
    return new Promise((resolve, reject) => {
      this.#orders.push({ drafts, route, since: performance.now(), resolve, reject });
    });
  }

  readonly #flush = (): void => {
    while (this.#next < this.#orders.length && this.#inFlight < MAX_IN_FLIGHT) void this.#send(this.#take());
    if (this.#next > this.#orders.length / 2)
      [this.#orders, this.#next] = [this.#orders.slice(this.#next), 0];
  };

  #take(): Order[] {
    const first = this.#orders[this.#next++] as Order;
    const taken = [first];
    let jobs = first.drafts.length;
    for (
      let order = this.#orders[this.#next];
      order?.route === first.route;
      order = this.#orders[++this.#next]
    ) {
      jobs += order.drafts.length;
      if (jobs > MAX_JOBS) break;
      taken.push(order);
    }
    return taken;
  }

  async #send(orders: Order[]): Promise<void> {
    this.#inFlight++;
    await this.#add(orders);
    this.#inFlight--;
    this.#flush();
  }

  async #add(orders: Order[]): Promise<void> {
    try {
      const added = await addTogether(
        this.#store,
        orders.flatMap(({ drafts }) => drafts),
      );
      this.#lastSuccess = performance.now();
      for (const order of orders) order.resolve(added);
    } catch (error) {
      const someMayFit = orders.length > 1 && (error as MoonqError).code === "QUEUE_FULL";
      for (const order of orders) someMayFit ? await this.#add([order]) : order.reject(error);
      this.#rejectLate();
    }
  }

  /** Time in line counts against a deadline only while no add succeeds. */
  #rejectLate(): void {
    const isLate = ({ since }: Order): boolean =>
      performance.now() - Math.max(since, this.#lastSuccess) >= this.#store.timeout;
    const message = "Redis did not answer in time; the write is unsent and will not happen";
    for (let order = this.#orders[this.#next]; order && isLate(order); order = this.#orders[++this.#next])
      order.reject(new MoonqError("REDIS_UNAVAILABLE", message));
  }
}
