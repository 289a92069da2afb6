import { Connection } from "../redis/connection.ts";
import type { Link } from "../redis/link.ts";
import { ROLES } from "../redis/pool.ts";
import { serverInfo } from "../redis/server.ts";
import { DEFAULT_PREFIX } from "./keys.ts";
import type { QueueSettings } from "./queue-options.ts";

/** The names of the queues under a prefix, sorted: a SCAN of every master. */
export async function findQueues({
  connection: driver,
  prefix = DEFAULT_PREFIX,
  requestTimeout = 10_000,
}: QueueSettings): Promise<string[]> {
  const [start, end] = [`${driver.keyPrefix ?? ""}${prefix}:{`, "}:meta"];
  const pattern = `${start.replace(/[*?[\]\\]/g, "\\$&")}*${end}`;
  const connection = new Connection(driver, ROLES.calls);
  const names = new Set<string>();
  // A cursor means nothing to another server, so a new link starts over.
  let scan: { link: Link; masters: Pick<Link, "send">[]; cursor: string } | undefined;
  const step = async (link: Link): Promise<boolean> => {
    if (scan?.link !== link) scan = { link, masters: link.masters?.() ?? [link], cursor: "0" };
    const own = scan;
    const reply = await own.masters[0]?.send("scan", [own.cursor, "MATCH", pattern, "COUNT", "1000"]);
    const [next, keys] = reply as [string, string[]];
    for (const key of keys) names.add(key.slice(start.length, -end.length));
    own.cursor = String(next);
    if (own.cursor === "0") own.masters.shift();
    return own.masters.length > 0;
  };
  try {
    const info = await connection.request((link) => serverInfo(link, "cluster"), requestTimeout);
    if (/^cluster_enabled:1/m.test(info)) connection.followCluster();
    while (await connection.request(step, requestTimeout));
  } finally {
    connection.release();
  }
  return [...names].sort();
}
