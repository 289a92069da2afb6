// `npm run test:cluster`: the behaviour suite on a Cluster, then failovers and slot migrations under load.
import { setTimeout as sleep } from "node:timers/promises";
import type { TestServer } from "../support/servers.ts";
import { startCluster, startSentinel, untilReplica } from "../support/topologies.ts";
import { LOGIN, limitedUser } from "./acl.ts";
import { begin, chosen, finish, progress, versionOf } from "./report.ts";
import { runSuite } from "./suite.ts";
import { BUSY_KEY, PREFIX, runTrial, type Scene, type TrialOptions } from "./trial.ts";

// `jobs` and `faults` are for each trial; `files` narrows the suite as it does `npm test`.
const { only, files, jobs, faults, seed } = begin(
  { jobs: 20_000, faults: 3, seed: 1, only: "", files: "" },
  60,
);
const durability = { replicas: 1, timeout: 1000 };
/** How far behind its primary a replica on loopback is taken to be, at most. */
const lossy = { lag: 2000 };
/** The trial in lagging-replica.ts has graphs across queues and messages. */
const UNDOABLE: TrialOptions["without"] = ["across queues", "onFailure", "messages", "other calls"];
let version = "";

async function trial(
  topology: { servers: TestServer[]; stop(): Promise<void> },
  fault: (scene: Scene) => Promise<unknown>,
  options: Pick<TrialOptions, "direct" | "durability">,
) {
  // The pause is for the load to be going again before the next.
  const strike = (scene: Scene) => fault(scene).then(() => sleep(2000));
  try {
    version = await versionOf(topology.servers[0]);
    const without = options.durability ? UNDOABLE : [];
    return await runTrial({ seed, jobs, progress, without, faults: Array(faults).fill(strike), ...options });
  } finally {
    await topology.stop();
  }
}

async function rejoin(server: TestServer) {
  await server.restart();
  await untilReplica(server);
}

const TRIALS = {
  // A long node timeout, so that a busy machine is not taken for a failed node.
  async "Cluster: slot migration, as the limited user"() {
    const cluster = await startCluster({ nodeTimeout: 15_000 });
    const rules = [`~${PREFIX}:*`, "+cluster|info", "+cluster|slots", "+asking"];
    for (const server of cluster.servers) await limitedUser(server, server.url, ...rules);
    const migrate = ({ blow }: Scene) => blow({}, () => cluster.migrateSlot(BUSY_KEY, { pause: 50 }));
    return trial(cluster, migrate, { direct: { nodes: cluster.nodes, redisOptions: LOGIN } });
  },
  async "Cluster: `CLUSTER FAILOVER`"() {
    const cluster = await startCluster({ replicas: 1, nodeTimeout: 5000 });
    return trial(cluster, ({ blow }) => blow({}, () => cluster.failover(BUSY_KEY)), {
      direct: { nodes: cluster.nodes },
    });
  },
  async "Cluster: master killed, with `durability`"() {
    const cluster = await startCluster({ replicas: 1, nodeTimeout: 3000 });
    const kill = ({ blow }: Scene) => blow({ lossy }, async () => rejoin(await cluster.killMaster(BUSY_KEY)));
    return trial(cluster, kill, { direct: { nodes: cluster.nodes }, durability });
  },
  async "Sentinel: primary killed, with `durability`"() {
    const sentinel = await startSentinel({ downAfter: 3000 });
    const kill = ({ blow }: Scene) => blow({ lossy }, async () => rejoin(await sentinel.killPrimary()));
    return trial(sentinel, kill, { direct: sentinel.options, durability });
  },
  // The former primary goes on taking writes, all of which are thrown away, until the sentinels demote it.
  async "Sentinel: `SENTINEL FAILOVER`, with `durability`"() {
    const sentinel = await startSentinel({ replicas: 1, downAfter: 3000 });
    const failover = async () => {
      const former = await sentinel.primary();
      await sentinel.failover();
      await untilReplica(former);
    };
    return trial(sentinel, ({ blow }) => blow({ lossy }, failover), {
      direct: sentinel.options,
      durability,
    });
  },
};

const rows = [["Trial", "Faults", "Jobs accepted", "Repeated runs", "Lost", "Stuck", "Other problems"]];
const problems: string[] = [];
const notes: string[] = [];
for (const [name, run] of chosen({ suite: undefined, ...TRIALS }, only)) {
  console.log(name);
  if (!run) {
    const { passed, failed } = await runSuite(["--cluster", ...files.split(" ").filter(Boolean)]);
    notes.push(`Behaviour suite on a Cluster: ${passed} passed and ${failed} failed`);
    if (failed > 0) problems.push("the behaviour suite on a Cluster");
    continue;
  }
  try {
    const { accepted, repeated, lost, stuck, problems: found } = await run();
    rows.push([name, faults, accepted, repeated, lost, stuck, found.length - lost - stuck]);
    problems.push(...found.map((problem) => `${name}: ${problem}`));
  } catch (error) {
    problems.push(`${name}: ${error.stack}`);
  }
}
finish(rows, problems, ...notes, ...(version ? [`seed ${seed}`, version] : []));
