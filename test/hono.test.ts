import assert from "node:assert/strict";
import { Hono } from "hono";
import { z } from "zod";
import { withTasks } from "../src/extras/hono/index.ts";
import { createTasks, defineTask } from "../src/extras/tasks/index.ts";
import { drainQueue } from "../src/extras/testing/index.ts";
import { gate, test } from "./support/harness.ts";

test("each request's jobs carry that request's meta, even when requests overlap", async (t) => {
  const queue = t.queue();
  const app = createTasks({ ...t.options, queue: t.name });
  t.defer(() => app.close());
  const seen = {};
  const audit = app.task("audit", {
    meta: z.object({ requestId: z.string() }),
    handler: ({ input, meta }) => void Object.assign(seen, { [input]: meta.requestId ?? "none" }),
  });
  const ping = app.fn(function ping() {});
  const bothArrived = gate();
  const web = new Hono()
    .use(withTasks({ audit, ping }, { meta: async (c) => ({ requestId: c.req.header("x-request-id") }) }))
    .post("/:id", async (c) => {
      if (c.req.param("id") === "b") bothArrived.open();
      await bothArrived;
      await c.var.tasks.audit.enqueue(c.req.param("id"));
      return c.text((await c.var.tasks.ping()).id);
    });
  const post = (id) =>
    web.request(`/${id}`, { method: "POST", headers: { "x-request-id": `request ${id}` } });
  const [response] = await Promise.all([post("a"), post("b")]);
  await audit.enqueue("outside");
  await drainQueue(app.queue, app.processor);
  assert.deepEqual(seen, { a: "request a", b: "request b", outside: "none" });
  assert.deepEqual((await queue.getJob(await response.text())).opts.meta, {
    task: { requestId: "request a" },
  });
});

test("withTasks takes only an app's tasks, and needs no meta", async () => {
  const app = createTasks();
  const task = app.task("task", { handler: () => "ran" });
  const web = new Hono().use(withTasks({ task })).get("/", async (c) => c.text(await c.var.tasks.task.run()));
  assert.equal(await (await web.request("/")).text(), "ran");
  for (const tasks of [undefined, app, task, { task: defineTask("task", { handler: () => {} }) }])
    assert.throws(() => withTasks(tasks), { code: "INVALID_OPTION" });
  assert.throws(() => withTasks({ task }, { meta: {} }), { code: "INVALID_OPTION" });
});
