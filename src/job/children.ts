import { MoonqError } from "../base/moonq-error.ts";
import type { Draft, JobInput } from "../record/draft.ts";
import { forbid } from "../record/job-options.ts";
import { absolute, type Dependency, type JobRef, relative } from "../record/job-ref.ts";
import type { StoredJob } from "../store/record.ts";
import { checkAcyclic } from "../workflow/graph.ts";
import type { Context } from "./context.ts";

/** The ordered groups whose slots the job and its ancestors keep while it waits, each with its queue. */
function heldGroupsOf({ options: { group, heldGroups = [] } }: StoredJob, queue: string): JobRef[] {
  const keepsSlot = group && (group.ordered ?? (group.concurrency ?? 1) === 1);
  return (keepsSlot ? [...heldGroups, group.id] : heldGroups).map((each) => absolute(each, queue));
}

/** The text of a runChildren step. */
export const childrenText = (drafts: Draft[], queue: string): string =>
  JSON.stringify(drafts.map((draft) => relative(draft, queue)));

/** Checks the children of a running job, and refuses those that would wait for it. */
export function draftChildren(
  { drafter, queueName }: Context,
  parent: StoredJob,
  children: readonly JobInput[],
): Draft[] {
  const held = heldGroupsOf(parent, queueName);
  const drafts = drafter.draftAll(children);
  for (const child of drafts) {
    const { group, dependsOn = [] } = child.options;
    forbid(child.options, ["deduplication", "neededBy", "failurePolicy"], "on a child");
    if (held.length > 0)
      child.options = { ...child.options, heldGroups: held.map((each) => relative(each, child.queue)) };
    const isParent = (other: Dependency): boolean =>
      relative(absolute(other, child.queue), queueName) === parent.id;
    const sameSlot = held.some(({ queue, id }) => queue === child.queue && id === group?.id);
    if (sameSlot || isParent(child.id) || dependsOn.some(isParent)) {
      throw new MoonqError(
        "INVALID_GRAPH",
        `the child "${child.name}" would wait for a job above it, which waits for it`,
      );
    }
  }
  checkAcyclic(drafts);
  return drafts;
}
