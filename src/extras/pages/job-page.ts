import { type Job, type LogEntry, MoonqError, type Reason } from "../../index.ts";
import { type Redaction, redactionOf } from "../redaction/index.ts";
import { plural, time } from "../words/index.ts";
import { DONE, forms, isAction } from "./actions.ts";
import { badge, block, document, facts, link, moment, named, section, valueBlock } from "./frame.ts";
import { type Content, type Html, html, shorten } from "./html.ts";
import { graphSection, MAX_GRAPH_JOBS } from "./picture.ts";
import { timeline } from "./timeline.ts";
import { jobUrl, type QueueVisit, queueUrl, trail } from "./visit.ts";

/** Parsed, values can take twenty times this. */
const VALUES = { maxBytes: 2 ** 21 };
const MAX_LOGS = 100;
const MAX_LOG_LINE = 2000;

function summary(visit: QueueVisit, job: Job, redaction: Redaction): Html {
  const shown = redaction.value(job.opts) as Job["opts"];
  const filter = (field: string, text: string | undefined, stored: string | undefined): Content =>
    text !== undefined &&
    (text === stored ? link(queueUrl(visit, job.queueName, { [field]: text }), text) : named(text));
  return facts([
    ["Id", named(job.id)],
    ["Group", filter("group", shown.group?.id, job.opts.group?.id)],
    ["Reference", filter("reference", shown.reference, job.opts.reference)],
    ["Priority", shown.priority],
    ["Attempts", `${job.attemptsMade} of ${shown.attempts}`],
    ["Progress", job.progress !== 0 && named(JSON.stringify(redaction.value(job.progress)))],
  ]);
}

async function reasonItem(visit: QueueVisit, reason: Reason, redaction: Redaction): Promise<Html> {
  const { message, until, group, jobs = [] } = reason;
  const masked =
    group === undefined ? undefined : (redaction.value({ group: { id: group } }) as Job["opts"]).group?.id;
  // A short id is not looked for in texts.
  const text = masked === group ? message : message.replace(MoonqError.show(group), MoonqError.show(masked));
  const links = await Promise.all(
    jobs.map(
      async ({ queue, id }) =>
        (await visit.may("get", queue, id)) && html` ${link(jobUrl(visit, queue, id), id)}`,
    ),
  );
  return html`<li>${redaction.message(text)}${until !== undefined && html`, until ${moment(until)}`}.${links.some(Boolean) && html` See${links}`}</li>`;
}

function logLines(logs: LogEntry[], redaction: Redaction): Content {
  const lines = logs.slice(-MAX_LOGS).map(({ timestamp, level, message, meta }) => {
    const extra = meta === undefined ? "" : ` ${JSON.stringify(redaction.value(meta))}`;
    return shorten(
      `${time(timestamp)} ${level.toUpperCase()} ${redaction.message(message)}${extra}`,
      MAX_LOG_LINE,
    );
  });
  const earlier =
    logs.length > MAX_LOGS &&
    html`<p class="soft">${plural(logs.length - MAX_LOGS, "earlier line")} not shown.</p>`;
  return [earlier, block(lines.join("\n"), Number.POSITIVE_INFINITY)];
}

function notice({ query }: QueueVisit, refusal: string | undefined): Content {
  const done = query.get("done");
  if (refusal) return html`<p class="notice failed" role="alert">Nothing was changed: ${refusal}.</p>`;
  return isAction(done) && html`<p class="notice completed" role="status">${DONE[done]}</p>`;
}

/** With a `refusal`, it is the answer to an action that was not taken. */
export async function jobPage(
  visit: QueueVisit,
  id: string,
  refusal?: { message: string; status: number },
): Promise<Response> {
  const { queue } = visit;
  const job = await queue.getJob(id);
  if (!job)
    throw new MoonqError(
      "JOB_NOT_FOUND",
      `there is no job ${MoonqError.show(id)}: it may have finished and been removed`,
    );
  const [explanation, attempts, steps, messages, logs, graph] = await Promise.all([
    queue.explain(id),
    job.getAttempts(),
    job.getSteps(VALUES),
    job.getMessages(VALUES),
    job.getLogs(),
    queue.getGraph(id, { limit: MAX_GRAPH_JOBS }),
  ]);
  const redaction = await redactionOf(visit, job, logs);
  for (const { name, value } of [...steps, ...messages]) redaction.learn({ [name]: value });
  redaction.learn(attempts);
  const reasons = explanation?.reasons ?? [];
  const why = await Promise.all(reasons.map((reason) => reasonItem(visit, reason, redaction)));
  const body = [
    trail(visit, queue.name),
    html`<h1>${named(job.name)} ${badge(job.state)}</h1>`,
    summary(visit, job, redaction),
    notice(visit, refusal?.message),
    why.length > 0 && section("Why it waits", html`<ul>${why}</ul>`),
    await forms(visit, job, reasons, graph),
    await graphSection(visit, graph),
    section("Timeline", timeline({ job, attempts, steps, messages }, redaction)),
    section("Data", valueBlock(redaction.value(job.data)) || "None."),
    logs.length > 0 && section("Log", logLines(logs, redaction)),
    section("Options", valueBlock(redaction.value(job.opts))),
  ];
  return document(`${job.name} ${job.id}`, body, refusal?.status);
}
