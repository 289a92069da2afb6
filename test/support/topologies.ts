// Servers in concert, all on loopback: Cluster, replication, Sentinel and TLS.
import { execFile } from "node:child_process";
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { Redis, type RedisOptions } from "ioredis";
import { type ServerOptions, startServer, type TestServer } from "./servers.ts";

interface Topology extends AsyncDisposable {
  /** Stops every server. */
  stop(): Promise<void>;
}

interface TopologyOptions {
  /** More arguments for every server that holds data. */
  args?: readonly string[];
}

export interface TestCluster extends Topology {
  /** Every node, the three first masters first. */
  readonly servers: TestServer[];
  /** For `new Cluster(nodes)`. */
  readonly nodes: { host: string; port: number }[];
  masterOf(key: string): Promise<TestServer>;
  /** Has a replica of the key's master take over in good order, and gives the new master. */
  failover(key: string): Promise<TestServer>;
  /** Kills the key's master and gives it, for `restart()`. If it had a replica, waits until that took over. */
  killMaster(key: string): Promise<TestServer>;
  /** Moves the key's slot to another master, one key at a time with `pause` ms between, and gives that master. */
  migrateSlot(key: string, options?: { pause?: number }): Promise<TestServer>;
}

export interface TestReplication extends Topology {
  readonly url: string;
  readonly primary: TestServer;
  readonly replicas: TestServer[];
}

export interface TestSentinel extends Topology {
  /** For `new Redis(options)`. */
  readonly options: RedisOptions;
  /** The servers that hold data, the first primary first. */
  readonly servers: TestServer[];
  readonly sentinels: TestServer[];
  /** The primary of the moment. */
  primary(): Promise<TestServer>;
  /** Asks for a failover and gives the new primary. */
  failover(): Promise<TestServer>;
  /** Kills the primary, waits until a replica took over, and gives the dead server, for `restart()`. */
  killPrimary(): Promise<TestServer>;
}

export interface TestTls extends Topology {
  /** `rediss://…`; a client needs `ca` to trust it. */
  readonly url: string;
  /** For `new Redis(options)`. */
  readonly options: RedisOptions;
  readonly ca: string;
  /** For NODE_EXTRA_CA_CERTS. */
  readonly caFile: string;
  readonly server: TestServer;
}

const SLOTS = 16_384;
const QUICK_SYNC = ["--repl-diskless-sync-delay", "0"];

/** Three masters with `replicas` each. A node that is silent for `nodeTimeout` ms counts as failed. */
export function startCluster({
  replicas = 0,
  nodeTimeout = 1_000,
  args = [],
}: TopologyOptions & { replicas?: number; nodeTimeout?: number } = {}): Promise<TestCluster> {
  return assemble(async ({ start }) => {
    const servers = await start(3 * (1 + replicas), {
      args: [
        ...["--cluster-enabled", "yes", "--cluster-node-timeout", String(nodeTimeout)],
        ...["--cluster-replica-validity-factor", "0", "--cluster-migration-barrier", "99"],
        ...QUICK_SYNC,
        ...args,
      ],
    });
    await formCluster(servers);
    return {
      servers,
      nodes: servers.map(({ host, port }) => ({ host, port })),
      masterOf: (key) => masterOf(servers, key),
      async failover(key) {
        if (replicas === 0) throw new Error("A failover needs a Cluster with replicas");
        return failover(servers, key);
      },
      async killMaster(key) {
        const master = await masterOf(servers, key);
        const heirs = await replicasOf(master, servers);
        await master.kill();
        if (heirs.length > 0) await masterOf(servers, key, master);
        return master;
      },
      migrateSlot: (key, { pause = 0 } = {}) => migrateSlot(servers, key, pause),
    };
  });
}

async function formCluster(servers: TestServer[]): Promise<void> {
  const masters = servers.slice(0, 3);
  for (const [index, server] of servers.entries()) {
    await send(server, "CLUSTER", "SET-CONFIG-EPOCH", index + 1);
  }
  for (const [index, master] of masters.entries()) {
    const slots = [...Array(SLOTS).keys()].filter((slot) => Math.floor((slot * 3) / SLOTS) === index);
    await send(master, "CLUSTER", "ADDSLOTS", ...slots);
  }
  await until("the nodes to know each other", async () => (await introduceStrangers(servers)) === 0);
  await untilAll(servers, /cluster_state:ok/, "CLUSTER", "INFO");
  const replicas = servers.slice(3);
  for (const [index, replica] of replicas.entries()) {
    const id = await send<string>(masters[index % 3] as TestServer, "CLUSTER", "MYID");
    await send(replica, "CLUSTER", "REPLICATE", id);
  }
  await untilReplicating(masters, replicas);
  // A master votes only for a replica that it knows as one.
  await untilAll(servers, new RegExp(`(slave [^]*){${replicas.length}}`), "CLUSTER", "NODES");
}

/**
 * Has each node meet those that it does not know yet, and counts them. Once is not enough: a node drops a handshake
 * that outlasts the node timeout, as on a busy machine, and does not try again.
 */
async function introduceStrangers(servers: TestServer[]): Promise<number> {
  let strangers = 0;
  for (const server of servers) {
    const lines = (await send<string>(server, "CLUSTER", "NODES")).split("\n");
    const known = lines.filter((line) => !line.includes("handshake")).join("\n");
    for (const { host, port } of servers) {
      if (known.includes(`:${port}@`)) continue;
      strangers++;
      await send(server, "CLUSTER", "MEET", host, port);
    }
  }
  return strangers;
}

/** Waits until all nodes that are up name the same master for the key, other than `former`. */
function masterOf(servers: TestServer[], key: string, former?: TestServer): Promise<TestServer> {
  return until(`the Cluster to agree on a master for "${key}"`, async () => {
    const views = await fromLive(servers, async (server) => {
      const slot = await send<number>(server, "CLUSTER", "KEYSLOT", key);
      const ranges = await send<[number, number, [string, number]][]>(server, "CLUSTER", "SLOTS");
      const ok = !former || (await send<string>(server, "CLUSTER", "INFO")).includes("cluster_state:ok");
      return ok && ranges.find(([first, last]) => first <= slot && slot <= last)?.[2][1];
    });
    return servers.find((server) => server !== former && agreeOn(views, server.port));
  });
}

async function replicasOf(master: TestServer, servers: TestServer[]): Promise<TestServer[]> {
  const info = await send<string>(master, "INFO", "replication");
  return servers.filter(({ port }) => info.includes(`port=${port},state=online`));
}

async function failover(servers: TestServer[], key: string): Promise<TestServer> {
  const master = await masterOf(servers, key);
  const replica = await until(`a replica for "${key}"`, async () => (await replicasOf(master, servers))[0]);
  let askedAt = 0;
  await until(`port ${replica.port} to take over`, async () => {
    if ((await send<string[]>(replica, "ROLE"))[0] === "master") return true;
    // Soon after another failover the masters may refuse their votes, and Redis gives up after 5 s.
    if (Date.now() - askedAt < 6_000) return false;
    await send(replica, "CLUSTER", "FAILOVER");
    askedAt = Date.now();
    return false;
  });
  return masterOf(servers, key, master);
}

async function migrateSlot(servers: TestServer[], key: string, pause: number): Promise<TestServer> {
  const source = await masterOf(servers, key);
  const slot = await send<number>(source, "CLUSTER", "KEYSLOT", key);
  const masters = await fromLive(servers, async (server) =>
    (await send<string[]>(server, "ROLE"))[0] === "master" && server !== source ? [server] : [],
  );
  const [target] = masters.flat();
  if (!target) throw new Error("No other master is up to take the slot");
  const sourceId = await send<string>(source, "CLUSTER", "MYID");
  const targetId = await send<string>(target, "CLUSTER", "MYID");
  await send(target, "CLUSTER", "SETSLOT", slot, "IMPORTING", sourceId);
  await send(source, "CLUSTER", "SETSLOT", slot, "MIGRATING", targetId);
  const deadline = Date.now() + 60_000;
  for (;;) {
    const [next] = await send<string[]>(source, "CLUSTER", "GETKEYSINSLOT", slot, 1);
    if (next === undefined) break;
    if (Date.now() > deadline) throw new Error(`Slot ${slot} still had keys to move after 60 s`);
    await send(source, "MIGRATE", target.host, target.port, next, 0, 5_000);
    await sleep(pause);
  }
  for (const master of [target, source]) await send(master, "CLUSTER", "SETSLOT", slot, "NODE", targetId);
  return masterOf(servers, key, source);
}

/** A primary and its replicas, in step when this resolves. */
export function startReplicated({
  replicas = 1,
  args = [],
}: TopologyOptions & { replicas?: number } = {}): Promise<TestReplication> {
  return assemble(({ start }) => replicate(start, replicas, args));
}

async function replicate(start: Parts["start"], count: number, args: readonly string[]) {
  const [primary] = (await start(1, { args: [...QUICK_SYNC, ...args] })) as [TestServer];
  const replicas = await start(count, {
    args: [...QUICK_SYNC, "--replicaof", primary.host, String(primary.port), ...args],
  });
  await untilReplicating([primary], replicas);
  return { url: primary.url, primary, replicas };
}

async function untilReplicating(primaries: TestServer[], replicas: TestServer[]): Promise<void> {
  await untilAll(replicas, /master_link_status:up/, "INFO", "replication");
  await until("the replicas to come online", async () => {
    const online = await Promise.all(primaries.map((primary) => replicasOf(primary, replicas)));
    return online.flat().length === replicas.length;
  });
}

/** Waits until the server follows a primary, and that one counts it for WAIT. */
export async function untilReplica(server: TestServer): Promise<void> {
  await until(`port ${server.port} to be a replica`, async () => {
    const [role, host, port, link] = await send<[string, string, number, string]>(server, "ROLE");
    if (role !== "slave" || link !== "connected") return false;
    return (await send<string>({ host, port }, "INFO", "replication")).includes(
      `port=${server.port},state=online`,
    );
  });
}

/** A primary, its replicas and three sentinels, which fail over after `downAfter` ms of silence. */
export function startSentinel({
  replicas = 2,
  downAfter = 1_000,
  args = [],
}: TopologyOptions & { replicas?: number; downAfter?: number } = {}): Promise<TestSentinel> {
  const name = "moonq";
  return assemble(async ({ start, dir }) => {
    const data = await replicate(start, replicas, args);
    const servers = [data.primary, ...data.replicas];
    const config = [
      `sentinel monitor ${name} ${data.primary.host} ${data.primary.port} 2`,
      `sentinel down-after-milliseconds ${name} ${downAfter}`,
      `sentinel failover-timeout ${name} 3000`,
    ].join("\n");
    const sentinels: TestServer[] = [];
    for (const file of ["a.conf", "b.conf", "c.conf"]) {
      await writeFile(join(dir, file), `${config}\n`);
      sentinels.push(...(await start(1, { args: [join(dir, file), "--sentinel"] })));
    }
    await untilAll(sentinels, new RegExp(`status=ok.*slaves=${replicas},sentinels=3`), "INFO", "sentinel");

    const primary = (former?: TestServer) =>
      until("the sentinels to agree on a primary", async () => {
        const views = await fromLive(sentinels, async (sentinel) =>
          Number((await send<string[]>(sentinel, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", name))[1]),
        );
        return servers.find((server) => server !== former && agreeOn(views, server.port));
      });
    return {
      options: { name, sentinels: sentinels.map(({ host, port }) => ({ host, port })) },
      servers,
      sentinels,
      primary: () => primary(),
      async failover() {
        const former = await primary();
        await until("a failover to begin", () =>
          send(sentinels[0] as TestServer, "SENTINEL", "FAILOVER", name),
        );
        return primary(former);
      },
      async killPrimary() {
        const former = await primary();
        await former.kill();
        await primary(former);
        return former;
      },
    };
  });
}

/**
 * A server that speaks TLS, with a certificate for 127.0.0.1 and localhost made by `openssl`. With `plainPort`,
 * it also takes plain connections, at `server.url`.
 */
export function startTls({
  args = [],
  plainPort = false,
}: TopologyOptions & { plainPort?: boolean } = {}): Promise<TestTls> {
  const tlsPort = (port: number) => (plainPort ? port + 10_000 : port);
  return assemble(async ({ start, dir }) => {
    const [caFile, keyFile] = [join(dir, "cert.pem"), join(dir, "key.pem")];
    await promisify(execFile)("openssl", [
      ...["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "2", "-subj", "/CN=localhost"],
      ...["-addext", "subjectAltName=IP:127.0.0.1,DNS:localhost", "-keyout", keyFile, "-out", caFile],
      // Deno refuses a server whose certificate is marked as an authority's.
      ...["-addext", "basicConstraints=critical,CA:FALSE"],
    ]);
    const [server] = (await start(1, {
      args: (port) => [
        ...[
          "--port",
          String(plainPort ? port : 0),
          "--tls-port",
          String(tlsPort(port)),
          "--tls-auth-clients",
          "no",
        ],
        ...["--tls-cert-file", caFile, "--tls-key-file", keyFile, "--tls-ca-cert-file", caFile, ...args],
      ],
    })) as [TestServer];
    const [host, port] = [server.host, tlsPort(server.port)];
    const ca = await readFile(caFile, "utf8");
    return { url: `rediss://${host}:${port}`, options: { host, port, tls: { ca } }, ca, caFile, server };
  });
}

interface Parts {
  start(count: number, options: ServerOptions): Promise<TestServer[]>;
  /** For files that the servers need. */
  dir: string;
}

/** Gives what `build` makes a `stop` for all that it started, and calls that at once if `build` fails. */
async function assemble<T>(build: (parts: Parts) => Promise<T>): Promise<T & Topology> {
  const dir = await mkdtemp(join(tmpdir(), "moonq-topology-"));
  const started: TestServer[] = [];
  async function start(count: number, options: ServerOptions) {
    const from = started.length;
    for (let index = 0; index < count; index++) started.push(await startServer(options));
    return started.slice(from);
  }
  async function stop() {
    await Promise.all(started.map((server) => server.stop()));
    await rm(dir, { recursive: true, force: true });
  }
  try {
    return { ...(await build({ start, dir })), stop, [Symbol.asyncDispose]: stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

/** Sends one command on a connection of its own, so that nothing is left to reconnect to a killed server. */
export async function send<T = unknown>(
  { host, port }: { host: string; port: number },
  command: string,
  ...args: (string | number)[]
): Promise<T> {
  const client = new Redis({
    host,
    port,
    retryStrategy: null,
    enableReadyCheck: false,
    commandTimeout: 5_000,
  });
  client.on("error", () => {});
  try {
    return (await client.call(command, args)) as T;
  } finally {
    if (client.status !== "end") client.disconnect();
  }
}

async function fromLive<T>(servers: TestServer[], ask: (server: TestServer) => Promise<T>): Promise<T[]> {
  const answers = await Promise.allSettled(servers.map(ask));
  return answers.flatMap((answer) => (answer.status === "fulfilled" ? [answer.value] : []));
}

function agreeOn(views: unknown[], value: unknown): boolean {
  return views.length > 0 && views.every((view) => view === value);
}

async function untilAll(servers: TestServer[], reply: RegExp, command: string, arg: string): Promise<void> {
  for (const server of servers) {
    await until(`${command} ${arg} on port ${server.port} to match ${reply}`, async () =>
      reply.test(await send<string>(server, command, arg)),
    );
  }
}

async function until<T>(what: string, look: () => Promise<T | false | undefined>): Promise<T> {
  const deadline = Date.now() + 45_000;
  let cause: unknown;
  while (Date.now() < deadline) {
    try {
      const found = await look();
      if (found) return found;
    } catch (error) {
      cause = error;
    }
    await sleep(100);
  }
  throw new Error(`Waited 45 s for ${what}`, { cause });
}
