import * as check from "../base/check.ts";
import { parseDelay } from "../base/duration.ts";
import { MoonqError } from "../base/moonq-error.ts";
import type { Draft, JobInput } from "../record/draft.ts";
import { stepsThatThrew } from "../record/stored-error.ts";
import type { StoredJob } from "../store/record.ts";
import { childrenText, draftChildren } from "./children.ts";
import type { Context } from "./context.ts";
import type { Hold } from "./hold.ts";
import {
  encodeStep,
  readChildren,
  readSteps,
  type StepKind,
  type StepTimes,
  type StoredStep,
  stateOfWait,
} from "./stored-steps.ts";
import { WaitOrder } from "./wait-order.ts";
import { type Outcome, Waits } from "./waits.ts";

/** One step in one run. `stored` is its text from an earlier run. */
interface Step {
  name: string;
  kind: StepKind;
  stored: string | undefined;
  times: StepTimes;
}

const waitFields = check.fields<{ timeout?: number }>({ timeout: parseDelay });

/** The durable steps of one run of a handler. stored-steps.ts says what each keeps. */
export class Steps {
  readonly waits: Waits;
  readonly #context: Context;
  readonly #job: StoredJob;
  readonly #hold: Hold;
  readonly #order = new WaitOrder();
  readonly #failed = new Set<string>();
  readonly #used = new Set<string>();
  #stored: Promise<Map<string, StoredStep>> | undefined;

  constructor(context: Context, job: StoredJob, hold: Hold) {
    this.#context = context;
    this.#job = job;
    this.#hold = hold;
    this.waits = new Waits(hold);
  }

  step<T>(name: string, work: () => T | Promise<T>): Promise<T> {
    const progress = { stored: false };
    this.waits.steps.push(progress);
    return this.waits.during(async () => {
      const { codec, port } = this.#context;
      const step = await this.#load("step", name);
      let text = step.stored;
      if (text === undefined) {
        const value = await this.#work(name, check.callable(work, "a step"));
        text = codec.encode(value, `the value of the step "${name}"`);
        step.times.finishedAt = await port.now();
        await this.#save(step, text);
      }
      progress.stored = true;
      // The first run gets the stored form too, so that it sees what a later one will.
      return { value: codec.decode(text) as T };
    });
  }

  sleep(name: string, duration: unknown): Promise<void> {
    return this.#wait("sleep", name, async (step) => {
      const milliseconds = parseDelay(duration, "a sleep's duration");
      const { startedAt = 0, skipped = 0 } = this.#job.status;
      const { stored, times } = step;
      const until = stored ? Number(stored) : times.startedAt + milliseconds;
      if (!stored) await this.#save(step, String(until));
      if (!stored || (until > startedAt && until !== skipped)) return { wait: { until } };
      if (until > startedAt) await this.#end(step, "0", startedAt);
      // A lone sleep's end is known from its text.
      else if (this.#order.overlaps && !times.seenIn) await this.#end(step, stored, until);
      return { value: undefined };
    });
  }

  runChildren(name: string, children: readonly JobInput[]): Promise<unknown[]> {
    // They are read as at the call, but a run that finds the step stored has no use for them, valid or not.
    const drafting = (async () => draftChildren(this.#context, this.#job, children))();
    drafting.catch(() => {});
    return this.#wait("runChildren", name, async (step): Promise<Outcome<unknown[]>> => {
      if (!step.stored) return this.#addChildren(step, await drafting);
      const edges = await readChildren(this.#context, this.#job.id, name, step.stored);
      if (edges.some((edge) => edge.state === "pending")) return { wait: { children: true } };
      const broken = edges.find((edge) => edge.state !== "completed");
      const { readyAt, startedAt = 0 } = this.#job.status;
      if (!step.times.seenIn) await this.#end(step, step.stored, readyAt ?? startedAt);
      if (broken) throw new MoonqError("DEPENDENCY_FAILED", broken.cause);
      return { value: edges.map((edge) => this.#context.codec.decode(edge.result)) };
    });
  }

  waitFor(name: string, options: unknown): Promise<unknown> {
    return this.#wait("waitFor", name, async (step) => {
      const { timeout = Number.POSITIVE_INFINITY } = waitFields(options, "waitFor options");
      const mailbox = await this.#context.port.mailbox(this.#job.id, name);
      const { now, message } = mailbox;
      const text = step.stored ?? (message ? "received" : String(now + timeout));
      const state = stateOfWait(text, mailbox);
      if (state === "waiting") {
        if (step.stored === undefined) await this.#save(step, text);
        return {
          wait: { message: name, deadline: Number.isFinite(Number(text)) ? Number(text) : undefined },
        };
      }
      if (state !== step.stored) {
        const endedAt = state === "received" ? (message?.time ?? now) : Number(text);
        await this.#end(step, state, endedAt);
      }
      if (state === "received") return { value: this.#context.codec.decode(message?.value ?? "") };
      throw new MoonqError("WAIT_TIMEOUT", `the message ${MoonqError.show(name)} did not come in time`);
    });
  }

  /** Runs a method of the job. No wait ends the run meanwhile, or overtakes what the handler does next. */
  attend<T>(work: () => Promise<T>): Promise<T> {
    return this.waits.during(async () => ({ value: await this.#order.whileReading(work) }));
  }

  async #work<T>(name: string, work: () => T | Promise<T>): Promise<T> {
    try {
      return await this.waits.enter(name, work);
    } catch (error) {
      const noted = stepsThatThrew.get(error as Error);
      // One error object may be thrown again and again, by other jobs too.
      const isFromInside = noted !== undefined && this.#failed.has(noted);
      this.#failed.add(name);
      if (error instanceof Error && !isFromInside) stepsThatThrew.set(error, name);
      throw error;
    }
  }

  async #addChildren({ name, kind, times }: Step, drafts: Draft[]): Promise<Outcome<unknown[]>> {
    if (drafts.length === 0) return { value: [] };
    const text = encodeStep({ kind, text: childrenText(drafts, this.#context.queueName), times });
    await this.#context.port.addChildren(drafts, {
      id: this.#job.id,
      lock: this.#hold.lock,
      step: name,
      text,
    });
    return { wait: { children: true } };
  }

  #end(step: Step, text: string, finishedAt: number): Promise<void> {
    Object.assign(step.times, { finishedAt, seenIn: this.#job.status.startedAt });
    return this.#save(step, text);
  }

  #save({ name, kind, times }: Step, text: string): Promise<void> {
    return this.#context.port.annotate(
      { id: this.#job.id, lock: this.#hold.lock, kind: "step", step: name },
      encodeStep({ kind, text, times }),
    );
  }

  async #load(kind: StepKind, name: string): Promise<Step> {
    if (this.#used.has(check.text(name, "a step's name"))) {
      throw new MoonqError("INVALID_CALL", `the step name ${MoonqError.show(name)} is used twice in one run`);
    }
    const place = this.#used.add(name).size;
    const { steps, startedAt: run = 0 } = this.#job.status;
    if (steps) this.#stored ??= readSteps(this.#context, this.#job.id);
    const stored = (await this.#stored)?.get(name);
    if (stored && stored.kind !== kind) {
      const message = `${MoonqError.show(name)} is a ${kind} now, but was a ${stored.kind} in an earlier run`;
      throw new MoonqError("INVALID_CALL", message);
    }
    const times = stored?.times ?? { run, place, startedAt: await this.#context.port.now() };
    this.#hold.signal.throwIfAborted();
    return { name, kind, stored: stored?.text, times };
  }

  #checkMayWait(kind: StepKind, name: string): void {
    const wait = `the ${kind} ${MoonqError.show(name)}`;
    const outer = this.waits.frame;
    // The step would be cut short, and do its work again.
    if (outer)
      throw new MoonqError(
        "INVALID_CALL",
        `${wait} is inside the step ${MoonqError.show(outer.name)}: move it out`,
      );
    if (this.#hold.batched)
      throw new MoonqError("INVALID_CALL", `${wait} would hold up the other jobs of its batch`);
  }

  #wait<T>(kind: StepKind, name: string, body: (step: Step) => Promise<Outcome<T>>): Promise<T> {
    return this.waits.during(async () => {
      this.#checkMayWait(kind, name);
      let step: Step | undefined;
      const loadAndRun = async (): Promise<Outcome<T>> => {
        step = await this.#load(kind, name);
        return body(step);
      };
      return this.#order.decide(loadAndRun, () => step?.times);
    });
  }
}
