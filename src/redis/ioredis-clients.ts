// Makes ioredis clients that connect once, and passes on what each has learnt of the servers to the next.
import { lookup } from "node:dns";
import {
  Cluster,
  type ClusterNode,
  type ClusterOptions,
  type Redis,
  type RedisOptions,
  type SentinelAddress,
} from "ioredis";

export type Client = Redis | Cluster;
type Sentinel = Partial<SentinelAddress>;

export const isCluster = (client: Client): client is Cluster => client.isCluster;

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

export const SETTINGS = {
  ...NODE_SETTINGS,
  lazyConnect: true,
  enableOfflineQueue: false,
  enableAutoPipelining: false,
  maxRetriesPerRequest: null,
  retryStrategy: () => null,
  sentinelRetryStrategy: () => null,
} satisfies RedisOptions;

/** ioredis's own default. */
const CONNECT_TIMEOUT = 10_000;
const HANDSHAKE_TIME = 5000;

/** How long a client may take to connect, if every address that it tries uses all of `connectTimeout`. */
export function connectLimit(client: Client): number {
  const options = isCluster(client) ? client.options.redisOptions : client.options;
  const detours = isCluster(client) ? startupNodesOf(client).length : (client.options.sentinels?.length ?? 0);
  const limit = (options?.connectTimeout ?? CONNECT_TIMEOUT) * (detours + 1) + HANDSHAKE_TIME;
  return options?.connectTimeout === 0 ? 2 ** 31 - 1 : Math.min(limit, 2 ** 31 - 1);
}

const startupNodesOf = (cluster: Cluster): ClusterNode[] =>
  (cluster as unknown as { startupNodes: ClusterNode[] }).startupNodes;

/** The sentinels that a client knows of, starting with the one that it asked last. */
function sentinelsOf(client: Redis): Sentinel[] {
  const { connector } = client as unknown as {
    connector?: { sentinelIterator?: { sentinels: Sentinel[]; cursor: number } };
  };
  const { sentinels = [], cursor = 0 } = connector?.sentinelIterator ?? {};
  return rotate(sentinels, Math.max(cursor - 1, 0));
}

const rotate = <T>(list: T[], by: number): T[] => [...list.slice(by), ...list.slice(0, by)];

function distinct(sentinels: Sentinel[]): Sentinel[] {
  const addressOf = ({ host = "127.0.0.1", port = 26379 }: Sentinel): string => `${host}:${port}`;
  return sentinels.filter(
    (each, i) => sentinels.findIndex((other) => addressOf(other) === addressOf(each)) === i,
  );
}

/** A Cluster gives up if one of its first nodes does not resolve. Left as a name, that node alone fails. */
function lenientLookup(given: ClusterOptions["dnsLookup"] = lookup): ClusterOptions["dnsLookup"] {
  return (name, found) => given(name, (error, address) => found(null, error ? name : address));
}

/** A Cluster leaves the promise of its ASKING unhandled, which ends the process if that connection is lost. */
function handleAsking(node: Redis): void {
  const asking = node.asking.bind(node);
  node.asking = () => asking().catch(() => "OK");
}

function clusterSettings({ redisOptions, dnsLookup }: ClusterOptions): ClusterOptions {
  return {
    lazyConnect: true,
    // The check would keep a connection to some node that may never be needed.
    enableReadyCheck: false,
    enableAutoPipelining: false,
    scaleReads: "master",
    clusterRetryStrategy: () => null,
    dnsLookup: lenientLookup(dnsLookup),
    redisOptions: { ...redisOptions, ...NODE_SETTINGS },
  };
}

/** A client of the user's, or one that is never connected and stands for their options. */
export class Clients {
  /** The server has turned out to be a node of a Cluster. */
  clustered = false;
  readonly #model: Client;
  /** What earlier clients have met: the addresses that the user named may be gone by now. */
  #nodes: ClusterNode[] = [];
  #sentinels: Sentinel[] = [];
  #triesSinceSuccess = 0;

  constructor(model: Client) {
    this.#model = model;
  }

  make(): Client {
    const model = this.#model;
    const client = isCluster(model) || this.clustered ? this.#makeCluster() : this.#makePlain(model);
    client.once("ready", () => this.#learn(client));
    return client;
  }

  #makePlain(model: Redis): Redis {
    const { db, sentinels, sentinelCommandTimeout, connectTimeout } = model.options;
    const settings = { ...SETTINGS, db: model.condition?.select ?? db };
    if (!sentinels) return model.duplicate(settings);
    const known = distinct([...this.#sentinels, ...sentinelsOf(model), ...sentinels]);
    return model.duplicate({
      ...settings,
      // Each try starts with another, so that one that does not answer holds up only that try.
      sentinels: rotate(known, this.#triesSinceSuccess++ % known.length),
      sentinelCommandTimeout:
        sentinelCommandTimeout ?? ((connectTimeout ?? 0) > 0 ? connectTimeout : undefined),
    });
  }

  #makeCluster(): Cluster {
    const model = this.#model;
    let cluster: Cluster;
    if (isCluster(model)) {
      // Names are then taken for SRV records, which those of nodes are not.
      const met = model.options.useSRVRecords ? [] : [...this.#nodes, ...nodesOf(model)];
      cluster = model.duplicate(
        [...startupNodesOf(model), ...met],
        clusterSettings(model.options),
      ) as Cluster;
    } else {
      const { host, port, username, password, tls, keyPrefix, family, connectionName, connectTimeout } =
        model.options;
      const redisOptions = { username, password, tls, keyPrefix, family, connectionName, connectTimeout };
      // A certificate names a host, so the name must not be swapped for its address.
      const settings = clusterSettings({ redisOptions, dnsLookup: (name, found) => found(null, name) });
      cluster = new Cluster([{ host, port }, ...this.#nodes], settings);
    }
    return cluster.on("+node", handleAsking).on("refresh", () => this.#learn(cluster));
  }

  #learn(client: Client): void {
    this.#triesSinceSuccess = 0;
    if (isCluster(client)) this.#nodes = nodesOf(client);
    else this.#sentinels = sentinelsOf(client);
  }
}

function nodesOf(cluster: Cluster): ClusterNode[] {
  return cluster.nodes().map(({ options: { host, port } }) => ({ host, port }));
}
