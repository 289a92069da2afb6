import { clearTimeout, setTimeout } from "./clock.ts";

/** The longest delay that setTimeout takes: past it, the timer would fire at once. */
const MAX_DELAY = 2 ** 31 - 1;

/** Calls `action` after any number of milliseconds. Returns the function that cancels it. */
export function after(milliseconds: number, action: () => void): () => void {
  let timer: ReturnType<typeof setTimeout>;
  const arm = (left: number): void => {
    timer =
      left > MAX_DELAY ? setTimeout(arm, MAX_DELAY, left - MAX_DELAY) : setTimeout(action, Math.max(0, left));
  };
  arm(milliseconds);
  return () => clearTimeout(timer);
}

/** Resolves after the delay, or as soon as `signal` aborts. */
export function sleep(milliseconds: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal?.aborted) return resolve();
    const done = (): void => {
      cancel();
      signal?.removeEventListener("abort", done);
      resolve();
    };
    const cancel = after(milliseconds, done);
    signal?.addEventListener("abort", done);
  });
}

/** Resolves to true when `work` settles, either way, or to false when the time is up. */
export function within(milliseconds: number, work: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve) => {
    const cancel = after(milliseconds, () => resolve(false));
    const done = (): void => {
      cancel();
      resolve(true);
    };
    work.then(done, done);
  });
}
