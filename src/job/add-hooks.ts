import { MoonqError } from "../base/moonq-error.ts";
import type { JobInput } from "../record/draft.ts";
import type { Job } from "./job.ts";

/** Wraps every add: one job, a bulk or a graph. */
export type AddHook<TData = unknown, TResult = unknown, TName extends string = string> = (
  jobs: readonly JobInput<TData, TName>[],
  next: (jobs?: readonly JobInput<TData, TName>[]) => Promise<Job<TData, TResult, TName>[]>,
) => Promise<Job<TData, TResult, TName>[]>;

/** A hook need not carry over a queue that it does not know of. */
function inQueueOf(given: JobInput | undefined, passed: JobInput): JobInput {
  return given?.queue === undefined ? passed : { queue: given.queue, ...passed };
}

/** Passes jobs through the hooks from `index` on, and then to `store`. */
export async function throughHooks(
  hooks: readonly AddHook[],
  jobs: readonly JobInput[],
  store: (jobs: readonly JobInput[]) => Promise<Job[]>,
  index = 0,
): Promise<Job[]> {
  const hook = hooks[index];
  if (!hook || !Array.isArray(jobs)) return store(jobs);
  return hook(jobs, async (next = jobs) => {
    if (next.length !== jobs.length)
      throw new MoonqError("INVALID_CALL", "an add hook must pass on as many jobs as it got");
    const passed = next === jobs ? next : next.map((job, i) => inQueueOf(jobs[i], job));
    return throughHooks(hooks, passed, store, index + 1);
  });
}
