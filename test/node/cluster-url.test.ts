import assert from "node:assert/strict";
import { test } from "node:test";
import { listQueues, Queue, Worker } from "../../src/index.ts";
import { startCluster } from "../support/topologies.ts";

test("the URL of one node serves the whole Cluster", async () => {
  await using cluster = await startCluster({});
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
