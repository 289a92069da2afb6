// How a trial tells its processes where Redis is.
import { Cluster } from "ioredis";

/** A URL, ioredis options, or `{ nodes, redisOptions }` for a Cluster. */
export type Address = string | { nodes?: object[]; redisOptions?: object };

export function connectionTo(address: Address) {
  if (typeof address === "string" || !address.nodes) return address;
  return new Cluster(address.nodes, { redisOptions: address.redisOptions, lazyConnect: true }).on(
    "error",
    () => {},
  );
}
