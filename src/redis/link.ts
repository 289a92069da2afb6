import { clearTimeout, setTimeout } from "../base/clock.ts";

/** One connection to Redis, through any client. All that the store needs of a client is in this file. */
export interface Link {
  /** Resolves when the link is first ready. Rejects if it cannot connect: the store does the retrying. */
  readonly opened: Promise<void>;
  /** The longest that opening may take, in milliseconds, by the user's options. */
  readonly connectLimit?: number;
  /** It is the user's own client. */
  readonly borrowed?: boolean;
  /** Whether a command sent now would be written at once, and not held back to be sent later. */
  readonly ready: boolean;
  /** `command` is in lower case. Replies hold strings, numbers, nulls, and arrays, maps or objects of them. */
  send(command: string, args: string[]): Promise<unknown>;
  /**
   * Sends a command and then WAIT on the same socket, and gives both replies, or WAIT's error in place of its.
   * The socket must not change between the two, as WAIT would then count replicas for nothing.
   */
  sendAndWait(command: string, args: string[], wait: string[]): Promise<[unknown, unknown]>;
  /** How many bytes have come so far, if the client can tell. */
  received?(): number;
  /** On a Cluster, a way to send to each master. */
  masters?(): Pick<Link, "send">[];
  /** Drops the connection at once and leaves nothing open, unless it is the user's own client. */
  close(): void;
}

export type LinkLife = Pick<Link, "opened" | "close" | "connectLimit" | "borrowed">;

export interface Driver {
  /**
   * A new link. With `exclusive` it is a connection of its own, which may be blocked and dropped, and never
   * reconnects or resends by itself. Otherwise it may be the user's client.
   */
  openLink(exclusive: boolean): Link;
  /** Whether Redis sent this error, as against the connection failing. */
  isReply(error: unknown): boolean;
  /** The server has turned out to be a node of a Cluster: make later links to the whole of it, if possible. */
  followCluster?(): void;
  /** What the client puts before every key. */
  readonly keyPrefix?: string;
}

declare const opaque: unique symbol;

/** What `fromNodeRedis` and `fromBunRedis` make of a client. Pass it as `connection`. */
export interface ClientAdapter {
  readonly [opaque]: true;
}

/** Keeps a driver's members out of the public API. */
export const toAdapter = (driver: Driver): ClientAdapter => driver as unknown as ClientAdapter;

/** Waits for a user's client to be ready by looking at it, as a listener would alter it. */
export function watchClient(ready: () => boolean, ended: () => boolean): LinkLife {
  let timer: ReturnType<typeof setTimeout> | undefined;
  const opened = new Promise<void>((resolve, reject) => {
    const look = (delay: number): void => {
      if (ready()) resolve();
      else if (ended()) reject(new Error("the client that was passed as the connection is closed"));
      else timer = setTimeout(look, delay, Math.min(delay * 2, 50));
    };
    look(1);
  });
  return { opened, borrowed: true, close: () => clearTimeout(timer) };
}
