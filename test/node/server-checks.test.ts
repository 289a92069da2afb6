import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import process from "node:process";
import { inspect } from "node:util";
import { Redis } from "ioredis";
import { listQueues, Queue, QueueEvents, Worker } from "../../src/index.ts";
import { denials, documentedCommands, limitedUser } from "../faults/acl.ts";
import { assertSound, ownProxy, ownServer, queueOn, workerOn } from "../faults/own-server.ts";
import { tap } from "../faults/tap.ts";
import { collect, redisUrl, test, until } from "../support/harness.ts";
import { ROOT } from "../support/runtime.ts";
import { send } from "../support/topologies.ts";

test("a server older than 6.0 is refused by name, before anything is written", async (t) => {
  // The reply keeps its length: what is left of the real version spills into a line of its own.
  const older = (line) => "redis_version:5.0.7\r\n".padEnd(line.length, "#");
  const rewrite = (reply) =>
    Buffer.from(reply.toString("latin1").replace(/redis_version:\S+\r\n[^\r]*/, older), "latin1");
  const proxy = await ownProxy(t, redisUrl, { rewrite });
  const refusal = { code: "UNSUPPORTED_SERVER", message: /Redis 6\.0 or later.*5\.0\.7/ };
  await assert.rejects(queueOn(t, proxy.url).add("job", {}), refusal);
  await assert.rejects(queueOn(t, proxy.url, { durability: { replicas: 1 } }).add("job", {}), refusal);
  const worker = workerOn(t, proxy.url);
  await until(() => worker.errors.length > 0);
  assert.equal(worker.errors[0].code, refusal.code);
  assert.match((await worker.health()).reason, refusal.message);
  assert.equal(await t.redis.exists(t.key("meta"), t.key("jobs")), 0);
});

test("an evicting server gives one warning however many clients use it, and another gives none", async (t) => {
  const warnings = collect(process, "warning");
  const use = async (server) => {
    await Promise.all([queueOn(t, server.url).add("job", {}), workerOn(t, server.url).waitUntilReady()]);
    await queueOn(t, server.url).getJobCounts();
    return warnings.flat().filter(({ code }) => code === "EVICTION_POLICY");
  };
  assert.deepEqual(await use(await ownServer(t, "--maxmemory", "100mb")), []);
  const found = await use(await ownServer(t, "--maxmemory", "100mb", "--maxmemory-policy", "allkeys-lru"));
  assert.equal(found.length, 1);
  assert.match(found[0].message, /allkeys-lru.*noeviction/);
});

const SECRET = "hunter2-s3cret";
const assertDiscreet = (value) =>
  assert.equal(
    inspect(value, { depth: 20, showHidden: true })
      .split("\n")
      .find((line) => line.includes(SECRET)),
    undefined,
  );

/** Every error, event and report that a queue and a worker give on a connection that does not work. */
async function complaints(t, connection) {
  const options = { requestTimeout: 1000 };
  const [queue, worker] = [queueOn(t, connection, options), workerOn(t, connection, undefined, options)];
  const calls = [
    queue.add("job", {}),
    queue.addAndWait("job", {}),
    worker.waitUntilReady(),
    listQueues({ connection, ...options }),
  ];
  const errors = await Promise.all(calls.map((call) => call.then(assert.fail, (error) => error)));
  await until(() => worker.errors.length > 0);
  return [errors, queue.errors, worker.errors, await worker.health(), inspect(queue), inspect(worker)];
}

test("no error, event or health report shows a password that is wrong, or for a server that is down", async (t) => {
  const { host, port } = await ownServer(t, "--requirepass", "another");
  const down = await ownProxy(t, redisUrl);
  down.refuse();
  const wrong = [`redis://:${SECRET}@${host}:${port}`, { host, port, username: "nobody", password: SECRET }];
  const all = await Promise.all(
    [...wrong, `redis://user:${SECRET}@${host}:${down.port}`].map((each) => complaints(t, each)),
  );
  assertDiscreet(all);
  assert.match(inspect(all[0], { depth: 5 }), /WRONGPASS/);
});

test("no error shows a password that the server itself repeats", async (t) => {
  // Redis quotes the arguments of a command that it does not know.
  const { host, port } = await ownServer(t, "--rename-command", "HELLO", "", "--rename-command", "AUTH", "");
  assertDiscreet(await complaints(t, { host, port, password: SECRET }));
});

test("no error about a mistaken option shows a password", async () => {
  const url = `redis://user:${SECRET}@127.0.0.1:1`;
  const mistakes = [
    url,
    [url],
    new URL(url),
    { connection: [url] },
    { connection: `${url}x` },
    { conection: url },
  ];
  mistakes.push(
    { connection: url.replace("redis", "http") },
    { connection: { url: url.slice(2) } },
    { password: SECRET },
  );
  const makers = [(options) => new Queue("q", options), (options) => new Worker("q", () => {}, options)];
  for (const make of makers) {
    for (const mistake of mistakes)
      assert.throws(
        () => make(mistake),
        (error) => assertDiscreet(error) ?? true,
      );
  }
  // The options where another argument belongs.
  assert.throws(
    () => new Worker("q", { connection: url }, { connection: url }),
    (error) => assertDiscreet(error) ?? true,
  );
  assert.throws(
    () => new Queue({ connection: url }, { connection: url }),
    (error) => assertDiscreet(error) ?? true,
  );
});

test("the documented ACL rule names exactly the commands that the source sends", async (t) => {
  const source = (dir, extension) =>
    readdirSync(ROOT + dir, { recursive: true })
      .filter((file) => file.endsWith(extension))
      .map((file) => readFileSync(`${ROOT}${dir}/${file}`, "utf8"))
      .join("\n");
  const known = new Set((await t.redis.command()).map(([name]) => name));
  const words = [
    ...source("lua", ".lua").match(/(?<=')[A-Z]+(?=')/g),
    ...(source("src/store", ".ts") + source("src/redis", ".ts")).match(
      /(?<=\b(?:send|block)\((?:link, )?"|(?<!store)\.call\(")[a-z]+(?=")/g,
    ),
  ];
  const sent = words.map((word) => word.toLowerCase()).filter((word) => known.has(word));
  assert.deepEqual(documentedCommands().toSorted(), [...new Set(sent)].sort());
});

test("a user with that rule and one queue's keys can do everything, and is denied nothing", async (t) => {
  const server = await ownServer(t);
  const connection = await limitedUser(server, server.url, `~${t.key("*")}`);
  const queue = queueOn(t, connection);
  const events = new QueueEvents(t.name, { ...t.options, connection });
  t.defer(() => events.close());
  const heard = collect(events, "completed");
  await events.waitUntilReady();
  const worker = workerOn(t, connection, async (job) => {
    await job.step("step", () => job.log("line"));
    if (job.name === "flaky" && job.attemptsMade === 0) throw new Error("once more");
    return job.name === "parent" ? job.runChildren("children", [{ name: "child", data: {} }]) : job.name;
  });
  await queue.setGlobalRateLimit(1000, "1s");
  assert.deepEqual(await queue.addAndWait("parent", {}), ["child"]);
  await queue.add("flaky", {}, { attempts: 2, backoff: 10, priority: 1, group: { id: "g" }, reference: "r" });
  await queue.addFlow({ name: "root", children: [{ name: "leaf" }] });
  await queue.upsertJobScheduler("once", { every: "1h", immediately: true }, { name: "scheduled" });
  await queue.cancel((await queue.add("late", {}, { delay: "1h", deduplication: { id: "d" } })).id);
  await until(async () => heard.length === 6 && (await worker.health()).ok);
  await assert.rejects(queueOn(t, connection, { durability: { replicas: 1, timeout: 50 } }).add("job", {}), {
    code: "NOT_DURABLE",
  });
  await Promise.all([
    queue.getJobs({ order: "desc" }),
    queue.getMetrics(),
    queue.getWorkers(),
    queue.clean({ state: "completed" }),
  ]);
  assert.deepEqual(await listQueues({ ...t.options, connection }), [t.name]);
  await worker.close();
  await assertSound(queue);
  await queue.obliterate();
  assert.deepEqual([...queue.errors, ...worker.errors, ...(await denials(server))], []);

  await assert.rejects(queueOn(t, connection, { prefix: "other" }).add("job", {}), {
    code: "REDIS_REFUSED",
    message: /NOPERM/,
  });
  const client = new Redis(connection);
  t.defer(() => client.disconnect());
  for (const [command, ...args] of [["config", "get", "port"], ["client", "list"], ["keys", "*"], ["multi"]])
    await assert.rejects(client.call(command, args), /NOPERM/);
});

test("a login that is refused for a while does not end a worker", async (t) => {
  const server = await ownServer(t);
  const connection = await limitedUser(server, server.url, `~${t.key("*")}`);
  await send(server, "ACL", "SETUSER", "moonq", "off");
  const worker = workerOn(t, connection);
  await until(() => worker.errors.length > 0);
  await send(server, "ACL", "SETUSER", "moonq", "on");
  const queue = queueOn(t, connection);
  await queue.addAndWait("job", {}, {}, { timeout: "30s" });
  await assertSound(queue);
});

test("large payloads are added, claimed and reported in calls of a few megabytes", async (t) => {
  const largest = { sent: 0, received: 0 };
  const bytes = (texts) => [texts].flat().reduce((sum, text) => sum + Buffer.byteLength(String(text)), 0);
  const connection = tap(redisUrl, async ({ args, send: call }) => {
    const reply = await call();
    largest.sent = Math.max(largest.sent, bytes(args));
    largest.received = Math.max(largest.received, bytes(reply));
    return reply;
  });
  const queue = t.queue({ connection });
  const jobs = Array.from({ length: 40 }, (_, i) => ({ name: "job", data: String(i % 10).repeat(200_000) }));
  await queue.addBulk(jobs);
  await queue.addGraph(jobs.map((job, i) => ({ ...job, ref: String(i) })));
  assert.ok(largest.sent < 1_500_000, `an add of ${largest.sent} bytes`);
  t.worker((job) => job.data, { connection, concurrency: 160 });
  await t.counts({ completed: 80 });
  const { jobs: stored } = await queue.getJobs({ limit: 200 });
  assert.ok(stored.every((job) => job.data.length === 200_000 && job.returnValue === job.data));
  assert.ok(largest.sent < 2_500_000 && largest.received < 5_000_000, inspect(largest));
});
