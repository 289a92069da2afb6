// Servers that are cold, full, capped or restricted.
import assert from "node:assert/strict";
import process from "node:process";
import { Redis } from "ioredis";
import { assertSound, owned, ownServer, queueOn, workerOn } from "../faults/own-server.ts";
import { collect, sleep, test, until } from "../support/harness.ts";
import { send, startReplicated } from "../support/topologies.ts";

const range = (length) => Array.from({ length }, (_, i) => i);

test("calls that meet a cold script cache together send one copy of the script", async (t) => {
  const server = await ownServer(t);
  const queue = queueOn(t, server.url, { requestTimeout: "1m" });
  const jobs = await queue.addBulk(range(12_000).map((data) => ({ name: "job", data })));
  await send(server, "SCRIPT", "FLUSH");
  await send(server, "CONFIG", "RESETSTAT");
  const read = await Promise.all(jobs.slice(0, 2000).map(({ id }) => queue.getJob(id)));
  const removed = await Promise.all(jobs.map(({ id }) => queue.remove(id)));
  assert.ok(read.every((job, i) => job.data === i) && removed.every(Boolean));
  assert.match(await send(server, "INFO", "commandstats"), /cmdstat_eval:calls=2,/);
});

const CAPS = {
  "proto-max-bulk-len": "2mb",
  // Redis hangs up on this one without a word.
  "client-query-buffer-limit": "2mb",
};

for (const [setting, value] of Object.entries(CAPS)) {
  test(`a value over the server's ${setting} fails by name, and alone`, async (t) => {
    const server = await ownServer(t, `--${setting}`, value);
    const large = "x".repeat(11_000_000);
    const queue = queueOn(t, server.url);
    const handler = async (job) => {
      if (job.name === "data") return job.updateData(large).catch((error) => error.code);
      return job.name === "result" ? large : "x".repeat(job.data);
    };
    const names = ["small", "result", "small", "data", "small"];
    const jobs = await queue.addBulk(
      names.map((name, i) => ({ name, data: i === 4 ? 1_500_000 : 1, opts: { attempts: 3 } })),
    );
    const worker = workerOn(t, server.url, handler, { concurrency: 5 });
    const failed = collect(worker, "failed");
    await until(async () => (await queue.getJobCounts()).completed === 4 && failed.length === 1);
    const stored = await queue.getJob(jobs[1].id);
    assert.deepEqual(
      [stored.state, stored.failedCode, stored.attemptsMade],
      ["failed", "PAYLOAD_TOO_LARGE", 1],
    );
    assert.match(stored.failedReason, /the result cannot be stored.*proto-max-bulk-len/);
    assert.equal((await queue.getJob(jobs[3].id)).returnValue, "PAYLOAD_TOO_LARGE");

    await worker.close();
    const adds = await Promise.allSettled([1, large, 2].map((data) => queue.add("job", data)));
    assert.deepEqual(
      adds.map(({ reason }) => reason?.code),
      [undefined, "PAYLOAD_TOO_LARGE", undefined],
    );
    assert.equal((await queue.getJobCounts()).wait, 2);
    await assertSound(queue);
  });
}

test("where WAIT is forbidden, a durable add is stored and says NOT_DURABLE", async (t) => {
  const forbidding = await ownServer(t);
  await send(forbidding, "ACL", "SETUSER", "default", "-wait");
  for (const server of [forbidding, await ownServer(t, "--rename-command", "WAIT", "")]) {
    const queue = queueOn(t, server.url, { durability: { replicas: 1 } });
    await assert.rejects(queue.add("job", {}), { code: "NOT_DURABLE", message: /does not allow WAIT/ });
    assert.equal((await queue.getJobCounts()).wait, 1);
  }
});

test("with the replica down, adds that follow one another each say NOT_DURABLE", async (t) => {
  const { url, replicas } = await owned(t, startReplicated());
  const queue = queueOn(t, url, { requestTimeout: "4s", durability: { replicas: 1, timeout: "2s" } });
  await queue.add("job", {});
  await replicas[0].kill();
  const adds = range(8).map((i) =>
    sleep(20 * i)
      .then(() => queue.add("job", {}))
      .catch((error) => error.code),
  );
  assert.deepEqual(await Promise.all(adds), Array(8).fill("NOT_DURABLE"));
  assert.equal((await queue.getJobCounts()).wait, 9);
});

test("a worker says so when Redis comes back without its queue, and not when it comes back whole", async (t) => {
  const server = await ownServer(t);
  const queue = queueOn(t, server.url);
  const worker = workerOn(t, server.url, () => "done");
  const losses = () => worker.errors.filter(({ code }) => code === "QUEUE_LOST");
  await queue.upsertJobScheduler("nightly", { every: "1d" }, { name: "job" });
  await queue.addAndWait("job", {});
  await send(server, "SAVE");
  await server.restart();
  await queue.addAndWait("job", {});
  assert.deepEqual(losses(), []);

  await send(server, "FLUSHALL");
  await send(server, "SAVE");
  await server.restart();
  await queue.addAndWait("job", {});
  await until(() => losses().length > 0);
  assert.match(losses()[0].message, /schedules/);
  assert.deepEqual([losses().length, (await queue.getWorkers()).length], [1, 1]);
});

test("a server at maxclients is named as the cause, and is used once it has room", async (t) => {
  const server = await ownServer(t);
  const admin = new Redis(server.url);
  t.defer(() => admin.disconnect());
  await admin.config("SET", "maxclients", 1);
  for (const _ of range(5)) {
    await using hasty = queueOn(t, server.url, { requestTimeout: 500 });
    await assert.rejects(hasty.add("job", {}), {
      code: "REDIS_UNAVAILABLE",
      message: /max number of clients/,
    });
    assert.match(hasty.errors[0].message, /max number of clients/);
  }
  const adding = queueOn(t, server.url).add("job", {});
  await admin.config("SET", "maxclients", 100);
  await adding;
});

test("a policy that evicts only keys with an expiry gives no warning", async (t) => {
  const warnings = collect(process, "warning");
  const server = await ownServer(t, "--maxmemory", "100mb", "--maxmemory-policy", "volatile-lru");
  await queueOn(t, server.url).add("job", {});
  assert.deepEqual(warnings, []);
});

test("a server that refuses TIME in scripts is refused by name, before anything is written", async (t) => {
  const forbidding = await ownServer(t);
  await send(forbidding, "ACL", "SETUSER", "default", "-time");
  for (const server of [forbidding, await ownServer(t, "--rename-command", "TIME", "")]) {
    const refusal = { code: "UNSUPPORTED_SERVER", message: /TIME command in scripts/ };
    await assert.rejects(queueOn(t, server.url).waitUntilReady(), refusal);
    await assert.rejects(queueOn(t, server.url).add("job", {}), refusal);
    const worker = workerOn(t, server.url);
    const ready = collect(worker, "ready");
    await until(() => worker.errors.length > 0);
    assert.deepEqual([worker.errors[0].code, ready, await send(server, "DBSIZE")], [refusal.code, [], 0]);
  }
});
