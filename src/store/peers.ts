import { unescapeQueue } from "../record/job-ref.ts";
import { Courier } from "./courier.ts";
import type { QueueSettings } from "./queue-options.ts";
import { type Peers, Store, type StoreHooks } from "./store.ts";

/** Stores are made when first needed. They share their connections, and so cost little. */
class Stores implements Peers {
  readonly #settings: QueueSettings;
  readonly #hooks: StoreHooks;
  readonly #stores = new Map<string, Store>();
  readonly #couriers = new Map<string, Courier>();
  #deliveries = 0;

  constructor(settings: QueueSettings, hooks: StoreHooks) {
    this.#settings = settings;
    this.#hooks = hooks;
  }

  get busy(): boolean {
    return this.#deliveries > 0;
  }

  of(queue: string): Store {
    let store = this.#stores.get(queue);
    if (!store) {
      const hooks = this.#stores.size === 0 ? this.#hooks : { ...this.#hooks, ready: () => {} };
      store = new Store(queue, this.#settings, hooks, this);
      this.#stores.set(queue, store);
    }
    return store;
  }

  all(): Store[] {
    return [...this.#stores.values()];
  }

  async deliver(sender: Store, receivers: string[]): Promise<void> {
    this.#deliveries++;
    await Promise.all(receivers.map((to) => this.#courier(sender, to).deliver()));
    this.#deliveries--;
  }

  #courier(sender: Store, to: string): Courier {
    const route = `${to}:${sender.name}`;
    const courier =
      this.#couriers.get(route) ??
      new Courier(sender, to, () => (to === "" ? sender : sender.peer(unescapeQueue(to))));
    this.#couriers.set(route, courier);
    return courier;
  }
}

export function openStore(queue: string, settings: QueueSettings, hooks: StoreHooks): Store {
  return new Stores(settings, hooks).of(queue);
}
