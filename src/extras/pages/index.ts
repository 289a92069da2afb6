import { checkOptionNames, MoonqError, type Queue } from "../../index.ts";
import { HiddenFields } from "../redaction/index.ts";
import {
  byName,
  checkAuthorize,
  checkBasePath,
  isCrossSite,
  reporter,
  shownError,
  statusOf,
} from "../web/index.ts";
import { isAction, perform } from "./actions.ts";
import { document, section } from "./frame.ts";
import { html } from "./html.ts";
import { jobPage } from "./job-page.ts";
import { indexPage, queuePage } from "./queue-page.ts";
import { type PageAccess, trail, type Visit } from "./visit.ts";

export type { PageAccess };

type Queues = readonly Pick<Queue, "name" | "getJobCounts">[];

export interface PagesOptions {
  /**
   * The queues to show, of one connection and prefix. It never closes them. A function is told the name that is
   * wanted, if one is.
   */
  queues: Queues | ((name: string | undefined) => Queues | Promise<Queues>);
  /**
   * Runs before Redis is read, and again for each button and link that a page might show. Only `true` allows it. A
   * Response to the request itself, such as a redirect to your login, is sent as it is.
   */
  authorize(request: Request, access: PageAccess): boolean | Response | Promise<boolean | Response>;
  /** The path under which the handler is mounted, such as "/admin/jobs". Default none. */
  basePath?: string;
  /** The path of Bull Board, for a link back to it. Default none. */
  boardPath?: string;
  /** Show no button, and refuse every change. Default false. */
  readOnly?: boolean;
  /** Fields to hide, as for `moonq/bull-board`. Default none. */
  redact?: readonly string[];
  /** Hears the cause of every answer with a 5xx status. */
  onError?(error: unknown, request: Request): void;
}

const OPTIONS = ["queues", "authorize", "basePath", "boardPath", "readOnly", "redact", "onError"];

function accessOf({ method }: Request, path: string, query: URLSearchParams): PageAccess {
  const required = (name: string): string => {
    const value = query.get(name);
    if (!value) throw new MoonqError("INVALID_PATH", `the address must have a ${name}`);
    return value;
  };
  if (!["/", "/queue", "/job"].includes(path)) throw new MoonqError("NOT_FOUND", "there is no such page");
  const queue = path === "/" ? undefined : required("queue");
  const jobId = path === "/job" ? required("id") : undefined;
  if (method === "GET" || method === "HEAD") return { action: jobId ? "get" : "list", queue, jobId };
  if (method !== "POST" || !jobId)
    throw new MoonqError("METHOD_NOT_ALLOWED", "this page takes no such request");
  const action = query.get("action");
  if (!isAction(action)) throw MoonqError.invalid("action", "cancel, retry, promote or send", action);
  return { action, queue, jobId };
}

/** Pages for a job and for a queue, as a fetch handler for any runtime. docs/dashboard.md describes them. */
export function createPages(options: PagesOptions): (request: Request) => Promise<Response> {
  checkOptionNames(options, OPTIONS, "pages options");
  const { queues, authorize, readOnly = false } = options;
  checkAuthorize(authorize);
  if (typeof readOnly !== "boolean") throw MoonqError.invalid("readOnly", "true or false", readOnly);
  const fixed = typeof queues === "function" ? undefined : byName(queues);
  const basePath = checkBasePath(options.basePath ?? "", "basePath");
  const boardPath =
    options.boardPath === undefined ? undefined : checkBasePath(options.boardPath, "boardPath") || "/";
  const hidden = new HiddenFields(options.redact);
  const report = reporter(options.onError);

  const served = async (name?: string): Promise<Map<string, Queue>> =>
    fixed ?? byName(typeof queues === "function" && (await queues(name)));

  const isForbiddenChange = (action: PageAccess["action"]): boolean => readOnly && isAction(action);

  async function handle(request: Request, visit: Visit, path: string): Promise<Response> {
    const access = accessOf(request, path, visit.query);
    const { action, queue: name, jobId = "" } = access;
    if (isAction(action) && isCrossSite(request.headers))
      throw new MoonqError("FORBIDDEN", "requests from other sites are refused");
    // Before the queue is looked up, so that a stranger cannot learn which exist.
    const verdict = await authorize(request, access);
    if (verdict instanceof Response) return verdict;
    if (verdict !== true) throw new MoonqError("FORBIDDEN", "the request is not authorized");
    if (isForbiddenChange(action)) throw new MoonqError("FORBIDDEN", "these pages are read-only");
    const known = await served(name);
    if (name === undefined) return indexPage(visit, [...known.values()]);
    const queue = known.get(name);
    if (!queue) throw new MoonqError("QUEUE_NOT_FOUND", `there is no queue ${MoonqError.show(name)}`);
    if (action === "list") return queuePage({ ...visit, queue });
    if (action === "get") return jobPage({ ...visit, queue }, jobId);
    return perform({ ...visit, queue }, jobId, action, request).catch(async (error: unknown) => {
      const status = error instanceof MoonqError ? statusOf(error.code) : 500;
      if (status >= 500 || !(await visit.may("get", name, jobId))) throw error;
      return jobPage({ ...visit, queue }, jobId, { message: (error as Error).message, status });
    });
  }

  return async (request) => {
    const { pathname, searchParams: query } = new URL(request.url);
    const may: Visit["may"] = async (action, queue, jobId) =>
      !isForbiddenChange(action) &&
      (await authorize(request, { action, queue, jobId })) === true &&
      (await served(queue)).has(queue);
    const visit = { query, basePath, boardPath, hidden, may };
    try {
      return await handle(
        request,
        visit,
        pathname.startsWith(basePath) ? pathname.slice(basePath.length) || "/" : "",
      );
    } catch (error) {
      const { code, message } = shownError(error);
      const status = statusOf(code);
      if (status >= 500) void report(error, request);
      return document(
        code,
        [
          trail(visit),
          section(`Error ${status}`, html`<p>${message.replace(/^./, (first) => first.toUpperCase())}.</p>`),
        ],
        status,
      );
    }
  };
}
