import { AsyncResource } from "node:async_hooks";

export type Scope = <T>(work: () => T) => T;

/**
 * Gives a way to run work in the async context of this call, whatever is current by then. Each piece of work gets
 * a copy, so that its `enterWith` reaches no other.
 */
export function captureScope(): Scope {
  const options = { requireManualDestroy: true };
  const home = new AsyncResource("moonq", options);
  const copy = (): AsyncResource => new AsyncResource("moonq", options);
  return (work) => home.runInAsyncScope(copy).runInAsyncScope(work);
}
