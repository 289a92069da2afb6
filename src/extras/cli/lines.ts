import { Buffer } from "node:buffer";
import { randomUUID } from "node:crypto";
import { createReadStream } from "node:fs";
import { type FileHandle, open, stat, unlink } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { MoonqError } from "../../index.ts";
import type { Call } from "./command.ts";
import { checkGzip, readBytes } from "./gzip.ts";
import { fitsInMemory, MAX_WEIGHT, tooHeavy } from "./json-text.ts";
import { truncate } from "./text.ts";

export interface Line {
  /** From 1. */
  number: number;
  text: string;
}

/** A line as it was written, or a part of a long one. */
export interface Piece extends Line {
  /** The line break that follows; "" at the end of the file, and undefined if the line goes on. */
  end: string | undefined;
}

/** A line of fewer bytes is one piece. */
const LONG_LINE = 65_536;

export function badLine(number: number, problem: string): MoonqError {
  return new MoonqError("INVALID_FILE", `line ${number}: ${problem}`);
}

/** A file with no name, which is gone however the process ends. */
export async function openScratch(call: Call): Promise<FileHandle> {
  const path = join(tmpdir(), `moonq-${randomUUID()}`);
  const file = call.own(await open(path, "wx+", 0o600));
  await unlink(path);
  return file;
}

async function openOrCopy(call: Call, path: string): Promise<FileHandle> {
  if (path !== "-" && (await stat(path)).isFile()) return call.own(await open(path));
  const copy = await openScratch(call);
  for await (const chunk of path === "-" ? call.terminal.host.stdin : createReadStream(path))
    await copy.appendFile(chunk);
  return copy;
}

/** Opens a file, or for "-" standard input, so that it can be read more than once: a pipe is copied first. */
export async function openInput(call: Call, path: string): Promise<FileHandle> {
  try {
    const file = await openOrCopy(call, path);
    await call.terminal.progress("Checking", () => checkGzip(file));
    return file;
  } catch (cause) {
    throw new MoonqError("INVALID_FILE", `cannot read ${path}: ${(cause as Error).message}`, { cause });
  }
}

/** By the byte-order mark, or else by where the zero is: JSON starts with an ASCII character. */
function encodingOf(start: Buffer): string {
  const hex = start.toString("hex", 0, 4);
  if (/^(0000|fffe0000|..000000)/.test(hex))
    throw badLine(1, "the file is not in UTF-8 or UTF-16: save it as UTF-8");
  if (/^(504b0304|d0cf11e0)/.test(hex))
    throw badLine(1, 'the file is a workbook or a zip archive: save the sheet as "CSV UTF-8", or unzip it');
  if (/^(fffe|..00)/.test(hex)) return "utf-16le";
  return /^(feff|00)/.test(hex) ? "utf-16be" : "utf-8";
}

/** The file as UTF-8 bytes, one to a character, so that lines can be split first and decoded one by one. */
async function* utf8Chunks(file: FileHandle): AsyncGenerator<string> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  for await (const bytes of readBytes(file)) {
    decoder ??= new TextDecoder(encodingOf(bytes), { fatal: true });
    const utf8 = decoder.encoding === "utf-8" ? bytes : Buffer.from(decoder.decode(bytes, { stream: true }));
    yield utf8.toString("latin1");
  }
  // Throws if the file ends in the middle of a character.
  decoder?.decode();
}

/** All of a file's text, in flat memory however long its lines are. */
export async function* readPieces(file: FileHandle): AsyncGenerator<Piece> {
  // This also drops a byte-order mark from any line, as joined files have.
  const decoder = new TextDecoder("utf-8", { fatal: true });
  let number = 1;
  const toPiece = (raw: string, end: string | undefined): Piece => {
    const text = decoder.decode(Buffer.from(raw, "latin1"), { stream: end === undefined });
    return { number: end === undefined ? number : number++, text, end };
  };
  let rest = "";
  try {
    for await (const chunk of utf8Chunks(file)) {
      // A "\r" at the end waits, as it may be half of a line break.
      const parts = (rest + chunk).split(/(\r\n|\n|\r(?!$))/);
      rest = parts.pop() ?? "";
      for (let i = 0; i < parts.length; i += 2) yield toPiece(parts[i] ?? "", parts[i + 1]);
      if (rest.length <= LONG_LINE) continue;
      yield toPiece(rest.slice(0, -1), undefined);
      rest = rest.slice(-1);
    }
    yield toPiece(rest.replace(/\r$/, ""), "");
  } catch (error) {
    if (!(error instanceof TypeError)) throw error;
    throw badLine(number, "the text from here on is not valid UTF-8 or UTF-16: save the file as UTF-8");
  }
}

/** The lines that are not blank, whatever ends them, one at a time. */
export async function* readLines(file: FileHandle): AsyncGenerator<Line> {
  let line = "";
  for await (const { number, text, end } of readPieces(file)) {
    line += text;
    if (line.length > MAX_WEIGHT) throw badLine(number, tooHeavy("the line"));
    if (end === undefined) continue;
    line = line.trim();
    if (line !== "") yield { number, text: line };
    line = "";
  }
}

export function parseLine({ number, text }: Line): unknown {
  if (!fitsInMemory(text)) throw badLine(number, tooHeavy("the line"));
  try {
    return JSON.parse(text);
  } catch (error) {
    const start = truncate(text.slice(0, 1000).replaceAll("\n", " "), 40);
    throw badLine(number, `\`${start}\` is not JSON (${(error as Error).message})`);
  }
}
