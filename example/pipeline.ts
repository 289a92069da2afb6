// Photos go through three queues: download, resize and publish. Two of those share an API's quota, each photo
// waits for an approval, and every worker is killed midway. A rejected photo ends in a dead-letter queue.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import process from "node:process";
import { createInterface } from "node:readline";
import {
  type FailedJob,
  type Job,
  Limiter,
  Queue,
  resultOf,
  UnrecoverableError,
  Worker,
} from "../src/index.ts";
import { spawnScript } from "../test/support/runtime.ts";
import { useRedis } from "../test/support/servers.ts";

interface Options {
  connection: string;
  prefix: string;
}

const QUOTA = { max: 6, duration: 1200 };
const PHOTOS = ["beach", "bridge", "cat", "forest", "harbour", "tower"];

/** A process with a worker for each queue. It prints each call to the API, and ends when its input does. */
function work(options: Options): void {
  const api = new Limiter("photo-api", { ...options, limits: [QUOTA] });
  const callApi = (job: Job<string>, cost: number, gives: string): Promise<string> =>
    job.step("call", async () => {
      const { grantedAt } = await api.take({ cost, job });
      console.log(JSON.stringify({ call: `${job.name} ${job.data}`, cost, grantedAt }));
      return gives;
    });

  async function publish(job: Job<string>): Promise<string> {
    const isApproved = await job.waitFor<boolean>("approval", { timeout: "1h" });
    if (!isApproved) throw new UnrecoverableError("the editor said no");
    return `published ${job.data}`;
  }

  const settings = { ...options, concurrency: 2, lockDuration: "1s", maxStalledCount: 10 };
  const workers = [
    new Worker<string>("download", (job) => callApi(job, 1, `${job.data}.jpg`), settings),
    new Worker<string>("resize", (job) => callApi(job, 2, `small ${job.data}`), settings),
    new Worker<string>("publish", publish, settings),
  ];
  process.stdin.resume().on("end", async () => {
    await Promise.all(workers.map((worker) => worker.close()));
    await api.close();
  });
}

async function addPhoto(queue: Queue, photo: string): Promise<Job> {
  const { publish } = await queue.addGraph([
    { ref: "download", name: "download", queue: "download", data: photo },
    { ref: "resize", name: "resize", queue: "resize", data: resultOf("download") },
    {
      ref: "publish",
      name: "publish",
      data: resultOf("resize"),
      opts: { onFailure: { name: "rejected", queue: "dead" } },
    },
  ]);
  return publish;
}

async function main(): Promise<void> {
  const redis = await useRedis("REDIS_URL");
  const options = { connection: redis.url, prefix: `example-${randomUUID()}` };
  const queues = ["publish", "download", "resize", "dead"].map((name) => new Queue(name, options));
  const [queue, , , dead] = queues as [Queue, Queue, Queue, Queue];
  const jobs = await Promise.all(PHOTOS.map((photo) => addPhoto(queue, photo)));
  const outcomes = Promise.all(jobs.map((job) => job.waitUntilFinished().catch((error) => error.message)));

  const calls: { call: string; cost: number; grantedAt: number }[] = [];
  const startWorkers = (killedAfter?: number) => {
    const child = spawnScript(new URL(import.meta.url), [options.connection, options.prefix]);
    createInterface({ input: child.stdout }).on("line", (line) => {
      if (calls.push(JSON.parse(line)) === killedAfter) child.kill("SIGKILL");
      console.log(calls.at(-1)?.call);
    });
    return child;
  };

  // Some approvals come before their jobs have started, and the rest after the crash.
  const approve = (job: Job, i: number) => queue.send(job.id, "approval", PHOTOS[i] !== "cat");
  await Promise.all(jobs.slice(0, 3).map(approve));
  await once(startWorkers(7), "close");
  console.log("the workers were killed");
  const second = startWorkers();
  await jobs[0]?.waitUntilFinished();
  await Promise.all(jobs.map(approve));

  const expected = PHOTOS.map((photo) =>
    photo === "cat" ? "the editor said no" : `published small ${photo}.jpg`,
  );
  assert.deepEqual(await outcomes, expected);
  second.stdin.end();
  await once(second, "close");

  const rejected = (await dead.getJobs()).jobs.map((job) => (job.data as FailedJob).data);
  assert.deepEqual(rejected, ["small cat.jpg"]);
  for (const { grantedAt: start } of calls) {
    const within = calls.filter(({ grantedAt }) => grantedAt >= start && grantedAt < start + QUOTA.duration);
    assert.ok(within.reduce((sum, { cost }) => sum + cost, 0) <= QUOTA.max);
  }
  console.log(`${expected.length - 1} published and 1 rejected, within the quota`);

  for (const each of queues) assert.ok((await each.verify()).ok);
  for (const each of queues) await each.obliterate({ force: true });
  await Promise.all(queues.map((each) => each.close()));
  await redis.stop();
}

const [connection, prefix] = process.argv.slice(2);
if (connection && prefix) work({ connection, prefix });
else await main();
