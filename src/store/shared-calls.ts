import { nextTick } from "../base/clock.ts";
import { mayBeRefused } from "../redis/size-check.ts";

/** A request of which several can go in one call. */
export interface Sharing<Item, Result> {
  /** The most items, and about the most bytes of text, in one call. */
  maxItems: number;
  maxBytes: number;
  /** Adds a result for each item to `results`, in order. If it fails, those that it has added stand. */
  send(items: Item[], texts: string[], results: Result[]): Promise<void>;
}

interface Member {
  item: unknown;
  text: string | undefined;
  resolve(result: never): void;
  reject(error: unknown): void;
}

/**
 * Lets the requests of one tick share a call. Only one call is open at a time, and the store sends it before
 * any other, so requests reach Redis in the order in which they were made.
 */
export class SharedCalls {
  #sharing: Sharing<unknown, unknown> | undefined;
  #members: Member[] = [];
  #bytes = 0;
  #scheduled = false;

  join<Item, Result>(sharing: Sharing<Item, Result>, item: Item, text?: string): Promise<Result> {
    if (sharing !== this.#sharing || (text && mayBeRefused(text))) this.flush();
    this.#sharing = sharing;
    if (!this.#scheduled) nextTick(this.#endTick);
    this.#scheduled = true;
    return new Promise((resolve, reject) => {
      this.#bytes += text?.length ?? 0;
      const count = this.#members.push({ item, text, resolve, reject });
      if (count >= sharing.maxItems || this.#bytes >= sharing.maxBytes) this.flush();
    });
  }

  flush(): void {
    const [sharing, members] = [this.#sharing, this.#members];
    if (!sharing) return;
    this.#sharing = undefined;
    this.#members = [];
    this.#bytes = 0;
    void send(sharing, members);
  }

  readonly #endTick = (): void => {
    this.#scheduled = false;
    this.flush();
  };
}

async function send(sharing: Sharing<unknown, unknown>, members: Member[]): Promise<void> {
  const items = members.map(({ item }) => item);
  const texts = members.map(({ text }) => text).filter((text) => text !== undefined);
  const results: unknown[] = [];
  let failure: unknown;
  try {
    await sharing.send(items, texts, results);
  } catch (error) {
    failure = error;
  }
  for (let i = 0; i < members.length; i++) {
    if (i < results.length) members[i]?.resolve(results[i] as never);
    else members[i]?.reject(failure);
  }
}
