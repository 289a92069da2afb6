import { performance } from "../base/clock.ts";
import { sleep } from "../base/timer.ts";
import { BLOCK, type BlockingCall } from "../redis/blocker.ts";
import { keyWatch, type Rounds, type Watcher } from "../redis/key-watch.ts";

export type Entry = [id: string, events: string];

/** Follows one queue's event stream. */
export interface Reader extends Watcher {
  /** The id of the last entry that it has had. */
  readonly position: string;
  /** Whether a caller is waiting for the very next event. */
  readonly urgent: boolean;
  read(entries: Entry[]): void;
}

const COUNT = 100;
/** While entries come faster than this, in milliseconds, they gather for that long and are read together. */
const GATHER = 2;

/** An entry's id is "<when the stream began>-<count>". */
export const splitId = (id: string): number[] => id.split("-").map(Number);

function isBefore(a: string, b: string): boolean {
  const [[beganA = 0, countA = 0], [beganB = 0, countB = 0]] = [splitId(a), splitId(b)];
  return beganA === beganB ? countA < countB : beganA < beganB;
}

/** Every client gives XREAD's reply another shape, but the order of its strings is the same. */
function strings(reply: unknown): string[] {
  if (typeof reply !== "object" || reply === null) return reply === null ? [] : [String(reply)];
  return (Array.isArray(reply) ? reply : reply instanceof Map ? [...reply] : Object.entries(reply)).flatMap(
    strings,
  );
}

/** A stream's key is followed by its entries, each an id, the field "events" and its value. */
function entriesByKey(reply: unknown, keyPrefix: string): Map<string, Entry[]> {
  const parts = strings(reply);
  const byKey = new Map<string, Entry[]>();
  for (let i = 0; i < parts.length; ) {
    const entries: Entry[] = [];
    byKey.set((parts[i++] as string).slice(keyPrefix.length), entries);
    for (; parts[i + 1] === "events"; i += 3) entries.push([parts[i] as string, parts[i + 2] as string]);
  }
  return byKey;
}

function readAny(positions: Map<string, string>): BlockingCall {
  const options = ["COUNT", String(COUNT), "BLOCK", String(BLOCK), "STREAMS"];
  return {
    send: (link, interruptKey) =>
      link.send("xread", [...options, ...positions.keys(), interruptKey, ...positions.values(), "0"]),
    interrupt: (link, interruptKey) => link.send("xadd", [interruptKey, "*", "events", "[]"]),
  };
}

const rounds: Rounds<Reader> = (blocker, members, keyPrefix) => async (readers) => {
  // Each stream is read from where its hindmost reader is.
  const positions = new Map<string, string>();
  for (const { key, position } of readers) {
    const other = positions.get(key);
    if (other === undefined || isBefore(position, other)) positions.set(key, position);
  }
  const askedAt = performance.now();
  const reply = await blocker.block(readAny(positions), readers[0]?.key as string);
  if (reply === undefined) return false;
  const quick = performance.now() - askedAt < GATHER;
  const byKey = entriesByKey(reply, keyPrefix);
  for (const reader of [...members]) {
    const [entries, from] = [byKey.get(reader.key), positions.get(reader.key) as string];
    if (!entries || isBefore(reader.position, from)) continue;
    reader.read(reader.position === from ? entries : entries.filter(([id]) => isBefore(reader.position, id)));
  }
  const caughtUp = [...byKey.values()].every((entries) => entries.length < COUNT);
  if (quick && caughtUp && !readers.some((reader) => reader.urgent)) await sleep(GATHER);
  return true;
};

/** Has a reader follow its stream, through the call that it shares with this process's other readers. */
export const watchStream = keyWatch(rounds);
