// A parent's children, sorted as BullMQ sorts them.
import type { DependencyOutcome } from "../../index.ts";
import { refusal } from "./errors.ts";
import type { ParentOptions } from "./job-options.ts";
import type { Untyped } from "./untyped.ts";

export interface DependencyOpts {
  cursor?: number;
  count?: number;
}

/** By the children's keys. */
export interface Children {
  processed: Record<string, Untyped>;
  /** Those that have failed with no policy too, as the parent still waits for them. */
  unprocessed: string[];
  /** The reasons of the failures that the parent does without. */
  ignored: Record<string, Untyped>;
  /** Those that fail the parent. */
  failed: string[];
}

export type Kind = keyof Children;
export type DependenciesOpts = Partial<Record<Kind, DependencyOpts>>;
export type Dependencies = Partial<Children> & Partial<Record<`next${Capitalize<Kind>}Cursor`, number>>;

const KINDS = ["processed", "unprocessed", "ignored", "failed"] as const;

/** Nothing for a child that its parent has let go. */
export function kindOf({ state, policy }: DependencyOutcome): Kind | undefined {
  if (state === "completed") return "processed";
  if (state === "pending" || policy === "wait") return "unprocessed";
  if (policy === "continue" || policy === "start") return "ignored";
  if (state === "failed" && !policy) return "unprocessed";
  return state === "detached" ? undefined : "failed";
}

export function sortChildren(outcomes: DependencyOutcome[], prefix: string): Children {
  const children: Children = { processed: {}, unprocessed: [], ignored: {}, failed: [] };
  for (const outcome of outcomes) {
    const [kind, key] = [kindOf(outcome), `${prefix}:${outcome.queue}:${outcome.id}`];
    if (kind === "processed") children.processed[key] = outcome.result ?? null;
    else if (kind === "ignored") children.ignored[key] = outcome.reason;
    else if (kind) children[kind].push(key);
  }
  return children;
}

/** All the children or, if `opts` names kinds, a page of each of those. A cursor of 0 is the start, and the end. */
export function pageOfChildren(children: Children, opts: DependenciesOpts): Dependencies {
  const kinds = KINDS.filter((kind) => opts[kind]);
  if (kinds.length === 0) return children;
  const page: Record<string, unknown> = {};
  for (const kind of kinds) {
    const { cursor = 0, count = 20 } = opts[kind] ?? {};
    const all = children[kind];
    const items = Array.isArray(all) ? all : Object.entries(all);
    const some = items.slice(cursor, cursor + count);
    page[kind] = Array.isArray(all) ? some : Object.fromEntries(some as [string, unknown][]);
    page[`next${kind[0]?.toUpperCase()}${kind.slice(1)}Cursor`] =
      cursor + count < items.length ? cursor + count : 0;
  }
  return page;
}

export function countChildren(
  children: Children,
  wanted: Partial<Record<Kind, boolean>>,
): Partial<Record<Kind, number>> {
  const kinds = KINDS.filter((kind) => wanted[kind]);
  return Object.fromEntries(
    (kinds.length > 0 ? kinds : KINDS).map((kind) => [kind, Object.keys(children[kind]).length]),
  );
}

function checkNoneFailed(id: string | undefined, { failed }: Children): void {
  if (failed.length > 0) throw refusal("JobHasFailedChildren", id, `has a child that failed: ${failed[0]}`);
}

/** Whether there is a child to wait for: with `child`, that one. */
export function hasChildToWaitFor(
  id: string | undefined,
  children: Children,
  child?: ParentOptions,
): boolean {
  checkNoneFailed(id, children);
  return child
    ? children.unprocessed.includes(`${child.queue}:${child.id}`)
    : children.unprocessed.length > 0;
}

export function checkMayComplete(id: string | undefined, children: Children): void {
  if (children.unprocessed.length > 0)
    throw refusal(
      "JobPendingChildren",
      id,
      "has pending dependencies: wait for them with moveToWaitingChildren",
    );
  checkNoneFailed(id, children);
}
