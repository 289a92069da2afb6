import { Buffer } from "node:buffer";
import * as check from "../base/check.ts";
import { MoonqError } from "../base/moonq-error.ts";
import { type GroupInfo, readGroups, scanGroups, withCounts } from "../store/groups.ts";
import type { Store } from "../store/store.ts";

export interface GroupQuery {
  /** true: only groups that are paused, held or rate-limited, or have limits from `setGroupLimits`. */
  limited?: boolean;
  /** The most groups in a page, up to 10,000. Default 100. */
  limit?: number;
  /** From the page before. */
  cursor?: string | null;
}

/** Where the scan goes on, or "" at its end, and the groups that it has passed which did not fit the page. */
type Place = [scan: string, ...surplus: string[]];

const MAX_SURPLUS = 1000;

function decodeCursor(cursor: unknown, name: string): Place {
  try {
    if (cursor === null) return ["0"];
    const [scan, ...ids] = JSON.parse(Buffer.from(check.text(cursor, name), "base64url").toString());
    if (typeof scan === "string" && /^\d{0,19}$/.test(scan) && ids.length <= MAX_SURPLUS)
      return [scan, ...check.list(check.text)(ids, name)];
  } catch {}
  throw MoonqError.invalid(name, "one that getGroups gave", cursor);
}

const queryFields = check.fields<Omit<GroupQuery, "cursor"> & { cursor?: Place }>({
  limited: check.boolean,
  limit: check.integer(1, 10_000),
  cursor: decodeCursor,
});

export async function listGroups(
  store: Store,
  query: unknown,
): Promise<{ groups: GroupInfo[]; cursor: string | null }> {
  const { limited, limit = 100, cursor: [from, ...surplus] = ["0"] } = queryFields(query, "the query");
  const passed = await readGroups(store, surplus, limited);
  // One more than the page tells a full page from the end.
  const scan = await scanGroups(store, from, limit + 1 - passed.length, limited);
  const found = [...new Map([...passed, ...scan.groups].map((group) => [group.id, group])).values()];
  const next: Place = [scan.cursor ?? "", ...found.splice(limit).map(({ id }) => id)];
  const groups = (await withCounts(store, found)).sort((a, b) => (a.id < b.id ? -1 : 1));
  const isEnd = next.length === 1 && !scan.cursor;
  return { groups, cursor: isEnd ? null : Buffer.from(JSON.stringify(next)).toString("base64url") };
}
