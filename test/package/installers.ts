// The README's ways to get moonq: from git with each package manager, and as a clone.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT, RUNTIMES, runtimeBinary } from "../support/runtime.ts";
import { binOf, check, checkRuntime, clone, gitUrl, install, manifest, newProject, run } from "./projects.ts";

const printsVersion = async (project: string, ...command: [string, ...string[]]) =>
  assert.equal((await run(project, ...command, "--version")).stdout.trim(), manifest.version);

export async function git() {
  const tools = await install(newProject("tools"), "pnpm@10", "yarn@1");
  const bun = runtimeBinary("bun");
  const commands = {
    npm: ["npm", "install", gitUrl],
    pnpm: ["sh", "-c", '"$0" add "./$(npm pack --silent "$1")"', binOf(tools, "pnpm"), gitUrl],
    yarn: [binOf(tools, "yarn"), "add", gitUrl],
    bun: [bun, "add", gitUrl],
  };
  for (const [manager, [command, ...args]] of Object.entries(commands)) {
    const project = newProject(`git-${manager}`);
    if (!(await check(`${manager} installs a git URL`, () => run(project, command, ...args)))) continue;
    const runtimes = { npm: RUNTIMES, bun: ["bun"] }[manager] ?? ["node"];
    for (const runtime of runtimes) await checkRuntime(project, `git by ${manager}`, runtime);
    await check(`and its command runs`, () =>
      manager === "bun"
        ? printsVersion(project, bun, "x", "--bun", "moonq")
        : printsVersion(project, binOf(project, "moonq")),
    );
    if (manager !== "bun") continue;
    await check("and with nothing built, the source gives its types", async () => {
      await run(project, bun, "add", "@types/node@20", "ioredis5@npm:ioredis@5");
      const flags =
        "--noEmit --strict --skipLibCheck --allowImportingTsExtensions --target esnext --module preserve --types node";
      await run(project, binOf(ROOT, "tsc"), ...flags.split(" "), "lightq.ts");
    });
  }
}

export async function freshClone() {
  await check(
    "npm start in a fresh clone installs only what the tour needs, and warns of nothing",
    async () => {
      const folder = await clone("fresh");
      const { stdout, stderr } = await run(folder, "npm", "start");
      assert.doesNotMatch(stdout + stderr, /warn/i);
      const { packages } = JSON.parse(readFileSync(join(folder, "node_modules/.package-lock.json"), "utf8"));
      const locked = JSON.parse(readFileSync(join(folder, "package-lock.json"), "utf8")).packages;
      const forDevelopment = Object.keys(packages).filter((path) => locked[path].dev);
      assert.deepEqual(
        forDevelopment.filter((path) => !/tsx|esbuild|fsevents/.test(path)),
        [],
      );
      assert.doesNotMatch((await run(folder, "npm", "start")).stderr, /Installing/);
      assert.equal((await run(folder, "git", "status", "--porcelain")).stdout, "");
    },
  );
}
