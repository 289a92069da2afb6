// A queue lives on one master of a Cluster. To use them all, spread the work over several queues.
import assert from "node:assert/strict";
import { crc32 } from "node:zlib";
import { Cluster } from "ioredis";
import { Queue, Worker } from "../src/index.ts";
import { startCluster } from "../test/support/topologies.ts";

// Three masters on this machine. With a Cluster of your own, give `new Cluster` its addresses.
const cluster = await startCluster({ nodeTimeout: 15_000 });
const connection = new Cluster(cluster.nodes);
const options = { connection, prefix: "example-cluster" };
const queues = [0, 1, 2, 3].map((shard) => new Queue(`emails-${shard}`, options));

// A user's jobs always go to one queue, as groups, deduplication and dependencies work within a queue.
const queueOf = (user: string) => queues[crc32(user) % queues.length] as Queue;
const users = Array.from({ length: 600 }, (_, i) => `user-${i}`);
await Promise.all(users.map((user) => queueOf(user).add("welcome", { user })));

const ports = new Set<number>();
let sent = 0;
for (const queue of queues) {
  // A service would leave a worker running on each queue. This one stops when its queue is empty.
  const worker = new Worker(queue.name, () => sent++, { ...options, concurrency: 20 });
  const { completed } = await worker.runOnce();
  const { port } = await cluster.masterOf(`{${queue.name}}`);
  ports.add(port);
  console.log(`${queue.name}: ${completed} jobs, on the master at port ${port}`);
  await Promise.all([worker.close(), queue.close()]);
}
assert.equal(sent, users.length);
assert.equal(ports.size, 3);

connection.disconnect();
await cluster.stop();
