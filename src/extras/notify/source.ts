import { MoonqError } from "../../index.ts";

export type Source<TRecord> =
  | ((offset: number, limit: number) => readonly TRecord[] | Promise<readonly TRecord[]>)
  | AsyncIterable<TRecord>
  | Iterable<TRecord>;

export function checkSource(source: unknown): void {
  const iterable =
    typeof source === "object" &&
    source !== null &&
    (Symbol.asyncIterator in source || Symbol.iterator in source);
  if (iterable || typeof source === "function") return;
  throw new MoonqError(
    "INVALID_OPTION",
    `page must be a function or an iterable of records, got ${typeof source}`,
  );
}

/** Pages that are never empty. An iterable is read from wherever it stands, and `offset` does not apply. */
export async function* pagesOf<TRecord>(
  source: Source<TRecord>,
  offset: number,
  size: number,
): AsyncGenerator<readonly TRecord[], void> {
  if (typeof source === "function") {
    for (let next = offset; ; ) {
      const records = await source(next, size);
      if (!Array.isArray(records))
        throw MoonqError.invalid("what page() returns", "an array", records, "INVALID_DATA");
      if (records.length === 0) return;
      next += records.length;
      yield records;
    }
  }
  let records: TRecord[] = [];
  for await (const record of source) {
    if (records.push(record) < size) continue;
    yield records;
    records = [];
  }
  if (records.length > 0) yield records;
}
