import type { ForkOptions } from "node:child_process";
import { existsSync } from "node:fs";
import { extname } from "node:path";
import { pathToFileURL } from "node:url";
import { MoonqError, type WorkerOptions as NativeOptions } from "../../index.ts";
import { unsupported } from "./errors.ts";
import { nativeQueueOptions, type QueueBaseOptions } from "./link.ts";
import type { MetricsOptions } from "./metrics.ts";
import { limiterOf, type RunSettings, retentionOf } from "./moves.ts";
import { waitOf } from "./numbers.ts";

export interface WorkerOptions extends QueueBaseOptions, RunSettings {
  name?: string;
  autorun?: boolean;
  concurrency?: number;
  lockRenewTime?: number;
  /** How long `getNextJob` waits, in seconds. */
  drainDelay?: number;
  /** These have no effect: moonq always keeps metrics, renews locks and recovers jobs when their locks run out. */
  metrics?: MetricsOptions;
  maximumRateLimitDelay?: number;
  stalledInterval?: number;
  skipStalledCheck?: boolean;
  skipLockRenewal?: boolean;
  runRetryDelay?: number;
  /** Has no effect: a processor file runs in child processes. */
  useWorkerThreads?: boolean;
  /** These two are refused. */
  workerForkOptions?: ForkOptions;
  workerThreadsOptions?: object;
}

const DEFAULTS = {
  drainDelay: 5,
  concurrency: 1,
  lockDuration: 30_000,
  maximumRateLimitDelay: 30_000,
  maxStalledCount: 1,
  stalledInterval: 30_000,
  autorun: true,
  runRetryDelay: 15_000,
};

export type OptionsInForce = WorkerOptions & typeof DEFAULTS & { lockRenewTime: number };

export function withDefaults(given: WorkerOptions | undefined): OptionsInForce {
  if (!given?.connection) throw new MoonqError("INVALID_OPTION", "a Worker needs a connection");
  const set = Object.entries(given).filter(([, value]) => value !== undefined);
  const opts = { ...DEFAULTS, ...(Object.fromEntries(set) as WorkerOptions) };
  for (const name of ["drainDelay", "stalledInterval"] as const)
    if (!(opts[name] > 0)) throw MoonqError.invalid(name, "a number above 0", opts[name]);
  if ((opts.maxStartedAttempts ?? 0) < 0)
    throw MoonqError.invalid("maxStartedAttempts", "at least 0", opts.maxStartedAttempts);
  for (const name of ["workerForkOptions", "workerThreadsOptions"] as const)
    if (Object.keys(opts[name] ?? {}).length > 0)
      throw unsupported(name, "a processor's process has its worker's environment and flags");
  opts.lockDuration = waitOf(opts.lockDuration);
  return { ...opts, lockRenewTime: opts.lockRenewTime || opts.lockDuration / 2 };
}

/** BullMQ takes a fraction, and runs as many jobs as the next whole number. */
export const wholeConcurrency = (value: number): number =>
  typeof value === "number" && value >= 1 ? Math.ceil(value) : value;

export function nativeWorkerOptions(opts: OptionsInForce): NativeOptions {
  const { lockDuration, lockRenewTime, maxStalledCount, limiter, name } = opts;
  return {
    ...nativeQueueOptions(opts),
    ...retentionOf(opts),
    concurrency: wholeConcurrency(opts.concurrency),
    lockDuration,
    // A later renewal would come too late.
    lockRenewTime: lockRenewTime < lockDuration ? lockRenewTime : undefined,
    maxStalledCount,
    limiter: limiterOf(limiter),
    name: name || undefined,
    autorun: false,
  };
}

/** A module that runs the file's function as BullMQ would call it. */
export function adaptedProcessor(file: string | URL, prefix: string): URL {
  const hasExtension = typeof file !== "string" || /^\.([cm]?[jt]s|flow)$/.test(extname(file));
  const url = typeof file === "string" ? pathToFileURL(hasExtension ? file : `${file}.js`) : file;
  if (!existsSync(url))
    throw MoonqError.invalid("processor", "a function or a file that exists", String(file));
  const source = `import { adapt } from ${JSON.stringify(adapterUrl())};
    import * as processor from ${JSON.stringify(url.href)};
    export default adapt(processor, ${JSON.stringify(prefix)});`;
  return new URL(`data:text/javascript,${encodeURIComponent(source)}`);
}

function adapterUrl(): string {
  try {
    // Bundlers leave `import.meta` alone, and do not warn of it, inside a try.
    return new URL(`./sandboxed.${import.meta.url.endsWith(".ts") ? "ts" : "js"}`, import.meta.url).href;
  } catch (cause) {
    throw new MoonqError(
      "PROCESSOR_CRASHED",
      "a processor file needs moonq's own files: leave moonq out of the bundle",
      { cause },
    );
  }
}
