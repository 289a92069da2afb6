// Real time, also in a test with fake timers. Locks and deadlines run on Redis's clock, which no test can stop.
import process from "node:process";
import timers from "node:timers";

export { performance } from "node:perf_hooks";

// Taken once, as some libraries fake this module's functions too.
export const { setTimeout, clearTimeout, setInterval, clearInterval, setImmediate } = timers;

/** Jest and Vitest hang their clock on each function that they fake. */
interface FakeClock {
  runMicrotasks(): void;
}

const fakeTicks = (): FakeClock | undefined => (process.nextTick as { clock?: FakeClock }).clock;

/** As `process.nextTick`. */
export function nextTick(action: () => void): void {
  if (fakeTicks()) setImmediate(action);
  else process.nextTick(action);
}

/**
 * ioredis connects through `process.nextTick`, so ticks that are faked are run for it until `work` is over. The
 * faking may begin or end meanwhile.
 */
export function runFakeTicksDuring(work: Promise<unknown>): void {
  let fake = fakeTicks();
  const timer = setInterval(() => {
    fake?.runMicrotasks();
    fake = fakeTicks();
  }, 5);
  const stop = (): void => clearInterval(timer);
  work.then(stop, stop);
}
