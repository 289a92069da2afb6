import { clearTimeout, performance, setImmediate, setTimeout } from "../base/clock.ts";
import { MoonqError } from "../base/moonq-error.ts";
import { OrderedSet } from "../base/ordered-set.ts";
import type { CountedLink } from "./counted-link.ts";
import type { Driver, Link } from "./link.ts";
import { joinLink } from "./pool.ts";
import { bare, isRedirect, isWrongServer, refusalOf, retryDelay } from "./replies.ts";
import type { LinkUser, Role, SharedLink } from "./shared-link.ts";

export interface RequestOptions {
  /** It changes something, so its caller must learn whether it was sent. */
  writes?: boolean;
  /** How long Redis may hold its reply back on purpose, beyond its timeout. */
  blocks?: number;
  /** About how large it is, if that is much. */
  bytes?: number;
  /** Counts its sendings that Redis has not answered. Any of them may have run, or may yet. */
  unanswered?: { count: number };
}

interface Request extends Required<RequestOptions> {
  index: number;
  attempt(link: Link): Promise<unknown>;
  resolve(value: unknown): void;
  reject(error: Error): void;
  timeout: number;
  /** How much silence makes its link suspect. */
  patience: number;
  /** By `performance.now()`. It has gone out if it has a `sentAt`, and even a refusal then proves nothing. */
  deadline: number;
  sentAt: number | undefined;
  /** The link that it is out on, and those before it that may still answer. */
  link: CountedLink | undefined;
  earlier: CountedLink[] | undefined;
}

const NEVER = Number.POSITIVE_INFINITY;
/** A third of a request's time, within these bounds, may pass in silence. That leaves time to send it again. */
const MIN_PATIENCE = 200;
const MAX_PATIENCE = 2000;

/**
 * One client's requests on a shared link, each with a deadline. A request is tried again until then, so it must
 * be safe to repeat; one that is never sent is never sent later.
 */
export class Connection implements LinkUser {
  readonly #driver: Driver;
  readonly #role: Role;
  readonly #onOutage: ((error: MoonqError) => void) | undefined;
  readonly #requests = new OrderedSet<Request>();
  #joined: SharedLink | undefined;
  #retryTimer: ReturnType<typeof setTimeout> | undefined;
  /** One timer serves all requests: setting and clearing one for each was a twentieth of a round trip. */
  #alarm: ReturnType<typeof setTimeout> | undefined;
  #alarmAt = NEVER;
  #heardAt = 0;
  #failedAt = -NEVER;
  #failures = 0;
  #failure: Error | undefined;

  /** `onOutage` hears of the first failure of each. */
  constructor(driver: Driver, role: Role, onOutage?: (error: MoonqError) => void) {
    this.#driver = driver;
    this.#role = role;
    this.#onOutage = onOutage;
  }

  /** The driver that opens its links, and so knows where the servers are by now. */
  get driver(): Driver {
    return this.#joined?.driver ?? this.#driver;
  }

  get ready(): boolean {
    return this.#joined?.usable !== undefined;
  }

  /** Whether the last try to reach Redis failed. */
  get down(): boolean {
    return this.#failure !== undefined && !this.ready;
  }

  get busy(): boolean {
    return this.#requests.size > 0;
  }

  /** Whether some request has gone out and has no answer yet. */
  get awaitsAnswer(): boolean {
    return this.#requests.list().some((request) => request.sentAt !== undefined);
  }

  /** Whether other clients' requests go on its link too. */
  get hasCompany(): boolean {
    return (this.#joined?.users ?? 0) > 1;
  }

  /** When it last failed, or its link last came back, by `performance.now()`. */
  get recoveredAt(): number {
    return Math.max(this.#failedAt, this.#joined?.recoveredAt ?? -NEVER);
  }

  /** The cause of the present outage in brackets, or nothing. */
  get outageNote(): string {
    return this.#failure ? ` (${this.#failure.message})` : "";
  }

  request<T>(attempt: (link: Link) => Promise<T>, timeout: number, options: RequestOptions = {}): Promise<T> {
    const { writes = false, blocks = 0, bytes = 0, unanswered = { count: 0 } } = options;
    return new Promise((resolve, reject) => {
      const now = performance.now();
      const request: Request = {
        attempt,
        resolve: resolve as Request["resolve"],
        reject,
        timeout: timeout + blocks,
        blocks,
        bytes,
        unanswered,
        patience: Math.min(Math.max(timeout / 3, MIN_PATIENCE), MAX_PATIENCE),
        deadline: now + timeout + blocks,
        sentAt: undefined,
        writes,
        link: undefined,
        earlier: undefined,
        index: 0,
      };
      this.#requests.add(request);
      this.#wakeBy(request.deadline);
      if (this.#retryTimer) return;
      const link = this.#shared.usable;
      if (link) this.#send(request, link, now);
      else this.#shared.need();
    });
  }

  /** Begins to open the link, so that a later request finds it ready. */
  prepare(): void {
    this.#shared.need();
  }

  /** Replaces the link. What is out on it goes out again on the next. */
  reset(): void {
    const link = this.#joined?.usable;
    if (!link) return;
    this.#shared.discard(link);
    this.#shared.need();
  }

  /** The server is a node of a Cluster: moves to a link to the whole of it. */
  followCluster(): void {
    this.#shared.driver.followCluster?.();
    if (!this.#shared.usable?.link.masters) this.reset();
  }

  /** Rejects what is pending and leaves the link. A later request would join it again. */
  release(): void {
    for (const request of this.#requests.list()) this.#giveUp(request, "CLOSED", "the connection was closed");
    this.#joined?.leave(this);
    this.#joined = undefined;
    clearTimeout(this.#retryTimer);
    this.#retryTimer = undefined;
    this.#setAlarm(NEVER);
    this.#failures = 0;
  }

  linkOpened(): void {
    if (!this.#retryTimer) this.#resume();
  }

  linkFailed(error: unknown): void {
    if (!this.busy) return;
    const refusal = refusalOf(error, this.#driver);
    if (!refusal) {
      this.#noteOutage(error);
      return;
    }
    for (const request of this.#requests.list()) {
      if (request.sentAt !== undefined && request.writes)
        this.#giveUp(request, refusal.code, refusal.message);
      else if (this.#remove(request)) request.reject(refusal);
    }
  }

  get #shared(): SharedLink {
    this.#joined ??= joinLink(this.#driver, this.#role, this);
    return this.#joined;
  }

  #send(request: Request, link: CountedLink, now: number): void {
    if (request.link) request.earlier = [...(request.earlier ?? []), request.link];
    request.link = link;
    request.sentAt = now;
    request.unanswered.count++;
    link.addRequest(request.bytes);
    this.#wakeBy(now + request.blocks + request.patience);
    request.attempt(link.link).then(
      (value) => {
        request.unanswered.count--;
        this.#hear(link);
        if (!this.#remove(request)) return;
        this.#failures = 0;
        this.#failure = undefined;
        if (request.writes || request.blocks) this.#joined?.worked();
        request.resolve(value);
      },
      (error: unknown) => {
        if (this.#isAnswer(error)) request.unanswered.count--;
        if (request.link === link && this.#requests.has(request)) this.#onError(request, link, error);
      },
    );
  }

  #hear(link: CountedLink): void {
    this.#heardAt = performance.now();
    link.heard(this.#heardAt);
  }

  /** Whether the error is what Redis had to say, and not the failure of a link. */
  #isAnswer(error: unknown): boolean {
    return error instanceof MoonqError || this.#driver.isReply(error);
  }

  #onError(request: Request, link: CountedLink, error: unknown): void {
    const refusal = refusalOf(error, this.#driver);
    const answered = this.#isAnswer(error);
    if (answered) this.#hear(link);
    if (refusal) {
      this.#remove(request);
      request.reject(refusal);
      return;
    }
    if (answered && isRedirect(error)) this.#shared.driver.followCluster?.();
    if (!answered || isWrongServer(error)) this.#shared.discard(link, answered && !isRedirect(error));
    request.link = undefined;
    link.removeRequest(request.bytes);
    this.#retryLater(error);
  }

  #retryLater(error: unknown): void {
    this.#failedAt = performance.now();
    if (this.#retryTimer) return;
    // A cut that the very next try mends is not worth an event.
    if (this.#failures++ > 0) this.#noteOutage(error);
    if (this.busy) this.#retryTimer = setTimeout(() => this.#resume(), retryDelay(this.#failures));
  }

  #noteOutage(error: unknown): void {
    const [cause, known] = [bare(error), this.#failure !== undefined];
    this.#failure = cause;
    if (known) return;
    this.#onOutage?.(
      new MoonqError("REDIS_UNAVAILABLE", `Redis cannot be reached: ${cause.message}`, { cause }),
    );
  }

  /** Sends, in order, all that is not out on the present link, or asks for a link. */
  #resume(): void {
    this.#retryTimer = undefined;
    if (!this.busy) return;
    const [link, now] = [this.#shared.usable, performance.now()];
    if (!link) this.#shared.need();
    else
      for (const request of this.#requests.list()) if (request.link !== link) this.#send(request, link, now);
  }

  #remove(request: Request): boolean {
    if (!this.#requests.delete(request)) return false;
    request.link?.removeRequest(request.bytes);
    if (request.earlier) for (const link of request.earlier) link.removeRequest(request.bytes);
    return true;
  }

  #wakeBy(time: number): void {
    if (time < this.#alarmAt) this.#setAlarm(time);
  }

  #setAlarm(at: number): void {
    clearTimeout(this.#alarm);
    this.#alarmAt = at;
    if (at === NEVER) return;
    // After a blocked event loop, timers run before waiting replies are read: let those in first.
    this.#alarm = setTimeout(() => setImmediate(() => this.#review()), Math.max(at - performance.now(), 1));
    // While a request is pending, its socket or the timer of its next try keeps the process alive.
    this.#alarm.unref();
  }

  /** Since when a reply has been due and none has come. On a Cluster, others' replies may be from other nodes. */
  #silentSince({ link, sentAt = NEVER, blocks }: Request): number {
    return link ? Math.max(sentAt + blocks, link.link.masters ? this.#heardAt : link.heardAt) : NEVER;
  }

  /** Ends the requests whose time is up, and has a link replaced if it has been silent for too long. */
  #review(): void {
    const now = performance.now();
    let [next, foundDead] = [NEVER, false];
    for (const request of this.#requests.list()) {
      const { link, deadline, patience, timeout } = request;
      link?.listen(now);
      const silence = now - this.#silentSince(request);
      if (deadline <= now) {
        const why = `Redis did not answer within ${Math.round(timeout)} ms${this.outageNote}`;
        this.#giveUp(request, "REDIS_UNAVAILABLE", why);
        if (!link || silence < Math.min(patience, timeout / 2)) continue;
        this.#shared.discard(link, true);
        foundDead = true;
      } else {
        const uploadTime = link?.uploadTime ?? 0;
        if (link && silence >= patience + uploadTime) {
          this.#shared.doubt(link);
          // A call that is only slow is not to be sent over and over.
          request.patience = 2 * silence;
        }
        next = Math.min(next, deadline, this.#silentSince(request) + request.patience + uploadTime);
      }
    }
    this.#setAlarm(next);
    if (foundDead) this.#retryLater(new Error("the server is silent"));
  }

  #giveUp(request: Request, code: string, why: string): void {
    this.#remove(request);
    const options = { cause: this.#failure };
    if (!request.writes) request.reject(new MoonqError(code, why, options));
    else if (request.sentAt === undefined)
      request.reject(new MoonqError(code, `${why}; the write is unsent and will not happen`, options));
    else
      request.reject(
        new MoonqError("OUTCOME_UNKNOWN", `${why}; the write was sent, and its outcome is unknown`, options),
      );
  }
}
