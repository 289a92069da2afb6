// Work that moves far more bytes than one script may, for the checks that bound each call in bytes and in time.
import assert from "node:assert/strict";
import { Queue, QueueEvents, Worker } from "../../src/index.ts";

export const MEGABYTE = "x".repeat(1_000_000);

const times = <T>(count: number, make: (i: number) => T) => Array.from({ length: count }, (_, i) => make(i));
const addJobs = (queue: Queue, count: number, data: unknown = {}, opts = {}) =>
  queue.addBulk(times(count, () => ({ name: "job", data, opts })));

async function work(queue: Queue, handler, options = {}) {
  const settings = { ...queue.opts, concurrency: 100, autorun: false, ...options };
  await using worker = new Worker(queue.name, handler, settings);
  return await worker.runOnce();
}

async function completedJob(queue: Queue, result: string) {
  const job = await queue.add("job", {}, { jobId: "done" });
  await work(queue, () => result);
  return job;
}

async function assertAllGet(waits: Promise<unknown>[], result: string) {
  assert.ok((await Promise.all(waits)).every((each) => each === result));
}

async function countExported(queue: Queue) {
  let jobs = 0;
  for await (const entry of queue.export()) if (entry.type === "job") jobs++;
  return jobs;
}

type Workload = (queue: Queue, megabytes: number) => Promise<() => Promise<unknown>>;

/** Each sets a queue up, and gives the action that then has to move that many megabytes. */
export const LARGE_PAYLOADS: Record<string, Workload> = {
  async "callers of addAndWait share one deduplicated result"(queue, megabytes) {
    const [result, opts] = [MEGABYTE.slice(0, 100_000), { deduplication: { id: "shared" } }];
    await queue.add("job", {}, opts);
    return async () => {
      const waits = times(megabytes * 10, () => queue.addAndWait("job", {}, opts));
      // Adds are stored in order, so once this one is refused, all those callers are waiting.
      const last = queue.addAndWait("last", {}, { dependsOn: ["nobody"] });
      await assert.rejects(last, { code: "UNKNOWN_DEPENDENCY" });
      await using _ = new Worker(queue.name, () => result, queue.opts);
      await assertAllGet(waits, result);
    };
  },
  async "callers wait for a job that has completed"(queue, megabytes) {
    const job = await completedJob(queue, MEGABYTE);
    const wait = (i: number) => (i % 2 ? job.waitUntilFinished() : queue.addAndWait("job", {}, job.opts));
    return () => assertAllGet(times(megabytes, wait), MEGABYTE);
  },
  async "dependents are added onto a completed job"(queue, megabytes) {
    await completedJob(queue, MEGABYTE);
    return async () => {
      const jobs = await addJobs(queue, megabytes, {}, { dependsOn: ["done"] });
      assert.equal((await queue.getJobCounts()).wait, megabytes);
      assert.ok((await jobs.at(-1).getDependencyResults()).done === MEGABYTE);
    };
  },
  async "one job is added onto many completed ones, and reads their results"(queue, megabytes) {
    const dependsOn = (await addJobs(queue, megabytes)).map((job) => job.id);
    await work(queue, () => MEGABYTE, { concurrency: 1 });
    return async () => {
      const job = await queue.add("sum", {}, { dependsOn });
      assert.equal(Object.keys(await job.getDependencyResults()).length, megabytes);
    };
  },
  async "dependents of another queue are added onto a completed job"(queue, megabytes) {
    await completedJob(queue, MEGABYTE);
    const dependent = {
      name: "job",
      data: {},
      queue: "far",
      opts: { dependsOn: [{ queue: queue.name, id: "done" }] },
    };
    return async () => {
      const jobs = await queue.addBulk(times(megabytes, () => dependent));
      await using far = new Queue("far", queue.opts);
      while ((await far.getJobCounts()).wait < megabytes) await work(queue, () => {});
      assert.ok((await jobs.at(-1).getDependencyResults()).done === MEGABYTE);
      await far.obliterate();
    };
  },
  async "jobs with large data and onFailure fail together"(queue, megabytes) {
    await addJobs(queue, megabytes, MEGABYTE, { onFailure: { name: "failure" } });
    return async () => {
      const handler = async (job) => {
        if (job.name === "failure") return assert.ok(job.data.data === MEGABYTE);
        throw new Error("as planned");
      };
      assert.equal((await work(queue, handler)).completed, megabytes);
    };
  },
  async "jobs are sent large messages in one tick"(queue, megabytes) {
    const jobs = await addJobs(queue, megabytes);
    return async () => {
      await Promise.all(jobs.map(({ id }) => queue.send(id, "go", MEGABYTE)));
      const handler = async (job) => assert.ok((await job.waitFor("go")) === MEGABYTE);
      assert.equal((await work(queue, handler)).completed, megabytes);
    };
  },
  async "jobs with large data are verified"(queue, megabytes) {
    await addJobs(queue, megabytes, MEGABYTE);
    return async () => assert.deepEqual((await queue.verify()).problems, []);
  },
  async "jobs with large data are exported"(queue, megabytes) {
    await addJobs(queue, megabytes, MEGABYTE);
    return async () => assert.equal(await countExported(queue), megabytes);
  },
  async "jobs with large results are verified and exported"(queue, megabytes) {
    await addJobs(queue, megabytes);
    await work(queue, () => MEGABYTE, { concurrency: 1 });
    return async () =>
      assert.deepEqual([(await queue.verify()).problems, await countExported(queue)], [[], megabytes]);
  },
  async "jobs are given large data in one tick, and then claimed"(queue, megabytes) {
    const jobs = await addJobs(queue, megabytes);
    return async () => {
      await Promise.all(jobs.map((job) => job.updateData(MEGABYTE)));
      assert.equal((await work(queue, (job) => assert.ok(job.data === MEGABYTE))).completed, megabytes);
    };
  },
};

/** Allows for the allocator's rounding, and for the entry that passes the cap of 8 MiB. */
export const STREAM_LIMIT = 12 * 2 ** 20;

/** Writes many small entries to the event stream and then large ones, while someone listens. */
export async function floodStream(queue: Queue, singleAdds: number, results: number) {
  await using events = new QueueEvents(queue.name, queue.opts);
  await events.waitUntilReady();
  for (let i = 0; i < singleAdds; i++) await queue.add("job", {});
  await addJobs(queue, results - singleAdds);
  const { completed } = await work(queue, () => MEGABYTE.slice(0, 4000), { removeOnComplete: true });
  assert.equal(completed, results);
}
