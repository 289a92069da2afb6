import assert from "node:assert/strict";
import { timeToResume } from "../faults/outage.ts";
import { assertSound, ownProxy, ownServer, queueOn, workerOn } from "../faults/own-server.ts";
import { tap } from "../faults/tap.ts";
import { collect, gate, sleep, test, until } from "../support/harness.ts";
import { send } from "../support/topologies.ts";

const completed = (queue, count) => until(async () => (await queue.getJobCounts()).completed === count);
const plain = (length) => Array.from({ length }, () => ({ name: "job", data: {} }));
const blockedClient = (server) =>
  until(async () => /^id=(\d+) .* flags=b .* cmd=bzpopmin/m.exec(await send(server, "CLIENT", "LIST"))?.[1]);

test("an idle worker takes a new job after an outage, without waiting for its 30 s patrol", async () => {
  assert.ok((await timeToResume(1000)) < 15_000);
});

test("on a frozen server calls reject by their deadline, and the worker resumes after", async (t) => {
  const [server, held] = [await ownServer(t), gate()];
  const queue = queueOn(t, server.url);
  const hasty = queueOn(t, server.url, { requestTimeout: 500 });
  const worker = workerOn(t, server.url, () => held, { requestTimeout: 500 });
  const runs = collect(worker, "active");
  await queue.add("job", {});
  await until(async () => runs.length === 1 && (await hasty.getJobCounts().catch(() => {})));
  await server.kill("SIGSTOP");
  held.open();
  await assert.rejects(hasty.add("job", {}, { jobId: "sent" }), { code: "OUTCOME_UNKNOWN" });
  await assert.rejects(hasty.add("job", {}, { jobId: "unsent" }), { code: "REDIS_UNAVAILABLE" });
  await until(() => worker.errors.length > 0);
  assert.equal((await worker.health()).ok, false);
  await server.kill("SIGCONT");
  await queue.add("job", {}, { jobId: "sent" });
  await completed(queue, 2);
  assert.equal(await queue.getJob("unsent"), null);
  assert.equal(runs.length, 2);
  await assertSound(queue);
});

test("through READONLY an add waits, a result is kept, and health fails", async (t) => {
  const [server, held] = [await ownServer(t), gate()];
  const queue = queueOn(t, server.url, { requestTimeout: "1m" });
  const worker = workerOn(t, server.url, () => held, { concurrency: 2 });
  const runs = collect(worker, "active");
  await queue.add("job", {});
  await until(() => runs.length === 1);
  await blockedClient(server);
  // A primary that never answers, so that the server keeps its data.
  const nowhere = await ownProxy(t, server.url);
  nowhere.silence();
  await send(server, "REPLICAOF", nowhere.host, nowhere.port);
  assert.equal((await worker.health()).ok, false);
  held.open();
  const adding = queue.add("job", {});
  await until(() =>
    [queue, worker].every(({ errors }) => errors.some(({ message }) => /READONLY/.test(message))),
  );
  await send(server, "REPLICAOF", "NO", "ONE");
  await adding;
  await completed(queue, 2);
  assert.equal(runs.length, 2);
  await assertSound(queue);
});

test("a worker backs off from a server that keeps refusing it", async (t) => {
  const server = await ownServer(t);
  const nowhere = await ownProxy(t, server.url);
  nowhere.silence();
  await send(server, "REPLICAOF", nowhere.host, nowhere.port);
  const connections = async () =>
    Number(/total_connections_received:(\d+)/.exec(await send(server, "INFO", "stats"))[1]);
  const [before, began] = [await connections(), performance.now()];
  workerOn(t, server.url);
  await until(async () => (await sleep(500).then(connections)) > before + 8);
  const perSecond = ((await connections()) - before) / ((performance.now() - began) / 1000);
  assert.ok(perSecond < 40, `${perSecond} connections a second`);
});

test("through LOADING an add waits, and the worker resumes", async (t) => {
  const server = await ownServer(t, "--key-load-delay", "100000", "--rdbcompression", "no");
  let refusals = 0;
  const rewrite = (reply) => {
    if (reply.includes("-LOADING")) refusals++;
    return reply;
  };
  const proxy = await ownProxy(t, server.url, { rewrite });
  const queue = queueOn(t, proxy.url, { requestTimeout: "1m" });
  workerOn(t, proxy.url);
  await queue.add("job", {}, { delay: 1000 });
  // While it loads, the server answers clients once for every 2 MB.
  for (let i = 0; i < 30; i++) await send(server, "SETRANGE", `ballast:${i}`, 2_200_000, "x");
  await send(server, "SAVE");
  await server.kill();
  await Promise.all([server.restart(), queue.add("job", {})]);
  assert.ok(refusals > 0);
  await completed(queue, 2);
  await assertSound(queue);
});

test("after UNBLOCKED the worker waits in Redis again, and takes the next job", async (t) => {
  const server = await ownServer(t);
  const queue = queueOn(t, server.url);
  workerOn(t, server.url);
  await until(
    async () => (await send(server, "CLIENT", "UNBLOCK", await blockedClient(server), "ERROR")) === 1,
  );
  await blockedClient(server);
  await queue.add("job", {});
  await completed(queue, 1);
  await assertSound(queue);
});

test("at maxmemory adds are refused whole, and workers drain until they fit again", async (t) => {
  const server = await ownServer(t, "--maxmemory", "8mb");
  const queue = queueOn(t, server.url);
  let accepted = 0;
  const fill = async () => {
    for (; accepted < 1000; accepted++) await queue.add("job", "x".repeat(50_000));
  };
  await assert.rejects(fill(), { code: "REDIS_FULL", message: /maxmemory/ });
  await send(server, "CONFIG", "SET", "maxmemory", "4mb");
  await assert.rejects(queue.add("job", {}, { priority: 1 }), { code: "REDIS_FULL" });
  await assert.rejects(queue.addFlow({ name: "job", children: [{ name: "job" }] }), { code: "REDIS_FULL" });
  assert.equal((await queue.getJobCounts()).wait, accepted);
  const worker = workerOn(t, server.url, undefined, { removeOnComplete: true });
  await until(async () => (await queue.getMetrics()).completed === accepted);
  assert.deepEqual(worker.errors, []);
  await queue.add("job", {});
  await assertSound(queue);
});

test("at maxmemory a worker still renews, retries, stores steps and runs children", async (t) => {
  const server = await ownServer(t);
  const queue = queueOn(t, server.url);
  await queue.add("parent", {}, { attempts: 2, backoff: 10 });
  await send(server, "CONFIG", "SET", "maxmemory", 1);
  const handler = async (job) => {
    if (job.name === "child") return sleep(300);
    await job.step("step", () => job.updateProgress(50));
    await job.runChildren("children", [{ name: "child", data: {} }]);
    if (job.attemptsMade === 0) throw new Error("once more");
  };
  const worker = workerOn(t, server.url, handler, { lockRenewTime: 100 });
  await completed(queue, 2);
  await until(async () => (await worker.health()).ok);
  assert.deepEqual(worker.errors, []);
  await assertSound(queue);
});

test("a flushed script cache costs no job, and changes no order", async (t) => {
  const server = await ownServer(t);
  const queue = queueOn(t, server.url);
  const ran = [];
  const worker = workerOn(t, server.url, (job) => ran.push(job.id), { concurrency: 7 });
  const added = [];
  for (let round = 0; round < 5; round++) {
    const [jobs] = await Promise.all([queue.addBulk(plain(1200)), send(server, "SCRIPT", "FLUSH")]);
    added.push(...jobs.map((job) => job.id));
    await send(server, "SCRIPT", "FLUSH");
  }
  await completed(queue, added.length);
  assert.deepEqual(ran.toSorted(), added.toSorted());
  const { jobs } = await queue.getJobs({ state: "completed", limit: 10_000 });
  const startOf = new Map(jobs.map((job) => [job.id, job.processedOn]));
  assert.ok(added.every((id, i) => i === 0 || startOf.get(added[i - 1]) <= startOf.get(id)));
  assert.deepEqual([...queue.errors, ...worker.errors], []);
  await assertSound(queue);
});

/** A queue whose next add is held up on its way, while the link that replaces that one works. */
async function withStrayAdd(t, server) {
  const strays = [];
  let holding = false;
  const connection = tap(server.url, ({ script, args, send: pass }) => {
    if (!holding || script !== "add") return pass();
    holding = false;
    strays.push(args);
    return new Promise(() => {});
  });
  const queue = queueOn(t, connection, { requestTimeout: 3000 });
  await queue.add("first", {});
  holding = true;
  return { queue, deliverStray: () => send(server, "EVALSHA", ...strays[0]) };
}

for (const [code, limit] of Object.entries({
  REDIS_FULL: (server, _queue, size) => send(server, "CONFIG", "SET", "maxmemory", size ?? 0),
  QUEUE_FULL: (_server, queue, size) => queue.setMaxSize(size),
})) {
  test(`an add does not reject with ${code} while an earlier sending of it may yet arrive`, async (t) => {
    const server = await ownServer(t);
    const { queue, deliverStray } = await withStrayAdd(t, server);
    const operator = queueOn(t, server.url);
    await limit(server, operator, 1);
    await assert.rejects(queue.add("second", {}), { code: "OUTCOME_UNKNOWN", message: new RegExp(code) });
    await limit(server, operator, null);
    await deliverStray();
    assert.equal((await queue.getJobCounts()).wait, 2);
  });
}

test("a sending that arrives after its client has closed adds no second job", async (t) => {
  const server = await ownServer(t);
  const { queue, deliverStray } = await withStrayAdd(t, server);
  await queue.add("second", {});
  await queue.close();
  await deliverStray();
  const reader = queueOn(t, server.url);
  assert.equal((await reader.getJobCounts()).wait, 2);
  await assertSound(reader);
});
