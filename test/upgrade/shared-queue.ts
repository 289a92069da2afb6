// One queue that two builds use, and what must hold of it however they have used it.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import type { JobCounts, Queue, Worker } from "../../src/index.ts";
import type { TestServer } from "../support/servers.ts";
import { send } from "../support/topologies.ts";
import type { Build } from "./builds.ts";

export const PATIENCE = 20_000;

export const range = (size: number) => Array.from({ length: size }, (_, i) => i);

/** Waits until `condition` gives something truthy. */
export async function until(condition: () => unknown): Promise<void> {
  for (const deadline = performance.now() + PATIENCE; !(await condition()); await sleep(5))
    assert.ok(performance.now() < deadline, `still false after ${PATIENCE} ms: ${condition}`);
}

/** One build's clients of the queue. */
export class Side {
  readonly build: Build;
  readonly queue: Queue;
  readonly errors: Error[] = [];
  readonly #options: { connection: string };
  readonly #clients: { close(force: boolean): Promise<void> }[] = [];

  constructor(build: Build, name: string, connection: string) {
    this.build = build;
    this.#options = { connection };
    this.queue = this.#own(new build.moonq.Queue(name, this.#options));
  }

  worker(handler, options = {}): Worker {
    return this.#own(new this.build.moonq.Worker(this.queue.name, handler, { ...this.#options, ...options }));
  }

  /** Runs what is ready, on a worker that then leaves. */
  runOnce(handler, options = {}, maxJobs?: number) {
    return this.worker(handler, { ...options, autorun: false }).runOnce({ maxJobs });
  }

  /** Gives the ids of the jobs that complete from now on, as a list that grows. */
  async listen(): Promise<string[]> {
    const events = this.#own(new this.build.moonq.QueueEvents(this.queue.name, this.#options));
    const completed = [];
    events.on("completed", ({ jobId }) => completed.push(jobId));
    events.on("missed", () => this.errors.push(new Error(`the ${this.build.name}'s listener missed events`)));
    await events.waitUntilReady();
    return completed;
  }

  /** Closes all but the queue. */
  async stop(): Promise<void> {
    await Promise.all(this.#clients.splice(1).map((client) => client.close(true)));
  }

  #own<T>(client: T): T {
    this.#clients.push((client as Worker).on("error", (error) => this.errors.push(error)));
    return client;
  }
}

/** Leaves out the fields that the other build does not have, as the public API may grow. */
const fieldsIn = (job: object, other: object) =>
  Object.fromEntries(Object.entries(job).filter(([field]) => field in other));

export class SharedQueue {
  readonly a: Side;
  readonly b: Side;
  readonly server: TestServer;
  #heard: string[][] = [];

  constructor(server: TestServer, name: string, [a, b]: Build[]) {
    this.server = server;
    this.a = new Side(a, name, server.url);
    this.b = new Side(b, name, server.url);
  }

  get sides(): Side[] {
    return [this.a, this.b];
  }

  /** Has both builds listen. It must come before the first job completes. */
  async listen(): Promise<void> {
    this.#heard = await Promise.all(this.sides.map((side) => side.listen()));
  }

  /** Waits until the queue's counts have these values. */
  async counts(expected: Partial<JobCounts>): Promise<void> {
    let counts: JobCounts;
    const reached = async () => {
      counts = await this.a.queue.getJobCounts();
      return Object.entries(expected).every(([state, count]) => counts[state] === count);
    };
    await until(reached).catch(() => assert.deepEqual(counts, { ...counts, ...expected }));
  }

  /** Stops the workers, and checks that both builds heard, read and verify the same sound queue of format 1. */
  async assertSound(): Promise<void> {
    const { completed } = await this.a.queue.getMetrics();
    for (const heard of this.#heard) {
      await until(() => heard.length >= completed);
      assert.equal(heard.length, completed, "a listener hears each completion once");
    }
    assert.deepEqual(this.#heard[0], this.#heard[1]);
    await Promise.all(this.sides.map((side) => side.stop()));
    for (const { queue, errors, build } of this.sides) {
      assert.deepEqual(errors, []);
      assert.deepEqual({ [build.name]: (await queue.verify()).problems }, { [build.name]: [] });
    }
    await this.#assertReadAlike();
    assert.equal(await send(this.server, "HGET", `moonq:{${this.a.queue.name}}:meta`, "version"), "1");
  }

  async close(): Promise<void> {
    await Promise.all(this.sides.map((side) => side.stop().then(() => side.queue.close())));
  }

  async #assertReadAlike(): Promise<void> {
    const read = async ({ queue }: Side) => {
      const { completed, failed, cancelled, retried } = await queue.getMetrics();
      const { jobs } = await queue.getJobs({ limit: 10_000 });
      return {
        totals: { counts: await queue.getJobCounts(), completed, failed, cancelled, retried },
        jobs: jobs.map((job) => job.toJSON()).sort((x, y) => (x.id < y.id ? -1 : 1)),
      };
    };
    const [a, b] = await Promise.all(this.sides.map(read));
    assert.deepEqual([a.totals, a.jobs.length], [b.totals, b.jobs.length]);
    for (const [i, job] of a.jobs.entries())
      assert.deepEqual(fieldsIn(job, b.jobs[i]), fieldsIn(b.jobs[i], job));
  }
}
