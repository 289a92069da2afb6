import { checkOptionNames, MoonqError, type Queue } from "../../index.ts";
import { byName, checkAuthorize, checkBasePath, readBody, reporter } from "../web/index.ts";
import { failure } from "./responses.ts";
import { type Action, ROUTES } from "./routes.ts";

export type { Action };

/** What a request asks to do. */
export interface Access {
  action: Action;
  /** The name in the URL or in a job's options, which need not be one of `queues`. */
  queue: string;
  /** Set if it is about one job. */
  jobId: string | undefined;
  /** Set for a route of one group. */
  groupId?: string;
}

export interface HandlerOptions {
  /** The queues to serve, of any data type. The handler never closes them. */
  queues: readonly Pick<Queue, "name" | "getJobCounts">[];
  /**
   * Runs before the body or Redis is read. Only `true` lets the request in. A Response is sent as it is, and anything
   * else gives 403.
   */
  authorize(request: Request, access: Access): boolean | Response | Promise<boolean | Response>;
  /** The path under which the handler is mounted, such as "/api". Default none. */
  basePath?: string;
  /** The most bytes that a request's body may take. Default 1 MiB. */
  maxBodySize?: number;
  /** Hears the cause of every answer with a 5xx status. What it throws or rejects with is a process warning. */
  onError?(error: unknown, request: Request): void;
}

function checkOptions(options: HandlerOptions): Required<HandlerOptions> {
  checkOptionNames(options, ["queues", "authorize", "basePath", "maxBodySize", "onError"], "handler options");
  const { queues, authorize, basePath = "", maxBodySize = 1_048_576, onError = () => {} } = options;
  checkAuthorize(authorize);
  if (!Number.isSafeInteger(maxBodySize) || maxBodySize < 1)
    throw MoonqError.invalid("maxBodySize", "a number of bytes of at least 1", maxBodySize);
  return { queues, authorize, basePath: checkBasePath(basePath, "basePath"), maxBodySize, onError };
}

/** Splits a URL's path into the queue, the id of a job or a group, and the rest as a route names it. */
function parsePath(pathname: string, root: string): { name: string; id?: string; path: string } {
  const parts = pathname.startsWith(root) ? pathname.slice(root.length).replace(/\/$/, "").split("/") : [];
  const [name = "", ...rest] = parts;
  const path = rest.map((part, i) => (i === 1 && part ? ":id" : part)).join("/");
  try {
    return { name: decodeURIComponent(name), id: rest[1] && decodeURIComponent(rest[1]), path };
  } catch {
    throw MoonqError.invalid("the path", "percent-encoded UTF-8", pathname, "INVALID_PATH");
  }
}

/** A JSON API for the queues, as a fetch handler for any runtime. docs/http.md lists its routes. */
export function createHandler(options: HandlerOptions): (request: Request) => Promise<Response> {
  const { queues, authorize, basePath, maxBodySize, onError } = checkOptions(options);
  const report = reporter(onError);
  const served = byName(queues);
  const root = `${basePath}/queues/`;

  async function handle(request: Request): Promise<Response> {
    const { pathname, searchParams: query } = new URL(request.url);
    const { name, id, path } = parsePath(pathname, root);
    const routes = ROUTES.filter((candidate) => candidate.path === path);
    if (routes.length === 0)
      throw new MoonqError(
        "NOT_FOUND",
        `there is no route ${MoonqError.show(pathname)}; all start with ${root}`,
      );
    const route = routes.find(({ method }) => method === request.method);
    if (!route) {
      const allow = routes.map(({ method }) => method).join(", ");
      return failure(MoonqError.invalid("the method", allow, request.method, "METHOD_NOT_ALLOWED"), {
        allow,
      });
    }
    const reach = (action: Action, queue: string, jobId?: string): Promise<Response | undefined> =>
      admit(request, { action, queue, jobId });
    const target = path.startsWith("groups/") ? { jobId: undefined, groupId: id } : { jobId: id };
    const refusal = await admit(request, { action: route.action, queue: name, ...target });
    if (refusal) return refusal;
    const body = route.method === "POST" ? await readBody(request, maxBodySize) : undefined;
    return route.answer({ queue: served.get(name) as Queue, id: id ?? "", query, body, reach });
  }

  async function admit(request: Request, access: Access): Promise<Response | undefined> {
    // Before the queue is looked up, so that a stranger cannot learn which exist.
    const verdict = await authorize(request, access);
    if (verdict instanceof Response) return verdict;
    if (verdict !== true) throw new MoonqError("FORBIDDEN", "the request is not authorized");
    if (served.has(access.queue)) return undefined;
    throw new MoonqError("QUEUE_NOT_FOUND", `there is no queue ${MoonqError.show(access.queue)}`);
  }

  return async (request) => {
    try {
      return await handle(request);
    } catch (error) {
      const response = failure(error);
      if (response.status >= 500) void report(error, request);
      return response;
    }
  };
}
