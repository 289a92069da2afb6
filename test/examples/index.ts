// `npm run test:examples [-- next | tanstack-start | nestjs]`: installs each example, builds it and uses it.
import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { after, before, describe, test } from "node:test";
import { Redis } from "ioredis";
import { assertEnqueued } from "../../src/extras/testing/index.ts";
import { Queue } from "../../src/index.ts";
import { startServer } from "../support/servers.ts";
import { describeNest } from "./nestjs.ts";
import { Project, until } from "./project.ts";

const EXAMPLES = [
  { folder: "next", node: 20, tasks: "lib/tasks.ts", hostFlag: "--hostname" },
  { folder: "tanstack-start", node: 24, tasks: "src/tasks.server.ts", hostFlag: "--host" },
];
const RELOADS = 5;

const named = process.argv.slice(2);
for (const name of named)
  assert.ok(
    name === "nestjs" || EXAMPLES.some(({ folder }) => folder === name),
    `There is no example named "${name}"`,
  );

const post = (origin, email) =>
  fetch(`${origin}/api/signups`, { method: "POST", body: JSON.stringify({ email }) });

/** Fills in the page's form and sends it, as a browser without JavaScript does. */
async function submit(origin, email) {
  const page = await (await fetch(origin)).text();
  const attribute = (tag, name) => new RegExp(` ${name}="([^"]*)"`).exec(tag)?.[1] ?? "";
  const body = new FormData();
  for (const [tag] of page.matchAll(/<input type="hidden"[^>]*>/g))
    body.set(attribute(tag, "name"), attribute(tag, "value"));
  body.set("email", email);
  const action = new URL(attribute(/<form[^>]*>/.exec(page)?.[0], "action"), origin);
  return fetch(action, { method: "POST", body, headers: { origin } });
}

for (const example of EXAMPLES.filter(({ folder }) => named.length === 0 || named.includes(folder))) {
  describe(example.folder, () => {
    let project, server, redis, queue;
    const statistic = async (name) => Number(new RegExp(`${name}:(\\d+)`).exec(await redis.info())[1]);

    /** Runs `body` with the origin of the server that the script starts. */
    async function serving(script, body) {
      const args = ["run", script, "--", example.hostFlag, "127.0.0.1", "--port", "0"];
      const web = project.start(args, { REDIS_URL: server.url });
      try {
        await body(await until(() => /http:\/\/127\.0\.0\.1:[1-9]\d*(?=\D)/.exec(web.output())?.[0]));
      } catch (error) {
        console.error(web.output());
        throw error;
      } finally {
        await web.stop();
      }
    }

    before(async () => {
      project = new Project(example.folder, example.node);
      await project.install();
      // A server of its own, as its connections are counted.
      server = await startServer();
      redis = new Redis(server.url);
      queue = new Queue("signups", { connection: redis });
    });

    after(async () => {
      await queue?.close();
      redis?.disconnect();
      await server?.stop();
    });

    test("it builds and type-checks without connecting to Redis", async () => {
      const before = await statistic("total_connections_received");
      await project.start(["run", "build"], { REDIS_URL: server.url }).finished();
      assert.equal(await statistic("total_connections_received"), before);
    });

    test("the built route and form enqueue jobs that the worker runs, and bad input is a 400", async () => {
      await serving("start", async (origin) => {
        assert.equal((await post(origin, "route@example.com")).status, 202);
        assert.equal((await submit(origin, "form@example.com")).status, 200);
        const refused = await post(origin, "no address");
        assert.deepEqual([refused.status, (await refused.json()).issues[0].path], [400, ["email"]]);
      });
      const jobs = await assertEnqueued(queue, { name: "welcome", count: 2 });
      const worker = project.start(["run", "worker"], { REDIS_URL: server.url });
      try {
        await until(async () => (await queue.getJobCounts()).completed === 2);
        const results = await Promise.all(jobs.map(async ({ id }) => (await queue.getJob(id)).returnValue));
        assert.deepEqual(results, ["Welcomed route@example.com", "Welcomed form@example.com"]);
      } catch (error) {
        console.error(worker.output());
        throw error;
      } finally {
        await worker.stop();
      }
    });

    test("hot reloads apply a task's changes, and all share one connection", async () => {
      const file = join(project.dir, example.tasks);
      const source = readFileSync(file, "utf8");
      const restore = () => writeFileSync(file, source);
      process.on("exit", restore);
      const before = await statistic("total_connections_received");
      await serving("dev", async (origin) => {
        for (let attempts = 10; attempts <= 10 + RELOADS; attempts++) {
          writeFileSync(file, source.replace("attempts: 5", `attempts: ${attempts}`));
          for (const send of [post, submit]) {
            const email = `${send.name}${attempts}@example.com`;
            await until(async () => {
              await (await send(origin, email)).arrayBuffer();
              const { jobs } = await queue.getJobs({ search: email });
              return jobs.some(({ opts }) => opts.attempts === attempts);
            });
          }
        }
      }).finally(() => {
        process.off("exit", restore);
        restore();
      });
      assert.equal((await statistic("total_connections_received")) - before, 1);
    });
  });
}

if (named.length === 0 || named.includes("nestjs")) describeNest();
