import { type Cluster, Redis, type RedisOptions } from "ioredis";
import { MoonqError } from "../moonq-error.ts";
import { type Driver, type Link, watchClient } from "./link.ts";

/** An ioredis Redis or Cluster, of version 5 or 6. */
export interface RedisClient {
  readonly status: string;
  duplicate(...args: never[]): unknown;
}

export type ConnectionOptions = RedisOptions | string | URL | RedisClient | Driver;

type Client = Redis | Cluster;

/** The store retries and keeps deadlines itself, so the client must do neither. */
const NODE_SETTINGS = {
  autoResendUnfulfilledCommands: false,
  enableReadyCheck: false,
  commandTimeout: undefined,
  socketTimeout: undefined,
  blockingTimeout: undefined,
  reconnectOnError: null,
  disconnectTimeout: 0,
} satisfies RedisOptions;

const SETTINGS = {
  ...NODE_SETTINGS,
  lazyConnect: true,
  enableOfflineQueue: false,
  enableAutoPipelining: false,
  maxRetriesPerRequest: null,
  retryStrategy: () => null,
  sentinelRetryStrategy: () => null,
} satisfies RedisOptions;

const isCluster = (client: Client): client is Cluster => client.isCluster;

function duplicate(client: Client): Client {
  if (!isCluster(client)) return client.duplicate(SETTINGS);
  return client.duplicate([], {
    lazyConnect: true,
    enableAutoPipelining: false,
    scaleReads: "master",
    clusterRetryStrategy: () => null,
    redisOptions: { ...client.options.redisOptions, ...NODE_SETTINGS },
  });
}

function connect(client: Client): Pick<Link, "opened" | "close"> {
  // connect() rejects with "Connection is closed."; the reason comes as an event.
  let reason: unknown;
  client.on("error", (error: unknown) => {
    reason ??= error;
  });
  const opened = client.connect().catch((error: unknown) => {
    throw reason ?? error;
  });
  const close = (): void => {
    // A Cluster that has ended can still hold connections to its nodes.
    if (client.status !== "end" || isCluster(client)) client.disconnect();
  };
  return { opened, close };
}

function borrow(client: Client): Pick<Link, "opened" | "close"> {
  // With lazyConnect, the first command would do the same.
  if (client.status === "wait") client.connect().catch(() => {});
  return watchClient(
    () => client.status === "ready",
    () => client.status === "end",
  );
}

function link(client: Client, life: Pick<Link, "opened" | "close">): Link {
  const sender = (target: Client): Pick<Link, "send"> => ({
    send: (command, args) => target.call(command, args),
  });
  return {
    ...life,
    ...sender(client),
    get ready() {
      return client.status === "ready";
    },
    async sendAndWait(command, args, wait) {
      const replies = (await client.pipeline().call(command, args).call("wait", wait).exec()) ?? [];
      const failure = replies.find(([error]) => error);
      if (failure) throw failure[0];
      return [replies[0]?.[1], replies[1]?.[1]];
    },
    masters: isCluster(client) ? () => client.nodes("master").map(sender) : undefined,
  };
}

function driver(create: () => Client, keyPrefix?: string, shared?: Client): Driver {
  return {
    keyPrefix,
    isReply: (error) => error instanceof Error && error.name === "ReplyError",
    openLink(exclusive) {
      if (shared && !exclusive) return link(shared, borrow(shared));
      const client = create();
      return link(client, connect(client));
    },
  };
}

/** Checks the `connection` option. No error shows the value, which may hold a password. */
export function toDriver(value: unknown, name: string): Driver {
  const refuse = (got: string): never => {
    const expected = "ioredis options, a redis:// or rediss:// URL, or an ioredis client";
    throw new MoonqError("INVALID_OPTION", `${name} must be ${expected}, got ${got}`);
  };
  if (typeof value === "string" || value instanceof URL) {
    const url = String(value).trim();
    if (!/^rediss?:\/\//.test(url) || !URL.canParse(url)) refuse("a string that is no such URL");
    return driver(() => new Redis(url, SETTINGS));
  }
  if (typeof value !== "object" || value === null || Array.isArray(value)) {
    return refuse(
      value === undefined || value === null
        ? String(value)
        : Array.isArray(value)
          ? "an array"
          : `a ${typeof value}`,
    );
  }
  if ("openLink" in value) return value as Driver;
  if ("duplicate" in value) {
    if (!("status" in value)) refuse('another client: wrap it with "moonq/node-redis" or "moonq/bun-redis"');
    const client = value as Client;
    return driver(() => duplicate(client), client.options.keyPrefix, client);
  }
  // ioredis has no `url` option, and would go to localhost without a word.
  const { url, ...options } = value as Omit<RedisOptions, "replyMapping"> & { url?: string };
  const settings = { ...options, ...SETTINGS };
  if (url !== undefined) toDriver(String(url), `${name}.url`);
  return driver(
    () => (url === undefined ? new Redis(settings) : new Redis(url, settings)),
    options.keyPrefix,
  );
}
