import type { JobRef } from "../record/job-ref.ts";
import type { StoredGroup } from "./groups.ts";
import { farEndOf } from "./outlines.ts";
import type { Status } from "./record.ts";
import { items } from "./script.ts";
import type { Store } from "./store.ts";

export interface UsedUp {
  max: number;
  duration: number;
  frees: number;
}

/** A job's status, and all of its queue that bears on its start, from one instant. */
export interface Obstacles {
  now: number;
  status: Status & {
    group?: { id: string };
    slot?: boolean;
    follows?: string;
    delayAfter?: number;
    onDependencyFailure?: string;
    edges?: { failed?: number };
    awaits?: { names: string[]; deadline?: number };
  };
  /** Whether its latest run failed or stalled. */
  lastRunFailed: boolean;
  /** Of a waiting job: how many go before it, in its group's backlog if it is there. */
  ahead?: number;
  /** The first few that keep it blocked. */
  dependencies: (JobRef & { hasFailed: boolean })[];
  group?: StoredGroup;
  paused?: boolean;
  heldUntil?: number;
  active: number;
  concurrency?: number;
  rateLimit?: UsedUp;
  limiter?: UsedUp;
}

type Answer = Omit<Obstacles, "status"> & {
  status?: string;
  lastRun?: string;
  edges?: { name: string; hasFailed: boolean }[];
};

export async function readObstacles(store: Store, id: string): Promise<Obstacles | undefined> {
  const { now, answer } = await store.read<Answer>("survey", { topic: "obstacles", id });
  if (!answer.status) return undefined;
  const status = JSON.parse(answer.status) as Obstacles["status"];
  const dependencies = items(answer.edges).map(({ name, hasFailed }) => ({
    ...farEndOf(name, store.name),
    hasFailed,
  }));
  return { ...answer, now, status, dependencies, lastRunFailed: Number(answer.lastRun) === status.startedAt };
}
