import { setTimeout as sleep } from "node:timers/promises";
import {
  checkJobOptions,
  checkOptionNames,
  type JobInput,
  type JobOptions,
  MoonqError,
  type OnFailure,
  type Queue,
  type Tally,
} from "../../index.ts";
import { type Campaign, checkQueue, deleteCampaign, referenceOf, toCampaign } from "./campaign.ts";
import { type Channels, type Delivery, deliveryId, groupOf } from "./delivery.ts";
import type { FcmMessage, FcmRecipient } from "./fcm.ts";
import { checkSource, pagesOf, type Source } from "./source.ts";

/** Not `unknown`, beside which the compiler would widen a message's "high" to a string before checking it. */
type Anything = NonNullable<unknown> | null | undefined;
/** A channel of the user's own for FCM need take only tokens, but `fcmChannel` takes more. */
type Sends = {
  [Name in keyof Channels]: Name extends "fcm"
    ? [FcmRecipient, FcmMessage]
    : Parameters<Channels[Name]["send"]>;
};
type Argument<TName, N extends 0 | 1> = TName extends keyof Sends ? Sends[TName][N] : Anything;

const OWN_JOB_OPTIONS = ["jobId", "reference", "group", "deduplication"] as const;

export interface CampaignOptions<TRecord = unknown, TName extends string = string> {
  /** Names the campaign. Dispatching it again resumes it. */
  id: string;
  /** A key of the workers' `channels`. */
  channel: TName;
  /** `(offset, limit)` gives records in a stable order until it gives none. An iterable gives them one by one. */
  page: Source<TRecord>;
  /** The address, token, chat or subscription. null leaves the record out. */
  recipient(record: TRecord): Argument<TName, 0> | null;
  /** Gives the message for a record. It is stored in the job's data. */
  message(record: TRecord): Argument<TName, 1> | Promise<Argument<TName, 1>>;
  /** How many records are read and enqueued at a time. Default 1,000. */
  pageSize?: number;
  /** Slows the dispatch, to spare the database. It may be a fraction. Default: no limit. */
  maxPagesPerSecond?: number;
  /** The options of each message's job. Default: 5 attempts, exponential backoff from 5 s, and removal once sent. */
  jobOptions?: Omit<JobOptions, (typeof OWN_JOB_OPTIONS)[number]>;
  /** A job to add, once, when this dispatch has ended and so have all the messages. */
  onComplete?: OnFailure;
  /** Called after each page, and awaited. */
  onProgress?(progress: DispatchProgress): unknown;
}

export interface DispatchProgress extends Campaign {
  /** Records read so far, with those that a resumed dispatch did not need to read again. */
  read: number;
}

export interface DispatchResult extends DispatchProgress {
  /** Whether it ended because the campaign was cancelled or deleted. */
  stopped: boolean;
}

const OPTIONS = [
  "id",
  "channel",
  "page",
  "recipient",
  "message",
  "pageSize",
  "maxPagesPerSecond",
  "jobOptions",
  "onComplete",
  "onProgress",
];
const JOB_DEFAULTS: JobOptions = {
  attempts: 5,
  backoff: { type: "exponential", delay: 5000, maxDelay: 600_000, jitter: 0.25 },
  removeOnComplete: true,
};
const PASSING_FAULTS: unknown[] = [
  "REDIS_UNAVAILABLE",
  "OUTCOME_UNKNOWN",
  "REDIS_FULL",
  "NOT_DURABLE",
  "JOB_BUSY",
];
const TRIES = 10;
const WATCH_INTERVAL = 250;
const ROOM_INTERVAL = 50;

/** It has the shape of a job's `onFailure`. */
function checkOnComplete(onFailure: OnFailure | undefined): void {
  try {
    checkJobOptions({ onFailure });
  } catch (error) {
    const { code, message } = error as MoonqError;
    throw new MoonqError(code, message.replace("onFailure", "onComplete"));
  }
}

function checkOptions(options: CampaignOptions): void {
  checkOptionNames(options, OPTIONS, "campaign options");
  const {
    channel,
    page,
    pageSize = 1,
    maxPagesPerSecond = 1,
    jobOptions = {},
    onProgress = () => {},
  } = options;
  if (typeof channel !== "string" || channel === "")
    throw new MoonqError("INVALID_OPTION", "channel must be a name: a key of the workers' channels");
  checkSource(page);
  for (const [name, value] of Object.entries({
    recipient: options.recipient,
    message: options.message,
    onProgress,
  })) {
    if (typeof value !== "function") throw MoonqError.invalid(name, "a function", value);
  }
  if (!Number.isSafeInteger(pageSize) || pageSize < 1)
    throw MoonqError.invalid("pageSize", "an integer of at least 1", pageSize);
  if (typeof maxPagesPerSecond !== "number" || !(maxPagesPerSecond >= 0.0001))
    throw MoonqError.invalid("maxPagesPerSecond", "a number of at least 0.0001", maxPagesPerSecond);
  checkJobOptions(jobOptions, "jobOptions");
  checkOnComplete(options.onComplete);
  const own = OWN_JOB_OPTIONS.find((key) => (jobOptions as JobOptions)[key] !== undefined);
  if (own) throw new MoonqError("INVALID_OPTION", `jobOptions cannot have ${own}: the campaign decides that`);
}

/** One run of a campaign's dispatch. */
class Dispatch {
  readonly #queue: Queue;
  readonly #options: CampaignOptions;
  readonly #reference: string;
  readonly #stop = new AbortController();
  #campaign: Campaign = { enqueued: 0, sent: 0, failed: 0, cancelled: 0, errors: {} };
  /** The checkpoint: how far each of the campaign's channels has come. */
  #offsets = new Map<string, number>();
  #read = 0;
  /** A campaign that is deleted and dispatched afresh has the same reference, and another tally. */
  #tallyId: string | undefined;

  constructor(queue: Queue, options: CampaignOptions) {
    this.#queue = queue;
    this.#options = options;
    this.#reference = referenceOf(options.id);
  }

  async run(): Promise<DispatchResult> {
    const { signal } = this.#stop;
    try {
      await this.#retryAfterError(() => this.#queue.openTally(this.#reference));
      await this.#retryAfterError(() => this.#look());
      void this.#watch();
      await this.#enqueueAll();
      await this.#retryAfterError(() => this.#look());
      if (!signal.aborted) await this.#seal();
      return { ...this.#campaign, read: this.#read, stopped: signal.aborted };
    } catch (error) {
      if (!signal.aborted) throw error;
      return { ...this.#campaign, read: this.#read, stopped: true };
    } finally {
      this.#stop.abort();
    }
  }

  async #enqueueAll(): Promise<void> {
    const {
      channel,
      page,
      pageSize = 1000,
      maxPagesPerSecond = Number.POSITIVE_INFINITY,
      onProgress,
    } = this.#options;
    // An iterable may start anywhere, so none of it is skipped: the jobs' ids alone keep out repeats.
    this.#read = (typeof page === "function" && this.#offsets.get(channel)) || 0;
    const pages = pagesOf(page, this.#read, pageSize);
    try {
      for (;;) {
        const next = performance.now() + 1000 / maxPagesPerSecond;
        const { value: records } = await this.#unlessStopped(() => pages.next());
        if (!records) return;
        await this.#enqueue(await this.#unlessStopped(() => this.#toJobs(records)), records.length);
        await this.#unlessStopped(async () => onProgress?.({ ...this.#campaign, read: this.#read }));
        while (performance.now() < next)
          await sleep(Math.max(1, next - performance.now()), undefined, { signal: this.#stop.signal });
      }
    } finally {
      // Not awaited: it closes the user's cursor only after a read that may be hanging.
      pages.return().catch(() => {});
    }
  }

  async #seal(): Promise<void> {
    const { id, onComplete } = this.#options;
    if (!onComplete) return;
    const job = { ...onComplete, data: { id }, rename: { added: "enqueued", completed: "sent" } };
    await this.#retryAfterError(() => this.#queue.sealTally(this.#reference, job));
  }

  async #toJobs(records: readonly unknown[]): Promise<JobInput<Delivery>[]> {
    const { channel, jobOptions = {} } = this.#options;
    const shared: JobOptions = {
      ...JOB_DEFAULTS,
      ...Object.fromEntries(Object.entries(jobOptions).filter(([, value]) => value !== undefined)),
      reference: this.#reference,
      group: { id: groupOf(channel), concurrency: Number.POSITIVE_INFINITY, ordered: false },
    };
    const jobs: JobInput<Delivery>[] = [];
    for (const [i, record] of records.entries()) {
      const recipient = this.#options.recipient(record);
      if (recipient === null) continue;
      if (recipient === undefined || recipient instanceof Promise) {
        const name = `recipient() of the record at offset ${this.#read + i}`;
        throw MoonqError.invalid(name, "a recipient, or null to leave it out", recipient, "INVALID_DATA");
      }
      const data = { recipient, message: await this.#options.message(record) };
      jobs.push({
        name: channel,
        data,
        opts: { ...shared, jobId: deliveryId(this.#reference, channel, recipient) },
      });
    }
    return jobs;
  }

  /** The checkpoint follows the add, so a crash between the two repeats a page and never skips one. */
  async #enqueue(jobs: JobInput[], records: number): Promise<void> {
    const { id, channel, page } = this.#options;
    await this.#addAsRoomAllows(jobs);
    this.#read += records;
    // A campaign that was deleted during the add has no tally left to stop these jobs.
    if (!(await this.#retryAfterError(() => this.#look()))) await deleteCampaign(this.#queue, id);
    if (typeof page === "function" && !this.#stop.signal.aborted) {
      const checkpoint = JSON.stringify([...this.#offsets.set(channel, this.#read)]);
      await this.#retryAfterError(() => this.#queue.setTallyCheckpoint(this.#reference, checkpoint));
    }
  }

  /** A queue with a greatest size may never have room for a whole page, so it is then offered less. */
  async #addAsRoomAllows(jobs: JobInput[]): Promise<void> {
    const { signal } = this.#stop;
    let [from, size] = [0, jobs.length];
    const addSome = async (): Promise<void> => {
      await this.#look();
      signal.throwIfAborted();
      await this.#queue.addBulk(jobs.slice(from, from + size));
    };
    do {
      try {
        await this.#retryAfterError(addSome);
        [from, size] = [from + size, size * 2];
      } catch (error) {
        if (Object(error).code !== "QUEUE_FULL") throw error;
        if (size === 1) await sleep(ROOM_INTERVAL, undefined, { signal });
        size = Math.ceil(size / 2);
      }
    } while (from < jobs.length);
  }

  async #look(): Promise<Tally | null> {
    const tally = await this.#queue.getTally(this.#reference);
    this.#tallyId ??= tally?.id;
    const ours = tally !== null && tally.id === this.#tallyId;
    if (ours) {
      this.#campaign = toCampaign(tally);
      this.#offsets = new Map(JSON.parse(tally.checkpoint ?? "[]"));
    }
    if (!ours || tally.closed) this.#stop.abort();
    return tally;
  }

  /** Notices a cancellation while the dispatch waits for something else. */
  async #watch(): Promise<void> {
    const { signal } = this.#stop;
    while (!signal.aborted) {
      await sleep(WATCH_INTERVAL, undefined, { signal })
        .then(() => this.#look())
        .catch(() => {});
    }
  }

  /** Not `Promise.race`, through which one long-lived promise would keep every page in memory. */
  #unlessStopped<T>(work: () => Promise<T>): Promise<T> {
    const { signal } = this.#stop;
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      signal.addEventListener("abort", reject);
      work()
        .then(resolve, reject)
        .finally(() => signal.removeEventListener("abort", reject));
    });
  }

  async #retryAfterError<T>(call: () => Promise<T>): Promise<T> {
    for (let tries = 1; ; tries++) {
      try {
        return await call();
      } catch (error) {
        if (tries === TRIES || !PASSING_FAULTS.includes(Object(error).code)) throw error;
        await sleep(50 * 2 ** tries, undefined, { signal: this.#stop.signal });
      }
    }
  }
}

/**
 * Enqueues one message for each recipient, a page at a time. It resolves when all are enqueued, not sent. It waits
 * for room in a full queue. While Redis is unreachable or full it tries 10 times, with waits that double from 0.1 s,
 * and then rejects, as it does when one of your functions throws.
 */
export async function dispatchCampaign<TRecord, TName extends string, D, R, N extends string>(
  queue: Queue<D, R, N>,
  options: CampaignOptions<TRecord, TName>,
): Promise<DispatchResult> {
  checkQueue(queue);
  checkOptions(options);
  return new Dispatch(queue as unknown as Queue, options).run();
}

/**
 * Goes on after `cancelCampaign`, and says whether there is such a campaign. The cancelled messages are sent, except
 * one whose job you have removed or cancelled by itself. None goes twice.
 */
export function resumeCampaign<D, R, N extends string>(queue: Queue<D, R, N>, id: string): Promise<boolean>;
/** The same, and then dispatches to those whom the campaign had yet to enqueue. */
export function resumeCampaign<TRecord, TName extends string, D, R, N extends string>(
  queue: Queue<D, R, N>,
  options: CampaignOptions<TRecord, TName>,
): Promise<DispatchResult>;
export async function resumeCampaign(
  queue: Queue,
  campaign: string | CampaignOptions,
): Promise<boolean | DispatchResult> {
  checkQueue(queue);
  if (typeof campaign !== "object") return queue.reopenTally(referenceOf(campaign));
  checkOptions(campaign);
  await queue.reopenTally(referenceOf(campaign.id));
  return new Dispatch(queue, campaign).run();
}
