import { Cluster, type ClusterNode, type ClusterOptions, Command, Redis, type RedisOptions } from "ioredis";
import { closest } from "../base/check.ts";
import { MoonqError } from "../base/moonq-error.ts";
import { type ClientAdapter, type Driver, type Link, watchClient } from "./link.ts";

/** An ioredis Redis or Cluster, of version 5 or 6. */
export interface RedisClient {
  readonly status: string;
  duplicate(...args: never[]): unknown;
}

export type ConnectionOptions =
  (RedisOptions & { url?: string }) | string | URL | RedisClient | ClientAdapter;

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

const ignore = (): void => {};
const isReply = (error: unknown): boolean => error instanceof Error && error.name === "ReplyError";
const isCluster = (client: Client): client is Cluster => client.isCluster;

const clusterSettings = (redisOptions: ClusterOptions["redisOptions"]): ClusterOptions => ({
  lazyConnect: true,
  enableAutoPipelining: false,
  scaleReads: "master",
  clusterRetryStrategy: () => null,
  redisOptions: { ...redisOptions, ...NODE_SETTINGS },
});

/** `known` are nodes that earlier links have met: the ones that the user named may be gone by now. */
function duplicate(client: Client, known: ClusterNode[]): Client {
  if (!isCluster(client))
    return client.duplicate({ ...SETTINGS, db: client.condition?.select ?? client.options.db });
  const { startupNodes } = client as unknown as { startupNodes: ClusterNode[] };
  return client.duplicate(
    [...startupNodes, ...known],
    clusterSettings(client.options.redisOptions),
  ) as Cluster;
}

/** The Cluster that a server belongs to, with that server's credentials. */
function clusterOf({ options }: Redis, known: ClusterNode[]): Cluster {
  const { host, port, username, password, tls, keyPrefix, family, connectionName } = options;
  const settings = clusterSettings({ username, password, tls, keyPrefix, family, connectionName });
  // A certificate names a host, so the name must not be swapped for its address.
  return new Cluster([{ host, port }, ...known], {
    ...settings,
    dnsLookup: (name, found) => found(null, name),
  });
}

/** A Cluster leaves the promise of its ASKING unhandled, which ends the process if that connection is lost. */
function handleAsking(node: Redis): void {
  const asking = node.asking.bind(node);
  node.asking = () => asking().catch(() => "OK");
}

function connect(client: Client): Pick<Link, "opened" | "close"> {
  // connect() rejects with "Connection is closed."; the reason comes as an event.
  let reason: unknown;
  client.on("error", (error: unknown) => {
    reason ??= error;
  });
  // A database that cannot be selected is such an event too, and the client carries on in database 0.
  const opened = client.connect().then(
    () => (isReply(reason) ? Promise.reject(reason) : undefined),
    (error: unknown) => Promise.reject(reason ?? error),
  );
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

const AS_TEXT = { replyEncoding: "utf8" } as const;

function sender(client: Client): Pick<Link, "send"> {
  // A client of another copy of ioredis has to make its own commands, and a prefix has to be applied.
  if (!(client instanceof Redis) || client.options.keyPrefix)
    return { send: (name, args) => client.call(name, args) };
  return {
    send(name, args) {
      // Its constructor would flatten and convert them, which takes a twentieth of a round trip.
      const command = new Command(name, [], AS_TEXT);
      command.args = args;
      const reply = client.sendCommand(command) as Promise<unknown>;
      // V8 keeps a Command until a full collection, and would move the jobs in it to the old generation.
      reply.then(() => {
        command.args = [];
      }, ignore);
      return reply;
    },
  };
}

function link(client: Client, life: Pick<Link, "opened" | "close">): Link {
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

function driver(create: (known: ClusterNode[]) => Client, keyPrefix?: string, shared?: Client): Driver {
  let known: ClusterNode[] = [];
  let clustered = false;
  return {
    keyPrefix,
    isReply,
    followCluster() {
      clustered = true;
    },
    openLink(exclusive) {
      if (shared && !exclusive && (isCluster(shared) || !clustered)) return link(shared, borrow(shared));
      const created = create(known);
      const client = clustered && !isCluster(created) ? clusterOf(created, known) : created;
      if (isCluster(client)) {
        client.on("+node", handleAsking);
        client.once("ready", () => {
          known = client.nodes().map(({ options: { host, port } }) => ({ host, port }));
        });
      }
      return link(client, connect(client));
    },
  };
}

/** Other clients' words for ioredis's options. It would ignore them, and go to localhost. */
const MISNOMERS = new Map(
  Object.entries({
    hostname: "host",
    address: "host",
    socket: "host",
    uri: "url",
    user: "username",
    pass: "password",
    database: "db",
  }),
);
const ADDRESS = ["host", "port", "db", "username", "password", "path", "url"];

function checkAddress(options: Record<string, unknown>, name: string): void {
  for (const key of Object.keys(options)) {
    const meant =
      MISNOMERS.get(key) ?? (ADDRESS.includes(key) || key === "tls" ? undefined : closest(key, ADDRESS));
    if (meant)
      throw new MoonqError("UNKNOWN_OPTION", `unknown option "${key}" in ${name}: did you mean "${meant}"?`);
  }
  for (const key of ["port", "db"]) {
    if (options[key] !== undefined && !/^\d+$/.test(String(options[key])))
      throw MoonqError.invalid(`${name}.${key}`, "a number", options[key]);
  }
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
    if (!/^\/?\d*$/.test(new URL(url).pathname)) refuse("a URL whose path is not a database number");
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
  if ("then" in value) refuse("a promise: await it first");
  if ("openLink" in value) return value as Driver;
  if ("duplicate" in value) {
    if (!("status" in value)) refuse('another client: wrap it with "moonq/node-redis" or "moonq/bun-redis"');
    const client = value as Client;
    return driver((known) => duplicate(client, known), client.options.keyPrefix, client);
  }
  // ioredis has no `url` option, and would go to localhost without a word.
  const { url, ...options } = value as Omit<RedisOptions, "replyMapping"> & { url?: string };
  checkAddress(options, name);
  const settings = { ...options, ...SETTINGS };
  if (url !== undefined) toDriver(String(url), `${name}.url`);
  return driver(
    () => (url === undefined ? new Redis(settings) : new Redis(url, settings)),
    options.keyPrefix,
  );
}
