// Writes queues with one of everything that format 2 adds, as the present code stores them, and their exports:
//
//   rm test/format/v2.json && node --import tsx test/format/write-v2.ts test/format/v2.json && npm run format
//
// Once the format is released, that file must never change. Its waits are so long that no test sees one end.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import process from "node:process";
import { Redis } from "ioredis";
import { dispatchCampaign } from "../../src/extras/notify/index.ts";
import { Limiter, Queue, resultOf, Worker } from "../../src/index.ts";
import { startServer } from "../support/servers.ts";
import { dump } from "./dump.ts";

const AGES = "36500d";
/** A limiter's keys name it, so the test puts its own in its place. */
const prefix = "stored-prefix";

await using server = await startServer();
const redis = new Redis(server.url);
const options = { connection: server.url, prefix };
const queues = ["q", "far", "campaign", "limited"].map((name) => new Queue(name, options));
const [queue, far, campaign, limited] = queues;

const add = (jobId, opts = {}, to = queue) => to.add("job", { id: jobId }, { jobId, ...opts });
const node = (ref, more = {}) => ({ ref, name: "job", data: { id: ref }, opts: { jobId: ref }, ...more });
const broke = () => Object.assign(new Error("it broke"), { code: "BROKE", stack: "Error: it broke" });

async function complete(id, by = queue) {
  assert.ok(await by.complete(id, (await by.claim({ id })).token, { ran: id }));
}

async function fail(id, by = queue) {
  assert.ok(await by.fail(id, (await by.claim({ id })).token, broke()));
}

async function runOnce({ name }, handler) {
  await using worker = new Worker(name, handler, options);
  await worker.runOnce();
}

// Handlers that wait: for a message, with one that came early, for a child in another queue, and for a limiter.
await add("waiter");
await queue.send("waiter", "early", "sent before");
await add("parent");
await runOnce(queue, async (job) => {
  await job.step("first", () => "stored by the first run");
  if (job.id === "waiter") return [await job.waitFor("early"), await job.waitFor("late", { timeout: AGES })];
  return job.runChildren("children", [{ name: "job", queue: "far", data: 7, opts: { jobId: "child" } }]);
});
const limiter = new Limiter("api", { ...options, limits: [{ max: 10, duration: AGES }] });
await limiter.take({ cost: 8, key: "tenant" });
await limiter.hold(AGES, { key: "held" });
await add("parked", {}, limited);
await runOnce(limited, (job) => limiter.take({ cost: 5, key: "tenant", job }));
await limiter.close();

// A graph that goes to and fro, of which one job has completed.
await queue.addGraph([
  node("graph-a"),
  node("graph-b", { queue: "far", data: { from: resultOf("graph-a", "ran") } }),
  node("graph-c", { dependsOn: ["graph-a", "graph-b"] }),
]);
await complete("graph-a");

await add("will-fail", { onFailure: { name: "refund", opts: { attempts: 3 } } });

for (const failurePolicy of ["fail", "wait", "continue", "detach"]) {
  await add(`policy-${failurePolicy}`, { failurePolicy });
  await add(`after-${failurePolicy}`, { dependsOn: [`policy-${failurePolicy}`] });
  await fail(`policy-${failurePolicy}`);
}

await add("detached", { delay: AGES });
await add("after-detached", { dependsOn: ["detached"] });
await queue.detach("detached");

await add("before-pause");
await add("after-pause", { dependsOn: ["before-pause"], delayAfter: AGES });

const deduplication = { id: "sync", keepLast: true };
await add("holder", { deduplication });
const holder = await queue.claim({ id: "holder", lockDuration: AGES });
await add("kept", { deduplication });

await queue.takeNumbers(41);
await queue.setMaxSize(100);
await add("in-paused-group", { group: { id: "paused" } });
await queue.pauseGroup("paused");

await queue.openTally("open");
for (const id of ["tallied-1", "tallied-2"]) await add(id, { reference: "open" });
await complete("tallied-1");
await queue.sealTally("open", { name: "summary" });

await dispatchCampaign(campaign, {
  id: "sale",
  channel: "sms",
  page: ["ann", "bob"],
  recipient: (name) => name,
  message: (name) => `Hello ${name}`,
  onComplete: { name: "report", queue: "far" },
});

await queue.upsertJobScheduler("ahead", { every: AGES, ahead: true }, { name: "scheduled", data: {} });

// Letters of three kinds stay in the outbox, as the client that posts them may not touch the other queue.
await add("untold");
await add("unaware", { dependsOn: [{ queue: "q", id: "untold" }] }, far);
await add("has-failed", { onFailure: { name: "dead", queue: "far" } });
await queue.openTally("settled");
await add("tallied-last", { reference: "settled" });
await queue.sealTally("settled", { name: "settlement", queue: "far" });
await redis.acl("SETUSER", "confined", "on", ">password", `~${prefix}:{q}:*`, "+@all");
const connection = server.url.replace("//", "//confined:password@");
const confined = new Queue("q", { connection, prefix }).on("error", () => {});
await complete("untold", confined);
await fail("has-failed", confined);
await complete("tallied-last", confined);
await confined.close();
await Promise.all(queues.map((each) => each.close()));

const names = (await redis.keys("*")).map((key) => key.slice(prefix.length + 1)).sort();
const keys = await dump(redis, (name) => `${prefix}:${name}`, names);
const writtenAt = Date.now();

// An export delivers the letters first, so it comes after the keys.
const exports = {};
for (const { name } of [queue, far, campaign]) {
  await using source = new Queue(name, options);
  exports[name] = [];
  for await (const entry of source.export()) exports[name].push(JSON.stringify(entry));
}

const stored = { writtenAt, prefix, lock: holder.token, keys, exports };
writeFileSync(process.argv[2], JSON.stringify(stored, null, 1), { flag: "wx" });
redis.disconnect();
