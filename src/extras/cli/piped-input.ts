// Tells whether something was piped in, without reading any of it: in `while read` loops it is the loop's.
import { Buffer } from "node:buffer";
import { constants, fstatSync, openSync } from "node:fs";
import { Socket } from "node:net";
import process from "node:process";
import type { Host } from "./terminal.ts";

/** Long enough for one turn of the event loop, which is all that bytes already there need. */
const LOOK_TIME = 10;

/**
 * Linux gives every pipe the size 0. So this reads into a buffer with no room, which fails with ENOBUFS once
 * there is something to read. The pipe is opened for writing too, or its end would count as something.
 */
function pipeHoldsBytes(fd: number): Promise<boolean> {
  if (process.platform !== "linux" || process.versions.bun || process.versions.deno)
    return Promise.resolve(false);
  const options = {
    fd: openSync(`/proc/self/fd/${fd}`, constants.O_RDWR | constants.O_NONBLOCK),
    onread: { buffer: Buffer.alloc(0), callback: () => false },
  };
  const pipe = new Socket(options);
  return new Promise<boolean>((resolve) => {
    pipe.on("error", (error: NodeJS.ErrnoException) => resolve(error.code === "ENOBUFS"));
    setTimeout(() => setImmediate(resolve, false), LOOK_TIME);
  }).finally(() => pipe.destroy());
}

/** False for a terminal, for /dev/null, for the empty pipes of cron and CI, and whenever it cannot tell. */
export async function hasPipedInput({ stdin: { fd }, stderr }: Host): Promise<boolean> {
  if (fd === undefined) return false;
  try {
    const input = fstatSync(fd);
    if (!input.isFIFO()) return input.isFile() && input.size > 0;
    // At a terminal, someone has typed the pipeline, though its first command may have written nothing yet.
    return input.size > 0 || stderr.isTTY === true || (await pipeHoldsBytes(fd));
  } catch {
    return false;
  }
}
