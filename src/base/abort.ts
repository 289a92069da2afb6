const actionsBySignal = new WeakMap<AbortSignal, Set<() => void>>();

/**
 * Calls `action` when `signal` aborts, and returns the function that prevents that. Any number of actions share one
 * listener, since over ten on a user's signal would print a warning.
 */
export function onAbort(signal: AbortSignal, action: () => void): () => void {
  const actions = actionsBySignal.get(signal) ?? new Set();
  if (!actionsBySignal.has(signal)) {
    actionsBySignal.set(signal, actions);
    signal.addEventListener("abort", () => {
      for (const each of actions) each();
    });
  }
  actions.add(action);
  return () => actions.delete(action);
}
