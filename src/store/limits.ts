import * as check from "../base/check.ts";
import { parseDuration } from "../base/duration.ts";
import { type RateLimit, rateLimit } from "../record/job-options.ts";
import { inspect } from "./reads.ts";
import type { Store } from "./store.ts";

/** What is left out stays as it is; null goes back to what the group's jobs say. */
export interface GroupLimits {
  concurrency?: number | null;
  rateLimit?: RateLimit | null;
}

/** null, as users lift a limit, is false to Lua. */
function liftable<T>(inner: check.Check<T>): check.Check<T | false> {
  return (value, name) => (value === null ? false : inner(value, name));
}

export const countLimit = liftable(check.count(1));

const groupFields = check.fields<{ concurrency?: number | false; rateLimit?: RateLimit<number> | false }>({
  concurrency: countLimit,
  rateLimit: liftable(rateLimit),
});
export const groupId = (id: unknown): string => check.text(id, "the group's id");
export const groupField = check.fields<{ group?: string }>({ group: check.text });

export interface Limits {
  paused: boolean;
  concurrency?: number;
  rateLimit?: RateLimit<number>;
  /** The end of a hold by `rateLimit()`, in epoch milliseconds. */
  heldUntil?: number;
  /** The most unfinished jobs that adds may bring the queue to. */
  maxSize?: number;
}

export interface Configuration {
  group?: string;
  paused?: boolean;
  /** false lifts the limit. */
  concurrency?: number | false;
  rateLimit?: RateLimit<number> | false;
  maxSize?: number | false;
  hold?: number | false;
  /** Empties the windows of the queue's rate limit and of the workers' limiter. */
  forgetsStarts?: boolean;
}

export async function configure(store: Store, configuration: Configuration): Promise<void> {
  await store.call("configure", configuration);
}

export async function readLimits(store: Store, group?: string): Promise<Limits> {
  return { paused: false, ...(await inspect<Partial<Limits>>(store, "limits", { group })) };
}

const maxField = check.fields<{ max?: number }>({ max: check.count(1) });

export async function readLimitedTime(store: Store, options: unknown): Promise<number> {
  return (await inspect<{ time: number }>(store, "limited", maxField(options, "the options"))).time;
}

export function setGroupLimits(store: Store, id: unknown, limits: unknown): Promise<void> {
  return configure(store, {
    group: groupId(id),
    ...groupFields(check.object(limits, "limits"), "group limits"),
  });
}

export function hold(store: Store, duration: unknown, options: unknown): Promise<void> {
  return configure(store, {
    hold: liftable(parseDuration)(duration, "duration"),
    ...groupField(options, "rateLimit options"),
  });
}
