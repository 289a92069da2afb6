import { JOB_STATES, type MoonqError, type OutcomeCounts, type Queue } from "../../index.ts";
import { count, limitsInWords, plural, span, stopsInWords, time } from "../words/index.ts";
import { type Call, type Command, usageError } from "./command.ts";
import { groupTable, readLimitedGroups } from "./groups.ts";
import { table } from "./text.ts";

export const STATE_HEADINGS = JOB_STATES.map((state) => state.toUpperCase());
const MAX_GROUPS = 10;
const OUTCOMES = ["completed", "failed", "retried", "cancelled"] as const;

async function readStats(queue: Queue): Promise<[value: object, lines: string[]]> {
  const [counts, { paused, ...limits }, workers, metrics, limited] = await Promise.all([
    queue.getJobCounts(),
    queue.getLimits(),
    queue.getWorkers(),
    queue.getMetrics(),
    readLimitedGroups(queue),
  ]);
  const { minutes, oldestWaitingAge, runTime, waitTime } = metrics;
  const outcomes = (sets: OutcomeCounts[]): Record<string, number> =>
    Object.fromEntries(OUTCOMES.map((key) => [key, sets.reduce((sum, set) => sum + set[key], 0)]));
  const [lastHour, total] = [outcomes(minutes), outcomes([metrics])];
  const inWords = (set: Record<string, number>): string =>
    OUTCOMES.map((key) => `${count(set[key] ?? 0)} ${key}`).join(", ");
  const slots = workers.reduce((sum, worker) => sum + worker.concurrency, 0);
  const inForce = [...limitsInWords(limits), ...stopsInWords(limits)];
  const groups = limited.groups.slice(0, MAX_GROUPS);
  const isAll = limited.isAll && groups.length === limited.groups.length;
  const onGroups =
    groups.length > 0 && `on ${limited.isAll ? "" : "at least "}${plural(limited.groups.length, "group")}`;
  const lines = [
    `${queue.name}${paused ? " (paused)" : ""}`,
    "",
    ...table([STATE_HEADINGS, JOB_STATES.map((state) => counts[state])]),
    "",
    ...table([
      ["Workers", workers.length > 0 ? `${workers.length}, with ${plural(slots, "slot")}` : "none"],
      ["Oldest waiting", counts.wait > 0 ? span(oldestWaitingAge) : undefined],
      ["Last hour", inWords(lastHour)],
      ["In all", inWords(total)],
      [
        "Mean times",
        runTime.count > 0 ? `${span(waitTime.mean)} waiting, ${span(runTime.mean)} running` : undefined,
      ],
      ["Limits", [inForce.join(", "), onGroups].filter(Boolean).join("; ") || "none"],
    ]),
    ...(groups.length > 0 ? ["", ...groupTable(groups)] : []),
    ...(isAll ? [] : [`There may be more: moonq groups ${queue.name} --limited`]),
  ];
  const { name } = queue;
  return [
    { name, paused, counts, oldestWaitingAge, lastHour, total, waitTime, runTime, limits, groups, workers },
    lines,
  ];
}

async function watch({ terminal }: Call, queue: Queue, interval: number): Promise<void> {
  let timer: ReturnType<typeof setTimeout> | undefined;
  let stopped = false;
  const failed = new Promise<never>((_, reject) => {
    const draw = async (): Promise<void> => {
      // An outage is something to watch, not a reason to stop.
      const [value, lines] = await readStats(queue).catch((error: MoonqError): [object, string[]] => {
        if (error.code !== "REDIS_UNAVAILABLE") throw error;
        return [{ error: { code: error.code, message: error.message } }, [queue.name, "", error.message]];
      });
      if (!stopped) await terminal.redraw(value, [...lines, "", `${time(Date.now())}, Ctrl-C to stop`]);
      if (!stopped) timer = setTimeout(() => draw().catch(reject), interval);
    };
    draw().catch(reject);
  });
  try {
    await Promise.race([terminal.untilStopped(), failed]);
  } finally {
    stopped = true;
    clearTimeout(timer);
  }
}

export const stats: Command = {
  usage: "<queue>",
  summary: "Show counts, workers, outcomes, limits and held groups",
  options: {
    watch: ["", "Keep showing them, until Ctrl-C"],
    interval: ["DURATION", "The time between updates. Default 1s"],
  },
  async run(call) {
    const interval = call.duration("interval") ?? 1000;
    if (interval < 10 || interval > 86_400_000) throw usageError("--interval must be from 10ms to 1d");
    const queue = await call.existingQueue();
    if (call.has("watch")) await watch(call, queue, interval);
    else await call.terminal.result(...(await readStats(queue)));
  },
};
