import { MoonqError } from "../base/moonq-error.ts";
import type { Link } from "../redis/link.ts";
import { type Durability, sendDurably } from "./durability.ts";
import { scripts } from "./scripts.generated.ts";

export type Script = keyof typeof scripts;

export interface Reply<T> {
  /** Redis's time when the script ran. */
  now: number;
  answer: T & {
    refused?: string;
    detail?: string;
    progress?: number;
    unsettled?: boolean;
    outbox?: string[];
  };
  texts: (string | null)[];
  /** Resolves when the letters that the call has posted are delivered, or have been left for a worker. */
  delivery?: Promise<void>;
}

/** cjson writes an empty list as {}. */
export function items<T>(list: T[] | undefined): T[] {
  return Array.isArray(list) ? list : [];
}

/** The arguments of EVALSHA up to the script's own. */
export function scriptHead(script: Script, keys: string[]): string[] {
  return [scripts[script].sha, String(keys.length), ...keys];
}

const isRefusal = (reply: unknown): boolean => toReply(reply).answer.refused !== undefined;

function send(link: Link, command: string, args: string[], durability?: Durability): Promise<unknown> {
  return durability ? sendDurably(link, [command, args], durability, isRefusal) : link.send(command, args);
}

/** For each link, how often the text of each script has been sent on it. */
const textsSent = new WeakMap<Link, Partial<Record<Script, number>>>();
/** A text that another call has sent may have gone to another node of a Cluster, or been refused. */
const MAX_TRIES_BY_HASH = 6;

/**
 * Runs a script by its hash, and by its text if this server does not have it. Of all the calls that find that out
 * together, only the first sends the text. `args` start with `scriptHead`.
 */
export function evaluate(
  link: Link,
  script: Script,
  args: string[],
  durability?: Durability,
): Promise<unknown> {
  // All ways take as many promise steps, so replies that come together reach their callers in order.
  return new Promise((resolve, reject) => {
    const byHash = (tries: number): void => {
      const sentBefore = textsSent.get(link)?.[script];
      send(link, "evalsha", args, durability).then(resolve, (error: unknown) => {
        if (!/\bNOSCRIPT\b/.test(String(error))) return reject(error);
        const counts = textsSent.get(link) ?? {};
        if (counts[script] !== sentBefore && tries < MAX_TRIES_BY_HASH) return byHash(tries + 1);
        textsSent.set(link, { ...counts, [script]: (counts[script] ?? 0) + 1 });
        send(link, "eval", args.with(0, scripts[script].parts.join("\n")), durability).then(resolve, reject);
      });
    };
    byHash(1);
  });
}

/** A script replies with the time, then its answer and texts if it has any. */
export function toReply<T>(raw: unknown): Reply<T> {
  const elements = raw as string[];
  const answer = JSON.parse(elements[1] as string) as Reply<T>["answer"];
  if (answer.refused === "version") {
    const message = `this queue is stored in format ${answer.detail}, and this moonq reads formats 1 and 2: upgrade moonq`;
    throw new MoonqError("UNSUPPORTED_FORMAT", message);
  }
  if (answer.refused === "time") {
    const message = `moonq needs the TIME command in scripts, and this server refuses it: ${answer.detail}`;
    throw new MoonqError("UNSUPPORTED_SERVER", message);
  }
  return { now: Number(elements[0]), answer, texts: elements.slice(2) };
}
