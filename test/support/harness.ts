import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import process from "node:process";
import { test as nodeTest } from "node:test";
import { Cluster, Redis } from "ioredis";
import { Queue, QueueEvents, Worker } from "../../src/index.ts";

/** A standalone server, for tests that need an address: for a proxy or a child process. */
export const redisUrl = process.env.TEST_REDIS_URL ?? "";
if (!redisUrl)
  throw new Error("Run the tests through `npm test`, which starts a Redis, or set TEST_REDIS_URL");

const clusterNodes = process.env.TEST_REDIS_CLUSTER?.split(",");

export const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** Waits until `condition` gives something truthy, and returns that. */
export async function until(condition, timeout = 30_000) {
  const began = performance.now();
  for (;;) {
    const value = await condition();
    if (value) return value;
    const waited = performance.now() - began;
    assert.ok(waited < timeout, `still false after ${timeout} ms: ${condition}`);
    // A long wait is looked at less often, as each look may cost a script.
    await sleep(Math.min(Math.max(5, waited / 20), 50));
  }
}

/** A promise with its `open` function, to hold a handler where a test wants it. */
export function gate() {
  let open;
  const promise = new Promise((resolve) => {
    open = resolve;
  });
  return Object.assign(promise, { open });
}

/** The arguments of every `event` so far, as a list that grows. */
export function collect(emitter, event) {
  const calls = [];
  emitter.on(event, (...args) => calls.push(args));
  return calls;
}

/** One test's queue, under a prefix of its own. All that it makes is closed when the test ends. */
class Stage {
  name = "q";
  prefix = `test-${randomUUID().slice(0, 13)}`;
  /** A test that leaves its queue damaged on purpose sets this to false. */
  verify = true;
  #cleanups = [];
  #queues = new Map();
  #connection;
  #redis;

  constructor(connection) {
    this.#connection =
      connection ?? (clusterNodes ? this.redis : (process.env.TEST_REDIS_CONNECTION ?? redisUrl));
  }

  /** A plain client, to look at or damage keys. Most tests need none. */
  get redis() {
    this.#redis ??= clusterNodes ? new Cluster(clusterNodes) : new Redis(redisUrl);
    return this.#redis;
  }

  /** `{ connection, prefix }`, to spread into the options of whatever a test makes itself. */
  get options() {
    return { connection: this.#connection, prefix: this.prefix };
  }

  key(name, queue = this.name) {
    return `${this.prefix}:{${queue}}:${name}`;
  }

  /** Runs when the test ends, last first. */
  defer(cleanup) {
    this.#cleanups.push(cleanup);
  }

  queue(options = {}, name = this.name) {
    const queue = new Queue(name, { ...this.options, ...options });
    this.#queues.set(name, this.#queues.get(name) ?? new Queue(name, this.options));
    this.defer(() => queue.close());
    return queue;
  }

  worker(processor, options = {}, name = this.name) {
    const worker = new Worker(name, processor, { ...this.options, ...options });
    this.defer(() => worker.close(true));
    return worker;
  }

  async events(options = {}, name = this.name) {
    const events = new QueueEvents(name, { ...this.options, ...options });
    this.defer(() => events.close());
    await events.waitUntilReady();
    return events;
  }

  /** Waits until the queue's counts have these values. */
  async counts(expected, name = this.name) {
    const queue = this.#queues.get(name);
    let counts;
    const reached = async () => {
      counts = await queue.getJobCounts();
      return Object.entries(expected).every(([state, count]) => counts[state] === count);
    };
    await until(reached).catch(() => assert.deepEqual(counts, { ...counts, ...expected }));
  }

  async end(passed) {
    try {
      for (const cleanup of this.#cleanups.reverse()) await cleanup();
      for (const queue of this.#queues.values()) {
        if (passed && this.verify) assert.deepEqual((await queue.verify()).problems, []);
        if (this.verify) await queue.obliterate({ force: true });
      }
    } finally {
      await Promise.all([...this.#queues.values()].map((queue) => queue.close()));
      this.#redis?.disconnect();
    }
  }
}

/** The user's client of another kind, when the suite is run through one. */
async function otherClient() {
  const client = process.env.TEST_REDIS_CLIENT;
  return client ? (await import("./clients.ts")).openClient(client, redisUrl) : undefined;
}

/** A test on a real Redis. It ends by checking each of its queues with `verify()`. */
export function test(title, body) {
  nodeTest(title, async () => {
    const client = await otherClient();
    const stage = new Stage(client?.connection);
    let passed = false;
    try {
      await body(stage);
      passed = true;
    } finally {
      await stage.end(passed).finally(() => client?.close());
    }
  });
}
