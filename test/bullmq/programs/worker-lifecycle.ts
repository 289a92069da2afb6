import { collect, outcome, type Program, sleep, until } from "../program.ts";
import { addAll, holding, reach, states, succeed, verdict } from "../shortcuts.ts";

export const programs: Program[] = [
  {
    title: "a worker with autorun off takes nothing until run(), which ends on close",
    covers: ["WorkerOptions.autorun", "Worker.run", "Worker.isRunning"],
    async run(stage) {
      const queue = stage.queue();
      const worker = stage.worker(succeed, { autorun: false });
      await addAll(queue, ["a"]);
      await sleep(50);
      const before = [worker.isRunning(), await queue.getJobState("a")];
      let ended = false;
      const running = worker.run().then(() => {
        ended = true;
      });
      await reach(queue, "a", "completed");
      const during = { running: worker.isRunning(), ended };
      await worker.close();
      await running;
      return { before, during, after: worker.isRunning() };
    },
  },
  {
    title: "run() is refused on a running worker, and on one with no processor",
    covers: ["Worker.run"],
    async run(stage) {
      const running = stage.worker(succeed);
      const empty = stage.worker(null);
      await Promise.all([running.waitUntilReady(), empty.waitUntilReady()]);
      return [await verdict(() => running.run()), await verdict(() => empty.run()), empty.isRunning()];
    },
  },
  {
    title: "a paused worker takes no job until it resumes",
    covers: ["Worker.pause", "Worker.resume", "Worker.isPaused"],
    async run(stage) {
      const queue = stage.queue();
      const worker = stage.worker(succeed);
      await worker.waitUntilReady();
      await worker.pause();
      await addAll(queue, ["a"]);
      await sleep(50);
      const paused = [worker.isPaused(), await queue.isPaused(), await queue.getJobState("a")];
      await worker.resume();
      await reach(queue, "a", "completed");
      return { paused, resumed: worker.isPaused() };
    },
  },
  {
    title: "a worker's pause() waits for its active job",
    covers: ["Worker.pause"],
    async run(stage) {
      const queue = stage.queue();
      await addAll(queue, ["a", "b"]);
      const { worker, started, release } = holding(stage);
      await until(() => started.length);
      const pausing = worker.pause();
      const early = await Promise.race([pausing.then(() => "paused"), sleep(50).then(() => "pending")]);
      release();
      await pausing;
      return { early, states: await states(queue, "a", "b") };
    },
  },
  {
    title: "a worker's pause(true) returns while its job is active",
    covers: ["Worker.pause"],
    async run(stage) {
      const queue = stage.queue();
      await addAll(queue, ["a", "b"]);
      const { worker, started, release } = holding(stage);
      await until(() => started.length);
      await worker.pause(true);
      const during = await states(queue, "a", "b");
      release();
      await reach(queue, "a", "completed");
      await sleep(50);
      return { during, started };
    },
  },
  {
    title: "a worker tells once of a pause and of a resume, however often they are called",
    covers: ["Worker:paused", "Worker:resumed"],
    async run(stage) {
      const queue = stage.queue();
      const worker = stage.worker(succeed);
      const heard = [];
      for (const event of ["paused", "resumed"]) worker.on(event, (...args) => heard.push([event, ...args]));
      await addAll(queue, ["a"]);
      await reach(queue, "a", "completed");
      await worker.pause();
      await worker.pause();
      await worker.resume();
      await worker.resume();
      await addAll(queue, ["b"]);
      await reach(queue, "b", "completed");
      return heard;
    },
  },
  {
    title: "a worker's close() lets the active job finish, and takes no other",
    covers: ["Worker.close"],
    async run(stage) {
      const queue = stage.queue();
      await addAll(queue, ["a", "b"]);
      const { worker, started, release } = holding(stage);
      await until(() => started.length);
      const closing = worker.close();
      const early = await Promise.race([closing.then(() => "closed"), sleep(50).then(() => "pending")]);
      release();
      await closing;
      return { early, states: await states(queue, "a", "b") };
    },
  },
  {
    title: "a worker's close(true) does not wait, and leaves the job active",
    covers: ["Worker.close"],
    async run(stage) {
      const queue = stage.queue();
      await addAll(queue, ["a"]);
      const { worker, started } = holding(stage);
      await until(() => started.length);
      await worker.close(true);
      return states(queue, "a");
    },
  },
  {
    title: "a worker that is closed twice tells once that it is closing and closed",
    covers: ["Worker:closing", "Worker:closed", "Worker.closing"],
    async run(stage) {
      const worker = stage.worker(succeed);
      const heard = [];
      for (const event of ["closing", "closed"]) worker.on(event, () => heard.push(event));
      await worker.waitUntilReady();
      const before = worker.closing;
      await Promise.all([worker.close(), worker.close()]);
      return { before, after: worker.closing instanceof Promise, heard };
    },
  },
  {
    title: "a worker tells when it is ready",
    covers: ["Worker:ready", "Worker.waitUntilReady"],
    async run(stage) {
      const worker = stage.worker(succeed);
      const ready = collect(worker, "ready");
      const value = await worker.waitUntilReady();
      await until(() => ready.length);
      return { value, ready };
    },
  },
  {
    title: "a worker knows its queue, and has an id of its own",
    covers: ["Worker.name", "Worker.qualifiedName", "Worker.id", "Worker.toKey"],
    async run(stage) {
      const [one, other] = [stage.worker(succeed), stage.worker(succeed)];
      await Promise.all([one.waitUntilReady(), other.waitUntilReady()]);
      return [
        one.name,
        stage.plain(one.qualifiedName),
        stage.plain(one.toKey("a")),
        typeof one.id,
        one.id === other.id,
      ];
    },
  },
  {
    title: "a disconnected worker takes no job",
    covers: ["Worker.disconnect"],
    async run(stage) {
      const queue = stage.queue();
      const worker = stage.worker(null);
      await worker.waitUntilReady();
      await worker.disconnect();
      await addAll(queue, ["a"]);
      await outcome(() => worker.getNextJob("mine", { block: false }));
      return states(queue, "a");
    },
  },
];
