import assert from "node:assert/strict";
import superjson from "superjson";
import { assertEnqueued, drainQueue } from "../src/extras/testing/index.ts";
import { RetryLater } from "../src/index.ts";
import { test } from "./support/harness.ts";

test("drainQueue runs delayed jobs, retries, sleeps, children and follow-ups without waiting", async (t) => {
  const queue = t.queue();
  await queue.add("in a week", {}, { delay: "7d" });
  await queue.add("in a day", {}, { delay: "1d" });
  await queue.add("flaky", {}, { attempts: 3, backoff: "1h" });
  await queue.add("broken", {}, { attempts: 2, backoff: "1h" });
  await queue.add("durable", {});
  const done = [];
  const counts = await drainQueue(queue, async (job) => {
    if (job.name === "broken" || (job.name === "flaky" && job.attemptsMade < 2)) throw new Error("no");
    if (job.name === "durable") {
      await job.sleep("nap", "30d");
      await job.runChildren("children", [{ name: "child", data: {}, opts: { delay: "1h" } }]);
      await queue.add("follow-up", {}, { delay: "1h" });
    }
    done.push(job.name);
  });
  assert.deepEqual(done, ["in a day", "in a week", "flaky", "child", "durable", "follow-up"]);
  assert.deepEqual(counts, { processed: 12, completed: 6, failed: 1, retried: 3 });
  assert.deepEqual(await drainQueue(queue, () => {}), { processed: 0, completed: 0, failed: 0, retried: 0 });
});

test("drainQueue uses the queue's own options, and leaves future schedules and held jobs alone", async (t) => {
  const queue = t.queue({ serializer: superjson });
  await queue.upsertJobScheduler("daily", { every: "1d" }, { name: "scheduled" });
  const broken = await queue.add("broken", {});
  await queue.add("held", {}, { dependsOn: [broken.id], onDependencyFailure: "wait" });
  const job = await queue.add("big", 2n);
  const counts = await drainQueue(queue, (job) => job.data * 2n, { concurrency: 3 });
  assert.deepEqual([counts.processed, await job.waitUntilFinished()], [2, 4n]);
  await t.counts({ blocked: 1, failed: 1 });
});

test("drainQueue waits out a rate limit", async (t) => {
  const queue = t.queue();
  await queue.setGlobalRateLimit(1, 50);
  await queue.addBulk([1, 2, 3].map((data) => ({ name: "job", data })));
  assert.equal((await drainQueue(queue, () => {})).completed, 3);
});

test("drainQueue rejects instead of hanging, and loses no job", async (t) => {
  const queue = t.queue();
  await queue.add("job", {});
  const endless = () => Promise.reject(new RetryLater("1h"));
  const late = { code: "NOT_DRAINED", message: /within 100 ms/ };
  await assert.rejects(drainQueue(queue, endless, { timeout: 100 }), late);
  await assert.rejects(
    drainQueue(queue, () => new Promise(() => {}), { timeout: 100 }),
    late,
  );
  await queue.pause();
  await assert.rejects(drainQueue(queue, endless), { code: "NOT_DRAINED", message: /paused/ });
  assert.equal((await assertEnqueued(queue)).length, 1);
  await assert.rejects(drainQueue("q", endless), { code: "INVALID_OPTION" });
  await assert.rejects(drainQueue(queue), { code: "INVALID_OPTION", message: /processor/ });
});

test("assertEnqueued matches part of a job, and gives the jobs", async (t) => {
  const queue = t.queue();
  const data = { to: { name: "a", id: 1 }, tags: ["x", "y"] };
  const job = await queue.add("mail", data, { delay: "1m" });
  await queue.add("mail", null);
  const match = { name: "mail", data: { to: { id: 1 } }, opts: { delay: 60_000 }, state: "delayed" };
  assert.deepEqual(
    (await assertEnqueued(queue, match)).map(({ id }) => id),
    [job.id],
  );
  await assertEnqueued(queue, { name: "mail", count: 2 });
  await assertEnqueued(queue, { name: "sms", count: 0 });
  await assertEnqueued(queue, (job) => job.data?.tags.includes("y"));
  const misses = [
    { data: { tags: ["x"] } },
    { data: { to: { id: "1" } } },
    { count: 1 },
    { state: "failed" },
    () => false,
  ];
  for (const miss of misses) await assert.rejects(assertEnqueued(queue, miss), { code: "NOT_ENQUEUED" });
  await assert.rejects(assertEnqueued(queue, { nmae: "mail" }), { code: "UNKNOWN_OPTION" });
  await assert.rejects(
    assertEnqueued(queue, async () => false),
    { code: "INVALID_OPTION" },
  );
});

test("assertEnqueued fails with what was there instead", async (t) => {
  const queue = t.queue();
  await assert.rejects(assertEnqueued(queue, { name: "sms" }), {
    message: /sms.*found 0\. The queue is empty/,
  });
  await queue.add("sms", { to: "someone\x1b" });
  await drainQueue(queue, () => {});
  const { message } = await assertEnqueued(queue, { name: "sms" }).catch((error) => error);
  assert.match(message, /It holds:\n.*sms.*someone.*completed/);
  assert.ok(!message.includes("\x1b"));
  await queue.addBulk(Array.from({ length: 1200 }, (_, n) => ({ name: "mail", data: { n } })));
  await assertEnqueued(queue, { data: { n: 1199 }, count: 1 });
  await assert.rejects(assertEnqueued(queue, { name: "sms" }), { message: /and 1191 more$/ });
});
