import { Buffer } from "node:buffer";
import { MoonqError } from "../../index.ts";

export async function readBytes(request: Request, limit: number): Promise<Uint8Array> {
  const tooLarge = (): MoonqError =>
    new MoonqError("BODY_TOO_LARGE", `the body must be at most ${limit} bytes`);
  if (Number(request.headers.get("content-length")) > limit) throw tooLarge();
  const chunks: Uint8Array[] = [];
  let size = 0;
  // Cancelling the stream would make some servers drop the socket before the answer is out.
  const reader = request.body?.getReader();
  while (reader) {
    const { done, value } = await reader.read().catch((cause: unknown) => {
      throw new MoonqError("INVALID_BODY", "the body broke off", { cause });
    });
    if (done) break;
    size += value.byteLength;
    if (size > limit) throw tooLarge();
    chunks.push(value);
  }
  return Buffer.concat(chunks);
}

/** The deepest data that a queue takes, inside a job inside an array. */
const MAX_DEPTH = 1003;

const withoutStrings = (json: string): string => json.replace(/\\./g, "").replace(/"[^"]*"/g, "");

/** A queue with a serializer might store a deeper value, which no answer could then hold. */
function checkDepth(outsideStrings: string): void {
  let depth = 0;
  for (const sign of outsideStrings) {
    if (sign === "[" || sign === "{") depth++;
    if (sign === "]" || sign === "}") depth--;
    if (depth > MAX_DEPTH)
      throw new MoonqError("INVALID_BODY", `the body must be nested at most ${MAX_DEPTH} deep`);
  }
}

/** Other languages have 64-bit integers, which JSON.parse would round without a word. */
function checkIntegers(outsideStrings: string): void {
  for (const [digits] of outsideStrings.matchAll(/(?<![\d.])\d{16,}(?![\d.e])/gi)) {
    if (String(Number(digits)) === digits) continue;
    const message = `the number ${digits.slice(0, 40)} would lose digits: send it as a string`;
    throw new MoonqError("INVALID_BODY", message);
  }
}

const notJson = (name: string, cause: unknown): MoonqError =>
  new MoonqError("INVALID_BODY", `${name} must be JSON in UTF-8: ${(cause as Error).message}`, { cause });

export function parseJson(text: string, name: string): unknown {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (cause) {
    throw notJson(name, cause);
  }
  const outsideStrings = withoutStrings(text);
  checkDepth(outsideStrings);
  checkIntegers(outsideStrings);
  return value;
}

/** A request's JSON. No body counts as `{}`. */
export async function readBody(request: Request, limit: number): Promise<unknown> {
  // Any page can make a browser post a form, cookies included, but JSON only with the server's consent.
  const type = request.headers.get("content-type") ?? "";
  if (request.headers.has("origin") && !/^application\/json\s*(;|$)/i.test(type)) {
    throw new MoonqError("UNSUPPORTED_MEDIA_TYPE", "a browser must send Content-Type: application/json");
  }
  const bytes = await readBytes(request, limit);
  let text: string;
  try {
    text = new TextDecoder("utf-8", { fatal: true }).decode(bytes);
  } catch (cause) {
    throw notJson("the body", cause);
  }
  return text.trim() === "" ? {} : parseJson(text, "the body");
}
