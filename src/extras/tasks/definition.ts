import { checkJobOptions, checkOptionNames, type Job, MoonqError } from "../../index.ts";
import { inlineJob } from "./inline-job.ts";
import {
  type AnyMeta,
  type CallOptions,
  checkMeta,
  DEFAULT_KEYS,
  overlay,
  type TaskDefaults,
  toJobOptions,
} from "./options.ts";
import { checkSchema, parse, type StandardSchema } from "./schema.ts";

export interface HandlerArguments<TInput = unknown, TContext = unknown, TMeta = AnyMeta> {
  /** The output of the `input` schema. */
  input: TInput;
  ctx: TContext;
  /** The output of the `meta` schema. A call may leave meta out, so any field can be missing. */
  meta: Partial<TMeta>;
  job: Job;
}

export interface TaskOptions extends TaskDefaults {
  /**
   * How many of this task's jobs may run at once, across all workers. Its jobs are then in the group `task:<name>`,
   * and can have no other. Default: no limit.
   */
  concurrency?: number;
  /** The queue of its jobs, which can have workers of its own. Default: the app's. */
  queue?: string;
}

export interface TaskSpec<TContext, TParsed, TInput, TResult, TParsedMeta, TMeta> extends TaskOptions {
  /** The schema that its input must fit. */
  input?: StandardSchema<TInput, TParsed>;
  /** Checked like `input`, when a call gives meta. */
  meta?: StandardSchema<TMeta, TParsedMeta>;
  handler: (args: HandlerArguments<TParsed, TContext, TParsedMeta>) => TResult | Promise<TResult>;
}

export interface RunOptions<TContext = unknown, TMeta = AnyMeta> {
  /** Stands in for the app's context. */
  ctx?: TContext;
  /** The meta that the handler gets. */
  meta?: TMeta;
  /** Becomes `job.signal`. */
  signal?: AbortSignal;
}

/** A definition whatever its types, as the app sees it. */
export type Definition = TaskDefinition<unknown, unknown, unknown, unknown>;

type Spec = TaskSpec<unknown, unknown, unknown, unknown, unknown, unknown>;

/** In the global registry, so that another copy of moonq, as in a bundle, knows a definition too. */
const DEFINITION = Symbol.for("moonq.TaskDefinition");

export const isDefinition = (value: unknown): boolean => DEFINITION in Object(value);

/** A task that belongs to no app yet. `app.register` makes it one that can be enqueued. */
export class TaskDefinition<TContext = unknown, TInput = void, TResult = unknown, TMeta = AnyMeta> {
  readonly name: string;
  /** For the compiler alone: it is never set. */
  declare readonly "~types": (ctx: TContext) => { input: TInput; result: TResult; meta: TMeta };
  /** @internal */
  readonly schemas: Pick<Spec, "input" | "meta">;
  /** @internal */
  readonly handler: Spec["handler"];
  /** @internal */
  readonly concurrency: number | undefined;
  /** @internal */
  readonly queue: string | undefined;
  /** @internal */
  readonly defaults: TaskDefaults;

  /** @internal */
  readonly [DEFINITION] = true;

  /** @internal */
  constructor(name: string, spec: Spec) {
    if (typeof name !== "string" || name === "" || !name.isWellFormed())
      throw MoonqError.invalid("a task's name", "a non-empty string", name);
    const task = `the task ${MoonqError.show(name)}`;
    checkOptionNames(spec, ["handler", "input", "meta", "concurrency", "queue", ...DEFAULT_KEYS], task);
    const { handler, input, meta, concurrency, queue, ...defaults } = spec;
    if (typeof handler !== "function")
      throw MoonqError.invalid(`the handler of ${task}`, "a function", handler);
    checkSchema(input, `the input of ${task}`);
    checkSchema(meta, `the meta of ${task}`);
    if (concurrency !== undefined && !(Number.isSafeInteger(concurrency) && concurrency >= 1))
      throw MoonqError.invalid(`the concurrency of ${task}`, "an integer of at least 1", concurrency);
    if (queue !== undefined && (typeof queue !== "string" || !/^[^}]/.test(queue) || !queue.isWellFormed()))
      throw MoonqError.invalid(`the queue of ${task}`, "a queue's name", queue);
    checkJobOptions(toJobOptions({ name, concurrency }, defaults), task);
    this.name = name;
    this.schemas = { input, meta };
    this.handler = handler;
    this.concurrency = concurrency;
    this.queue = queue;
    this.defaults = defaults;
  }

  /** Checks the input and runs the handler here and now, once, with no app and no Redis. */
  async run(
    input: TInput,
    ...[options = {}]: unknown extends TContext
      ? [options?: RunOptions<TContext, TMeta>]
      : [options: RunOptions<TContext, TMeta> & { ctx: TContext }]
  ): Promise<TResult> {
    return this.runInline(input, options, {}, () => options.ctx);
  }

  /** @internal `options` are laid over `base`, and `context` is asked only if they have no `ctx`. */
  async runInline(
    input: unknown,
    options: RunOptions<unknown, unknown>,
    base: CallOptions<unknown>,
    context: () => unknown,
  ): Promise<TResult> {
    checkOptionNames(options, ["ctx", "meta", "signal"], "run options");
    const job = inlineJob(this.name, input, options.signal);
    const parsed = await this.parse(input, overlay(base, { meta: options.meta }).meta);
    return (await this.handler({ ...parsed, ctx: options.ctx ?? (await context()), job })) as TResult;
  }

  /** @internal The input and meta as the handler is to see them. */
  async parse(input: unknown, meta: unknown): Promise<{ input: unknown; meta: AnyMeta }> {
    const { name, schemas } = this;
    checkMeta(meta);
    const parsed = schemas.input ? await parse(schemas.input, input, name, "input") : input;
    if (!schemas.meta) return { input: parsed, meta: (meta ?? {}) as AnyMeta };
    if (meta !== undefined)
      return { input: parsed, meta: (await parse(schemas.meta, meta, name, "meta")) as AnyMeta };
    // Meta may always be left out. A schema that is content with that still supplies its defaults.
    const verdict = await schemas.meta["~standard"].validate({});
    return { input: parsed, meta: verdict.issues ? {} : (verdict.value as AnyMeta) };
  }
}

export type DefineTask<TContext> = <
  TParsed = void,
  TInput = TParsed,
  TResult = unknown,
  TParsedMeta = AnyMeta,
  TMeta = TParsedMeta,
>(
  name: string,
  spec: TaskSpec<TContext, TParsed, TInput, TResult, TParsedMeta, TMeta>,
) => TaskDefinition<TContext, TInput, TResult, TMeta>;

/**
 * Declares a task without an app. In `defineTask<Context>()(name, spec)`, the empty call lets you name the context's
 * type while the others are inferred.
 */
export const defineTask = ((...args: [] | [string, Spec]) =>
  args.length === 0 ? defineTask : new TaskDefinition(...args)) as DefineTask<unknown> &
  (<TContext>() => DefineTask<TContext>);
