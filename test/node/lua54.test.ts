// The built scripts, run by Debian's lua5.4. `npm test -- --server lua5.4` runs the whole shared suite that way.
import assert from "node:assert/strict";
import { existsSync, readFileSync } from "node:fs";
import { type TestContext, test } from "node:test";
import * as moonq from "../../src/index.ts";
import { scripts } from "../../src/store/scripts.generated.ts";
import type { WholeNumbers } from "../support/lua54/interpreter.ts";
import { startLua54 } from "../support/lua54/proxy.ts";
import type { TestServer } from "../support/servers.ts";
import { send } from "../support/topologies.ts";
import type { Build } from "../upgrade/builds.ts";
import { finish, write } from "../upgrade/one-of-everything.ts";
import { SharedQueue, type Side, until } from "../upgrade/shared-queue.ts";

const onDebian =
  existsSync("/etc/os-release") && /^ID=debian$/m.test(readFileSync("/etc/os-release", "utf8"));
const options = { skip: !onDebian && "lua5.4 is fetched from the machine's Debian mirror" };

const build = { name: "working tree", moonq } as Build;

async function start(t: TestContext, wholeNumbers?: WholeNumbers) {
  const server = await startLua54(wholeNumbers);
  const queues: SharedQueue[] = [];
  t.after(() => Promise.all(queues.map((q) => q.close())).finally(server.stop));
  const open = (name: string) => {
    queues.push(new SharedQueue(server as unknown as TestServer, name, [build, build]));
    return queues.at(-1);
  };
  return { server, open };
}

/** What one-of-everything.ts leaves out: listeners, waiting callers, limits, trimming, pages and sweeps. */
async function useTheRest(side: Side): Promise<void> {
  const { queue } = side;
  await side.listen();
  await queue.setGlobalRateLimit(1000, 70);
  side.worker((job) => job.data, { limiter: { max: 1000, duration: 70 } });
  for (const n of [1, 2, 3])
    assert.equal(
      await queue.addAndWait("waited", n, { delay: 1, removeOnComplete: { count: 2, age: "1h" } }),
      n,
    );
  await side.stop();

  await queue.addBulk([1, 2, 3].map((data) => ({ name: "paged", data })));
  const page = await queue.getJobs({ limit: 2 });
  assert.equal((await queue.getJobs({ limit: 2, cursor: page.cursor })).jobs.length, 2);
  assert.equal((await queue.explain(page.jobs[1].id)).reasons.at(-1).ahead, 1);
  assert.equal((await queue.getGraph(page.jobs[0].id)).nodes.length, 1);
  assert.ok((await queue.getSize()).bytes > 0);
  assert.equal(await queue.drain(), 3);

  await queue.publish("drained by hand", 3);
  await queue.add("held", null, { deduplication: { id: "d", ttl: 1500 } });
  assert.equal(await queue.removeDeduplication("d"), true);
}

/** Letters, messages and a limiter, which need format 2. */
async function useWorkflows({ build, queue }: Side): Promise<void> {
  const { Limiter, Worker } = build.moonq;
  assert.deepEqual([await queue.takeNumbers(2), await queue.takeNumbers()], [1, 3]);
  await queue.setMaxSize(100);
  await queue.pauseGroup("g");
  const grouped = await queue.add("grouped", null, {
    priority: 2,
    group: { id: "g", rateLimit: { max: 1, duration: 70 } },
  });
  assert.equal((await queue.getGroups()).groups[0].waiting, 1);
  assert.equal((await queue.explain(grouped.id)).reasons[0].kind, "paused");
  await using limiter = new Limiter("api", { ...queue.opts, limits: [{ max: 10, duration: "1h" }] });
  const all = await limiter.take({ cost: 10 });
  const handler = async (job) => {
    if (job.name === "fails") throw new Error("as planned");
    if (job.name === "failure") return queue.send(job.data.data, "go", job.data.reason);
    await (await limiter.take({ cost: 2.5, job })).settle(3);
    return [await job.getDependencyResults(), await job.waitFor("go", { timeout: "1h" })];
  };
  await using _near = new Worker(queue.name, handler, queue.opts);
  await using _far = new Worker("far", () => "of the child", queue.opts);
  const { job, children } = await queue.addFlow({
    name: "parent",
    children: [{ name: "child", queue: "far" }],
  });
  await until(async () => (await job.getState()) === "delayed");
  await limiter.hold(1);
  await all.settle(0);
  await until(async () => (await job.getState()) === "blocked");
  const waiting = await queue.add("waiting", null, { dependsOn: [grouped.id] });
  assert.equal((await queue.explain(waiting.id)).reasons[0].jobs[0].id, grouped.id);
  await queue.add("fails", job.id, { onFailure: { name: "failure" } });
  assert.deepEqual(await job.waitUntilFinished(), [{ [children[0].job.id]: "of the child" }, "as planned"]);
}

test("every script compiles in Lua 5.4", options, async (t) => {
  const { server } = await start(t);
  for (const { sha, parts } of Object.values(scripts))
    assert.equal(await send(server, "SCRIPT", "LOAD", parts.join("\n")), sha);
});

test("a script that only Lua 5.1 can run fails there", options, async (t) => {
  const { server } = await start(t);
  assert.equal(await send(server, "EVAL", "return 'n' .. 4 / 2", 0), "n2.0");
  await assert.rejects(
    send(server, "EVAL", "return string.format('%d', 0.5)", 0),
    /no integer representation/,
  );
  await assert.rejects(send(server, "EVAL", "return math.min('1', 2)", 0), /attempt to compare/);
});

for (const wholeNumbers of ["floats", "integers"] as const) {
  test(`every script works in Lua 5.4, with a cjson that decodes to ${wholeNumbers}`, options, async (t) => {
    const { server, open } = await start(t, wholeNumbers);
    const [original, copy, other] = ["original", "copy", "other"].map(open);

    const running = await write(original.a);
    await original.assertSound();
    await copy.a.queue.import(original.a.queue.export());
    await copy.assertSound();
    await copy.a.queue.obliterate();

    for (const { id, token } of running) assert.equal(await original.a.queue.extendLock(id, token, 1), true);
    await finish(original, original.a);
    await original.assertSound();

    await useTheRest(other.a);
    await other.assertSound();

    await useWorkflows(open("workflows").a);

    const notRun = Object.entries(scripts).filter(([, { sha }]) => !server.ran.has(sha));
    assert.deepEqual(
      notRun.map(([name]) => name),
      [],
    );
  });
}
