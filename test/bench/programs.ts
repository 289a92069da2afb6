import { execFile, fork } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { buildSync } from "esbuild";
import type { Scenario } from "./row.ts";
import type { Figures, Task } from "./task.ts";

export const BINARIES = {
  node: process.execPath,
  bun: "test/node_modules/.bin/bun",
  deno: "test/node_modules/.bin/deno",
};

const RUNTIME_ARGS = {
  node: ["--expose-gc"],
  bun: [],
  // BullMQ's msgpackr needs the last three to load its native add-on.
  deno: ["run", "--no-lock", "--allow-net", "--allow-env", "--allow-read", "--allow-sys", "--allow-ffi"],
};

/** The benchmark's child programs, compiled once so that no TypeScript loader is in a measured process. */
export class Programs {
  readonly #folder: string;
  readonly #stop = new AbortController();

  constructor() {
    // Under test/, which has the other contenders. moonq is linked in, and loaded as an installed one would be.
    mkdirSync("test/.cache", { recursive: true });
    this.#folder = mkdtempSync("test/.cache/bench-");
    mkdirSync(join(this.#folder, "node_modules"));
    symlinkSync(process.cwd(), join(this.#folder, "node_modules/moonq"), "junction");
    buildSync({
      entryPoints: ["child", "footprint", "fleet-worker", "delay-proxy"].map(
        (name) => `test/bench/${name}.ts`,
      ),
      outdir: this.#folder,
      bundle: true,
      splitting: true,
      packages: "external",
      platform: "node",
      format: "esm",
    });
  }

  async measure({ runtime, measure }: Scenario, task: Task): Promise<Figures> {
    const args = [
      ...RUNTIME_ARGS[runtime ?? "node"],
      ...(task.profile && !runtime ? ["--cpu-prof", `--cpu-prof-dir=${task.profile}`] : []),
      join(this.#folder, measure ? "child.js" : "footprint.js"),
      JSON.stringify(task),
    ];
    const { stdout, stderr } = await promisify(execFile)(BINARIES[runtime ?? "node"], args, {
      env: { ...process.env, NO_COLOR: "1", DENO_NO_UPDATE_CHECK: "1" },
      signal: this.#stop.signal,
      timeout: task.deadline + 5000,
    });
    process.stderr.write(stderr);
    return JSON.parse(stdout.trim().split("\n").at(-1) ?? "");
  }

  /** Starts the delay proxy, which lives as long as this process, and returns its port. */
  async startProxy(redisPort: number): Promise<number> {
    const proxy = fork(join(this.#folder, "delay-proxy.js"), [String(redisPort)], { execArgv: [] });
    const [port] = await once(proxy, "message", { signal: AbortSignal.timeout(10_000) });
    proxy.unref();
    proxy.channel?.unref();
    return port;
  }

  close(): void {
    this.#stop.abort();
    rmSync(this.#folder, { recursive: true, force: true });
  }
}
