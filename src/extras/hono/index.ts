import type { Context, Env, MiddlewareHandler } from "hono";
import { checkOptionNames, MoonqError } from "../../index.ts";
import type { NotInferred } from "../inference/index.ts";
import { warnOfPeer } from "../peers/index.ts";

/** A task, or a function of `app.fn`. */
interface Bindable {
  with(options: never): unknown;
}

/** The meta that suits every one of the tasks. */
type SharedMeta<TTasks extends Record<string, Bindable>> = {
  [K in keyof TTasks]: (
    meta: Parameters<TTasks[K]["with"]>[0] extends { meta?: infer M } ? M : never,
  ) => void;
}[keyof TTasks] extends (meta: infer TMeta) => void
  ? TMeta
  : never;

/** The `Env` of a Hono app whose routes are declared apart from its `use(withTasks(…))`. */
export interface TasksEnv<TTasks> {
  Variables: { tasks: TTasks };
}

export interface WithTasksOptions<TMeta, TEnv extends Env = Env> {
  /** The meta of every job that a request enqueues. A call's own is merged over it. */
  meta?: (c: Context<TEnv>) => TMeta | Promise<TMeta>;
}

/** Hono middleware that puts the tasks on `c.var.tasks`, bound to the request's meta. */
export function withTasks<TTasks extends Record<string, Bindable>, TEnv extends Env = Env>(
  tasks: TTasks,
  options: WithTasksOptions<NotInferred<SharedMeta<TTasks>>, TEnv> = {},
): MiddlewareHandler<TasksEnv<TTasks>> {
  // No code of Hono is loaded here, so the copy that is found need not be the app's: it is no ground to refuse.
  warnOfPeer("hono", "moonq/hono");
  checkOptionNames(options, ["meta"], "withTasks options");
  const { meta: metaOf } = options;
  if (metaOf !== undefined && typeof metaOf !== "function")
    throw MoonqError.invalid("meta", "a function", metaOf);
  const entries = Object.entries(tasks ?? {});
  if (entries.length === 0 || entries.some(([, task]) => typeof task?.with !== "function"))
    throw MoonqError.invalid(
      "withTasks's first argument",
      "an object of an app's tasks, such as { audit }",
      tasks,
    );
  return async (c, next) => {
    const meta = await metaOf?.(c as unknown as Context<TEnv>);
    const bind = ([key, task]: [string, Bindable]): [string, unknown] => [key, task.with({ meta } as never)];
    c.set("tasks", meta === undefined ? tasks : (Object.fromEntries(entries.map(bind)) as TTasks));
    await next();
  };
}
