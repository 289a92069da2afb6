import type { RateLimit } from "../record/job-options.ts";
import type { JobRef } from "../record/job-ref.ts";
import type { StoredGroup } from "./groups.ts";
import { farEndOf } from "./outlines.ts";
import { survey } from "./reads.ts";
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
  /** If it is there: how many go before the first of its group. */
  aheadOfGroup?: number;
  group?: StoredGroup;
  paused?: boolean;
  heldUntil?: number;
  active: number;
  concurrency?: number;
  rateLimit?: UsedUp;
  /** For each that was asked about, whether it is used up. */
  limiters: (UsedUp | false)[];
}

type Answer = Omit<Obstacles, "status"> & { status?: string; lastRun?: string };

export async function readObstacles(
  store: Store,
  id: string,
  limiters: RateLimit[] | undefined,
): Promise<Obstacles | undefined> {
  const { now, answer } = await store.read<Answer>("survey", { topic: "obstacles", id, limiters });
  if (!answer.status) return undefined;
  const status = JSON.parse(answer.status) as Obstacles["status"];
  const lastRunFailed = Number(answer.lastRun) === status.startedAt;
  return { ...answer, now, status, limiters: items(answer.limiters), lastRunFailed };
}

export type Blocker = JobRef & { hasFailed: boolean };

/** Each looks at up to 1,000 edges, or a megabyte of results. */
const MAX_CALLS = 100;

/** The first `count` of the jobs that keep one blocked. */
export async function readBlockers(store: Store, id: string, count: number): Promise<Blocker[]> {
  const blockers: Blocker[] = [];
  let cursor: string | undefined = "";
  for (let calls = 0; cursor !== undefined && blockers.length < count && calls < MAX_CALLS; calls++) {
    type Page = { items: { name: string; hasFailed: boolean }[]; cursor?: string };
    const page: Page = await survey(store, "blockers", { id, cursor, count: count - blockers.length });
    for (const { name, hasFailed } of items(page.items))
      blockers.push({ ...farEndOf(name, store.name), hasFailed });
    cursor = page.cursor;
  }
  return blockers;
}
