import { Redis } from "ioredis";
import { collect, gate, type Program, sleep, until } from "../program.ts";
import { addAll, fail, node, reach, states, succeed, verdict } from "../shortcuts.ts";

function client(stage, options = {}) {
  const made = new Redis(stage.options.connection.url, { maxRetriesPerRequest: null, ...options });
  stage.defer(() => made.quit());
  return made;
}

export const programs: Program[] = [
  {
    title: "a retry skips the steps that an earlier attempt saved",
    covers: ["Job.updateData", "JobsOptions.attempts"],
    async run(stage) {
      const queue = stage.queue();
      const done = [];
      stage.worker(async (job) => {
        for (let step = job.data.step; step < 3; step++) {
          if (step === 1 && job.attemptsMade === 0) await fail();
          done.push(step);
          await job.updateData({ step: step + 1 });
        }
      });
      await queue.add("a", { step: 0 }, { jobId: "a", attempts: 2 });
      return [(await reach(queue, "a", "completed")).data, done];
    },
  },
  {
    title: "a job id throttles a job until it is removed on completion",
    covers: ["JobsOptions.jobId", "JobsOptions.removeOnComplete"],
    async run(stage) {
      const queue = stage.queue();
      const add = (n) => queue.add("sync", { n }, { jobId: "sync", removeOnComplete: true });
      for (const n of [1, 2]) await add(n);
      const completed = collect(
        stage.worker(async (job) => job.data.n),
        "completed",
      );
      await until(() => completed.length);
      await add(3);
      await until(() => completed.length === 2);
      return completed.map(([, result]) => result);
    },
  },
  {
    title: "a timer that cancels a job makes a timeout",
    covers: ["Worker.cancelJob", "UnrecoverableError"],
    async run(stage) {
      const queue = stage.queue();
      const worker = stage.worker(
        (job, _token, signal) =>
          new Promise((_, reject) => {
            signal.addEventListener("abort", () => reject(new stage.lib.UnrecoverableError(signal.reason)));
            setTimeout(() => worker.cancelJob(job.id, "too slow"), 10);
          }),
      );
      await addAll(queue, ["a"], { attempts: 3 });
      const job = await reach(queue, "a", "failed");
      return [job.failedReason, job.attemptsMade];
    },
  },
  {
    title: "a graceful shutdown aborts no signal, and another worker does the rest",
    covers: ["Worker.close"],
    async run(stage) {
      const queue = stage.queue();
      await addAll(queue, ["a", "b", "c"]);
      const hold = gate();
      let running = 0;
      const first = stage.worker(
        async (_job, _token, signal) => {
          running++;
          await hold;
          return ["first", signal.aborted];
        },
        { concurrency: 2 },
      );
      await until(() => running === 2);
      const closing = first.close();
      await sleep(20);
      hold.open();
      await closing;
      stage.worker(async () => "second");
      await reach(queue, "c", "completed");
      return Promise.all(["a", "b", "c"].map(async (id) => (await queue.getJob(id)).returnvalue));
    },
  },
  {
    title: "one worker serves jobs of several names",
    covers: ["Job.name"],
    async run(stage) {
      const queue = stage.queue();
      const handlers = { double: (n) => n * 2, negate: (n) => -n };
      stage.worker(async (job) => handlers[job.name](job.data));
      for (const name of ["double", "negate", "unknown"]) await queue.add(name, 4, { jobId: name });
      await reach(queue, "unknown", "failed");
      return Promise.all(
        ["double", "negate"].map(async (id) => (await reach(queue, id, "completed")).returnvalue),
      );
    },
  },
  {
    title: "two workers run each job once",
    covers: ["Worker.constructor"],
    async run(stage) {
      const queue = stage.queue();
      const runs = [];
      for (const concurrency of [2, 3]) stage.worker(async (job) => runs.push(job.data), { concurrency });
      await queue.addBulk(Array.from({ length: 50 }, (_, data) => ({ name: "a", data })));
      await until(async () => (await queue.getCompletedCount()) === 50);
      return [runs.length, new Set(runs).size];
    },
  },
  {
    title: "a failed listener moves jobs with no attempts left to another queue",
    covers: ["Worker:failed"],
    async run(stage) {
      const dead = stage.queue({}, "dead");
      stage.worker(fail).on("failed", async (job) => {
        if (job.attemptsMade < job.opts.attempts) return;
        await job.remove();
        await dead.add(job.name, { data: job.data, reason: job.failedReason });
      });
      const queue = stage.queue();
      await queue.add("a", { n: 1 }, { jobId: "a", attempts: 2 });
      await until(() => dead.getWaitingCount());
      return [(await dead.getWaiting()).map((job) => job.data), await states(queue, "a")];
    },
  },
  {
    title: "a queue, a worker and a flow producer share an ioredis client, and leave it open",
    covers: ["WorkerOptions.connection", "QueueOptions.connection"],
    async run(stage) {
      const connection = client(stage);
      const [queue, worker, flows] = [
        stage.queue({ connection }),
        stage.worker(succeed, { connection }),
        stage.flows({ connection }),
      ];
      await flows.add(node("q", "parent", {}, [node("q", "a")]));
      const { returnvalue } = await reach(queue, "parent", "completed");
      for (const each of [worker, flows, queue]) await each.close();
      return [returnvalue, await connection.ping()];
    },
  },
  {
    title: "a worker connects by host and port",
    covers: ["WorkerOptions.connection"],
    async run(stage) {
      const queue = stage.queue();
      const { host, port, db, username, password } = client(stage).options;
      stage.worker(succeed, { connection: { host, port, db, username, password } });
      await addAll(queue, ["a"]);
      return (await reach(queue, "a", "completed")).returnvalue;
    },
  },
  {
    title: "a client with a keyPrefix is refused",
    covers: ["QueueOptions.connection"],
    async run(stage) {
      const connection = client(stage, { keyPrefix: `${stage.prefix}:` });
      return verdict(() => stage.queue({ connection }).waitUntilReady());
    },
    differs: { bullmq: "throws", moonq: "accepted" },
  },
];
