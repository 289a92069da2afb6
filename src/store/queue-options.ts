import * as check from "../base/check.ts";
import { type Duration, positiveDuration } from "../base/duration.ts";
import { MoonqError } from "../base/moonq-error.ts";
import type { Serializer } from "../record/codec.ts";
import { forbid, type JobOptions, jobOptions, type StoredOptions } from "../record/job-options.ts";
import { type ConnectionOptions, toDriver } from "../redis/ioredis.ts";
import type { Driver } from "../redis/link.ts";

export interface QueueOptions {
  /** ioredis options, a `redis://` or `rediss://` URL, or your own client. */
  connection: ConnectionOptions;
  /** The start of every key, as in `<prefix>:{<queue>}:…`. Default "moonq". */
  prefix?: string;
  /** Options for every job. A job's own option replaces the default of that name as a whole. */
  defaultJobOptions?: Omit<JobOptions, "jobId" | "dependsOn" | "neededBy">;
  /** How long a call waits for Redis before it rejects. Default 10 s; at most 10 minutes. */
  requestTimeout?: Duration;
  /** The most bytes that a job's data, result, step value or message may take as stored. Default 16 MiB. */
  maxPayloadSize?: number;
  /** Stores what JSON cannot, such as Dates. Default: JSON. */
  serializer?: Serializer;
  /** Adds, messages and news for other queues wait until this many replicas have them. `timeout` defaults to 5 s. */
  durability?: { replicas: number; timeout?: Duration };
}

/** Queue options once checked. */
export interface QueueSettings {
  connection: Driver;
  prefix?: string;
  defaultJobOptions?: StoredOptions;
  requestTimeout?: number;
  maxPayloadSize?: number;
  serializer?: Serializer;
  durability?: { replicas: number; timeout?: number };
}

/** A longer wait could outlast the receipt that makes a repeated call harmless. */
function timeout(value: unknown, name: string): number {
  const milliseconds = positiveDuration(value, name);
  if (milliseconds > 600_000) throw MoonqError.invalid(name, "at most 10 minutes", value, "INVALID_DURATION");
  return milliseconds;
}

export function serializer(value: unknown, name: string): Serializer {
  const { stringify, parse } = Object(value) as Partial<Serializer>;
  if (typeof stringify === "function" && typeof parse === "function") return value as Serializer;
  throw MoonqError.invalid(name, "an object with stringify and parse functions", value);
}

export const queueChecks: check.Checks<QueueSettings> = {
  connection: toDriver,
  prefix: check.text,
  defaultJobOptions: (value, name) => {
    const options = jobOptions(value, {}, name);
    forbid(options, ["jobId", "dependsOn", "neededBy"], `in ${name}`);
    return options;
  },
  requestTimeout: timeout,
  // Redis takes no string over 512 MB.
  maxPayloadSize: check.integer(1, 500_000_000),
  serializer,
  durability: check.fields<{ replicas: number; timeout?: number }>({ replicas: check.integer(1), timeout }, [
    "replicas",
  ]),
};

const queueFields = check.fields(queueChecks, ["connection"]);

/** Options given as a bare URL are a likely slip, and must not be echoed: a URL may hold a password. */
export function withConnection(options: unknown, name: string): unknown {
  if (typeof options === "string")
    throw new MoonqError("INVALID_OPTION", `${name} must be { connection }, got a string`);
  return options;
}

export function queueSettings(options: unknown): QueueSettings {
  return queueFields(withConnection(options, "queue options"), "queue options");
}
