import type { FileHandle } from "node:fs/promises";
import { checkExportEntry, type ExportEntry, MoonqError } from "../../index.ts";
import { type Command, usageError, withExtent } from "./command.ts";
import { badLine, openInput, parseLine, readLines } from "./lines.ts";
import { count, plural } from "./text.ts";

/** The checked entries of one export, or of several that follow one another. */
async function* readEntries(file: FileHandle, advance: () => void): AsyncGenerator<ExportEntry> {
  /** Of the export that is under way; 0 between two. */
  let seen = 0;
  let last = 0;
  for await (const line of readLines(file)) {
    const entry = parseLine(line);
    last = line.number;
    if (seen === 0 && (entry as Partial<ExportEntry> | null)?.type !== "queue")
      throw badLine(last, "this is not the start of a moonq export; for a file of payloads, use moonq add");
    try {
      checkExportEntry(entry);
    } catch (error) {
      throw badLine(last, (error as Error).message);
    }
    if (entry.type === "queue" && seen > 0)
      throw badLine(last, "another export starts here, so the one before was cut short");
    if (entry.type === "end" && entry.entries !== seen)
      throw badLine(
        last,
        `the export had ${count(entry.entries)} lines before this one, and the file has ${count(seen)}`,
      );
    seen = entry.type === "end" ? 0 : seen + 1;
    advance();
    yield entry;
  }
  if (last === 0) throw new MoonqError("INVALID_FILE", "the file is empty");
  if (seen > 0) throw badLine(last, "the file ends here, before the export does: it was cut short");
}

async function checkWhole(file: FileHandle, advance: () => void): Promise<number> {
  let total = 0;
  try {
    for await (const _ of readEntries(file, advance)) total++;
  } catch (error) {
    throw withExtent(error, "nothing was imported");
  }
  return total;
}

export const importQueue: Command = {
  usage: "<queue>",
  summary: "Restore an export; safe to run again",
  options: { file: ["FILE", 'Required: the export; "-" is standard input'] },
  async run(call) {
    const { terminal } = call;
    const path = call.text("file");
    if (path === undefined) throw usageError('--file is required; "--file -" reads standard input');
    const queue = call.queue();
    const file = await openInput(call, path);
    const total = await terminal.progress("Checking", (advance) => checkWhole(file, advance));
    const counts = await terminal.progress(
      "Importing",
      (advance) => queue.import(readEntries(file, advance)),
      total,
    );
    const skipped = counts.skipped > 0 ? `; skipped ${count(counts.skipped)} whose id was there already` : "";
    await terminal.result(counts, [
      `Imported ${plural(counts.schedules, "schedule")} and ${plural(counts.jobs, "job")}${skipped}.`,
    ]);
  },
};
