import assert from "node:assert/strict";
import { once } from "node:events";
import { startRedis } from "../../src/extras/testing/start-redis.ts";
import { Queue, Worker } from "../../src/index.ts";
import { toDriver } from "../../src/redis/ioredis.ts";
import { redisUrl, test, until } from "../support/harness.ts";
import { spawnScript } from "../support/runtime.ts";
import { findBinary } from "../support/servers.ts";

const range = (size) => Array.from({ length: size }, (_, i) => i);
const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);
const addUp = async (job) =>
  job.name === "part" ? job.data : sum(Object.values(await job.getDependencyResults()));

/**
 * Runs a workload at 1,000 jobs and at 10,000, on a server of its own. Work is counted in Redis commands,
 * which a busy machine does not change: in all, and between one reply and the next.
 */
async function assertLinearAndBounded(t, workload) {
  const server = await startRedis({ binary: await findBinary() });
  t.defer(() => server.stop());
  const driver = toDriver(server.url, "connection");
  const totals = [];
  for (const size of [1000, 10_000]) {
    const readings = [];
    const openLink = (exclusive) => {
      const link = driver.openLink(exclusive);
      const send = async (command, args) => {
        if (!command.startsWith("eval")) return link.send(command, args);
        const [reply, stats] = await Promise.all([link.send(command, args), link.send("info", ["stats"])]);
        readings.push(Number(/total_commands_processed:(\d+)/.exec(stats)[1]));
        return reply;
      };
      return Object.create(link, { send: { value: send } });
    };
    const options = { connection: { ...driver, openLink }, prefix: `size-${size}`, requestTimeout: "1m" };
    await using queue = new Queue("q", options);
    await queue.waitUntilReady();
    await workload(queue, options, size);
    readings.sort((a, b) => a - b);
    const longest = Math.max(...readings.slice(1).map((reading, i) => reading - readings[i]));
    assert.ok(longest < 6000, `one script ran ${longest} commands`);
    totals.push(readings.at(-1) - readings[0]);
    assert.deepEqual((await queue.verify()).problems, []);
  }
  assert.ok(
    totals[1] < totals[0] * 15,
    `ten times the jobs took ${totals[1] / totals[0]} times the commands`,
  );
}

test("a 10,000-way fan-in gets every result, with linear work in bounded scripts", (t) =>
  assertLinearAndBounded(t, async (queue, options, size) => {
    const children = range(size).map((data) => ({ name: "part", data, opts: { removeOnComplete: true } }));
    const { job } = await queue.addFlow({ name: "sum", children });
    await using _ = new Worker("q", addUp, { ...options, concurrency: 100 });
    assert.equal(await job.waitUntilFinished(), sum(range(size)));
  }));

test("a failure cascades down a flow 10,000 deep and a retry undoes it, with linear work in bounded scripts", (t) =>
  assertLinearAndBounded(t, async (queue, _, size) => {
    const flow = range(size - 1).reduce((child) => ({ name: "link", children: [child] }), { name: "first" });
    const { job: last } = await queue.addFlow(flow);
    const first = await queue.claim({ lockDuration: "1h" });
    await queue.fail(first.id, first.token, new Error("disk full"));
    assert.equal((await queue.getJobCounts()).failed, size);
    const { failedReason } = await queue.getJob(last.id);
    assert.match(
      failedReason,
      new RegExp(`^dependency "\\w+" failed, because dependency "${first.id}" failed: disk full$`),
    );
    await queue.retry(first.id);
    const { wait, blocked } = await queue.getJobCounts();
    assert.deepEqual([wait, blocked], [1, size - 1]);
  }));

test("cancelling a parent reaches its 10,000 children, with linear work in bounded scripts", (t) =>
  assertLinearAndBounded(t, async (queue, options, size) => {
    const children = range(size).map((data) => ({ name: "part", data, opts: { delay: "1h" } }));
    const parent = await queue.add("parent", {});
    await new Worker("q", (job) => job.runChildren("parts", children), {
      ...options,
      autorun: false,
    }).runOnce();
    assert.equal((await queue.getJobCounts()).delayed, size);
    await queue.cancel(parent.id);
    assert.equal((await queue.getJobCounts()).cancelled, size + 1);
  }));

async function dieAdding(t, name, size, lastWords) {
  const child = spawnScript("test/programs/dying-adder.ts", [
    redisUrl,
    t.prefix,
    name,
    String(size),
    lastWords,
  ]);
  t.defer(() => child.kill("SIGKILL"));
  let errors = "";
  child.stderr.on("data", (text) => (errors += text));
  assert.equal((await once(child, "close"))[1], "SIGKILL", errors);
}

/** The first call that carries edges, or links a parent to children: by then, all the jobs are staged. */
const [WHILE_LINKING, WHILE_ADOPTING] = ['"edges":', '"children":["'];

test("a large add whose process dies midway leaves nothing behind, and a parent adds its children anew", async (t) => {
  const [queue, family] = [t.queue(), t.queue({}, "children")];
  await queue.add("part", 0, { jobId: "stored" });
  const parent = await family.add("parent", {});
  await Promise.all([
    dieAdding(t, t.name, 10_000, WHILE_LINKING),
    dieAdding(t, "children", 1000, WHILE_ADOPTING),
  ]);
  assert.equal(await t.redis.hlen(t.key("jobs")), 10_002);
  assert.deepEqual(
    (await queue.getJobs()).jobs.map(({ id }) => id),
    ["stored"],
  );
  assert.equal(await queue.getJob("sum"), null);

  const ran = [];
  t.worker((job) => ran.push(job.id));
  const parts = range(1000).map((data) => ({ name: "part", data }));
  t.worker(
    (job) => (job.name === "part" ? job.data : job.runChildren("parts", parts)),
    { concurrency: 100 },
    "children",
  );
  assert.deepEqual(await parent.waitUntilFinished(), range(1000));
  await until(async () => (await t.redis.hlen(t.key("jobs"))) === 1, 90_000);
  await until(async () => (await t.redis.hlen(t.key("jobs", "children"))) === 1001);
  assert.deepEqual([ran, await queue.getDependents("stored")], [["stored"], []]);
});

test("a large graph whose process dies just after its last call is finished by the workers", async (t) => {
  const queue = t.queue();
  await queue.add("part", 0, { jobId: "stored" });
  await dieAdding(t, t.name, 3000, '"state":"open"');
  assert.ok((await queue.getJobCounts()).wait < 3000);
  t.worker(addUp, { concurrency: 100 });
  await t.counts({ completed: 3002 });
  assert.equal((await queue.getJob("sum")).returnValue, sum(range(3000)));
});

test("a large graph with an unknown id at its very end is refused, and leaves nothing behind", async (t) => {
  const nodes = range(2000).map((i) => ({ ref: `${i}`, name: "link", dependsOn: i > 0 ? [`${i - 1}`] : [] }));
  nodes.push({ ref: "last", name: "link", opts: { dependsOn: ["nobody"] } });
  await assert.rejects(t.queue().addGraph(nodes), { code: "UNKNOWN_DEPENDENCY", message: /"nobody"/ });
  assert.equal(await t.redis.exists(...["jobs", "statuses", "notes", "index"].map((name) => t.key(name))), 0);
});
