import process from "node:process";

/** A request of which several can go in one call. */
export interface Sharing<Item, Result> {
  /** The most items, and about the most bytes of text, in one call. */
  maxItems: number;
  maxBytes: number;
  /** Gives a result for each item, in order. Those that it has none for go in another call. */
  send(items: Item[], texts: string[]): Promise<Result[]>;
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
    if (sharing !== this.#sharing) this.flush();
    this.#sharing = sharing;
    if (!this.#scheduled) process.nextTick(this.#endTick);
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
  try {
    while (members.length > 0) {
      const items = members.map(({ item }) => item);
      const texts = members.map(({ text }) => text).filter((text) => text !== undefined);
      const results = await sharing.send(items, texts);
      for (const [i, { resolve }] of members.splice(0, results.length).entries())
        resolve(results[i] as never);
    }
  } catch (error) {
    for (const { reject } of members) reject(error);
  }
}
