// A queue's keys as JSON, and back, by plain commands: DUMP's output would tie the file to a Redis version.
import { Buffer } from "node:buffer";
import { KEY_NAMES } from "../../src/store/keys.ts";

/** Text where that is exact, and hex for the packed records. */
const encode = (bytes) =>
  Buffer.from(bytes.toString()).equals(bytes) && !bytes.includes(0)
    ? bytes.toString()
    : { hex: bytes.toString("hex") };
const decode = (value) => (typeof value === "string" ? value : Buffer.from(value.hex, "hex"));

const READERS = {
  hash: async (redis, key) =>
    Object.entries(await redis.hgetallBuffer(key))
      .sort()
      .map(([field, value]) => [field, encode(value)]),
  list: async (redis, key) => (await redis.lrange(key, 0, -1)).map((item) => [item]),
  zset: async (redis, key) =>
    Promise.all(
      (await redis.zrange(key, 0, -1)).map(async (member) => [await redis.zscore(key, member), member]),
    ),
};
const WRITERS = { hash: "hset", list: "rpush", zset: "zadd" };

export async function dump(redis, keyOf, names: readonly string[] = KEY_NAMES) {
  const keys = {};
  for (const name of names) {
    const type = await redis.type(keyOf(name));
    if (type !== "none") keys[name] = { type, entries: await READERS[type](redis, keyOf(name)) };
  }
  return keys;
}

export async function load(redis, keyOf, keys) {
  for (const [name, { type, entries }] of Object.entries(keys)) {
    await redis[WRITERS[type]](keyOf(name), ...entries.flat().map(decode));
  }
}
