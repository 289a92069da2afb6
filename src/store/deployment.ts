// What a deployment's health depends on: its servers' settings, and the size of a queue's keys.
import type { Link } from "../redis/link.ts";
import { infoFields, serverInfo } from "../redis/server.ts";
import type { KeyName } from "./keys.ts";
import { readCounts, survey } from "./reads.ts";
import type { Store } from "./store.ts";

export interface QueueSize {
  /** Stored jobs, of all states. */
  jobs: number;
  /** About what they take in Redis, going by a sample. */
  bytes: number;
  /** The most of that which is in one key. */
  largestKeyBytes: number;
}

/** A field is missing where the server does not tell it. */
export interface ServerInfo {
  version?: string;
  /** Whether it keeps an append-only file. */
  appendOnly?: boolean;
  /** How many snapshots it has saved since it started. Redis tells from 7.0 on. */
  snapshots?: number;
  /** Whether its latest snapshot, or write to the append-only file, has failed. */
  savingFails?: boolean;
  replicas?: number;
  /** In bytes. A `maxMemory` of 0 is no limit. */
  usedMemory?: number;
  maxMemory?: number;
  evictionPolicy?: string;
  evictedKeys?: number;
  /** The whole of INFO, or "" if the server refuses it. */
  raw: string;
}

/** What Redis spends on a field of a large hash, beside its texts. */
const FIELD_OVERHEAD = 80;
/** A call samples up to 200 fields, or a megabyte or one field beyond it. */
const SAMPLE = { fields: 1000, calls: 40 };

/** `guess` stands for the number of its fields where the server does not tell. */
async function estimateBytes(store: Store, key: KeyName, guess: number): Promise<number> {
  type Sample = { sampled: number; bytes: number; cursor?: string; fields?: number };
  const sum: Sample = { sampled: 0, bytes: 0, cursor: "0" };
  for (let calls = 0; sum.cursor && sum.sampled < SAMPLE.fields && calls < SAMPLE.calls; calls++) {
    const { sampled, bytes, cursor, fields } = await survey<Sample>(store, "sample", {
      key,
      cursor: sum.cursor,
    });
    Object.assign(sum, { sampled: sum.sampled + sampled, bytes: sum.bytes + bytes, cursor, fields });
  }
  return sum.sampled && Math.round((sum.fields ?? guess) * (sum.bytes / sum.sampled + FIELD_OVERHEAD));
}

export async function readSize(store: Store): Promise<QueueSize> {
  const jobs = Object.values(await readCounts(store)).reduce((a, b) => a + b);
  const sizes: number[] = [];
  for (const key of ["jobs", "statuses", "notes"] as const) sizes.push(await estimateBytes(store, key, jobs));
  return { jobs, bytes: sizes.reduce((a, b) => a + b), largestKeyBytes: Math.max(...sizes) };
}

function parseInfo(text: string): ServerInfo {
  const field = infoFields(text);
  const number = (name: string): number | undefined => (field(name) ? Number(field(name)) : undefined);
  const statuses = ["rdb_last_bgsave_status", "aof_last_write_status"].flatMap((name) => field(name) ?? []);
  return {
    version: field("valkey_version") ?? field("redis_version"),
    appendOnly: field("aof_enabled") ? field("aof_enabled") === "1" : undefined,
    snapshots: number("rdb_saves"),
    savingFails: statuses.length > 0 ? statuses.some((status) => status !== "ok") : undefined,
    replicas: number("connected_slaves"),
    usedMemory: number("used_memory"),
    maxMemory: number("maxmemory"),
    evictionPolicy: field("maxmemory_policy"),
    evictedKeys: number("evicted_keys"),
    raw: text,
  };
}

export async function readServers(store: Store): Promise<ServerInfo[]> {
  await store.ready();
  const ask = (link: Link): Promise<string[]> =>
    Promise.all((link.masters?.() ?? [link]).map((master) => serverInfo(master)));
  return (await store.connection.request(ask, store.timeout)).map(parseInfo);
}
