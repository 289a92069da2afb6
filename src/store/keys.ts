import * as check from "../base/check.ts";
import { MoonqError } from "../base/moonq-error.ts";

/** In the order of lua/engine/keys.lua. */
export const KEY_NAMES = [
  ...["meta", "jobs", "statuses", "notes", "index", "line", "ranked", "delayed", "blocked", "leases"],
  ...["completed", "failed", "cancelled", "timers", "schedules", "events", "wake"],
] as const;

export type KeyName = (typeof KEY_NAMES)[number];

export const DEFAULT_PREFIX = "moonq";

/** The start of all keys of a queue. The braces put them in one Cluster slot, unless they enclose nothing. */
export function keyStem(prefix: string, queue: string): string {
  const stem = `${prefix}:{${check.text(queue, "the queue's name")}}:`;
  if (/^[^{]*\{\}/.test(stem)) {
    throw MoonqError.invalid("the prefix and queue name", 'free of an empty "{}" and of a leading "}"', stem);
  }
  return stem;
}
