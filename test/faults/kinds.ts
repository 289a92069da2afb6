// The kinds of trial that `npm run test:faults` runs side by side. No one trial could hold them all: the release
// refuses a queue with workflows across queues, and a failover excuses what the other faults must not cause.
import { releaseUrl } from "../upgrade/builds.ts";
import { tryLaggingReplica } from "./lagging-replica.ts";
import { FAULTS, type Size, tryOneServer } from "./one-server.ts";

export interface Outcome extends Record<string, unknown> {
  problems: string[];
  version?: string;
}

interface Kind {
  run(size: Size): Promise<Outcome>;
  /** The figures that have to be above 0, or the kind has not tried what it is for. */
  needs: string[];
}

/** The other faults cost no lock. One that did could hit a job on trial, which would then rightly be blamed. */
function tryPoison(size: Size) {
  const harmless = ["connections cut", "replies dropped", "scripts flushed", "maxmemory reached"];
  return tryOneServer(size, {
    kinds: [({ workload }) => workload.poison(), ...harmless.map((name) => FAULTS[name])],
    // Its faults follow one another closely, and reconnecting from several can outlast the usual short timeout.
    workerOptions: { maxStalledCount: 1, requestTimeout: 10_000 },
    // A job that waits for a limiter can outlast the second for which its trial keeps new jobs away.
    without: ["limiter"],
  });
}

/** One worker of the three is the release's, or with every other seed two. */
async function tryBesideRelease(size: Size) {
  const release = await releaseUrl();
  const trial = await tryOneServer(size, {
    builds: [release, undefined, size.seed % 2 === 0 ? release : undefined],
    without: ["across queues", "onFailure", "messages", "limiter"],
  });
  if (trial.formats.some((format) => format !== "1"))
    trial.problems.push(`the queues ended in the formats ${trial.formats}, not 1`);
  return trial;
}

export const KINDS: Record<string, Kind> = {
  "One server": { run: tryOneServer, needs: ["across"] },
  "Poison jobs": { run: tryPoison, needs: ["across", "poisons", "bystanders"] },
  "Lagging replica": { run: tryLaggingReplica, needs: ["across", "lossyFailovers"] },
  "Beside 0.1": { run: tryBesideRelease, needs: ["byRelease"] },
};
