import { dial } from "./dial.ts";
import type { Driver } from "./link.ts";
import { bare, refusalOf, tooLarge } from "./replies.ts";

/** No server can be set to refuse a value of up to this many bytes. */
export const ALWAYS_FITS = 1024 * 1024;

/** Such a text goes in a call of its own, so that a refusal is of it alone. A character takes up to 3 bytes. */
export const mayBeRefused = (text: string): boolean => text.length > ALWAYS_FITS / 3;

const TRIES = 3;
const NO_SCRIPT = "0".repeat(40);

/**
 * Throws PAYLOAD_TOO_LARGE if the server takes no value as long as `text`. Redis hangs up on such a value, mostly
 * before its reason can be read, so that looks like any other cut. On a link of its own, and again and again, it
 * does not. `key` leads to the right node of a Cluster.
 */
export async function checkSize(
  driver: Driver,
  key: string,
  text: string,
  signal: AbortSignal,
): Promise<void> {
  let cut: unknown;
  for (let tries = 0; tries < TRIES; tries++) {
    const link = await dial(driver, { exclusive: true, signal }).catch(() => undefined);
    if (!link) return;
    const close = (): void => link.close();
    const send = (value: string): Promise<unknown> =>
      link.send("evalsha", [NO_SCRIPT, "1", key, value]).catch((error: unknown) => error);
    signal.addEventListener("abort", close);
    const answers = driver.isReply(await send(""));
    cut = answers && (await send(text));
    signal.removeEventListener("abort", close);
    close();
    if (!answers || signal.aborted) return;
    if (refusalOf(cut, driver)?.code === "PAYLOAD_TOO_LARGE") break;
    if (driver.isReply(cut)) return;
  }
  throw tooLarge(bare(cut));
}
