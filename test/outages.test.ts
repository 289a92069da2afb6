import assert from "node:assert/strict";
import { once } from "node:events";
import { Redis } from "ioredis";
import { Redis as Redis5 } from "ioredis5";
import { toDriver } from "../src/redis/ioredis.ts";
import { scripts } from "../src/store/scripts.generated.ts";
import { collect, gate, redisUrl, sleep, test, until } from "./support/harness.ts";
import { startProxy } from "./support/proxy.ts";
import { startServer } from "./support/servers.ts";

const direct = { connection: redisUrl };
const ignore = () => {};
const UNSENT = { code: "REDIS_UNAVAILABLE", message: /unsent/ };
/** A script goes by its hash, or by its text if the server has not seen it yet. */
const calling = (script) => (request) =>
  request.includes(scripts[script].sha) || request.includes("\r\neval\r\n");

async function proxyFor(t) {
  const proxy = await startProxy(redisUrl);
  t.defer(() => proxy.stop());
  return proxy;
}

function usersClient(Client) {
  return (t, url) => {
    const client = new Client(url, { maxRetriesPerRequest: null }).on("error", ignore);
    t.defer(() => client.disconnect());
    return client;
  };
}

const CONNECTIONS = {
  "a URL": (_, url) => url,
  "a user's ioredis 6": usersClient(Redis),
  "a user's ioredis 5": usersClient(Redis5),
};

for (const [kind, connect] of Object.entries(CONNECTIONS)) {
  test(`on ${kind}, an add that is reported as unsent never appears, before or after the first connect`, async (t) => {
    const proxy = await proxyFor(t);
    proxy.refuse();
    const queue = t.queue({ connection: connect(t, proxy.url), requestTimeout: 300 }).on("error", ignore);
    const answers = () => queue.getJobCounts().catch(ignore);
    for (const _ of ["before", "after"]) {
      await Promise.all([
        assert.rejects(queue.add("n", null), UNSENT),
        assert.rejects(queue.addBulk(Array(6000).fill({ name: "n", data: null })), UNSENT),
        assert.rejects(queue.upsertJobScheduler("s", { every: 1 }, { name: "n" }), { code: UNSENT.code }),
        assert.rejects(queue.waitUntilReady(), { code: UNSENT.code }),
      ]);
      await proxy.accept();
      assert.equal((await until(answers)).wait, 0);
      await proxy.stop();
      await until(async () => !(await answers()));
    }
    assert.equal((await t.queue(direct).getJobCounts()).wait, 0);
  });

  test(`on ${kind}, an add whose reply is lost is stored once and is no duplicate`, async (t) => {
    const proxy = await proxyFor(t);
    const queue = t.queue({ connection: connect(t, proxy.url) });
    const adds = [{}, {}, { jobId: "a" }, { delay: "1h" }];
    for (const opts of adds) {
      const [job] = await Promise.all([queue.add("n", null, opts), proxy.dropNextReply(calling("add"))]);
      assert.equal(job.duplicate, false);
      assert.equal((await queue.getJob(job.id)).timestamp, job.timestamp);
    }
    const { wait, delayed } = await queue.getJobCounts();
    assert.deepEqual([wait, delayed], [3, 1]);
  });
}

test("an add to a silent server rejects as outcome unknown, and adding its id again is safe", async (t) => {
  const proxy = await proxyFor(t);
  const queue = t.queue({ connection: proxy.url, requestTimeout: 300 }).on("error", ignore);
  await until(() => queue.getJobCounts().catch(ignore));
  proxy.silence();
  await assert.rejects(queue.add("n", null, { jobId: "a" }), { code: "OUTCOME_UNKNOWN", message: /unknown/ });
  proxy.resume();
  await until(() => queue.add("n", null, { jobId: "a" }).catch(ignore));
  assert.equal((await t.queue(direct).getJobCounts()).wait, 1);
});

test("adds ride out an outage that is shorter than requestTimeout, in order", async (t) => {
  const proxy = await proxyFor(t);
  const queue = t.queue({ connection: proxy.url, requestTimeout: "30s" });
  const errors = collect(queue, "error");
  const adds = [await queue.add("n", 0)];
  await proxy.stop();
  for (let n = 1; n < 12; n++) {
    adds.push(queue.add("n", n));
    await new Promise(setImmediate);
  }
  await until(() => errors.length > 0);
  await proxy.accept();
  await Promise.all(adds);
  const started = [];
  t.worker((job) => void started.push(job.data), direct);
  await until(() => started.length === 12);
  assert.deepEqual(started, [...adds.keys()]);
  assert.deepEqual(
    errors.map(([error]) => error.code),
    ["REDIS_UNAVAILABLE"],
  );
});

for (const [kind, opts] of [["plain"], ["other", { reference: "r" }]]) {
  test(`a lost reply to an exchange repeats no ${kind} job and no event, and needs no lock to run out`, async (t) => {
    const proxy = await proxyFor(t);
    const queue = t.queue(direct);
    const numbers = [...Array(12).keys()];
    await queue.addBulk(numbers.map((data) => ({ name: "n", data, opts })));
    const started = [];
    let dropped = 0;
    const handler = (job) => {
      started.push(job.data);
      if (job.data % 4 === 2) void proxy.dropNextReply(calling("exchange")).then(() => dropped++);
    };
    const worker = t.worker(handler, { connection: proxy.url, lockDuration: "10m" });
    const [completed, errors] = [collect(worker, "completed"), collect(worker, "error")];
    await until(() => completed.length === 12 && dropped >= 2);
    assert.deepEqual([started, completed.map(([job]) => job.data), errors], [numbers, numbers, []]);
  });
}

test("a worker that starts without Redis, and loses it during a job, carries on by itself", async (t) => {
  const proxy = await proxyFor(t);
  const queue = t.queue(direct);
  proxy.refuse();
  const held = gate();
  const worker = t.worker(() => held, { connection: proxy.url, requestTimeout: 200, lockDuration: "10m" });
  const [errors, active, completed] = ["error", "active", "completed"].map((event) => collect(worker, event));
  await assert.rejects(worker.waitUntilReady(), { code: "REDIS_UNAVAILABLE", message: /ECONNREFUSED/ });
  await queue.add("n", 1);
  await proxy.accept();
  await until(() => active.length === 1);
  await proxy.stop();
  held.open();
  errors.length = 0;
  await until(() => errors.some(([error]) => /did not answer/.test(error.message)));
  assert.equal(completed.length, 0);
  await queue.add("n", 2);
  await proxy.accept();
  await until(() => completed.length === 2, 15_000);
  assert.equal(active.length, 2);
});

test("an idle worker whose connections are cut hears of the next job", async (t) => {
  const proxy = await proxyFor(t);
  const queue = t.queue(direct);
  const worker = t.worker(ignore, { connection: proxy.url });
  const drained = collect(worker, "drained");
  for (const round of [1, 2, 3]) {
    await queue.add("n", null);
    await until(() => drained.length === round, 10_000);
    proxy.cut();
  }
});

for (const minutes of [5, -5, -180]) {
  test(`delays, locks and schedules follow Redis's clock when the client's is ${minutes} minutes off`, async (t) => {
    const RealDate = Date;
    const now = () => RealDate.now() + minutes * 60_000;
    globalThis.Date = new Proxy(RealDate, {
      construct: (_, args, target) => Reflect.construct(RealDate, args.length ? args : [now()], target),
      get: (_, key) => (key === "now" ? now : RealDate[key]),
    });
    t.defer(() => {
      globalThis.Date = RealDate;
    });
    const queue = t.queue();
    const far = await queue.add("far", null, { delay: "2m" });
    const { next } = await queue.upsertJobScheduler("far", { every: "2m" }, { name: "far" });
    const cron = await queue.upsertJobScheduler("cron", { pattern: "* * * * *" }, { name: "cron" });
    await queue.removeJobScheduler("cron");
    for (const time of [far.timestamp, next - 120_000, cron.next])
      assert.ok(Math.abs(time - RealDate.now()) < 90_000);
    await queue.add("near", null, { delay: 100 });
    await queue.upsertJobScheduler("near", { every: 100, limit: 1 }, { name: "near" });
    const worker = t.worker(ignore);
    const [completed, stalled] = [collect(worker, "completed"), collect(worker, "stalled")];
    await until(() => completed.filter(([job]) => job.name === "near").length === 2, 10_000);
    for (const [job] of completed) assert.ok(job.name !== "near" || job.processedOn >= far.timestamp + 100);
    assert.deepEqual([completed.filter(([job]) => job.name === "far"), stalled], [[], []]);
  });
}

test("a queue that waits to hear ready hears it once Redis is there", async (t) => {
  const proxy = await proxyFor(t);
  proxy.refuse();
  const queue = t.queue({ connection: proxy.url, requestTimeout: 100 });
  const ready = collect(queue, "ready");
  assert.equal((await once(queue.on("error", ignore), "error"))[0].code, "REDIS_UNAVAILABLE");
  await proxy.accept();
  await until(() => ready.length === 1);
});

test("a user's commandTimeout neither fails an add nor stores it twice", async (t) => {
  const proxy = await proxyFor(t);
  const client = usersClient(Redis)(t, proxy.url);
  const queue = t.queue({ connection: client }).on("error", ignore);
  await queue.add("n", 0);
  client.options.commandTimeout = 30;
  proxy.silence();
  const adding = queue.add("n", 1);
  await once(queue, "error");
  client.options.commandTimeout = undefined;
  proxy.resume();
  assert.equal((await adding).duplicate, false);
  assert.equal((await queue.getJobCounts()).wait, 2);
});

test("a blocked event loop is not taken for an outage", async (t) => {
  const queue = t.queue({ requestTimeout: 700 });
  await until(() => queue.add("n", 0).catch(ignore));
  const errors = collect(queue, "error");
  const adding = queue.add("n", 1);
  await sleep(0);
  for (const end = performance.now() + 800; performance.now() < end; );
  assert.deepEqual([(await adding).data, errors], [1, []]);
});

test("a queue and a worker carry on when Redis comes back empty", async (t) => {
  const server = await startServer();
  t.defer(() => server.stop());
  const queue = t.queue({ connection: server.url }).on("error", ignore);
  const held = gate();
  const worker = t.worker((job) => job.name === "slow" && held, { connection: server.url, concurrency: 2 });
  const [completed, errors] = [collect(worker, "completed"), collect(worker, "error")];
  const [[lost]] = await Promise.all([once(worker, "active"), queue.add("slow", 0)]);
  for (const n of [1, 2, 3, 4]) {
    if (n === 3) await server.restart();
    await queue.add("n", n);
    await until(() => completed.length === n, 15_000);
  }
  held.open();
  await until(() => errors.some(([error, job]) => error.code === "LOCK_LOST" && job === lost));
  const { active, completed: kept } = await queue.getJobCounts();
  assert.deepEqual([active, kept, (await queue.verify()).problems], [0, 2, []]);
});

test("over a slow link, only a few calls of a large bulk wait for one another", async (t) => {
  const inner = toDriver(t.options.connection, "connection");
  let [waiting, most] = [0, 0];
  const openLink = (exclusive) => {
    const link = inner.openLink(exclusive);
    const send = async (command, args) => {
      if (command !== "evalsha") return link.send(command, args);
      most = Math.max(most, ++waiting);
      // Over a hundredth of the request timeout.
      const [reply] = await Promise.all([link.send(command, args), sleep(110)]).finally(() => waiting--);
      return reply;
    };
    return Object.create(link, { send: { value: send } });
  };
  const queue = t.queue({ connection: { ...inner, openLink } });
  await queue.addBulk(Array.from({ length: 20 }, () => ({ name: "job", data: "x".repeat(100_000) })));
  assert.equal(most, 4);
  await t.counts({ wait: 20 });
});
