const { randomUUID } = require("node:crypto");
const { Redis } = require("ioredis");
const { MoonqError, Queue, UnrecoverableError, Worker } = require("moonq");
const { createTasks } = require("moonq/tasks");
const { assertEnqueued, drainQueue } = require("moonq/testing");

const optionsFor = (connection = process.env.REDIS_URL) => ({ connection, prefix: randomUUID() });

async function finish(queue, ...others) {
  await Promise.all(others.map((each) => each.close()));
  await queue.obliterate();
  await queue.close();
}

test.each(require("./subpaths.json"))("%s loads", (subpath) => {
  expect(Object.keys(require(subpath))).not.toHaveLength(0);
});

test("jobs, schedules and processor files run", async () => {
  const options = optionsFor();
  const queue = new Queue("q", options);
  const worker = new Worker("q", require.resolve("./processor.mjs"), options);
  expect(await queue.addAndWait("n", 2, { runAt: new Date(0) })).toBe(4);
  await queue.upsertJobScheduler("s", { pattern: "@yearly" }, { name: "n", data: 3 });
  expect(await (await queue.runJobScheduler("s")).waitUntilFinished()).toBe(6);
  await expect(queue.add("n", 1, { delay: "soon" })).rejects.toBeInstanceOf(MoonqError);
  await finish(queue, worker);
}, 60_000);

test("an error of Node's own, which is of another realm, keeps its code and its frames", async () => {
  const queue = new Queue("q", optionsFor());
  const { id } = await queue.add("n", null);
  await drainQueue(queue, () => require("node:fs/promises").readFile("/no/such/file"));
  expect(await queue.getJob(id)).toMatchObject({
    failedCode: "ENOENT",
    stacktrace: [expect.stringMatching(/ENOENT/)],
  });
  await finish(queue);
});

test("timers may be faked while a queue connects", async () => {
  const queue = new Queue("q", optionsFor());
  const ready = queue.waitUntilReady();
  jest.useFakeTimers();
  await expect(ready).resolves.toBeUndefined();
  await finish(queue);
});

describe("under fake timers", () => {
  beforeEach(() => jest.useFakeTimers({ now: new Date("2000-01-01") }));

  test("a queue connects, adds and closes", async () => {
    const queue = new Queue("q", optionsFor());
    await Promise.all([queue.add("a", 1), queue.add("b", 2, { delay: "1h" })]);
    jest.advanceTimersByTime(86_400_000);
    expect(await queue.getJobCounts()).toMatchObject({ wait: 1, delayed: 1 });
    await finish(queue);
  });

  test("so it does through the user's own client", async () => {
    const client = new Redis(process.env.REDIS_URL);
    const queue = new Queue("q", optionsFor(client));
    expect((await queue.add("a", 1)).state).toBe("wait");
    await finish(queue);
    client.disconnect();
  });

  test("tasks are enqueued, worked and drained", async () => {
    const app = createTasks(optionsFor());
    const double = app.fn("double", (n) => n * 2);
    const refuse = app.fn("refuse", () => Promise.reject(new UnrecoverableError("no")));
    await Promise.all([double.delay("1d")(1), refuse()]);
    await assertEnqueued(app.queue, { name: "double", data: [1] });
    expect(await drainQueue(app.queue, app.processor)).toMatchObject({ completed: 1, failed: 1 });
    const worker = app.work();
    expect(await double.with({ delay: 20 }).enqueueAndWait(2)).toBe(4);
    await finish(app.queue, worker);
  });
});
