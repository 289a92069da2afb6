// Turns the `connection` option into a driver.
import { Redis, type RedisOptions } from "ioredis";
import { closest } from "../base/closest.ts";
import { MoonqError } from "../base/moonq-error.ts";
import { madeFrom } from "./identity.ts";
import { type Client, isCluster, SETTINGS } from "./ioredis-clients.ts";
import { ioredisDriver } from "./ioredis-link.ts";
import type { ClientAdapter, Driver } from "./link.ts";
import { bare } from "./replies.ts";

/** An ioredis Redis or Cluster, of version 5 or 6. */
export interface RedisClient {
  readonly status: string;
  duplicate(...args: never[]): unknown;
}

/** The options of ioredis 5 or 6, whose connectors are classes of their own. */
interface IoredisOptions extends Omit<RedisOptions, "Connector"> {
  Connector?: (new (options: unknown) => object) | undefined;
  url?: string;
}

export type ConnectionOptions =
  (RedisOptions & { url?: string }) | IoredisOptions | string | URL | RedisClient | ClientAdapter;

/** Other clients' words for ioredis's options. It would ignore them, and go to localhost. */
const MISNOMERS = new Map(
  Object.entries({
    hostname: "host",
    address: "host",
    socket: "host",
    uri: "url",
    user: "username",
    pass: "password",
    database: "db",
  }),
);
const ADDRESS = ["host", "port", "db", "username", "password", "path", "url"];

function checkAddress(options: Record<string, unknown>, name: string): void {
  for (const key of Object.keys(options)) {
    if (options[key] === undefined) continue;
    const meant =
      MISNOMERS.get(key) ?? (ADDRESS.includes(key) || key === "tls" ? undefined : closest(key, ADDRESS));
    if (meant)
      throw new MoonqError("UNKNOWN_OPTION", `unknown option "${key}" in ${name}: did you mean "${meant}"?`);
  }
  for (const key of ["port", "db"]) {
    if (options[key] !== undefined && !/^\d+$/.test(String(options[key])))
      throw MoonqError.invalid(`${name}.${key}`, "a number", options[key]);
  }
}

function driverFor(
  url: string | undefined,
  settings: Omit<RedisOptions, "replyMapping">,
  name: string,
): Driver {
  try {
    return ioredisDriver(url === undefined ? new Redis(settings) : new Redis(url, settings), false);
  } catch (error) {
    throw new MoonqError("INVALID_OPTION", `ioredis does not take ${name}: ${bare(error).message}`);
  }
}

/** Checks the `connection` option. No error shows the value, which may hold a password. */
export function toDriver(value: unknown, name: string): Driver {
  const refuse = (got: string): never => {
    const expected = "ioredis options, a redis:// or rediss:// URL, or an ioredis client";
    throw new MoonqError("INVALID_OPTION", `${name} must be ${expected}, got ${got}`);
  };
  if (typeof value === "string" || value instanceof URL) {
    const url = String(value).trim();
    if (!/^rediss?:\/\//.test(url) || !URL.canParse(url)) refuse("a string that is no such URL");
    if (!/^\/?\d*$/.test(new URL(url).pathname)) refuse("a URL whose path is not a database number");
    return madeFrom(driverFor(url, SETTINGS, name), url);
  }
  if (typeof value !== "object" || value === null || Array.isArray(value)) {
    return refuse(
      value === undefined || value === null
        ? String(value)
        : Array.isArray(value)
          ? "an array"
          : `a ${typeof value}`,
    );
  }
  if ("then" in value) refuse("a promise: await it first");
  if ("openLink" in value) return value as Driver;
  if ("duplicate" in value) {
    if (!("status" in value)) refuse('another client: wrap it with "moonq/node-redis" or "moonq/bun-redis"');
    const client = value as Client;
    const db = isCluster(client) ? 0 : (client.condition?.select ?? client.options.db);
    return madeFrom(ioredisDriver(client, true), client, db);
  }
  // ioredis has no `url` option, and would go to localhost without a word.
  const { url, ...options } = value as Omit<RedisOptions, "replyMapping"> & { url?: string };
  checkAddress(options, name);
  const settings = { ...options, ...SETTINGS };
  if (url !== undefined) toDriver(String(url), `${name}.url`);
  return madeFrom(driverFor(url && String(url), settings, name), url && String(url), settings);
}
