// Projects outside the checkout, and the committed HEAD in the forms that they install it from.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { randomUUID } from "node:crypto";
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import process from "node:process";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { ROOT, type Runtime, runtimeBinary } from "../support/runtime.ts";
import { useRedis } from "../support/servers.ts";

export const scratch = mkdtempSync(join(tmpdir(), "moonq-package-"));
process.on("exit", () => rmSync(scratch, { recursive: true, force: true, maxRetries: 3 }));
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(130));

export const redis = await useRedis("TEST_REDIS_URL");

/** As in a user's shell: `npm run` has put this checkout's tools on PATH, and its settings in the environment. */
const env = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^npm_(?!config_(registry|cache)$)/.test(name)),
  ),
  PATH: process.env.PATH.split(delimiter)
    .filter((folder) => !folder.includes("node_modules"))
    .join(delimiter),
  NO_COLOR: "1",
  FORCE_COLOR: undefined,
  REDIS_URL: redis.url,
  npm_config_update_notifier: "false",
};

export function run(cwd: string, command: string, ...args: string[]) {
  const running = promisify(execFile)(command, args, { cwd, env, timeout: 15 * 60_000, maxBuffer: 2 ** 26 });
  running.child.stdin.end();
  return running;
}

export async function check(title: string, body: () => Promise<unknown>): Promise<boolean> {
  try {
    await body();
    console.log(`ok   ${title}`);
    return true;
  } catch (error) {
    console.log(`FAIL ${title}\n${`${error.message}\n${error.stdout ?? ""}`.replace(/^/gm, "    ")}`);
    process.exitCode = 1;
    return false;
  }
}

export async function clone(name: string): Promise<string> {
  await run(scratch, "git", "clone", "--quiet", ROOT, name);
  return join(scratch, name);
}

const source = await clone("source");
export const gitUrl = `git+${pathToFileURL(source)}`;
export const manifest = JSON.parse(readFileSync(join(source, "package.json"), "utf8"));
export const tarball = join(scratch, `${manifest.name}-${manifest.version}.tgz`);
export const subpaths = Object.keys(manifest.exports)
  .filter((path) => manifest.exports[path].default)
  .map((path) => `moonq${path.slice(1)}`);

symlinkSync(join(ROOT, "node_modules"), join(source, "node_modules"));
await run(source, "npm", "pack", "--pack-destination", scratch);

/** The optional peers, at versions that suit every subpath. */
export const PEERS = ["@bull-board/api@9", "@opentelemetry/api@1", "hono@4"];

/** A project with nothing installed, and the programs of consumer/. */
export function newProject(name: string): string {
  const project = join(scratch, name);
  mkdirSync(project);
  cpSync(new URL("consumer", import.meta.url), project, { recursive: true });
  writeFileSync(join(project, "package.json"), '{ "name": "consumer", "private": true }');
  return project;
}

export async function install(project: string, ...packages: string[]): Promise<string> {
  await run(project, "npm", "install", "--prefer-offline", "--no-audit", "--no-fund", ...packages);
  return project;
}

export const binOf = (project: string, name: string) => join(project, "node_modules/.bin", name);

/** The program must print its two results and nothing else, and end by itself. */
export async function runsJobs(cwd: string, runtime: Runtime, file: string, processor?: string) {
  const permissions = processor ? ["--allow-all"] : ["--allow-net", "--allow-env"];
  const args = [file, redis.url, `package-${randomUUID()}`, ...(processor ? [processor] : [])];
  const command = runtime === "deno" ? ["run", ...permissions, ...args] : args;
  const { stdout, stderr } = await run(cwd, runtimeBinary(runtime), ...command);
  assert.deepEqual({ stdout, stderr }, { stdout: "2 4\n", stderr: "" });
}

export async function checkRuntime(project: string, origin: string, runtime: Runtime) {
  await check(`from ${origin}, it runs jobs on ${runtime}`, () => runsJobs(project, runtime, "job.mjs"));
  await check(`from ${origin}, it runs a processor file on ${runtime}`, () =>
    runsJobs(project, runtime, "job.mjs", "processor.mjs"),
  );
}
