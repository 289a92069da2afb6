import type { GroupInfo, Queue } from "../../index.ts";
import { byUrgency, limitsInWords, stopsInWords } from "../words/index.ts";
import type { Command } from "./command.ts";
import { table } from "./text.ts";

export function groupTable(groups: GroupInfo[]): string[] {
  const rows = groups.map((group) => [
    group.id,
    group.waiting,
    group.active,
    limitsInWords(group).join(", ") || "none",
    stopsInWords(group).join(", "),
  ]);
  return table([["GROUP", "WAITING", "ACTIVE", "LIMITS", ""], ...rows]);
}

/** `stats --watch` reads this much each time. */
const MAX_PAGES = 5;

/** The groups that are stopped or limited, the most urgent first, and whether those are all. */
export async function readLimitedGroups(queue: Queue): Promise<{ groups: GroupInfo[]; isAll: boolean }> {
  const found = new Map<string, GroupInfo>();
  let cursor: string | null = null;
  for (let pages = 0; pages === 0 || (cursor !== null && pages < MAX_PAGES); pages++) {
    const page = await queue.getGroups({ limited: true, limit: 1000, cursor });
    for (const group of page.groups) found.set(group.id, group);
    cursor = page.cursor;
  }
  return { groups: [...found.values()].sort(byUrgency), isAll: cursor === null };
}

export const groups: Command = {
  usage: "<queue>",
  summary: "List groups with their jobs, limits and holds",
  options: {
    limited: ["", "Only those that are paused, held or have a rate limit or limits of their own"],
    limit: ["N", "How many to list. Default 50"],
    cursor: ["TEXT", "Go on from an earlier page"],
  },
  async run(call) {
    const limit = call.integer("limit", 1, 10_000) ?? 50;
    const queue = await call.existingQueue();
    const found: GroupInfo[] = [];
    let cursor = call.text("cursor") ?? null;
    do {
      const page = await queue.getGroups({
        limited: call.has("limited"),
        limit: limit - found.length,
        cursor,
      });
      found.push(...page.groups);
      cursor = page.cursor;
    } while (cursor !== null && found.length < limit);
    found.sort(byUrgency);
    await call.terminal.result(
      { groups: found, cursor },
      found.length > 0 ? groupTable(found) : ["No groups."],
    );
    if (cursor !== null && !call.terminal.json) call.terminal.note(`There are more: add --cursor ${cursor}`);
  },
};
