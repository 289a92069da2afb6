import { clearInterval, clearTimeout, runFakeTicksDuring, setInterval, setTimeout } from "../base/clock.ts";
import type { Driver, Link } from "./link.ts";

/** For a link that does not say how long its client may take. */
const CONNECT_LIMIT = 15_000;
const SECOND_TRY_INTERVAL = 2000;

export interface DialOptions {
  exclusive: boolean;
  /** Runs on a link that has opened, and may refuse it. */
  greet?(link: Link): Promise<void>;
  signal: AbortSignal;
}

/**
 * Opens a link. The first try has all the time that the user's options give it, and only its failure counts.
 * While it hangs, a second is made again and again beside it, which may find the way that the first has missed.
 */
export function dial(driver: Driver, { exclusive, greet, signal }: DialOptions): Promise<Link> {
  const dialling = new Promise<Link>((resolve, reject) => {
    const first = driver.openLink(exclusive);
    let second: Link | undefined;
    let over = false;

    const end = (winner: Link | undefined, error?: unknown): void => {
      if (over) return;
      over = true;
      clearTimeout(limit);
      clearInterval(ticker);
      signal.removeEventListener("abort", abort);
      for (const link of [first, second]) if (link !== winner) link?.close();
      if (winner) resolve(winner);
      else reject(error);
    };
    const follow = async (link: Link): Promise<void> => {
      await link.opened;
      if (!over) await greet?.(link);
      if (!link.ready) throw new Error("the connection was closed");
      if (link === first || link === second) end(link);
    };
    const tryBeside = async (): Promise<void> => {
      second?.close();
      second = driver.openLink(exclusive);
      await follow(second);
    };
    const abort = (): void => end(undefined, signal.reason);
    const timeOut = (): void => end(undefined, new Error("connecting timed out"));

    const limit = setTimeout(timeOut, first.connectLimit ?? CONNECT_LIMIT);
    const ticker = first.borrowed
      ? undefined
      : setInterval(() => void tryBeside().catch(() => {}), SECOND_TRY_INTERVAL);
    signal.addEventListener("abort", abort);
    follow(first).catch((error: unknown) => end(undefined, error));
  });
  runFakeTicksDuring(dialling);
  return dialling;
}
