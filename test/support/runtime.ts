// Runs TypeScript on Node, Bun or Deno.
import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import process from "node:process";
import { fileURLToPath } from "node:url";

export const RUNTIMES = ["node", "bun", "deno"] as const;
export type Runtime = (typeof RUNTIMES)[number];

export const currentRuntime: Runtime = "Bun" in globalThis ? "bun" : "Deno" in globalThis ? "deno" : "node";

export const ROOT = fileURLToPath(new URL("../../", import.meta.url));

export function runtimeBinary(runtime: Runtime): string {
  if (runtime === currentRuntime) return process.execPath;
  return runtime === "node" ? "node" : `${ROOT}test/node_modules/.bin/${runtime}`;
}

const RUN_ARGS = { node: ["--import", "tsx"], bun: ["run"], deno: ["run", "--allow-all"] };

/**
 * Runs a .ts file (a URL, or a path from the repository's root) with piped stdio and `env` added to this
 * process's. The child is the runtime itself, so a signal reaches the script.
 */
export function spawnScript(
  file: string | URL,
  args: readonly string[] = [],
  env: Readonly<Record<string, string | undefined>> = {},
  runtime: Runtime = currentRuntime,
): ChildProcessWithoutNullStreams {
  const path = typeof file === "string" ? file : fileURLToPath(file);
  return spawn(runtimeBinary(runtime), [...RUN_ARGS[runtime], path, ...args], {
    cwd: ROOT,
    env: { ...process.env, NO_COLOR: "1", FORCE_COLOR: undefined, ...env },
  });
}
