import { isDeepStrictEqual } from "node:util";
import { MoonqError } from "../../index.ts";

const MASK = "[redacted]";
/** A shorter value would be found in all sorts of text by chance. */
const MIN_SECRET = 4;

type Fields = Record<string, unknown>;

const isFields = (value: unknown): value is Fields =>
  typeof value === "object" && value !== null && !Array.isArray(value);

const mapFields = (fields: Fields, change: (key: string, value: unknown) => unknown): Fields =>
  Object.fromEntries(Object.entries(fields).map(([key, value]) => [key, change(key, value)]));

/** As JSON holds it, also what a serializer brought back: one BigInt would otherwise break a whole page. */
function plain(value: unknown, ancestors: unknown[] = []): unknown {
  if (typeof value === "bigint") return String(value);
  if (typeof value !== "object" || value === null) return value;
  if (ancestors.includes(value)) return "[circular]";
  const inner = (item: unknown): unknown => plain(item, [...ancestors, value]);
  if ("toJSON" in value && typeof value.toJSON === "function") return inner(value.toJSON());
  if (Array.isArray(value) || value instanceof Set) return Array.from(value, inner);
  return mapFields(value instanceof Map ? Object.fromEntries(value) : value, (_, item) => inner(item));
}

/** A request body that is kept as text has fields too, and so has data read without its serializer. */
function embeddedJson(value: unknown): unknown {
  try {
    return typeof value === "string" && /^\s*[[{]/.test(value) ? JSON.parse(value) : undefined;
  } catch {
    return undefined;
  }
}

function leaves(value: unknown): string[] {
  if (typeof value === "object" && value !== null) return Object.values(value).flatMap(leaves);
  return typeof value === "string" || typeof value === "number" ? [String(value)] : [];
}

/** The fields that the `redact` option names. */
export class HiddenFields {
  readonly #suffixes: string[];

  constructor(fields: unknown = []) {
    if (!Array.isArray(fields) || !fields.every((field) => typeof field === "string" && isPath(field)))
      throw MoonqError.invalid("redact", 'an array of fields such as "password" or "card.number"', fields);
    this.#suffixes = fields.map((field: string) => `.${field.toLowerCase()}`);
  }

  get none(): boolean {
    return this.#suffixes.length === 0;
  }

  /** A copy of a JSON value with the fields masked. What they held is added to `found`. */
  mask(value: unknown, found: unknown[] = [], path = ""): unknown {
    if (this.none) return value;
    if (this.#suffixes.some((suffix) => path.endsWith(suffix))) {
      found.push(value);
      return MASK;
    }
    if (Array.isArray(value)) return value.map((item) => this.mask(item, found, path));
    if (isFields(value))
      return mapFields(value, (key, item) => this.mask(item, found, `${path}.${key.toLowerCase()}`));
    const embedded = embeddedJson(value);
    if (embedded === undefined) return value;
    const before = found.length;
    const masked = this.mask(embedded, found, path);
    return found.length > before ? JSON.stringify(masked) : value;
  }
}

/** A wildcard or an index would match nothing, and leave the field in sight. */
const isPath = (field: string): boolean => field.split(".").every((key) => !/^\d*$|[*]|\[.*\]/.test(key));

/** Shows the parts of one job: without the hidden fields, and without their values wherever they are quoted. */
export class Redaction {
  readonly #fields: HiddenFields;
  readonly #secrets: string[];

  constructor(fields: HiddenFields, parts: unknown[]) {
    this.#fields = fields;
    const found: unknown[] = [];
    if (!fields.none) fields.mask(plain(parts), found);
    const spellings = leaves(found)
      .filter((text) => text.length >= MIN_SECRET)
      .flatMap((text) => [text, JSON.stringify(text).slice(1, -1), encodeURIComponent(text.toWellFormed())]);
    // Longest first, as one may be a part of another.
    this.#secrets = [...new Set(spellings)].sort((a, b) => b.length - a.length);
  }

  text(text: string): string {
    return this.#scrub(this.#fields.mask(text)) as string;
  }

  value(value: unknown): unknown {
    return this.#scrub(this.#fields.mask(plain(value)));
  }

  #scrub(value: unknown): unknown {
    if (this.#secrets.length === 0) return value;
    if (Array.isArray(value)) return value.map((item) => this.#scrub(item));
    if (isFields(value)) return mapFields(value, (_, item) => this.#scrub(item));
    if (typeof value !== "string") return value;
    let pieces = [value];
    for (const secret of [MASK, ...this.#secrets]) pieces = pieces.flatMap((piece) => piece.split(secret));
    return pieces.join(MASK);
  }
}

const hasMask = (value: unknown): boolean => leaves(value).some((text) => text.includes(MASK));

export function refuseMask(value: unknown, name: string): void {
  if (!hasMask(value)) return;
  const message = `${name} has "${MASK}" where the hidden value is not known: type the real value there`;
  throw new MoonqError("REDACTED_VALUE", message);
}

/** Which of the items that were shown an edited one is, or -1. A guess could give it another's password. */
function originOf(edited: unknown[], shown: unknown[], index: number): number {
  const stayed = (i: number): boolean => isDeepStrictEqual(edited[i], shown[i]);
  const inPlace = edited.length === shown.length;
  if (inPlace && (stayed(index) || edited.every((_, i) => i === index || stayed(i)))) return index;
  const same = (item: unknown): boolean => isDeepStrictEqual(item, edited[index]);
  return shown.findIndex(same) === shown.findLastIndex(same) ? shown.findIndex(same) : -1;
}

/** Edited data with the `real` value back in each place that was left as it was `shown`. */
export function restore(edited: unknown, shown: unknown, real: unknown, name = "data"): unknown {
  if (isDeepStrictEqual(edited, shown)) return real;
  if (Array.isArray(edited) && Array.isArray(shown) && Array.isArray(real)) {
    return edited.map((item, i) => {
      const origin = originOf(edited, shown, i);
      return restore(item, shown[origin], real[origin], `${name}[${i}]`);
    });
  }
  if (isFields(edited) && isFields(shown) && isFields(real) && !(real instanceof Map))
    return mapFields(edited, (key, item) => restore(item, shown[key], real[key], `${name}.${key}`));
  refuseMask(edited, name);
  return edited;
}
