// Runs TypeScript on Node, Bun or Deno.
import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { join, relative, resolve } from "node:path";
import process from "node:process";
import { fileURLToPath, pathToFileURL } from "node:url";

export const RUNTIMES = ["node", "bun", "deno"] as const;
export type Runtime = (typeof RUNTIMES)[number];

export const currentRuntime: Runtime = "Bun" in globalThis ? "bun" : "Deno" in globalThis ? "deno" : "node";

export const ROOT = fileURLToPath(new URL("../../", import.meta.url));

export function runtimeBinary(runtime: Runtime): string {
  if (runtime === currentRuntime) return process.execPath;
  return runtime === "node" ? "node" : `${ROOT}test/node_modules/.bin/${runtime}`;
}

/** The folder that this code has been compiled into, which bundle.ts writes in. The source has none. */
declare const TEST_BUNDLE: string | undefined;
const BUNDLE = typeof TEST_BUNDLE === "string" ? TEST_BUNDLE : undefined;

/** Where bundle.ts puts the JavaScript of a source file. */
export const compiledPath = (folder: string, source: string): string =>
  join(folder, relative(ROOT, resolve(ROOT, source))).replace(/\.ts$/, ".js");

/** The file to load for a .ts file (a URL, or a path from the repository's root): compiled, if this code is. */
export function moduleUrl(file: string | URL): URL {
  const source = typeof file === "string" ? resolve(ROOT, file) : fileURLToPath(file);
  const compiled = BUNDLE && compiledPath(BUNDLE, source);
  return pathToFileURL(compiled && existsSync(compiled) ? compiled : source);
}

/** The arguments with which a runtime runs a .ts file. */
export function scriptArguments(file: string | URL, runtime: Runtime = currentRuntime): string[] {
  if (runtime === "node") {
    const path = fileURLToPath(moduleUrl(file));
    return path.endsWith(".ts") ? ["--import", "tsx", path] : ["--enable-source-maps", path];
  }
  const source = typeof file === "string" ? file : fileURLToPath(file);
  return runtime === "bun" ? ["run", source] : ["run", "--allow-all", source];
}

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
  return spawn(runtimeBinary(runtime), [...scriptArguments(file, runtime), ...args], {
    cwd: ROOT,
    env: { ...process.env, NO_COLOR: "1", FORCE_COLOR: undefined, ...env },
  });
}
