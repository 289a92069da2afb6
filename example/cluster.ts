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

const names = Array.from({ length: 6 }, (_, shard) => `emails-${shard}`);
const queues = names.map((name) => new Queue<{ user: string }, string>(name, options));
const workers = names.map(
  (name) =>
    new Worker<{ user: string }, string>(name, (job) => `sent to ${job.data.user}`, {
      ...options,
      concurrency: 20,
    }),
);

// A user's jobs always go to one queue, as groups, deduplication and dependencies work within a queue.
const queueOf = (user: string) => queues[crc32(user) % queues.length] as (typeof queues)[number];
const users = Array.from({ length: 600 }, (_, i) => `user-${i}`);
const results = await Promise.all(users.map((user) => queueOf(user).addAndWait("welcome", { user })));
assert.deepEqual(
  results,
  users.map((user) => `sent to ${user}`),
);

const ports = new Set<number>();
for (const queue of queues) {
  const { port } = await cluster.masterOf(`{${queue.name}}`);
  ports.add(port);
  console.log(`${queue.name}: ${(await queue.getJobCounts()).completed} jobs, on the master at port ${port}`);
}
assert.equal(ports.size, 3);

await Promise.all([...workers, ...queues].map((client) => client.close()));
connection.disconnect();
await cluster.stop();
