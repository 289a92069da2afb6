import { EventEmitter } from "node:events";
import { fire } from "../base/emitter.ts";
import { openContext, type StoreContext } from "../job/context.ts";
import type { Progress } from "../job/hold.ts";
import { feedOf, type StreamEvent } from "../store/feed.ts";
import { type QueueOptions, queueSettings } from "../store/queue-options.ts";
import type { JobState } from "../store/record.ts";

/** The argument of an event about a job. */
type About<T = unknown> = [event: { jobId: string } & T];

/** An event about a job has one argument, with `jobId` and the fields shown. */
export interface QueueEventsEventMap<TResult = unknown> {
  /** A new job, ahead of the event for the state that it starts in. */
  added: About<{ name: string }>;
  /**
   * An add has met the job `jobId`, by its id or by a `deduplicationId`. `otherId` is then the job that was
   * dropped, replaced or kept for later.
   */
  duplicated: About<{ deduplicationId?: string; otherId?: string }>;
  /** The job is ready to start, for the first time or again. */
  waiting: About;
  /** It waits for a time: a delay, a backoff or `RetryLater`. */
  delayed: About<{ dueOn: number }>;
  /** It waits for dependencies. */
  blocked: About;
  active: About;
  progress: About<{ progress: Progress }>;
  /** `updateData` has replaced the job's data. */
  updated: About;
  /** A result of over 4 KiB is left out, and `truncated` says so: read the job for it. */
  completed: About<{ returnValue: TResult | undefined; truncated: boolean }>;
  /** An attempt has failed. `final` says that no other follows. */
  failed: About<{ failedReason: string; final: boolean }>;
  /** After a `failed` that is not final. `delay` is in milliseconds. */
  retrying: About<{ delay: number }>;
  /** Its lock ran out. */
  stalled: About;
  cancelled: About;
  /** It was deleted or trimmed. A job that is removed as it finishes has only its outcome's event. */
  removed: About;
  /** A job has finished, and none is waiting or running. */
  drained: [];
  /** From `Queue.publish`. */
  published: [event: { name: string; data: unknown }];
  paused: [];
  resumed: [];
  /** Events have been lost here, as this listener fell too far behind or was away for too long. */
  missed: [];
  ready: [];
  error: [error: Error];
  closing: [];
  closed: [];
}

export interface EventDetails {
  /** Its place in the stream, which the events of one call to Redis share. */
  position: string;
  /** Of `waiting` and `removed`: the state that the job has left, unless it is new. "prioritized" is `wait` with a priority. */
  previous: JobState | "prioritized" | undefined;
  /** Of `failed`: the attempts that the job has made, if those were all that it had. */
  exhaustedAfter: number | undefined;
}

const BARE = ["waiting", "blocked", "active", "updated", "stalled", "cancelled", "removed"] as const;

/** What happens to a queue's jobs, in any process, from when it is ready. */
export class QueueEvents<TResult = unknown> extends EventEmitter<QueueEventsEventMap<TResult>> {
  readonly name: string;
  readonly #context: StoreContext;
  #current: StreamEvent = ["", ""];
  #closing: Promise<void> | undefined;

  constructor(name: string, options: QueueOptions) {
    super();
    this.name = name;
    this.#context = openContext(name, queueSettings(options), {
      ready: () => {},
      error: (error) => fire(this, "error", error),
    });
    const feed = feedOf(this.#context.store);
    feed.subscribe({ event: (event) => this.#forward(event), missed: () => fire(this, "missed") });
    void feed.keepStarting().then((started) => started && fire(this, "ready"));
  }

  /** For a listener: more about the event that it has been called for. */
  get current(): EventDetails {
    const [event, , detail] = this.#current;
    const hasLeft = (event === "waiting" || event === "removed") && typeof detail === "string";
    return {
      position: feedOf(this.#context.store).position,
      previous: hasLeft ? (detail as JobState) : undefined,
      exhaustedAfter: event === "failed" ? (detail as EventDetails).exhaustedAfter : undefined,
    };
  }

  /** Once this resolves, no later event is passed over in silence. */
  waitUntilReady(): Promise<void> {
    return feedOf(this.#context.store).start();
  }

  /** Stops listening, and disconnects. */
  close(): Promise<void> {
    this.#closing ??= Promise.resolve().then(async () => {
      fire(this, "closing");
      await this.#context.store.close();
      fire(this, "closed");
    });
    return this.#closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #forward(streamEvent: StreamEvent): void {
    const [event, jobId, detail] = streamEvent;
    this.#current = streamEvent;
    if (this.listenerCount(event as keyof QueueEventsEventMap) === 0) return;
    const bare = BARE.find((name) => name === event);
    try {
      if (bare) fire(this, bare, { jobId });
      else if (event === "paused" || event === "resumed" || event === "drained") fire(this, event);
      else if (event === "added")
        for (const id of detail as string[]) fire(this, event, { jobId: id, name: jobId });
      else if (event === "duplicated") fire(this, event, { jobId, ...(detail as object) });
      else if (event === "published") fire(this, event, { name: jobId, data: JSON.parse(detail as string) });
      else if (event === "delayed") fire(this, event, { jobId, dueOn: detail as number });
      else if (event === "retrying") fire(this, event, { jobId, delay: detail as number });
      else if (event === "progress") fire(this, event, { jobId, progress: JSON.parse(detail as string) });
      else if (event === "failed") {
        const { reason, final } = detail as { reason: string; final: boolean };
        fire(this, event, { jobId, failedReason: reason, final });
      } else if (event === "completed") {
        const returnValue = this.#context.codec.decode((detail || "") as string) as TResult;
        fire(this, event, { jobId, returnValue, truncated: detail === false });
      }
    } catch (error) {
      fire(this, "error", error as Error);
    }
  }
}
