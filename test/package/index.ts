// `npm run test:package`: installs the committed HEAD outside the checkout, as a user would, and uses it.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { randomUUID } from "node:crypto";
import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { build } from "esbuild";
import { ROOT, RUNTIMES, type Runtime, runtimeBinary } from "../support/runtime.ts";
import { useRedis } from "../support/servers.ts";

const scratch = mkdtempSync(join(tmpdir(), "moonq-package-"));
process.on("exit", () => rmSync(scratch, { recursive: true, force: true, maxRetries: 3 }));
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(130));

const source = join(scratch, "source");
const tool = (name: string) => join(ROOT, "node_modules/.bin", name);
const redis = await useRedis("TEST_REDIS_URL");

function run(cwd: string, command: string, ...args: string[]) {
  const env = { ...process.env, NO_COLOR: "1", FORCE_COLOR: undefined };
  return promisify(execFile)(command, args, { cwd, env, timeout: 15 * 60_000, maxBuffer: 2 ** 26 });
}

async function check(title: string, body: () => Promise<unknown>): Promise<boolean> {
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

/** Makes a new project of the programs in consumer/, and installs into it. */
async function install(project: string, ...packages: string[]) {
  cpSync(new URL("consumer", import.meta.url), project, { recursive: true });
  writeFileSync(join(project, "package.json"), '{ "private": true }');
  await run(project, "npm", "install", "--prefer-offline", "--no-audit", "--no-fund", ...packages);
}

/** The program must print its two results and nothing else, and end by itself. */
async function runsJobs(cwd: string, runtime: Runtime, file: string, processor?: string) {
  const permissions = processor ? ["--allow-all"] : ["--allow-net", "--allow-env"];
  const args = [file, redis.url, `package-${randomUUID()}`, ...(processor ? [processor] : [])];
  const command = runtime === "deno" ? ["run", ...permissions, ...args] : args;
  const { stdout, stderr } = await run(cwd, runtimeBinary(runtime), ...command);
  assert.deepEqual({ stdout, stderr }, { stdout: "2 4\n", stderr: "" });
}

async function checkRuntimes(project: string, origin: string) {
  for (const runtime of RUNTIMES) {
    await check(`from ${origin}, it runs jobs on ${runtime}`, () => runsJobs(project, runtime, "job.mjs"));
    await check(`from ${origin}, it runs a processor file on ${runtime}`, () =>
      runsJobs(project, runtime, "job.mjs", "processor.mjs"),
    );
  }
}

async function checkLoading(project: string) {
  await check('require("moonq") runs jobs', () => runsJobs(project, "node", "job.cjs"));
  await check('import "moonq" loads no extra and no cron-parser', async () => {
    const urls = (await run(project, "node", "loaded.mjs")).stdout.split("\n");
    assert.ok(
      ["/moonq/dist/queue/queue.js", "/ioredis/"].every((part) => urls.some((url) => url.includes(part))),
    );
    const extras = [
      ...Object.values(manifest.exports).map((to) => to.default),
      ...Object.values(manifest.bin),
    ]
      .filter((path) => path && path !== manifest.exports["."].default)
      .map((path) => `/moonq/${path.replace(/^\.\/|index\.js$/g, "")}`);
    const unwanted = [...extras, "/cron-parser/", "/luxon/"];
    assert.deepEqual(
      urls.filter((url) => unwanted.some((part) => url.includes(part))),
      [],
    );
  });
  await check("every subpath loads, or names the optional peer that it lacks", async () => {
    for (const path of Object.keys(manifest.exports).filter((each) => manifest.exports[each].default)) {
      await run(project, "node", "--input-type=module", "-e", `import "moonq${path.slice(1)}"`).catch(
        (error) => {
          const [, missing] = /(?:Cannot find package '|moonq\S+ needs )([^' :]+)/.exec(error.stderr) ?? [];
          if (!manifest.peerDependenciesMeta[missing]?.optional) throw error;
        },
      );
    }
  });
}

async function checkBundles(project: string) {
  // ioredis is CommonJS, and in an ES module bundle its calls of `require` need one to call.
  const js = 'import { createRequire } from "node:module"; const require = createRequire(import.meta.url);';
  for (const [file, options] of [
    ["job.mjs", { format: "esm", banner: { js } }],
    ["job.cjs", { format: "cjs" }],
  ] as const) {
    await check(
      `an esbuild bundle (${options.format}) has no warning, and runs with no node_modules`,
      async () => {
        const folder = join(scratch, "bundles");
        const paths = { entryPoints: [join(project, file)], outfile: join(folder, file) };
        const settings = { bundle: true, minify: true, platform: "node", logLevel: "silent" } as const;
        const { warnings } = await build({ ...paths, ...settings, ...options });
        assert.deepEqual(
          warnings.map(({ text, location }) => `${location?.file}: ${text}`),
          [],
        );
        await runsJobs(folder, "node", file);
      },
    );
  }
}

async function checkTypes(project: string) {
  const strict = [
    "--strict",
    "--exactOptionalPropertyTypes",
    "--noEmit",
    "--target",
    "esnext",
    "--types",
    "node",
  ];
  for (const module of ["nodenext", "preserve"]) {
    await check(`a strict TypeScript consumer compiles, declarations included, with module ${module}`, () =>
      run(project, tool("tsc"), ...strict, "--module", module, "types.mts"),
    );
  }
}

await run(scratch, "git", "clone", "--quiet", ROOT, source);
const manifest = JSON.parse(readFileSync(join(source, "package.json"), "utf8"));
const tarball = join(scratch, `${manifest.name}-${manifest.version}.tgz`);

const packed = join(scratch, "from-tarball");
const fromTarball = await check("npm pack builds a tarball that installs", async () => {
  symlinkSync(join(ROOT, "node_modules"), join(source, "node_modules"));
  await run(source, "npm", "pack", "--pack-destination", scratch);
  const forTypes = ["@types/node", "ioredis5"].map((name) => `${name}@${manifest.devDependencies[name]}`);
  await install(packed, tarball, ...forTypes);
  assert.ok(existsSync(join(packed, "node_modules/moonq/LICENSE")));
});
if (fromTarball) {
  await checkRuntimes(packed, "the tarball");
  await checkLoading(packed);
  await checkBundles(packed);
  await checkTypes(packed);
  await check("publint finds nothing", () => run(scratch, tool("publint"), "run", tarball, "--strict"));
  await check("attw finds nothing for an ESM-only package", () =>
    run(scratch, tool("attw"), tarball, "--profile", "esm-only"),
  );
}

const cloned = join(scratch, "from-git");
if (await check("a git URL installs", () => install(cloned, `git+${pathToFileURL(source)}`)))
  await checkRuntimes(cloned, "git");

await redis.stop();
