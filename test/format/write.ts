// Writes a queue with one of everything that format 1 has, as the present code stores it, to the file that is named.
// The release wrote v1.json with it, and that file must never change. write-v2.ts has what format 2 adds.
import { writeFileSync } from "node:fs";
import process from "node:process";
import { Redis } from "ioredis";
import { Queue, resultOf, Worker } from "../../src/index.ts";
import { startServer } from "../support/servers.ts";
import { dump } from "./dump.ts";

await using server = await startServer();
const options = { connection: server.url };
const queue = new Queue("q", options);
const add = (jobId, opts = {}, data = { id: jobId }) =>
  queue.add(jobId.replace(/-.*/, ""), data, { jobId, ...opts });

await queue.openTally("order-1");
await add("completed-plain");
await add("completed-pinned", { removeOnComplete: false, reference: "order-1" });
await add("failed", { attempts: 2, reference: "order-1" });
await add("sleeper");
await add("parent");
await queue.addGraph([
  { ref: "a", name: "completed", data: { from: "a" }, opts: { jobId: "graph-a", removeOnComplete: true } },
  { ref: "b", name: "delayed", data: { from: "b" }, opts: { jobId: "graph-b", delay: "1h" } },
  {
    ref: "c",
    name: "join",
    data: { first: resultOf("a", "ran") },
    opts: { jobId: "graph-c", inherit: true },
    dependsOn: ["a", "b"],
  },
]);
await add("cascaded", { dependsOn: ["failed"] });
await add("retrying", { attempts: 2, backoff: "1h" });

await new Worker(
  "q",
  async (job) => {
    await job.step("first", () => "stored by the first run").catch(() => {});
    if (job.name === "sleeper") await job.sleep("nap", "1h");
    if (job.name === "parent")
      await job.runChildren("children", [{ name: "child", data: 7, opts: { jobId: "child", delay: "1h" } }]);
    if (job.name === "failed") await Promise.all([job.log("a line"), job.updateProgress({ done: 1 })]);
    if (job.name === "failed" || job.name === "retrying")
      throw Object.assign(new Error("it broke"), { code: "BROKE", stack: "Error: it broke" });
    return { ran: job.id };
  },
  options,
).runOnce();

await add("completed-short");
const short = await queue.claim();
await queue.complete(short.id, short.token, { ran: short.id });
await add("completed-needed");
await add("active-needed");
await add("active-plain");
await add("active-group", { group: { id: "serial" } });
await add("wait-needed");
await add("blocked-on-three", { dependsOn: ["completed-needed", "active-needed", "wait-needed"] });
const needed = await queue.claim();
await queue.complete(needed.id, needed.token, { ran: needed.id });
for (let i = 0; i < 3; i++) await queue.claim({ lockDuration: "1m" });

await add("wait-1");
await add("wait-removed");
await add("wait-2", {}, { text: "é \ud83d", list: [], big: Number.MAX_SAFE_INTEGER });
await queue.remove("wait-removed");
await add("wait-large", {}, { text: "x".repeat(5000) });
await add("wait-urgent", { priority: -5 });
await add("wait-low", { priority: 5 });
await add("wait-unique", { deduplication: { id: "once" } });
await add("wait-expiring", { expiresAt: "3000-01-01T00:00Z" });
await add("serial-2", { group: { id: "serial" } });
await add("serial-3", { group: { id: "serial" } });
await add("other-1", { group: { id: "other" } });
for (const n of [1, 2, 3])
  await add(`limited-${n}`, {
    group: { id: "limited", concurrency: 2, rateLimit: { max: 10, duration: 100 } },
  });
await add("delayed-plain", { delay: "1h", priority: 2 });
await add("cancelled");
await queue.cancel("cancelled");
await queue.setGlobalConcurrency(10);
await queue.setGroupLimits("limited", { concurrency: 1 });
await queue.upsertJobScheduler(
  "hourly",
  { every: "1h", limit: 1 },
  { name: "scheduled", data: { by: "every" } },
);
await queue.upsertJobScheduler(
  "nightly",
  { pattern: "30 2 * * *", tz: "Europe/Paris" },
  { name: "scheduled", data: { by: "cron" }, children: [{ name: "part" }] },
);
await queue.pause();
await queue.close();

const redis = new Redis(server.url);
const stored = { writtenAt: Date.now(), keys: await dump(redis, (name) => `moonq:{q}:${name}`) };
writeFileSync(process.argv[2], JSON.stringify(stored, null, 1), { flag: "wx" });
redis.disconnect();
