import { Buffer } from "node:buffer";
import { setMaxListeners } from "node:events";
import { performance } from "../base/clock.ts";
import { randomId } from "../base/id.ts";
import { MoonqError } from "../base/moonq-error.ts";
import { sleep, within } from "../base/timer.ts";
import { Connection } from "../redis/connection.ts";
import type { Driver, Link } from "../redis/link.ts";
import { ROLES } from "../redis/pool.ts";
import { ALWAYS_FITS, checkSize } from "../redis/size-check.ts";
import type { Durability } from "./durability.ts";
import { DEFAULT_PREFIX, KEY_NAMES, type KeyName, keyStem } from "./keys.ts";
import { awaitTurn, envelope, Lanes, type Place } from "./lanes.ts";
import type { QueueSettings } from "./queue-options.ts";
import { evaluate, type Reply, type Script, scriptHead, toReply } from "./script.ts";
import { SharedCalls } from "./shared-calls.ts";

export interface StoreHooks {
  /** It is a worker's or a limiter's, and so never uses the user's client. */
  exclusive?: boolean;
  ready(): void;
  error(error: Error): void;
}

/** One client's stores: that of its own queue, and those of the others that its work has led to. */
export interface Peers {
  of(queue: string): Store;
  all(): Store[];
  /** Whether letters are being delivered. */
  readonly busy: boolean;
  /** Delivers the letters of `sender` for the `receivers`, as lua/engine/outbox.lua names them. It never rejects. */
  deliver(sender: Store, receivers: string[]): Promise<void>;
}

export interface CallOptions {
  texts?: string[];
  timeout?: number;
  /** Run only after the previous ordered call, whatever retries come between. */
  ordered?: boolean;
  /** Wait for replicas, if the queue asks for that. */
  durable?: boolean;
  /** Resolve before the letters that it posts have been delivered. */
  leavesDelivery?: boolean;
  /**
   * Asked after each reply whether another call is to follow in this one's place, before any that is ordered
   * after it. A promise says that it is, and when.
   */
  goesOn?(answer: Reply<unknown>["answer"]): boolean | Promise<void>;
  /** Asked after a failure whether to send the same call again. */
  retryAfterError?(error: MoonqError): Promise<boolean>;
}

type Send = (timeout: number) => Promise<unknown>;

/** How long closing waits on a server that says nothing. */
const CLOSING_PATIENCE = 2000;

/** One client of one queue: its keys, its connections, and its view of Redis's clock. */
export class Store {
  readonly id = randomId();
  /** The queue's name. */
  readonly name: string;
  readonly peers: Peers;
  readonly timeout: number;
  readonly hooks: StoreHooks;
  readonly connection: Connection;
  readonly driver: Driver;
  readonly shared = new SharedCalls();
  readonly #durability: Durability | undefined;
  readonly #stem: string;
  readonly #keys: string[];
  readonly #upkeep: Connection;
  /** WAIT stalls its link. */
  readonly #durable: Connection | undefined;
  readonly #lanes = new Lanes(this.id);
  readonly #closing = new AbortController();
  #clockOffset = Date.now() - performance.now();
  #heardAt = 0;
  #open = true;

  constructor(
    name: string,
    { connection, prefix, requestTimeout, durability }: QueueSettings,
    hooks: StoreHooks,
    peers: Peers,
  ) {
    this.name = name;
    this.peers = peers;
    this.driver = connection;
    this.#durability = durability && { timeout: 5000, ...durability };
    this.#stem = keyStem(prefix ?? DEFAULT_PREFIX, name);
    this.#keys = KEY_NAMES.map((key) => this.key(key));
    this.timeout = requestTimeout ?? 10_000;
    this.hooks = hooks;
    this.connection = new Connection(connection, hooks.exclusive ? ROLES.work : ROLES.calls, hooks.error);
    this.#upkeep = new Connection(connection, ROLES.upkeep, hooks.error);
    if (this.#durability) {
      const name = `durable:${this.#durability.replicas}:${this.#durability.timeout}`;
      this.#durable = new Connection(connection, { name, checks: true }, hooks.error);
    }
    // Every timer and scheduler of this client listens for its closing.
    setMaxListeners(0, this.closed);
  }

  /** Aborts when the store closes. */
  get closed(): AbortSignal {
    return this.#closing.signal;
  }

  get waitsForReplicas(): boolean {
    return this.#durability !== undefined;
  }

  /** The same client's store of another queue. It closes with this one. */
  peer(queue: string): Store {
    if (queue === this.name) return this;
    this.assertOpen();
    return this.peers.of(queue);
  }

  key(name: KeyName): string {
    return this.#stem + name;
  }

  /** Redis's time, as of its last reply plus what has passed here since. */
  now(): number {
    return Math.floor(this.#clockOffset + performance.now());
  }

  /**
   * The connection for a small call that must not wait behind other queues' work. That has a link of its own only
   * while there are others, and is opened by asking for it.
   */
  promptConnection(): Connection {
    if (this.#open && this.connection.hasCompany) this.#upkeep.prepare();
    return this.#upkeep.ready ? this.#upkeep : this.connection;
  }

  /** Resolves to Redis's time once it answers, with a queue in a format that this version reads. */
  async ready(): Promise<number> {
    return (await this.read("inspect", { topic: "limits" })).now;
  }

  /** Connects in the background, for as long as it takes. */
  async connect(): Promise<void> {
    while (this.#open && this.#heardAt === 0) {
      await this.ready().catch((error: MoonqError) => {
        if (this.#open && error.code !== "REDIS_UNAVAILABLE") this.hooks.error(error);
        return sleep(1000, this.closed);
      });
    }
  }

  /** Runs a script that is safe to repeat as it stands. */
  async read<T>(
    script: Script,
    request: object,
    timeout = this.timeout,
    connection = this.connection,
  ): Promise<Reply<T>> {
    this.assertOpen();
    this.shared.flush();
    const args = scriptHead(script, this.#keys).concat(JSON.stringify(request));
    return this.#hear(await connection.request((link) => evaluate(link, script, args), timeout));
  }

  /**
   * Runs a script that changes the queue, exactly once however often it has to be sent. `request` may be a
   * function, which is asked at each sending.
   */
  call<T>(script: Script, request: object, options: CallOptions = {}): Promise<Reply<T>> {
    this.shared.flush();
    const place = this.#lanes.take(options.ordered);
    const reply = this.#call<T>(this.#sender(script, request, options, place), options, place);
    place.lane.call = reply;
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
    const fields = connection ? this.#lanes.retire().map((name) => `receipt:${name}`) : [];
    if (fields.length === 0 || !connection) return;
    const forget = (link: Link): Promise<unknown> =>
      Promise.all([
        link.send("hdel", [this.key("meta"), ...fields]),
        link.send("zrem", [this.key("timers"), ...fields]),
      ]);
    await connection.request(forget, 500).catch(() => {});
  }

  /** Lets go of all connections. The store can be used again. */
  async release(): Promise<void> {
    const stores = this.peers.all();
    await Promise.all(stores.map((store) => store.forgetReceipts()));
    for (const store of stores)
      for (const connection of [store.connection, store.#upkeep, store.#durable]) connection?.release();
  }

  /** Closes for good. `work`, and calls that are under way, may finish first while Redis keeps answering. */
  async close(work?: Promise<unknown>): Promise<void> {
    this.shared.flush();
    const began = performance.now();
    const connections = (): Connection[] =>
      this.peers
        .all()
        .flatMap((store) => (store.#durable ? [store.connection, store.#durable] : [store.connection]));
    const heardAt = (): number =>
      this.peers.all().reduce((last, store) => Math.max(last, store.#heardAt), began);
    const worthWaiting = (): boolean =>
      !connections().some((each) => each.down) &&
      performance.now() - heardAt() < Math.min(this.timeout, CLOSING_PATIENCE);
    while (work && !(await within(50, work)) && worthWaiting());
    const isBusy = (): boolean => this.peers.busy || connections().some((each) => each.busy);
    while (work && isBusy() && worthWaiting()) await sleep(2);
    for (const store of this.peers.all()) store.#open = false;
    for (const store of this.peers.all()) store.#closing.abort();
    await this.release();
  }

  /** Gives the function that sends a call, until Redis answers or `timeout` is over. */
  #sender(script: Script, request: object, options: CallOptions, place: Place): Send {
    const { texts = [] } = options;
    const durability = options.durable ? this.#durability : undefined;
    const connection = (durability && this.#durable) || this.connection;
    const bytes = texts.reduce((sum, text) => sum + text.length, 0);
    const sending = { writes: true, blocks: durability?.timeout, bytes, unanswered: place.unanswered };
    let sendings = 0;
    const send = (link: Link): Promise<unknown> => {
      const text = envelope(place, this.now(), typeof request === "function" ? request() : request);
      return evaluate(link, script, scriptHead(script, this.#keys).concat(text, texts), durability);
    };
    // A call that has to be sent a third time may be what ends its links.
    const attempt = (link: Link): Promise<unknown> => {
      const large = ++sendings % 3 === 0 ? largeText(texts) : undefined;
      return large ? this.#checkSize(large).then(() => send(link)) : send(link);
    };
    return (timeout) => connection.request(attempt, timeout, sending);
  }

  async #call<T>(send: Send, options: CallOptions, place: Place): Promise<Reply<T>> {
    const { timeout = this.timeout, retryAfterError } = options;
    let deadline = performance.now() + timeout;
    let timeLeft = timeout;
    let delivery: Promise<void> | undefined;
    try {
      for (;;) {
        try {
          this.assertOpen();
          const reply = this.#hear<T>(await send(timeLeft));
          const { refused, outbox } = reply.answer;
          if (outbox) delivery = both(delivery, this.peers.deliver(this, outbox));
          if (refused === "full" && place.unanswered.count > 0) throw outcomeUnknown("QUEUE_FULL");
          if (refused === "stale" && performance.now() > deadline) throw clockIsJumping();
          if (refused === "early" || refused === "stale") {
            await awaitTurn(place);
          } else {
            const nextCall = options.goesOn?.(reply.answer);
            if (!nextCall) return withDelivery(reply, delivery, options);
            await nextCall;
            place.number = ++place.lane.number;
            deadline = performance.now() + timeout;
          }
        } catch (error) {
          if (!this.#open || !(await retryAfterError?.(error as MoonqError)))
            throw verdictOn(place, error as MoonqError);
        }
        timeLeft = retryAfterError ? timeout : Math.max(deadline - performance.now(), 1);
      }
    } finally {
      this.#lanes.release(place);
    }
  }

  #hear<T>(raw: unknown): Reply<T> {
    const [reply, isFirst] = [toReply<T>(raw), this.#heardAt === 0];
    this.#heardAt = performance.now();
    this.#clockOffset = reply.now - this.#heardAt;
    if (isFirst) this.hooks.ready();
    return reply;
  }

  async #checkSize(text: string): Promise<void> {
    const limit = new AbortController();
    const abort = (): void => limit.abort();
    void sleep(this.timeout, this.closed).then(abort);
    await checkSize(this.connection.driver, this.key("meta"), text, limit.signal);
  }
}

const both = (first: Promise<void> | undefined, second: Promise<void>): Promise<void> =>
  first ? first.then(() => second) : second;

const clockIsJumping = (): MoonqError =>
  new MoonqError("REDIS_REFUSED", "Redis keeps refusing the call as too old: its clock is jumping");

/** These say that the latest sending has written nothing, though another of the same call could. */
const NOTHING_WRITTEN = ["REDIS_UNAVAILABLE", "REDIS_FULL", "REDIS_REFUSED", "CLOSED"];

function outcomeUnknown(lastCode: string, cause?: MoonqError): MoonqError {
  const message = `the write was sent and got no answer, so its outcome is unknown; another try ended in ${lastCode}`;
  return new MoonqError("OUTCOME_UNKNOWN", message, { cause });
}

/** The error for a call whose latest sending has failed. An earlier one may still be on its way. */
const verdictOn = ({ unanswered }: Place, error: MoonqError): MoonqError =>
  unanswered.count > 0 && NOTHING_WRITTEN.includes(error.code) ? outcomeUnknown(error.code, error) : error;

function withDelivery<T>(
  reply: Reply<T>,
  delivery: Promise<void> | undefined,
  { leavesDelivery }: CallOptions,
): Reply<T> | Promise<Reply<T>> {
  if (!delivery) return reply;
  return leavesDelivery ? { ...reply, delivery } : delivery.then(() => reply);
}

function largeText(texts: string[]): string | undefined {
  const longest = texts.reduce((a, b) => (Buffer.byteLength(b) > Buffer.byteLength(a) ? b : a), "");
  return Buffer.byteLength(longest) > ALWAYS_FITS ? longest : undefined;
}

/** Gives each store one of something, made when it is first asked for. */
export function perStore<T>(make: (store: Store) => T): (store: Store) => T {
  const made = new WeakMap<Store, T>();
  return (store) => {
    if (!made.has(store)) made.set(store, make(store));
    return made.get(store) as T;
  };
}
