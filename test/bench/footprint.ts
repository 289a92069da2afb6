// The process that measures import time and installed size. It loads no package before the clock starts.
import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { answer, readTask } from "./task.ts";

const root = process.cwd();

function bytesIn(path: string): number {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats?.isDirectory()) return stats?.size ?? 0;
  const names = readdirSync(path).filter((name) => name !== "node_modules");
  return names.reduce((sum, name) => sum + bytesIn(join(path, name)), 0);
}

function locate(name: string, from: string): string | undefined {
  const folder = join(from, "node_modules", name);
  if (existsSync(folder)) return folder;
  return from === root ? undefined : locate(name, dirname(from));
}

function manifestOf(folder: string) {
  return JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
}

/** The bytes in the files of these packages and of everything that they depend on. */
function installedBytes(names: string[]): number {
  const folders = new Set(names.map((name) => (name === "moonq" ? root : locate(name, join(root, "test")))));
  let bytes = 0;
  for (const folder of folders) {
    // An optional dependency for another platform.
    if (!folder) continue;
    const { dependencies, optionalDependencies, files } = manifestOf(folder);
    for (const name of Object.keys({ ...dependencies, ...optionalDependencies })) {
      folders.add(locate(name, folder));
    }
    const shipped = folder === root ? [...files, "package.json", "README.md", "LICENSE"] : ["."];
    for (const path of shipped) bytes += bytesIn(join(folder, path));
  }
  return bytes;
}

const { contender } = readTask();
// BullMQ leaves it to the user to install a Redis client, and cannot run without one.
const packages = contender === "bullmq" ? [contender, "ioredis"] : [contender];
const start = performance.now();
for (const name of packages) await import(name);
answer({ ms: performance.now() - start, megabytes: installedBytes(packages) / 1e6 });
