// Runs in a child process, between moonq and a processor file that was written for BullMQ.
import { MoonqError, type Job as NativeJob, type Processor, RetryLater } from "../../index.ts";
import {
  type Children,
  countChildren,
  type Dependencies,
  type DependenciesOpts,
  hasChildToWaitFor,
  type Kind,
  pageOfChildren,
  sortChildren,
} from "./children.ts";
import { failureFor, isRateLimit } from "./errors.ts";
import {
  type ChangingFields,
  fillFields,
  type JobJsonSandbox,
  jsonOf,
  nameOf,
  optionsOf,
} from "./job-fields.ts";
import type { ParentOptions } from "./job-options.ts";
import type { Untyped } from "./untyped.ts";
import { type JobProgress, storedData, storedProgress, storedResult } from "./values.ts";

/** The job that a processor file is given. A move takes effect when its function ends. */
export interface SandboxedJob<T = Untyped, R = Untyped> extends Omit<JobJsonSandbox, "data" | "returnvalue"> {
  data: T;
  returnValue: R;
  log(row: string): Promise<void>;
  updateData(data: T): Promise<void>;
  updateProgress(progress: JobProgress): Promise<void>;
  moveToDelayed(timestamp: number, token?: string): Promise<void>;
  moveToWait(token?: string): Promise<void>;
  moveToWaitingChildren(token?: string, opts?: { child?: ParentOptions }): Promise<boolean>;
  getChildrenValues<CT = Untyped>(): Promise<Record<string, CT>>;
  getIgnoredChildrenFailures(): Promise<Record<string, string>>;
  getDependencies(opts?: DependenciesOpts): Promise<Dependencies>;
  getDependenciesCount(opts?: Partial<Record<Kind, boolean>>): Promise<Partial<Record<Kind, number>>>;
}

export type SandboxedJobProcessor<T = Untyped, R = Untyped> = (
  job: SandboxedJob<T, R>,
  token?: string,
  signal?: AbortSignal,
) => R | PromiseLike<R>;

function fieldsOf(native: NativeJob, prefix: string): Omit<JobJsonSandbox, "data"> {
  const { id, queueName } = native;
  const [opts, fields] = [optionsOf(native), {} as ChangingFields];
  fillFields(fields, native, opts);
  const json = jsonOf({
    ...fields,
    id,
    name: nameOf(native),
    opts,
    data: null,
    repeatJobKey: opts.repeatJobKey,
    deduplicationId: opts.deduplication?.id,
  });
  return { ...json, queueName, queueQualifiedName: `${prefix}:${queueName}`, prefix };
}

/** `putBack` hears of the time at which the job is to run again. */
function sandboxedJob(native: NativeJob, prefix: string, putBack: (time: number) => void): SandboxedJob {
  const children = async (): Promise<Children> => sortChildren(await native.getDependencyOutcomes(), prefix);
  const job: SandboxedJob = {
    ...fieldsOf(native, prefix),
    data: native.data === undefined ? {} : native.data,
    returnValue: null,
    async log(row) {
      const { keepLogs } = job.opts;
      await Promise.all([native.log(String(row)), keepLogs && native.clearLogs(keepLogs)]);
    },
    async updateData(data) {
      await native.updateData(storedData(data));
      job.data = data;
    },
    async updateProgress(progress) {
      job.progress = progress;
      await native.updateProgress(JSON.parse(JSON.stringify(storedProgress(progress))));
    },
    moveToDelayed: async (timestamp) => putBack(timestamp),
    moveToWait: async () => putBack(0),
    async moveToWaitingChildren(_token, opts) {
      const waits = hasChildToWaitFor(native.id, await children(), opts?.child);
      if (waits) putBack(0);
      return waits;
    },
    getChildrenValues: async () => (await children()).processed,
    getIgnoredChildrenFailures: async () => (await children()).ignored,
    getDependencies: async (opts = {}) => pageOfChildren(await children(), opts),
    getDependenciesCount: async (opts = {}) => countChildren(await children(), opts),
  };
  return job;
}

/** The reason that `cancelJob` was given has come between the processes as an error. */
function signalOf({ signal }: NativeJob): AbortSignal {
  const controller = new AbortController();
  const abort = (): void =>
    controller.abort(signal.reason.name === "Error" ? signal.reason.message : signal.reason);
  if (signal.aborted) abort();
  else signal.addEventListener("abort", abort);
  return controller.signal;
}

export function adapt(module: { default?: unknown }, prefix: string): Processor {
  // CommonJS that was compiled from a default export has it one level down.
  const processor = (Object(module.default).default ?? module.default) as SandboxedJobProcessor;
  if (typeof processor !== "function")
    throw MoonqError.invalid("the processor file's default export", "a function", processor);
  return async (native) => {
    let dueAt: number | undefined;
    const job = sandboxedJob(native, prefix, (time) => {
      dueAt = time;
    });
    try {
      const result = await processor(job, native.token, signalOf(native));
      if (dueAt === undefined) return storedResult(result ?? null);
    } catch (error) {
      if (dueAt === undefined && !isRateLimit(error)) throw failureFor(error);
    }
    throw new RetryLater(Math.ceil((dueAt ?? 0) - Date.now()));
  };
}
