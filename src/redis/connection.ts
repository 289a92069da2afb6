import { toError } from "../base/handler-errors.ts";
import { MoonqError } from "../base/moonq-error.ts";
import { OrderedSet } from "../base/ordered-set.ts";
import type { Driver, Link } from "./link.ts";

export interface ConnectionHooks {
  /** Runs on each new link before any request does. */
  greet?(link: Link): Promise<void>;
  /** The first failure of each outage. */
  failed?(error: MoonqError): void;
}

interface Request {
  index: number;
  attempt(link: Link): Promise<unknown>;
  resolve(value: unknown): void;
  reject(error: Error): void;
  timeout: number;
  /** By `performance.now()`. */
  deadline: number;
  writes: boolean;
  /** Whether it has ever gone out. Even a refusal proves nothing: the client may have sent it twice. */
  sent: boolean;
  /** The link that it is out on. */
  link?: Link;
}

/** Redis ran nothing, and may well run it in a moment. */
const NOT_NOW = /\b(LOADING|BUSY|TRYAGAIN|CLUSTERDOWN|MASTERDOWN|NOREPLICAS|MISCONF)\b|max number of clients/;
/** Redis ran nothing, and this is no longer the server to ask. */
const NOT_HERE = /\b(READONLY|MOVED|ASK|UNBLOCKED)\b/;
const OPEN_TIMEOUT = 5000;

/** A client's error carries the command, and with it users' data or a password: keep only the words. */
function bare(error: unknown): Error {
  const { message, code } = toError(error) as Error & { code?: string };
  return Object.assign(
    new Error(message.replace(/,? with args beginning with.*/s, "") || code || "connection failed"),
    { code },
  );
}

/**
 * Keeps a link to Redis, replacing it whenever it fails, and gives every request a deadline. A request is
 * tried again until then, so it must be safe to repeat; one that is never sent is never sent later.
 */
export class Connection {
  /** When the link last came back after a failure, by `performance.now()`. */
  recoveredAt = Number.NEGATIVE_INFINITY;
  readonly #driver: Driver;
  readonly #exclusive: boolean;
  readonly #hooks: ConnectionHooks;
  readonly #requests = new OrderedSet<Request>();
  #link: Link | undefined;
  #greeted = false;
  /** The wait before the next try, or the deadline of an opening link. */
  #timer: ReturnType<typeof setTimeout> | undefined;
  /** One timer serves all deadlines: setting and clearing one per request was a twentieth of a round trip. */
  #alarm: ReturnType<typeof setTimeout> | undefined;
  #alarmAt = Number.POSITIVE_INFINITY;
  #failures = 0;
  #failure: Error | undefined;

  constructor(driver: Driver, exclusive: boolean, hooks: ConnectionHooks = {}) {
    this.#driver = driver;
    this.#exclusive = exclusive;
    this.#hooks = hooks;
  }

  get ready(): boolean {
    return this.#greeted && this.#link?.ready === true;
  }

  /** Whether the last try to reach Redis failed. */
  get down(): boolean {
    return this.#failure !== undefined && !this.ready;
  }

  get busy(): boolean {
    return this.#requests.size > 0;
  }

  /** The cause of the present outage in brackets, or nothing. */
  get outageNote(): string {
    return this.#failure ? ` (${this.#failure.message})` : "";
  }

  request<T>(attempt: (link: Link) => Promise<T>, timeout: number, writes = false): Promise<T> {
    return new Promise((resolve, reject) => {
      const deadline = performance.now() + timeout;
      const request: Request = {
        attempt,
        resolve: resolve as Request["resolve"],
        reject,
        timeout,
        deadline,
        writes,
        sent: false,
        link: undefined,
        index: 0,
      };
      this.#requests.add(request);
      if (deadline < this.#alarmAt) this.#setAlarm(deadline);
      if (this.#timer) return;
      if (this.#link && this.ready) this.#send(request, this.#link);
      else this.#resume();
    });
  }

  /**
   * Sends a command that blocks for up to `timeout`, once. Resolves to undefined if the link had to be
   * replaced meanwhile, as its reply may have been lost.
   */
  block(command: string, args: string[], timeout: number): Promise<unknown> {
    let tries = 0;
    return this.request(async (link) => (tries++ === 0 ? link.send(command, args) : undefined), timeout);
  }

  /** Takes the link for dead. Requests that were out on it go out again on the next. */
  reset(): void {
    if (!this.#link) return;
    this.#drop();
    this.#resume();
  }

  /** Rejects what is pending and lets go of the link. A later request would open another. */
  release(): void {
    for (const request of this.#requests.list()) this.#giveUp(request, "CLOSED", "the connection was closed");
    this.#drop();
    this.#setAlarm(Number.POSITIVE_INFINITY);
    this.#failures = 0;
  }

  #send(request: Request, link: Link): void {
    request.sent = true;
    request.link = link;
    request.attempt(link).then(
      (value) => {
        if (!this.#requests.delete(request)) return;
        this.#failures = 0;
        this.#failure = undefined;
        request.resolve(value);
      },
      (error: unknown) => {
        if (request.link !== link || !this.#requests.has(request)) return;
        const isReply = this.#driver.isReply(error);
        request.link = undefined;
        if (isReply && /^(MOVED|ASK) /.test(toError(error).message)) this.#driver.followCluster?.();
        const refusal = this.#refusal(error);
        if (refusal && this.#requests.delete(request)) request.reject(refusal);
        else this.#fail(error, !isReply || NOT_HERE.test(toError(error).message));
      },
    );
  }

  /** The error to reject with, if trying again would not help. */
  #refusal(error: unknown): MoonqError | undefined {
    if (error instanceof MoonqError) return error;
    const cause = bare(error);
    if (!this.#driver.isReply(error) || NOT_NOW.test(cause.message) || NOT_HERE.test(cause.message))
      return undefined;
    return /\bOOM\b/.test(cause.message)
      ? new MoonqError("REDIS_FULL", "Redis has reached its maxmemory, and nothing was written", { cause })
      : new MoonqError("REDIS_REFUSED", `Redis refused the call: ${cause.message}`, { cause });
  }

  #fail(error: unknown, dropLink: boolean): void {
    const cause = bare(error);
    // A cut that the very next try mends is not worth an event.
    if (!this.#failure && (this.#failures > 0 || !this.#greeted)) {
      this.#failure = cause;
      this.#hooks.failed?.(
        new MoonqError("REDIS_UNAVAILABLE", `Redis cannot be reached: ${cause.message}`, { cause }),
      );
    }
    if (this.#failure) this.#failure = cause;
    if (dropLink) this.#drop();
    this.recoveredAt = performance.now();
    if (this.#timer || this.#requests.size === 0) return;
    const delay =
      this.#failures === 0 ? 0 : Math.min(25 * 2 ** this.#failures, 1000) * (0.5 + Math.random() / 2);
    this.#failures++;
    this.#timer = setTimeout(() => this.#resume(), delay);
  }

  /** Sends, in order, all that is not out, opening a link first if need be. */
  #resume(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const link = this.#link;
    if (link && this.ready) {
      for (const request of this.#requests.list()) if (!request.link) this.#send(request, link);
    } else {
      this.#drop();
      if (this.#requests.size > 0) void this.#open();
    }
  }

  async #open(): Promise<void> {
    let link: Link | undefined;
    try {
      link = this.#link = this.#driver.openLink(this.#exclusive);
      this.#timer = setTimeout(() => this.#fail(new Error("connecting timed out"), true), OPEN_TIMEOUT);
      await link.opened;
      if (this.#link === link) await this.#hooks.greet?.(link);
      if (this.#link !== link) return;
      this.#greeted = true;
      if (this.recoveredAt > 0) this.recoveredAt = performance.now();
      this.#resume();
    } catch (error) {
      if (this.#link !== link) return;
      const refusal = this.#refusal(error);
      if (!refusal) return this.#fail(error, true);
      this.#drop();
      for (const request of this.#requests.list()) {
        if (request.sent && request.writes) this.#giveUp(request, refusal.code, refusal.message);
        else if (this.#requests.delete(request)) request.reject(refusal);
      }
    }
  }

  #drop(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#link?.close();
    this.#link = undefined;
    this.#greeted = false;
    for (const request of this.#requests.list()) request.link = undefined;
  }

  #setAlarm(at: number): void {
    clearTimeout(this.#alarm);
    this.#alarmAt = at;
    if (at === Number.POSITIVE_INFINITY) return;
    // After a blocked event loop, timers run before waiting replies are read: let those in first.
    this.#alarm = setTimeout(() => setImmediate(() => this.#expire()), Math.max(at - performance.now(), 1));
    // While a request is pending, its socket or the timer of its next try keeps the process alive.
    this.#alarm.unref();
  }

  #expire(): void {
    const now = performance.now();
    const overdue = this.#requests.list().filter((request) => request.deadline <= now);
    const silent = overdue.some((request) => request.link !== undefined);
    for (const request of overdue) {
      this.#giveUp(
        request,
        "REDIS_UNAVAILABLE",
        `Redis did not answer within ${Math.round(request.timeout)} ms${this.outageNote}`,
      );
    }
    this.#setAlarm(
      this.#requests
        .list()
        .reduce((first, { deadline }) => Math.min(first, deadline), Number.POSITIVE_INFINITY),
    );
    if (silent) this.#fail(new Error("the server is silent"), true);
  }

  #giveUp(request: Request, code: string, why: string): void {
    this.#requests.delete(request);
    const options = { cause: this.#failure };
    if (!request.writes) request.reject(new MoonqError(code, why, options));
    else if (!request.sent)
      request.reject(new MoonqError(code, `${why}; the write is unsent and will not happen`, options));
    else
      request.reject(
        new MoonqError("OUTCOME_UNKNOWN", `${why}; the write was sent, and its outcome is unknown`, options),
      );
  }
}
