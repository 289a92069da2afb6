// The jobs of a trial. Each kind enters in the ledger what must hold for it; worker-process.ts obeys `data`.
import { setTimeout as sleep } from "node:timers/promises";
import type { JobOptions, Queue } from "../../src/index.ts";
import { type Entry, type Ledger, OUTAGE } from "./ledger.ts";

/** A seeded source of whole numbers below `limit`. */
export type Random = (limit: number) => number;

export function seeded(seed: number): Random {
  let state = seed % 2_147_483_647 || 1;
  return (limit) => {
    state = (state * 48_271) % 2_147_483_647;
    return state % limit;
  };
}

/** For a handler that calls Redis, which throws if an outage outlasts `requestTimeout`. */
const PATIENT = { attempts: 100, backoff: 100 };
const range = (length: number) => Array.from({ length }, (_, i) => i);

/** What a trial can do without. A failover may undo the "other calls" whatever `durability` says. */
export type Feature = "across queues" | "onFailure" | "messages" | "limiter" | "other calls";

export class Workload {
  readonly #ledger: Ledger;
  readonly #random: Random;
  readonly #queue: Queue;
  /** `addAndWait` turns on a queue's event stream, so it has its own, and the other runs without one. */
  readonly #watched: Queue;
  readonly #without: Feature[];
  readonly #lastInGroup: Entry[] = [];
  /** Jobs that may have been stored only after their message was sent. */
  readonly #unapproved: Entry[] = [];
  readonly #features: (() => Promise<unknown>)[];

  constructor(ledger: Ledger, random: Random, [queue, watched]: Queue[], without: Feature[]) {
    this.#ledger = ledger;
    this.#random = random;
    this.#queue = queue;
    this.#watched = watched;
    this.#without = without;
    this.#features = [
      ...[
        this.#priorities,
        this.#delays,
        this.#retries,
        this.#group,
        this.#throttle,
        this.#diamond,
        this.#workflow,
      ],
      ...(this.#has("limiter") ? [this.#limited] : []),
      ...(this.#has("other calls") ? [this.#deduplicate, this.#cancel, this.#awaited] : []),
      ...(this.#has("messages") ? [this.#approval] : []),
    ];
  }

  /** Jobs with no rules, as one bulk or as single adds. A few take a while, so that faults find some running. */
  plain(count: number, removeOnComplete: boolean): Promise<unknown> {
    const entries = range(count).map(() =>
      this.#ledger.plan("plain", removeOnComplete ? { ends: ["removed"] } : {}),
    );
    const jobs = entries.map(({ key }) => ({
      name: "plain",
      data: { key, hold: this.#random(40) === 0 ? 200 : undefined },
      opts: removeOnComplete ? { removeOnComplete } : undefined,
    }));
    if (this.#random(2) === 0) return this.#ledger.submit(entries, this.#queue.addBulk(jobs));
    return Promise.all(jobs.map(({ data, opts }, i) => this.#add(entries[i], data, opts)));
  }

  features(): Promise<unknown> {
    return Promise.all(this.#features.map((feature) => feature.call(this)));
  }

  /** Call it once the faults are over. */
  finish(): Promise<unknown> {
    return Promise.all(this.#unapproved.map((entry) => this.#approve(entry)));
  }

  /** Too large for one call: a root, a wide middle and a job that waits for all of it. */
  largeGraph(): Promise<unknown> {
    const root = this.#ledger.plan("graph");
    const middle = range(400).map(() => this.#ledger.plan("graph", { after: [root] }));
    return this.#graph(
      [root, ...middle, this.#ledger.plan("graph", { after: middle })],
      undefined,
      this.#spreads(),
    );
  }

  /** A job that ends its worker's process each time. Resolves when it has failed, or has had two minutes to. */
  async poison(): Promise<void> {
    const entry = this.#ledger.plan("poison", { ends: ["failed"], failedCode: "JOB_STALLED" });
    // It takes a moment, so that other jobs have started beside it. Its attempts must make no difference.
    const [data, opts] = [{ hold: 1 + this.#random(50) }, { jobId: entry.key, attempts: 3 }];
    await this.#retryAfterError(() => this.#add(entry, data, opts));
    for (const deadline = Date.now() + 120_000; Date.now() < deadline; await sleep(200))
      if ((await this.#retryAfterError(() => this.#queue.getJob(entry.key)))?.finishedOn) return;
    throw new Error(`${entry.key} was still ending processes after two minutes`);
  }

  #has(feature: Feature): boolean {
    return !this.#without.includes(feature);
  }

  /** Every other graph spans the queues. */
  #spreads(): boolean {
    return this.#has("across queues") && this.#random(2) === 0;
  }

  #anyQueue(): string {
    return [this.#queue, this.#watched][this.#random(2)].name;
  }

  #add(entry: Entry, data: object = {}, opts?: JobOptions) {
    return this.#ledger.submit(
      [entry],
      this.#queue.add(entry.key.split("-")[0], { key: entry.key, ...data }, opts),
    );
  }

  #graph(entries: Entry[], extra = (_: Entry, __: number) => ({}), spread = false) {
    const nodes = entries.map((entry, i) => {
      const { key, after = [] } = Object.assign(entry, { twin: entries[0] });
      const node = { ref: key, name: "node", data: { key, needs: after.length }, opts: PATIENT };
      return {
        ...node,
        queue: spread ? this.#anyQueue() : undefined,
        dependsOn: after.map((dependency) => dependency.key),
        ...extra(entry, i),
      };
    });
    const across = new Set(nodes.map((node) => node.queue)).size > 1;
    for (const entry of entries) entry.across = across;
    return this.#ledger.submit(entries, this.#queue.addGraph(nodes));
  }

  /** Added at one instant, the most urgent last. */
  #priorities() {
    const entries = range(4).map(() => this.#ledger.plan("priority"));
    return this.#graph(entries, (entry, i) => {
      entry.behind = entries[i + 1];
      return { opts: { priority: 2 - i } };
    });
  }

  #delays() {
    const delays = range(3).map(() => 1 + this.#random(800));
    return Promise.all(
      delays.map((delay) => this.#add(this.#ledger.plan("delay", { delay }), {}, { delay })),
    );
  }

  #retries() {
    const fails = 1 + this.#random(3);
    const runs = Math.min(fails + 1, 3);
    const entry = this.#ledger.plan("retry", {
      runs,
      attemptsMade: runs,
      ends: [fails < 3 ? "completed" : "failed"],
    });
    return this.#add(entry, { fails, hold: 10 }, { attempts: 3, backoff: this.#random(2) * 50 });
  }

  #group() {
    const group = this.#random(20);
    const adds = range(3).map(() => {
      const [fails, last] = [Number(this.#random(5) === 0), this.#lastInGroup[group]];
      const entry = this.#ledger.plan("group", {
        runs: 1 + fails,
        attemptsMade: 1 + fails,
        after: last && [last],
      });
      this.#lastInGroup[group] = entry;
      return this.#add(
        entry,
        { fails, hold: 5 },
        { group: { id: `group-${group}` }, attempts: 2, backoff: 20 },
      );
    });
    return Promise.all(adds);
  }

  /** Three adds with one key, which the audit allows to become one job. */
  async #throttle() {
    const entry = this.#ledger.plan("throttle");
    const opts = this.#random(2) ? { jobId: entry.key } : { deduplication: { id: entry.key, ttl: "1h" } };
    await Promise.all([this.#add(entry, {}, opts), this.#add(entry, {}, opts)]);
    await this.#add(entry, {}, opts);
  }

  async #deduplicate() {
    const entry = this.#ledger.plan("deduplicate");
    const add = () => this.#add(entry, {}, { deduplication: { id: entry.key }, delay: "1h" });
    await add();
    const { id } = await this.#retryAfterError(add);
    await this.#retryAfterError(() => this.#queue.promote(id));
  }

  async #cancel() {
    const [entry, pause] = [this.#ledger.plan("cancel"), this.#random(200)];
    const job = await this.#add(entry, { hold: 150 });
    if (!job) return;
    await sleep(pause);
    let tries = 0;
    const cancelled = await this.#retryAfterError(() => {
      tries++;
      return this.#queue.cancel(job.id);
    });
    entry.ends = cancelled ? ["cancelled"] : tries === 1 ? ["completed"] : ["completed", "cancelled"];
  }

  async #awaited() {
    const entry = this.#ledger.plan("awaited", { fate: "unknown" });
    const waiting = this.#watched.addAndWait("awaited", { key: entry.key, hold: 20 }, {}, { timeout: "3m" });
    // A rejection may be the wait's, and so says nothing of the add.
    entry.result = await this.#ledger.submit([entry], waiting);
  }

  /** In one of four, the left side fails and takes the bottom with it, which then adds a job. */
  #diamond() {
    const doomed = this.#random(4) === 0;
    const top = this.#ledger.plan("diamond");
    const left = this.#ledger.plan("diamond", { after: [top], ends: [doomed ? "failed" : "completed"] });
    const right = this.#ledger.plan("diamond", { after: [top] });
    const bottom = this.#ledger.plan("diamond", {
      after: [left, right],
      ends: left.ends,
      runs: doomed ? 0 : 1,
    });
    const onFailure = { name: "refund", queue: this.#anyQueue() };
    const extra = (entry: Entry) => {
      if (entry === bottom && this.#has("onFailure")) return { opts: { ...PATIENT, onFailure } };
      return doomed && entry === left ? { data: { key: left.key, fails: 1 }, opts: {} } : {};
    };
    if (doomed && this.#has("onFailure"))
      this.#ledger.plan("refund", { key: `refund of ${bottom.key}`, twin: top, fate: "unknown" });
    return this.#graph([top, left, right, bottom], extra, this.#spreads());
  }

  /** It runs three times: up to its sleep, up to its children, and to its end. */
  #workflow() {
    const nap = 50 + this.#random(300);
    const parent = this.#ledger.plan("workflow", { runs: 3, lasts: nap });
    const across = this.#spreads();
    const entries = range(2).map(() => this.#ledger.plan("child", { twin: parent, across }));
    const queue = across ? this.#watched.name : undefined;
    const children = entries.map(({ key }) => ({ name: "child", queue, data: { key, hold: 10 } }));
    const adding = this.#queue.add("workflow", { key: parent.key, nap, children }, PATIENT);
    return this.#ledger.submit([parent, ...entries], adding);
  }

  /** Its message comes at any time: before its start, as it begins to wait, or later. */
  async #approval() {
    const entry = this.#ledger.plan("approval", { runs: 2 });
    await this.#add(entry, { awaits: true }, { ...PATIENT, jobId: entry.key });
    await sleep(this.#random(100));
    if (entry.fate === "unknown") this.#unapproved.push(entry);
    if (entry.fate !== "refused") await this.#approve(entry);
  }

  #approve({ key }: Entry) {
    const codes = [...OUTAGE, "REDIS_FULL", "NOT_DURABLE"];
    return this.#retryAfterError(() => this.#queue.send(key, "approval", key), codes);
  }

  /** They come faster than their limiter allows, so that some give up their slots, any number of times. */
  #limited() {
    const entries = range(2).map(() => this.#ledger.plan("limited", { runs: Number.POSITIVE_INFINITY }));
    return Promise.all(entries.map((entry) => this.#add(entry, { cost: 1 + this.#random(5) }, PATIENT)));
  }

  /** Repeats a call until it gives a value. */
  async #retryAfterError<T>(call: () => Promise<T | undefined>, codes = OUTAGE): Promise<T> {
    for (const deadline = Date.now() + 180_000; Date.now() < deadline; await sleep(100)) {
      const value = await call().catch((error) => this.#ledger.expect(error, codes, "a call"));
      if (value !== undefined) return value as T;
    }
    throw new Error(`No answer in 3 minutes to ${call}`);
  }
}
