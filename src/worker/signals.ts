import process from "node:process";
import { performance } from "../base/clock.ts";

/** One signal twice within this time is one stop: npm passes on what its process group has had already. */
const ECHO = 500;

/** Each with the first signal that it was told of, and when, by `performance.now()`. */
const listeners = new Map<(again: boolean) => void, { signal: string; at: number } | undefined>();

function tell(signal: string): void {
  const at = performance.now();
  for (const [listener, first] of [...listeners]) {
    if (first?.signal === signal && at - first.at < ECHO) continue;
    listeners.set(listener, first ?? { signal, at });
    listener(first !== undefined);
  }
}

const HANDLERS = ["SIGTERM", "SIGINT"].map((signal) => [signal, () => tell(signal)] as const);

/** Calls `listener` for each request to stop, until `over` aborts. All share one listener on the process. */
export function onStop(listener: (again: boolean) => void, over: AbortSignal): void {
  if (over.aborted) return;
  if (listeners.size === 0) for (const [signal, handler] of HANDLERS) process.on(signal, handler);
  listeners.set(listener, undefined);
  over.addEventListener("abort", () => {
    listeners.delete(listener);
    if (listeners.size === 0) for (const [signal, handler] of HANDLERS) process.off(signal, handler);
  });
}
