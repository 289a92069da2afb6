import { type EventDetails, MoonqError, QueueEvents as NativeEvents } from "../../index.ts";
import { unsupported } from "./errors.ts";
import { NO_NAME } from "./job-fields.ts";
import { nativeQueueOptions, type QueueBaseOptions } from "./link.ts";
import { QueueBase } from "./queue-base.ts";
import type { Untyped } from "./untyped.ts";
import { type JobProgress, shownProgress } from "./values.ts";

export interface QueueEventsOptions extends QueueBaseOptions {
  autorun?: boolean;
  /** Only "$", which is now. */
  lastEventId?: string;
  /** Has no effect. */
  blockingTimeout?: number;
}

type About<T = unknown> = (args: { jobId: string } & T, id: string) => void;

export interface QueueEventsListener<ReturnType = Untyped> {
  active: About<{ prev?: string }>;
  added: About<{ name: string }>;
  cleaned: (args: { count: string }, id: string) => void;
  completed: About<{ returnvalue: ReturnType; prev?: string }>;
  deduplicated: About<{ deduplicationId: string; deduplicatedJobId: string }>;
  /** `delay` is the time at which it is due. */
  delayed: About<{ delay: number }>;
  drained: (id: string) => void;
  duplicated: About;
  error: (error: Error) => void;
  failed: About<{ failedReason: string; prev?: string }>;
  paused: (args: object, id: string) => void;
  progress: About<{ data: JobProgress }>;
  removed: About<{ prev: string }>;
  resumed: (args: object, id: string) => void;
  "retries-exhausted": About<{ attemptsMade: string }>;
  stalled: About;
  waiting: About<{ prev?: string }>;
  "waiting-children": About;
  /** Never emitted. */
  "ioredis:close": () => void;
}

/** A program's own events are typed by giving the interface that has them. */
type ListenTo<ReturnType, Emitter> = <
  Listeners extends QueueEventsListener<ReturnType> = QueueEventsListener<ReturnType>,
  Event extends keyof Listeners = keyof Listeners,
>(
  event: Event,
  listener: Listeners[Event],
) => Emitter;

type Args = { jobId?: string } & Record<string, unknown>;

interface Event {
  name: string;
  args: Args;
  position: string;
}

const prevOf = ({ previous }: EventDetails): object =>
  previous
    ? { prev: previous === "blocked" ? "waiting-children" : previous === "cancelled" ? "failed" : previous }
    : {};

/** BullMQ's QueueEvents. Each event about a job also comes as "<event>:<jobId>". */
export class QueueEvents<ReturnType = Untyped> extends QueueBase {
  declare opts: QueueEventsOptions;
  declare on: ListenTo<ReturnType, this> & QueueBase["on"];
  declare once: ListenTo<ReturnType, this> & QueueBase["once"];
  #events: NativeEvents | undefined;
  /** The events that have had listeners, and whether one was for a single job: looking for those is slow. */
  readonly #heard = new Set<string>();
  #heardForOneJob = false;
  /** The events that wait behind one whose result is being read. */
  #backlog: Promise<void> | undefined;

  constructor(name: string, opts?: QueueEventsOptions, backendFactory?: undefined) {
    super(name, opts, backendFactory);
    if ((opts?.lastEventId ?? "$") !== "$")
      throw unsupported("lastEventId", "events are kept only while someone listens");
    this.#watchListeners();
    if (opts?.autorun ?? true) this.#listen();
  }

  /** Starts one that was made with `autorun: false`. Resolves when it is closed. */
  async run(): Promise<void> {
    if (this.#events || this.closing)
      throw new MoonqError("INVALID_CALL", "this QueueEvents is running already, or closed");
    await new Promise<void>((resolve) => this.#listen().once("closed", resolve));
  }

  override async waitUntilReady(): Promise<void> {
    await (this.#events ?? this.native).waitUntilReady();
  }

  override close(): Promise<void> {
    this.closing ??= Promise.all([this.#events?.close(), this.links.close()]).then(() => {});
    return this.closing;
  }

  override removeAllListeners(...event: [(string | symbol)?]): this {
    super.removeAllListeners(...event);
    this.#watchListeners();
    return this;
  }

  #watchListeners(): void {
    if (!this.listeners("newListener").includes(this.#noteListener))
      this.addListener("newListener", this.#noteListener);
  }

  readonly #noteListener = (event: string | symbol): void => {
    const [name = "", jobId] = String(event).split(":", 2);
    this.#heard.add(name);
    if (jobId !== undefined) this.#heardForOneJob = true;
  };

  #listen(): NativeEvents {
    const events = new NativeEvents(this.name, nativeQueueOptions(this.opts));
    this.#events = events;
    const tell = (name: string, args: Args): void => {
      if (this.#heard.has(name)) this.#tell({ name, args, position: events.current.position });
    };
    return events
      .on("error", (error) => this.emit("error", error))
      .on("missed", () =>
        this.emit(
          "error",
          new MoonqError("QUEUE_LOST", "this listener has fallen behind or been away, and has missed events"),
        ),
      )
      .on("added", ({ jobId, name }) => tell("added", { jobId, name: name === NO_NAME ? "" : name }))
      .on("duplicated", ({ jobId, deduplicationId, otherId }) =>
        otherId
          ? tell("deduplicated", { jobId, deduplicationId, deduplicatedJobId: otherId })
          : tell("duplicated", { jobId }),
      )
      .on("waiting", ({ jobId }) => {
        const details = events.current;
        const isReordered = details.previous === "wait" || details.previous === "prioritized";
        if (!isReordered) tell("waiting", { jobId, ...prevOf(details) });
      })
      .on("delayed", ({ jobId, dueOn }) => tell("delayed", { jobId, delay: dueOn }))
      .on("blocked", ({ jobId }) => tell("waiting-children", { jobId }))
      .on("active", ({ jobId }) => tell("active", { jobId, prev: "waiting" }))
      .on("progress", ({ jobId, progress }) => tell("progress", { jobId, data: shownProgress(progress) }))
      .on("completed", ({ jobId, returnValue = null, truncated }) => {
        if (truncated) this.#tellOnceRead(jobId, events.current.position);
        else tell("completed", { jobId, returnvalue: returnValue, prev: "active" });
      })
      .on("failed", ({ jobId, failedReason, final }) => {
        const { exhaustedAfter } = events.current;
        if (final) tell("failed", { jobId, failedReason, prev: "active" });
        if (exhaustedAfter) tell("retries-exhausted", { jobId, attemptsMade: String(exhaustedAfter) });
      })
      .on("cancelled", ({ jobId }) => tell("failed", { jobId, failedReason: "the job was cancelled" }))
      .on("stalled", ({ jobId }) => tell("stalled", { jobId }))
      .on("removed", ({ jobId }) => tell("removed", { jobId, ...prevOf(events.current) }))
      .on("drained", () => tell("drained", {}))
      .on("paused", () => tell("paused", {}))
      .on("resumed", () => tell("resumed", {}))
      .on("published", ({ name, data }) =>
        this.#tell({ name, args: Object(data), position: events.current.position }),
      );
  }

  #tell(event: Event): void {
    if (this.#backlog) this.#enqueue(Promise.resolve(event));
    else this.#emit(event);
  }

  /** An event has no result of over 4 KiB. */
  #tellOnceRead(jobId: string, position: string): void {
    if (this.listenerCount("completed") + this.listenerCount(`completed:${jobId}`) === 0) return;
    const read = async (): Promise<Event> => {
      const returnvalue = (await this.native.getJob(jobId).catch(() => null))?.returnValue;
      if (returnvalue === undefined && this.listenerCount("completed") > 0 && !this.closing)
        this.emit(
          "error",
          new MoonqError(
            "JOB_NOT_FOUND",
            `the result of the job ${MoonqError.show(jobId)} is too large for an event, and could not be read: keep completed jobs for a while`,
          ),
        );
      return { name: "completed", args: { jobId, returnvalue, prev: "active" }, position };
    };
    this.#enqueue(read());
  }

  #enqueue(event: Promise<Event>): void {
    const backlog = Promise.all([event, this.#backlog]).then(([ready]) => {
      if (this.#backlog === backlog) this.#backlog = undefined;
      this.#emit(ready);
    });
    this.#backlog = backlog;
  }

  #emit({ name, args, position }: Event): void {
    if (name === "drained") this.emit(name, position);
    else this.emit(name, args, position);
    if (args.jobId && this.#heardForOneJob) this.emit(`${name}:${args.jobId}`, args, position);
  }
}

/** Sends a program's own events to a queue's listeners. */
export class QueueEventsProducer extends QueueBase {
  /** The other fields arrive as strings. */
  async publishEvent<T extends { eventName: string }>(
    { eventName, ...fields }: T,
    _maxEvents?: number,
  ): Promise<void> {
    const texts = Object.entries(fields).map(([key, value]) => [key, String(value ?? "")]);
    await this.native.publish(eventName, Object.fromEntries(texts));
  }
}
