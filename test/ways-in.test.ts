// Due times, expiry, deduplication and tallies hold however a job comes in: added, retried, revived or imported.
import assert from "node:assert/strict";
import { sleep, test, until } from "./support/harness.ts";

const WEEK = 7 * 24 * 3_600_000;
const range = (size) => Array.from({ length: size }, (_, i) => i);
const runAll = (t, name = t.name, options = {}) =>
  t.worker(() => "done", { ...options, autorun: false }, name).runOnce();

async function failNext(queue) {
  const job = await queue.claim();
  assert.equal(await queue.fail(job.id, job.token, new Error("as planned")), true);
}

async function exported(queue) {
  const entries = [];
  for await (const entry of queue.export()) entries.push(entry);
  return entries;
}

async function assertDue(queue, id, time) {
  const { state, dueOn } = await queue.getJob(id);
  assert.deepEqual({ state, dueOn }, { state: "delayed", dueOn: time });
}

for (const option of ["runAt", "delay"]) {
  const inAWeek = () => ({ [option]: option === "delay" ? WEEK : Date.now() + WEEK });
  const dueOf = (job) => job.opts.runAt ?? job.timestamp + WEEK;

  test(`a dependent keeps its ${option} when its failed dependency is retried`, async (t) => {
    const queue = t.queue();
    const first = await queue.add("first", {});
    const later = await queue.add("later", {}, { ...inAWeek(), dependsOn: [first.id] });
    await failNext(queue);
    assert.equal(await later.getState(), "failed");
    await queue.retry(first.id);
    await runAll(t);
    await assertDue(queue, later.id, dueOf(later));
  });

  test(`a job that was cancelled before it started keeps its ${option} when retried, in a copy too`, async (t) => {
    const [queue, copy] = [t.queue(), t.queue({}, "copy")];
    const job = await queue.add("later", {}, inAWeek());
    await queue.cancel(job.id);
    await copy.import(queue.export());
    for (const each of [queue, copy]) {
      assert.equal(await each.retry(job.id), true);
      await assertDue(each, job.id, dueOf(job));
    }
  });
}

test("a child keeps its delay when its cancelled parent is retried", async (t) => {
  const queue = t.queue();
  const parent = await queue.add("parent", {});
  const children = [{ name: "child", data: {}, opts: { jobId: "child", delay: WEEK } }];
  await t.worker((job) => job.runChildren("children", children), { autorun: false }).runOnce();
  const { dueOn } = await queue.getJob("child");
  await queue.cancel(parent.id);
  await queue.retry(parent.id);
  await assertDue(queue, "child", dueOn);
});

test("a job that has started does not wait for its runAt again when retried", async (t) => {
  const queue = t.queue();
  const job = await queue.add("promoted", {}, { runAt: Date.now() + WEEK });
  await queue.promote(job.id);
  await failNext(queue);
  await queue.retry(job.id);
  assert.equal(await job.getState(), "wait");
});

test("a job that was cancelled before it started still expires after a retry", async (t) => {
  const queue = t.queue();
  const job = await queue.add("perishable", {}, { expiresIn: 1500 });
  await queue.cancel(job.id);
  assert.equal(await queue.retry(job.id), true);
  await sleep(1510);
  await runAll(t);
  const { state, failedCode } = await queue.getJob(job.id);
  assert.deepEqual({ state, failedCode }, { state: "failed", failedCode: "JOB_EXPIRED" });
});

test("a dependent whose expiry passed while it was failed does not run when its dependency is retried", async (t) => {
  const queue = t.queue();
  const first = await queue.add("first", {});
  const perishable = await queue.add("perishable", {}, { expiresIn: 200, dependsOn: [first.id] });
  await failNext(queue);
  await sleep(210);
  await queue.retry(first.id);
  await runAll(t);
  assert.deepEqual([await first.getState(), await perishable.getState()], ["completed", "failed"]);
});

test("retrying a job by name waives an expiry that has passed", async (t) => {
  const queue = t.queue();
  const job = await queue.add("perishable", {}, { expiresIn: 1 });
  await until(async () => (await sleep(2).then(() => queue.claim())) === null);
  assert.equal((await queue.getJob(job.id)).failedCode, "JOB_EXPIRED");
  assert.equal(await queue.retry(job.id), true);
  await runAll(t);
  assert.equal(await job.getState(), "completed");
});

test("a dependent is not revived while another job holds its deduplication id", async (t) => {
  const queue = t.queue();
  const deduplication = { id: "once" };
  const first = await queue.add("first", {});
  const dependent = await queue.add("dependent", {}, { deduplication, dependsOn: [first.id] });
  await failNext(queue);
  const holder = await queue.add("holder", {}, { deduplication, delay: WEEK });
  await queue.retry(first.id);
  await runAll(t);
  assert.deepEqual([await first.getState(), await dependent.getState()], ["completed", "failed"]);
  assert.equal((await queue.add("third", {}, { deduplication })).id, holder.id);
});

test("importing a deduplicated job again after it has run leaves its id free", async (t) => {
  const [queue, copy] = [t.queue(), t.queue({}, "copy")];
  const deduplication = { id: "once" };
  const job = await queue.add("job", {}, { deduplication });
  const entries = await exported(queue);
  await copy.import(entries);
  assert.equal((await copy.add("job", {}, { deduplication })).id, job.id);
  await runAll(t, "copy");
  assert.equal((await copy.import(entries)).skipped, 1);
  assert.equal((await copy.add("job", {}, { deduplication })).duplicate, false);
});

test("a job that is imported without the rest of its queue holds its deduplication id", async (t) => {
  const [queue, copy] = [t.queue(), t.queue({}, "copy")];
  const deduplication = { id: "once" };
  const job = await queue.add("job", {}, { deduplication });
  await copy.import(queue.export({ state: "wait" }));
  assert.equal((await copy.add("job", {}, { deduplication })).id, job.id);
});

test("imported jobs that finished in one millisecond are all listed, one to a page, in both orders", async (t) => {
  const [queue, copy] = [t.queue(), t.queue({}, "copy")];
  const opts = (i) => (i % 2 ? { removeOnComplete: false } : {});
  const jobs = await queue.addBulk(range(10).map((i) => ({ name: "job", data: i, opts: opts(i) })));
  await runAll(t, t.name, { concurrency: 100 });
  const finished = (await queue.getJobs({ state: "completed" })).jobs;
  assert.ok(new Set(finished.map((job) => job.finishedOn)).size <= 5, "the jobs finished together");
  await copy.import(queue.export());

  for (const order of ["asc", "desc"]) {
    const listed = [];
    let cursor = null;
    do {
      const page = await copy.getJobs({ state: "completed", order, limit: 1, cursor });
      listed.push(...page.jobs.map((job) => job.id));
      cursor = page.cursor;
    } while (cursor);
    assert.deepEqual(listed.sort(), jobs.map((job) => job.id).sort());
  }
});

for (const size of [20, 400]) {
  test(`a tallied graph of ${size} that has finished and gone is all duplicates when added again`, async (t) => {
    const queue = t.queue({ defaultJobOptions: { reference: "batch", removeOnComplete: true } });
    await queue.openTally("batch");
    const nodes = range(size).map((i) => ({
      ref: `${i}`,
      name: "job",
      dependsOn: i < size / 2 ? [] : [`${i - size / 2}`],
      opts: { jobId: `${i}` },
    }));
    await queue.addGraph(nodes);
    t.worker(() => "done", { concurrency: 100 });
    await until(async () => (await t.redis.hlen(t.key("jobs"))) === 0);

    const bulk = nodes.map(({ name, dependsOn, opts }) => ({ name, data: {}, opts: { ...opts, dependsOn } }));
    const again = [...Object.values(await queue.addGraph(nodes)), ...(await queue.addBulk(bulk))];
    assert.equal(again.filter((job) => job.duplicate).length, 2 * size);
    const { added, completed } = await queue.getTally("batch");
    assert.deepEqual({ added, completed }, { added: size, completed: size });
  });
}

test("an expiry that a retry has waived stays waived when the job is revived", async (t) => {
  const queue = t.queue();
  const first = await queue.add("first", null);
  const second = await queue.add("second", null, { dependsOn: [first.id], expiresIn: 1 });
  const { token } = await queue.claim();
  await until(async () => !(await queue.claim()) && (await second.getState()) === "failed");
  assert.equal(await queue.retry(second.id), true);
  await queue.fail(first.id, token, "no");
  await queue.retry(first.id);
  await t.worker(() => {}).runOnce();
  assert.equal(await second.getState(), "completed");
});
