// The order in which test files start. A file that is named nowhere here runs all the same, after the others.
import type { Runtime } from "./runtime.ts";

export interface Task {
  runtime: Runtime;
  file: string;
}

/** Files that spend most of their time waiting for locks, timeouts and servers. Longest first. */
const WAITING = [
  ...["node/stalls", "node/waking", "node/reconnecting", "node/shared-connections", "node/limiter-at-scale"],
  ...[
    "locks",
    "node/outages",
    "node/hosts",
    "node/durability",
    "processor-files",
    "closing",
    "node/cluster-url",
  ],
  ...["clients", "outages", "limiter"],
];

/** Files that compute for long, and would keep the run going on one core if they came last. Longest first. */
const LONG = [
  ...["node/bullmq", "model", "node/cli-limits", "node/faults", "node/examples", "node/graphs-at-scale"],
  ...[
    "node/web-limits",
    "node/control-at-scale",
    "node/cli",
    "node/across-faults",
    "node/cli-files",
    "backup",
  ],
];

const placeIn = (names: string[], { file }: Task) =>
  names.findIndex((name) => file === `test/${name}.test.ts`);

function inOrderOf(names: string[], tasks: Task[]): Task[] {
  return tasks
    .filter((task) => placeIn(names, task) >= 0)
    .sort((a, b) => placeIn(names, a) - placeIn(names, b));
}

/**
 * Gives each of `count` lanes a function for its next task. Two lanes in five take the files that wait, so that those
 * always run beside files that keep the processors busy.
 */
export function schedule(tasks: Task[], count: number): (() => Task | undefined)[] {
  const waiting = inOrderOf(WAITING, tasks);
  const others = tasks.filter((task) => placeIn([...WAITING, ...LONG], task) < 0);
  const computing = [...inOrderOf(LONG, tasks), ...others];
  return Array.from({ length: Math.min(count, tasks.length) }, (_, lane) => {
    const [first, second] = lane < Math.floor(count * 0.4) ? [waiting, computing] : [computing, waiting];
    return () => first.shift() ?? second.shift();
  });
}
