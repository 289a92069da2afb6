import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { arch, availableParallelism, cpus, platform, totalmem } from "node:os";
import type { Redis } from "ioredis";
import { type ContenderName, LABELS } from "./contender.ts";
import type { Options } from "./options.ts";
import { BINARIES } from "./programs.ts";

const RUNTIMES = { node: "Node", bun: "Bun", deno: "Deno" };

function packageVersion(name: string): string {
  const folder = { moonq: ".", ioredis: "node_modules/ioredis" }[name] ?? `test/node_modules/${name}`;
  return JSON.parse(readFileSync(`${folder}/package.json`, "utf8")).version;
}

function runtimeVersion(runtime: keyof typeof RUNTIMES): string {
  const output = execFileSync(BINARIES[runtime], ["--version"], { encoding: "utf8" });
  return `${RUNTIMES[runtime]} ${output.match(/\d+\.\d+\.\d+/)}`;
}

async function serverVersion(redis: Redis): Promise<string> {
  const info = await redis.info("server");
  const valkey = info.match(/^valkey_version:(.+)/m);
  return valkey ? `Valkey ${valkey[1]}` : `Redis ${info.match(/^redis_version:(.+)/m)?.[1]}`;
}

/** The versions, hardware and settings behind a run's figures, a sentence a line. */
export async function conditions(
  options: Options,
  contenders: ContenderName[],
  redis: Redis,
): Promise<string[]> {
  const { scenarios, rounds, scale, profile } = options;
  const runtimes = new Set(scenarios.map(({ runtime }) => runtime ?? "node"));
  const versions = [
    ...contenders
      .filter((name) => name !== "subpath")
      .map((name) => `${LABELS[name]} ${packageVersion(name)}`),
    `ioredis ${packageVersion("ioredis")}`,
    await serverVersion(redis),
    ...[...runtimes].map(runtimeVersion),
  ];
  const memory = Math.round(totalmem() / 2 ** 30);
  return [
    `${versions.join(", ")}.`,
    `${availableParallelism()} cores of ${cpus()[0]?.model}, ${memory} GiB, ${platform()} ${arch()}, shared with Redis.`,
    rounds === 1 ? "One round." : `Medians of ${rounds} interleaved rounds.`,
    ...(scale === 1 ? [] : [`A trial at ${scale} of the usual sizes: too short to quote.`]),
    ...(profile ? ["moonq ran under the profiler, which slows it."] : []),
  ];
}
