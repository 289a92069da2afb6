import assert from "node:assert/strict";
import { once } from "node:events";
import { Redis } from "ioredis";
import { Redis as Redis5 } from "ioredis5";
import { Queue, Worker } from "../src/index.ts";
import { collect, redisUrl, test, until } from "./support/harness.ts";
import { startProxy } from "./support/proxy.ts";
import { startServer } from "./support/servers.ts";

const PASSWORD = "p@ss/word";
const ignore = () => {};

function clientOf(t, Client, url, options = {}) {
  const client = new Client(url, options);
  t.defer(() => client.disconnect());
  return client;
}

/** A server of the test's own, with a password and four databases. */
async function guardedServer(t) {
  const server = await startServer({ args: ["--requirepass", PASSWORD, "--databases", "4"] });
  t.defer(() => server.stop());
  return { host: server.host, port: server.port, password: PASSWORD };
}

/** Takes jobs of every basic kind through a queue and a worker, checks them, and leaves nothing. */
async function lifecycle(t, connection, workerConnection = connection) {
  await using queue = new Queue(t.name, { connection, prefix: t.prefix });
  const handler = async (job) => {
    if (job.name === "progress") await job.updateProgress(50);
    if (job.name === "flaky" && job.attemptsMade === 0) throw new Error("once");
    return job.data;
  };
  const worker = new Worker(t.name, handler, { connection: workerConnection, prefix: t.prefix });
  t.defer(() => worker.close(true));
  const errors = [collect(queue, "error"), collect(worker, "error")];
  const [completed, scheduled] = [collect(worker, "completed"), collect(queue, "scheduler_job_added")];
  for (const n of [1, 2, 3]) {
    await queue.add("plain", n);
    await until(() => completed.length === n, 10_000);
  }
  await queue.add("progress", 4, { jobId: "a" });
  assert.equal((await queue.add("progress", 0, { jobId: "a" })).duplicate, true);
  await queue.add("flaky", 5, { attempts: 2, backoff: 5, delay: 5 });
  await queue.upsertJobScheduler("s", { every: 5, limit: 1 }, { name: "scheduled", data: 6 });
  await until(() => completed.length === 6 && scheduled.length === 1, 10_000);
  await worker.close();
  assert.deepEqual(completed.map(([, result]) => result).sort(), [1, 2, 3, 4, 5, 6]);
  const job = await queue.getJob("a");
  assert.deepEqual([job.progress, typeof job.timestamp, job.attemptsMade], [50, "number", 1]);
  assert.equal((await queue.getJobCounts()).completed, 6);
  assert.equal((await queue.getJobSchedulers())[0].count, 1);
  assert.deepEqual([(await queue.verify()).problems, errors], [[], [[], []]]);
  await queue.obliterate();
}

test("options and URLs reach the same database, with a password", async (t) => {
  const options = await guardedServer(t);
  const url = `redis://:${encodeURIComponent(PASSWORD)}@${options.host}:${options.port}`;
  await lifecycle(t, { ...options, db: 2 }, `${url}/2`);
  await lifecycle(t, new URL(`${url}/3`), { url, db: 3 });
  await lifecycle(t, { ...options, keyPrefix: "app:", stringNumbers: true, maxRetriesPerRequest: 0 });
});

for (const [title, Client, options] of [
  ["ioredis 6", Redis, {}],
  ["ioredis 6 with resp3 replies", Redis, { replyMapping: "resp3" }],
  ["ioredis 6 on RESP2 with stringNumbers", Redis, { protocol: 2, stringNumbers: true }],
  ["ioredis 6 with keyPrefix and lazyConnect", Redis, { keyPrefix: "app:", lazyConnect: true }],
  ["ioredis 6 with auto-pipelining", Redis, { enableAutoPipelining: true, enableOfflineQueue: false }],
  ["ioredis 5", Redis5, {}],
  ["ioredis 5 with all of those", Redis5, { keyPrefix: "app:", lazyConnect: true, stringNumbers: true }],
]) {
  test(`a user's ${title} works, and is left open and as it was`, async (t) => {
    const client = clientOf(t, Client, redisUrl, options);
    const look = () => [{ ...client.options }, client.listenerCount("error"), Object.keys(client.scriptsSet)];
    const before = look();
    await lifecycle(t, client);
    assert.deepEqual(look(), before);
    assert.equal(await client.ping(), "PONG");
  });
}

test("keyPrefix stands before every key, and every key has the queue's hash tag", async (t) => {
  const options = await guardedServer(t);
  const admin = clientOf(t, Redis, options);
  await using queue = new Queue("mail", { connection: { ...options, keyPrefix: "app:" } });
  await using worker = new Worker("mail", () => 1, { connection: { ...options, keyPrefix: "app:" } });
  await Promise.all([once(worker, "completed"), queue.add("n", null), queue.add("n", null, { delay: "1h" })]);
  const keys = await admin.keys("*");
  assert.ok(keys.length > 3 && keys.every((key) => key.startsWith("app:moonq:{mail}:")), `${keys}`);
});

test("an idle worker blocks no user's client, and leaves no connection behind", async (t) => {
  const client = clientOf(t, Redis, await guardedServer(t), { commandTimeout: 5000 });
  const clients = async () => Number((await client.info("clients")).match(/connected_clients:(\d+)/)[1]);
  const worker = t.worker(ignore, { connection: client });
  await using queue = new Queue(t.name, { connection: client, prefix: t.prefix });
  await until(async () => /blocked_clients:1/.test(await client.info("clients")));
  await Promise.all([once(worker, "completed"), queue.add("n", null)]);
  assert.equal(await clients(), 3);
  await worker.close();
  await until(async () => (await clients()) === 1);
});

test("a worker uses the database that the user's client has selected", async (t) => {
  const client = clientOf(t, Redis, await guardedServer(t));
  await client.select(2);
  await lifecycle(t, client);
});

test("a wrong or missing password is refused by name, and never shown", async (t) => {
  const options = await guardedServer(t);
  for (const password of ["wrong-secret", undefined]) {
    const connection = { ...options, password };
    await using queue = new Queue(t.name, { connection, requestTimeout: "3s" }).on("error", ignore);
    const [reported] = await once(t.worker(ignore, { connection }).on("error", ignore), "error");
    for (const error of [reported, await queue.add("n", null).catch((error) => error)]) {
      assert.equal(error.code, "REDIS_REFUSED");
      assert.match(error.message, /WRONGPASS|NOAUTH/);
      assert.doesNotMatch(JSON.stringify([error.stack, error.cause, error.cause?.stack]), /secret/);
    }
  }
});

test("a database that the server does not have is refused, and no job goes to another", async (t) => {
  const options = await guardedServer(t);
  await using queue = new Queue(t.name, { connection: { ...options, db: 9 }, requestTimeout: "3s" });
  await assert.rejects(queue.on("error", ignore).add("n", null), { message: /DB index/ });
  assert.equal(await clientOf(t, Redis, options).dbsize(), 0);
});

test("options that ioredis does not take are refused at once", async () => {
  const connection = { sentinels: [{ host: "127.0.0.1", port: 1 }], password: "secret" };
  assert.throws(() => new Queue("q", { connection }), { code: "INVALID_OPTION", message: /name of master/ });
});

test("a rediss:// URL speaks TLS, and sends no password in the clear", async (t) => {
  const proxy = await startProxy(redisUrl);
  t.defer(() => proxy.stop());
  const chunks = [];
  void proxy.dropNextReply((chunk) => chunks.push(chunk) < 0);
  const connection = `rediss://:secret@${proxy.host}:${proxy.port}`;
  await using queue = new Queue(t.name, { connection, requestTimeout: 300 }).on("error", ignore);
  await assert.rejects(queue.add("n", null), { code: "REDIS_UNAVAILABLE" });
  await until(() => chunks.length > 0);
  const TLS_HANDSHAKE = 0x16;
  assert.equal(chunks[0][0], TLS_HANDSHAKE);
  assert.ok(!chunks.some((chunk) => chunk.includes("secret")));
});

test("a user's client that has been closed is not opened again, and the error says so", async (t) => {
  const client = clientOf(t, Redis, redisUrl);
  await client.ping();
  await Promise.all([once(client, "end"), client.quit()]);
  const queue = t.queue({ connection: client, requestTimeout: 200 }).on("error", ignore);
  await assert.rejects(queue.add("n", null), { code: "REDIS_UNAVAILABLE", message: /is closed.*unsent/ });
  assert.equal(client.status, "end");
});

test("adds keep their order when the server forgets its scripts", async (t) => {
  const options = await guardedServer(t);
  const admin = clientOf(t, Redis, options);
  await using queue = new Queue(t.name, { connection: options, prefix: t.prefix });
  const started = [];
  t.worker((job) => void started.push(job.data), { connection: options, concurrency: 16 });
  const pending = [];
  const numbers = Array.from({ length: 600 }, (_, n) => n);
  for (const n of numbers) {
    pending.push(queue.add("n", n, n % 50 === 0 ? { jobId: `id-${n}` } : undefined));
    if (n % 10 === 0) await admin.ping();
    if (n % 70 === 0) await admin.script("FLUSH");
  }
  await Promise.all(pending);
  await until(() => started.length === numbers.length);
  assert.deepEqual(started, numbers);
});
