import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import {
  checkOptionNames,
  type Job,
  MoonqError,
  parseDuration,
  Queue,
  type QueueOptions,
  RetryLater,
  type RunCounts,
  type RunOnceOptions,
  UnrecoverableError,
  Worker,
  type WorkerOptions,
} from "../../index.ts";
import { type Channel, checkClient, failure } from "./channel.ts";
import { type Channels, type Delivery, groupOf } from "./delivery.ts";
import { countRefusal, Holds, messageWait } from "./holds.ts";
import type { Refusal } from "./refusal.ts";

type Logger = Record<"warn" | "error", (fields: object, message: string) => unknown>;

/** A `Throttled` or a `RetryLater`. It is known by its name, as it may come from another copy of moonq. */
interface Wait {
  name: string;
  delay: number;
  refusal?: Refusal;
}

export interface NotifyWorkerOptions extends WorkerOptions {
  /** By the names that campaigns give as `channel`. */
  channels: Partial<Channels> & Record<string, Channel>;
  /** How many messages it sends at once, over all channels. Default 10. */
  concurrency?: number;
  /** pino, `console` or the like. It hears of failures, retries, throttling and the worker's errors. Default: none. */
  logger?: Logger;
}

function checkChannel([name, channel]: [string, Channel]): [string, Channel] {
  checkClient(channel, "send", `channels.${name} must be a channel`);
  const { rateLimit } = channel;
  if (rateLimit === undefined) return [name, channel];
  const path = `channels.${name}.rateLimit`;
  checkOptionNames(rateLimit, ["max", "duration"], path);
  if (!Number.isSafeInteger(rateLimit.max) || rateLimit.max < 1)
    throw MoonqError.invalid(`${path}.max`, "an integer of at least 1", rateLimit.max);
  if (parseDuration(rateLimit.duration, `${path}.duration`) === 0)
    throw MoonqError.invalid(`${path}.duration`, "at least 1 ms", rateLimit.duration, "INVALID_DURATION");
  return [name, channel];
}

const fieldsOf = (job: Job<Delivery, void>): object => ({
  jobId: job.id,
  channel: job.name,
  reference: job.opts.reference,
});

function warn(thrown: unknown): void {
  const { message = String(thrown), code } = Object(thrown) as Partial<MoonqError>;
  process.emitWarning(message, { type: "MoonqWarning", code: typeof code === "string" ? code : undefined });
}

/** Calls a listener or a logger so that it can harm neither a job nor the process. */
function guarded(call: () => unknown): void {
  (async () => call())().catch(warn);
}

/** A message that fails for good forgets its refusals, so that it can wait again after `queue.retry`. */
async function giveUp(job: Job<Delivery, void>, { code, reason }: Refusal): Promise<Error> {
  const error = failure(code, reason);
  const isFinal = error instanceof UnrecoverableError || job.attemptsMade + 1 >= job.opts.attempts;
  if (isFinal) await job.updateProgress(0).catch(() => {});
  return error;
}

/** A Worker that takes no job until its channels' limits are in Redis. */
class NotifyWorker extends Worker<Delivery, void> {
  readonly #channels: Map<string, Channel>;
  readonly #holds = new Map<string, Holds>();
  readonly #logger: Logger | undefined;
  readonly #queueOptions: QueueOptions;
  readonly #closing = new AbortController();
  #autorun: boolean;

  constructor(
    name: string,
    channels: Map<string, Channel>,
    logger: Logger | undefined,
    options: WorkerOptions,
  ) {
    super(name, (job) => this.#deliver(job), { ...options, autorun: false });
    const { connection, prefix, requestTimeout } = options;
    this.#channels = channels;
    this.#logger = logger;
    this.#queueOptions = { connection, prefix, requestTimeout };
    this.#autorun = options.autorun ?? true;
    this.once("closing", () => this.#closing.abort());
    if (logger) this.#logTo(logger);
    queueMicrotask(() => this.#autorun && void this.run());
  }

  override async run(): Promise<void> {
    if (this.#closing.signal.aborted) return super.run();
    void this.#start();
  }

  override async runOnce(options?: RunOnceOptions): Promise<RunCounts> {
    this.#autorun = false;
    if (!this.#closing.signal.aborted) await this.#setLimits();
    return super.runOnce(options);
  }

  async #start(): Promise<void> {
    const { signal } = this.#closing;
    for (let reported = false; !signal.aborted; reported = true) {
      try {
        await this.#setLimits();
        return await super.run();
      } catch (error) {
        if (!reported && (error as MoonqError).code !== "CLOSED" && !signal.aborted)
          this.#report(error as Error);
        await sleep(1000, undefined, { signal }).catch(() => {});
      }
    }
  }

  async #setLimits(): Promise<void> {
    const queue = new Queue(this.name, this.#queueOptions).on("error", () => {});
    const close = (): Promise<void> => queue.close();
    this.#closing.signal.addEventListener("abort", close);
    try {
      for (const [name, { rateLimit = null }] of this.#channels)
        await queue.setGroupLimits(groupOf(name), { rateLimit });
    } finally {
      this.#closing.signal.removeEventListener("abort", close);
      await close();
    }
  }

  /** What `send` returns is dropped: a result that cannot be stored must not fail a message that went out. */
  async #deliver(job: Job<Delivery, void>): Promise<void> {
    const channel = this.#channels.get(job.name);
    if (!channel)
      throw new MoonqError("UNKNOWN_CHANNEL", `this worker has no channel ${MoonqError.show(job.name)}`);
    const holds = this.#holds.get(job.name) ?? new Holds();
    this.#holds.set(job.name, holds);
    try {
      await channel.send(job.data.recipient, job.data.message, job as Job);
      holds.sent(Date.now());
    } catch (error) {
      const { name, delay, refusal } = Object(error) as Wait;
      if (name !== "Throttled" && name !== "RetryLater") throw error;
      if (refusal) throw await this.#afterRefusal(job, holds, { name, delay, refusal });
      if (name === "RetryLater") throw error;
      // If the channel cannot be held, this message at least must wait.
      throw new RetryLater((await this.#holdChannel(job, delay)) ? 0 : delay);
    }
  }

  /** The message gives up its place, so that the next send after the hold shows whether others get through. */
  async #afterRefusal(job: Job<Delivery, void>, holds: Holds, wait: Required<Wait>): Promise<Error> {
    const { name, delay, refusal } = wait;
    const now = Date.now();
    const refused = countRefusal(job.progress, refusal, now);
    if (!holds.isWorthWaiting(refusal, refused, now)) return giveUp(job, refusal);
    const hold = name === "Throttled" ? Math.max(delay, holds.begin(now)) : 0;
    if (hold > 0) await this.#holdChannel(job, hold, refusal);
    // A count that is lost costs one more wait, whereas its error would cost an attempt.
    await job.updateProgress({ refused }).catch(() => {});
    return new RetryLater(Math.max(delay, hold, messageWait(refused)));
  }

  /** Whether Redis took the hold. */
  async #holdChannel(job: Job<Delivery, void>, delay: number, refusal?: Refusal): Promise<boolean> {
    const why = refusal && { code: refusal.code, reason: refusal.reason };
    const holding = this.rateLimit(delay, { group: groupOf(job.name) });
    guarded(() => this.#logger?.warn({ ...fieldsOf(job), delay, ...why }, "channel throttled"));
    return holding.then(
      () => true,
      () => false,
    );
  }

  #logTo(logger: Logger): void {
    this.on("failed", (job, { message }, { final }) => {
      const fields = { ...fieldsOf(job), attempt: job.attemptsMade, code: job.failedCode, reason: message };
      if (final) logger.error(fields, "message failed");
      else logger.warn(fields, "message will be retried");
    });
    this.on("error", (error) =>
      logger.error({ code: (error as MoonqError).code, reason: error.message }, "worker error"),
    );
  }

  /** As for any worker's fault: with no listener, or one that throws, it is a process warning. */
  #report(error: Error): void {
    const listeners = this.rawListeners("error");
    if (listeners.length === 0) warn(error);
    for (const listener of listeners) guarded(() => listener.call(this, error));
  }
}

/** A Worker that sends campaigns' messages. */
export function createNotifyWorker(queueName: string, options: NotifyWorkerOptions): Worker<Delivery, void> {
  const { channels, logger, concurrency = 10, ...rest } = Object(options) as NotifyWorkerOptions;
  const entries =
    typeof channels === "object" && !Array.isArray(channels) ? Object.entries(channels ?? {}) : [];
  if (entries.length === 0)
    throw new MoonqError("INVALID_OPTION", "channels must be an object with at least one channel, by name");
  if (logger !== undefined)
    for (const level of ["warn", "error"]) checkClient(logger, level, "logger must be a logger");
  if (rest.autorun !== undefined && typeof rest.autorun !== "boolean")
    throw MoonqError.invalid("autorun", "true or false", rest.autorun);
  return new NotifyWorker(queueName, new Map(entries.map(checkChannel)), logger, { ...rest, concurrency });
}
