import {
  checkOptionNames,
  type Duration,
  type Job,
  type JobRef,
  MoonqError,
  type ScheduleInfo,
  type Time,
} from "../../index.ts";
import type { NotInferred } from "../inference/index.ts";
import { type Definition, TaskDefinition, type TaskOptions } from "./definition.ts";
import { type AnyMeta, type CallOptions, DEFAULT_KEYS } from "./options.ts";
import { type NodeOptions, type ScheduleOptions, type Task, type TaskNode, TIMING_KEYS } from "./task.ts";

/** The options of `app.fn` when it is given no name. */
export interface TaskFunctionOptions extends TaskOptions {
  /** The name of its jobs. Default: the function's own. */
  name?: string;
}

/**
 * A function whose calls become jobs, as `app.fn` gives it. A job's data is the list of arguments. Its methods work as
 * those of a `Task` do.
 */
export interface TaskFunction<TArgs extends unknown[] = [], TResult = unknown> {
  /** Enqueues a call. */
  (...args: TArgs): Promise<Job<TArgs, TResult>>;
  readonly name: string;
  delay(delay: Duration): (...args: TArgs) => Promise<Job<TArgs, TResult>>;
  at(time: Time): (...args: TArgs) => Promise<Job<TArgs, TResult>>;
  /** Creates the function's schedule or replaces it. Give each of several an `id`. */
  cron(
    pattern: string,
    options?: Omit<ScheduleOptions, "cron" | "every" | "meta">,
  ): (...args: TArgs) => Promise<ScheduleInfo<TArgs>>;
  unschedule(id?: string): Promise<boolean>;
  enqueueAndWait(...args: TArgs): Promise<TResult>;
  run(...args: TArgs): Promise<TResult>;
  node<const TRef extends string | undefined = undefined, const TNeeds extends string | JobRef = never>(
    args: TArgs,
    options?: Omit<NodeOptions<AnyMeta, TRef, TNeeds>, "inherit">,
  ): NotInferred<TaskNode<TArgs, TResult, TRef, TNeeds>>;
  resultOf: Task<TArgs, TResult>["resultOf"];
  with(options: CallOptions): TaskFunction<TArgs, TResult>;
}

/** Names that the runtime makes up, which say nothing of the function and would collide across modules. */
const MADE_UP = /^(|anonymous|default|bound .*)$/;

/** JSON turns undefined in an array into null, which a default parameter ignores: meta notes where it stood. */
function pack<TArgs extends unknown[]>(args: TArgs): [input: TArgs, options: { meta?: AnyMeta }] {
  const input = args.slice(0, args.findLastIndex((arg) => arg !== undefined) + 1) as TArgs;
  const undefinedArguments = input.flatMap((arg, index) => (arg === undefined ? [index] : []));
  return [input, undefinedArguments.length > 0 ? { meta: { undefinedArguments } } : {}];
}

function unpack(input: unknown[], { undefinedArguments: gaps }: AnyMeta): unknown[] {
  return Array.isArray(gaps) ? input.map((arg, index) => (gaps.includes(index) ? undefined : arg)) : input;
}

/** The data of a job that `onFailure` has added, which is then the function's one argument. */
const isFailedJob = (value: unknown): boolean =>
  ["id", "queue", "name", "reason"].every((field) => typeof Object(value)[field] === "string");

export function defineFunction(
  givenName: string | undefined,
  work: (...args: never) => unknown,
  options: TaskFunctionOptions,
): Definition {
  if (typeof work !== "function") throw MoonqError.invalid("fn's argument", "a function", work);
  const names = ["concurrency", "queue", ...DEFAULT_KEYS];
  checkOptionNames(options, givenName === undefined ? ["name", ...names] : names, "fn options");
  const { name = givenName ?? work.name, ...rest } = options;
  if ((options.name ?? givenName) === undefined && MADE_UP.test(name)) {
    const message = 'the function has no name, by which a worker could find it: write app.fn("name", fn)';
    throw new MoonqError("UNNAMED_TASK", message);
  }
  const validate = (value: unknown) =>
    Array.isArray(value) || isFailedJob(value)
      ? { value: Array.isArray(value) ? value : [value] }
      : { issues: [{ message: "expected a list of arguments" }] };
  return new TaskDefinition(name, {
    ...rest,
    input: { "~standard": { version: 1, validate } },
    handler: ({ input, meta }) => work(...(unpack(input as unknown[], meta) as never)),
  });
}

export function toFunction<TArgs extends unknown[], TResult>(
  task: Task<TArgs, TResult>,
  work: (...args: TArgs) => TResult | Promise<TResult>,
): TaskFunction<TArgs, TResult> {
  type Members = Omit<TaskFunction<TArgs, TResult>, "name">;
  const members: Members = {
    delay:
      (delay) =>
      (...args) =>
        task.delay(delay, ...pack(args)),
    at:
      (time) =>
      (...args) =>
        task.at(time, ...pack(args)),
    cron:
      (cron, options = {}) =>
      async (...args) => {
        checkOptionNames(options, ["id", ...TIMING_KEYS], "cron options");
        const [input, { meta }] = pack(args);
        return task.schedule({ ...options, cron, input, meta });
      },
    unschedule: (id) => task.unschedule(id),
    enqueueAndWait: (...args) => task.enqueueAndWait(...pack(args)),
    run: async (...args) => work(...args),
    node(args, options) {
      if (!Array.isArray(args)) throw MoonqError.invalid("a node's arguments", "an array", args);
      const [input, packing] = pack(args);
      return task.with(packing).node(input, options);
    },
    resultOf: task.resultOf.bind(task),
    with: (options) => toFunction(task.with(options), work),
  };
  const enqueue = (...args: TArgs): Promise<Job<TArgs, TResult>> => task.enqueue(...pack(args));
  return Object.assign(Object.defineProperty(enqueue, "name", { value: task.name }), members);
}
