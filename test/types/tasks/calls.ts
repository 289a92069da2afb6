// Compiled, never run. The compiler fails on an expected error that does not occur.
import { Hono } from "hono";
import * as v from "valibot";
import { z } from "zod";
import { type TasksEnv, withTasks } from "../../../src/extras/hono/index.ts";
import { createTasks, defineTask } from "../../../src/extras/tasks/index.ts";
import { assertEnqueued, drainQueue } from "../../../src/extras/testing/index.ts";
import type { Job, Queue } from "../../../src/index.ts";

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
/** Compiles only if the value has exactly this type, which `any` has not. */
declare function is<T>(): <U>(value: U, ...same: Same<T, U> extends true ? [] : [never]) => void;

interface Db {
  write(row: { id: string }): Promise<number>;
}
declare const db: Db;
const app = createTasks({ connection: process.env.REDIS_URL, context: async () => ({ db }) });

// Input, meta, context and result.
const audit = app.task("audit", {
  input: z.object({ id: z.string() }),
  meta: z.object({ requestId: z.string() }),
  handler: async ({ input, ctx, meta }) => {
    is<string | undefined>()(meta.requestId);
    // @ts-expect-error
    ctx.mailer;
    return ctx.db.write(input);
  },
});
is<Job<{ id: string }, number>>()(
  await audit.enqueue({ id: "a" }, { meta: { requestId: "r" }, priority: -1 }),
);
is<number>()(await audit.run({ id: "a" }));
is<number>()(await audit.enqueueAndWait({ id: "a" }));
await audit.schedule({ cron: "0 8 * * *", tz: "UTC", input: { id: "a" } });
// @ts-expect-error
await audit.enqueue({ id: 1 });
// @ts-expect-error
await audit.enqueue();
// @ts-expect-error
await audit.enqueue({ id: "a" }, { meta: { requestId: 1 } });
// @ts-expect-error
await audit.enqueue({ id: "a" }, { atempts: 1 });
// @ts-expect-error
await audit.delay("10m", { key: "a" });
// @ts-expect-error
await audit.at(new Date(), "a");
// @ts-expect-error
await audit.enqueueMany([{ id: "a" }, {}]);
// @ts-expect-error
await audit.schedule({ every: "1h" });
// @ts-expect-error
await audit.run({ id: "a" }, { ctx: {} });
// @ts-expect-error
(await audit.enqueueAndWait({ id: "a" })) satisfies string;

// A caller gives what a transform takes, and the handler gets what it makes.
const measure = app.task("measure", {
  input: v.pipe(
    v.string(),
    v.transform((text) => text.length),
  ),
  handler: ({ input }) => ({ length: input, id: "a" }),
});
is<{ length: number; id: string }>()(await measure.run("text"));
// @ts-expect-error
await measure.enqueue(4);

// With no schema, the handler's annotation is the input, or there is none.
const plain = app.task("plain", { handler: ({ input }: { input: { n: number } }) => input.n });
const tick = app.task("tick", { handler: () => {} });
await plain.enqueue({ n: 1 });
await tick.enqueue();
await tick.delay("1m");
await tick.schedule({ every: "1h" });
// @ts-expect-error
await plain.enqueue({ n: "1" });
// @ts-expect-error
await tick.enqueue(1);

// Functions.
const sendSms = app.fn(async function sendSms(to: string, text?: string) {
  return to.length + (text?.length ?? 0);
});
await sendSms("+15550100");
is<number>()(await sendSms.run("a", "b"));
is<number>()(await sendSms.with({ priority: 1 }).enqueueAndWait("a"));
// @ts-expect-error
await sendSms(1);
// @ts-expect-error
await sendSms.delay(1)();
// @ts-expect-error
await sendSms.at(new Date())("a", "b", "c");
// @ts-expect-error
await sendSms.cron("* * * * *")("a", 1);

// Tasks that are declared before an app.
const store = defineTask<{ db: Db }>()("store", {
  input: z.object({ id: z.string() }),
  handler: ({ input, ctx }) => ctx.db.write(input),
});
const pure = defineTask("pure", { input: z.number(), handler: ({ input }) => String(input) });
const mail = defineTask<{ mailer: string }>()("mail", { handler: ({ ctx }) => ctx.mailer });
const tasks = app.register({ store, pure });
is<number>()(await tasks.store.enqueueAndWait({ id: "a" }));
is<string>()(await pure.run(1));
is<number>()(await store.run({ id: "a" }, { ctx: { db } }));
createTasks({ context: { db, more: 1 } }).register({ store });
createTasks().register({ pure });
// @ts-expect-error
await store.run({ id: "a" });
// @ts-expect-error
app.register({ store, mail });
// @ts-expect-error
createTasks().register({ store });
// @ts-expect-error
tasks.stoer;
// @ts-expect-error
await tasks.pure.enqueue("1");

// Flows and graphs.
const graph = await app.addGraph([
  measure.node("text", { ref: "first" }),
  audit.node({ id: measure.resultOf("first", "id") }, { ref: "second" }),
  audit.node({}, { ref: "third", dependsOn: ["first"], inherit: true }),
]);
is<number>()(await graph.third.waitUntilFinished());
const flow = await app.addFlow(audit.node({ id: "a" }, { children: [measure.node("text"), tick.node()] }));
is<number>()(await flow.job.waitUntilFinished());
app.task("parent", { handler: ({ job }) => job.runChildren("all", [measure.node("text")]) });
// @ts-expect-error
graph.fourth;
// @ts-expect-error
audit.node({});
// @ts-expect-error
audit.node({ id: measure.resultOf("first", "length") });
// @ts-expect-error
measure.resultOf("first", "width");
// @ts-expect-error
await app.addGraph([measure.node("a", { ref: "a" }), measure.node("b", { ref: "b", dependsOn: ["c"] })]);
// @ts-expect-error
await app.addGraph([measure.node("a")]);

const texted = await app.addGraph([
  measure.node("a", { ref: "a", dependsOn: [{ queue: "other", id: "1" }] }),
  sendSms.node(["+15550100"], { ref: "text", dependsOn: ["a"] }),
]);
is<number>()(await texted.text.waitUntilFinished());
is<number>()(sendSms.resultOf("text"));
// @ts-expect-error
sendSms.node([1]);
// @ts-expect-error
sendSms.node([sendSms.resultOf("text")]);
// @ts-expect-error
await app.addGraph([sendSms.node(["a"], { ref: "a", dependsOn: ["b"] })]);
// What a job shows of its dependencies is still a list of ids.
is<readonly string[] | undefined>()(texted.text.opts.dependsOn);

// Hono.
new Hono()
  .use(withTasks({ audit, sendSms, tick }, { meta: (c) => ({ requestId: c.req.path }) }))
  .post("/", async (c) => {
    is<number>()(await c.var.tasks.audit.enqueueAndWait({ id: "a" }));
    // @ts-expect-error
    await c.var.tasks.sendSms(1);
    // @ts-expect-error
    c.var.tasks.measure;
    return c.body(null);
  });
new Hono<TasksEnv<typeof tasks>>().post("/", async (c) => c.json(await c.var.tasks.pure.run(1)));
// @ts-expect-error
withTasks({ audit, tick }, { meta: () => ({ requestId: 1 }) });
// @ts-expect-error
withTasks({ store });

// Testing.
declare const queue: Queue<{ to: { id: number } }, string, "mail">;
await drainQueue(app.queue, app.processor);
await drainQueue(queue, (job) => String(job.data.to.id));
await assertEnqueued(queue, { name: "mail", data: { to: {} } });
await assertEnqueued(app.queue, { name: audit.name, data: { id: "a" } });
// @ts-expect-error
await drainQueue(queue, () => 1);
// @ts-expect-error
await assertEnqueued(queue, { name: "sms" });
// @ts-expect-error
await assertEnqueued(queue, { data: { to: { id: "1" } } });
