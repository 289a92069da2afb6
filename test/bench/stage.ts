import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Redis } from "ioredis";
import type {
  Consumer,
  ConsumerOptions,
  Contender,
  Handler,
  Producer,
  ProducerOptions,
} from "./contender.ts";
import type { Task } from "./task.ts";

/** A stretch of timed work. */
export interface Lap {
  seconds: number;
  redisSeconds: number;
}

/** What a workload runs on: one contender, a database of its own, and a stopwatch. */
export class Stage {
  readonly task: Task;
  /** The benchmark's own connection, which never goes through the delay proxy. */
  readonly redis: Redis;
  readonly #contender: Contender;

  constructor(task: Task, contender: Contender) {
    this.task = task;
    this.redis = new Redis({ ...task.address, port: task.redisPort });
    this.#contender = contender;
  }

  producer(options: ProducerOptions = {}): Promise<Producer> {
    return this.#contender.openProducer(this.task.address, options);
  }

  /** A worker that has had time to connect and has not started. */
  async consumer(handler: Handler, options: ConsumerOptions): Promise<Consumer> {
    const consumer = await this.#contender.openConsumer(this.task.address, handler, options);
    await sleep(20);
    return consumer;
  }

  async time(work: () => Promise<unknown>): Promise<Lap> {
    const { profile } = this.task;
    if (profile) await Promise.all([this.redis.config("RESETSTAT"), this.redis.slowlog("RESET")]);
    const cpuBefore = await this.#redisSeconds();
    const start = performance.now();
    await work();
    const seconds = (performance.now() - start) / 1000;
    const redisSeconds = (await this.#redisSeconds()) - cpuBefore;
    if (profile) await this.#writeRedisProfile(profile, seconds);
    return { seconds, redisSeconds };
  }

  /** The sum of some fields of an INFO section. */
  async info(section: string, ...fields: string[]): Promise<number> {
    const text = await this.redis.info(section);
    return fields.reduce((sum, field) => sum + Number(text.match(new RegExp(`^${field}:(.+)`, "m"))?.[1]), 0);
  }

  #redisSeconds(): Promise<number> {
    return this.info("cpu", "used_cpu_user", "used_cpu_sys");
  }

  async #writeRedisProfile(folder: string, seconds: number): Promise<void> {
    const usec = (line: string) => Number(line.match(/usec=(\d+)/)?.[1]);
    const commands = (await this.redis.info("commandstats")).match(/^cmdstat_.+/gm) ?? [];
    const slow = (await this.redis.slowlog("GET", 10)) as [unknown, unknown, number, string[]][];
    const lines = [
      `Commands in the last timed pass (${seconds.toFixed(3)} s); a script's time includes its calls:`,
      ...commands.toSorted((a, b) => usec(b) - usec(a)),
      "Slow log, newest first:",
      ...slow.map(([, , micros, args]) => `${micros} µs ${args.join(" ").slice(0, 100)}`),
    ];
    writeFileSync(join(folder, "redis.txt"), `${lines.join("\n")}\n`);
  }
}
