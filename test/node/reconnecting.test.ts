// Wherever plain ioredis gets through, which each test shows beside it, moonq has to as well.
import assert from "node:assert/strict";
import { Cluster, Redis } from "ioredis";
import { Redis as Redis5 } from "ioredis5";
import { listQueues } from "../../src/index.ts";
import { assertSound, owned, ownProxy, ownServer, queueOn, workerOn } from "../faults/own-server.ts";
import { redisUrl, test, until } from "../support/harness.ts";
import { send, startCluster, startReplicated, startSentinel } from "../support/topologies.ts";

function control(t, client) {
  t.defer(() => client.disconnect());
  return client.on("error", () => {});
}

const cutAll = (server) => send(server, "CLIENT", "KILL", "TYPE", "normal");
const clientsOf = async (server, type) =>
  (await send<string>(server, "CLIENT", "LIST", "TYPE", type)).split("\n").filter(Boolean);

test("a first sentinel that says nothing is passed over", async (t) => {
  const { options, sentinels } = await owned(t, startSentinel({ replicas: 1 }));
  const gone = await ownProxy(t, sentinels[0].url);
  gone.silence();
  const connection = {
    ...options,
    sentinels: [{ host: gone.host, port: gone.port }, ...options.sentinels],
    sentinelCommandTimeout: 6000,
  };
  workerOn(t, connection, () => "done");
  const results = [control(t, new Redis(connection)).ping(), queueOn(t, connection).addAndWait("job", {})];
  assert.deepEqual(await Promise.all(results), ["PONG", "done"]);
});

test("the sentinels that have been met serve when the only listed one has died", async (t) => {
  const topology = await owned(t, startSentinel({ replicas: 1 }));
  const connection = { ...topology.options, sentinels: topology.options.sentinels.slice(0, 1) };
  const [plain, given] = [control(t, new Redis(connection)), control(t, new Redis(connection))];
  const queue = queueOn(t, connection);
  await Promise.all([plain.ping(), given.ping(), queue.add("job", {})]);
  await topology.sentinels[0].kill();
  await cutAll(topology.servers[0]);
  assert.equal(await plain.ping(), "PONG");
  // Neither of these has connected before.
  for (const each of [connection, given]) {
    await using _worker = workerOn(t, each, () => "done");
    assert.equal(await queue.addAndWait("job", {}), "done");
  }
});

test("a Cluster is reached again though a node that has left no longer resolves", async (t) => {
  const cluster = await owned(t, startCluster({ replicas: 1, nodeTimeout: 30_000 }));
  const nameOf = ({ port }) => `node-${port}.invalid`;
  const natMap = Object.fromEntries(
    cluster.servers.map(({ host, port }) => [`${host}:${port}`, { host: nameOf({ port }), port }]),
  );
  const names = new Set(cluster.servers.map(nameOf));
  const resolve = (name, found) =>
    names.has(name) ? found(null, "127.0.0.1") : found(new Error(`ENOTFOUND ${name}`));
  const lookup = (name, { all }, found) =>
    resolve(name, (error, address) => found(error, all ? [{ address, family: 4 }] : address, 4));
  // ioredis passes no `lookup` to a plain socket, so the system's is replaced.
  const dns = (await import("node:dns")).default;
  const original = dns.lookup;
  dns.lookup = (name, options, found) =>
    name.endsWith(".invalid") ? lookup(name, options, found) : original(name, options, found);
  t.defer(() => Object.assign(dns, { lookup: original }));
  const open = () => control(t, new Cluster(cluster.nodes.slice(0, 1), { natMap, dnsLookup: resolve }));
  const [plain, given] = [open(), open()];
  const queue = queueOn(t, given);
  workerOn(t, given, () => "done");
  assert.equal(await queue.addAndWait("job", {}), "done");

  const leaver = cluster.servers.at(-1);
  await leaver.kill();
  names.delete(nameOf(leaver));
  await Promise.all(cluster.servers.slice(0, -1).map(cutAll));
  assert.equal(await plain.set("key", "value"), "OK");
  assert.equal(await queue.addAndWait("job", {}, {}, { timeout: "25s" }), "done");
});

test("a connect that is slow gets the time that connectTimeout gives it", async (t) => {
  const { host, port } = await ownProxy(t, redisUrl, { slowStart: 6000 });
  const connection = { host, port, connectTimeout: 30_000 };
  const queue = queueOn(t, connection, { requestTimeout: "1m" });
  await Promise.all([control(t, new Redis(connection)).ping(), queue.add("job", {})]);
  assert.deepEqual(queue.errors, []);
  await queue.obliterate();
});

test("with ioredis 5's failoverDetector, no connection to a sentinel outlives close()", async (t) => {
  const { options, sentinels, servers } = await owned(t, startSentinel({ replicas: 1 }));
  const subscribers = async () =>
    (await Promise.all(sentinels.map((each) => clientsOf(each, "pubsub")))).flat();
  const before = (await subscribers()).length;
  const client = control(t, new Redis5({ ...options, failoverDetector: true }));
  const [queue, worker] = [queueOn(t, client), workerOn(t, client, () => "done")];
  for (let cuts = 0; cuts < 5; cuts++) {
    assert.equal(await queue.addAndWait("job", {}), "done");
    await cutAll(servers[0]);
  }
  await client.ping();
  await Promise.all([queue.close(), worker.close()]);
  client.disconnect();
  await until(async () => (await subscribers()).length === before, 10_000);
});

for (const kind of ["URL", "client"]) {
  test(`an add through a ${kind} whose connection a NAT has forgotten is sent again in time, and stored once`, async (t) => {
    const proxy = await ownProxy(t, redisUrl);
    const queue = queueOn(t, kind === "URL" ? proxy.url : control(t, new Redis(proxy.url)));
    await queue.add("job", {});
    proxy.forget();
    await queue.add("job", {});
    assert.deepEqual([(await queue.getJobCounts()).wait, queue.errors], [2, []]);
    await queue.obliterate();
  });
}

test("a reply that is only slow is still taken, though its connection has been replaced", async (t) => {
  const proxy = await ownProxy(t, redisUrl, { delay: 1500 });
  const queue = queueOn(t, proxy.url, { requestTimeout: "1m" });
  await queue.add("job", {});
  await t
    .queue({ connection: redisUrl })
    .getJobCounts()
    .then(({ wait }) => assert.equal(wait, 1));
});

test("a queue follows its endpoint when the user's client stays on a primary that became a replica", async (t) => {
  const { primary, replicas } = await owned(t, startReplicated());
  const endpoint = await ownProxy(t, primary.url);
  const client = control(t, new Redis(endpoint.url));
  const queue = queueOn(t, client);
  await queue.add("job", {});
  await until(async () => (await queueOn(t, replicas[0].url).getJobCounts()).wait === 1);
  await send(replicas[0], "REPLICAOF", "NO", "ONE");
  await send(primary, "REPLICAOF", replicas[0].host, replicas[0].port);
  endpoint.retarget(replicas[0]);
  await queue.add("job", {});
  assert.equal((await queue.getJobCounts()).wait, 2);
  await assert.rejects(client.set("key", "value"), /READONLY/);
  await assertSound(queue);
});

test("listQueues goes on after a cut, at any of its steps", async (t) => {
  const server = await ownServer(t);
  await send(server, "EVAL", "for i = 1, 5000 do redis.call('SET', 'other:' .. i, '') end", 0);
  await queueOn(t, server.url).add("job", {});
  const proxy = await ownProxy(t, server.url);
  let scans = 0;
  const cuts = [
    proxy.dropNextReply((request) => request.includes("cluster")),
    proxy.dropNextReply((request) => request.includes("scan") && ++scans === 3),
  ];
  assert.deepEqual(await listQueues({ ...t.options, connection: proxy.url }), [t.name]);
  await Promise.all(cuts);
});
