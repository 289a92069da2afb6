import assert from "node:assert/strict";
import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { binOf, check, install, newProject, PEERS, run, scratch, subpaths, tarball } from "./projects.ts";

export async function jest() {
  for (const version of ["29", "30"]) {
    const project = await install(newProject(`jest-${version}`), tarball, `jest@${version}`, ...PEERS);
    writeFileSync(join(project, "subpaths.json"), JSON.stringify(subpaths));
    for (const [title, ...flags] of [
      ["with no settings"],
      ["with all timers faked from the start", '--fakeTimers={"enableGlobally":true}'],
    ]) {
      await check(`Jest ${version} ${title} loads every subpath, runs jobs, and ends`, async () => {
        const { stderr } = await run(project, binOf(project, "jest"), ...flags, "--", "jest.test.js");
        assert.doesNotMatch(stderr, /did not exit|after the Jest environment|after tests are done/);
      });
    }
  }
}

export async function nest() {
  const tools = await install(newProject("nest-cli"), "@nestjs/cli@11");
  await run(
    scratch,
    binOf(tools, "nest"),
    "new",
    "nest-app",
    "--skip-git",
    "--skip-install",
    "--package-manager",
    "npm",
  );
  const app = await install(join(scratch, "nest-app"), tarball);
  copyFileSync(join(tools, "nest.spec.ts"), join(app, "src/queue.spec.ts"));
  const service = join(app, "src/app.service.ts");
  writeFileSync(service, `export { Queue } from 'moonq';\n${readFileSync(service, "utf8")}`);
  await check("a new NestJS app's own npm test passes", () => run(app, "npm", "test"));
  await check("and it builds", () => run(app, "npm", "run", "build"));
}

export async function vitest() {
  const project = await install(newProject("vitest"), tarball, "vitest@3");
  await check("under Vitest a function keeps its name, and jobs run with fake timers", () =>
    run(project, binOf(project, "vitest"), "run", "vitest.test"),
  );
}
