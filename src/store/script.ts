import { MoonqError } from "../base/moonq-error.ts";
import type { Link } from "../redis/link.ts";
import { scripts } from "./scripts.generated.ts";

export type Script = keyof typeof scripts;

export interface Reply<T> {
  /** Redis's time when the script ran. */
  now: number;
  answer: T & { refused?: string; detail?: string; progress?: number; unsettled?: boolean };
  texts: (string | null)[];
}

export interface Durability {
  replicas: number;
  timeout: number;
}

/** cjson writes an empty list as {}. */
export function items<T>(list: T[] | undefined): T[] {
  return Array.isArray(list) ? list : [];
}

/** The arguments of EVALSHA up to the script's own. */
export function scriptHead(script: Script, keys: string[]): string[] {
  return [scripts[script].sha, String(keys.length), ...keys];
}

async function sendDurably(
  link: Link,
  command: string,
  args: string[],
  { replicas, timeout }: Durability,
): Promise<unknown> {
  const [reply, count] = await link.sendAndWait(command, args, [String(replicas), String(timeout)]);
  if (Number(count) >= replicas || toReply(reply).answer.refused) return reply;
  throw new MoonqError(
    "NOT_DURABLE",
    `the write is on the primary, but reached only ${count} of ${replicas} replicas within ${timeout} ms`,
  );
}

function send(link: Link, command: string, args: string[], durability?: Durability): Promise<unknown> {
  return durability ? sendDurably(link, command, args, durability) : link.send(command, args);
}

/** Runs a script by its hash, and by its text if this server does not have it. `args` start with `scriptHead`. */
export function evaluate(
  link: Link,
  script: Script,
  args: string[],
  durability?: Durability,
): Promise<unknown> {
  // Both ways take as many promise steps, so replies that come together reach their callers in order.
  return new Promise((resolve, reject) => {
    send(link, "evalsha", args, durability).then(resolve, (error: unknown) => {
      if (!/\bNOSCRIPT\b/.test(String(error))) reject(error);
      else
        send(link, "eval", args.with(0, scripts[script].parts.join("\n")), durability).then(resolve, reject);
    });
  });
}

/** A script replies with the time, then its answer and texts if it has any. */
export function toReply<T>(raw: unknown): Reply<T> {
  const elements = raw as string[];
  const answer = JSON.parse(elements[1] as string) as Reply<T>["answer"];
  if (answer.refused === "version") {
    const message = `this queue is stored in format ${answer.detail}, and this moonq reads format 1: upgrade moonq`;
    throw new MoonqError("UNSUPPORTED_FORMAT", message);
  }
  return { now: Number(elements[0]), answer, texts: elements.slice(2) };
}
