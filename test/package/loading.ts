// The tarball in a project that has nothing else.
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { build } from "esbuild";
import { ROOT, RUNTIMES } from "../support/runtime.ts";
import {
  binOf,
  check,
  checkRuntime,
  install,
  manifest,
  newProject,
  run,
  runsJobs,
  scratch,
  subpaths,
  tarball,
} from "./projects.ts";

async function checkLoading(project: string) {
  await check('require("moonq") runs jobs', () => runsJobs(project, "node", "job.cjs"));
  await check("Node loads one build for require and import, and the two count in each other", () =>
    run(project, "node", "two-builds.mjs"),
  );
  await check('import "moonq" loads no extra and no cron-parser', async () => {
    const urls = (await run(project, "node", "loaded.mjs")).stdout.split("\n");
    assert.ok(
      ["/moonq/dist/queue/queue.js", "/ioredis/"].every((part) => urls.some((url) => url.includes(part))),
    );
    const extras = [...Object.values(manifest.exports).map((to) => to.default), "./dist/extras/cli/index.js"]
      .filter((path) => path && path !== manifest.exports["."].default)
      .map((path) => `/moonq/${path.replace(/^\.\/|index\.js$/g, "")}`);
    const unwanted = [...extras, "/cron-parser/", "/luxon/"];
    assert.deepEqual(
      urls.filter((url) => unwanted.some((part) => url.includes(part))),
      [],
    );
  });
  await check("every subpath loads, or names the optional peer that it lacks", async () => {
    for (const subpath of subpaths) {
      await run(project, "node", "--input-type=module", "-e", `import "${subpath}"`).catch((error) => {
        const [, missing] = /(?:Cannot find package '|moonq\S+ needs )([^' :]+)/.exec(error.stderr) ?? [];
        if (!manifest.peerDependenciesMeta[missing]?.optional) throw error;
      });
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

export async function loading() {
  const project = await install(newProject("bare"), tarball);
  await check("the package has its licence and its docs", async () => {
    for (const file of ["LICENSE", "docs/jobs.md"])
      assert.ok(existsSync(join(project, "node_modules/moonq", file)));
  });
  for (const runtime of RUNTIMES) await checkRuntime(project, "the tarball", runtime);
  await checkLoading(project);
  await checkBundles(project);
  await check("other queues' habits do no harm, and LightQ's members are there", () =>
    run(project, "node", "habits.mjs"),
  );
  await check("the guards hold, in the library and the command", () => run(project, "node", "guards.mjs"));
  const tool = (name: string) => binOf(join(ROOT, "test"), name);
  await check("publint finds nothing", () => run(scratch, tool("publint"), "run", tarball, "--strict"));
  await check("attw finds nothing, by any module resolution", () => run(scratch, tool("attw"), tarball));
}
