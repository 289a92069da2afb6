// The memory of a campaign's dispatch, in the process and in Redis, and how soon a cancellation takes hold.
// node --expose-gc --import tsx test/bench/campaign-memory.ts [recipients…]    (default: 100000 1000000)
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { Redis } from "ioredis";
import {
  cancelCampaign,
  createNotifyWorker,
  deleteCampaign,
  dispatchCampaign,
  getCampaign,
} from "../../src/extras/notify/index.ts";
import { Queue } from "../../src/index.ts";
import { startServer } from "../support/servers.ts";

const megabytes = (bytes: number) => `${(bytes / 1e6).toFixed(1)} MB`;

async function measure(count: number, collectGarbage: () => void): Promise<void> {
  const server = await startServer();
  const redis = new Redis(server.url);
  const info = async (field: string) =>
    Number(new RegExp(`^${field}:(\\S+)`, "m").exec(await redis.info())?.[1]);
  const redisMemory = () => info("used_memory");
  const redisCpu = async () => (await info("used_cpu_user")) + (await info("used_cpu_sys"));
  const seconds = async (work: () => Promise<unknown>) => {
    const [began, cpu] = [performance.now(), await redisCpu()];
    await work();
    const elapsed = (performance.now() - began) / 1000;
    return `${elapsed.toFixed(1)} s, with ${((await redisCpu()) - cpu).toFixed(1)} s of Redis CPU`;
  };
  const queue = new Queue("notify", { connection: server.url });
  const empty = await redisMemory();
  let [heap, resident] = [0, 0];

  const dispatch = await seconds(() =>
    dispatchCampaign(queue, {
      id: "c",
      channel: "email",
      page: (offset, limit) => Array.from({ length: Math.min(limit, count - offset) }, (_, i) => offset + i),
      recipient: (n) => `user${n}@example.test`,
      message: (n) => ({ subject: "Spring sale", text: `Your code is SPRING-${n}.` }),
      onProgress({ read }) {
        resident = Math.max(resident, process.memoryUsage.rss());
        if (read % 20_000 !== 0 && read !== count) return;
        collectGarbage();
        heap = Math.max(heap, process.memoryUsage().heapUsed);
      },
    }),
  );
  assert.equal((await getCampaign(queue, "c"))?.enqueued, count);
  const stored = (await redisMemory()) - empty;

  let lastSend = 0;
  const send = () => {
    lastSend = performance.now();
  };
  const worker = createNotifyWorker("notify", { connection: server.url, channels: { email: { send } } });
  while (lastSend === 0) await sleep(10);
  let cancelledAt = 0;
  const cancel = await seconds(() => {
    cancelledAt = performance.now();
    return cancelCampaign(queue, "c");
  });
  await worker.close();
  const remove = await seconds(() => deleteCampaign(queue, "c"));

  let left = 0;
  for (const key of await redis.keys("*")) left += Number(await redis.memory("USAGE", key));

  console.table({
    recipients: count,
    "dispatch time": dispatch,
    "peak live heap": megabytes(heap),
    "peak resident memory": megabytes(resident),
    "Redis, all waiting": megabytes(stored),
    "last send after cancelCampaign": `${Math.max(0, lastSend - cancelledAt).toFixed(0)} ms`,
    "cancelCampaign time": cancel,
    "deleteCampaign time": remove,
    "the queue's keys after deletion": `${left} bytes`,
  });
  await queue.close();
  redis.disconnect();
  await server.stop();
}

const counts = process.argv.length > 2 ? process.argv.slice(2) : ["100000", "1000000"];
assert.ok(globalThis.gc, "run it with node --expose-gc");
assert.ok(
  counts.every((count) => /^[1-9]\d*$/.test(count)),
  "the arguments are numbers of recipients",
);
if (counts.length === 1) await measure(Number(counts[0]), globalThis.gc);
else {
  // A process for each, so that one's peak is not the next one's start.
  for (const count of counts) {
    const { status } = spawnSync(process.execPath, [...process.execArgv, import.meta.filename, count], {
      stdio: "inherit",
    });
    if (status !== 0) process.exitCode = 1;
  }
}
