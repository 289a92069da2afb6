import { Buffer } from "node:buffer";
import type { FileHandle } from "node:fs/promises";
import { Readable } from "node:stream";
import { createGunzip } from "node:zlib";
import { MoonqError } from "../../index.ts";

const CHUNK = 65_536;

/** Reads by position, so that one open file can be read many times. */
async function* storedBytes(file: FileHandle): AsyncGenerator<Buffer> {
  for (let position = 0; ; ) {
    const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(CHUNK), 0, CHUNK, position);
    if (bytesRead === 0) return;
    position += bytesRead;
    yield buffer.subarray(0, bytesRead);
  }
}

async function isGzip(file: FileHandle): Promise<boolean> {
  const { buffer } = await file.read(Buffer.alloc(2), 0, 2, 0);
  return buffer.toString("hex") === "1f8b";
}

const damaged = (why: string): MoonqError =>
  new MoonqError("INVALID_FILE", `the gzip data is cut short or damaged (${why})`);

async function* gunzippedBytes(file: FileHandle): AsyncGenerator<Buffer> {
  const gunzip = createGunzip({ chunkSize: CHUNK });
  const source = Readable.from(storedBytes(file), { objectMode: false });
  try {
    yield* source.on("error", (error) => gunzip.destroy(error)).pipe(gunzip);
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    throw code?.startsWith("Z_") ? damaged(message) : error;
  } finally {
    source.destroy();
  }
  // zlib stops in silence at bytes that do not start another gzip file, as when that one's start is damaged.
  if (gunzip.bytesWritten < (await file.stat()).size) throw damaged("other bytes follow its end");
}

/** A file's content, unpacked if it is gzip. It is unpacked anew each time, which takes no room on a disk. */
export async function* readBytes(file: FileHandle): AsyncGenerator<Buffer> {
  yield* (await isGzip(file)) ? gunzippedBytes(file) : storedBytes(file);
}

/** Gzip's checksum comes last, so a reader of the text would meet damage first as a puzzling line. */
export async function checkGzip(file: FileHandle): Promise<void> {
  if (await isGzip(file)) for await (const _ of gunzippedBytes(file));
}
