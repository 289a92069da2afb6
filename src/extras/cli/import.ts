import type { FileHandle } from "node:fs/promises";
import { checkExport, MoonqError } from "../../index.ts";
import { count, plural } from "../words/index.ts";
import { type Command, usageError, withExtent } from "./command.ts";
import { badLine, openInput, parseLine, readLines } from "./lines.ts";

async function* readEntries(file: FileHandle, onLine: (number: number) => void): AsyncGenerator<unknown> {
  for await (const line of readLines(file)) {
    onLine(line.number);
    yield parseLine(line);
  }
}

/** Says in a file's terms what is wrong with where its exports start and end. */
async function* checkBounds(entries: AsyncIterable<unknown>, line: () => number): AsyncGenerator<unknown> {
  /** Of the export that is under way; 0 between two. */
  let seen = 0;
  for await (const entry of entries) {
    const { type, entries: written } = Object(entry) as { type?: unknown; entries?: unknown };
    if (seen === 0 && type !== "queue")
      throw badLine(line(), "this is not the start of a moonq export; for a file of payloads, use moonq add");
    if (type === "queue" && seen > 0)
      throw badLine(line(), "another export starts here, so the one before was cut short");
    if (type === "end" && typeof written === "number" && written !== seen)
      throw badLine(
        line(),
        `the export had ${count(written)} lines before this one, and the file has ${count(seen)}`,
      );
    seen = type === "end" ? 0 : seen + 1;
    yield entry;
  }
  if (line() === 0) throw new MoonqError("INVALID_FILE", "the file is empty");
  if (seen > 0) throw badLine(line(), "the file ends here, before the export does: it was cut short");
}

/** Counts the entries of one export, or of several that follow one another. */
async function checkWhole(file: FileHandle, advance: () => void): Promise<number> {
  let line = 0;
  const entries = readEntries(file, (number) => {
    line = number;
    advance();
  });
  try {
    return await checkExport(checkBounds(entries, () => line));
  } catch (error) {
    const isOfEntry = error instanceof MoonqError && error.code !== "INVALID_FILE";
    throw withExtent(isOfEntry ? badLine(line, error.message) : error, "nothing was imported");
  }
}

export const importQueue: Command = {
  usage: "<queue>",
  summary: "Restore an export; safe to run again",
  options: { file: ["FILE", 'Required: the export, plain or in gzip; "-" is standard input'] },
  async run(call) {
    const { terminal } = call;
    const path = call.text("file");
    if (path === undefined) throw usageError('--file is required; "--file -" reads standard input');
    const queue = call.queue();
    const file = await openInput(call, path).catch((error: unknown) => {
      throw withExtent(error, "nothing was imported");
    });
    const total = await terminal.progress("Checking", (advance) => checkWhole(file, advance));
    const counts = await terminal.progress(
      "Importing",
      (advance) => queue.import(readEntries(file, () => advance())),
      total,
    );
    const skipped = counts.skipped > 0 ? `; skipped ${count(counts.skipped)} whose id was there already` : "";
    await terminal.result(counts, [
      `Imported ${plural(counts.schedules, "schedule")} and ${plural(counts.jobs, "job")}${skipped}.`,
    ]);
  },
};
