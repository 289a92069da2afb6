// Apps that have some version of an optional peer already.
import assert from "node:assert/strict";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { binOf, check, install, newProject, PEERS, run, runsJobs, scratch, tarball } from "./projects.ts";

const BULL_BOARDS = ["6.0.0", "6", "7", "8", "9.5.0", "9"];

export async function peers() {
  for (const version of BULL_BOARDS) {
    await check(`it installs beside Bull Board ${version}, and the adapter works`, async () => {
      const boards = ["api", "express"].map((name) => `@bull-board/${name}@${version}`);
      const project = await install(newProject(`board-${version}`), "--save-exact", "express@5", ...boards);
      await run(await install(project, tarball), "node", "bull-board.mjs");
    });
  }
  await check("a webpack bundle takes the peers along, with no warning", async () => {
    const project = await install(newProject("webpack"), tarball, "webpack@5", "webpack-cli@6", ...PEERS);
    const folder = join(scratch, "webpacked");
    const flags = "--mode development --target node --fail-on-warnings --entry ./with-peers.mjs -o";
    await run(project, binOf(project, "webpack"), ...flags.split(" "), folder);
    rmSync(project, { recursive: true });
    assert.equal((await run(folder, "node", "main.js")).stdout, "function function\n");
  });
  await check("it installs beside peers that are too old, and only their extra says so", async () => {
    const old = ["@bull-board/api@5", "@hono/node-server@1", "hono@4", "@opentelemetry/api@0.21"];
    const project = await install(await install(newProject("old-peers"), ...old), tarball);
    await runsJobs(project, "node", "job.mjs");
    for (const subpath of ["bull-board", "otel"]) {
      const loading = run(project, "node", "--input-type=module", "-e", `import "moonq/${subpath}"`);
      await assert.rejects(loading, { stderr: /found \d.*npm install.*UNSUPPORTED_PEER/s });
    }
  });
}
