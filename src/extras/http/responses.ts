import { MoonqError } from "../../index.ts";

const STATUSES: [RegExp, number][] = [
  [/^(INVALID_\w+|UNKNOWN_OPTION|UNKNOWN_DEPENDENCY)$/, 400],
  [/^FORBIDDEN$/, 403],
  [/NOT_FOUND$/, 404],
  [/^METHOD_NOT_ALLOWED$/, 405],
  [/^(WRONG_STATE|LOCK_LOST|JOB_BUSY)$/, 409],
  [/TOO_LARGE$/, 413],
  [/^UNSUPPORTED_MEDIA_TYPE$/, 415],
  [/^(REDIS_UNAVAILABLE|REDIS_FULL|OUTCOME_UNKNOWN|NOT_DURABLE|CLOSED)$/, 503],
];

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
  const status = STATUSES.find(([codes]) => codes.test(code))?.[1] ?? 500;
  return json({ error: { code, message } }, status, headers);
}
