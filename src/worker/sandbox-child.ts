// The program of a child process: it loads the processor file and runs the jobs that its parent sends.
import process from "node:process";
import { UnrecoverableError } from "../base/handler-errors.ts";
import { MoonqError } from "../base/moonq-error.ts";
import type { Hold } from "../job/hold.ts";
import { Job } from "../job/job.ts";
import { Codec, type Serializer } from "../record/codec.ts";
import { Drafter } from "../record/draft.ts";
import type { JobPort } from "../store/job-port.ts";
import type { Processor } from "./runner.ts";
import { flattenError, reviveError, type ToChild, type ToParent } from "./sandbox.ts";

const send = (message: ToParent): unknown => process.send?.({ ...message, moonq: true });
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
      suspend(wakeAt?: number) {
        hold.suspended = true;
        resolve({ type: "done", suspended: true, wakeAt });
      },
      progressed: (progress) => void send({ type: "progress", progress }),
    } satisfies Hold;
    const job = new Job({ queueName, codec, port, drafter: new Drafter(codec, defaults) }, stored, hold);
    const finish = (result: unknown): void => {
      try {
        resolve({ type: "done", result: codec.encode(result, "the result") });
      } catch (error) {
        reject(unrecoverable((error as MoonqError).message, (error as MoonqError).code));
      }
    };
    send({ type: "begun" });
    Promise.resolve(processor(job)).then(finish, reject);
  });
}

process.on("message", (message: ToChild) => {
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
});
process.on("disconnect", () => process.exit());
// A terminal or a supervisor signals the whole process group; the parent decides when its children end.
for (const signal of ["SIGINT", "SIGTERM"] as const) process.on(signal, () => {});
send({ type: "ready" });
