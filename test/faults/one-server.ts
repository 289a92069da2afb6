// The faults of one server with `appendfsync always`, its workers and the network between them.
import { setTimeout as sleep } from "node:timers/promises";
import { Redis } from "ioredis";
import { type FaultProxy, startProxy } from "../support/proxy.ts";
import { startServer, type TestServer } from "../support/servers.ts";
import { send } from "../support/topologies.ts";
import { versionOf } from "./report.ts";
import { LOCK, PREFIX, QUEUES, runTrial, type Scene, type TrialOptions } from "./trial.ts";
import { seeded } from "./workload.ts";

export const WORKERS = 3;

export interface Aim extends Scene {
  /** A worker, and any of the clients. */
  worker: number;
  client: number;
  duration: number;
}

interface Strike extends Aim {
  server: TestServer;
  /** The workers' proxies, and last the producer's. */
  proxies: FaultProxy[];
}

async function during(duration: number, begin: () => unknown, end: () => unknown) {
  await begin();
  await sleep(duration);
  await end();
}

async function dropReplies(proxy: FaultProxy) {
  for (let i = 0; i < 3; i++) await proxy.dropNextReply((request) => request.includes("evalsha"));
}

/** Those that make no `blow` must not cause a single repeated run. */
export const FAULTS: Record<string, (strike: Strike) => Promise<unknown>> = {
  "worker killed": ({ blow, fleet, worker }) => blow({ worker }, () => fleet.replace(worker)),
  "worker frozen": ({ blow, fleet, worker, duration }) =>
    blow({ worker }, () =>
      during(
        duration,
        () => fleet.signal(worker, "SIGSTOP"),
        () => fleet.signal(worker, "SIGCONT"),
      ),
    ),
  "connections cut": async ({ proxies }) => {
    for (const proxy of proxies) proxy.cut();
  },
  "replies dropped": ({ proxies }) => Promise.all(proxies.map(dropReplies)),
  "network silent": ({ blow, proxies, client, duration }) =>
    blow({ worker: client }, () => during(duration, proxies[client].silence, proxies[client].resume)),
  "connections forgotten": ({ blow, proxies, client }) =>
    blow({ worker: client }, () => during(LOCK, proxies[client].forget, () => {})),
  "network down": ({ blow, proxies, client, duration }) => {
    const { refuse, cut, accept } = proxies[client];
    return blow({ worker: client }, () => during(duration, () => [refuse(), cut()], accept));
  },
  "Redis killed": ({ blow, server, duration }) =>
    blow({}, () => during(duration, server.kill, server.restart)),
  "Redis frozen": ({ blow, server, duration }) =>
    blow({}, () =>
      during(
        duration,
        () => server.kill("SIGSTOP"),
        () => server.kill("SIGCONT"),
      ),
    ),
  "maxclients reached": async ({ blow, server, proxies, client, duration }) => {
    const admin = new Redis(server.url);
    const limit = (count: number) => admin.config("SET", "maxclients", count);
    const begin = () => limit(1).then(proxies[client].cut);
    await blow({ worker: client }, () => during(duration, begin, () => limit(1000)));
    admin.disconnect();
  },
  "scripts flushed": ({ server }) => send(server, "SCRIPT", "FLUSH"),
  "maxmemory reached": ({ server }) => {
    const limit = (bytes: number) => () => send(server, "CONFIG", "SET", "maxmemory", bytes);
    return during(500, limit(1), limit(0));
  },
};

export type Size = Pick<TrialOptions, "seed" | "jobs" | "progress"> & { faults: number };

/** Each kind of fault in turn, in a new order each time round. The first time, all outlast a lock. */
export function deal<T>(kinds: ((strike: Aim & T) => Promise<unknown>)[], { seed, faults }: Size, parts: T) {
  const random = seeded(seed + 2);
  const deck = [];
  return Array.from({ length: faults }, (_, round) => {
    if (deck.length === 0) deck.push(...kinds);
    const [fault] = deck.splice(random(deck.length), 1);
    const duration = round < kinds.length ? LOCK * 1.25 : 100 + random(LOCK * 1.5);
    const aim = { ...parts, worker: random(WORKERS), client: random(WORKERS + 1), duration };
    return (scene: Scene) => fault({ ...scene, ...aim });
  });
}

interface Variant extends Pick<TrialOptions, "workerOptions" | "builds" | "without"> {
  kinds?: (typeof FAULTS)[string][];
}

export async function tryOneServer(size: Size, { kinds = Object.values(FAULTS), ...variant }: Variant = {}) {
  const server = await startServer({ args: ["--appendonly", "yes", "--appendfsync", "always"] });
  const proxies = await Promise.all(Array.from({ length: WORKERS + 1 }, () => startProxy(server.url)));
  try {
    const urls = proxies.map((proxy) => proxy.url);
    const figures = await runTrial({
      ...size,
      ...variant,
      faults: deal(kinds, size, { server, proxies }),
      direct: server.url,
      producer: urls.pop(),
      workers: urls,
    });
    const formats = await Promise.all(
      QUEUES.map((name) => send<string>(server, "HGET", `${PREFIX}:{${name}}:meta`, "version")),
    );
    return { ...figures, formats, version: await versionOf(server) };
  } finally {
    await Promise.all([server, ...proxies].map((part) => part.stop()));
  }
}
