import { Buffer } from "node:buffer";
import { toError } from "../base/handler-errors.ts";
import { MoonqError } from "../base/moonq-error.ts";

/** Turns job data, results and step values into text and back, such as `superjson`. */
export interface Serializer {
  stringify(value: unknown): string;
  parse(text: string): unknown;
}

const MAX_DEPTH = 1000;
/** Marks a serializer's output, which is stored as a JSON string: every stored text is one line. */
const SERIALIZED = "~";
/** Marks an object of JSON, which a tab and its `data` as a serializer wrote it follow. */
const WRAPPED = "+";

interface Flaw {
  what: string;
  /** Innermost key first. */
  path: (string | number)[];
}

/** What is left of the limits while a value is walked. */
interface Allowance {
  depth: number;
  /** A string takes at least its length, and any other value a byte. */
  bytes: number;
}

const TOO_LARGE = "too much";

/**
 * Finds what JSON.stringify would throw on, or silently turn into null or {}. It stops once the value is sure to be
 * too large: writing that out to measure it would take a second, or for ever if it holds the same parts many times.
 */
function findFlaw(value: unknown, depth: number, allowed: Allowance): Flaw | undefined {
  const type = typeof value;
  if (value !== undefined) allowed.bytes -= type === "string" ? (value as string).length || 1 : 1;
  if (allowed.bytes < 0) return { what: TOO_LARGE, path: [] };
  if (type === "string" || type === "boolean" || value === undefined || value === null) return undefined;
  if (type === "number") return Number.isFinite(value) ? undefined : { what: String(value), path: [] };
  if (type !== "object") return { what: type === "bigint" ? "a BigInt" : `a ${type}`, path: [] };
  if (depth > allowed.depth)
    return {
      what: `a circular reference, or nesting over ${allowed.depth.toLocaleString("en-US")} deep,`,
      path: [],
    };
  if (Array.isArray(value)) {
    for (let i = 0; i < value.length; i++) {
      const flaw = findFlaw(value[i] ?? null, depth + 1, allowed);
      if (flaw?.path.push(i)) return flaw;
    }
    return undefined;
  }
  const record = value as Record<string, unknown>;
  if (value instanceof Date && Number.isNaN(value.getTime())) return { what: "an invalid Date", path: [] };
  if (typeof record.toJSON === "function") return undefined;
  if (record.constructor !== Object) {
    const kind = Object.prototype.toString.call(value).slice(8, -1);
    if (/^(Weak|Shared)?(Map|Set|RegExp|Promise|ArrayBuffer|Blob)$/.test(kind))
      return { what: `a ${kind}`, path: [] };
  }
  for (const key in record) {
    const flaw = Object.hasOwn(record, key) ? findFlaw(record[key], depth + 1, allowed) : undefined;
    if (flaw?.path.push(key)) return flaw;
  }
  return undefined;
}

/** Strict JSON: refuses what would not come back. `undefined` is the empty text. */
export function toJson(value: unknown, name: string, limit: number, depth = MAX_DEPTH): string {
  // What is only a little too large is measured, so that the error can say by how much.
  const bytes = Math.max(limit, 2 ** 20);
  const flaw = guarded(name, () => findFlaw(value, 0, { depth, bytes }));
  if (flaw?.what === TOO_LARGE) throw tooLarge(name, limit, `over ${bytes}`);
  if (flaw) {
    const keys = flaw.path.reverse().slice(0, 8);
    const place = keys.map((key) => (typeof key === "number" ? `[${key}]` : `.${key}`)).join("");
    const where = MoonqError.show(name + place + (flaw.path.length > 8 ? "…" : ""));
    throw new MoonqError(
      "INVALID_DATA",
      `${name} must be something that JSON can hold, got ${flaw.what} at ${where}`,
    );
  }
  return checkSize(
    guarded(name, () => JSON.stringify(value) ?? ""),
    name,
    limit,
  );
}

function guarded<T>(name: string, read: () => T): T {
  try {
    return read();
  } catch (cause) {
    throw new MoonqError("INVALID_DATA", `${name} cannot be stored: ${toError(cause).message}`, { cause });
  }
}

function tooLarge(name: string, limit: number, size: number | string): MoonqError {
  return new MoonqError("PAYLOAD_TOO_LARGE", `${name} must be at most ${limit} bytes, got ${size}`);
}

function checkSize(text: string, name: string, limit: number): string {
  // No character takes more than three bytes, so most texts need no count.
  if (text.length * 3 > limit && Buffer.byteLength(text) > limit)
    throw tooLarge(name, limit, Buffer.byteLength(text));
  return text;
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

/** The stored text of `{ ...fields, data }`, from that of `data`. It needs no serializer, whichever wrote that. */
export function wrapData(fields: object, data: string): string {
  const head = JSON.stringify(fields);
  if (data === "") return head;
  if (needsSerializer(data)) return `${WRAPPED}${head}\t${data}`;
  // Damaged data, which may be why its job failed, stays text.
  return `${head.slice(0, -1)},"data":${isJson(data) ? data : JSON.stringify(data)}}`;
}

export const isWrapped = (text: string): boolean => text[0] === WRAPPED;

const needsSerializer = (text: string): boolean => text[0] === SERIALIZED || isWrapped(text);

/** Users' values to stored text and back. */
export class Codec {
  readonly limit: number;
  readonly #serializer: Serializer | undefined;

  constructor(limit: number, serializer?: Serializer) {
    this.limit = limit;
    this.#serializer = serializer;
  }

  encode(value: unknown, name: string): string {
    if (value === undefined) return "";
    const serializer = this.#serializer;
    if (!serializer) return toJson(value, name, this.limit);
    const text = guarded(name, () => {
      const output: unknown = serializer.stringify(value);
      if (typeof output !== "string") throw MoonqError.invalid("the serializer's output", "a string", output);
      return SERIALIZED + JSON.stringify(output);
    });
    return checkSize(text, name, this.limit);
  }

  /** Without the serializer that wrote it, a value reads as that serializer's text. */
  decode(text: string): unknown {
    if (text === "") return undefined;
    if (!needsSerializer(text)) return JSON.parse(text);
    if (isWrapped(text)) {
      const tab = text.indexOf("\t");
      return { ...JSON.parse(text.slice(1, tab)), data: this.decode(text.slice(tab + 1)) };
    }
    const output = JSON.parse(text.slice(1)) as string;
    return this.#serializer ? this.#serializer.parse(output) : output;
  }

  lacksSerializerFor(text: string): boolean {
    return !this.#serializer && needsSerializer(text);
  }
}
