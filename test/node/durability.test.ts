import assert from "node:assert/strict";
import { Cluster, Redis } from "ioredis";
import { Queue } from "../../src/index.ts";
import { assertSound, kept, owned, ownProxy, ownServer, queueOn, workerOn } from "../faults/own-server.ts";
import { tap } from "../faults/tap.ts";
import { test, until } from "../support/harness.ts";
import { send, startCluster } from "../support/topologies.ts";

const durability = { replicas: 1, timeout: "20s" };
const hasty = { durability: { replicas: 1, timeout: 200 } };
const plain = (length) => Array.from({ length }, () => ({ name: "job", data: {} }));

/** A primary at `address`, with a replica that is fed through `feed`. */
async function pair(t) {
  const primary = await ownServer(t, "--repl-diskless-sync-delay", "0");
  const [feed, address] = [await ownProxy(t, primary.url), await ownProxy(t, primary.url)];
  const replica = await ownServer(
    t,
    "--repl-diskless-sync-delay",
    "0",
    "--replicaof",
    feed.host,
    String(feed.port),
  );
  await until(async () => /state=online/.test(await send(primary, "INFO", "replication")));
  async function failover() {
    await primary.kill();
    await send(replica, "REPLICAOF", "NO", "ONE");
    address.retarget(replica);
  }
  return { primary, replica, feed, address, failover };
}

test("a killed primary loses what only it had, and no job that was acknowledged as durable", async (t) => {
  const { feed, address, failover } = await pair(t);
  const queue = queueOn(t, address.url, { durability });
  await Promise.all([
    queue.addBulk(plain(500)),
    queue.add("job", {}, { delay: "1h" }),
    queue.addFlow({ name: "job", children: plain(600) }),
  ]);
  feed.silence();
  const unsafe = await queueOn(t, address.url).add("job", {});
  await assert.rejects(queueOn(t, address.url, hasty).add("job", {}), {
    code: "NOT_DURABLE",
    message: /0 of 1 replicas/,
  });
  await failover();
  const { wait, delayed, blocked } = await queue.getJobCounts();
  assert.deepEqual({ wait, delayed, blocked }, { wait: 1100, delayed: 1, blocked: 1 });
  assert.equal(await queue.getJob(unsafe.id), null);
  await assertSound(queue);
});

test("the adds of one tick share one WAIT, which holds up no other call", async (t) => {
  const { primary, feed } = await pair(t);
  const queue = queueOn(t, primary.url, { durability });
  await queue.add("job", {});
  await send(primary, "CONFIG", "RESETSTAT");
  feed.silence();
  let resolved = 0;
  const adds = plain(50).map(({ name, data }) => queue.add(name, data).then(() => resolved++));
  await until(async () => (await queue.getJobCounts()).wait === 51);
  assert.equal(resolved, 0);
  feed.resume();
  await Promise.all(adds);
  assert.match(await send(primary, "INFO", "commandstats"), /cmdstat_wait:calls=1,/);
});

test("an add that is sent again, or finds its jobId taken, still waits for the replicas", async (t) => {
  const { feed, address } = await pair(t);
  const queue = queueOn(t, address.url, hasty);
  await queueOn(t, address.url, { durability }).add("job", {});
  feed.silence();
  const dropped = address.dropNextReply((request) => request.includes("evalsha"));
  await assert.rejects(queue.add("job", {}, { jobId: "a" }), { code: "NOT_DURABLE" });
  await dropped;
  await assert.rejects(queue.add("job", {}, { jobId: "a" }), { code: "NOT_DURABLE" });
  assert.equal((await queue.getJobCounts()).wait, 2);
});

test("a graph of several calls is all or nothing, though a failover loses one in the middle", async (t) => {
  const { replica, feed, address, failover } = await pair(t);
  await queueOn(t, address.url, { durability }).add("job", {}, { delay: "1h" });
  let calls = 0;
  const connection = tap(address.url, async ({ script, send: call }) => {
    const nth = script === "add" ? ++calls : 0;
    if (nth === 2) {
      await until(async () => (await send(replica, "HLEN", t.key("jobs"))) > 1);
      feed.silence();
    }
    if (nth === 3) await failover();
    return call();
  });
  const queue = queueOn(t, connection, { requestTimeout: "1m" });
  const nodes = plain(1500).map((job, i) => ({ ...job, ref: String(i) }));
  const expected = await queue.addGraph(nodes).then(
    () => nodes.length,
    () => 0,
  );
  assert.ok(calls >= 3);
  assert.equal((await queue.getJobCounts()).wait, expected);
  await assertSound(queue);
});

test("durability works through the user's own client, and stalls none of its commands", async (t) => {
  const { primary, feed } = await pair(t);
  const client = new Redis(primary.url);
  t.defer(() => client.disconnect());
  const queue = queueOn(t, client, { durability });
  feed.silence();
  const adding = queue.add("job", {});
  await until(async () => (await client.hlen(t.key("jobs"))) === 1);
  feed.resume();
  await adding;
});

test("on a Cluster, WAIT asks the replicas of the queue's own master", async (t) => {
  const cluster = await owned(t, startCluster({ replicas: 1, nodeTimeout: 60_000 }));
  const client = new Cluster(cluster.nodes).on("error", () => {});
  t.defer(() => client.disconnect());
  const master = await cluster.masterOf(t.key("meta"));
  await queueOn(t, client, { durability }).add("job", {});
  const replication = await send<string>(master, "INFO", "replication");
  const replica = cluster.servers.find(({ port }) => replication.includes(`port=${port},`));
  await replica.kill();
  const queue = queueOn(t, client, hasty);
  for (let i = 0; i < 6; i++) await assert.rejects(queue.add("job", {}), { code: "NOT_DURABLE" });
});

test("a hundred queues whose replica is down all hear NOT_DURABLE, and succeed together once it is back", async (t) => {
  const { primary, feed } = await pair(t);
  const options = { connection: primary.url, durability: { replicas: 1, timeout: 1000 } };
  const queues = Array.from({ length: 100 }, (_, i) => kept(t, new Queue(`q${i}`, options)));
  const addToAll = () =>
    Promise.all(
      queues.map((queue) =>
        queue.add("job", {}).then(
          () => "stored",
          (error) => error.code,
        ),
      ),
    );
  await until(async () => (await addToAll()).every((outcome) => outcome === "stored"));
  feed.silence();
  assert.deepEqual(new Set(await addToAll()), new Set(["NOT_DURABLE"]));
  feed.resume();
  await until(async () => (await addToAll()).every((outcome) => outcome === "stored"));
});

test("another queue hears of nothing that a failover can undo, so a graph stays whole or absent", async (t) => {
  const { primary, feed, address, failover } = await pair(t);
  // Replication falls behind just before the call that lets the graph through.
  void address.dropNextReply((request) => {
    if (request.includes('"state":"open"')) feed.silence();
    return false;
  });
  const queue = queueOn(t, address.url, { ...hasty, requestTimeout: 1000 });
  const troubles = [];
  queue.on("error", (error) => troubles.push(error.message));
  const graph = [
    { ref: "near", name: "job", data: {} },
    { ref: "far", name: "job", data: {}, queue: "other" },
    { ref: "last", name: "job", data: {}, dependsOn: ["near", "far"] },
  ];
  await assert.rejects(queue.addGraph(graph), { code: "NOT_DURABLE" });
  await until(() => troubles.some((message) => /kept for another try.*0 of 1 replicas/.test(message)));
  const waitingIn = async (url) => {
    await using other = new Queue("other", { ...t.options, connection: url });
    return (await other.getJobCounts()).wait;
  };
  assert.equal(await waitingIn(primary.url), 0, "the other queue's job is still held back");
  await failover();
  assert.deepEqual((await queue.getJobs()).jobs, []);
  assert.equal(await waitingIn(address.url), 0);
});

test("adds keep their order through a failover, though a call between them has had its answer", async (t) => {
  const { primary, replica, feed, address, failover } = await pair(t);
  const queue = queueOn(t, address.url, { durability });
  const job = await queue.add("first", {});
  const onPrimary = queueOn(t, primary.url);
  const stored = (count) => until(async () => (await onPrimary.getJobCounts()).wait === count);
  await job.log("opens the link for calls that wait for no replica");
  feed.silence();
  // The failover loses the line that the second add comes after, so that add has to be sent once more.
  const logging = job.log("lost");
  const second = queue.add("second", {});
  await Promise.all([logging, stored(2)]);
  await job.log("answered while the second add waits");
  const third = queue.add("third", {});
  await failover();
  await ownServer(t, "--replicaof", replica.host, String(replica.port));
  await Promise.all([second, third]);
  const { jobs } = await queue.getJobs({ state: "wait" });
  assert.deepEqual(
    jobs.map(({ name }) => name),
    ["first", "second", "third"],
  );
});

test("with the replica down, a queue still tells itself, and an add across queues says why it failed", async (t) => {
  const { primary, feed } = await pair(t);
  feed.silence();
  const queue = queueOn(t, primary.url);
  await queue.add("job", {}, { onFailure: { name: "undo" } });
  const handler = (job) => assert.equal(job.name, "undo");
  workerOn(t, primary.url, handler, hasty);
  await until(async () => (await queue.getJobCounts()).completed === 1);
  const flow = { name: "parent", data: {}, children: [{ name: "child", data: {}, queue: "other" }] };
  await assert.rejects(queueOn(t, primary.url, hasty).addFlow(flow), {
    code: "REDIS_UNAVAILABLE",
    message: /0 of 1 replicas.*none of the jobs was added/,
  });
});
