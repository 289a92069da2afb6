import type { Sharing } from "./shared-calls.ts";
import { perStore, type Store } from "./store.ts";

const sending = perStore<Sharing<{ id: string; name: string }, boolean>>((store) => ({
  maxItems: 100,
  maxBytes: 96 * 1024,
  async send(items, texts, results) {
    const options = { texts, ordered: true, durable: true };
    const { answer } = await store.call<{ stored: boolean[] }>("send", { items }, options);
    results.push(...answer.stored);
  },
}));

/** Returns whether the job is unfinished and had no message of that name. */
export function sendMessage(store: Store, id: string, name: string, value: string): Promise<boolean> {
  return store.shared.join(sending(store), { id, name }, value);
}
