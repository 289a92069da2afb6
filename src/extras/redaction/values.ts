// Users' values as JSON holds them.

export type Fields = Record<string, unknown>;

/** As deep as a queue takes data, counted from 0. */
export const MAX_DEPTH = 1000;
const MAX_EMBEDDED_DEPTH = 100;

const isContainer = (value: unknown): value is object => typeof value === "object" && value !== null;

export const isFields = (value: unknown): value is Fields => isContainer(value) && !Array.isArray(value);

/** As a Map is stored by a serializer, and as headers often are. */
export const isEntries = (value: unknown): value is [string, unknown][] =>
  Array.isArray(value) &&
  value.every((item) => Array.isArray(item) && item.length === 2 && typeof item[0] === "string");

export function isDeeperThan(value: unknown, depth: number): boolean {
  if (!isContainer(value)) return false;
  return depth < 0 || Object.values(value).some((item) => isDeeperThan(item, depth - 1));
}

/** Also what a serializer brought back: one BigInt or cycle would otherwise break a whole page. */
export function plain(value: unknown, ancestors = new Set<unknown>()): unknown {
  if (typeof value === "bigint") return String(value);
  if (!isContainer(value)) return value;
  if (ancestors.has(value)) return "[circular]";
  if (ancestors.size > MAX_DEPTH) return "[too deep]";
  ancestors.add(value);
  const copy = plainContainer(value, (item) => plain(item, ancestors));
  ancestors.delete(value);
  return copy;
}

function plainContainer(value: object, inner: (item: unknown) => unknown): unknown {
  if ("toJSON" in value && typeof value.toJSON === "function") return inner(value.toJSON());
  if (Array.isArray(value) || value instanceof Set) return Array.from(value, inner);
  const entries = Object.entries(value instanceof Map ? Object.fromEntries(value) : value);
  for (const entry of entries) entry[1] = inner(entry[1]);
  return Object.fromEntries(entries);
}

export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** A request body that is kept as text has fields too, and so has data read without its serializer. */
export function embeddedJson(text: string): unknown {
  const value = /^\s*[[{]/.test(text) ? parseJson(text) : undefined;
  return isDeeperThan(value, MAX_EMBEDDED_DEPTH) ? undefined : value;
}
