import * as check from "../base/check.ts";
import { MoonqError } from "../base/moonq-error.ts";
import type { Draft, Drafter, LocalDraft } from "../record/draft.ts";
import { forbid, type JobOptions } from "../record/job-options.ts";
import { isRemote } from "../record/job-ref.ts";
import { spansQueues } from "../store/add-batch.ts";
import { draftGraph, type FlowNode, flowToGraph, type GraphNode, renamed } from "../workflow/graph.ts";

/**
 * What each run of a schedule adds: a job, a job with `children` as in `addFlow`, or a `graph`. More than 500 jobs and
 * dependencies together are refused with INVALID_GRAPH.
 */
export type JobTemplate<TData = unknown, TName extends string = string> =
  | {
      name: TName;
      data?: TData;
      opts?: Omit<JobOptions, "jobId" | "delay" | "runAt" | "expiresAt" | "dependsOn" | "neededBy">;
      children?: readonly FlowNode<TData, TName>[];
    }
  | { graph: readonly GraphNode<TData, TName>[]; name?: string };

/**
 * A template's data: an editor suggests the queue's type, but any is taken, as a template that is built apart from
 * the call has lost its literal types. To have it checked, write `satisfies JobTemplate<Data>`.
 */
export type TemplateData<TData> = TData | NonNullable<unknown> | null | undefined;

/** A template as it is stored: drafts whose ids are refs. The one job of a plain template has the ref "". */
export interface StoredTemplate {
  name: string;
  drafts: LocalDraft[];
}

/** A run is added in the same script that advances its schedule, so it has to be small. */
export const MAX_RUN_SIZE = 500;

export function runSize({ drafts }: StoredTemplate): number {
  return drafts.reduce((size, { options }) => size + 1 + (options.dependsOn?.length ?? 0), 0);
}

function checkRepeatable(opts: JobOptions | undefined, alsoDelay: boolean): void {
  const options = { ...opts, backoff: undefined } as Parameters<typeof forbid>[0];
  forbid(
    options,
    ["jobId", "runAt", "expiresAt", "dependsOn", "neededBy", ...(alsoDelay ? (["delay"] as const) : [])],
    "in a schedule",
  );
}

/** A schedule may be exported to a queue of another name. */
const unplaced = ({ queue: _, ...draft }: Draft): LocalDraft => draft;

const isGraph = (template: JobTemplate): template is Extract<JobTemplate, { graph: unknown }> =>
  (template as { graph?: unknown }).graph !== undefined;

export function storeTemplate(drafter: Drafter, template: JobTemplate): StoredTemplate {
  check.object(template, "the template");
  check.checkOptionNames(
    template,
    isGraph(template) ? ["graph", "name"] : ["name", "data", "opts", "children"],
    "the template",
  );
  if (!isGraph(template) && !template.children) {
    checkRepeatable(template.opts, true);
    // The queue's default delay is for jobs that are added now, not for those that have their own time.
    const options = { ...drafter.options(template.opts), delay: undefined, runAt: undefined };
    return {
      name: template.name,
      drafts: [unplaced({ ...drafter.draft(template.name, template.data, options), id: "" })],
    };
  }
  const nodes = isGraph(template) ? template.graph : flowToGraph(template);
  const drafts = draftGraph(drafter, nodes);
  for (const { opts, dependsOn } of nodes) {
    const stored = dependsOn?.find(isRemote);
    checkRepeatable(stored ? { dependsOn: [stored] } : opts, false);
  }
  if (spansQueues(drafts, drafter.queue)) {
    const message =
      "a schedule's graph must be in the schedule's queue: schedule a job that calls runChildren instead";
    throw new MoonqError("INVALID_GRAPH", message);
  }
  const refs = new Map(drafts.map((draft, i) => [draft.id, nodes[i]?.ref ?? ""]));
  const toRef = (id: string): string => refs.get(id) ?? id;
  const name = template.name ?? drafts[0]?.name ?? "";
  const stored = { name, drafts: drafts.map((draft) => renamed(unplaced(draft), toRef(draft.id), toRef)) };
  if (drafts.length === 0 || runSize(stored) > MAX_RUN_SIZE) {
    const message = `a schedule's graph must have 1 to ${MAX_RUN_SIZE} jobs and dependencies in all, got ${runSize(stored)}`;
    throw new MoonqError("INVALID_GRAPH", message);
  }
  return stored;
}

/** The jobs of one run. */
export function draftRun({ drafts }: StoredTemplate, runId: string): LocalDraft[] {
  const toId = (ref: string): string => (ref === "" ? runId : `${runId}:${ref}`);
  return drafts.map((draft) => renamed(draft, toId(draft.id), toId));
}
