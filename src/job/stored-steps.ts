import type { Dependency } from "../record/job-ref.ts";
import type { Edge, Mailbox } from "../store/job-port.ts";
import { LEFT_OUT, SizeAllowance } from "../store/size-allowance.ts";
import type { Context } from "./context.ts";

export type StepKind = "step" | "sleep" | "runChildren" | "waitFor";

/** A durable step of a job. Times are in epoch milliseconds; steps that moonq 0.1 stored have none. */
export interface JobStep {
  name: string;
  kind: StepKind;
  /**
   * "timedOut": a `waitFor` got no message. "failed": a child of `runChildren` did not complete. "abandoned":
   * the job finished without this wait.
   */
  state: "completed" | "waiting" | "timedOut" | "failed" | "abandoned";
  /** What a completed step gives: its function's value, the message, or the children's results. */
  value: unknown;
  startedAt: number | undefined;
  /** For `runChildren`, it is set once the job has run again. */
  finishedAt: number | undefined;
  /** While it waits: the end of a sleep, or the deadline of a message. */
  until?: number;
  /** Set if `maxBytes` has left out its value. */
  truncated?: true;
}

/** When a step began and ended, and its place: in which run it began, and as which of that run's steps. */
export interface StepTimes {
  run: number;
  place: number;
  startedAt: number;
  finishedAt?: number;
  /** Of a wait: the run that first found it over. Runs go by when they started. */
  seenIn?: number;
}

/**
 * A step's notes: "step:<name>" is "<kind> <text>", and "steptimes:<name>" has its times. The text is
 *
 *   step          the value
 *   sleep         when it ends, or 0 if it was promoted
 *   runChildren   the children, as JSON
 *   waitFor       when it times out, which may be "Infinity", and once it has ended "received" or "timedOut"
 */
export interface StoredStep {
  kind: StepKind;
  text: string;
  times: StepTimes | undefined;
}

/** As `Notes.putStep` takes it. */
export function encodeStep({ kind, text, times }: StoredStep & { times: StepTimes }): string {
  const { run, place, startedAt, finishedAt, seenIn } = times;
  return `${[run, place, startedAt, finishedAt, seenIn].join(" ")}\n${kind} ${text}`;
}

/** What `encodeStep` gave, with another text. */
export const withText = (encoded: string, text: string): string =>
  encoded.slice(0, encoded.indexOf(" ", encoded.indexOf("\n")) + 1) + text;

function decodeTimes(text: string | undefined): StepTimes | undefined {
  const [run, place, startedAt, finishedAt, seenIn] = text?.split(" ") ?? [];
  if (startedAt === undefined) return undefined;
  return {
    run: Number(run),
    place: Number(place),
    startedAt: Number(startedAt),
    finishedAt: Number(finishedAt) || undefined,
    seenIn: Number(seenIn) || undefined,
  };
}

export async function readSteps(
  { port }: Context,
  id: string,
  maxBytes?: number,
): Promise<Map<string, StoredStep>> {
  const notes = new Map(await port.notes(id, "step", maxBytes));
  const steps = new Map<string, StoredStep>();
  for (const [note, stored] of notes) {
    if (!note.startsWith(":")) continue;
    const space = stored.indexOf(" ");
    const times = decodeTimes(notes.get(`times${note}`));
    steps.set(note.slice(1), {
      kind: stored.slice(0, space) as StepKind,
      text: stored.slice(space + 1),
      times,
    });
  }
  return steps;
}

/** A job's sleeps, each with the time at which it ends. */
export async function readSleeps(context: Context, id: string): Promise<{ name: string; until: number }[]> {
  const steps = [...(await readSteps(context, id, 0))];
  return steps.flatMap(([name, { kind, text }]) => (kind === "sleep" ? [{ name, until: Number(text) }] : []));
}

/** Where a `waitFor` with this text stands. A message that came too late does not count, whenever the job runs. */
export function stateOfWait(text: string, { now, message }: Mailbox): "received" | "timedOut" | "waiting" {
  if (text === "received" || text === "timedOut") return text;
  if (message && message.time < Number(text)) return "received";
  return now >= Number(text) ? "timedOut" : "waiting";
}

export function readChildren(
  { port }: Context,
  id: string,
  name: string,
  text: string,
  maxBytes?: number,
): Promise<Edge[]> {
  return port.dependencies(id, JSON.parse(text) as Dependency[], name, maxBytes);
}

type Standing = Partial<JobStep> & Pick<JobStep, "state">;

/** Works out where each step of one job stands now. */
class StepDescriber {
  readonly #context: Context;
  readonly #id: string;
  readonly #allowance: SizeAllowance;

  constructor(context: Context, id: string, maxBytes: number | undefined) {
    this.#context = context;
    this.#id = id;
    this.#allowance = new SizeAllowance(maxBytes);
  }

  async describe(name: string, { kind, text, times }: StoredStep): Promise<JobStep> {
    let standing: Standing;
    if (kind === "sleep") standing = await this.#sleep(text);
    else if (kind === "runChildren") standing = await this.#children(name, text);
    else if (kind === "waitFor") standing = await this.#wait(name, text);
    else standing = this.#completed(text);
    const endedAt = standing.state === "waiting" ? undefined : (times?.finishedAt ?? standing.finishedAt);
    // A message may have come before its wait began.
    const finishedAt = times && endedAt && Math.max(endedAt, times.startedAt);
    return { name, kind, value: undefined, startedAt: times?.startedAt, ...standing, finishedAt };
  }

  #completed(text: string): Standing {
    if (this.#allowance.admit(text) === LEFT_OUT) return { state: "completed", truncated: true };
    return { state: "completed", value: this.#context.codec.decode(text) };
  }

  async #sleep(text: string): Promise<Standing> {
    const { port } = this.#context;
    const until = Number(text);
    if (until === 0) return { state: "completed" };
    const now = await port.now();
    if (until <= now) return { state: "completed", finishedAt: until };
    const isPromoted = (await port.job(this.#id))?.status.skipped === until;
    return isPromoted ? { state: "completed" } : { state: "waiting", until };
  }

  async #children(name: string, text: string): Promise<Standing> {
    const edges = await readChildren(this.#context, this.#id, name, text, this.#allowance.left);
    if (edges.some(({ state }) => state !== "completed" && state !== "pending")) return { state: "failed" };
    if (edges.some(({ state }) => state === "pending")) return { state: "waiting" };
    const results = edges.map(({ result }) => this.#completed(result));
    if (results.some(({ truncated }) => truncated)) return { state: "completed", truncated: true };
    return { state: "completed", value: results.map(({ value }) => value) };
  }

  async #wait(name: string, text: string): Promise<Standing> {
    const mailbox = await this.#context.port.mailbox(this.#id, name);
    const state = stateOfWait(text, mailbox);
    const deadline = Number.isFinite(Number(text)) ? Number(text) : undefined;
    if (state === "waiting") return deadline === undefined ? { state } : { state, until: deadline };
    if (state === "timedOut") return { state, finishedAt: deadline };
    const { value = "", time } = mailbox.message ?? {};
    return { ...this.#completed(value), finishedAt: time };
  }
}

const PAGE = 100;

/** A job's steps as they stand now, in the order in which they began. */
export async function describeSteps(context: Context, id: string, maxBytes?: number): Promise<JobStep[]> {
  const stored = [...(await readSteps(context, id, maxBytes))].sort(
    ([, a], [, b]) =>
      (a.times?.run ?? 0) - (b.times?.run ?? 0) || (a.times?.place ?? 0) - (b.times?.place ?? 0),
  );
  const describer = new StepDescriber(context, id, maxBytes);
  // Each step that is being read can hold all that is allowed.
  const atOnce = maxBytes === undefined ? PAGE : 1;
  const steps: JobStep[] = [];
  while (steps.length < stored.length) {
    const page = stored.slice(steps.length, steps.length + atOnce);
    steps.push(...(await Promise.all(page.map(([name, step]) => describer.describe(name, step)))));
  }
  const state = steps.some((step) => step.state === "waiting") && (await context.port.state(id));
  if (state !== "completed" && state !== "failed" && state !== "cancelled") return steps;
  return steps.map(({ until: _, ...step }) =>
    step.state === "waiting" ? { ...step, state: "abandoned" } : step,
  );
}
