import { setMaxListeners } from "node:events";
import { randomId } from "../id.ts";
import { MoonqError } from "../moonq-error.ts";
import type { QueueSettings } from "../queue-options.ts";
import { sleep, within } from "../timer.ts";
import { Connection } from "./connection.ts";
import { DEFAULT_PREFIX, KEY_NAMES, keyStem } from "./keys.ts";
import type { Link } from "./link.ts";
import { scripts } from "./scripts.generated.ts";
import { checkServer } from "./server.ts";

export type Script = keyof typeof scripts;

export interface StoreHooks {
  /** Use connections of its own, even when given the user's client. */
  exclusive?: boolean;
  ready(): void;
  error(error: Error): void;
}

export interface Reply<T> {
  /** Redis's time when the script ran. */
  now: number;
  answer: T & { refused?: string; detail?: string; unsettled?: boolean };
  texts: (string | null)[];
}

export interface CallOptions {
  texts?: string[];
  timeout?: number;
  /** Run only after the previous ordered call, whatever retries come between. */
  ordered?: boolean;
  /** Wait for replicas, if the queue asks for that. */
  durable?: boolean;
  /** Asked after a failure whether to send the same call again. */
  insist?(error: MoonqError): Promise<boolean>;
}

/** Calls in one lane go one at a time, numbered; lua/lib/call.lua says how that makes them safe to repeat. */
interface Lane {
  name: string;
  number: number;
  /** A call of unknown outcome may still arrive, so the lane's receipt has to stay. */
  doubtful: boolean;
}

/** How long closing waits on a server that says nothing. */
const CLOSING_PATIENCE = 2000;
const KEY_COUNT = String(KEY_NAMES.length);

/** cjson writes an empty list as {}. */
export function items<T>(list: T[] | undefined): T[] {
  return Array.isArray(list) ? list : [];
}

/** One client of one queue: its keys, its connections, and its view of Redis's clock. */
export class Store {
  readonly id = randomId();
  readonly timeout: number;
  readonly hooks: StoreHooks;
  readonly connection: Connection;
  readonly #settings: QueueSettings;
  readonly #stem: string;
  readonly #keys: string[];
  readonly #extraConnections = new Set<Connection>();
  readonly #lanes: Lane[] = [];
  readonly #freeLanes: Lane[] = [];
  readonly #calls = new Set<Promise<unknown>>();
  readonly #closing = new AbortController();
  #durable: Connection | undefined;
  #previous: { lane: string; number: number; done: Promise<unknown> } | undefined;
  #clockOffset = Date.now() - performance.now();
  #checked = false;

  constructor(name: string, settings: QueueSettings, hooks: StoreHooks) {
    this.#settings = settings;
    this.#stem = keyStem(settings.prefix ?? DEFAULT_PREFIX, name);
    this.#keys = KEY_NAMES.map((key) => this.key(key));
    // Every timer and scheduler of this client listens for its closing.
    setMaxListeners(0, this.closed);
    this.timeout = settings.requestTimeout ?? 10_000;
    this.hooks = hooks;
    this.connection = new Connection(settings.connection, hooks.exclusive ?? false, {
      greet: (link) => this.#greet(link),
      failed: (error) => hooks.error(error),
    });
  }

  /** Aborts when the store closes. */
  get closed(): AbortSignal {
    return this.#closing.signal;
  }

  key(name: (typeof KEY_NAMES)[number]): string {
    return this.#stem + name;
  }

  /** Redis's time, as of its last reply plus what has passed here since. */
  now(): number {
    return Math.floor(this.#clockOffset + performance.now());
  }

  /** A further connection, for commands that block. It closes with the store. */
  extraConnection(): Connection {
    const connection = new Connection(this.#settings.connection, true);
    this.#extraConnections.add(connection);
    return connection;
  }

  /** Resolves once Redis answers, with a queue in a format that this version reads. */
  async ready(timeout = this.timeout): Promise<void> {
    await this.read("inspect", { topic: "limits" }, timeout);
  }

  /** Connects in the background, for as long as it takes. */
  async connect(): Promise<void> {
    while (!this.closed.aborted && !this.#checked) {
      await this.ready().catch((error: MoonqError) => {
        if (!this.closed.aborted && error.code !== "REDIS_UNAVAILABLE") this.hooks.error(error);
        return sleep(1000, this.closed);
      });
    }
  }

  /** Runs a script that is safe to repeat as it stands. */
  async read<T>(script: Script, request: object, timeout = this.timeout): Promise<Reply<T>> {
    this.assertOpen();
    const text = JSON.stringify(request);
    const attempt = (link: Link): Promise<Reply<T>> => this.#evaluate(link, script, text);
    return this.connection.request(attempt, timeout);
  }

  /**
   * Runs a script that changes the queue, exactly once however often it has to be sent. `request` may be a
   * function, which is asked at each sending.
   */
  call<T>(script: Script, request: object, options: CallOptions = {}): Promise<Reply<T>> {
    const lane = this.#freeLanes.pop() ?? this.#newLane();
    const number = ++lane.number;
    const done = this.#call<T>(script, request, options, lane, options.ordered ? this.#previous : undefined);
    const finish = (): void => {
      this.#freeLanes.push(lane);
      this.#calls.delete(done);
      if (this.#previous?.done === done) this.#previous = undefined;
    };
    if (options.ordered) this.#previous = { lane: lane.name, number, done };
    this.#calls.add(done);
    done.then(finish, finish);
    return done;
  }

  /** Makes a call, then finishes any work that it had to leave for later. */
  async callAndSettle<T>(script: Script, request: object, options?: CallOptions): Promise<Reply<T>> {
    const reply = await this.call<T>(script, request, options);
    if (reply.answer.unsettled) await this.settle();
    return reply;
  }

  async settle(): Promise<void> {
    while ((await this.call("settle", {})).answer.unsettled);
  }

  assertOpen(): void {
    if (this.closed.aborted) throw new MoonqError("CLOSED", "this queue client is closed");
  }

  /** Deletes this client's receipts, which would otherwise stay for an hour. */
  async forgetReceipts(): Promise<void> {
    const spent = this.#freeLanes.filter((lane) => !lane.doubtful);
    if (spent.length === 0 || !this.connection.ready) return;
    // Their numbers would mean nothing without their receipts, so these lanes are not used again.
    this.#freeLanes.splice(0, Number.POSITIVE_INFINITY, ...this.#freeLanes.filter((lane) => lane.doubtful));
    const fields = spent.map((lane) => `receipt:${lane.name}`);
    const forget = (link: Link): Promise<unknown> =>
      Promise.all([
        link.send("hdel", [this.key("meta"), ...fields]),
        link.send("zrem", [this.key("timers"), ...fields]),
      ]);
    await this.connection.request(forget, 500).catch(() => {});
  }

  /** Lets go of all connections. The store can be used again. */
  async release(): Promise<void> {
    await this.forgetReceipts();
    this.connection.release();
    for (const connection of this.#extraConnections) connection.release();
  }

  /** Closes for good. `work`, and calls that are under way, may finish first while Redis keeps answering. */
  async close(work?: Promise<unknown>): Promise<void> {
    let waiting = work !== undefined;
    const done = work
      ?.then(() => Promise.allSettled(this.#calls))
      .then(() => {
        waiting = false;
      });
    // The clock's offset changes with every reply.
    for (let heard = this.#clockOffset, since = performance.now(); waiting && done; ) {
      await within(50, done);
      if (heard !== this.#clockOffset) [heard, since] = [this.#clockOffset, performance.now()];
      const patience = this.connection.down ? 0 : Math.min(this.timeout, CLOSING_PATIENCE);
      if (performance.now() - since >= patience) break;
    }
    this.#closing.abort();
    await this.release();
  }

  #newLane(): Lane {
    const lane = { name: `${this.id}:${this.#lanes.length}`, number: 0, doubtful: false };
    this.#lanes.push(lane);
    return lane;
  }

  async #call<T>(
    script: Script,
    request: object,
    { texts, timeout = this.timeout, durable, insist }: CallOptions,
    lane: Lane,
    previous: { lane: string; number: number; done: Promise<unknown> } | undefined,
  ): Promise<Reply<T>> {
    const durability = durable ? this.#settings.durability : undefined;
    const wait = durability && [String(durability.replicas), String(durability.timeout ?? 5000)];
    if (wait) this.#durable ??= this.extraConnection();
    const connection = (wait && this.#durable) || this.connection;
    const head = `{"lane":"${lane.name}","number":${lane.number}`;
    const attempt = (link: Link): Promise<Reply<T>> => {
      const after = previous ? `,"after":{"lane":"${previous.lane}","number":${previous.number}}` : "";
      const body = JSON.stringify(typeof request === "function" ? request() : request);
      const text = `${head},"sentAt":${this.now()}${after}${body === "{}" ? "}" : `,${body.slice(1)}`}`;
      return this.#evaluate(link, script, text, texts, wait);
    };
    const deadline = performance.now() + timeout;
    for (let left = timeout; ; left = insist ? timeout : Math.max(deadline - performance.now(), 1)) {
      try {
        this.assertOpen();
        const reply = await connection.request(attempt, left + Number(wait?.[1] ?? 0), true);
        const { refused } = reply.answer;
        if (refused === "early") {
          await previous?.done.catch(() => {});
          previous = undefined;
        } else if (refused !== "stale") {
          return reply;
        } else if (performance.now() > deadline) {
          throw new MoonqError(
            "REDIS_REFUSED",
            "Redis keeps refusing the call as too old: its clock is jumping",
          );
        }
      } catch (error) {
        lane.doubtful ||= (error as MoonqError).code === "OUTCOME_UNKNOWN";
        if (this.closed.aborted || !(await insist?.(error as MoonqError))) throw error;
      }
    }
  }

  async #evaluate<T>(
    link: Link,
    name: Script,
    request: string,
    texts: string[] = [],
    wait?: string[],
  ): Promise<Reply<T>> {
    const script = scripts[name];
    const args = [script.sha, KEY_COUNT].concat(this.#keys, request, texts);
    let raw: unknown;
    try {
      raw = await (wait ? link.sendAndWait("evalsha", args, wait) : link.send("evalsha", args));
    } catch (error) {
      if (!/\bNOSCRIPT\b/.test(String(error))) throw error;
      const source = args.with(0, script.parts.join("\n"));
      raw = await (wait ? link.sendAndWait("eval", source, wait) : link.send("eval", source));
    }
    const elements = (wait ? (raw as unknown[])[0] : raw) as (string | null)[];
    const now = Number(elements[0]);
    const answer = JSON.parse(elements[1] as string) as Reply<T>["answer"];
    this.#clockOffset = now - performance.now();
    if (answer.refused === "version") {
      const message = `this queue is stored in format ${answer.detail}, and this moonq reads format 1: upgrade moonq`;
      throw new MoonqError("UNSUPPORTED_FORMAT", message);
    }
    const replicas = wait && !answer.refused ? Number((raw as unknown[])[1]) : Number.POSITIVE_INFINITY;
    if (wait && replicas < Number(wait[0])) {
      const reached = `${replicas} of ${wait[0]} replicas within ${wait[1]} ms`;
      throw new MoonqError("NOT_DURABLE", `the write is on the primary, but reached only ${reached}`);
    }
    return { now, answer, texts: elements.slice(2) };
  }

  async #greet(link: Link): Promise<void> {
    if (this.#checked) return;
    await checkServer(link);
    // A link that died during the check has told us nothing.
    if (!link.ready) throw new Error("the connection was closed");
    this.#checked = true;
    this.hooks.ready();
  }
}
