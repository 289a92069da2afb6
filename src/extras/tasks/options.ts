import { type JobOptions, MoonqError, type OnFailure } from "../../index.ts";

/** The meta of a task that has no schema for it. */
export type AnyMeta = Record<string, unknown>;

/** The options of one call: a job's but `neededBy`, and the task's own `meta`. */
export interface CallOptions<TMeta = AnyMeta> extends Omit<JobOptions, "meta" | "neededBy"> {
  /** JSON that travels with the job, such as a request's id. It is stored at `job.opts.meta.task`. */
  meta?: TMeta;
}

export const DEFAULT_KEYS = [
  "attempts",
  "backoff",
  "backoffStrategy",
  "delay",
  "delayAfter",
  "priority",
  "lifo",
  "timeout",
  "expiresIn",
  "removeOnComplete",
  "removeOnFail",
  "deduplication",
  "group",
  "reference",
  "onDependencyFailure",
  "failurePolicy",
  "onFailure",
] as const satisfies (keyof JobOptions)[];

/** The job options that an app or a task can set for all its jobs. */
export type TaskDefaults = Pick<JobOptions, (typeof DEFAULT_KEYS)[number]>;

export const CALL_KEYS = [
  ...DEFAULT_KEYS,
  ...(["jobId", "runAt", "expiresAt", "dependsOn", "inherit", "meta"] satisfies (keyof JobOptions)[]),
];

/** Where a task's meta stands in the job's, beside what other extras put there. */
const META_KEY = "task";

export const metaOf = (opts: JobOptions | undefined): unknown => opts?.meta?.[META_KEY];

const RIVALS = [
  ["delay", "runAt"],
  ["expiresIn", "expiresAt"],
] as const;

export function checkMeta(meta: unknown): void {
  if (meta !== undefined && (typeof meta !== "object" || meta === null || Array.isArray(meta)))
    throw MoonqError.invalid("meta", "an object", meta, "INVALID_META");
}

/** Lays `upper` over `lower`. What is undefined overrides nothing, and the two metas are merged. */
export function overlay(lower: CallOptions<unknown>, upper: CallOptions<unknown>): CallOptions<unknown> {
  checkMeta(upper.meta);
  const options = { ...lower };
  for (const [relative, absolute] of RIVALS) {
    if (upper[relative] !== undefined) delete options[absolute];
    if (upper[absolute] !== undefined) delete options[relative];
  }
  Object.assign(
    options,
    Object.fromEntries(Object.entries(upper).filter(([, value]) => value !== undefined)),
  );
  if (lower.meta && upper.meta) options.meta = { ...lower.meta, ...upper.meta };
  return options;
}

/** Those of a task's options that its job can have when `onFailure` adds it. */
export function failureOptionsOf(task: {
  name: string;
  concurrency: number | undefined;
  defaults: TaskDefaults;
}): OnFailure["opts"] {
  const { attempts, backoff, timeout, priority, group, removeOnComplete, removeOnFail } = toJobOptions(task, {
    ...task.defaults,
  });
  return { attempts, backoff, timeout, priority, group, removeOnComplete, removeOnFail };
}

/** A task's cap is a group of its own, and a job is in one group at most. */
export function toJobOptions(
  { name, concurrency }: { name: string; concurrency: number | undefined },
  { meta, ...options }: CallOptions<unknown>,
): JobOptions {
  const opts: JobOptions = options;
  if (meta !== undefined) opts.meta = { [META_KEY]: meta };
  if (concurrency === undefined) return opts;
  if (opts.group !== undefined) {
    const message = `the task ${MoonqError.show(name)} has a concurrency, so its jobs cannot have a group`;
    throw new MoonqError("INVALID_OPTION", message);
  }
  opts.group = { id: `task:${name}`, concurrency, ordered: false };
  return opts;
}
