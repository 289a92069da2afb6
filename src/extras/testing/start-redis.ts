import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { mkdir, mkdtemp, rm } from "node:fs/promises";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { checkOptionNames, MoonqError } from "../../index.ts";

export interface StartRedisOptions {
  /** The server to run; a wrapper script must `exec` it. Default: `redis-server`, else `valkey-server`, on PATH. */
  binary?: string;
  /**
   * More arguments, such as `["--appendonly", "yes"]`; the first may be a configuration file. They override
   * the defaults, except that the server always stays in the foreground and logs to a pipe.
   */
  args?: readonly string[];
  /** Variables to add to the server's environment. */
  env?: Readonly<Record<string, string>>;
  /** The loopback port. One that is taken rejects with REDIS_PORT_IN_USE. Default: a free one. */
  port?: number;
  /** The data directory, created if missing and kept afterwards. Default: a temporary one, removed afterwards. */
  dir?: string;
}

export interface RedisServer extends AsyncDisposable {
  /** `redis://127.0.0.1:<port>` */
  readonly url: string;
  readonly port: number;
  readonly pid: number;
  /** Resolves once the server has exited. With a `dir`, it has 5 s to save first. Safe to call again. */
  stop(): Promise<void>;
}

const HOST = "127.0.0.1";
const PORT_ATTEMPTS = 5;
const START_TIMEOUT = 30_000;
const STOP_TIMEOUT = 5_000;
const KEPT_LOG = 4_000;
const POSIX = process.platform !== "win32";

/**
 * Starts a real, throw-away Redis or Valkey on loopback, without persistence, and resolves once it accepts commands.
 * The server does not keep this process alive, and ends when this process does, even by SIGKILL. With no server
 * installed, it rejects with REDIS_NOT_FOUND and the install command. If the server exits or is not ready in 30 s, it
 * rejects with REDIS_START_FAILED and the server's log.
 */
export async function startRedis(options: StartRedisOptions = {}): Promise<RedisServer> {
  checkOptions(options);
  const { binary } = options;
  let cause: unknown;
  for (const candidate of binary === undefined ? ["redis-server", "valkey-server"] : [binary]) {
    try {
      return await launchOnFreePort(candidate, options);
    } catch (error) {
      if (!(error instanceof MoonqError && error.code === "REDIS_NOT_FOUND")) throw error;
      cause = error.cause;
    }
  }
  const missing = binary === undefined ? "redis-server or valkey-server on PATH" : `server at "${binary}"`;
  throw new MoonqError("REDIS_NOT_FOUND", `Found no ${missing}. Install one with: ${installCommand()}`, {
    cause,
  });
}

function checkOptions(options: StartRedisOptions): void {
  checkOptionNames(options, ["binary", "args", "env", "port", "dir"], "startRedis options");
  const { port, args = [], env = {} } = options;
  if (port !== undefined && !(Number.isInteger(port) && port >= 1 && port <= 65_535))
    throw MoonqError.invalid("port", "an integer from 1 to 65535", port);
  if (!Array.isArray(args) || args.some((arg) => typeof arg !== "string"))
    throw MoonqError.invalid("args", "an array of strings", args);
  // The value is not shown: it may hold a secret.
  if (typeof env !== "object" || env === null || Array.isArray(env))
    throw new MoonqError("INVALID_OPTION", "env must be an object of variables by name");
  for (const key of ["binary", "dir"] as const) {
    const path = options[key];
    if (path !== undefined && (typeof path !== "string" || path === ""))
      throw MoonqError.invalid(key, "a path", path);
  }
}

function installCommand(): string {
  if (process.platform === "darwin") return "brew install redis";
  if (process.platform === "win32") return "wsl sudo apt-get install redis-server (then run inside WSL)";
  if (process.platform === "freebsd") return "sudo pkg install redis";
  if (existsSync("/etc/alpine-release")) return "sudo apk add redis";
  if (existsSync("/etc/arch-release")) return "sudo pacman -S valkey";
  if (existsSync("/usr/bin/dnf")) return "sudo dnf install valkey";
  if (existsSync("/usr/bin/zypper")) return "sudo zypper install redis";
  return "sudo apt-get install redis-server";
}

async function launchOnFreePort(binary: string, options: StartRedisOptions): Promise<RedisServer> {
  if (options.port !== undefined) return launch(binary, options.port, options);
  for (let attempt = 1; ; attempt++) {
    try {
      return await launch(binary, await freePort(), options);
    } catch (error) {
      // Another process can take the port between our look and the server's bind.
      const lostRace = error instanceof MoonqError && error.code === "REDIS_PORT_IN_USE";
      if (!lostRace || attempt === PORT_ATTEMPTS) throw error;
    }
  }
}

function freePort(): Promise<number> {
  return new Promise((resolve, reject) => {
    const probe = createServer().on("error", reject);
    probe.listen(0, HOST, () => {
      const { port } = probe.address() as AddressInfo;
      probe.close(() => resolve(port));
    });
  });
}

async function launch(binary: string, port: number, options: StartRedisOptions): Promise<RedisServer> {
  const temporary = options.dir === undefined;
  const dir = options.dir ?? (await mkdtemp(join(tmpdir(), "moonq-redis-")));
  await mkdir(dir, { recursive: true }).catch((cause: Error) => {
    throw new MoonqError("REDIS_START_FAILED", `the data directory cannot be made: ${cause.message}`, {
      cause,
    });
  });
  const removeDir = async () => {
    if (temporary) await rm(dir, { recursive: true, force: true, maxRetries: 3 });
  };
  const child = await run(binary, commandLine(port, dir, options.args ?? []), options.env).catch(
    async (error) => {
      await removeDir();
      throw error;
    },
  );
  const exited = new Promise((resolve) => child.on("exit", resolve));
  const watchdog = watch(child, temporary ? dir : "");

  const stop = async () => {
    child.kill(temporary ? "SIGKILL" : "SIGTERM");
    // The timer also keeps this process alive until the server is gone.
    const timer = setInterval(() => child.kill("SIGKILL"), STOP_TIMEOUT);
    await exited;
    clearInterval(timer);
    await removeDir();
  };

  try {
    await ready(child, binary, port);
  } catch (error) {
    await stop();
    throw error;
  }
  unref(child);
  if (watchdog) unref(watchdog);
  return {
    url: `redis://${HOST}:${port}`,
    port,
    pid: child.pid as number,
    stop,
    [Symbol.asyncDispose]: stop,
  };
}

async function run(binary: string, args: string[], env: StartRedisOptions["env"]): Promise<ChildProcess> {
  try {
    const child = spawn(binary, args, {
      env: { ...process.env, ...env },
      stdio: ["ignore", "pipe", "pipe"],
      // Out of reach of Ctrl-C, so that the caller can still close its workers in good order.
      detached: POSIX,
    });
    // Runtimes differ in which failures they throw and which they emit.
    if (child.pid === undefined) throw (await once(child, "error"))[0];
    return child;
  } catch (cause) {
    const { code, message } = cause as NodeJS.ErrnoException;
    const reason = code === "ENOENT" ? "REDIS_NOT_FOUND" : "REDIS_START_FAILED";
    throw new MoonqError(reason, `${binary} could not be run: ${message}`, { cause });
  }
}

function commandLine(port: number, dir: string, args: readonly string[]): string[] {
  const configFile = args.slice(0, 1).filter((arg) => !arg.startsWith("--"));
  return [
    ...configFile,
    ...["--port", String(port), "--bind", HOST, "--dir", dir, "--save", "", "--appendonly", "no"],
    ...args.slice(configFile.length),
    ...["--daemonize", "no", "--logfile", "", "--loglevel", "notice"],
  ];
}

/**
 * No handler runs when this process is killed, but its pipes close: a shell waits for that and cleans up.
 * Windows needs no help, as it ends a process's children with it.
 */
function watch(server: ChildProcess, temporaryDir: string): ChildProcess | undefined {
  if (!POSIX || !existsSync("/bin/sh")) return undefined;
  const script = 'read -r line; kill -9 "$1"; [ -z "$2" ] || rm -rf "$2"';
  const watchdog = spawn("/bin/sh", ["-c", script, "sh", String(server.pid), temporaryDir], {
    stdio: ["pipe", "ignore", "ignore"],
    detached: true,
  });
  // An unwatched server is better than none.
  watchdog.on("error", () => {});
  // The pid may be given to another process from now on.
  server.on("exit", () => watchdog.kill("SIGKILL"));
  return watchdog;
}

/** Reads the log rather than sending a PING, which whoever won a race for the port would answer too. */
function ready(child: ChildProcess, binary: string, port: number): Promise<void> {
  let timer: ReturnType<typeof setTimeout>;
  return new Promise<void>((resolve, reject) => {
    let log = "";
    const fail = (code: string, what: string) =>
      reject(new MoonqError(code, `${binary} ${what}\n${log}`.trim()));
    const read = (chunk: unknown) => {
      log = log.slice(-KEPT_LOG) + chunk;
      if (/ready to accept connections|Sentinel ID is/i.test(log)) resolve();
    };
    timer = setTimeout(
      () => fail("REDIS_START_FAILED", `was not ready in ${START_TIMEOUT} ms`),
      START_TIMEOUT,
    );
    child.stdout?.on("data", read);
    child.stderr?.on("data", read);
    child.on("close", (status, signal) => {
      if (/Address (already )?in use/i.test(log)) fail("REDIS_PORT_IN_USE", `found port ${port} in use`);
      else fail("REDIS_START_FAILED", `exited with ${signal ?? status} before it was ready`);
    });
  }).finally(() => clearTimeout(timer));
}

function unref(child: ChildProcess): void {
  child.unref();
  for (const pipe of child.stdio) (pipe as { unref?(): void } | null)?.unref?.();
}
