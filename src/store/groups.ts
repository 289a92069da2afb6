import { UNLIMITED } from "../base/check.ts";
import type { RateLimit } from "../record/job-options.ts";
import { survey } from "./reads.ts";
import { items } from "./script.ts";
import type { Store } from "./store.ts";

/**
 * A group that has jobs which are ready or running, or limits or a hold of its own. Its limits are those in force.
 * `active` covers the queue's first 20,000 running jobs. `waiting` can be one off just after the group's concurrency
 * changes.
 */
export interface GroupInfo {
  id: string;
  waiting: number;
  active: number;
  concurrency: number;
  rateLimit?: RateLimit<number>;
  /** Whether `setGroupLimits` has set either limit. */
  overridden: boolean;
  paused: boolean;
  /** The end of a hold by `rateLimit()`, in epoch milliseconds. */
  heldUntil?: number;
  /** While its rate limit is used up: when that lets the next job start. */
  limitedUntil?: number;
}

/** As `Groups.describe` gives it. */
export interface StoredGroup extends Omit<GroupInfo, "waiting" | "active"> {
  backlog: number;
  slots: number;
  lined: number;
  unlined: number;
  /** The job that keeps its one slot while it is delayed or blocked. */
  away?: string;
}

interface GroupScan {
  groups: StoredGroup[];
  /** None at the end. */
  cursor: string | undefined;
}

/** One request reads no more fields of the queue's record, and no more running jobs, than this. */
const MAX_LOOKED_AT = 20_000;
const PAGE = 200;

export async function readGroups(store: Store, ids: string[], limited?: boolean): Promise<StoredGroup[]> {
  if (ids.length === 0) return [];
  return items((await survey<{ items: StoredGroup[] }>(store, "groups", { ids, limited })).items);
}

/** The next `count` groups, or a few more, or as many as there are in the stretch that it reads. */
export async function scanGroups(
  store: Store,
  cursor: string,
  count: number,
  limited?: boolean,
): Promise<GroupScan> {
  const scan: GroupScan = { groups: [], cursor };
  for (let looked = 0; scan.cursor && scan.groups.length < count && looked < MAX_LOOKED_AT; ) {
    const request = { cursor: scan.cursor, count: Math.min(count - scan.groups.length, PAGE), limited };
    const page = await survey<{ items: StoredGroup[]; cursor?: string; looked: number }>(
      store,
      "groups",
      request,
    );
    scan.groups.push(...items(page.items));
    scan.cursor = page.cursor;
    looked += page.looked;
  }
  return scan;
}

/** Neither a group nor a worker's entry counts its running jobs as they go, which would cost a write for each. */
export async function countRunning(
  store: Store,
  by: "group" | "worker",
): Promise<Map<string | undefined, number>> {
  const counts = new Map<string | undefined, number>();
  let cursor: string | undefined;
  for (let looked = 0; looked === 0 || (cursor && looked < MAX_LOOKED_AT); looked += PAGE) {
    const page: { items: Partial<Record<typeof by, string>>[]; cursor?: string } = await survey(
      store,
      "running",
      { cursor },
    );
    for (const run of items(page.items)) counts.set(run[by], (counts.get(run[by]) ?? 0) + 1);
    cursor = page.cursor;
  }
  return counts;
}

export async function withCounts(store: Store, groups: StoredGroup[]): Promise<GroupInfo[]> {
  const running = groups.some(({ unlined }) => unlined > 0) ? await countRunning(store, "group") : undefined;
  return groups.map(
    ({ id, backlog, lined, unlined, concurrency, rateLimit, heldUntil, limitedUntil, slots, ...flags }) => {
      const active = Math.min(running?.get(id) ?? 0, unlined);
      // A group that runs one job at a time does not note that its next is in line.
      const isNextInLine = slots === 1 && unlined > active;
      return {
        id,
        waiting: backlog + lined + Number(isNextInLine),
        active,
        concurrency: concurrency < UNLIMITED ? concurrency : Number.POSITIVE_INFINITY,
        ...(rateLimit && { rateLimit }),
        overridden: flags.overridden,
        paused: flags.paused,
        ...(heldUntil && { heldUntil }),
        ...(limitedUntil && { limitedUntil }),
      };
    },
  );
}
