import { MoonqError } from "../../index.ts";
import { statusOf } from "../web/index.ts";

/** What a queue's serializer can bring back, and JSON would throw on or empty. */
function plain(_: string, value: unknown): unknown {
  if (typeof value === "bigint") return String(value);
  return value instanceof Map || value instanceof Set ? [...value] : value;
}

export function json(value: unknown, status = 200, headers?: Record<string, string>): Response {
  return new Response(JSON.stringify(value, plain), {
    status,
    headers: {
      "content-type": "application/json",
      "x-content-type-options": "nosniff",
      "cache-control": "no-store",
      ...headers,
    },
  });
}

/** Any other error than moonq's own may hold a secret, and is not shown. */
export function failure(error: unknown, headers?: Record<string, string>): Response {
  const { code, message } =
    error instanceof MoonqError ? error : { code: "INTERNAL_ERROR", message: "the server failed" };
  return json({ error: { code, message } }, statusOf(code), headers);
}
