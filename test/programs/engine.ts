// Small programs that the engine's tests run as child processes: `engine.ts <program> <url> <prefix>`.
import { once } from "node:events";
import { readSync, writeSync } from "node:fs";
import process from "node:process";
import { Queue, Worker } from "../../src/index.ts";
import { moduleUrl } from "../support/runtime.ts";

const [program, connection, prefix] = process.argv.slice(2);
const options = { connection, prefix };
const ignore = () => {};
const untilAborted = (job) => once(job.signal, "abort");

const programs = {
  /** Dies in its first job. */
  async crash() {
    new Worker("q", () => process.kill(process.pid, "SIGKILL"), { ...options, lockDuration: 300 });
  },

  /** Says which jobs it runs, dies in those named "poison", and closes when none is left. */
  async poisonable() {
    const handler = async (job) => {
      writeSync(1, `${job.id}\n`);
      if (job.data.after) await new Promise((resolve) => setTimeout(resolve, job.data.after));
      if (job.name === "poison") process.kill(process.pid, "SIGKILL");
    };
    await using queue = new Queue("q", options);
    await using _worker = new Worker("q", handler, { ...options, lockDuration: 1000, concurrency: 50 });
    for (let counts = { wait: 1, active: 0 }; counts.wait + counts.active > 0; ) {
      await new Promise((resolve) => setTimeout(resolve, 20));
      counts = await queue.getJobCounts();
    }
  },

  /** Each of its jobs blocks the event loop for a quarter of the lock, at once or after an await. */
  async blocking() {
    const handler = async (job) => {
      if (job.name === "later") await Promise.resolve().then(ignore);
      writeSync(1, `${job.id}\n`);
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 500);
    };
    const worker = new Worker("q", handler, { ...options, lockDuration: 2000, concurrency: 7 });
    worker.on("drained", () => worker.close());
  },

  /** The same with a worker for each of seven queues. */
  async blockingMany() {
    const handler = (job) => {
      writeSync(1, `${job.queueName}\n`);
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 500);
    };
    for (let i = 0; i < 7; i++) {
      const worker = new Worker(`q${i}`, handler, { ...options, lockDuration: 2000 });
      worker.on("drained", () => worker.close());
    }
  },

  /** Like `poisonable`, with three workers of one slot each, of which one is on another queue. */
  async poisonableMany() {
    const handler = async (job) => {
      await new Promise((resolve) => setTimeout(resolve, job.data.after));
      if (job.name === "poison") process.kill(process.pid, "SIGKILL");
    };
    const queues = ["q", "other"].map((name) => new Queue(name, options));
    const workers = ["q", "q", "other"].map(
      (name) => new Worker(name, handler, { ...options, lockDuration: 1000 }),
    );
    for (let counts = [{ wait: 1, active: 0 }]; counts.some(({ wait, active }) => wait + active > 0); ) {
      await new Promise((resolve) => setTimeout(resolve, 20));
      counts = await Promise.all(queues.map((queue) => queue.getJobCounts()));
    }
    await Promise.all([...workers, ...queues].map((each) => each.close()));
  },

  /** Has a free slot and waits for work, and blocks its event loop for a minute when it is sent a line. */
  async frozen() {
    const worker = new Worker("q", ignore, options);
    process.stdin.once("data", () => {
      writeSync(1, "frozen\n");
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 60_000);
      void worker.close();
    });
  },

  /** Has a processor file compute for ever. */
  async parent() {
    new Worker("q", moduleUrl("test/programs/processor.ts"), options);
  },

  /** Blocks its event loop in its first job for over three lock durations, and until it is sent a line. */
  async spin() {
    const worker = new Worker(
      "q",
      async (job) => {
        void worker.pause();
        for (const end = performance.now() + 1000; performance.now() < end; );
        for (let read = 0; !read; ) {
          try {
            read = readSync(0, new Uint8Array(1));
          } catch (error) {
            if (error.code !== "EAGAIN") throw error;
          }
        }
        const refusal = await job.updateProgress(99).catch((error) => error.code);
        if (!job.signal.aborted) await untilAborted(job);
        console.log(`progress ${refusal}, signal ${job.signal.reason.code}`);
        void worker.close();
        return "stale";
      },
      { ...options, lockDuration: 300 },
    );
    worker.on("completed", () => console.log("completed"));
    worker.on("error", (error, job) => console.log(`error ${error.code} ${job?.id}`));
  },

  /** Uses everything that holds a timer or a socket, and closes it. */
  async lifecycle() {
    const queue = new Queue("q", options);
    const worker = new Worker("q", (job) => (job.name === "stuck" ? untilAborted(job) : 1), options);
    queue.on("scheduler_job_added", ignore);
    await queue.upsertJobScheduler("s", { pattern: "@yearly" }, { name: "n" });
    await queue.add("far", null, { delay: "30 days" });
    await Promise.all([once(worker, "drained"), queue.add("n", null)]);
    await worker.run();
    await Promise.all([once(worker, "active"), queue.add("stuck", null)]);
    const closing = worker.close({ timeout: "1h" });
    await Promise.all([closing, worker.close(true), queue.close(), queue.close()]);
  },

  /** Closes before anything has connected. */
  async unused() {
    await Promise.all([new Queue("q", options).close(), new Worker("q", ignore, options).close()]);
  },

  /** Closes while a connection is being opened. */
  async connecting() {
    const queue = new Queue("q", options).on("ready", ignore).on("error", ignore);
    const worker = new Worker("q", ignore, options).on("error", ignore);
    await new Promise((resolve) => setTimeout(resolve, 20));
    await Promise.all([queue.close(), worker.close()]);
  },

  /** Says when it works, and closes once its worker has noticed an outage. Nothing listens for errors. */
  async outage() {
    const queue = new Queue("q", options);
    const worker = new Worker("q", ignore, options);
    await queue.upsertJobScheduler("s", { every: "1h" }, { name: "n" });
    // Not `once`, which would listen for errors too.
    await Promise.all([new Promise((resolve) => worker.once("drained", resolve)), queue.add("n", null)]);
    console.log("working");
    const [warning] = await once(process, "warning");
    const add = queue.add("n", null).catch((error) => error.code);
    await Promise.all([queue.close(), worker.close()]);
    console.log(warning.name, warning.code, await add);
  },
};

await programs[program]();
