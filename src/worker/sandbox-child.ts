// The program of a child process: it loads the processor file and runs the jobs that its parent sends.
import process from "node:process";
import { Worker as Thread } from "node:worker_threads";
import { captureScope } from "../base/async-scope.ts";
import { UnrecoverableError } from "../base/handler-errors.ts";
import { MoonqError } from "../base/moonq-error.ts";
import type { Hold } from "../job/hold.ts";
import { Job } from "../job/job.ts";
import { Codec, type Serializer } from "../record/codec.ts";
import { Drafter } from "../record/draft.ts";
import type { JobPort } from "../store/job-port.ts";
import { flattenError, reviveError } from "./child-errors.ts";
import type { Processor } from "./runner.ts";
import type { ToChild, ToParent } from "./sandbox.ts";

const send = (message: ToParent, sent = (): void => {}): unknown =>
  process.send?.({ ...message, moonq: true }, undefined, undefined, sent);
const inCleanScope = captureScope();
const replies = new Map<number, (reply: ToChild & { type: "reply" }) => void>();
let calls = 0;
let closing = false;
let current: AbortController | undefined;

/** The parent's connection serves the job's methods. */
const port = new Proxy({} as JobPort, {
  get:
    (_, method: keyof JobPort) =>
    (...args: unknown[]) =>
      new Promise((resolve, reject) => {
        replies.set(++calls, ({ value, error }) =>
          error ? reject(reviveError(error)) : resolve(value ?? undefined),
        );
        send({ type: "call", call: calls, method, args });
      }),
});

async function load(url: string): Promise<{ processor: Processor; serializer?: Serializer }> {
  type Exports = { default?: Processor & { default?: Processor }; serializer?: Serializer };
  const exported = (await import(url)) as Exports;
  // CommonJS that was compiled from a default export has it one level down.
  const processor =
    typeof exported.default === "function"
      ? exported.default
      : (exported.default as Exports | undefined)?.default;
  if (typeof processor !== "function")
    throw MoonqError.invalid(`the default export of ${url}`, "a function", exported.default);
  return { processor, serializer: exported.serializer };
}

function unrecoverable(message: string, code: string): Error {
  return new UnrecoverableError(message, { code });
}

async function run({
  url,
  queueName,
  prefix,
  limit,
  defaults,
  stored,
  lock,
}: ToChild & { type: "run" }): Promise<ToParent> {
  current = new AbortController();
  const { signal } = current;
  const loaded = await load(url).catch((error: unknown) => ({ error: flattenError(error) }));
  if ("error" in loaded) return { type: "done", unloadable: true, ...loaded };
  const { processor, serializer } = loaded;
  const codec = new Codec(limit, serializer);
  if (codec.lacksSerializerFor(stored.data)) {
    throw unrecoverable(
      "the job was stored with a serializer: export it as `serializer` from the processor file",
      "JOB_UNREADABLE",
    );
  }
  return new Promise((resolve, reject) => {
    const hold = {
      lock,
      signal,
      suspended: false as boolean,
      get closing() {
        return closing;
      },
      suspend(suspension) {
        hold.suspended = true;
        resolve({ type: "done", suspension });
      },
      progressed: (progress) => void send({ type: "progress", progress }),
    } satisfies Hold;
    const drafter = new Drafter(queueName, codec, defaults);
    const job = new Job({ queueName, prefix, codec, port, drafter }, stored, hold);
    const finish = (result: unknown): void => {
      try {
        resolve({ type: "done", result: codec.encode(result, "the result") });
      } catch (error) {
        reject(unrecoverable((error as MoonqError).message, (error as MoonqError).code));
      }
    };
    send({ type: "begun" });
    Promise.resolve(inCleanScope(() => processor(job))).then(finish, reject);
  });
}

/** A handler that computes never sees its parent go, so a thread looks. */
const WATCH_PARENT = `
  const process = require("node:process");
  setInterval(() => {
    try {
      if (process.ppid === ${process.ppid}) return void process.kill(${process.ppid}, 0);
    } catch (error) {
      if (error.code !== "ESRCH") return;
    }
    process.kill(${process.pid}, "SIGKILL");
  }, 500);`;

/** Ends the process as the runtime would, once the parent knows why. A processor's own listener prevents that. */
function onUncaught(error: unknown): void {
  if (process.listenerCount("uncaughtException") > 1) return;
  process.off("message", onMessage);
  setTimeout(() => process.exit(1), 1000);
  send({ type: "uncaught", error: flattenError(error) }, () => process.exit(1));
}

function onMessage(message: ToChild): void {
  if (message.type === "run") {
    void run(message).then(send, (error: unknown) => send({ type: "done", error: flattenError(error) }));
  } else if (message.type === "reply") {
    replies.get(message.call)?.(message);
    replies.delete(message.call);
  } else if (message.type === "abort") {
    current?.abort(reviveError(message.error));
  } else {
    closing = true;
  }
}

process.on("message", onMessage);
process.on("uncaughtException", onUncaught);
// Node and Deno make an uncaught exception of it, unless they are told otherwise.
if (process.versions.bun) {
  process.on(
    "unhandledRejection",
    (error) => process.listenerCount("unhandledRejection") > 1 || onUncaught(error),
  );
}
process.on("disconnect", () => process.exit());
// Where the runtime allows no thread, the line above has to do.
try {
  new Thread(WATCH_PARENT, { eval: true, execArgv: [], env: {} }).on("error", () => {}).unref();
} catch {}
// A terminal or a supervisor signals the whole process group; the parent decides when its children end.
for (const signal of ["SIGINT", "SIGTERM"] as const) process.on(signal, () => {});
send({ type: "ready" });
