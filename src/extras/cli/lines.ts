import { Buffer } from "node:buffer";
import { randomUUID } from "node:crypto";
import { createReadStream } from "node:fs";
import { type FileHandle, open, stat, unlink } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { MoonqError } from "../../index.ts";
import type { Call } from "./command.ts";
import { truncate } from "./text.ts";

export interface Line {
  /** From 1. */
  number: number;
  text: string;
}

const CHUNK = 65_536;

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

/** Opens a file, or for "-" standard input, so that it can be read more than once: a pipe is copied first. */
export async function openInput(call: Call, path: string): Promise<FileHandle> {
  try {
    if (path !== "-" && (await stat(path)).isFile()) return call.own(await open(path));
    const copy = await openScratch(call);
    for await (const chunk of path === "-" ? call.terminal.host.stdin : createReadStream(path))
      await copy.appendFile(chunk);
    return copy;
  } catch (cause) {
    throw new MoonqError("INVALID_FILE", `cannot read ${path}: ${(cause as Error).message}`, { cause });
  }
}

/** By the byte-order mark, or else by where the zero is: JSON starts with an ASCII character. */
function encodingOf(start: Buffer): string {
  const hex = start.toString("hex", 0, 4);
  if (/^(0000|fffe0000|..000000)/.test(hex))
    throw badLine(1, "the file is not in UTF-8 or UTF-16: save it as UTF-8");
  if (hex.startsWith("1f8b"))
    throw badLine(1, "the file is compressed: pipe it through gunzip into --file -");
  if (/^(fffe|..00)/.test(hex)) return "utf-16le";
  return /^(feff|00)/.test(hex) ? "utf-16be" : "utf-8";
}

/** The file as UTF-8 bytes, one to a character, so that lines can be split first and decoded one by one. */
async function* utf8Chunks(file: FileHandle): AsyncGenerator<string> {
  const buffer = Buffer.alloc(CHUNK);
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  for (let position = 0, size = -1; size !== 0; position += size) {
    size = (await file.read(buffer, 0, CHUNK, position)).bytesRead;
    const bytes = buffer.subarray(0, size);
    decoder ??= new TextDecoder(encodingOf(bytes), { fatal: true });
    const utf8 =
      decoder.encoding === "utf-8" ? bytes : Buffer.from(decoder.decode(bytes, { stream: size > 0 }));
    yield utf8.toString("latin1");
  }
}

/** The lines that are not blank, whatever ends them, in flat memory. */
export async function* readLines(file: FileHandle): AsyncGenerator<Line> {
  // This also drops a byte-order mark from any line, as joined files have.
  const decoder = new TextDecoder("utf-8", { fatal: true });
  let number = 0;
  function* decode(raw: string): Generator<Line> {
    const text = decoder.decode(Buffer.from(raw, "latin1")).trim();
    number++;
    if (text !== "") yield { number, text };
  }
  let rest = "";
  let afterReturn = false;
  try {
    for await (const chunk of utf8Chunks(file)) {
      const [first = "", ...others] = chunk.slice(afterReturn && chunk[0] === "\n" ? 1 : 0).split(/\r\n?|\n/);
      afterReturn = chunk.endsWith("\r");
      rest += first;
      for (const next of others) {
        yield* decode(rest);
        rest = next;
      }
    }
    yield* decode(rest);
  } catch (error) {
    if (!(error instanceof TypeError)) throw error;
    throw badLine(number + 1, "the text from here on is not valid UTF-8 or UTF-16: save the file as UTF-8");
  }
}

export function parseLine({ number, text }: Line): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    const start = truncate(text.replaceAll("\n", " "), 40);
    throw badLine(number, `\`${start}\` is not JSON (${(error as Error).message})`);
  }
}
