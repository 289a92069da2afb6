// The two builds that must be able to share a queue: the last release, compiled from git, and the working tree.
import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { mkdir, mkdtemp, rename, rm } from "node:fs/promises";
import { join } from "node:path";
import process from "node:process";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import * as workingTree from "../../src/index.ts";
import { ROOT } from "../support/runtime.ts";

export const RELEASE = "b34f1a3";

export interface Build {
  name: string;
  moonq: typeof workingTree;
  /** Runs its command line, and rejects if that fails. */
  cli(...args: string[]): Promise<unknown>;
}

const run = (command: string, ...args: string[]) =>
  promisify(execFile)(command, args, { cwd: ROOT, timeout: 120_000 });

/** Inside the repository, so that the release's imports find its node_modules. */
const CACHE = join(ROOT, ".cache/releases");

async function compile(commit: string): Promise<string> {
  const dir = join(CACHE, commit);
  if (existsSync(dir)) return dir;
  await run("git", "cat-file", "-e", `${commit}^{commit}`).catch((cause) => {
    const advice = "Run this in a git clone with its history; a shallow one needs `git fetch --unshallow`";
    throw new Error(`The release, commit ${commit}, is not in this clone. ${advice}.`, { cause });
  });
  console.log(`Building the release into .cache/releases/${commit}`);
  await mkdir(CACHE, { recursive: true });
  const work = await mkdtemp(join(CACHE, "partial-"));
  try {
    const archive = join(work, "source.tar");
    await run("git", "archive", "--output", archive, commit, "src", "package.json", "tsconfig.json");
    await run("tar", "-xf", archive, "-C", work);
    // Unchecked, as the types of this repository's dependencies move on without it.
    await run(process.execPath, "node_modules/typescript/bin/tsc", "--project", work, "--noCheck");
    // The build appears whole or not at all, and of two processes that race either may win.
    await rename(work, dir).catch((error) => {
      if (!existsSync(dir)) throw error;
    });
    return dir;
  } finally {
    await rm(work, { recursive: true, force: true });
  }
}

/** The URL of the release's entry point, for another process to import. */
export async function releaseUrl(): Promise<string> {
  return pathToFileURL(join(await compile(RELEASE), "dist/index.js")).href;
}

export async function loadBuilds(): Promise<{ release: Build; tree: Build }> {
  const dist = join(await compile(RELEASE), "dist");
  return {
    release: {
      name: "release",
      moonq: await import(await releaseUrl()),
      cli: (...args) => run(process.execPath, join(dist, "cli/index.js"), ...args),
    },
    tree: {
      name: "working tree",
      moonq: workingTree,
      cli: (...args) => run(process.execPath, "--import", "tsx", "src/extras/cli/index.ts", ...args),
    },
  };
}
