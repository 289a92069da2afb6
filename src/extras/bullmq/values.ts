// Users' values on their way between BullMQ's rules and moonq's.
import type { Progress } from "../../index.ts";

export type JobProgress = string | boolean | number | object;

/** moonq refuses what JSON would change, such as NaN or a Map, unless a value has its own `toJSON`. */
export class Lenient {
  readonly value: unknown;

  constructor(value: unknown) {
    this.value = value;
  }

  toJSON(): unknown {
    const { toJSON } = Object(this.value) as { toJSON?: unknown };
    return typeof toJSON === "function" ? toJSON.call(this.value, "") : this.value;
  }
}

/** A name or an id, for which a number will do. */
export const textOf = (given: string): string => (typeof given === "number" ? String(given) : given);

export const storedData = (data: unknown): Lenient => new Lenient(data === undefined ? {} : data);

/** What `storedData` gave, as it is now. */
export const snapshotOf = (stored: unknown): Lenient =>
  new Lenient(JSON.parse(JSON.stringify(stored) ?? "{}"));

export const storedResult = (result: unknown): Lenient | undefined =>
  result === undefined ? undefined : new Lenient(result);

/** moonq's progress is a number or an object, so any other value is kept under this key. */
const BOXED = "bullmq:progress";

export function storedProgress(progress: JobProgress): Progress {
  if (Number.isFinite(progress)) return progress as number;
  return new Lenient(typeof progress === "object" && progress !== null ? progress : { [BOXED]: progress });
}

export function shownProgress(stored: Progress): JobProgress {
  const progress = stored instanceof Lenient ? (stored.value as object) : stored;
  return typeof progress === "object" && BOXED in progress ? (progress[BOXED] as JobProgress) : progress;
}

/** The items from `start` to `end`, both included. Negative places count from the last. */
export function range<T>(items: T[], start: number, end: number): T[] {
  return items.slice(Number(start), Number(end) === -1 ? undefined : Number(end) + 1);
}
