// Compiled, never run. The compiler reports any expected error that does not come.
import { Cluster, Redis, type RedisOptions } from "ioredis";
import { type RedisOptions as Options5, Redis as Redis5 } from "ioredis5";
import { type Job, JobScheduler, MoonqError, Queue, UnrecoverableError, Worker } from "moonq";

type Mail = { to: string };
type Name = "welcome" | "digest";

const connection = "redis://127.0.0.1";
await using queue = new Queue<Mail, number, Name>("mail", {
  connection,
  defaultJobOptions: { backoff: "1s" },
});
for (const connection of [{ port: 1 }, new Redis(), new Redis5(), new Cluster([])])
  new Queue("q", { connection });

declare const options5: Options5;
declare const options6: RedisOptions;
for (const connection of [options5, options6]) new Queue("q", { connection });
// @ts-expect-error: not a port.
new Queue("q", { connection: { port: "6379" } });

export const job: Job<Mail, number, Name> = await queue.add("welcome", { to: "a" }, { delay: "10m" });
export const result: number | undefined = (await queue.getJob("a"))?.returnValue;
// @ts-expect-error: not one of the names.
await queue.add("goodbye", { to: "a" });
// @ts-expect-error: not the data.
await queue.addBulk([{ name: "welcome", data: { to: 1 } }]);
// @ts-expect-error: not an option.
await queue.add("welcome", { to: "a" }, { atempts: 2 });
// @ts-expect-error: internals are not declared.
queue.context;

const worker = new Worker<Mail, number, Name>(
  "mail",
  async ({ data, signal }) => {
    if (signal.aborted) throw new UnrecoverableError("aborted");
    return data.to.length;
  },
  { connection, removeOnComplete: { count: 10, age: "1h" } },
);
worker.on("completed", (done, length) => done.data.to.repeat(length));
worker.on("failed", (_, error, { final }) => final && error instanceof MoonqError && error.code);
// @ts-expect-error: the result is a number.
worker.on("completed", (_: Job<Mail, number, Name>, text: string) => text);
// @ts-expect-error: the result is a number.
new Worker<Mail, number>("mail", () => "text", { connection });
// @ts-expect-error: data is unknown unless a type is given.
new Worker("mail", (untyped) => untyped.data.to, { connection });

const scheduler = new JobScheduler(queue).on("job_added", (id, run) => id + run.data.to);
await scheduler.upsertJobScheduler("s", { pattern: "@daily" }, { name: "digest", data: { to: "a" } });
// @ts-expect-error: not one of the names.
await scheduler.upsertJobScheduler("s", { every: "1h" }, { name: "goodbye" });
