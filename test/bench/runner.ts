import { existsSync, mkdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { Redis } from "ioredis";
import type { ContenderName } from "./contender.ts";
import type { Options } from "./options.ts";
import type { Programs } from "./programs.ts";
import type { Result, Scenario } from "./row.ts";
import { median } from "./statistics.ts";
import type { Figures, Task } from "./task.ts";

const HOST = "127.0.0.1";
/** Those after database 0, in which every new connection says hello before it selects its own. */
const DATABASES = 15;

/** The median time of a PING, in milliseconds. */
async function roundTrip(port: number): Promise<string> {
  const redis = new Redis({ host: HOST, port });
  const samples: number[] = [];
  while (samples.length < 300) {
    const start = performance.now();
    await redis.ping();
    samples.push(performance.now() - start);
  }
  redis.disconnect();
  return median(samples).toFixed(2);
}

/** Takes a scenario's measurements, each in a new process, on a Redis that is the benchmark's to flush. */
export class Runner {
  /** Facts about the run that belong under the table. */
  readonly notes: string[] = [];
  readonly #options: Options;
  readonly #programs: Programs;
  readonly #redis: Redis;
  readonly #redisPort: number;
  #proxyPort: number | undefined;

  constructor(options: Options, programs: Programs, redis: Redis, redisPort: number) {
    this.#options = options;
    this.#programs = programs;
    this.#redis = redis;
    this.#redisPort = redisPort;
  }

  async run(scenario: Scenario): Promise<Result[]> {
    await this.#redis.flushall();
    const tasks = await this.#plan(scenario);
    const figures = new Map<ContenderName, Figures[]>(tasks.map(({ contender }) => [contender, []]));
    const failed = new Set<ContenderName>();
    const take = async (task: Task) => {
      if (failed.has(task.contender)) return;
      try {
        figures.get(task.contender)?.push(await this.#programs.measure(scenario, task));
      } catch (error) {
        failed.add(task.contender);
        console.error(`${task.contender} failed:\n${(error as { stderr?: string }).stderr || error}`);
      }
    };
    const width = scenario.simultaneous ? DATABASES : 1;
    for (let at = 0; at < tasks.length; at += width) await Promise.all(tasks.slice(at, at + width).map(take));
    this.#showProfile(tasks.find((task) => task.profile)?.profile);

    // The rounds that a contender did finish are not reported either: they would be the lucky ones.
    for (const contender of failed) figures.set(contender, []);
    return scenario.rows.map((row) => ({
      row,
      samples: Object.fromEntries(
        [...figures].map(([contender, rounds]) => [
          contender,
          rounds.map((round) => Number(round[row.figure])),
        ]),
      ),
    }));
  }

  /** Contenders take turns, and a different one goes first in each round. */
  async #plan(scenario: Scenario): Promise<Task[]> {
    const { contenders, rounds, scale } = this.#options;
    const names = ["moonq" as const, ...scenario.rivals].filter((name) => contenders.includes(name));
    const port = scenario.server === "distant" ? await this.#proxy() : this.#redisPort;
    const profile = this.#options.profile ? await this.#prepareProfile(scenario) : undefined;
    const tasks: Task[] = [];
    for (let round = 0; round < rounds; round++) {
      const first = round % names.length;
      for (const contender of [...names.slice(first), ...names.slice(0, first)]) {
        const db = scenario.simultaneous ? 1 + (tasks.length % DATABASES) : names.indexOf(contender);
        tasks.push({
          scenario: scenario.name,
          contender,
          address: { host: HOST, port, db },
          redisPort: this.#redisPort,
          scale,
          deadline: scenario.deadline ?? 120_000,
          profile: contender === names[0] ? profile : undefined,
        });
      }
    }
    return tasks;
  }

  async #proxy(): Promise<number> {
    if (this.#proxyPort) return this.#proxyPort;
    this.#proxyPort = await this.#programs.startProxy(this.#redisPort);
    const [proxied, direct] = [await roundTrip(this.#proxyPort), await roundTrip(this.#redisPort)];
    this.notes.push(`A round trip took ${proxied} ms through the delay proxy, and ${direct} ms without it.`);
    return this.#proxyPort;
  }

  async #prepareProfile(scenario: Scenario): Promise<string> {
    await this.#redis.config("SET", "slowlog-log-slower-than", 1000);
    const folder = join(".cache", "profiles", scenario.name);
    rmSync(folder, { recursive: true, force: true });
    mkdirSync(folder, { recursive: true });
    return folder;
  }

  #showProfile(folder: string | undefined): void {
    if (!folder) return;
    const stats = join(folder, "redis.txt");
    console.error(`${existsSync(stats) ? readFileSync(stats, "utf8") : ""}Profiles are in ${folder}\n`);
  }
}
