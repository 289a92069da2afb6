import { appendFileSync, fstatSync, fsyncSync } from "node:fs";
import { type FileHandle, open, rm } from "node:fs/promises";
import { dirname } from "node:path";
import process from "node:process";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import { type ExportEntry, JOB_STATES, MoonqError, type Queue } from "../../index.ts";
import { count, plural, span } from "../words/index.ts";
import { type Call, type Command, OLDER_THAN, usageError, YES } from "./command.ts";
import { openScratch, readLines } from "./lines.ts";
import { printableLines } from "./text.ts";

const FINISHED = ["completed", "failed", "cancelled"] as const;
const CHUNK = 65_536;
const REMOVALS_AT_ONCE = 100;

/** Where an export goes. */
interface Sink {
  /** Takes the whole export, in batches of lines. */
  write(batches: AsyncIterable<string[]>): Promise<void>;
  /** Resolves once all that was written is on the disk. */
  sync(): Promise<void>;
  discard(): Promise<void>;
}

async function* toText(batches: AsyncIterable<string[]>): AsyncGenerator<string> {
  for await (const lines of batches) yield* printableLines(lines);
}

async function fileSink(call: Call, path: string): Promise<Sink> {
  // An earlier archive may be the only copy of its jobs.
  const file = await open(path, "wx").catch((cause: NodeJS.ErrnoException) => {
    if (cause.code === "EEXIST")
      throw new MoonqError("FILE_EXISTS", `${path} exists, and is never overwritten`);
    throw new MoonqError("INVALID_FILE", `cannot write ${path}: ${cause.message}`, { cause });
  });
  call.own(file);
  const append = async (chunks: AsyncIterable<string | Uint8Array>): Promise<void> => {
    for await (const chunk of chunks) await file.appendFile(chunk);
  };
  return {
    write: (batches) =>
      /\.gz$/i.test(path) ? pipeline(toText(batches), createGzip(), append) : append(toText(batches)),
    async sync() {
      await file.sync();
      // The file's name is on the disk only once its folder is. Windows can do without, and cannot do this.
      if (process.platform !== "win32") await call.own(await open(dirname(path))).sync();
    },
    discard: () => rm(path, { force: true }),
  };
}

function stdoutSink(call: Call): Sink {
  const { fd } = call.terminal.host.stdout;
  const isFile = fd !== undefined && fstatSync(fd).isFile();
  if (call.has("remove") && !isFile)
    throw usageError(
      "--remove needs --file, or output redirected to a file: what enters a pipe may never reach a disk",
    );
  return {
    async write(batches) {
      // Node's stdout reports success when a full disk takes only the start of a write.
      if (isFile) for await (const text of toText(batches)) appendFileSync(fd, text);
      else for await (const lines of batches) await call.terminal.print(lines);
    },
    sync: async () => (isFile ? fsyncSync(fd) : undefined),
    discard: async () => {},
  };
}

/** Writes the entries and counts the jobs. `written` gets a line for each, with its id and when it finished. */
async function writeOut(
  call: Call,
  entries: AsyncIterable<ExportEntry>,
  sink: Sink,
  written?: FileHandle,
): Promise<number> {
  let jobs = 0;
  async function* inBatches(advance: () => void): AsyncGenerator<string[]> {
    const lines: string[] = [];
    let [size, marks] = [0, ""];
    for await (const entry of entries) {
      const line = JSON.stringify(entry);
      lines.push(line);
      size += line.length;
      if (entry.type === "job") {
        if (written) marks += `${JSON.stringify([entry.id, entry.finishedOn])}\n`;
        jobs++;
        advance();
      }
      if (size < CHUNK) continue;
      await written?.appendFile(marks);
      yield lines.splice(0);
      [size, marks] = [0, ""];
    }
    await written?.appendFile(marks);
    yield lines;
  }
  await call.terminal.progress("Exporting", async (advance) => {
    await sink.write(inBatches(advance));
    await sink.sync();
  });
  return jobs;
}

/** Spares a job that has been retried or replaced since it was written. */
async function removeWritten(
  queue: Queue,
  written: FileHandle,
  advance: (by: number) => void,
): Promise<number> {
  let removed = 0;
  const batch: [id: string, finishedOn: number][] = [];
  const flush = async (): Promise<void> => {
    const removals = batch.splice(0).map(([id, finishedOn]) => queue.remove(id, { finishedOn }));
    removed += (await Promise.all(removals)).filter(Boolean).length;
    advance(removals.length);
  };
  for await (const { text } of readLines(written)) {
    if (batch.push(JSON.parse(text)) === REMOVALS_AT_ONCE) await flush();
  }
  await flush();
  return removed;
}

export const exportQueue: Command = {
  usage: "<queue>",
  summary: "Write the whole queue, or some jobs, as JSON Lines",
  options: {
    file: ["FILE", "A new file to write, as gzip if it ends in .gz. Default: standard output"],
    state: ["STATE", "Only the jobs of this state"],
    ...OLDER_THAN,
    remove: ["", "Delete the exported jobs once they are on the disk; needs a finished --state"],
    ...YES,
  },
  async run(call) {
    const { terminal } = call;
    const archive = call.has("remove");
    const state = archive || call.has("state") ? call.state(archive ? FINISHED : JOB_STATES) : undefined;
    const olderThan = call.duration("older-than");
    const path = call.text("file") ?? "-";
    const stdout = path === "-" ? stdoutSink(call) : undefined;
    const queue = await call.existingQueue();
    if (archive) {
      const age = olderThan ? ` that are older than ${span(olderThan, 5)}` : "";
      await call.confirm(
        `Export the ${state} jobs of ${MoonqError.show(queue.name)}${age}, and delete them?`,
      );
    }
    const written = archive ? await openScratch(call) : undefined;
    const sink = stdout ?? (await fileSink(call, path));
    const jobs = await writeOut(call, queue.export({ state, olderThan }), sink, written).catch(
      async (error) => {
        await sink.discard();
        throw error;
      },
    );
    // Only now, so that an archive which lacks its end never holds the only copy of a job.
    const removed =
      written &&
      (await terminal.progress("Deleting", (advance) => removeWritten(queue, written, advance), jobs));
    const summary = `Exported ${plural(jobs, "job")}${removed === undefined ? "" : `, and deleted ${count(removed)}`}.`;
    if (stdout) terminal.note(terminal.json ? JSON.stringify({ jobs, removed }) : summary);
    else await terminal.result({ jobs, removed }, [summary]);
  },
};
