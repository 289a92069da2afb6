// A trial: worker processes and a producer under load, one fault after another, and then the audit.
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Cluster } from "ioredis";
import { Queue, type QueueOptions, type WorkerOptions } from "../../src/index.ts";
import { type Address, connectionTo } from "./address.ts";
import { audit } from "./audit.ts";
import { bundleWorker, Fleet } from "./fleet.ts";
import { type Blow, Ledger, OUTAGE } from "./ledger.ts";
import { type Feature, type Random, seeded, Workload } from "./workload.ts";

export const LOCK = 2000;
export const PREFIX = "trial";
export const QUEUES = ["jobs", "watched"];
/** A key in the slot of the queue that has most of the load. */
export const BUSY_KEY = `${PREFIX}:{${QUEUES[0]}}:meta`;
/** A process that gets no turn for this long may miss a renewal, through no fault of the queue's. */
const STARVATION = LOCK / 4;
const MAX_BACKLOG = 3000;
/** They cost many times what plain jobs do, so it is plain jobs that make up the number. */
const BETWEEN_FEATURES = 95;

export interface Scene {
  fleet: Fleet;
  ledger: Ledger;
  random: Random;
  workload: Workload;
  /** Runs `action` as a fault that may cost locks. Outside one, no job may run twice. */
  blow(reach: Pick<Blow, "worker" | "lossy">, action: () => Promise<unknown>): Promise<void>;
}

export interface TrialOptions {
  seed: number;
  /** The least number of jobs to have accepted. */
  jobs: number;
  faults: ((scene: Scene) => Promise<unknown>)[];
  /** How each one reaches Redis. `direct` is for the audit, and passes no proxy. */
  direct: Address;
  producer?: Address;
  workers?: Address[];
  /** The producer's. With it, the faults may be lossy. */
  durability?: QueueOptions["durability"];
  workerOptions?: Partial<WorkerOptions>;
  /** For each worker that is not to run the working tree, the URL of its build. */
  builds?: (string | undefined)[];
  without?: Feature[];
  progress?(line: string): void;
}

export async function runTrial(options: TrialOptions) {
  const { seed, direct, producer = direct, workers = [direct, direct, direct], durability } = options;
  const dir = await mkdtemp(join(tmpdir(), "moonq-trial-"));
  const ledger = new Ledger(join(dir, "ledger"));
  await writeFile(ledger.file, "");
  const cleanups: (() => unknown)[] = [() => rm(dir, { recursive: true })];
  const open = (address: Address, settings: object) => {
    const connection = connectionTo(address);
    if (connection instanceof Cluster) cleanups.push(() => connection.disconnect());
    return QUEUES.map((name) => {
      const queue = new Queue(name, { connection, prefix: PREFIX, ...settings });
      cleanups.push(() => queue.close());
      const codes = [...OUTAGE, "REDIS_FULL", ...(durability ? ["NOT_DURABLE"] : [])];
      return queue.on("error", (error) => ledger.expect(error, codes, "error event"));
    });
  };
  const workerOptions = {
    prefix: PREFIX,
    concurrency: 25,
    lockDuration: LOCK,
    requestTimeout: LOCK,
    maxStalledCount: 1000,
    ...options.workerOptions,
  };
  const fleet = new Fleet(
    await bundleWorker(dir),
    ledger,
    workers.map((address, number) => ({
      address,
      build: options.builds?.[number],
      queues: QUEUES,
      starvation: STARVATION,
      options: workerOptions,
    })),
  );
  cleanups.push(() => fleet.kill());
  try {
    const queues = open(direct, { requestTimeout: "1m" });
    const workload = new Workload(
      ledger,
      seeded(seed),
      open(producer, { requestTimeout: LOCK, durability }),
      options.without ?? [],
    );
    await Promise.all(workers.map((_, number) => fleet.start(number)));
    await queues[0].upsertJobScheduler("tick", { every: 250, missed: "all" }, { name: "tick", data: {} });
    const gauge = watch(ledger, queues);
    cleanups.push(gauge.stop);
    const blow: Scene["blow"] = async (reach, action) => {
      const from = Date.now();
      await action();
      ledger.blows.push({ ...reach, from, to: Date.now() });
    };
    await load(options, { fleet, ledger, workload, random: seeded(seed + 1), blow }, gauge);
    await queues[0].pauseJobScheduler("tick");
    await gauge.drained();
    await gauge.stop();
    await fleet.close();
    options.progress?.("auditing");
    const figures = await audit(ledger, queues, (await queues[0].getJobScheduler("tick")).count);
    const fates = [...ledger.entries.values()].map((entry) => entry.fate);
    const [refused, unknown] = ["refused", "unknown"].map(
      (fate) => fates.filter((each) => each === fate).length,
    );
    const { accepted, problems } = ledger;
    return { ...figures, faults: options.faults.length, accepted, refused, unknown, problems };
  } finally {
    for (const cleanup of cleanups.reverse()) await cleanup();
  }
}

/** One round for each fault. Stretches of rounds take turns: plain jobs alone, then all the features. */
async function load({ jobs, faults, progress }: TrialOptions, scene: Scene, gauge: Gauge) {
  const { ledger, workload } = scene;
  const stretch = Math.min(5, Math.ceil(faults.length / 4));
  const pending = new Set<Promise<unknown>>();
  const launch = (work: Promise<unknown>) => {
    const tracked = work
      .catch((error) => ledger.problems.push(error.stack))
      .then(() => pending.delete(tracked));
    pending.add(tracked);
  };
  for (const [round, fault] of faults.entries()) {
    const mixed = Math.floor(round / stretch) % 2 === 1;
    const wanting = () => ledger.accepted < (jobs * (round + 1)) / faults.length;
    let fallout = "pending";
    const striking = sleep(50 + scene.random(150)).then(() => fault(scene));
    striking.then(
      () => (fallout = "over"),
      () => (fallout = "failed"),
    );
    const deadline = Date.now() + 240_000;
    let featuresAt = 0;
    for (let slice = 0; fallout === "pending" || (fallout === "over" && wanting()); slice++) {
      if (Date.now() > deadline)
        throw new Error(`Round ${round} took 4 minutes; ${ledger.problems.slice(0, 5)}`);
      if (gauge.backlog < MAX_BACKLOG && pending.size < 100) {
        launch(workload.plain(wanting() ? 60 : 15, round % 2 === 1));
        if (mixed && Date.now() - featuresAt >= BETWEEN_FEATURES) {
          featuresAt = Date.now();
          launch(workload.features());
        }
        if (mixed && slice === 3) launch(workload.largeGraph());
      }
      await sleep(wanting() ? 30 : 100);
    }
    await striking;
    progress?.(`${round + 1} faults, ${ledger.accepted} jobs, ${gauge.backlog} unfinished`);
  }
  await Promise.all(pending);
  await workload.finish();
}

type Gauge = ReturnType<typeof watch>;

/** Keeps count of the unfinished jobs, and notes when Redis itself was too slow to renew a lock. */
function watch(ledger: Ledger, queues: Queue[]) {
  let watching = true;
  const unfinished = async () => {
    const counts = await Promise.all(queues.map((queue) => queue.getJobCounts()));
    return counts.reduce(
      (sum, { wait, active, delayed, blocked }) => sum + wait + active + delayed + blocked,
      0,
    );
  };
  const gauge = {
    backlog: 0,
    /** Gives up once the count has not fallen for 30 s, and leaves it to the audit to say what is stuck. */
    async drained() {
      for (
        let least = Number.POSITIVE_INFINITY, since = Date.now();
        least > 0 && Date.now() - since < 30_000;
      ) {
        // An add of unknown outcome may still be on its way.
        await sleep(500);
        const count = await unfinished();
        if (count < least) [least, since] = [count, Date.now()];
      }
    },
    async stop() {
      watching = false;
      await loop;
    },
  };
  const loop = (async () => {
    while (watching) {
      const from = Date.now();
      await sleep(100);
      gauge.backlog = await unfinished().catch(() => gauge.backlog);
      if (Date.now() - from > STARVATION) ledger.blows.push({ from, to: Date.now(), starved: true });
    }
  })();
  return gauge;
}
