// The forms of a job's page, and what posting one does.
import { type Job, type JobGraph, MoonqError, type Reason } from "../../index.ts";
import { parseJson, readBytes } from "../web/index.ts";
import { named } from "./frame.ts";
import { type Content, type Html, html } from "./html.ts";
import { type JobAction, jobUrl, type QueueVisit } from "./visit.ts";

const MAX_BODY_BYTES = 2 ** 20;

export const DONE: Record<JobAction, string> = {
  cancel: "You cancelled this job.",
  retry: "You retried this job.",
  promote: "You promoted this job.",
  send: "You sent this job a message.",
};

const REFUSED: Record<JobAction, string> = {
  cancel: "it has finished",
  retry: "it has not failed, or a dependency, its deduplication id or its closed tally keeps it from running",
  promote: "it is not delayed",
  send: "it has finished, or has that message already",
};

export const isAction = (name: string | null): name is JobAction => Object.hasOwn(DONE, name ?? "");

async function send({ queue, query }: QueueVisit, id: string, request: Request): Promise<boolean> {
  const form = new URLSearchParams(new TextDecoder().decode(await readBytes(request, MAX_BODY_BYTES)));
  const text = form.get("value")?.trim();
  return queue.send(
    id,
    query.get("name") ?? form.get("name") ?? "",
    text ? parseJson(text, "the value") : undefined,
  );
}

export async function perform(
  visit: QueueVisit,
  id: string,
  action: JobAction,
  request: Request,
): Promise<Response> {
  const { queue } = visit;
  if (!(action === "send" ? await send(visit, id, request) : await queue[action](id)))
    throw new MoonqError("WRONG_STATE", `${action} was refused: ${REFUSED[action]}`);
  // A reload of the page must not do it again.
  return new Response(null, {
    status: 303,
    headers: { location: `${jobUrl(visit, queue.name, id)}&done=${action}` },
  });
}

/** A job that a dependency stopped comes back with that one, and not by itself. */
function mayRetry({ id, state, failedCode }: Job, { nodes, edges }: JobGraph): boolean {
  if (state !== "failed" && state !== "cancelled") return false;
  if (failedCode !== "DEPENDENCY_FAILED") return true;
  const inward = edges.filter(({ to, toQueue }) => to === id && toQueue === undefined);
  const dependencies = new Set(inward.map(({ from, fromQueue }) => JSON.stringify([fromQueue, from])));
  const stops = ["failed", "cancelled", "removed"];
  return !nodes.some(
    (job) => stops.includes(job.state) && dependencies.has(JSON.stringify([job.queue, job.id])),
  );
}

/** Only those that can work, and that the visitor may use. */
export async function forms(
  visit: QueueVisit,
  job: Job,
  reasons: Reason[],
  graph: JobGraph,
): Promise<Content> {
  const url = jobUrl(visit, job.queueName, job.id);
  const form = (action: JobAction, content: Html, query = ""): Html =>
    html`<form class="row" method="post" action="${url}&action=${action}${query}">${content}</form>`;
  const offer = async (action: JobAction, isPossible: boolean, content: Content): Promise<Content> =>
    isPossible && (await visit.may(action, job.queueName, job.id)) && content;
  const value = html`<input name="value" placeholder='{"approved": true}' autocapitalize="off" autocomplete="off">`;
  const awaited = reasons.flatMap(({ kind, step = "" }) =>
    kind === "message"
      ? form(
          "send",
          html`<label><span>Value of ${named(step)}, as JSON</span>${value}</label><button>Send</button>`,
          `&${new URLSearchParams({ name: step })}`,
        )
      : [],
  );
  const anyMessage = html`<label>Name<input name="name" required autocapitalize="off"></label><label>Value, as JSON${value}</label><button>Send</button>`;
  const confirmation = html`<button class="danger">Cancel it, with all that depends on it</button>`;
  const isUnfinished = job.finishedOn === undefined;
  const buttons = await Promise.all([
    offer(
      "retry",
      mayRetry(job, graph),
      html`<form method="post" action="${url}&action=retry"><button>Retry</button></form>`,
    ),
    offer(
      "promote",
      job.state === "delayed",
      html`<form method="post" action="${url}&action=promote"><button>Promote</button></form>`,
    ),
    offer(
      "send",
      isUnfinished,
      html`<details><summary>Send a message…</summary>${form("send", anyMessage)}</details>`,
    ),
    offer(
      "cancel",
      isUnfinished,
      html`<details><summary>Cancel…</summary>${form("cancel", confirmation)}</details>`,
    ),
  ]);
  return [
    await offer("send", isUnfinished, awaited),
    buttons.some(Boolean) && html`<div class="row actions">${buttons}</div>`,
  ];
}
