import { shownError, statusOf } from "../web/index.ts";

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

export function failure(error: unknown, headers?: Record<string, string>): Response {
  const { code, message } = shownError(error);
  return json({ error: { code, message } }, statusOf(code), headers);
}
