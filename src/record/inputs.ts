import * as check from "../base/check.ts";
import { shareAcrossCopies } from "../base/copies.ts";
import { MoonqError } from "../base/moonq-error.ts";
import type { ResultSlot } from "./job-options.ts";
import { addressOf, type Dependency, isRemote } from "./job-ref.ts";

/** Being an instance, it is never confused with data; it is stored in the job's options, not its data. */
class ResultMarker {
  readonly ref: string;
  readonly path: string;

  static {
    shareAcrossCopies(ResultMarker, "ResultMarker");
  }

  constructor(ref: string, path: string) {
    this.ref = ref;
    this.path = path;
  }

  toJSON(): never {
    throw new Error(
      `resultOf("${this.ref}") works in the plain objects and arrays of a job with dependsOn, or in a graph`,
    );
  }
}

/**
 * Stands in a job's data for the result of the job `ref`, or for the part of it at `path`, such as
 * "order.items.0". It is typed as that value, and makes the job depend on `ref`.
 */
export function resultOf<T = never>(ref: string, path = ""): T {
  if (typeof path !== "string") throw MoonqError.invalid("resultOf's path", 'a string such as "a.b"', path);
  return new ResultMarker(check.text(ref, "resultOf's ref"), path.toWellFormed()) as T;
}

export function isMergeable(value: unknown): value is Record<string, unknown> {
  if (value instanceof ResultMarker) return true;
  return (
    typeof value === "object" &&
    value !== null &&
    [Object.prototype, null].includes(Object.getPrototypeOf(value))
  );
}

/** Gives data with null in place of each marker, copying only what holds one, and says where they were. */
export function takeResultSlots(data: unknown): { rest: unknown; slots: ResultSlot[] } {
  const slots: ResultSlot[] = [];
  /** Those on the way here, and those that are known to hold no marker. */
  const skipped = new Set<unknown>();
  const at: (string | number)[] = [];
  const visit = (value: unknown): unknown => {
    if (value instanceof ResultMarker) {
      slots.push({ at: [...at], id: value.ref, path: value.path });
      return null;
    }
    if (!(Array.isArray(value) || isMergeable(value)) || skipped.has(value) || at.length > 500) return value;
    const found = slots.length;
    const keys = Array.isArray(value) ? [...value.keys()] : Object.keys(value);
    skipped.add(value);
    const items = keys.map((key) => {
      at.push(key);
      const item = visit((value as Record<string, unknown>)[key]);
      at.pop();
      return item;
    });
    if (slots.length === found) return value;
    skipped.delete(value);
    return Array.isArray(value) ? items : Object.fromEntries(keys.map((key, i) => [key, items[i]]));
  };
  return { rest: visit(data), slots };
}

export function slotFor({ at, path }: ResultSlot, dependency: Dependency): ResultSlot {
  return isRemote(dependency)
    ? { at, id: dependency.id, queue: dependency.queue, path }
    : { at, id: dependency, path };
}

/** The value at a path such as "a.b" or "a[0].b", through own properties only. */
export function valueAt(root: unknown, path: string): unknown {
  let value = root;
  for (const key of path.split(/[.[\]]+/).filter(Boolean)) {
    if (typeof value !== "object" || value === null || !Object.hasOwn(value, key)) return undefined;
    value = (value as Record<string, unknown>)[key];
  }
  return value;
}

function withValue(root: unknown, [key, ...rest]: (string | number)[], value: unknown): unknown {
  if (key === undefined) return value;
  const own = Object.hasOwn(Object(root), key) ? (root as Record<string, unknown>)[key] : undefined;
  const inner = withValue(own, rest, value);
  // A computed key makes an own property, even "__proto__".
  return Array.isArray(root) ? root.with(Number(key), inner) : { ...(root as object), [key]: inner };
}

/** What a completed dependency handed over. */
export interface Handover {
  result: unknown;
  data: unknown;
}

/** A job's data as its handler sees it. `dependencies` has the completed ones, in order and by address. */
export function resolveInputs(
  data: unknown,
  { results = [], inherit }: { results?: ResultSlot[]; inherit?: boolean },
  dependencies: Map<string, Handover>,
): unknown {
  let own = data;
  for (const { at, id, queue, path } of results) {
    const handover = dependencies.get(addressOf(id, queue));
    const value = valueAt(handover?.result, path);
    if (value === undefined) {
      const cause = handover
        ? `its result has nothing ${path ? `at "${path}"` : "in it"}`
        : "it did not complete";
      throw new MoonqError("DEPENDENCY_FAILED", `resultOf("${id}", "${path}") does not resolve: ${cause}`);
    }
    own = withValue(own, at, value);
  }
  if (!inherit) return own;
  const layers = [...dependencies.values()].flatMap((dependency) => [dependency.data, dependency.result]);
  return Object.fromEntries([...layers, own].filter(isMergeable).flatMap((layer) => Object.entries(layer)));
}
