import process from "node:process";
import { MoonqError, type Queue } from "../../index.ts";

export function byName(queues: unknown): Map<string, Queue> {
  if (!Array.isArray(queues) || !queues.every((queue) => typeof queue?.claim === "function"))
    throw MoonqError.invalid("queues", "an array of Queue objects", queues);
  const named = new Map<string, Queue>();
  for (const queue of queues as Queue[]) {
    if (named.has(queue.name))
      throw new MoonqError("INVALID_OPTION", `queues has two named ${MoonqError.show(queue.name)}`);
    named.set(queue.name, queue);
  }
  return named;
}

/** Gives it without a slash at its end. */
export function checkBasePath(path: unknown, name: string): string {
  if (typeof path !== "string" || !/^(\/[\w.~-]+)*\/?$/.test(path))
    throw MoonqError.invalid(name, 'a path such as "/api"', path);
  return path.replace(/\/$/, "");
}

/** Under the pages' base path. Ids such as ".." cannot stand in a path, so they are in the query. */
export const jobPath = (queue: string, id: string): string => `/job?${new URLSearchParams({ queue, id })}`;

/** A browser sends its stored password along with what another site's page makes it send. */
export function isCrossSite(headers: Headers): boolean {
  const site = headers.get("sec-fetch-site");
  if (site !== null) return site !== "same-origin" && site !== "none";
  const origin = headers.get("origin");
  return origin !== null && origin.replace(/^https?:\/\//, "") !== headers.get("host");
}

/** Calls a handler's `onError`. What that throws or rejects with is a process warning. */
export function reporter(onError: unknown = () => {}): (error: unknown, request: Request) => Promise<void> {
  if (typeof onError !== "function") throw MoonqError.invalid("onError", "a function", onError);
  return async (error, request) => {
    try {
      await onError(error, request);
    } catch (thrown) {
      process.emitWarning(
        `onError failed: ${Object(thrown).message ?? MoonqError.show(thrown)}`,
        "MoonqWarning",
      );
    }
  };
}

export function checkAuthorize(authorize: unknown): void {
  // The value is not shown: it may be the secret itself.
  if (typeof authorize !== "function")
    throw new MoonqError("INVALID_OPTION", `authorize must be a function, got ${typeof authorize}`);
}

/** What a visitor is told of an error. Any other than moonq's own may hold a secret, and is not shown. */
export const shownError = (error: unknown): { code: string; message: string } =>
  error instanceof MoonqError ? error : { code: "INTERNAL_ERROR", message: "the server failed" };
