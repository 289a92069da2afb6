import { createHash } from "node:crypto";

/** In hexadecimal digits. A checksum is against damage, not forgery. */
const LENGTH = 16;

/** A database or `jq` may store an entry's keys in another order. */
function sortKeys(_key: string, value: unknown): unknown {
  if (typeof value !== "object" || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
}

/** Of all that an entry holds, but for its own checksum. */
export function checksumOf(entry: object): string {
  const text = JSON.stringify({ ...entry, checksum: undefined }, sortKeys);
  return createHash("sha256").update(text).digest("hex").slice(0, LENGTH);
}

/** Sums up an export's entries, in order, for its end. */
export class RunningChecksum {
  entries = 0;
  readonly #hash = createHash("sha256");

  add(checksum: string): void {
    this.entries++;
    this.#hash.update(checksum);
  }

  finish(): string {
    return this.#hash.digest("hex").slice(0, LENGTH);
  }
}
