import assert from "node:assert/strict";
import { once } from "node:events";
import { listQueues, Queue } from "../src/index.ts";
import { fromBunRedis } from "../src/redis/bun-redis.ts";
import { fromNodeRedis } from "../src/redis/node-redis.ts";
import { openClient } from "./support/clients.ts";
import { collect, redisUrl, test, until } from "./support/harness.ts";
import { startProxy } from "./support/proxy.ts";
import { currentRuntime, spawnScript } from "./support/runtime.ts";

const kind = currentRuntime === "bun" ? "bun-redis" : "node-redis";

/** A client behind a proxy, and a queue on it. */
async function stage(t, clientOptions = {}, queueOptions = {}) {
  const proxy = await startProxy(redisUrl);
  t.defer(() => proxy.stop());
  const user = await openClient(kind, proxy.url, clientOptions);
  t.defer(() => user.close());
  const { connection } = user;
  const queue = t.queue({ connection, ...queueOptions }).on("error", () => {});
  return { proxy, user, connection, queue };
}

test(`${kind}: jobs, results and events pass, and the user's client is left open and unaltered`, async (t) => {
  const { user, connection, queue } = await stage(t);
  const hooks = () => [user.client.onconnect, user.client.onclose, user.client.listenerCount?.("error")];
  const before = hooks();
  const events = await t.events({ connection });
  const completed = collect(events, "completed");
  const worker = t.worker((job) => job.data, { connection });
  const data = { a: [], n: Number.MAX_SAFE_INTEGER, s: "é😀\r\n\ud83d" };
  assert.deepEqual(await queue.addAndWait("echo", data), data);
  await until(() => completed.length === 1);
  assert.deepEqual(await listQueues({ connection, prefix: t.prefix }), ["q"]);
  assert.deepEqual((await queue.verify()).problems, []);
  await Promise.all([worker.close(), events.close(), queue.close()]);
  assert.equal(await user.ping(), "PONG");
  assert.deepEqual(hooks(), before);
});

test(`${kind}: a queue and a worker go on after their connections are cut`, async (t) => {
  const { proxy, connection, queue } = await stage(t);
  t.worker((job) => job.data * 2, { connection }).on("error", () => {});
  for (let i = 1; i <= 3; i++) {
    assert.equal(await queue.addAndWait("double", i), i * 2);
    proxy.cut();
  }
});

test(`${kind}: a lost reply neither adds nor runs a job twice`, async (t) => {
  const { proxy, connection, queue } = await stage(t);
  const lostAdd = proxy.dropNextReply((request) => request.includes("the-data"));
  const job = await queue.add("job", "the-data");
  await lostAdd;
  assert.equal(job.duplicate, false);
  assert.equal((await queue.getJobCounts()).wait, 1);

  const lostOutcome = proxy.dropNextReply((request) => request.includes("the-result"));
  const worker = t.worker(() => "the-result", { connection }).on("error", () => {});
  const [started, completed] = [collect(worker, "active"), collect(worker, "completed")];
  await lostOutcome;
  await until(() => completed.length === 1);
  assert.equal(started.length, 1);
  assert.equal((await queue.getJobCounts()).completed, 1);
});

test(`${kind}: an add that an outage leaves unsent never appears later`, async (t) => {
  const { proxy, user, queue } = await stage(t, {}, { requestTimeout: 500 });
  proxy.refuse();
  proxy.cut();
  await until(() => !(user.client.isReady ?? user.client.connected));
  await assert.rejects(queue.add("job", null), { code: "REDIS_UNAVAILABLE", message: /unsent/ });
  await proxy.accept();
  const counts = await until(() => queue.getJobCounts().catch(() => undefined));
  assert.equal(counts.wait, 0);
});

test(`${kind}: what Redis refuses is reported, not tried again`, async (t) => {
  const { queue } = await stage(t, {}, { durability: { replicas: 1, timeout: 20 } });
  await assert.rejects(queue.add("job", null), { code: "NOT_DURABLE" });
  await queue.obliterate();
  const plain = await openClient(kind, redisUrl);
  t.defer(() => plain.close());
  const link = plain.connection.openLink(false);
  await link.send("set", [t.key("meta", "broken"), "text"]);
  const broken = new Queue("broken", { ...t.options, connection: plain.connection });
  t.defer(() => broken.close());
  await assert.rejects(broken.add("job", null), { code: "REDIS_REFUSED", message: /WRONGTYPE/ });
  await link.send("del", [t.key("meta", "broken")]);
});

test(`${kind}: a client that its user has closed is not reopened`, async (t) => {
  const { user, queue } = await stage(t, {}, { requestTimeout: 300 });
  user.close();
  await assert.rejects(queue.add("job", null), { code: "REDIS_UNAVAILABLE" });
  await assert.rejects(user.ping());
});

for (const outage of [false, true]) {
  test(`${kind}: the process ends unaided after closing${outage ? " while Redis is down" : ""}`, async (t) => {
    const { proxy } = await stage(t);
    const child = spawnScript("test/support/client-exit.ts", [kind, proxy.url, t.prefix]);
    t.defer(() => child.kill("SIGKILL"));
    let output = "";
    for (const pipe of [child.stdout, child.stderr]) pipe.on("data", (text) => (output += text));
    const exit = once(child, "close");
    await until(() => output);
    if (outage) await proxy.stop();
    child.stdin.end("close\n");
    await until(() => child.exitCode !== null);
    assert.deepEqual([(await exit)[0], output], [0, "done\n"]);
  });
}

test("a wrong client is refused without being shown", async () => {
  const { createCluster, createSentinel, createClientPool } = await import("redis");
  const url = "redis://user:hunter2@127.0.0.1:1";
  const others = [
    createCluster({ rootNodes: [{ url }] }),
    createSentinel({ name: "main", sentinelRootNodes: [{ host: "127.0.0.1", port: 1 }] }),
    createClientPool({ url }),
  ];
  for (const wrap of [fromNodeRedis, fromBunRedis]) {
    for (const value of [undefined, null, url, { url }, ...others]) {
      assert.throws(
        () => wrap(value),
        (error) => error.code === "INVALID_OPTION" && !error.message.includes("hunter2"),
      );
    }
  }
});

if (kind === "node-redis") {
  test("node-redis: RESP2, a type mapping and a key prefix on the client all work", async (t) => {
    const { RESP_TYPES } = await import("redis");
    const keyPrefix = `${t.prefix}-app:`;
    const commandOptions = { typeMapping: { [RESP_TYPES.BLOB_STRING]: Buffer } };
    const { connection, queue } = await stage(t, { RESP: 2, keyPrefix, commandOptions });
    const completed = collect(await t.events({ connection }), "completed");
    const worker = t.worker((job) => job.data, { connection });
    assert.equal(await queue.addAndWait("echo", "text"), "text");
    await until(() => completed.length === 1);
    await worker.close();
    assert.deepEqual(await listQueues({ connection, prefix: t.prefix }), ["q"]);
    const throughIoredis = new Queue("q", { connection: { url: redisUrl, keyPrefix }, prefix: t.prefix });
    t.defer(() => throughIoredis.close());
    assert.equal((await throughIoredis.getJobCounts()).completed, 1);
    await queue.obliterate();
  });
} else {
  test("bun-redis: a client that has not connected yet works, with or without its offline queue", async (t) => {
    for (const enableOfflineQueue of [true, false]) {
      const client = new globalThis.Bun.RedisClient(redisUrl, { enableOfflineQueue });
      t.defer(() => client.close());
      const connection = fromBunRedis(client);
      const worker = t.worker(() => "done", { connection });
      const queue = t.queue({ connection }).on("error", () => {});
      assert.equal(await queue.addAndWait("job", null), "done");
      await worker.close();
    }
  });
}
