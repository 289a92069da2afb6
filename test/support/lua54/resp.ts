// Cuts a stream into whole RESP messages, of version 2 or 3, and makes and reads commands.
import { Buffer } from "node:buffer";

/** Where the message at `start` ends, or undefined if part of it is yet to come. */
function endOf(bytes: Buffer, start: number): number | undefined {
  let at = start;
  for (let missing = 1; missing > 0; missing--) {
    const lineEnd = bytes.indexOf(10, at);
    if (lineEnd < 0) return undefined;
    const type = String.fromCharCode(bytes[at]);
    const size = Number(bytes.toString("latin1", at + 1, lineEnd - 1));
    at = lineEnd + 1;
    if ("$=!".includes(type) && size >= 0) at += size + 2;
    else if ("*~>".includes(type) && size > 0) missing += size;
    else if (type === "%") missing += 2 * size;
  }
  return at <= bytes.length ? at : undefined;
}

export async function* messages(stream: AsyncIterable<Buffer>): AsyncGenerator<Buffer, void> {
  let bytes: Buffer = Buffer.alloc(0);
  for await (const chunk of stream) {
    bytes = bytes.length > 0 ? Buffer.concat([bytes, chunk]) : chunk;
    for (let end = endOf(bytes, 0); end !== undefined; end = endOf(bytes, 0)) {
      yield bytes.subarray(0, end);
      bytes = bytes.subarray(end);
    }
  }
}

/** A function that gives the stream's next message, and rejects if `name`, which writes them, has gone. */
export function reader(stream: AsyncIterable<Buffer>, name: string): () => Promise<Buffer> {
  const all = messages(stream);
  return async () => {
    const { value } = await all.next();
    if (!value) throw new Error(`${name} has gone`);
    return value;
  };
}

/** A command's words, with a character for each byte. */
export function wordsOf(command: Buffer): string[] {
  const words: string[] = [];
  for (let at = command.indexOf(10) + 1; at < command.length; ) {
    const end = endOf(command, at);
    words.push(command.toString("latin1", command.indexOf(10, at) + 1, end - 2));
    at = end;
  }
  return words;
}

export function commandOf(words: string[]): Buffer {
  const body = words.map((word) => `$${word.length}\r\n${word}\r\n`).join("");
  return Buffer.from(`*${words.length}\r\n${body}`, "latin1");
}
