import type { Queue } from "../../index.ts";
import type { HiddenFields } from "../redaction/index.ts";
import { jobPath } from "../web/index.ts";
import { link } from "./frame.ts";
import { type Html, html } from "./html.ts";

export type JobAction = "cancel" | "retry" | "promote" | "send";

/** What a request asks to do, as for `moonq/http`. */
export interface PageAccess {
  /** "get" for a job's page, "list" for the other pages, or what a button does. */
  action: "list" | "get" | JobAction;
  /** The queue's name. There is none for the list of queues. */
  queue: string | undefined;
  /** Set if it is about one job. */
  jobId: string | undefined;
}

/** One request, and what its visitor may see and do. */
export interface Visit {
  query: URLSearchParams;
  basePath: string;
  boardPath: string | undefined;
  hidden: HiddenFields;
  /** Whether the queue is served, and the visitor may do that in it. */
  may(action: PageAccess["action"], queue: string, jobId?: string): Promise<boolean>;
}

export interface QueueVisit extends Visit {
  queue: Queue;
}

export const jobUrl = ({ basePath }: Visit, queue: string, id: string): string =>
  basePath + jobPath(queue, id);

export const queueUrl = ({ basePath }: Visit, queue: string, query: Record<string, string> = {}): string =>
  `${basePath}/queue?${new URLSearchParams({ queue, ...query })}`;

export function trail(visit: Visit, queue?: string): Html {
  const board = visit.boardPath !== undefined && html`${link(visit.boardPath, "Dashboard")} / `;
  const own = queue !== undefined && html` / ${link(queueUrl(visit, queue), queue)}`;
  return html`<nav>${board}${link(`${visit.basePath}/`, "Queues")}${own}</nav>`;
}
