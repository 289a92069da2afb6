// A user's own node-redis or Bun client, wrapped as a `connection`.
import { fromBunRedis } from "../../src/redis/bun-redis.ts";
import { fromNodeRedis } from "../../src/redis/node-redis.ts";

/** `kind` is "node-redis" or "bun-redis". `options` go to the client, which is connected on return. */
export async function openClient(kind: string, url: string, options = {}) {
  if (kind === "node-redis") {
    const { createClient } = await import("redis");
    const client = createClient({ url, ...options }).on("error", () => {});
    await client.connect();
    const ping = () => client.sendCommand(["PING"]);
    return {
      client,
      ping,
      connection: fromNodeRedis(client),
      close: () => client.isOpen && client.destroy(),
    };
  }
  if (kind === "bun-redis") {
    const client = new globalThis.Bun.RedisClient(url, options);
    await client.connect();
    const ping = () => client.send("PING", []);
    return { client, ping, connection: fromBunRedis(client), close: () => client.close() };
  }
  throw new Error(`TEST_REDIS_CLIENT must be node-redis or bun-redis, got "${kind}"`);
}
