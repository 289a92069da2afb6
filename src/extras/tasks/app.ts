import {
  type AddHook,
  type CloseOptions,
  checkJobOptions,
  checkOptionNames,
  type FlowJobs,
  type FlowNode,
  type GraphNode,
  type Job,
  type JobInput,
  type JobOptions,
  type JobRef,
  MoonqError,
  type Processor,
  Queue,
  type QueueOptions,
  UnrecoverableError,
  type Worker,
  type WorkerOptions,
} from "../../index.ts";
import type { NotInferred } from "../inference/index.ts";
import { admit } from "./admission.ts";
import { AppWorker } from "./app-worker.ts";
import {
  type Definition,
  defineTask,
  isDefinition,
  type TaskDefinition,
  type TaskOptions,
  type TaskSpec,
} from "./definition.ts";
import {
  type AnyMeta,
  DEFAULT_KEYS,
  failureOptionsOf,
  metaOf,
  overlay,
  type TaskDefaults,
} from "./options.ts";
import { ValidationError } from "./schema.ts";
import { type Host, Task } from "./task.ts";
import { defineFunction, type TaskFunction, type TaskFunctionOptions, toFunction } from "./task-function.ts";
import { type Patience, toPatience, type UnknownTaskOptions, unknownTask } from "./unknown-task.ts";

/** The options that it shares with a Queue apply to the app's workers too. */
export interface TasksOptions<TContext = undefined>
  extends Omit<QueueOptions, "connection" | "defaultJobOptions"> {
  /** As for a Queue. It is not looked at before Redis is needed, so a build or a unit test can leave it unset. */
  connection?: QueueOptions["connection"] | undefined;
  /** The queue of the tasks that name none. Default "default". */
  queue?: string;
  /** Services for handlers, never stored. A factory is called when a handler first needs it, and again only if it threw. */
  context?: TContext | (() => TContext | Promise<TContext>);
  /** Options for every task. */
  defaults?: TaskDefaults;
  /** What a worker does with a job whose task it lacks. */
  unknownTask?: UnknownTaskOptions;
}

export interface WorkOptions extends Omit<WorkerOptions, keyof QueueOptions> {
  /** Run this queue's tasks alone. Default: those of all the app's queues, each queue with these options. */
  queue?: string;
  /**
   * Run them in child processes: the path or URL of a module whose default export is `app.processor`. That module
   * must start no worker, and must export the app's `serializer` if it has one.
   */
  processor?: string | URL;
}

/** A definition whose handler is content with a `TContext`. */
type Suited<TContext> = Pick<TaskDefinition<TContext, unknown, unknown, unknown>, "name" | "~types">;

type Registered<TDefinition, TContext> = TDefinition extends {
  "~types": (ctx: never) => { input: infer TInput; result: infer TResult; meta: infer TMeta };
}
  ? Task<TInput, TResult, TMeta, TContext>
  : never;

type JobOf<TNode> = TNode extends { data: infer TInput; "~result"?: infer TResult }
  ? Job<TInput, TResult>
  : Job;

const QUEUE_KEYS = ["connection", "prefix", "requestTimeout", "maxPayloadSize", "serializer", "durability"];
const BUILT_IN: TaskDefaults = { attempts: 3, backoff: { type: "exponential", delay: 1000 } };

/** A set of tasks, on one queue or several. `createTasks` makes one. */
export class TaskApp<TContext = undefined> {
  readonly #queueName: string;
  readonly #queueOptions: QueueOptions;
  readonly #patience: Patience;
  readonly #makeContext: () => unknown;
  readonly #tasks = new Map<string, Definition>();
  /** For each worker, whether it runs all queues. */
  readonly #workers = new Map<AppWorker, boolean>();
  readonly #queues = new Map<string, Queue>();
  /** Adds that wait for an asynchronous schema, and so are not yet known to the queue. */
  readonly #admitting = new Set<Promise<unknown>>();
  readonly #host: Host = {
    queue: (name) => this.getQueue(name ?? this.#queueName),
    queueOfNode: (name) => name ?? (this.#hasNamedQueues ? this.#queueName : undefined),
    onFailure: (given) => this.#onFailure(given),
    context: () => this.#loadContext(),
    admit: (job) => admit([job], this.#tasks, this.#queueOptions.serializer),
  };
  /** Whether some task names its queue. */
  #hasNamedQueues = false;
  #context: Promise<unknown> | undefined;
  #state: "open" | "closing" | "closed" = "open";

  /** Runs a job by its task, for `drainQueue` or a Worker of your own. */
  readonly processor: Processor = (job) => this.#process(job, undefined);

  /** @internal */
  constructor(options: TasksOptions<TContext>) {
    // A URL may hold a password, so it is not echoed.
    if (typeof options === "string")
      throw new MoonqError("INVALID_OPTION", "createTasks options must be { connection }, got a string");
    checkOptionNames(
      options,
      [...QUEUE_KEYS, "queue", "context", "defaults", "unknownTask"],
      "createTasks options",
    );
    const { queue = "default", context, defaults = {}, unknownTask, ...queueOptions } = options;
    if (typeof queue !== "string" || queue === "") throw MoonqError.invalid("queue", "a queue's name", queue);
    checkOptionNames(defaults, DEFAULT_KEYS, "defaults");
    checkJobOptions(defaults, "defaults");
    this.#queueName = queue;
    this.#queueOptions = { ...queueOptions, defaultJobOptions: overlay(BUILT_IN, defaults) } as QueueOptions;
    this.#patience = toPatience(unknownTask);
    this.#makeContext = typeof context === "function" ? (context as () => unknown) : () => context;
  }

  /**
   * The Queue beneath, to inspect and control. A job that is added to it under a task's name is checked against that
   * task's schemas, but does not get the task's options.
   */
  get queue(): Queue {
    return this.getQueue(this.#queueName);
  }

  /** The Queue of that name, for tasks that have a `queue` of their own. */
  getQueue(name: string): Queue {
    const queue = this.#queues.get(name) ?? new Queue(name, this.#queueOptions).use(this.#admit);
    this.#queues.set(name, queue);
    if (this.#state === "closed") void queue.close();
    return queue;
  }

  /** Defines a task. A name that the app already has throws DUPLICATE_TASK. */
  task<TParsed = void, TInput = TParsed, TResult = unknown, TParsedMeta = AnyMeta, TMeta = TParsedMeta>(
    name: string,
    spec: TaskSpec<TContext, TParsed, TInput, TResult, TParsedMeta, TMeta>,
  ): Task<TInput, TResult, TMeta, TContext> {
    return this.#bind(defineTask<TContext>()(name, spec) as Definition);
  }

  /** Turns a function into one whose calls are jobs of this name. */
  fn<TArgs extends unknown[], TResult>(
    name: string,
    work: (...args: TArgs) => TResult | Promise<TResult>,
    options?: TaskOptions,
  ): TaskFunction<TArgs, TResult>;
  /**
   * The same under the function's own name, which a bundler or a test runner may change. An anonymous or bound
   * function throws UNNAMED_TASK.
   */
  fn<TArgs extends unknown[], TResult>(
    work: (...args: TArgs) => TResult | Promise<TResult>,
    options?: TaskFunctionOptions,
  ): TaskFunction<TArgs, TResult>;
  fn(...given: unknown[]): TaskFunction<unknown[]> {
    const name = typeof given[0] === "string" ? (given.shift() as string) : undefined;
    const [work, options = {}] = given as [(...args: unknown[]) => unknown, TaskFunctionOptions?];
    return toFunction(this.#bind<unknown[], unknown, AnyMeta>(defineFunction(name, work, options)), work);
  }

  /** Adds tasks that were declared with `defineTask`, all or none, and gives them back under the same keys. */
  register<TDefinitions extends Record<string, Suited<TContext>>>(
    definitions: TDefinitions,
  ): { [K in keyof TDefinitions]: Registered<TDefinitions[K], TContext> } {
    if (typeof definitions !== "object" || definitions === null || isDefinition(definitions))
      throw MoonqError.invalid(
        "register's argument",
        "an object of definitions, such as { audit }",
        definitions,
      );
    const entries = Object.entries(definitions) as [string, Definition][];
    const names = new Set<string>();
    for (const [key, definition] of entries) {
      if (!isDefinition(definition))
        throw MoonqError.invalid(MoonqError.show(key), "made by defineTask", definition);
      if (this.#tasks.has(definition.name) || names.has(definition.name)) throw duplicate(definition);
      names.add(definition.name);
    }
    return Object.fromEntries(entries.map(([key, definition]) => [key, this.#bind(definition)])) as never;
  }

  /** Adds a tree of `task.node`s, all or none. */
  async addFlow<TRoot extends FlowNode>(root: TRoot): Promise<{ job: JobOf<TRoot>; children: FlowJobs[] }> {
    return this.queue.addFlow(root) as never;
  }

  /** Adds `task.node`s that depend on one another, all or none, and gives their jobs by ref. */
  async addGraph<const TNodes extends readonly GraphNode[]>(
    nodes: TNodes &
      NotInferred<readonly { ref: string; dependsOn?: readonly (TNodes[number]["ref"] | JobRef)[] }[]>,
  ): Promise<{ [TNode in TNodes[number] as TNode["ref"]]: JobOf<TNode> }> {
    return this.queue.addGraph(nodes) as never;
  }

  /**
   * Starts a Worker for the app's tasks, those defined later too. Unless it is given a `queue`, its events and
   * methods cover all the app's queues, but its `name`, `id` and `rateLimit` are of the app's own.
   */
  work(options: WorkOptions = {}): Worker {
    if (this.#state !== "open") throw new MoonqError("CLOSED", "work() was called on a closed app");
    if (typeof options !== "object" || options === null)
      throw MoonqError.invalid("work options", "an object", options);
    const { queue, processor, ...rest } = options;
    if (processor !== undefined && typeof processor !== "string" && !(processor instanceof URL))
      throw MoonqError.invalid("processor", "a file path or a URL", processor);
    const worker: AppWorker = new AppWorker(
      queue ?? this.#queueName,
      processor ?? ((job) => this.#process(job, worker)),
      { ...this.#queueOptions, ...rest },
      () => this.#workers.delete(worker),
    );
    this.#workers.set(worker, queue === undefined);
    for (const task of this.#tasks.values()) this.#cover(task);
    return worker;
  }

  /** Closes the app's workers as `Worker.close` does, and then its queues: running handlers can still enqueue. */
  async close(how?: boolean | CloseOptions): Promise<void> {
    if (this.#state === "open") this.#state = "closing";
    await Promise.all([...this.#workers.keys()].map((worker) => worker.close(how)));
    await Promise.allSettled(this.#admitting);
    this.#state = "closed";
    await Promise.all([...this.#queues.values()].map((queue) => queue.close()));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #bind<TInput, TResult, TMeta>(definition: Definition): Task<TInput, TResult, TMeta, TContext> {
    if (this.#tasks.has(definition.name)) throw duplicate(definition);
    this.#tasks.set(definition.name, definition);
    this.#hasNamedQueues ||= definition.queue !== undefined;
    this.#cover(definition);
    return new Task(definition, this.#host);
  }

  #cover({ queue }: Definition): void {
    for (const [worker, runsAll] of this.#workers) if (runsAll && queue !== undefined) worker.cover(queue);
  }

  /** An `onFailure` that names a task gets that task's queue and options. */
  #onFailure(given = this.#queueOptions.defaultJobOptions?.onFailure): JobOptions["onFailure"] {
    const task = this.#tasks.get(given?.name ?? "");
    if (!given || !task) return given;
    const queue = given.queue ?? this.#host.queueOfNode(task.queue);
    return { ...given, queue, opts: { ...failureOptionsOf(task), ...given.opts } };
  }

  readonly #admit: AddHook = (given, next) => {
    const jobs = given.map((job) => this.#withOnFailure(job));
    const admitted = admit(jobs, this.#tasks, this.#queueOptions.serializer);
    if (!(admitted instanceof Promise)) return next(jobs);
    const adding = admitted.then(next);
    this.#admitting.add(adding);
    return adding.finally(() => this.#admitting.delete(adding));
  };

  /** For a job that is added to a Queue of the app, and not through its task. */
  #withOnFailure(job: JobInput): JobInput {
    const { opts = {} } = Object(job) as JobInput;
    const onFailure = job && opts?.constructor === Object && this.#onFailure(opts.onFailure);
    return onFailure ? { ...job, opts: { ...opts, onFailure } } : job;
  }

  #loadContext(): Promise<unknown> {
    this.#context ??= (async () => this.#makeContext())().catch((error: unknown) => {
      this.#context = undefined;
      throw error;
    });
    return this.#context;
  }

  async #process(job: Job, worker: Worker | undefined): Promise<unknown> {
    const task = this.#tasks.get(job.name);
    if (!task) throw unknownTask(job, this.#tasks.keys(), this.#patience, worker);
    const parsed = await task.parse(job.data, metaOf(job.opts)).catch((error: unknown) => {
      // A schema that throws, as when its lookup fails, gets its retries. A verdict would be the same next time.
      if (!(error instanceof ValidationError)) throw error;
      throw new UnrecoverableError(error.message, { code: error.code, cause: error });
    });
    return task.handler({ ...parsed, ctx: await this.#loadContext(), job });
  }
}

function duplicate({ name }: Definition): MoonqError {
  return new MoonqError("DUPLICATE_TASK", `the app already has a task named ${MoonqError.show(name)}`);
}

/** Makes an app to define tasks on. It connects when a task is first enqueued or a worker starts. */
export function createTasks<TContext = undefined>(options: TasksOptions<TContext> = {}): TaskApp<TContext> {
  return new TaskApp(options);
}
