// Says in words what keeps a job from running.
import { MoonqError } from "../base/moonq-error.ts";
import type { StoreContext } from "../job/context.ts";
import { readSleeps } from "../job/stored-steps.ts";
import { limitersIn } from "../limiter/job-takes.ts";
import type { JobRef } from "../record/job-ref.ts";
import type { WorkerInfo } from "../store/exchange.ts";
import { countRunning, type GroupInfo, withCounts } from "../store/groups.ts";
import { type Obstacles, readBlockers, readObstacles, type UsedUp } from "../store/obstacles.ts";
import type { JobState } from "../store/record.ts";
import type { Store } from "../store/store.ts";
import { readWorkers } from "./operations.ts";

export interface Reason {
  /**
   * Why the job waits:
   * - "paused", "hold": the queue or its group is paused, or held by `rateLimit()`.
   * - "no-worker": no worker is listed, or all are paused.
   * - "behind": other jobs go first.
   * - "concurrency": the slots of the queue, its group or all workers are taken.
   * - "rate-limit": a limit of the queue, its group or the workers is used up, or it is in line at a `Limiter`.
   * - "delay", "backoff": it is not due yet; "backoff" is after a failed attempt.
   * - "sleep", "message": it is in `sleep` or `waitFor`.
   * - "dependency": dependencies or children have yet to complete.
   */
  kind:
    | "paused"
    | "no-worker"
    | "behind"
    | "concurrency"
    | "rate-limit"
    | "hold"
    | "delay"
    | "backoff"
    | "sleep"
    | "message"
    | "dependency";
  message: string;
  /** When it ends at the latest, in epoch milliseconds. For a rate limit: when the next job may start. */
  until?: number;
  /** Set if the reason lies with the job's group, and not the whole queue. */
  group?: string;
  /** For "behind": how many jobs go first. It is rough where groups take turns. */
  ahead?: number;
  /** For "sleep" and "message": the step's name. */
  step?: string;
  /** The first five dependencies that it waits for, or the job that keeps an ordered group's slot. */
  jobs?: JobRef[];
}

export interface Explanation {
  state: JobState;
  /** None if it is running, has finished, or is about to start. */
  reasons: Reason[];
}

const MAX_NAMED = 5;

const { show } = MoonqError;

const jobs = (count: number): string => `${count.toLocaleString("en-US")} job${count === 1 ? "" : "s"}`;

const rateOf = ({ max, duration }: Pick<UsedUp, "max" | "duration">): string =>
  `${jobs(max)} in ${(duration / 1000).toLocaleString("en-US")} s`;

/** What has made a delayed job wait. */
async function whyDelayed(
  context: StoreContext,
  id: string,
  facts: Obstacles,
): Promise<Omit<Reason, "until">[]> {
  const { due, startedAt, changedDelay, carried, steps, attempts } = facts.status;
  if (changedDelay !== undefined) return [{ kind: "delay", message: "It has been rescheduled" }];
  if (startedAt === undefined) return [{ kind: "delay", message: "It was added with a delay" }];
  if (facts.lastRunFailed)
    return [{ kind: "backoff", message: `It backs off after attempt ${attempts ?? 1} failed` }];
  const sleep = steps ? (await readSleeps(context, id)).find(({ until }) => until === due) : undefined;
  if (sleep)
    return [{ kind: "sleep", message: `It sleeps in the step ${show(sleep.name)}`, step: sleep.name }];
  const limiters = limitersIn(carried).map(
    ({ name, key }) => show(name) + (key ? ` for the key ${show(key)}` : ""),
  );
  if (limiters.length === 0) return [{ kind: "delay", message: "Its latest run put it off" }];
  return limiters.map((limiter) => ({
    kind: "rate-limit",
    message: `It waits its turn at the limiter ${limiter}`,
  }));
}

async function* whyBlocked(store: Store, id: string, { status }: Obstacles): AsyncGenerator<Reason> {
  const queue = store.name;
  const { pending = 0, awaited = 0, failed = 0 } = status.edges ?? {};
  const count = pending + awaited + (status.onDependencyFailure === "wait" ? failed : 0);
  if (count > 0) {
    const dependencies = await readBlockers(store, id, Math.min(count, MAX_NAMED));
    const named = dependencies.map(
      (each) =>
        show(each.id) +
        (each.queue === queue ? "" : ` in ${show(each.queue)}`) +
        (each.hasFailed ? " (failed)" : ""),
    );
    const list = named.length === 0 ? "" : `: ${named.join(", ")}${count > named.length ? ", and more" : ""}`;
    const refs = dependencies.map((each) => ({ queue: each.queue, id: each.id }));
    yield { kind: "dependency", message: `It waits for ${jobs(count)} to complete${list}`, jobs: refs };
  }
  if (status.follows) {
    const message = `It waits for the end of ${show(status.follows)}, which has its deduplication id`;
    yield { kind: "dependency", message, jobs: [{ queue, id: status.follows }] };
  }
  if (status.delayAfter) yield { kind: "delay", message: "It has a delay to wait out after that" };
}

function* messagesAwaited({ status: { awaits } }: Obstacles): Generator<Reason> {
  const until = awaits?.deadline === undefined ? {} : { until: awaits.deadline };
  for (const name of awaits?.names ?? [])
    yield { kind: "message", message: `It waits for the message ${show(name)}`, ...until, step: name };
}

/** What would stop it in any state. */
function* stops({ paused, heldUntil, group }: Obstacles, workers: WorkerInfo[]): Generator<Reason> {
  if (paused) yield { kind: "paused", message: "The queue is paused" };
  if (heldUntil) yield { kind: "hold", message: "The queue is on hold", until: heldUntil };
  if (group?.paused)
    yield { kind: "paused", message: `Its group ${show(group.id)} is paused`, group: group.id };
  if (group?.heldUntil)
    yield {
      kind: "hold",
      message: `Its group ${show(group.id)} is on hold`,
      until: group.heldUntil,
      group: group.id,
    };
  if (workers.length === 0) yield { kind: "no-worker", message: "The queue has no worker" };
  else if (workers.every((worker) => worker.paused))
    yield { kind: "no-worker", message: "Every worker of the queue is paused or closing" };
}

function* queueLimits({ active, concurrency, rateLimit }: Obstacles): Generator<Reason> {
  if (concurrency !== undefined && active >= concurrency)
    yield { kind: "concurrency", message: `The queue is running its limit of ${jobs(concurrency)} at once` };
  if (rateLimit)
    yield {
      kind: "rate-limit",
      message: `The queue has started its limit of ${rateOf(rateLimit)}`,
      until: rateLimit.frees,
    };
}

/** Nothing if any of the workers could start a job. */
async function workerLimits(store: Store, facts: Obstacles, workers: WorkerInfo[]): Promise<Reason[]> {
  const mayBeFull = workers.some(({ concurrency }) => facts.active >= concurrency);
  const running = mayBeFull ? await countRunning(store, "worker") : undefined;
  const full = workers.filter(({ id, concurrency }) => (running?.get(id) ?? 0) >= concurrency);
  const limited = workers.filter(({ limiter }) => limiter).filter((_, i) => facts.limiters[i]);
  if (workers.some((worker) => !full.includes(worker) && !limited.includes(worker))) return [];
  const reasons: Reason[] = [];
  const count = full.reduce((sum, { concurrency }) => sum + concurrency, 0);
  const which = full.length === workers.length ? "The workers" : "Some workers";
  if (count > 0 && facts.active < (facts.concurrency ?? Number.POSITIVE_INFINITY))
    reasons.push({ kind: "concurrency", message: `${which} are full, with ${jobs(count)} running` });
  const [soonest] = facts.limiters.filter((limiter) => limiter !== false).sort((a, b) => a.frees - b.frees);
  if (soonest)
    reasons.push({
      kind: "rate-limit",
      message: `The workers have started their limit of ${rateOf(soonest)}`,
      until: soonest.frees,
    });
  return reasons;
}

function* groupLimits(
  queue: string,
  { status, group: stored }: Obstacles,
  info: GroupInfo,
): Generator<Reason> {
  const { id: group, concurrency, rateLimit, limitedUntil, waiting } = info;
  const { away, slots = 0, backlog = 0 } = stored ?? {};
  const its = `Its group ${show(group)}`;
  const taken = slots - (waiting - backlog);
  if (away && concurrency === 1 && !status.slot) {
    const message = `${its} keeps its order, and ${show(away)} has yet to end`;
    yield { kind: "concurrency", message, group, jobs: [{ queue, id: away }] };
  } else if (taken >= concurrency && (status.state === "wait" || !status.slot)) {
    yield { kind: "concurrency", message: `${its} is at its limit of ${jobs(concurrency)} at once`, group };
  }
  if (rateLimit && limitedUntil)
    yield {
      kind: "rate-limit",
      message: `${its} has started its limit of ${rateOf(rateLimit)}`,
      until: limitedUntil,
      group,
    };
}

function* jobsAhead(facts: Obstacles, info: GroupInfo | undefined): Generator<Reason> {
  const { status, group: stored, ahead = 0, aheadOfGroup = 0 } = facts;
  const group = status.slot ? undefined : info;
  const own = group ? ahead + group.waiting - (stored?.backlog ?? 0) : 0;
  const others = group ? aheadOfGroup : ahead;
  const parts = [
    own > 0 && `${jobs(own)} of its group ${show(group?.id)}`,
    others > 0 && jobs(others),
  ].filter(Boolean);
  if (parts.length === 0) return;
  const message = `It is behind about ${parts.join(", which is behind about ")}`;
  yield { kind: "behind", message, ahead: own + others, ...(own > 0 && { group: group?.id }) };
}

export async function explain(context: StoreContext, id: string): Promise<Explanation | null> {
  const { store } = context;
  const workers = await readWorkers(store);
  const working = workers.filter(({ paused }) => !paused);
  const limiters = workers.length > 0 ? working.flatMap(({ limiter }) => limiter ?? []) : undefined;
  const facts = await readObstacles(store, id, limiters);
  if (!facts) return null;
  const { state, due = 0 } = facts.status;
  const reasons: Reason[] = [];
  if (state !== "wait" && state !== "delayed" && state !== "blocked") return { state, reasons };
  if (state === "blocked") for await (const reason of whyBlocked(store, id, facts)) reasons.push(reason);
  if (due > facts.now)
    for (const reason of await whyDelayed(context, id, facts)) reasons.push({ ...reason, until: due });
  reasons.push(...messagesAwaited(facts), ...stops(facts, workers));
  // A delayed job that is due stays so until a worker has room to look.
  if (state === "blocked" || due > facts.now) return { state, reasons };
  const [group] = await withCounts(store, facts.group ? [facts.group] : []);
  if (group) reasons.push(...groupLimits(store.name, facts, group));
  reasons.push(...queueLimits(facts), ...(await workerLimits(store, facts, working)));
  if (state === "wait") reasons.push(...jobsAhead(facts, group));
  return { state, reasons };
}
