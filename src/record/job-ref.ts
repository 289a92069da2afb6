import * as check from "../base/check.ts";
import { MoonqError } from "../base/moonq-error.ts";

/** A job of any queue on the same connection and prefix. */
export interface JobRef {
  queue: string;
  id: string;
}

/** A job as another names it: by its id if both are in one queue. */
export type Dependency = string | JobRef;

export const isRemote = (dependency: Dependency): dependency is JobRef => typeof dependency !== "string";

export const idOf = (dependency: Dependency): string => (isRemote(dependency) ? dependency.id : dependency);

/** Leading braces would leave its keys with no hash tag, and so in many Cluster slots. */
export function queueName(value: unknown, name: string): string {
  if (!check.text(value, name).startsWith("}")) return value as string;
  throw MoonqError.invalid(name, 'a name with no leading "}"', value);
}

const refFields = check.fields<JobRef>({ queue: queueName, id: check.text }, ["queue", "id"]);

export function dependency(value: unknown, name: string): Dependency {
  return typeof value === "object" && value !== null ? refFields(value, name) : check.text(value, name);
}

/** A queue's name with no colon in it. lua/features/failures.lua does the same. */
export const escapeQueue = (queue: string): string => queue.replace(/[%:]/g, encodeURIComponent);

export const unescapeQueue = (escaped: string): string => escaped.replace(/%25|%3A/g, decodeURIComponent);

/** "<queue>:<id>": one text for one job, whatever the two hold. A bare id is of `queue`. */
export function addressOf(dependency: Dependency, queue = ""): string {
  return `${escapeQueue(isRemote(dependency) ? dependency.queue : queue)}:${idOf(dependency)}`;
}

export function parseAddress(address: string): JobRef {
  const colon = address.indexOf(":");
  return { queue: unescapeQueue(address.slice(0, colon)), id: address.slice(colon + 1) };
}

/** The job that a job of `queue` means. */
export function absolute(dependency: Dependency, queue: string): JobRef {
  return isRemote(dependency) ? dependency : { queue, id: dependency };
}

/** How a job of `queue` names it. */
export function relative(dependency: Dependency, queue: string): Dependency {
  if (!isRemote(dependency)) return dependency;
  return dependency.queue === queue ? dependency.id : { queue: dependency.queue, id: dependency.id };
}

export function distinct(dependencies: readonly Dependency[]): Dependency[] {
  if (!dependencies.some(isRemote)) return [...new Set(dependencies)];
  return [...new Map(dependencies.map((each) => [addressOf(each), each])).values()];
}

/** Finds by its id alone one of `dependencies`, preferring the job's own queue. */
export function finderOf(dependencies: readonly Dependency[]): (id: string) => Dependency | undefined {
  const byId = new Map<string, Dependency[]>();
  for (const each of dependencies) if (!byId.get(idOf(each))?.push(each)) byId.set(idOf(each), [each]);
  return (id) => {
    const found = byId.get(id) ?? [];
    if (found.includes(id)) return id;
    if (found.length < 2) return found[0];
    throw new MoonqError("INVALID_GRAPH", `resultOf(${MoonqError.show(id)}) fits jobs of several queues`);
  };
}

/** A map by job, with no text to build for each lookup. */
export class JobMap<T> {
  readonly #byQueue = new Map<string, Map<string, T>>();

  /** A bare id is of `queue`. */
  get(dependency: Dependency, queue: string): T | undefined {
    return this.#byQueue.get(isRemote(dependency) ? dependency.queue : queue)?.get(idOf(dependency));
  }

  /** The first value for a job stands. Returns whether this is it. */
  add({ queue, id }: JobRef, value: T): boolean {
    const byId = this.#byQueue.get(queue) ?? new Map<string, T>();
    if (byId.has(id)) return false;
    this.#byQueue.set(queue, byId.set(id, value));
    return true;
  }
}
