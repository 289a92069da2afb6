import { setMaxListeners } from "node:events";
import { randomId } from "../base/id.ts";
import { MoonqError } from "../base/moonq-error.ts";
import { sleep, within } from "../base/timer.ts";
import { Connection, type ConnectionHooks } from "../redis/connection.ts";
import type { Driver, Link } from "../redis/link.ts";
import { checkServer } from "../redis/server.ts";
import { DEFAULT_PREFIX, KEY_NAMES, type KeyName, keyStem } from "./keys.ts";
import type { QueueSettings } from "./queue-options.ts";
import {
  type Durability,
  evaluate,
  type Outcome,
  type Reply,
  type Script,
  scriptHead,
  toReply,
} from "./script.ts";
import { type ShortCall, ShortPath } from "./short-path.ts";

export interface StoreHooks {
  /** Use connections of its own, even when given the user's client. */
  exclusive?: boolean;
  ready(): void;
  error(error: Error): void;
}

export interface CallOptions {
  texts?: string[];
  timeout?: number;
  /** Run only after the previous ordered call, whatever retries come between. */
  ordered?: boolean;
  /** Wait for replicas, if the queue asks for that. */
  durable?: boolean;
  /** The same call in a form to try first. */
  short?: ShortCall;
  /** Asked after a failure whether to send the same call again. */
  insist?(error: MoonqError): Promise<boolean>;
}

/** Calls in one lane go one at a time, numbered; lua/lib/call.lua says how that makes them safe to repeat. */
interface Lane {
  name: string;
  number: number;
  /** A call of unknown outcome may still arrive, so the lane's receipt has to stay. */
  doubtful: boolean;
  /** The call that is using the lane. */
  call?: Promise<unknown>;
}

/** A changing call, and its place in its lane. */
interface Call {
  script: Script;
  request: object;
  options: CallOptions;
  lane: Lane;
  number: number;
  /** The call that must have run before it. */
  previous: Pick<Call, "lane" | "number"> | undefined;
}

/** How long closing waits on a server that says nothing. */
const CLOSING_PATIENCE = 2000;

/** One client of one queue: its keys, its connections, and its view of Redis's clock. */
export class Store {
  readonly id = randomId();
  readonly timeout: number;
  readonly hooks: StoreHooks;
  readonly connection: Connection;
  readonly #driver: Driver;
  readonly #durability: Durability | undefined;
  readonly #stem: string;
  readonly #keys: string[];
  readonly #shortPath = new ShortPath((name) => this.key(name));
  readonly #extraConnections = new Set<Connection>();
  readonly #lanes: Lane[] = [];
  readonly #closing = new AbortController();
  readonly #connectionHooks: ConnectionHooks = {
    greet: (link) => this.#greet(link),
    failed: (error) => this.hooks.error(error),
  };
  #freeLanes: Lane[] = [];
  #durable: Connection | undefined;
  #previous: Call["previous"];
  #clockOffset = Date.now() - performance.now();
  #heardAt = 0;
  #checked = false;
  #open = true;

  constructor(
    name: string,
    { connection, prefix, requestTimeout, durability }: QueueSettings,
    hooks: StoreHooks,
  ) {
    this.#driver = connection;
    this.#durability = durability && { timeout: 5000, ...durability };
    this.#stem = keyStem(prefix ?? DEFAULT_PREFIX, name);
    this.#keys = KEY_NAMES.map((key) => this.key(key));
    this.timeout = requestTimeout ?? 10_000;
    this.hooks = hooks;
    this.connection = new Connection(connection, hooks.exclusive ?? false, this.#connectionHooks);
    // Every timer and scheduler of this client listens for its closing.
    setMaxListeners(0, this.closed);
  }

  /** Aborts when the store closes. */
  get closed(): AbortSignal {
    return this.#closing.signal;
  }

  key(name: KeyName): string {
    return this.#stem + name;
  }

  /** Redis's time, as of its last reply plus what has passed here since. */
  now(): number {
    return Math.floor(this.#clockOffset + performance.now());
  }

  /** A further connection, for commands that block. It closes with the store. */
  extraConnection(hooks?: ConnectionHooks): Connection {
    const connection = new Connection(this.#driver, true, hooks);
    this.#extraConnections.add(connection);
    return connection;
  }

  /** Resolves to Redis's time once it answers, with a queue in a format that this version reads. */
  async ready(): Promise<number> {
    return (await this.read("inspect", { topic: "limits" })).now;
  }

  /** Connects in the background, for as long as it takes. */
  async connect(): Promise<void> {
    while (this.#open && !this.#checked) {
      await this.ready().catch((error: MoonqError) => {
        if (this.#open && error.code !== "REDIS_UNAVAILABLE") this.hooks.error(error);
        return sleep(1000, this.closed);
      });
    }
  }

  /** Runs a script that is safe to repeat as it stands. */
  async read<T>(script: Script, request: object, timeout = this.timeout): Promise<Reply<T>> {
    this.assertOpen();
    const args = scriptHead(script, this.#keys).concat(JSON.stringify(request));
    const attempt = (link: Link): Promise<unknown> =>
      new Promise((resolve, reject) => evaluate(link, script, args, { resolve, reject }));
    return this.#hear(await this.connection.request(attempt, timeout));
  }

  /**
   * Runs a script that changes the queue, exactly once however often it has to be sent. `request` may be a
   * function, which is asked at each sending.
   */
  call<T>(script: Script, request: object, options: CallOptions = {}): Promise<Reply<T>> {
    const lane = this.#freeLanes.pop() ?? this.#newLane();
    const number = ++lane.number;
    const previous = options.ordered ? this.#previous : undefined;
    if (options.ordered) this.#previous = { lane, number };
    const reply = this.#call<T>({ script, request, options, lane, number, previous });
    lane.call = reply;
    return reply;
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
    if (!this.#open) throw new MoonqError("CLOSED", "this queue client is closed");
  }

  /** Deletes this client's receipts, which would otherwise stay for an hour. */
  async forgetReceipts(): Promise<void> {
    const connection = [this.connection, this.#durable].find((each) => each?.ready);
    const fields = this.#freeLanes.filter((lane) => !lane.doubtful).map((lane) => `receipt:${lane.name}`);
    if (fields.length === 0 || !connection) return;
    // Their numbers would mean nothing without their receipts, so these lanes are not used again.
    this.#freeLanes = this.#freeLanes.filter((lane) => lane.doubtful);
    const forget = (link: Link): Promise<unknown> =>
      Promise.all([
        link.send("hdel", [this.key("meta"), ...fields]),
        link.send("zrem", [this.key("timers"), ...fields]),
      ]);
    await connection.request(forget, 500).catch(() => {});
  }

  /** Lets go of all connections. The store can be used again. */
  async release(): Promise<void> {
    await this.forgetReceipts();
    this.connection.release();
    for (const connection of this.#extraConnections) connection.release();
  }

  /** Closes for good. `work`, and calls that are under way, may finish first while Redis keeps answering. */
  async close(work?: Promise<unknown>): Promise<void> {
    const began = performance.now();
    const connections = (): Connection[] =>
      this.#durable ? [this.connection, this.#durable] : [this.connection];
    const patient = (): boolean =>
      !connections().some((each) => each.down) &&
      performance.now() - Math.max(began, this.#heardAt) < Math.min(this.timeout, CLOSING_PATIENCE);
    while (work && !(await within(50, work)) && patient());
    while (work && connections().some((each) => each.busy) && patient()) await sleep(2);
    this.#open = false;
    this.#closing.abort();
    await this.release();
  }

  #newLane(): Lane {
    const lane = { name: `${this.id}:${this.#lanes.length}`, number: 0, doubtful: false, call: undefined };
    this.#lanes.push(lane);
    return lane;
  }

  async #call<T>(call: Call): Promise<Reply<T>> {
    const { timeout = this.timeout, insist, durable } = call.options;
    const durability = durable ? this.#durability : undefined;
    // WAIT stalls its connection.
    if (durability) this.#durable ??= this.extraConnection(this.#connectionHooks);
    const connection = (durability && this.#durable) || this.connection;
    const attempt = (link: Link): Promise<unknown> =>
      new Promise((resolve, reject) => this.#send(link, call, { resolve, reject }, durability));
    const deadline = performance.now() + timeout;
    try {
      for (let left = timeout; ; left = insist ? timeout : Math.max(deadline - performance.now(), 1)) {
        try {
          this.assertOpen();
          const reply = this.#hear<T>(
            await connection.request(attempt, left + (durability?.timeout ?? 0), true),
          );
          const { refused } = reply.answer;
          if (refused !== "early" && refused !== "stale") return reply;
          if (refused === "stale" && performance.now() > deadline) {
            throw new MoonqError(
              "REDIS_REFUSED",
              "Redis keeps refusing the call as too old: its clock is jumping",
            );
          }
          const { previous } = call;
          if (previous?.lane.number === previous?.number) await previous?.lane.call?.catch(() => {});
          call.previous = undefined;
        } catch (error) {
          call.lane.doubtful ||= (error as MoonqError).code === "OUTCOME_UNKNOWN";
          if (!this.#open || !(await insist?.(error as MoonqError))) throw error;
        }
      }
    } finally {
      this.#freeLanes.push(call.lane);
      if (this.#previous?.lane === call.lane) this.#previous = undefined;
    }
  }

  /** Every way takes as many promise steps, so replies that come together reach their callers in order. */
  #send(link: Link, call: Call, outcome: Outcome, durability?: Durability): void {
    const { lane, number, previous } = call;
    const { short } = call.options;
    // A lane's first call has no receipt to go by.
    if (!short || durability || number === 1 || !this.#shortPath.worthTrying()) {
      this.#sendInFull(link, call, outcome, durability);
      return;
    }
    const after = previous ? `${previous.lane.name} ${previous.number}` : " ";
    const resolve = (raw: unknown): void => {
      this.#shortPath.record(raw !== null);
      if (raw === null) this.#sendInFull(link, call, outcome);
      else outcome.resolve(raw);
    };
    const args = this.#shortPath.arguments(short, `${lane.name} ${number} ${after}`);
    evaluate(link, short.script, args, { resolve, reject: outcome.reject });
  }

  #sendInFull(link: Link, call: Call, outcome: Outcome, durability?: Durability): void {
    const { script, request, options, lane, number, previous } = call;
    const after = previous && { lane: previous.lane.name, number: previous.number };
    const head = JSON.stringify({ lane: lane.name, number, sentAt: this.now(), after });
    const body = JSON.stringify(typeof request === "function" ? request() : request);
    const text = body === "{}" ? head : `${head.slice(0, -1)},${body.slice(1)}`;
    evaluate(
      link,
      script,
      scriptHead(script, this.#keys).concat(text, options.texts ?? []),
      outcome,
      durability,
    );
  }

  #hear<T>(raw: unknown): Reply<T> {
    const reply = toReply<T>(raw);
    this.#heardAt = performance.now();
    this.#clockOffset = reply.now - this.#heardAt;
    return reply;
  }

  async #greet(link: Link): Promise<void> {
    if (this.#checked) return;
    await checkServer(link);
    // A link that died during the check has told us nothing.
    if (!link.ready) throw new Error("the connection was closed");
    if (!this.#checked) this.hooks.ready();
    this.#checked = true;
  }
}
