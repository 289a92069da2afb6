import {
  checkOptionNames,
  type Duration,
  type FlowNode,
  type Job,
  type JobInput,
  type JobOptions,
  type JobRef,
  MoonqError,
  parseDuration,
  type Queue,
  type RepeatOptions,
  resultOf,
  type ScheduleInfo,
  type Time,
  type WaitOptions,
} from "../../index.ts";
import type { NotInferred } from "../inference/index.ts";
import type { Definition, RunOptions } from "./definition.ts";
import { type AnyMeta, CALL_KEYS, type CallOptions, overlay, toJobOptions } from "./options.ts";

/** What a task needs of its app. */
export interface Host {
  /** Without a name, the app's own. */
  queue(name: string | undefined): Queue;
  /** What a node of such a task says. In an app of one queue it says nothing, and so suits any Queue. */
  queueOfNode(name: string | undefined): string | undefined;
  onFailure(given: JobOptions["onFailure"]): JobOptions["onFailure"];
  context(): Promise<unknown>;
  /** Checks a job that does not pass through the queue's add hooks. */
  admit<T extends JobInput>(job: T): readonly T[] | Promise<readonly T[]>;
}

export interface ScheduleOptions<TMeta = AnyMeta> extends Omit<RepeatOptions, "pattern"> {
  /** A cron pattern. */
  cron?: string;
  /** Tells apart several schedules of one task. Without it, a task has one. */
  id?: string;
  /** The meta of each job that it adds. */
  meta?: TMeta;
}

export const TIMING_KEYS = ["tz", "immediately", "startDate", "endDate", "limit", "missed", "overlap"];

export interface NodeOptions<TMeta = AnyMeta, TRef = string, TNeeds = string>
  extends Omit<CallOptions<TMeta>, "dependsOn"> {
  /** Names the job: needed in a graph, and for `resultOf`. */
  ref?: TRef;
  /** In a graph, the jobs that must complete first: refs, or `{ queue, id }` of stored jobs. */
  dependsOn?: readonly (TNeeds | JobRef)[];
  /** In a flow, the jobs that must complete first. */
  children?: readonly FlowNode[];
}

/** A call that has not been made yet, for `addFlow`, `addGraph` and `job.runChildren`. */
export type TaskNode<TInput = unknown, TResult = unknown, TRef = undefined, TNeeds = never> = {
  name: string;
  data: TInput;
  opts: JobOptions;
  queue?: string;
  dependsOn?: readonly (TNeeds | JobRef)[];
  children?: readonly FlowNode[];
  /** For the compiler alone: it is never set. */
  "~result"?: TResult;
} & (TRef extends string ? { ref: TRef } : unknown);

/** A task of an app, as `app.task` and `app.register` give it. */
export class Task<TInput = void, TResult = unknown, TMeta = AnyMeta, TContext = unknown> {
  readonly name: string;
  readonly #definition: Definition;
  readonly #host: Host;
  readonly #options: CallOptions<unknown>;

  /** @internal */
  constructor(definition: Definition, host: Host, options: CallOptions<unknown> = definition.defaults) {
    this.name = definition.name;
    this.#definition = definition;
    this.#host = host;
    this.#options = options;
  }

  /** Checks the input and adds a job. */
  async enqueue(input: TInput, options?: CallOptions<TMeta>): Promise<Job<TInput, TResult>> {
    return this.#queue().add(this.name, input, this.#jobOptions(options));
  }

  /** Enqueues a job that may start after `delay`. */
  async delay(delay: Duration, input: TInput, options?: CallOptions<TMeta>): Promise<Job<TInput, TResult>> {
    return this.with(options ?? {}).enqueue(input, { delay: parseDuration(delay, "delay") });
  }

  /** Enqueues a job that may start at `time`. */
  async at(time: Time, input: TInput, options?: CallOptions<TMeta>): Promise<Job<TInput, TResult>> {
    if (time === undefined)
      throw MoonqError.invalid("the time", "a Date, epoch milliseconds or ISO text", time);
    return this.with(options ?? {}).enqueue(input, { runAt: time });
  }

  /** Enqueues a job for each input. All are checked before any is written. A function gives each its own options. */
  async enqueueMany(
    inputs: readonly TInput[],
    options?: CallOptions<TMeta> | ((input: TInput, index: number) => CallOptions<TMeta>),
  ): Promise<Job<TInput, TResult>[]> {
    if (!Array.isArray(inputs)) throw MoonqError.invalid("inputs", "an array", inputs);
    const shared = typeof options === "function" ? undefined : this.#jobOptions(options);
    if (shared?.jobId !== undefined && inputs.length > 1) {
      const message = "many jobs cannot share one jobId: pass a function that gives each its options";
      throw new MoonqError("INVALID_OPTION", message);
    }
    const jobs = Array.from(inputs, (data: TInput, index) => ({
      name: this.name,
      data,
      opts: typeof options === "function" ? this.#jobOptions(options(data, index)) : shared,
    }));
    return this.#queue().addBulk(jobs);
  }

  /** Enqueues a job and gives its result, from a worker. Rejects if it fails for good. */
  async enqueueAndWait(input: TInput, options?: CallOptions<TMeta>, wait?: WaitOptions): Promise<TResult> {
    return this.#queue().addAndWait(this.name, input, this.#jobOptions(options), wait);
  }

  /**
   * Checks the input and runs the handler here and now, once, with no Redis. Its `job` is stored nowhere: steps
   * simply run, sleeps end at once, logs and progress stay in memory, and `runChildren` and `waitFor` reject.
   */
  async run(input: TInput, options: RunOptions<TContext, TMeta> = {}): Promise<TResult> {
    return (await this.#definition.runInline(input, options, this.#options, this.#host.context)) as TResult;
  }

  /** Creates the task's schedule or replaces it. For job options, call it through `with`. */
  async schedule(
    options: ScheduleOptions<TMeta> & (undefined extends TInput ? { input?: TInput } : { input: TInput }),
  ): Promise<ScheduleInfo<TInput>> {
    checkOptionNames(options, ["cron", "every", "input", "meta", "id", ...TIMING_KEYS], "schedule options");
    const { cron, input, meta, id, ...repeat } = options;
    if ((cron === undefined) === (repeat.every === undefined))
      throw new MoonqError("INVALID_OPTION", "a schedule must have either cron or every");
    // A scheduled job has its own time, whatever delay the task has.
    const { delay: _, ...opts } = this.#jobOptions({ meta });
    const template = { name: this.name, data: input as TInput, opts };
    const scheduleId = this.#scheduleId(id);
    const admitted = this.#host.admit(template);
    // With no wait unless a schema needs one, so that the input is stored as it is now.
    const [checked] = admitted instanceof Promise ? await admitted : admitted;
    return this.#queue().upsertJobScheduler(scheduleId, { ...repeat, pattern: cron }, checked);
  }

  /** Removes the task's schedule, or the one with this `id`, and says whether there was one. Its jobs stay. */
  async unschedule(id?: string): Promise<boolean> {
    return this.#queue().removeJobScheduler(this.#scheduleId(id));
  }

  /** The same task, with options and meta that every call through it starts from. */
  with(options: CallOptions<TMeta>): Task<TInput, TResult, TMeta, TContext> {
    return new Task(this.#definition, this.#host, this.#overlaid(options));
  }

  /** A job for `addFlow`, `addGraph` or `job.runChildren`. With `inherit`, dependencies may supply its fields. */
  node<const TRef extends string | undefined = undefined, const TNeeds extends string | JobRef = never>(
    input: Partial<TInput>,
    options: NodeOptions<TMeta, TRef, TNeeds> & { inherit: true },
  ): NotInferred<TaskNode<TInput, TResult, TRef, TNeeds>>;
  node<const TRef extends string | undefined = undefined, const TNeeds extends string | JobRef = never>(
    input: TInput,
    options?: NodeOptions<TMeta, TRef, TNeeds>,
  ): NotInferred<TaskNode<TInput, TResult, TRef, TNeeds>>;
  node(input: unknown, options: NodeOptions<TMeta, string | undefined> = {}): unknown {
    checkOptionNames(options, [...CALL_KEYS, "ref", "children"], "node options");
    const { ref, dependsOn, children, ...call } = options;
    // Flows, graphs and runChildren each refuse the keys of the others, even undefined ones.
    const queue = this.#host.queueOfNode(this.#definition.queue);
    const place = Object.entries({ ref, dependsOn, children, queue }).filter(
      ([, value]) => value !== undefined,
    );
    return { name: this.name, data: input, opts: this.#jobOptions(call), ...Object.fromEntries(place) };
  }

  /** Stands in another node's input for the result of this task's node `ref`, or for one field of it. */
  resultOf(ref: string): TResult;
  resultOf<TKey extends keyof TResult & string>(ref: string, field: TKey): TResult[TKey];
  resultOf(ref: string, field?: string): unknown {
    return resultOf(ref, field);
  }

  #queue(): Queue<TInput, TResult> {
    return this.#host.queue(this.#definition.queue) as unknown as Queue<TInput, TResult>;
  }

  #overlaid(options: CallOptions<TMeta> | undefined): CallOptions<unknown> {
    if (options === undefined) return this.#options;
    checkOptionNames(options, CALL_KEYS, "the call's options");
    return overlay(this.#options, options);
  }

  #jobOptions(options: CallOptions<TMeta> | undefined): JobOptions {
    const opts = toJobOptions(this.#definition, this.#overlaid(options));
    const onFailure = this.#host.onFailure(opts.onFailure);
    return onFailure === undefined ? opts : { ...opts, onFailure };
  }

  /** The name is escaped, or else the task "a:b" and the id "b" of the task "a" would share a schedule. */
  #scheduleId(id: string | undefined): string {
    const name = this.name.replace(/[%:]/g, encodeURIComponent);
    if (id === undefined) return name;
    if (typeof id !== "string" || id === "")
      throw MoonqError.invalid("a schedule's id", "a non-empty string", id);
    return `${name}:${id}`;
  }
}
