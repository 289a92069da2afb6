// What `moonq doctor` looks for.
import { type JobCounts, MoonqError, type Queue, type ServerInfo, type WorkerInfo } from "../../index.ts";
import { count, plural } from "../words/index.ts";
import { readLimitedGroups } from "./groups.ts";

export interface Finding {
  /** A problem is losing jobs or holding them up, or can at any time. A warning will come to that. */
  level: "problem" | "warning" | "note";
  check:
    | "persistence"
    | "eviction"
    | "memory"
    | "info"
    | "no-worker"
    | "schedule"
    | "paused"
    | "full"
    | "retention"
    | "size";
  /** None if it is about a server. */
  queue?: string;
  message: string;
  advice: string;
}

const MB = 1_000_000;
/** Some hosts cap a key at the first. Others do not move one beyond the second, and moving it blocks a server for seconds. */
const [CAPPED_KEY, IMMOVABLE_KEY] = [100 * MB, 256 * MB];
/** The share of a limit from which it is near. */
const NEAR = 0.75;
/** Fewer finished jobs than this do no harm yet. */
const MANY_KEPT = 1000;

const megabytes = (bytes: number): string => `${count(Math.round(bytes / MB))} MB`;

function* checkPersistence({ appendOnly, snapshots, savingFails }: ServerInfo): Generator<Finding> {
  const check = "persistence";
  if (savingFails) {
    const advice = "See its log, and check the space and the permissions of its folder.";
    yield { level: "problem", check, message: "Redis has failed to write to its disk.", advice };
  }
  if (appendOnly !== false) return;
  const loses =
    snapshots === 0
      ? "has saved no snapshot since it started: a crash can lose every job"
      : "a crash loses all since its last snapshot";
  const message = `Redis keeps no append-only file, and ${loses}.`;
  yield {
    level: "warning",
    check,
    message,
    advice: 'Set "appendonly yes", or turn on your host\'s persistence.',
  };
}

export function* checkServer(server: ServerInfo): Generator<Finding> {
  const { evictionPolicy, evictedKeys = 0, usedMemory = 0, maxMemory = 0, appendOnly } = server;
  if (evictionPolicy === undefined || appendOnly === undefined) {
    const advice = 'Check with your host that it has an append-only file, and "maxmemory-policy noeviction".';
    yield {
      level: "note",
      check: "info",
      message: "INFO does not tell of persistence and eviction.",
      advice,
    };
  }
  yield* checkPersistence(server);
  if (evictionPolicy?.startsWith("allkeys")) {
    const sofar = evictedKeys > 0 ? `, and has evicted ${plural(evictedKeys, "key")}` : "";
    const message = `Redis has the eviction policy ${evictionPolicy}, which can delete jobs${sofar}.`;
    yield { level: "problem", check: "eviction", message, advice: 'Set "maxmemory-policy noeviction".' };
  }
  if (maxMemory > 0 && usedMemory >= maxMemory * NEAR) {
    const message = `Redis uses ${megabytes(usedMemory)} of its ${megabytes(maxMemory)}. When it is full, adds fail.`;
    yield { level: "warning", check: "memory", message, advice: "Raise maxmemory, or clean finished jobs." };
  }
}

const unfinishedOf = ({ wait, active, delayed, blocked }: JobCounts): number =>
  wait + active + delayed + blocked;

async function* checkStops(queue: Queue, counts: JobCounts): AsyncGenerator<Finding> {
  const [unfinished, { paused, maxSize }] = [unfinishedOf(counts), await queue.getLimits()];
  if (unfinished > 0 && paused) {
    const message = `It is paused, with ${plural(unfinished, "unfinished job")}.`;
    yield { level: "warning", check: "paused", message, advice: "Unless that is meant, run `moonq resume`." };
  }
  const stopped = (await readLimitedGroups(queue)).groups.filter(
    (group) => group.paused && group.waiting > 0,
  );
  if (stopped.length > 0) {
    const waiting = stopped.reduce((sum, group) => sum + group.waiting, 0);
    const message = `It has ${plural(waiting, "job")} waiting in ${plural(stopped.length, "paused group")}.`;
    const advice = "See `moonq groups --limited`. Unless that is meant, run `moonq resume --group`.";
    yield { level: "warning", check: "paused", message, advice };
  }
  if (maxSize !== undefined && unfinished >= maxSize) {
    const message = `It is at its greatest size, ${plural(maxSize, "unfinished job")}, and refuses adds.`;
    yield {
      level: "warning",
      check: "full",
      message,
      advice: "Add workers, or raise `moonq limit --max-size`.",
    };
  }
}

/** Enough for this machine's clock to differ from Redis's. */
const OVERDUE = 60_000;

async function* checkWorkers(
  queue: Queue,
  counts: JobCounts,
  workers: WorkerInfo[],
): AsyncGenerator<Finding> {
  const working = workers.filter(({ paused }) => !paused);
  const schedules = (await queue.getJobSchedulers()).filter(
    ({ next, paused }) => next !== undefined && !paused,
  );
  const unfinished = unfinishedOf(counts);
  const work = [
    unfinished > 0 && plural(unfinished, "unfinished job"),
    schedules.length > 0 && plural(schedules.length, "schedule"),
  ].filter(Boolean);
  if (working.length === 0 && work.length > 0) {
    const message = `It has ${work.join(" and ")}, and no worker${workers.length > 0 ? " that is not paused" : ""}.`;
    const advice =
      "Start a Worker with this queue's name and prefix. One that runs only now and then is not seen here.";
    return yield { level: "problem", check: "no-worker", message, advice };
  }
  const patience = working.every(({ fireSchedules }) => fireSchedules === false) ? 1000 : OVERDUE;
  // A run that is a job already may be late for a backlog.
  const late = schedules.filter(({ next = 0, nextJobId }) => !nextJobId && next < Date.now() - patience);
  if (late.length === 0) return;
  const message = `Nothing fires ${plural(late.length, "overdue schedule")}, such as ${MoonqError.show(late[0]?.id)}.`;
  yield {
    level: "problem",
    check: "schedule",
    message,
    advice: "Run a JobScheduler, or a Worker without `fireSchedules: false`.",
  };
}

const OPTION_OF = { completed: "removeOnComplete", failed: "removeOnFail" } as const;

/** Goes by most of the oldest or the latest jobs, and by the options of the workers or, with none, by whether any job has gone. */
async function keepsAll(
  queue: Queue,
  state: keyof typeof OPTION_OF,
  kept: number,
  workers: WorkerInfo[],
): Promise<boolean> {
  const option = OPTION_OF[state];
  const isRemovedByDefault =
    workers.length > 0
      ? workers.some((worker) => (worker[option] ?? false) !== false)
      : kept < (await queue.getMetrics())[state];
  for (const order of ["asc", "desc"] as const) {
    const { jobs } = await queue.getJobs({ state, order, limit: 50, maxBytes: MB });
    const lasting = jobs.filter(({ opts }) => (opts[option] ?? isRemovedByDefault) === false);
    if (lasting.length > jobs.length / 2) return true;
  }
  return false;
}

async function* checkRetention(
  queue: Queue,
  counts: JobCounts,
  workers: WorkerInfo[],
): AsyncGenerator<Finding> {
  for (const state of ["completed", "failed", "cancelled"] as const) {
    const kept = counts[state];
    const isUnbounded =
      state === "cancelled" ? kept >= MANY_KEPT : kept > 0 && (await keepsAll(queue, state, kept, workers));
    if (!isUnbounded) continue;
    const clean = `\`moonq clean --state ${state} --older-than 7d\``;
    yield {
      level: kept >= MANY_KEPT ? "warning" : "note",
      check: "retention",
      message: `It keeps ${plural(kept, `${state} job`)} with no limit.`,
      advice:
        state === "cancelled"
          ? `Run ${clean} now and then.`
          : `Give its workers ${OPTION_OF[state]}, or run ${clean} now and then.`,
    };
  }
}

async function* checkSize(queue: Queue): AsyncGenerator<Finding> {
  const { jobs, largestKeyBytes: bytes } = await queue.getSize();
  if (bytes < CAPPED_KEY * NEAR) return;
  const risk =
    bytes < IMMOVABLE_KEY * NEAR
      ? `Some hosts cap a key at ${megabytes(CAPPED_KEY)}`
      : `Some hosts do not move a key of over ${megabytes(IMMOVABLE_KEY)}, and moving one blocks Redis for seconds`;
  const message = `With ${plural(jobs, "job")}, it has about ${megabytes(bytes)} in one key. ${risk}.`;
  const advice =
    "Clean or archive finished jobs, keep large data elsewhere, or spread the work over more queues.";
  yield { level: "warning", check: "size", message, advice };
}

export async function checkQueue(queue: Queue): Promise<Finding[]> {
  const [counts, workers] = await Promise.all([queue.getJobCounts(), queue.getWorkers()]);
  const findings: Finding[] = [];
  for (const check of [checkWorkers, checkStops, checkRetention, checkSize])
    for await (const finding of check(queue, counts, workers))
      findings.push({ ...finding, queue: queue.name });
  return findings;
}
