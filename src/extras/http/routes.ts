import {
  type ClaimOptions,
  checkJobOptions,
  checkOptionNames,
  type Duration,
  type Job,
  type JobInput,
  type JobQuery,
  MoonqError,
  parseDuration,
  type Queue,
  UnrecoverableError,
} from "../../index.ts";
import { json } from "./responses.ts";

/** What a route does, as `authorize` is told. docs/http.md gives each route's action. */
export type Action =
  | "add"
  | "list"
  | "get"
  | "cancel"
  | "retry"
  | "promote"
  | "limit"
  | "send"
  | "counts"
  | "claim"
  | "extend"
  | "complete"
  | "fail";

interface Call {
  queue: Queue;
  id: string;
  query: URLSearchParams;
  body: unknown;
  /** Resolves if the request may also do this in another queue, and otherwise to the answer that refuses it. */
  reach(action: Action, queue: string, jobId?: string): Promise<Response | undefined>;
}

interface Route {
  action: Action;
  method: "GET" | "POST";
  /** After /queues/:queue/. */
  path: string;
  answer(call: Call): Promise<Response>;
}

const MAX_PAGE = 1000;
const MAX_PAGE_BYTES = 4 * 2 ** 20;
const MAX_STEP_BYTES = 4 * 2 ** 20;
const FILTERS = ["state", "name", "reference", "group", "search"];

/** Checks only the names: the queue checks the values that it is given. */
function fields<T>(body: unknown, ...names: (keyof T & string)[]): T {
  checkOptionNames(body, names, "the body");
  return body as T;
}

function found<T>(value: T | null, id: string): T {
  if (!value) throw new MoonqError("JOB_NOT_FOUND", `there is no job ${MoonqError.show(id)}`);
  return value;
}

const find = async ({ queue, id }: Call): Promise<Job> => found(await queue.getJob(id), id);

const explain = async ({ queue, id }: Call): Promise<Response> => json(found(await queue.explain(id), id));

/** A step whose value is left out says so with `truncated`. */
async function steps(call: Call): Promise<Response> {
  const job = await find(call);
  return json(await job.getSteps({ maxBytes: MAX_STEP_BYTES }));
}

/** What a job's options would do beyond its add: add a job elsewhere, read one's result, or make one wait for it. */
function reachOf({ opts }: JobInput, queue: string): Parameters<Call["reach"]>[] {
  const { onFailure, neededBy, dependsOn = [] } = opts ?? {};
  const reads = dependsOn.flatMap((other): Parameters<Call["reach"]>[] =>
    typeof other === "string" ? [] : [["get", other.queue, other.id]],
  );
  // It can hold that job back, or fail it.
  if (neededBy !== undefined)
    reads.push([
      "cancel",
      ...(typeof neededBy === "string"
        ? ([queue, neededBy] as const)
        : ([neededBy.queue, neededBy.id] as const)),
    ]);
  return onFailure?.queue === undefined ? reads : [["add", onFailure.queue], ...reads];
}

async function add({ queue, body, reach }: Call): Promise<Response> {
  const inputs = (Array.isArray(body) ? body : [body]).map((input) =>
    fields<JobInput>(input, "name", "data", "opts"),
  );
  for (const { opts } of inputs) checkJobOptions(opts);
  const elsewhere = inputs
    .flatMap((input) => reachOf(input, queue.name))
    .filter(([action, name]) => name !== queue.name || action === "cancel");
  for (const access of new Map(elsewhere.map((each) => [JSON.stringify(each), each])).values()) {
    const refusal = await reach(...access);
    if (refusal) return refusal;
  }
  const jobs = await queue.addBulk(inputs);
  return json(Array.isArray(body) ? jobs : jobs[0], jobs.every((job) => job.duplicate) ? 200 : 201);
}

function pageSize(query: URLSearchParams): number {
  const limit = query.get("limit") ?? "100";
  if (!/^[1-9]\d*$/.test(limit) || Number(limit) > MAX_PAGE)
    throw MoonqError.invalid("limit", `an integer from 1 to ${MAX_PAGE}`, limit);
  return Number(limit);
}

function jobQuery(query: URLSearchParams, ...others: string[]): JobQuery {
  const given = Object.fromEntries(query);
  checkOptionNames(given, [...FILTERS, ...others], "the query");
  const state = query.has("state") ? query.getAll("state").flatMap((states) => states.split(",")) : undefined;
  return { ...given, state } as JobQuery;
}

async function list({ queue, query }: Call): Promise<Response> {
  const given = jobQuery(query, "order", "limit", "cursor");
  return json(await queue.getJobs({ ...given, limit: pageSize(query), maxBytes: MAX_PAGE_BYTES }));
}

const count = async ({ queue, query }: Call): Promise<Response> =>
  json({ count: await queue.countJobs(jobQuery(query)) });

async function groups({ queue, query }: Call): Promise<Response> {
  checkOptionNames(Object.fromEntries(query), ["limited", "limit", "cursor"], "the query");
  const limited = query.get("limited") ?? "false";
  if (limited !== "true" && limited !== "false")
    throw MoonqError.invalid("limited", "true or false", limited);
  return json(
    await queue.getGroups({
      limited: limited === "true",
      limit: pageSize(query),
      cursor: query.get("cursor"),
    }),
  );
}

async function switchGroup(
  method: "pauseGroup" | "resumeGroup",
  { queue, id, body }: Call,
): Promise<Response> {
  checkOptionNames(body, [], "the body");
  await queue[method](id);
  return json({ ok: true });
}

async function limits({ queue, query }: Call): Promise<Response> {
  return json(await queue.getLimits(Object.fromEntries(query)));
}

async function limit({ queue, body }: Call): Promise<Response> {
  await queue.setMaxSize(fields<{ maxSize: number | null }>(body, "maxSize").maxSize);
  return json({ ok: true });
}

async function change(action: "cancel" | "retry" | "promote", call: Call): Promise<Response> {
  checkOptionNames(call.body, [], "the body");
  if (await call.queue[action](call.id)) return json({ ok: true });
  const { state } = await find(call);
  const held = action === "retry" && (state === "failed" || state === "cancelled");
  const why = held
    ? "a dependency stopped it, or another job has its deduplication id"
    : `its state is ${state}`;
  throw new MoonqError("WRONG_STATE", `cannot ${action} job ${MoonqError.show(call.id)}: ${why}`);
}

async function send(call: Call): Promise<Response> {
  const { name, value } = fields<{ name: string; value?: unknown }>(call.body, "name", "value");
  if (await call.queue.send(call.id, name, value)) return json({ ok: true });
  const { state, finishedOn } = await find(call);
  const why = finishedOn === undefined ? "it has that message already" : `its state is ${state}`;
  throw new MoonqError(
    "WRONG_STATE",
    `cannot send ${MoonqError.show(name)} to job ${MoonqError.show(call.id)}: ${why}`,
  );
}

async function claim({ queue, body, reach }: Call): Promise<Response> {
  const options = fields<ClaimOptions>(body, "id", "lockDuration", "maxStalledCount");
  const refusal = typeof options.id === "string" && (await reach("claim", queue.name, options.id));
  if (refusal) return refusal;
  const job = await queue.claim(options);
  return job ? json({ ...job.toJSON(), token: job.token }) : new Response(null, { status: 204 });
}

function underLock(held: boolean, id: string): Response {
  if (held) return json({ ok: true });
  throw new MoonqError("LOCK_LOST", `job ${MoonqError.show(id)} is not running under this token`);
}

async function extend({ queue, id, body }: Call): Promise<Response> {
  const { token, lockDuration } = fields<{ token: string; lockDuration?: Duration }>(
    body,
    "token",
    "lockDuration",
  );
  const duration = lockDuration === undefined ? undefined : parseDuration(lockDuration, "lockDuration");
  return underLock(await queue.extendLock(id, token, duration), id);
}

async function complete({ queue, id, body }: Call): Promise<Response> {
  const { token, result } = fields<{ token: string; result?: unknown }>(body, "token", "result");
  return underLock(await queue.complete(id, token, result), id);
}

interface Failure {
  token: string;
  error: unknown;
  code?: unknown;
  stack?: unknown;
  unrecoverable?: unknown;
}

async function fail({ queue, id, body }: Call): Promise<Response> {
  const given = fields<Failure>(body, "token", "error", "code", "stack", "unrecoverable");
  const { token, error: message, code, stack = "", unrecoverable = false } = given;
  if (typeof message !== "string") throw MoonqError.invalid("error", "a string", message);
  if (typeof stack !== "string") throw MoonqError.invalid("stack", "a string", stack);
  if (code !== undefined && typeof code !== "string") throw MoonqError.invalid("code", "a string", code);
  if (typeof unrecoverable !== "boolean")
    throw MoonqError.invalid("unrecoverable", "true or false", unrecoverable);
  // This server's own stack would say nothing of the worker's failure.
  const error = Object.assign(unrecoverable ? new UnrecoverableError(message) : new Error(message), {
    code,
    stack: stack || message,
  });
  return underLock(await queue.fail(id, token, error), id);
}

export const ROUTES: Route[] = [
  { action: "add", method: "POST", path: "jobs", answer: add },
  { action: "list", method: "GET", path: "jobs", answer: list },
  { action: "get", method: "GET", path: "jobs/:id", answer: async (call) => json(await find(call)) },
  { action: "cancel", method: "POST", path: "jobs/:id/cancel", answer: (call) => change("cancel", call) },
  { action: "retry", method: "POST", path: "jobs/:id/retry", answer: (call) => change("retry", call) },
  { action: "promote", method: "POST", path: "jobs/:id/promote", answer: (call) => change("promote", call) },
  { action: "get", method: "GET", path: "jobs/:id/explain", answer: explain },
  { action: "get", method: "GET", path: "jobs/:id/steps", answer: steps },
  { action: "list", method: "GET", path: "count", answer: count },
  { action: "list", method: "GET", path: "groups", answer: groups },
  {
    action: "limit",
    method: "POST",
    path: "groups/:id/pause",
    answer: (call) => switchGroup("pauseGroup", call),
  },
  {
    action: "limit",
    method: "POST",
    path: "groups/:id/resume",
    answer: (call) => switchGroup("resumeGroup", call),
  },
  {
    action: "counts",
    method: "GET",
    path: "limits",
    answer: limits,
  },
  { action: "limit", method: "POST", path: "limits", answer: limit },
  { action: "send", method: "POST", path: "jobs/:id/send", answer: send },
  {
    action: "counts",
    method: "GET",
    path: "counts",
    answer: async ({ queue }) => json(await queue.getJobCounts()),
  },
  { action: "claim", method: "POST", path: "claim", answer: claim },
  { action: "extend", method: "POST", path: "jobs/:id/extend", answer: extend },
  { action: "complete", method: "POST", path: "jobs/:id/complete", answer: complete },
  { action: "fail", method: "POST", path: "jobs/:id/fail", answer: fail },
];
