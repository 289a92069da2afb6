// Failovers to a replica that lacks the latest writes. Clients follow one address, as with a managed host.
import { setTimeout as sleep } from "node:timers/promises";
import { Redis } from "ioredis";
import { Queue } from "../../src/index.ts";
import { type FaultProxy, startProxy } from "../support/proxy.ts";
import { startServer, type TestServer } from "../support/servers.ts";
import { send, untilReplica } from "../support/topologies.ts";
import { type Aim, deal, FAULTS, type Size, WORKERS } from "./one-server.ts";
import { versionOf } from "./report.ts";
import { PREFIX, QUEUES, runTrial } from "./trial.ts";

const durability = { replicas: 1, timeout: 1000 };
const QUICK_SYNC = ["--repl-diskless-sync-delay", "0"];

/** A server, and the proxy through which it follows the one before it. */
interface Member {
  server: TestServer;
  link?: FaultProxy;
}

/** A primary, its replica, and that one's replica, which lets adds be confirmed again right after a failover. */
class Chain {
  readonly #members: Member[] = [];
  readonly figures = { failovers: 0, lossyFailovers: 0, lostCompletions: 0 };

  get primary(): TestServer {
    return this.#members[0].server;
  }

  async fill(): Promise<void> {
    while (this.#members.length < 3) {
      const last = this.#members.at(-1);
      const link = last && (await startProxy(last.server.url));
      const follow = link ? ["--replicaof", link.host, String(link.port)] : [];
      const server = await startServer({ args: [...QUICK_SYNC, ...follow] });
      this.#members.push({ server, link });
      if (link) await untilReplica(server);
    }
  }

  /** Holds replication back, for less or more than an add waits, kills the primary, and moves the endpoints. */
  async failOver({ blow, random }: Aim, endpoints: FaultProxy[]): Promise<void> {
    const [{ server: former }, { server: heir, link }, next] = this.#members;
    let completed = 0;
    // The replica is seen to have all that came before the blow, so none of that is excused.
    await blow({ lossy: { lag: 0 } }, async () => {
      await catchUp(former);
      link.silence();
      await sleep(100 + random(durability.timeout * 1.5));
      completed = await completionsOn(former);
      await former.stop();
    });
    this.#members.shift();
    await link.stop();
    await send(heir, "REPLICAOF", "NO", "ONE");
    const lost = completed - (await completionsOn(heir));
    await untilReplica(next.server);
    for (const endpoint of endpoints) endpoint.retarget(heir);
    this.figures.failovers++;
    if (lost > 0) this.figures.lossyFailovers++;
    if (lost > 0) this.figures.lostCompletions += lost;
    // The pause is for the load to be going again before the next.
    await Promise.all([this.fill(), sleep(1500)]);
  }

  async stop(): Promise<void> {
    await Promise.all(this.#members.flatMap(({ server, link }) => [server.stop(), link?.stop()]));
  }
}

/** Resolves when the replica has all that the primary has now. */
async function catchUp(primary: TestServer): Promise<void> {
  const client = new Redis(primary.url);
  try {
    await client.incr("mark");
    if ((await client.wait(1, 30_000)) < 1) throw new Error("The replica did not catch up in 30 s");
  } finally {
    client.disconnect();
  }
}

async function completionsOn(server: TestServer): Promise<number> {
  let completed = 0;
  for (const name of QUEUES) {
    await using queue = new Queue(name, { connection: server.url, prefix: PREFIX });
    completed += (await queue.getMetrics()).completed;
  }
  return completed;
}

export async function tryLaggingReplica(size: Size) {
  const chain = new Chain();
  // The workers', the producer's and the audit's.
  const endpoints: FaultProxy[] = [];
  try {
    await chain.fill();
    while (endpoints.length < WORKERS + 2) endpoints.push(await startProxy(chain.primary.url));
    const failover = (aim: Aim) => chain.failOver(aim, endpoints);
    const kinds = [failover, failover, FAULTS["worker killed"], FAULTS["replies dropped"]];
    const urls = endpoints.map((endpoint) => endpoint.url);
    const figures = await runTrial({
      ...size,
      faults: deal(kinds, size, { server: undefined, proxies: endpoints.slice(0, -1) }),
      direct: urls.pop(),
      producer: urls.pop(),
      workers: urls,
      durability,
      workerOptions: { durability },
      without: ["other calls"],
    });
    return { ...figures, ...chain.figures, version: await versionOf(chain.primary) };
  } finally {
    await Promise.all([chain, ...endpoints].map((part) => part.stop()));
  }
}
