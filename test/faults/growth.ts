// `npm run test:growth`: what grows with the number of jobs, and how long the longest script call takes.
import assert from "node:assert/strict";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { type JobOptions, Queue, Worker, type WorkerOptions } from "../../src/index.ts";
import { startProxy } from "../support/proxy.ts";
import { startServer } from "../support/servers.ts";
import { send } from "../support/topologies.ts";
import { floodStream, LARGE_PAYLOADS, STREAM_LIMIT } from "./large-payloads.ts";
import { metered, type Timing } from "./meter.ts";
import { begin, chosen, finish, progress, versionOf } from "./report.ts";

const { jobs, megabytes, only } = begin({ jobs: 1_000_000, megabytes: 200, only: "" }, 60);
const sizes = [Math.ceil(jobs / 10), jobs];
const LIMIT = 20;
/** Ten times the jobs may cost this many times as much, for the cache misses of a larger heap. */
const FLAT = 2.5;
const DATA = {
  to: "someone@example.com",
  subject: "Your order has shipped",
  order: 1_234_567,
  items: ["a1", "b2", "c3"],
};

const server = await startServer();
const problems: string[] = [];
const rows = [["Figure", ...sizes.map((size) => `${size.toLocaleString("en-US")} jobs`)]];
const timings: Timing[] = [];
const options = { connection: await metered(server, (timing) => timings.push(timing)), requestTimeout: "1m" };

/** The script calls that `action` makes. */
async function callsOf(action: () => Promise<unknown>): Promise<Timing[]> {
  const from = timings.length;
  await action();
  return timings.slice(from);
}

function longest(what: string, calls: Timing[]): string {
  const { script, time } = calls.reduce((a, b) => (b.time > a.time ? b : a));
  const over = calls.filter((call) => call.time > LIMIT).length;
  if (over > 0)
    problems.push(
      `${what}: ${over} of ${calls.length} calls took over ${LIMIT} ms, and ${script} ${time.toFixed(1)} ms`,
    );
  return `${time.toFixed(1)} ms`;
}

async function fill(queue: Queue, count: number, opts?: (i: number) => JobOptions) {
  for (let done = 0; done < count; done += 10_000) {
    const length = Math.min(10_000, count - done);
    await queue.addBulk(
      Array.from({ length }, (_, i) => ({ name: "job", data: DATA, opts: opts?.(done + i) })),
    );
  }
}

async function work(queue: Queue, maxJobs: number, settings: Partial<WorkerOptions> = {}) {
  const worker = new Worker(queue.name, () => "done", {
    ...options,
    concurrency: 500,
    autorun: false,
    ...settings,
  });
  for (let left = maxJobs; left > 0; ) left -= (await worker.runOnce({ maxJobs: left })).completed;
  await worker.close();
}

async function withQueue(body: (queue: Queue) => Promise<void>) {
  const queue = new Queue("growth", options);
  await body(queue);
  await queue.obliterate({ force: true });
  await queue.close();
}

/** Each leaves the queue's size as it found it, near enough. */
function operations(queue: Queue) {
  const add = (opts?: JobOptions) => queue.add("job", DATA, opts);
  const later = () => ({ delay: 3_600_000 + Math.floor(Math.random() * 3_600_000) });
  return {
    "Add a job": () => add(),
    "Add a delayed job": () => add(later()),
    "Claim and complete a job": async () => {
      const job = await queue.claim();
      assert.ok(await queue.complete(job.id, job.token, "done"));
    },
    "Add, read and remove a waiting job": async () =>
      assert.ok(await queue.remove((await queue.getJob((await add()).id)).id)),
    "Add, promote and cancel a delayed job": async () => {
      const { id } = await add(later());
      assert.ok((await queue.promote(id)) && (await queue.cancel(id)));
    },
    "Count the jobs": () => queue.getJobCounts(),
    "List 20 jobs of each state": async () => {
      for (const state of ["wait", "delayed", "completed"] as const)
        await queue.getJobs({ state, limit: 20 });
    },
  };
}

/** A queue with `size` jobs in each of wait, delayed and completed. */
const cost = () =>
  withQueue(async (queue) => {
    const columns = [];
    for (const [i, size] of sizes.entries()) {
      const more = size - (sizes[i - 1] ?? 0);
      const medians = new Map<string, number>();
      const calls = await callsOf(async () => {
        await fill(queue, 2 * more);
        await fill(queue, more, (n) => ({ delay: 3_600_000 + ((n * 7919) % 3_600_000) }));
        await work(queue, more);
        for (const [name, operation] of Object.entries(operations(queue))) {
          progress(`${size} jobs: ${name}`);
          const times = [];
          for (let n = 0; n < 101; n++)
            times.push((await callsOf(operation)).reduce((sum, { time }) => sum + time, 0));
          medians.set(name, times.sort((a, b) => a - b)[50] * 1000);
        }
      });
      columns.push({ medians, longest: longest(`filling to ${size}`, calls) });
    }
    for (const name of columns[0].medians.keys()) {
      const [small, large] = columns.map(({ medians }) => medians.get(name));
      rows.push([name, `${Math.round(small)} µs`, `${Math.round(large)} µs`]);
      if (large > small * FLAT) problems.push(`${name} costs ${(large / small).toFixed(1)} times as much`);
    }
    rows.push([
      "Longest call while filling, processing and doing the above",
      ...columns.map((column) => column.longest),
    ]);
    rows.push([
      "Longest call of `obliterate()`",
      "",
      longest("obliterate", await callsOf(() => queue.obliterate())),
    ]);
  });

/** Sets up `sizes[0]` jobs, and gives the action that then has to move them all. */
const AT_ONCE: Record<string, (queue: Queue, count: number) => Promise<() => Promise<unknown>>> = {
  async "fall due"(queue, count) {
    const runAt = Date.now() + 5000 + count / 10;
    await fill(queue, count, () => ({ runAt }));
    assert.equal((await queue.getJobCounts()).delayed, count);
    await sleep(runAt - Date.now());
    return () => work(queue, count);
  },
  async stall(queue, count) {
    await fill(queue, count);
    const proxy = await startProxy(server.url);
    const settings = { connection: proxy.url, concurrency: count, lockDuration: 10_000 };
    const doomed = new Worker(queue.name, () => new Promise(() => {}), settings).on("error", () => {});
    while ((await queue.getJobCounts()).active < count) await sleep(100);
    await proxy.stop();
    await doomed.close(true);
    await sleep(settings.lockDuration);
    assert.equal((await queue.getJobCounts()).active, count);
    return () => work(queue, count, { maxStalledCount: 10 });
  },
  async expire(queue, count) {
    await fill(queue, count, () => ({ expiresIn: 5000 + count / 10 }));
    await sleep(5000 + count / 10);
    return async () => {
      while ((await queue.getJobCounts()).failed < count) await queue.claim();
    };
  },
  async "are cleaned"(queue, count) {
    await fill(queue, count);
    await work(queue, count);
    return async () => assert.equal(await queue.clean({ state: "completed" }), count);
  },
  async "are verified and drained"(queue, count) {
    await fill(queue, count);
    return async () => assert.deepEqual([(await queue.verify()).problems, await queue.drain()], [[], count]);
  },
};

/** Adds a row for the longest call of the action that `prepare` gives. */
async function timeAction(what: string, prepare: (queue: Queue) => Promise<() => Promise<unknown>>) {
  progress(what);
  let calls: Timing[];
  // Neighbours that share a core's caches swell even CPU time, now and then. A slow script is slow each time.
  for (let tries = 0; tries < 3 && (!calls || calls.some(({ time }) => time > LIMIT)); tries++) {
    await withQueue(async (queue) => {
      calls = await callsOf(await prepare(queue));
      problems.push(...(await queue.verify()).problems.map(({ message }) => `${what}: ${message}`));
    });
  }
  rows.push([`Longest call when ${what}`, longest(what, calls), ""]);
}

async function atOnce() {
  for (const [what, prepare] of Object.entries(AT_ONCE))
    await timeAction(`all ${what} at once`, (queue) => prepare(queue, sizes[0]));
}

async function bytes() {
  for (const [what, prepare] of Object.entries(LARGE_PAYLOADS))
    await timeAction(`${what}, ${megabytes} MB in all`, (queue) => prepare(queue, megabytes));
  await withQueue(async (queue) => {
    const what = "20,000 single adds and 60,000 results of 4 KB are listened to";
    const calls = await callsOf(() => floodStream(queue, 20_000, 60_000));
    const size = await send<number>(server, "MEMORY", "USAGE", "moonq:{growth}:events", "SAMPLES", 0);
    rows.push([`Longest call when ${what}`, longest(what, calls), ""]);
    rows.push(["The event stream after that", `${(size / 2 ** 20).toFixed(1)} MiB`, ""]);
    if (size > STREAM_LIMIT) problems.push(`the event stream takes ${size} bytes`);
  });
}

/** One worker that lives through all the jobs, of which one in ten has rules and one in a hundred fails. */
async function memory() {
  setFlagsFromString("--expose-gc");
  const collectGarbage = runInNewContext("gc");
  // A server of its own, as the allocator keeps some of what the other parts have freed.
  const own = await startServer();
  const queue = new Queue("retained", { connection: own.url });
  const handler = (job) => {
    if (job.opts.attempts > 1) throw new Error("as planned");
    return "done";
  };
  const retention = { removeOnComplete: 1000, removeOnFail: 100 };
  const worker = new Worker(queue.name, handler, { connection: own.url, concurrency: 100, ...retention });
  const readings = [];
  let added = 0;
  const rules = (i: number) => {
    const id = String(added + i);
    return i % 100 === 0
      ? { attempts: 2 }
      : i % 10 === 0
        ? { group: { id }, deduplication: { id }, reference: id }
        : undefined;
  };
  for (const size of sizes) {
    for (; added < size; added += 5000) {
      await fill(queue, 5000, rules);
      for (let counts; !counts || counts.wait + counts.active > 0; await sleep(10))
        counts = await queue.getJobCounts();
    }
    collectGarbage();
    // The keys alone: `used_memory` also holds buffers and Lua's garbage, which come and go.
    const keys = await send<string[]>(own, "KEYS", "*");
    const usage = await Promise.all(
      keys.map((key) => send<number>(own, "MEMORY", "USAGE", key, "SAMPLES", 0)),
    );
    readings.push([process.memoryUsage().heapUsed, usage.reduce((sum, bytes) => sum + bytes)]);
  }
  await Promise.all([worker.close(), queue.close()]);
  await own.stop();
  for (const [i, what] of ["Heap of worker and producer", "Redis memory of the queue's keys"].entries()) {
    const [early, late] = readings.map((reading) => reading[i]);
    rows.push([
      `${what}, keeping 1,100 finished jobs`,
      ...[early, late].map((bytes) => `${(bytes / 1e6).toFixed(2)} MB`),
    ]);
    if (late > early * 1.2) problems.push(`${what} grew from ${early} to ${late} bytes`);
  }
}

for (const [name, part] of chosen({ memory, cost, "at once": atOnce, bytes }, only)) {
  console.log(name);
  await part();
}
finish(rows, problems, await versionOf(server));
await server.stop();
