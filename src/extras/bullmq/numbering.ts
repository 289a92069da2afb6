// Counting numbers as the ids of jobs that have none of their own.
import { performance } from "node:perf_hooks";
import {
  type JobInput,
  type JobOptions,
  MoonqError,
  type Job as NativeJob,
  type Queue as NativeQueue,
} from "../../index.ts";
import { inPages } from "./in-pages.ts";
import { snapshotOf } from "./values.ts";

export type Input = JobInput & { opts: JobOptions };

/** A producer that adds this many jobs with no pause gets numbers in advance, and drops them at its next pause. */
const STREAK = 32;
const PAUSE = 20;
const MAX_SPARE = 256;
const MAX_SKIP = 2 ** 20;

const isUnnamed = ({ opts }: Input): boolean => opts.jobId === undefined;

const wider = (skip: number): number => Math.min(skip * 2 + 1, MAX_SKIP);

interface Turn {
  count: number;
  hasParent: boolean;
  start(): void;
  reject(error: unknown): void;
}

/** BullMQ refuses such an id as a job's own. */
export const isNumbered = (id: string): boolean =>
  id.charCodeAt(0) <= 57 && String(Number.parseInt(id, 10)) === id;

/** Adds jobs through one queue, in the order of the calls. */
export class Numbering {
  readonly #queue: NativeQueue;
  /** The numbers in hand are from `next` up to `end`. */
  #next = 0;
  #end = 0;
  #streak = 0;
  #usedAt = 0;
  readonly #line: Turn[] = [];
  #isServing = false;

  constructor(queue: NativeQueue) {
    this.#queue = queue;
  }

  add(inputs: Input[]): Promise<NativeJob[]> {
    const unnamed = inputs.filter(isUnnamed);
    const hasParent = unnamed.some(({ opts }) => opts.neededBy);
    if (!this.#isServing && (unnamed.length === 0 || (this.#hasInHand(unnamed.length) && !hasParent)))
      return this.#store(inputs, unnamed);
    return new Promise((resolve, reject) => {
      // The caller may change its data while the add waits.
      for (const input of inputs) input.data = snapshotOf(input.data);
      const start = (): void => resolve(this.#store(inputs, unnamed));
      this.#line.push({ count: unnamed.length, hasParent, start, reject });
      if (!this.#isServing) void this.#serve();
    });
  }

  #hasInHand(count: number): boolean {
    if (performance.now() - this.#usedAt > PAUSE) [this.#streak, this.#next] = [0, this.#end];
    return this.#end - this.#next >= count;
  }

  async #serve(): Promise<void> {
    this.#isServing = true;
    // The adds of one tick share a call.
    await undefined;
    while (this.#line.length > 0) {
      const turns = this.#line.splice(0);
      try {
        const count = turns.reduce((sum, turn) => sum + turn.count, 0);
        if (count > this.#end - this.#next) await this.#fetch(count);
        if (turns.some(({ hasParent }) => hasParent)) await this.#skipUsed(count);
        for (const turn of turns) turn.start();
      } catch (error) {
        // Those behind have waited as long.
        for (const turn of [...turns, ...this.#line.splice(0)]) turn.reject(error);
      }
    }
    this.#isServing = false;
  }

  async #fetch(count: number): Promise<void> {
    const wanted = count + (this.#streak < STREAK ? 0 : Math.min(this.#streak >> 2, MAX_SPARE));
    const first = await this.#take(wanted);
    // With no other producer, the new numbers go on from those in hand.
    if (first !== this.#end) this.#next = first;
    this.#end = first + wanted;
  }

  /** A parent would wait for whichever job has its child's number, so that is looked up before the add. */
  async #skipUsed(count: number): Promise<void> {
    for (let skip = 0; ; skip = wider(skip)) {
      const ids = Array.from({ length: count }, (_, i) => String(this.#next + i));
      if (!(await inPages(ids, (id) => this.#queue.getJob(id))).some(Boolean)) return;
      this.#next = (await this.#take(count + skip)) + skip;
      this.#end = this.#next + count;
    }
  }

  #take(count: number): Promise<number> {
    return this.#queue.takeNumbers(count).catch((cause: MoonqError) => {
      if (cause.code !== "OUTCOME_UNKNOWN") throw cause;
      throw new MoonqError("REDIS_UNAVAILABLE", "Redis gave no id in time; the add is unsent", { cause });
    });
  }

  #store(inputs: Input[], unnamed: Input[]): Promise<NativeJob[]> {
    if (unnamed.length === 0) return this.#queue.addBulk(inputs);
    for (const { opts } of unnamed) opts.jobId = String(this.#next++);
    this.#streak += unnamed.length;
    this.#usedAt = performance.now();
    return this.#addAll(inputs, new Set(unnamed), 0);
  }

  /** A number may be in use after all, as after a failover. Its job is then added under a later one. */
  async #addAll(inputs: Input[], numbered: Set<Input>, skip: number): Promise<NativeJob[]> {
    const jobs = await this.#queue.addBulk(inputs);
    const hasClashed = (input: Input, i: number): boolean =>
      Boolean(jobs[i]?.duplicate) && jobs[i]?.id === input.opts.jobId && numbered.has(input);
    const clashed = new Set(inputs.filter(hasClashed));
    if (clashed.size === 0) return jobs;
    let number = (await this.#take(clashed.size + skip)) + skip;
    for (const { opts } of clashed) opts.jobId = String(number++);
    const later = (await this.#addAll([...clashed], numbered, wider(skip))).reverse();
    return inputs.map((input, i) => (clashed.has(input) ? later.pop() : jobs[i]) as NativeJob);
  }
}
