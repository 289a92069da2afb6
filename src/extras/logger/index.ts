import type { EventEmitter } from "node:events";
import { type Job, MoonqError, type Worker, type WorkerEventMap } from "../../index.ts";

const LEVELS = ["debug", "info", "warn", "error"] as const;

/** What pino, Bunyan and Fastify's `log` have in common. */
export type Logger = Record<(typeof LEVELS)[number], (fields: object, message: string) => void>;

type Listeners = { [Event in keyof WorkerEventMap]?: (...args: WorkerEventMap[Event]) => void };

/** Not `name`, which loggers use for themselves. */
const about = (job: Job): object => ({ jobId: job.id, jobName: job.name });

function ended(job: Job): object {
  const { attemptsMade, processedOn, finishedOn } = job;
  const durationMs = processedOn && finishedOn ? finishedOn - processedOn : undefined;
  return { ...about(job), attempt: attemptsMade, durationMs };
}

/** Logs what a worker does, a line for each event. Returns a function that stops it. */
export function attachLogger<TData, TResult, TName extends string>(
  worker: Worker<TData, TResult, TName>,
  logger: Logger,
): () => void {
  if (typeof worker?.runOnce !== "function")
    throw MoonqError.invalid("attachLogger's first argument", "a Worker", worker);
  if (!LEVELS.every((level) => typeof logger?.[level] === "function"))
    throw MoonqError.invalid("logger", `an object with the methods ${LEVELS.join(", ")}`, logger);
  const log = (level: keyof Logger, message: string, fields?: object): void =>
    logger[level]({ queue: worker.name, workerId: worker.id, ...fields }, message);
  const listeners = Object.entries({
    ready: () => log("info", "worker ready"),
    active: (job) => log("debug", "job started", { ...about(job), attempt: job.attemptsMade + 1 }),
    completed: (job) => log("info", "job completed", ended(job)),
    failed: (job, err, { final }) =>
      log(final ? "error" : "warn", final ? "job failed" : "job will be retried", { ...ended(job), err }),
    cancelled: (job) => log("info", "job cancelled", about(job)),
    stalled: (jobId) => log("warn", "job stalled", { jobId }),
    error: (err, job) => log("error", "worker error", { ...(job && about(job)), err }),
    closing: () => log("info", "worker closing"),
    closed: () => log("info", "worker closed"),
  } satisfies Listeners);
  const emitter = worker as unknown as EventEmitter;
  for (const [event, listener] of listeners) emitter.on(event, listener);
  return () => {
    for (const [event, listener] of listeners) emitter.off(event, listener);
  };
}
