// example/nestjs: the real @nestjs/bullmq, with `bullmq` resolved to moonq/bullmq.
import assert from "node:assert/strict";
import { readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { after, before, describe, test } from "node:test";
import { Queue } from "../../src/index.ts";
import { startServer } from "../support/servers.ts";
import { Project, until } from "./project.ts";

const REQUIRE = `require("node:assert").equal(require("bullmq").Queue, require("moonq/bullmq").Queue)`;

export function describeNest(): void {
  describe("nestjs", () => {
    let project, server, queue;

    /** Runs `body` on the built app. Node is started directly, so that a signal reaches the app itself. */
    async function serving(body) {
      const app = project.start(["dist/main.js"], { REDIS_URL: server.url, PORT: "0" }, "node");
      try {
        const origin = await until(() => /Listening on (\S+)\n/.exec(app.output())?.[1]);
        const post = async (path, pages) => {
          const headers = { "content-type": "application/json" };
          const sent = await fetch(origin + path, {
            method: "POST",
            headers,
            body: JSON.stringify({ pages }),
          });
          assert.equal(sent.status, 201);
          return (await sent.json()).id;
        };
        await body({ app, post, logged: (line) => until(() => app.output().includes(`${line}\n`)) });
        assert.doesNotMatch(app.output(), /error/i);
      } catch (error) {
        console.error(app.output());
        throw error;
      } finally {
        await app.stop();
      }
    }

    async function outcome(id) {
      const job = await queue.getJob(id);
      return [job.name, await job.getState(), job.returnValue];
    }

    before(async () => {
      project = new Project("nestjs", 20);
      // npm would keep an older copy of this local package too.
      rmSync(join(project.dir, "node_modules/bullmq"), { recursive: true, force: true });
      await project.install();
      server = await startServer();
      queue = new Queue("reports", { connection: server.url });
    });

    after(async () => {
      await queue?.close();
      await server?.stop();
    });

    test("the only bullmq is the local package, which either build of moonq serves", async () => {
      const { packages } = JSON.parse(
        readFileSync(join(project.dir, "node_modules/.package-lock.json"), "utf8"),
      );
      const copies = Object.keys(packages).filter((path) => path.endsWith("node_modules/bullmq"));
      assert.deepEqual(
        copies.map((path) => packages[path].resolved),
        ["file:bullmq"],
      );
      // Without require(esm), as in Jest's default mode, it is the CommonJS build.
      for (const flags of [[], ["--no-experimental-require-module"]])
        await project.start([...flags, "-e", REQUIRE], {}, "node").finished();
    });

    test("the docs show that package as it is", () => {
      const page = readFileSync(join(project.dir, "../../docs/nestjs.md"), "utf8");
      for (const file of readdirSync(join(project.dir, "bullmq")))
        assert.ok(page.includes(readFileSync(join(project.dir, "bullmq", file), "utf8").trim()), file);
    });

    test("it builds, and the declarations of @nestjs/bullmq type-check", async () => {
      await project.start(["run", "build"]).finished();
    });

    test("jobs and a flow run as moonq's, and worker and queue events are heard", async () => {
      await serving(async ({ post, logged }) => {
        const [report, empty, book] = [
          await post("/reports", 2),
          await post("/reports", 0),
          await post("/books", 3),
        ];
        await logged(`[Worker] Job ${report} made 2 pages`);
        await logged(`[Worker] Job ${empty} failed: a report needs a page`);
        await logged(`[Worker] Job ${book} made 4 pages`);
        await logged(`[Queue] Job ${report} is at page 1`);
        await logged(`[Queue] Job ${report} returned 2`);
        await logged(`[Queue] Job ${book} returned 4`);
        assert.deepEqual(await outcome(report), ["render", "completed", 2]);
        assert.deepEqual(await outcome(book), ["bind", "completed", 4]);
        const { completed, failed } = await queue.getJobCounts();
        assert.deepEqual({ completed, failed }, { completed: 4, failed: 1 });

        const native = await queue.add("render", { pages: 5 });
        await logged(`[Worker] Job ${native.id} made 5 pages`);
      });
    });

    test("on SIGTERM, the running job completes before the app exits", async () => {
      await serving(async ({ app, post, logged }) => {
        const id = await post("/reports", 30);
        await logged(`[Queue] Job ${id} is at page 1`);
        assert.equal((await outcome(id))[1], "active");
        // Nest raises the signal again once its hooks have run.
        assert.deepEqual(await app.signal("SIGTERM"), [null, "SIGTERM"]);
        assert.deepEqual(await outcome(id), ["render", "completed", 30]);
        assert.ok(app.output().includes(`[Worker] Job ${id} made 30 pages`));
      });
    });

    test("its Jest tests pass, and leave nothing open", async () => {
      const jest = project.start(["test"], { REDIS_URL: server.url });
      await jest.finished();
      assert.match(jest.output(), /Tests: +5 passed, 5 total/);
      assert.doesNotMatch(jest.output(), /did not exit|failed to exit/);
    });
  });
}
