import type { JobInput, Serializer } from "../../index.ts";
import type { Definition } from "./definition.ts";
import { metaOf } from "./options.ts";
import { type Part, parse, ValidationError } from "./schema.ts";

const DATE_HINT = " (JSON stores a Date as a string: coerce it in the schema, or for input use a serializer)";

function textOf(value: unknown, serializer: Serializer): string | undefined {
  try {
    return serializer.stringify(value);
  } catch {
    return undefined;
  }
}

function blamesDate({ issues }: ValidationError, value: unknown): boolean {
  return issues.some(({ path }) => path.reduce((inner, key) => Object(inner)[key], value) instanceof Date);
}

/** Throws or rejects if the value does not fit. It gives a promise only if the schema is asynchronous. */
function check(
  task: Definition,
  part: Part,
  value: unknown,
  serializer: Serializer,
  label: string,
): Promise<unknown> | undefined {
  const schema = task.schemas[part];
  if (!schema) return undefined;
  const text = value === undefined ? "" : textOf(value, serializer);
  // Either it holds a `resultOf`, and is checked once that has a value, or the queue is about to refuse it.
  if (text === undefined) return undefined;
  const explain = (error: unknown): never => {
    if (error instanceof ValidationError)
      error.message =
        label + error.message + (serializer === JSON && blamesDate(error, value) ? DATE_HINT : "");
    throw error;
  };
  try {
    // The schema sees what the worker will, and cannot alter what is stored.
    const parsed = parse(schema, value === undefined ? value : serializer.parse(text), task.name, part);
    return parsed instanceof Promise ? parsed.catch(explain) : undefined;
  } catch (error) {
    return explain(error);
  }
}

/** Notes a value. The function gives it back as it was, even if the caller has changed it since. */
function note(value: unknown, serializer: Serializer): () => unknown {
  const text = textOf(value, serializer);
  return () => (text === undefined || text === textOf(value, serializer) ? value : serializer.parse(text));
}

/** The same for a job's data and options. */
function snapshot<T extends Partial<JobInput>>(job: T, serializer: Serializer): () => T {
  if (typeof job !== "object" || job === null) return () => job;
  const copy = { ...job };
  const data = note(job.data, serializer);
  if (job.opts?.constructor !== Object) return () => ({ ...copy, data: data() });
  const options = Object.entries(job.opts).map(([key, value]) => [key, note(value, JSON)] as const);
  return () => ({
    ...copy,
    data: data(),
    opts: Object.fromEntries(options.map(([key, value]) => [key, value()])),
  });
}

/**
 * Checks the jobs that are tasks against their schemas, and gives the jobs to add. Unless a schema is
 * asynchronous or refuses, it answers at once, so that calls reach the queue in their tick and in order.
 */
export function admit<T extends Partial<JobInput>>(
  jobs: readonly T[],
  tasks: ReadonlyMap<string, Definition>,
  serializer: Serializer = JSON,
): readonly T[] | Promise<readonly T[]> {
  const checks: (Promise<unknown> | undefined)[] = [];
  try {
    for (const [index, job] of jobs.entries()) {
      const task = tasks.get(job?.name ?? "");
      if (!task) continue;
      const label = jobs.length > 1 ? `jobs[${index}]: ` : "";
      const meta = metaOf(job.opts);
      // What a job inherits is known only when it starts.
      if (!job.opts?.inherit) checks.push(check(task, "input", job.data, serializer, label));
      if (meta !== undefined) checks.push(check(task, "meta", meta, JSON, label));
    }
  } catch (error) {
    // Not thrown, as the checks under way may yet reject, and must not go unhandled.
    return Promise.all([...checks, Promise.reject(error)]).then(() => []);
  }
  if (!checks.some(Boolean)) return jobs;
  const snapshots = jobs.map((job) => snapshot(job, serializer));
  return Promise.all(checks).then(() => snapshots.map((restore) => restore()));
}
