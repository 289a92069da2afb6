import assert from "node:assert/strict";
import { ownProxy, workerOn } from "./faults/own-server.ts";
import { gate, redisUrl, test, until } from "./support/harness.ts";

/** A busy machine can miss one probe's deadline. */
const healthy = (worker) =>
  until(async () => {
    const health = await worker.health();
    return health.ok && health;
  });

test("health gives the status, the running jobs and a round trip's time, through a worker's life", async (t) => {
  const [queue, held] = [t.queue(), gate()];
  const worker = t.worker(() => held, { autorun: false });
  assert.deepEqual(await worker.health(), {
    ok: false,
    status: "idle",
    active: 0,
    reason: "the worker is idle",
  });
  await worker.run();
  await queue.add("job", {});
  await until(async () => (await worker.health()).active === 1);
  const { latency, ...rest } = await healthy(worker);
  assert.deepEqual(rest, { ok: true, status: "running", active: 1 });
  assert.ok(latency > 0);
  await worker.pause(true);
  assert.equal((await healthy(worker)).status, "paused");
  const closing = worker.close();
  assert.equal((await healthy(worker)).status, "closing");
  held.open();
  await closing;
  assert.deepEqual(await worker.health(), {
    ok: false,
    status: "closed",
    active: 0,
    reason: "the worker is closed",
  });
});

test("health fails while the connection is open but silent, and passes again after", async (t) => {
  const proxy = await ownProxy(t, redisUrl);
  const worker = workerOn(t, proxy.url, undefined, { requestTimeout: 500 });
  await healthy(worker);
  proxy.silence();
  const { ok, status, reason } = await worker.health();
  assert.deepEqual({ ok, status }, { ok: false, status: "running" });
  assert.match(reason, /did not answer/);
  proxy.resume();
  await healthy(worker);
});

test("health names the cause when Redis has never been reached", async (t) => {
  const proxy = await ownProxy(t, redisUrl);
  proxy.refuse();
  const worker = workerOn(t, proxy.url);
  await until(() => worker.errors.length > 0);
  const { ok, reason } = await worker.health();
  assert.equal(ok, false);
  assert.match(reason, /refused/i);
  await proxy.accept();
  await healthy(worker);
});

test("a queue in a newer format is refused by producers, readers and workers, and left as it is", async (t) => {
  const queue = t.queue();
  for (let i = 0; i < 3; i++) await queue.add("job", {});
  await t.redis.hset(t.key("meta"), "version", "3");
  const before = await t.redis.hgetall(t.key("meta"));
  const refusal = { code: "UNSUPPORTED_FORMAT", message: /format 3.*upgrade/ };
  await assert.rejects(queue.add("job", {}), refusal);
  await assert.rejects(queue.getJobCounts(), refusal);
  await assert.rejects(queue.obliterate({ force: true }), refusal);
  const worker = workerOn(t, t.options.connection);
  await until(() => worker.errors.length > 0);
  assert.equal(worker.errors[0].code, refusal.code);
  await until(async () => refusal.message.test((await worker.health()).reason));
  assert.deepEqual(await t.redis.hgetall(t.key("meta")), before);
  await t.redis.hset(t.key("meta"), "version", "1");
  await t.counts({ completed: 3 });
});
