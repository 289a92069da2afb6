// Finds or fetches a server binary, and starts single servers with it.
import { randomInt } from "node:crypto";
import { mkdtemp, readdir, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import {
  type RedisServer,
  type StartRedisOptions,
  startRedis,
} from "../../src/extras/testing/start-redis.ts";
import { MoonqError } from "../../src/index.ts";
import { architecture, fetchProgram, onPath } from "./debian.ts";

export interface TestServer extends RedisServer {
  readonly host: string;
  readonly dir: string;
  /** Sends a signal (default SIGKILL) and, unless it is SIGSTOP or SIGCONT, waits for the exit. */
  kill(signal?: NodeJS.Signals): Promise<void>;
  /** Kills the server if it still runs, and starts it again on the same port and directory. */
  restart(): Promise<void>;
}

export interface ServerOptions extends Omit<StartRedisOptions, "args"> {
  /** A function gets the port that was chosen. */
  args?: readonly string[] | ((port: number) => readonly string[]);
}

/** `startRedis` with the binary that `findBinary` gives, on a server that can be killed and restarted. */
export async function startServer(options: ServerOptions = {}): Promise<TestServer> {
  const binary = options.binary ?? (await findBinary());
  const dir = options.dir ?? (await mkdtemp(join(tmpdir(), "moonq-server-")));
  const removeDir = async () => {
    if (options.dir === undefined) await rm(dir, { recursive: true, force: true, maxRetries: 3 });
  };
  const start = (port: number) => {
    const args = typeof options.args === "function" ? options.args(port) : options.args;
    return startRedis({ ...options, binary, args, dir, port });
  };
  let server = await (options.port ? start(options.port) : onQuietPort(start)).catch(async (error) => {
    await removeDir();
    throw error;
  });
  let running = true;

  async function kill(signal: NodeJS.Signals = "SIGKILL") {
    if (!running) return;
    try {
      process.kill(server.pid, signal);
    } catch (error) {
      // It may have ended by itself, as after SHUTDOWN.
      if ((error as NodeJS.ErrnoException).code !== "ESRCH") throw error;
    }
    if (signal === "SIGSTOP" || signal === "SIGCONT") return;
    await server.stop();
    running = false;
  }
  async function restart() {
    await kill();
    server = await start(server.port);
    running = true;
  }
  const stop = () => kill().then(removeDir);

  return {
    url: server.url,
    host: "127.0.0.1",
    port: server.port,
    dir,
    get pid() {
      return server.pid;
    },
    kill,
    restart,
    stop,
    [Symbol.asyncDispose]: stop,
  };
}

/** The server that the variable names, which `stop` leaves alone, or else a throw-away one. */
export async function useRedis(envName: string): Promise<{ url: string; stop(): Promise<void> }> {
  const url = process.env[envName];
  return url ? { url, stop: async () => {} } : startRedis({ binary: await findBinary() });
}

/**
 * Calls `listen` with ports until one is free. They lie below those that the system gives to outgoing
 * connections, which could take a port while its server is down; so does a Cluster's bus, at port + 10,000.
 */
export async function onQuietPort<T>(listen: (port: number) => Promise<T>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await listen(randomInt(12_000, 22_000));
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if ((code !== "REDIS_PORT_IN_USE" && code !== "EADDRINUSE") || attempt === 10) throw error;
    }
  }
}

/** TEST_REDIS_BINARY, else a server on PATH, else the one that apt offers, unpacked into .cache/. */
export async function findBinary(): Promise<string> {
  const found = process.env.TEST_REDIS_BINARY || onPath("redis-server") || onPath("valkey-server");
  if (found) return found;
  try {
    return await fetchBuild("system", { server: "redis", libraries: BOOKWORM });
  } catch (cause) {
    // startRedis finds no server either, and its error has the install command for this system.
    const advice = await startRedis().then(
      (server) => server.stop(),
      (error: Error) => error.message,
    );
    throw new MoonqError("REDIS_NOT_FOUND", advice ?? "Found no Redis server", { cause });
  }
}

interface Build {
  server: "redis" | "valkey";
  libraries: string[];
  /** Debian suites to take the packages from. Default: the machine's own sources. */
  suites?: string[];
}

const BOOKWORM = ["libjemalloc2", "liblzf1", "libatomic1"];
const BULLSEYE = [...BOOKWORM, "libssl1.1", "liblua5.1-0", "lua-cjson", "lua-bitop"];
const TRIXIE = [
  ...BOOKWORM,
  ...["libc6", "libssl3t64", "libsystemd0", "libcap2", "libstdc++6", "libgcc-s1", "libzstd1", "zlib1g"],
];

const BUILDS = {
  redis6: { server: "redis", libraries: BULLSEYE, suites: ["bullseye"] },
  redis7: { server: "redis", libraries: BOOKWORM, suites: ["bookworm"] },
  redis8: { server: "redis", libraries: TRIXIE, suites: ["trixie"] },
  valkey8: { server: "valkey", libraries: BOOKWORM, suites: ["bookworm", "bookworm-backports"] },
} satisfies Record<string, Build>;

export type ServerName = keyof typeof BUILDS;
export const SERVER_NAMES = Object.keys(BUILDS) as ServerName[];

/** A `binary` for that version, fetched once from the machine's Debian mirror into .cache/, without root. */
export function serverBinary(name: ServerName): Promise<string> {
  return fetchBuild(name, BUILDS[name]);
}

function fetchBuild(name: string, build: Build): Promise<string> {
  return fetchProgram(`servers/${name}/server`, {
    packages: [`${build.server}-server`, `${build.server}-tools`, ...build.libraries],
    suites: build.suites,
    wrapper: (root) => wrapper(build, root),
  });
}

/** A script that runs the unpacked server on its unpacked libraries, from wherever the folder is moved. */
async function wrapper({ server }: Build, root: string): Promise<string> {
  const arch = await architecture(root);
  // A build that brings its own C library runs only under that library's loader.
  const loader = (await readdir(join(root, `usr/lib/${arch}`))).find((file) => file.startsWith("ld-linux"));
  return [
    "#!/bin/sh",
    `root="\${0%/*}"`,
    `lib="$root/usr/lib/${arch}"`,
    'export LUA_CPATH="$lib/lua/5.1/?.so"',
    `${loader ? `exec "$lib/${loader}" --library-path "$lib"` : 'LD_LIBRARY_PATH="$lib" exec'} "$root/usr/bin/${server}-server" "$@"`,
    "",
  ].join("\n");
}
