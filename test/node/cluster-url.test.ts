import assert from "node:assert/strict";
import { test } from "node:test";
import { listQueues, Queue, Worker } from "../../src/index.ts";
import { until } from "../support/harness.ts";
import { send, startCluster } from "../support/topologies.ts";

test("the URL of one node serves the whole Cluster", async () => {
  await using cluster = await startCluster({ nodeTimeout: 30_000 });
  const connection = cluster.servers[0].url;
  const names = ["a", "b", "c", "d"];
  const masters = await Promise.all(names.map(async (name) => (await cluster.masterOf(`{${name}}`)).port));
  assert.equal(new Set(masters).size, 3);
  for (const name of names) {
    await using queue = new Queue(name, { connection });
    await using _worker = new Worker(name, (job) => `${name}${job.data}`, { connection });
    assert.equal(await queue.addAndWait("job", 1), `${name}1`);
  }
  assert.deepEqual(await listQueues({ connection }), names);
});

test("closing while a call is being redirected by a slot's move rejects that call and nothing else", async () => {
  await using cluster = await startCluster({ nodeTimeout: 30_000 });
  const queue = new Queue("q", { connection: cluster.servers[0].url });
  await queue.waitUntilReady();
  const source = await cluster.masterOf("{q}");
  const target = cluster.servers.find((server) => server !== source);
  const slot = await send(source, "CLUSTER", "KEYSLOT", "{q}");
  await send(target, "CLUSTER", "SETSLOT", slot, "IMPORTING", await send(source, "CLUSTER", "MYID"));
  await send(source, "CLUSTER", "SETSLOT", slot, "MIGRATING", await send(target, "CLUSTER", "MYID"));
  await send(target, "CLIENT", "PAUSE", 4000);

  // Redis 6.0 does not count redirections, so the call's size tells that it has reached the source.
  const bytesRead = async () =>
    Number(/total_net_input_bytes:(\d+)/.exec(await send(source, "INFO", "stats"))[1]);
  const data = "x".repeat(300_000);
  const before = await bytesRead();
  const adding = assert.rejects(queue.add("job", data), { code: "OUTCOME_UNKNOWN" });
  await until(async () => (await bytesRead()) - before > data.length);
  await queue.close();
  await adding;
});
