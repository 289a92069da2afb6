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
import { floodStream, LARGE_PAYLOADS, MEGABYTE, STREAM_LIMIT } from "./large-payloads.ts";
import { metered, type Timing } from "./meter.ts";
import { begin, chosen, finish, progress, versionOf } from "./report.ts";

// `--only` takes part of a case's name, such as "1 MB", "at once" or "small: all stall". A wrong one lists them all.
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

/** What the jobs of a case carry, and how many there are. */
interface Load {
  data: unknown;
  result: unknown;
  /** For a small and a large queue. */
  sizes: number[];
  atOnce: number;
  perBulk: number;
  listed: number;
  /** How often an operation is timed. */
  samples: number;
  /** More than it takes to add a job, in milliseconds. */
  timeToAdd: number;
  /** For the table. */
  suffix: string;
}

const SMALL: Load = {
  data: DATA,
  result: "done",
  sizes,
  atOnce: sizes[0],
  perBulk: 10_000,
  listed: 20,
  samples: 101,
  timeToAdd: 0.1,
  suffix: "",
};
/** Its large queue takes 6 MB for each of `megabytes`. */
const LARGE: Load = {
  data: MEGABYTE,
  result: MEGABYTE,
  sizes: [Math.ceil(megabytes * 0.15), Math.ceil(megabytes * 1.5)],
  atOnce: megabytes,
  perBulk: 50,
  listed: 3,
  samples: 21,
  timeToAdd: 15,
  suffix: `, ${megabytes} jobs of 1 MB`,
};

const server = await startServer();
const problems: string[] = [];
const heading = (title: string, counts: number[]) => [
  title,
  ...counts.map((count) => `${count.toLocaleString("en-US")} jobs`),
];
const rows = [heading("Figure", sizes)];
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

async function fill(queue: Queue, { data, perBulk }: Load, count: number, opts?: (i: number) => JobOptions) {
  for (let done = 0; done < count; done += perBulk) {
    const length = Math.min(perBulk, count - done);
    await queue.addBulk(Array.from({ length }, (_, i) => ({ name: "job", data, opts: opts?.(done + i) })));
  }
}

async function work(queue: Queue, { result }: Load, maxJobs: number, settings: Partial<WorkerOptions> = {}) {
  const worker = new Worker(queue.name, () => result, {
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
function operations(queue: Queue, { data, result, listed }: Load) {
  const add = (opts?: JobOptions) => queue.add("job", data, opts);
  const later = () => ({ delay: 3_600_000 + Math.floor(Math.random() * 3_600_000) });
  return {
    "Add a job": () => add(),
    "Add a delayed job": () => add(later()),
    "Claim and complete a job": async () => {
      const job = await queue.claim();
      assert.ok(await queue.complete(job.id, job.token, result));
    },
    "Add, read and remove a waiting job": async () =>
      assert.ok(await queue.remove((await queue.getJob((await add()).id)).id)),
    "Add, promote and cancel a delayed job": async () => {
      const { id } = await add(later());
      assert.ok((await queue.promote(id)) && (await queue.cancel(id)));
    },
    "Count the jobs": () => queue.getJobCounts(),
    [`List ${listed} jobs of each state`]: async () => {
      for (const state of ["wait", "delayed", "completed"] as const)
        await queue.getJobs({ state, limit: listed });
    },
  };
}

/** A queue with `size` jobs in each of wait, delayed and completed. */
const cost = (load: Load) =>
  withQueue(async (queue) => {
    const columns = [];
    for (const [i, size] of load.sizes.entries()) {
      const more = size - (load.sizes[i - 1] ?? 0);
      const medians = new Map<string, number>();
      const calls = await callsOf(async () => {
        await fill(queue, load, 2 * more);
        await fill(queue, load, more, (n) => ({ delay: 3_600_000 + ((n * 7919) % 3_600_000) }));
        await work(queue, load, more);
        for (const [name, operation] of Object.entries(operations(queue, load))) {
          progress(`${size} jobs: ${name}`);
          const times = [];
          for (let n = 0; n < load.samples; n++)
            times.push((await callsOf(operation)).reduce((sum, { time }) => sum + time, 0));
          medians.set(name, times.sort((a, b) => a - b)[Math.floor(load.samples / 2)] * 1000);
        }
      });
      columns.push({ medians, longest: longest(`filling to ${size}`, calls) });
    }
    if (load === LARGE) rows.push(heading("With 1 MB of data, and as much of result", load.sizes));
    for (const name of columns[0].medians.keys()) {
      const [small, large] = columns.map(({ medians }) => medians.get(name));
      rows.push([name, `${Math.round(small)} µs`, `${Math.round(large)} µs`]);
      if (large > small * FLAT)
        problems.push(
          `${name}, among ${load.sizes[1]} jobs, costs ${(large / small).toFixed(1)} times as much`,
        );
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

/** Sets up `count` jobs, and gives the action that then has to move them all. */
const AT_ONCE: Record<string, (queue: Queue, load: Load, count: number) => Promise<() => Promise<unknown>>> =
  {
    async "fall due"(queue, load, count) {
      const runAt = Date.now() + 5000 + count * load.timeToAdd;
      await fill(queue, load, count, () => ({ runAt }));
      assert.equal((await queue.getJobCounts()).delayed, count);
      await sleep(runAt - Date.now());
      return () => work(queue, load, count);
    },
    async stall(queue, load, count) {
      await fill(queue, load, count);
      const proxy = await startProxy(server.url);
      const settings = { connection: proxy.url, concurrency: count, lockDuration: 10_000 };
      const doomed = new Worker(queue.name, () => new Promise(() => {}), settings).on("error", () => {});
      while ((await queue.getJobCounts()).active < count) await sleep(100);
      await proxy.stop();
      await doomed.close(true);
      await sleep(settings.lockDuration);
      assert.equal((await queue.getJobCounts()).active, count);
      return () => work(queue, load, count, { maxStalledCount: 10 });
    },
    async expire(queue, load, count) {
      const expiresIn = 5000 + count * load.timeToAdd;
      await fill(queue, load, count, () => ({ expiresIn }));
      await sleep(expiresIn);
      return async () => {
        while ((await queue.getJobCounts()).failed < count) await queue.claim();
      };
    },
    async "are cleaned"(queue, load, count) {
      await fill(queue, load, count);
      await work(queue, load, count);
      return async () => assert.equal(await queue.clean({ state: "completed" }), count);
    },
    async "are verified and drained"(queue, load, count) {
      await fill(queue, load, count);
      return async () =>
        assert.deepEqual([(await queue.verify()).problems, await queue.drain()], [[], count]);
    },
  };

/** Adds a row for the longest call of the action that `prepare` gives. */
async function timeAction(what: string, prepare: (queue: Queue) => Promise<() => Promise<unknown>>) {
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

async function stream() {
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
      await fill(queue, SMALL, 5000, rules);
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

const cases: Record<string, () => Promise<unknown>> = { memory };

function addCases(title: string, load: Load) {
  cases[`${title}: cost`] = () => cost(load);
  for (const [verb, prepare] of Object.entries(AT_ONCE)) {
    const what = `all ${verb} at once`;
    cases[`${title}: ${what}`] = () =>
      timeAction(what + load.suffix, (queue) => prepare(queue, load, load.atOnce));
  }
}

addCases("small", SMALL);
for (const [what, prepare] of Object.entries(LARGE_PAYLOADS))
  cases[`bytes: ${what}`] = () =>
    timeAction(`${what}, ${megabytes} MB in all`, (queue) => prepare(queue, megabytes));
cases["bytes: the event stream"] = stream;
addCases("1 MB", LARGE);

for (const [name, part] of chosen(cases, only)) {
  console.log(name);
  await part();
}
finish(rows, problems, await versionOf(server));
await server.stop();
