import { Buffer } from "node:buffer";
import { createHash, timingSafeEqual } from "node:crypto";
import { isCrossSite } from "../web/index.ts";

/** By its spelling alone: any other name could resolve to anything. */
export function isLoopback(host: string): boolean {
  return /^(localhost|127(\.(25[0-5]|2[0-4]\d|1?\d?\d)){3}|::1|\[::1\])$/i.test(host);
}

const digest = (text: string): Buffer => createHash("sha256").update(text).digest();

function hasPassword(headers: Headers, password: string): boolean {
  const [, encoded = ""] = /^Basic (\S+)$/i.exec(headers.get("authorization") ?? "") ?? [];
  const credentials = Buffer.from(encoded, "base64").toString();
  return timingSafeEqual(digest(credentials.slice(credentials.indexOf(":") + 1)), digest(password));
}

/** The refusal of a request to the dashboard, if it is to be refused. */
export function refusalOf({ method, headers }: Request, password: string | undefined): Response | undefined {
  if (password) {
    const challenge = { "www-authenticate": 'Basic realm="moonq", charset="UTF-8"' };
    if (!hasPassword(headers, password))
      return new Response("The password is required, with any user name.\n", {
        status: 401,
        headers: challenge,
      });
  } else if (!isLoopback((headers.get("host") ?? "").replace(/:\d+$/, ""))) {
    // A site can point its own name at 127.0.0.1, and its pages then count as the dashboard's.
    return new Response("Without a password, the dashboard answers only as localhost.\n", { status: 403 });
  }
  if (method !== "GET" && method !== "HEAD" && isCrossSite(headers))
    return new Response("Requests from other sites are refused.\n", { status: 403 });
  return undefined;
}

/** Parsed, JSON can take twenty times its size, and an edit holds several copies. */
const MAX_BODY_BYTES = 2 ** 20;

/** Bull Board reads a body of any size, so it is given the request only once that has proved small enough. */
export async function withBoundedBody(
  request: Request,
  answer: (request: Request) => Response | Promise<Response>,
): Promise<Response> {
  const { url, method, headers } = request;
  if (method === "GET" || method === "HEAD") return answer(request);
  const chunks: Uint8Array[] = [];
  let size = 0;
  try {
    // What is too much is read and dropped: a browser that is cut off while it sends shows no answer.
    for await (const chunk of request.body ?? []) {
      size += chunk.byteLength;
      if (size <= MAX_BODY_BYTES) chunks.push(chunk);
    }
  } catch {
    return new Response("The request broke off.\n", { status: 400 });
  }
  if (size <= MAX_BODY_BYTES)
    return answer(new Request(url, { method, headers, body: Buffer.concat(chunks) }));
  const message = `the body must be at most ${MAX_BODY_BYTES} bytes`;
  // The page shows `error`.
  return Response.json({ error: message, code: "BODY_TOO_LARGE" }, { status: 413 });
}
