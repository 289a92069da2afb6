// Some hosts cap the size of a key, and refuse the write that passes it in the middle of a script. An ACL that
// forbids writing fields to that one key has the same effect.
import assert from "node:assert/strict";
import { after, test as nodeTest } from "node:test";
import { Redis } from "ioredis";
import { KEY_NAMES } from "../../src/store/keys.ts";
import { assertSound, queueOn } from "../faults/own-server.ts";
import { dump } from "../format/dump.ts";
import { test } from "../support/harness.ts";
import { startServer } from "../support/servers.ts";

const server = await startServer();
const admin = new Redis(server.url);
after(() => admin.quit().then(() => server.stop()));
const hasSelectors = Number(/^redis_version:(\d+)/m.exec(await admin.info("server"))[1]) >= 7;

const FIELD_WRITES = ["hset", "hsetnx", "hmset"];
const uncap = () => admin.acl("SETUSER", "default", "clearselectors", "+@all");

function cap(full: string) {
  const others = KEY_NAMES.filter((name) => name !== full).map((name) => `~*:${name}`);
  const selector = `(${[...FIELD_WRITES.map((command) => `+${command}`), ...others].join(" ")})`;
  return admin.acl("SETUSER", "default", ...FIELD_WRITES.map((command) => `-${command}`), selector);
}

/** All that is stored of jobs. The keys left out also hold what a client does by merely calling. */
async function contents(queue) {
  const keyOf = (name) => `${queue.prefix}:{${queue.name}}:${name}`;
  const { meta: _meta, timers: _timers, wake: _wake, ...keys } = await dump(admin, keyOf);
  return { keys, counts: await queue.getJobCounts() };
}

const add = (opts) => (queue) => queue.add("job", {}, opts);

/** By the key that is full. Each is given a queue and its one job, "running", which has been claimed. */
const WRITES = {
  jobs: {
    "a plain add": add({}),
    "an add with an own id": add({ jobId: "own" }),
    "a delayed add": add({ delay: "1h" }),
    "an add with a priority and an expiry": add({ priority: 1, expiresIn: "1h" }),
    "an add to a group": add({ group: { id: "g" } }),
    "an add with a reference and a deduplication id": add({ reference: "r", deduplication: { id: "d" } }),
    "an add with dependsOn": add({ dependsOn: ["running"] }),
  },
  notes: {
    "an add with dependsOn": add({ dependsOn: ["running"] }),
    "a completion with a result": (queue, job) => queue.complete(job.id, job.token, "a result"),
    "a failure": (queue, job) => queue.fail(job.id, job.token, new Error("as planned")),
    "a log line": (_, job) => job.log("a line"),
    progress: (_, job) => job.updateProgress(1),
  },
};

async function assertAllOrNothing(t, prefix, full, write) {
  await uncap();
  await using queue = queueOn(t, server.url, { prefix });
  await queue.add("job", {}, { jobId: "running" });
  const running = await queue.claim();
  const before = await contents(queue);
  await cap(full);
  await assert.rejects(write(queue, running), { code: "REDIS_REFUSED" });
  await uncap();
  await assertSound(queue);
  assert.deepEqual(await contents(queue), before);

  await write(queue, running);
  assert.notDeepEqual(await contents(queue), before);
  await assertSound(queue);
}

for (const [full, writes] of Object.entries(WRITES)) {
  for (const [what, write] of Object.entries(writes)) {
    const title = `${what} that the ${full} key has no room for writes nothing, and can be made again`;
    if (!hasSelectors) nodeTest(title, { skip: "ACL selectors need Redis 7" });
    else
      test(title, async (t) => {
        // The order in which Lua walks a table of keys depends on their names.
        for (let i = 0; i < 6; i++) await assertAllOrNothing(t, `${t.prefix}-${i}`, full, write);
      });
  }
}
