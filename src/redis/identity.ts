import { Buffer } from "node:buffer";
import type { Driver } from "./link.ts";

const numbers = new WeakMap<object, number>();
const identities = new WeakMap<Driver, string>();
let count = 0;

function numberOf(value: object): number {
  if (!numbers.has(value)) numbers.set(value, ++count);
  return numbers.get(value) as number;
}

const MAX_DEPTH = 8;

/** A text that is the same for equal values. Functions and instances of classes equal only themselves. */
function describe(value: unknown, depth = 0): string {
  if (typeof value === "string") return JSON.stringify(value);
  if (value === null || (typeof value !== "object" && typeof value !== "function")) return String(value);
  if (value instanceof Uint8Array) return `<${Buffer.from(value).toString("base64")}>`;
  const isData = Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype;
  if (!isData || depth > MAX_DEPTH) return `#${numberOf(value)}`;
  const fields = Object.entries(value)
    .filter(([, field]) => field !== undefined)
    .map(([key, field]) => `${JSON.stringify(key)}:${describe(field, depth + 1)}`);
  return `{${fields.sort().join()}}`;
}

/** Says what a driver was made from. Drivers that were made from equal things share their links. */
export function madeFrom<T extends Driver>(driver: T, ...sources: unknown[]): T {
  identities.set(driver, describe(sources));
  return driver;
}

/** It may hold a password. */
export function identityOf(driver: Driver): string {
  return identities.get(driver) ?? `#${numberOf(driver)}`;
}
