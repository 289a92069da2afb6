// What a job has done, in order of time.
import type { Job, JobAttempt, JobMessage, JobStep } from "../../index.ts";
import type { Redaction } from "../redaction/index.ts";
import { plural, span } from "../words/index.ts";
import { badge, block, moment, named, valueBlock } from "./frame.ts";
import { type Content, type Html, html } from "./html.ts";

interface Entry {
  /** None for a step that moonq 0.1 stored. */
  at: number | undefined;
  tone: string;
  title: Content;
  detail?: Content;
}

const MAX_STEPS = 200;
/** Of one value or error, of which there can be hundreds. */
const MAX_TEXT = 4000;

const STEP_TITLES = { step: "Step", sleep: "Sleep", runChildren: "Children", waitFor: "Message" };

const took = (from: number | undefined, to: number | undefined): Content =>
  from !== undefined && to !== undefined && html` <span class="soft">after ${span(to - from)}</span>`;

/** Its name counts as its key, so that the message "password" is hidden as a field of that name is. */
function shownValue({ name, value, truncated }: JobStep | JobMessage, redaction: Redaction): Content {
  if (truncated) return html`<p class="soft">Its value is left out, as the job has too many large ones.</p>`;
  return (
    value !== undefined &&
    valueBlock(Object.values(redaction.value({ [name]: value }) as object)[0], MAX_TEXT)
  );
}

function messageEntry(message: JobMessage, redaction: Redaction): Entry {
  const title = html`Message <b>${named(redaction.message(message.name))}</b> came, and has not been used`;
  return { at: message.sentAt, tone: "added", title, detail: shownValue(message, redaction) };
}

function stepEntry(step: JobStep, redaction: Redaction): Entry {
  const { kind, name, state, startedAt, finishedAt, until } = step;
  const title = html`${STEP_TITLES[kind]} <b>${named(redaction.message(name))}</b> ${badge(state)}${took(startedAt, finishedAt)}`;
  const detail =
    until === undefined ? shownValue(step, redaction) : html`<p class="soft">Until ${moment(until)}</p>`;
  return { at: startedAt, tone: state, title, detail };
}

function attemptEntry(
  { outcome, startedAt, finishedAt, worker, error, result }: JobAttempt,
  redaction: Redaction,
): Entry {
  const where =
    error?.step !== undefined && html` in the step <b>${named(redaction.message(error.step))}</b>`;
  const title = html`Attempt ${badge(outcome)}${where}${took(startedAt, finishedAt)} <span class="soft">on worker ${named(worker)}</span>`;
  const stack =
    error?.stack &&
    html`<details><summary>Stack</summary>${block(redaction.message(error.stack), MAX_TEXT * 2)}</details>`;
  const detail = error
    ? [block(redaction.message(error.message), MAX_TEXT), stack]
    : valueBlock(redaction.value(result), MAX_TEXT);
  return { at: finishedAt ?? startedAt, tone: outcome, title, detail };
}

/** An end that no attempt brought, as by a cancellation, an expiry or a dependency. */
function ending(
  { state, finishedOn, failedReason = "" }: Job,
  attempts: JobAttempt[],
  redaction: Redaction,
): Entry[] {
  const last = attempts.at(-1);
  if (finishedOn === undefined || (last?.finishedAt === finishedOn && last.outcome === state)) return [];
  return [
    {
      at: finishedOn,
      tone: state,
      title: html`Ended ${badge(state)}`,
      detail: block(redaction.message(failedReason), MAX_TEXT),
    },
  ];
}

interface History {
  job: Job;
  attempts: JobAttempt[];
  steps: JobStep[];
  messages: JobMessage[];
}

export function timeline({ job, attempts, steps, messages }: History, redaction: Redaction): Html {
  const received = new Set(
    steps.flatMap(({ kind, state, name }) => (kind === "waitFor" && state === "completed" ? [name] : [])),
  );
  const unread = messages.filter(({ name }) => !received.has(name)).slice(-MAX_STEPS);
  const earlier =
    steps.length > MAX_STEPS &&
    html`<p class="soft">${plural(steps.length - MAX_STEPS, "earlier step")} not shown.</p>`;
  const added: Entry = { at: job.timestamp, tone: "added", title: "Added", detail: earlier };
  const runs = attempts.map((attempt) => attemptEntry(attempt, redaction));
  // Within one millisecond, the next run's first step follows a failure, and the last step precedes the end.
  const final = job.finishedOn === undefined ? [] : runs.splice(-1);
  const entries = [
    ...runs,
    ...steps.slice(-MAX_STEPS).map((step) => stepEntry(step, redaction)),
    ...unread.map((message) => messageEntry(message, redaction)),
    ...final,
  ].sort((a, b) => (a.at ?? 0) - (b.at ?? 0));
  const items = [added, ...entries, ...ending(job, attempts, redaction)].map(
    ({ at, tone, title, detail }) =>
      html`<li class="${tone}">${title}${at !== undefined && moment(at)}${detail}</li>`,
  );
  return html`<ol class="timeline">${items}</ol>`;
}
