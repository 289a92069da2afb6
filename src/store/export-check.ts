import { MoonqError } from "../base/moonq-error.ts";
import { RunningChecksum } from "./export-checksum.ts";
import { checkExportEntry, damaged, type Entry } from "./export-entry.ts";

export type Entries = Iterable<unknown> | AsyncIterable<unknown>;

/** An export whose end has yet to come. */
interface OpenExport {
  sum: RunningChecksum;
  /** Those of moonq 0.1 have none. */
  hasChecksums: boolean;
}

function checkEnd(end: Entry & { type: "end" }, { sum, hasChecksums }: OpenExport, whole: boolean): void {
  if (end.entries !== sum.entries) {
    if (whole) throw damaged(`it had ${end.entries} entries before its end, and has ${sum.entries}`);
  } else if ((hasChecksums || end.checksum !== undefined) && end.checksum !== sum.finish()) {
    throw damaged("its entries are not the ones that were written, or not in their order");
  }
}

/**
 * The entries of any number of exports, each checked before it is given. Unless they must be `whole`, the caller
 * may have left some out.
 */
export async function* checkedEntries(entries: Entries, whole: boolean): AsyncGenerator<Entry> {
  let open: OpenExport | undefined;
  let unended = 0;
  for await (const value of entries) {
    checkExportEntry(value);
    const entry = value as Entry;
    if (entry.type === "queue") {
      unended++;
      open = { sum: new RunningChecksum(), hasChecksums: entry.checksum !== undefined };
    }
    if (whole && !open) throw damaged("it lacks its first entry");
    if (open?.hasChecksums && entry.checksum === undefined) throw damaged("an entry has lost its checksum");
    if (entry.type === "end") {
      if (open) checkEnd(entry, open, whole);
      unended--;
      open = undefined;
    } else {
      open?.sum.add(entry.checksum ?? "");
    }
    yield entry;
  }
  if (unended > 0)
    throw new MoonqError("INVALID_DATA", "the export is cut short: import the whole of it to finish");
}

/**
 * Rejects unless the entries make up whole, undamaged exports, and gives their number. It needs no Redis. Unlike
 * `import`, it lets you leave entries out only if you delete `checksum` from all the rest. Exports of moonq 0.1 have no
 * checksums.
 */
export async function checkExport(entries: Iterable<unknown> | AsyncIterable<unknown>): Promise<number> {
  let count = 0;
  for await (const _ of checkedEntries(entries, true)) count++;
  return count;
}
