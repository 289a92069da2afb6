// A Hono route that enqueues a task. The request's id travels with the job, and bad input is a 400.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import type { AddressInfo } from "node:net";
import { serve } from "@hono/node-server";
import { Hono } from "hono";
import { requestId } from "hono/request-id";
import { z } from "zod";
import { withTasks } from "../src/extras/hono/index.ts";
import { createTasks, ValidationError } from "../src/extras/tasks/index.ts";
import { useRedis } from "../test/support/servers.ts";

const redis = await useRedis("REDIS_URL");
const app = createTasks({ connection: redis.url, prefix: `example-${randomUUID()}` });

const welcome = app.task("welcome", {
  input: z.object({ email: z.email() }),
  meta: z.object({ requestId: z.string() }),
  handler: ({ input, meta }) => `Welcomed ${input.email} for ${meta.requestId}`,
});

const web = new Hono()
  .use(requestId())
  .use(withTasks({ welcome }, { meta: (c) => ({ requestId: c.get("requestId") }) }))
  .post("/signups", async (c) => {
    const job = await c.var.tasks.welcome.enqueue(await c.req.json().catch(() => undefined));
    return c.json({ id: job.id }, 202);
  })
  .onError((error, c) => {
    if (error instanceof ValidationError) return c.json({ issues: error.issues }, 400);
    console.error(error);
    return c.text("Internal Server Error", 500);
  });

const server = serve({ fetch: web.fetch, hostname: "127.0.0.1", port: 0 });
await once(server, "listening");
const signUp = (email: string) =>
  fetch(`http://127.0.0.1:${(server.address() as AddressInfo).port}/signups`, {
    method: "POST",
    headers: { "x-request-id": "request-1", connection: "close" },
    body: JSON.stringify({ email }),
  });

const refused = await signUp("not an address");
assert.equal(refused.status, 400);
assert.match(await refused.text(), /"path":\["email"\]/);

const worker = app.work();
const { id } = (await (await signUp("user@example.com")).json()) as { id: string };
const result = await (await app.queue.getJob(id))?.waitUntilFinished();
assert.equal(result, "Welcomed user@example.com for request-1");
console.log(result);

server.close();
await worker.close();
await app.queue.obliterate();
await app.close();
await redis.stop();
