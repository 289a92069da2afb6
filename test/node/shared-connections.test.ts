import assert from "node:assert/strict";
import { Cluster, Redis } from "ioredis";
import { Queue, QueueEvents, Worker } from "../../src/index.ts";
import { kept, owned, ownProxy, ownServer } from "../faults/own-server.ts";
import { tap } from "../faults/tap.ts";
import { collect, gate, redisUrl, sleep, test, until } from "../support/harness.ts";
import { send, startCluster, startSentinel } from "../support/topologies.ts";

const range = (length) => Array.from({ length }, (_, i) => i);

/** Those that have run a command of moonq's. */
async function connectionsTo(server) {
  const list = await send<string>(server, "CLIENT", "LIST", "TYPE", "normal");
  return list.split("\n").filter((line) => line && !/name=sentinel-|cmd=client/.test(line)).length;
}

/** A queue, a worker and a listener for each name. `connection` is asked anew for each of them. */
function open(t, count, connection, handler = (job) => job.queueName) {
  const errors = [];
  const options = () => ({ connection: connection(), prefix: t.prefix });
  const parts = range(count).map((i) => ({
    queue: new Queue(`q${i}`, options()),
    worker: new Worker(`q${i}`, handler, options()),
    events: new QueueEvents(`q${i}`, options()),
  }));
  const all = parts.flatMap(Object.values);
  for (const each of all) each.on("error", (error) => errors.push(error));
  const close = () => Promise.all(all.map((each) => each.close()));
  t.defer(close);
  return { parts, errors, close };
}

/** Each queue's job must reach its own worker, caller and listener. */
async function useAll(parts) {
  const use = async ({ queue, events }) => {
    await events.waitUntilReady();
    const heard = collect(events, "completed");
    assert.equal(await queue.addAndWait("job", {}, {}, { timeout: "20s" }), queue.name);
    await until(() => heard.length > 0);
    assert.deepEqual(
      heard.map(([{ returnValue }]) => returnValue),
      [queue.name],
    );
  };
  await Promise.all(parts.map(use));
}

function clientOf(t, client) {
  t.defer(() => client.disconnect());
  return () => client;
}

for (const [title, connectionTo] of [
  [
    "one URL",
    (_, { url }) =>
      () =>
        url,
  ],
  [
    "equal options",
    (_, { host, port }) =>
      () => ({ port, host, keyPrefix: "app:", retryStrategy: () => 1 }),
  ],
  ["one client", (t, { url }) => clientOf(t, new Redis(url, { lazyConnect: true }))],
]) {
  test(`300 queues with a worker and a listener each use at most 10 connections, given ${title}`, async (t) => {
    const server = await ownServer(t);
    const { parts, errors, close } = open(t, 300, connectionTo(t, server));
    await useAll(parts);
    await useAll(parts.slice(150, 153));
    assert.ok((await connectionsTo(server)) <= 10);
    await close();
    await until(async () => (await connectionsTo(server)) === (title === "one client" ? 1 : 0));
    assert.deepEqual(errors, []);
  });
}

test("so they do through Sentinel, also after a failover", async (t) => {
  const topology = await owned(t, startSentinel({ replicas: 1 }));
  const { parts } = open(t, 40, () => structuredClone(topology.options));
  await useAll(parts);
  await topology.killPrimary();
  await useAll(parts);
  await until(async () => (await connectionsTo(await topology.primary())) <= 10);
});

test("on a Cluster each slot has a connection that waits for jobs and one for events, and calls share the rest", async (t) => {
  const cluster = await owned(t, startCluster({ nodeTimeout: 30_000 }));
  const { parts, errors } = open(t, 20, clientOf(t, new Cluster(cluster.nodes)));
  await useAll(parts);
  await useAll(parts);
  const total = async () => (await Promise.all(cluster.servers.map(connectionsTo))).reduce((a, b) => a + b);
  await until(async () => (await total()) <= 2 * 20 + 3 * 3);
  assert.deepEqual(errors, []);
});

test("different options, or a client that has selected another database, share nothing", async (t) => {
  const { host, port } = await ownServer(t);
  const client = clientOf(t, new Redis({ host, port }))();
  const ran = [];
  for (const db of [0, 1]) {
    await client.select(db + 2);
    for (const [name, connection] of [
      [`options ${db}`, { host, port, db }],
      [`client ${db}`, client],
    ]) {
      const worker = new Worker("q", (job) => ran.push([name, job.data]), { connection });
      t.defer(() => worker.close());
      await using queue = new Queue("q", {
        connection: { host, port, db: connection === client ? db + 2 : db },
      });
      await queue.addAndWait("job", name, {}, { timeout: "10s" });
    }
  }
  assert.ok(ran.length === 4 && ran.every(([worker, job]) => worker === job), `${ran}`);
});

test("closing some queues disturbs no other, and takes no wake-up from another process", async (t) => {
  const server = await ownServer(t);
  const { parts, errors } = open(t, 6, () => server.url);
  await useAll(parts);
  const received = async () => /total_connections_received:(\d+)/.exec(await admin.info("stats"))[1];
  const admin = clientOf(t, new Redis(server.url))();
  const before = await received();
  const closing = parts
    .slice(0, 3)
    .flatMap(({ worker, queue, events }) => [worker.close(true), queue.close(), events.close()]);
  await Promise.all([...closing, useAll(parts.slice(3))]);
  assert.deepEqual([await received(), errors], [before, []]);

  const wake = `${t.prefix}:{q0}:wake`;
  await sleep(200);
  await admin.zadd(wake, 0, "wake");
  await useAll(parts.slice(3));
  assert.equal(await admin.zscore(wake, "wake"), "0");
  await until(
    async () => (await admin.keys("*:wake:*")).length + (await admin.keys("*:events:*")).length === 0,
  );
});

test("a queue whose calls are stuck does not hold up another's lock renewals", async (t) => {
  const [stuck, held] = [gate(), gate()];
  // Whatever follows the busy queue's exchange on its link waits for it, as on a socket.
  const blocked = new Set();
  let isBusy = false;
  const connection = tap(redisUrl, async ({ script, args, link, send: call }) => {
    if (isBusy && script === "exchange" && args[2].includes("{busy}")) blocked.add(link);
    if (blocked.has(link)) await stuck;
    return call();
  });
  const queue = t.queue({ connection: redisUrl });
  t.worker(() => {}, { connection, requestTimeout: "1m" }, "busy");
  const worker = t.worker(() => held, { connection, lockDuration: 1000 });
  const active = collect(worker, "active");
  await queue.add("job", {});
  await until(() => active.length === 1);
  const watcher = t.worker(() => {}, { connection: redisUrl, lockDuration: 100 });
  const stalled = collect(watcher, "stalled");
  isBusy = true;
  await t.queue({ connection: redisUrl }, "busy").add("job", {});
  await until(() => blocked.size > 0);
  await sleep(1800);
  isBusy = false;
  stuck.open();
  held.open();
  await t.counts({ completed: 1 });
  assert.deepEqual(stalled, []);
});

test("many queues ride out an outage together, with few tries to connect", async (t) => {
  const server = await ownServer(t);
  const proxy = await ownProxy(t, server.url);
  const { parts } = open(t, 100, () => proxy.url);
  await useAll(parts);
  const received = async () =>
    Number(/total_connections_received:(\d+)/.exec(await send(server, "INFO", "stats"))[1]);
  const before = await received();
  proxy.refuse();
  proxy.cut();
  await Promise.all([useAll(parts), sleep(1000).then(proxy.accept)]);
  assert.ok((await received()) - before <= 15);
});

test("at maxmemory a new worker is still heard of by the call that the others wait in", async (t) => {
  const server = await ownServer(t);
  const { parts } = open(t, 2, () => server.url);
  await useAll(parts);
  await send(server, "CONFIG", "SET", "maxmemory", 1);
  const worker = new Worker("late", () => "done", { connection: server.url, prefix: t.prefix });
  t.defer(() => worker.close());
  await sleep(1500);
  await send(server, "CONFIG", "SET", "maxmemory", 0);
  await using queue = new Queue("late", { connection: server.url, prefix: t.prefix });
  assert.equal(await queue.addAndWait("job", {}, {}, { timeout: "5s" }), "done");
});

test("a queue whose keys come to be forbidden costs its neighbours no event and no wake-up", async (t) => {
  const server = await ownServer(t);
  await send(server, "ACL", "SETUSER", "app", "on", ">secret", "+@all", "~moonq:{good}:*", "~moonq:{bad}:*");
  const options = {
    connection: { host: server.host, port: server.port, username: "app", password: "secret" },
  };
  const [good, bad] = ["good", "bad"].map((name) => ({
    queue: kept(t, new Queue(name, options)),
    worker: kept(t, new Worker(name, () => {}, options)),
    events: kept(t, new QueueEvents(name, options)),
  }));
  await Promise.all([good.events.waitUntilReady(), bad.events.waitUntilReady()]);
  const completed = collect(good.events, "completed");
  await send(server, "ACL", "SETUSER", "app", "resetkeys", "~moonq:{good}:*");
  for (const count of [1, 2, 3]) {
    await good.queue.add("n", null);
    await until(() => completed.length === count, 8000);
  }
  assert.deepEqual([...good.events.errors, ...good.worker.errors], []);
});

test("a worker that closes puts back the jobs of a claim whose reply was lost", async (t) => {
  const server = await ownServer(t);
  const proxy = await ownProxy(t, server.url);
  const queue = kept(t, new Queue("q", { connection: server.url }));
  await queue.add("n", null);
  const worker = kept(t, new Worker("q", () => {}, { connection: proxy.url, autorun: false }));
  await worker.waitUntilReady();
  const lost = proxy.dropNextReply((request) => request.includes("lockDuration"));
  proxy.refuse();
  await worker.run();
  await lost;
  await sleep(20);
  await Promise.all([worker.close(), sleep(100).then(() => proxy.accept())]);
  assert.equal((await queue.getJobCounts()).active, 0);
});
