import { randomUUID } from "node:crypto";
import { type Job, type JobJson, type LogEntry, MoonqError, parseDuration } from "../../index.ts";

const refuse = (method: string) => async (): Promise<never> => {
  throw new MoonqError("INVALID_CALL", `job.${method}() needs a queue, and run() has none: enqueue the task`);
};

/** The `job` of a handler that runs inline. It is stored nowhere: steps simply run, and sleeps end at once. */
export function inlineJob(name: string, data: unknown, signal: unknown = new AbortController().signal): Job {
  if (!(signal instanceof AbortSignal)) throw MoonqError.invalid("signal", "an AbortSignal", signal);
  const now = Date.now();
  const logs: LogEntry[] = [];
  const fields: JobJson = {
    id: `inline:${randomUUID()}`,
    name,
    data,
    opts: { attempts: 1 },
    state: "active",
    timestamp: now,
    delay: 0,
    dueOn: undefined,
    processedOn: now,
    finishedOn: undefined,
    attemptsMade: 0,
    deferrals: 0,
    progress: 0,
    returnValue: undefined,
    failedReason: undefined,
    failedCode: undefined,
    stacktrace: [],
    duplicate: false,
  };
  const job: Partial<Job> = {
    ...fields,
    queueName: "",
    signal,
    closing: false,
    suspended: false,
    getState: async () => "active",
    updateProgress: async (progress) => void Object.assign(job, { progress }),
    updateData: async (next) => void Object.assign(job, { data: next }),
    log: async (message, options) =>
      void logs.push({ timestamp: Date.now(), level: "info", message, ...options }),
    getLogs: async () => [...logs],
    getAttempts: async () => [{ outcome: "active", startedAt: now, worker: "" }],
    getDependencyResults: async () => ({}),
    step: async (_, work) => work(),
    sleep: async (_, duration) => void parseDuration(duration, "a sleep's duration"),
    runChildren: refuse("runChildren"),
    waitFor: refuse("waitFor"),
    getSteps: async () => [],
    getMessages: async () => [],
    waitUntilFinished: refuse("waitUntilFinished"),
    toJSON: () => ({ ...fields, data: job.data, progress: job.progress ?? 0 }),
  };
  return job as Job;
}
