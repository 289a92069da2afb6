import { randomId } from "../base/id.ts";
import { MoonqError } from "../base/moonq-error.ts";
import { Connection } from "../redis/connection.ts";
import { ROLES } from "../redis/pool.ts";
import { DEFAULT_PREFIX, keyStem } from "./keys.ts";
import { openStore } from "./peers.ts";
import type { QueueSettings } from "./queue-options.ts";
import { evaluate, items, scriptHead, toReply } from "./script.ts";
import type { Store } from "./store.ts";

/** Where a job is: its queue's prefix and name, and its id. */
export type JobAddress = [prefix: string, queue: string, id: string];

/** lua/limiter/limit.lua says what the fields of its request and answer mean. */
export interface LimitRequest {
  limits: { count: "cost" | "calls"; max: number; duration: number; margin: number; grain: number }[];
  takes: {
    ticket: string;
    cost: number;
    since?: string;
    stay: number;
    job?: JobAddress;
    patience?: number;
    grace?: number;
    lead?: number;
  }[];
  settles?: { change: number; at: number }[];
  leaving: string[];
  late?: number;
  hold?: number;
  holdsAll?: boolean;
}

export interface Wake {
  ticket: string;
  job: JobAddress;
  delay: number;
}

export interface LimitAnswer {
  now: number;
  outcomes: { granted?: true; since?: string; parked?: number }[];
  wakes: Wake[];
  next?: number;
  mind?: number;
  more?: boolean;
}

const PER_CALL = 100;

/** One client of one limiter: its keys, and the queues of the jobs that it wakes. */
export class LimiterStore {
  readonly id = randomId();
  readonly timeout: number;
  readonly #settings: QueueSettings;
  readonly #stem: string;
  readonly #connection: Connection;
  readonly #onError: (error: Error) => void;
  /** A store for each prefix, whose peers are the others. */
  readonly #queues = new Map<string, Store>();
  #calls = 0;
  #open = true;

  constructor(name: string, settings: QueueSettings, onError: (error: Error) => void) {
    this.#settings = settings;
    this.#stem = keyStem(`${settings.prefix ?? DEFAULT_PREFIX}:limiter`, name);
    this.#onError = onError;
    this.timeout = settings.requestTimeout ?? 10_000;
    this.#connection = new Connection(settings.connection, ROLES.limits, onError);
  }

  /** The calls for one key must go one at a time. */
  async call(key: string, request: LimitRequest): Promise<LimitAnswer> {
    if (!this.#open) throw new MoonqError("CLOSED", "the limiter is closed");
    const keys = [
      ...["state", "line", "timers"].map((kind) => `${this.#stem}${kind}:${key}:`),
      `${this.#stem}hold`,
    ];
    const text = JSON.stringify({ ...request, client: this.id, number: ++this.#calls });
    const args = scriptHead("limit", keys).concat(text);
    const raw = await this.#connection.request((link) => evaluate(link, "limit", args), this.timeout, {
      writes: true,
    });
    const { now, answer } = toReply<LimitAnswer>(raw);
    return { ...answer, now, outcomes: items(answer.outcomes), wakes: items(answer.wakes) };
  }

  /** Brings jobs forward. Gives the tickets of those that will not come soon: gone, paused or with no worker. */
  async wake(wakes: Wake[]): Promise<string[]> {
    const byQueue = new Map<Store, Wake[]>();
    for (const wake of this.#open ? wakes : []) {
      const store = this.#storeOf(wake.job);
      if (!byQueue.get(store)?.push(wake)) byQueue.set(store, [wake]);
    }
    return (await Promise.all([...byQueue].map(([store, some]) => this.#hasten(store, some)))).flat();
  }

  async close(): Promise<void> {
    this.#open = false;
    this.#connection.release();
    await Promise.all([...this.#queues.values()].map((store) => store.close()));
  }

  #storeOf([prefix, queue]: JobAddress): Store {
    const hooks = { exclusive: true, ready: () => {}, error: this.#onError };
    const first = this.#queues.get(prefix) ?? openStore(queue, { ...this.#settings, prefix }, hooks);
    this.#queues.set(prefix, first);
    return first.peer(queue);
  }

  /** A job that cannot be woken still has its alarm. */
  async #hasten(store: Store, wakes: Wake[]): Promise<string[]> {
    const absent: string[] = [];
    try {
      for (let from = 0; from < wakes.length; from += PER_CALL) {
        const page = wakes.slice(from, from + PER_CALL);
        const request = { items: page.map(({ job: [, , id], delay }) => ({ id, delay })) };
        const { answer } = await store.read<{ absent: number[] }>("hasten", request);
        absent.push(...items(answer.absent).map((place) => (page[place - 1] as Wake).ticket));
      }
    } catch (error) {
      if (this.#open) this.#onError(error as Error);
    }
    return absent;
  }
}
