import { EventEmitter } from "node:events";
import { toError } from "./handler-errors.ts";
import { warn } from "./warning.ts";

function warnOf(error: unknown): void {
  const { message, code } = toError(error) as Error & { code?: unknown };
  warn(message, typeof code === "string" ? code : undefined);
}

/**
 * Emits an event so that no listener can harm the caller or another listener: what one throws or rejects
 * with goes to `error`, and an `error` that nobody hears is a process warning.
 */
export function fire<Events extends Record<keyof Events, unknown[]>, Name extends keyof Events & string>(
  source: EventEmitter<Events>,
  event: Name,
  ...args: Events[Name]
): void {
  const emitter = source as unknown as EventEmitter;
  if (emitter.listenerCount(event) === 0) {
    if (event === "error") warnOf(args[0]);
    return;
  }
  const failed = (thrown: unknown): void => {
    if (event === "error") warnOf(thrown);
    else fire(emitter as EventEmitter<{ error: [Error] }>, "error", toError(thrown));
  };
  for (const listener of emitter.rawListeners(event)) {
    try {
      const result: unknown = listener.apply(emitter, args);
      if (result instanceof Promise) result.catch(failed);
    } catch (thrown) {
      failed(thrown);
    }
  }
}

/** Calls `action` once, when `event` first gets a listener: for events that cost something to follow. */
export function onFirstListener(emitter: object, event: string, action: () => void): void {
  const watch = (name: unknown): void => {
    if (name !== event) return;
    (emitter as EventEmitter).off("newListener", watch);
    action();
  };
  EventEmitter.prototype.on.call(emitter, "newListener", watch);
}
