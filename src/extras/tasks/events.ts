import type { EventEmitter } from "node:events";
import process from "node:process";
import type { MoonqError, Worker } from "../../index.ts";

function warn(thrown: unknown): void {
  const { message = String(thrown), code } = Object(thrown) as Partial<MoonqError>;
  process.emitWarning(message, { type: "MoonqWarning", code: typeof code === "string" ? code : undefined });
}

/** As with a worker's own events, no listener can harm a job, and an error that nobody hears is a warning. */
export function emit(worker: Worker, event: string, ...args: unknown[]): void {
  const listeners = (worker as EventEmitter).rawListeners(event);
  const failed = event === "error" ? warn : (thrown: unknown) => emit(worker, "error", thrown);
  if (event === "error" && listeners.length === 0) warn(args[0]);
  for (const listener of listeners) (async () => listener.apply(worker, args))().catch(failed);
}
