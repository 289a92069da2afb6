import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { MoonqError, type Processor, type Serializer, Worker, type WorkerOptions } from "../../index.ts";
import { count, plural } from "../words/index.ts";
import { type Call, type Command, usageError } from "./command.ts";

const ECHO_TIME = 300;

interface WorkerModule {
  default: Processor;
  /** The queue's name, for when the command line gives none. */
  queue?: unknown;
  options?: Partial<WorkerOptions>;
  serializer?: Serializer;
}

async function load(path: string): Promise<WorkerModule> {
  if (/^rediss?:\/\//.test(path))
    throw new MoonqError("INVALID_MODULE", `a Redis URL goes after --url, and the module last; got ${path}`);
  const loaded = await import(pathToFileURL(resolve(path)).href).catch((cause: NodeJS.ErrnoException) => {
    const hint =
      cause?.code === "ERR_UNKNOWN_FILE_EXTENSION" ? '; for TypeScript, set NODE_OPTIONS="--import tsx"' : "";
    throw new MoonqError("INVALID_MODULE", `cannot load ${path}: ${cause?.message ?? cause}${hint}`, {
      cause,
    });
  });
  // CommonJS that was compiled from a default export has it one level down.
  const module = typeof loaded.default?.default === "function" ? loaded.default : loaded;
  if (typeof module.default === "function") return module;
  throw MoonqError.invalid(`the default export of ${path}`, "a function", module.default, "INVALID_MODULE");
}

async function createWorker(call: Call): Promise<Worker> {
  const concurrency = call.integer("concurrency", 1);
  const { connection, prefix, requestTimeout } = call.redis;
  const { default: processor, queue, options, serializer } = await load(call.args.at(-1) ?? "");
  const name = call.args.length > 1 ? call.args[0] : queue;
  if (typeof name !== "string")
    throw usageError("name the queue before the module, or export its name from the module as `queue`");
  return new Worker(name, processor, {
    serializer,
    ...options,
    connection: call.has("url") ? connection : (options?.connection ?? connection),
    prefix: prefix ?? options?.prefix,
    requestTimeout: call.has("timeout") ? requestTimeout : options?.requestTimeout,
    concurrency: concurrency ?? options?.concurrency,
    autorun: false,
  });
}

export const work: Command = {
  usage: "[queue] <module>",
  summary: "Run jobs with a module's default export, until Ctrl-C",
  options: {
    concurrency: ["N", "How many jobs to run at once. Default 1"],
    once: ["", "Run what is ready, then end"],
    grace: ["DURATION", "How long to wait for running jobs when stopped. Default: until they end"],
  },
  async run(call) {
    const { terminal } = call;
    const timeout = call.duration("grace");
    const worker = call.own(await createWorker(call));
    worker.on("completed", ({ id, name }) => terminal.event("completed", { jobId: id, name }));
    worker.on("failed", ({ id, name }, error, { final }) =>
      terminal.event("failed", { jobId: id, name, failedReason: error.message, final }),
    );
    worker.on("stalled", (jobId) => terminal.event("stalled", { jobId }));
    worker.on("error", (error) => terminal.error(error));
    await worker.waitUntilReady();

    const stopped = terminal.untilStopped().then(() => {
      const force = (): Promise<void> => worker.close(true);
      // One Ctrl-C can come twice: from the terminal, and passed on by npm.
      const timer = setTimeout(() => {
        terminal.untilStopped().then(force, force);
        terminal.note("Waiting for running jobs. Ctrl-C again puts them back at once.");
      }, ECHO_TIME);
      return worker.close({ timeout }).finally(() => clearTimeout(timer));
    });
    if (!call.has("once")) {
      await worker.run();
      terminal.note(`Working on ${MoonqError.show(worker.name)}. Ctrl-C to stop.`);
      return stopped;
    }
    const counts = await Promise.race([worker.runOnce(), stopped]);
    if (!counts) return;
    const summary = `Completed ${plural(counts.completed, "job")}; ${count(counts.failed)} failed.`;
    await terminal.result(counts, [summary]);
  },
};
