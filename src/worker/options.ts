import * as check from "../base/check.ts";
import { type Duration, positiveDuration } from "../base/duration.ts";
import { MoonqError } from "../base/moonq-error.ts";
import { type RateLimit, type Retention, rateLimit, retention } from "../record/job-options.ts";
import {
  type QueueOptions,
  type QueueSettings,
  queueChecks,
  withConnection,
} from "../store/queue-options.ts";
import { type BackoffStrategies, backoffStrategies } from "./backoff-strategies.ts";

interface OwnOptions<D extends Duration> {
  /** How many jobs it runs at once. It takes no more than it can start. Default 1. */
  concurrency?: number;
  /** How long a job stays locked without word from its worker. Default 30 s. */
  lockDuration?: D;
  /** How often locks are renewed; less than `lockDuration`. Default: half of that. */
  lockRenewTime?: D;
  /** How often a job may lose its worker and still run again. Default 1. */
  maxStalledCount?: number;
  /** What to keep of completed jobs that have no setting of their own. Default: keep all. */
  removeOnComplete?: Retention<D>;
  /** The same, for failed jobs. */
  removeOnFail?: Retention<D>;
  /** Whether it starts by itself; otherwise call `run()`. Default true. */
  autorun?: boolean;
  /** false leaves firing the queue's schedules to other workers. It still runs their jobs. Default true. */
  fireSchedules?: boolean;
  /** A rate limit that all workers with this option share. */
  limiter?: RateLimit<D>;
  /** Backoff functions, by the name that jobs give as `backoffStrategy`. "*" serves all other names. */
  backoffStrategies?: BackoffStrategies;
  /** A label for `queue.getWorkers()`. */
  name?: string;
}

export interface WorkerOptions extends QueueOptions, OwnOptions<Duration> {}

export type OptionsInForce = WorkerOptions &
  Record<"concurrency" | "lockDuration" | "lockRenewTime" | "maxStalledCount", number>;

type Checked = QueueSettings & OwnOptions<number>;

export type WorkerSettings = Checked &
  Required<Pick<Checked, "concurrency" | "lockDuration" | "lockRenewTime" | "maxStalledCount">>;

export const workerChecks: check.Checks<Checked> = {
  ...queueChecks,
  concurrency: check.integer(1),
  lockDuration: positiveDuration,
  lockRenewTime: positiveDuration,
  maxStalledCount: check.count(0),
  removeOnComplete: retention,
  removeOnFail: retention,
  autorun: check.boolean,
  fireSchedules: check.boolean,
  limiter: rateLimit,
  backoffStrategies,
  name: check.text,
};

const workerFields = check.fields(workerChecks, ["connection"]);

export function workerSettings(options: unknown): WorkerSettings {
  const checked = workerFields(withConnection(options, "worker options"), "worker options");
  const {
    concurrency = 1,
    lockDuration = 30_000,
    lockRenewTime = lockDuration / 2,
    maxStalledCount = 1,
  } = checked;
  if (lockRenewTime >= lockDuration) {
    throw MoonqError.invalid("lockRenewTime", `less than lockDuration (${lockDuration} ms)`, lockRenewTime);
  }
  return { ...checked, concurrency, lockDuration, lockRenewTime, maxStalledCount };
}
