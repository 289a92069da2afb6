import { Connection } from "../redis/connection.ts";
import type { Link } from "../redis/link.ts";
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
  const connection = new Connection(driver, false);
  const masters = (link: Link): Pick<Link, "send">[] => link.masters?.() ?? [link];
  const names = new Set<string>();
  try {
    const info = await connection.request(
      (link) => link.send("info", ["cluster"]).catch(() => ""),
      requestTimeout,
    );
    if (/^cluster_enabled:1/m.test(String(info))) {
      driver.followCluster?.();
      connection.release();
    }
    for (const master of await connection.request(async (link) => masters(link), requestTimeout)) {
      let cursor = "0";
      do {
        const scan = (): Promise<unknown> => master.send("scan", [cursor, "MATCH", pattern, "COUNT", "1000"]);
        const [next, keys] = (await connection.request(scan, requestTimeout)) as [string, string[]];
        for (const key of keys) names.add(key.slice(start.length, -end.length));
        cursor = String(next);
      } while (cursor !== "0");
    }
  } finally {
    connection.release();
  }
  return [...names].sort();
}
