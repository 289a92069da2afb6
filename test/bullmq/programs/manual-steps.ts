import { collect, gate, type Program, until } from "../program.ts";
import { addAll, HOUR, node, plain, reach, states, succeed, verdict } from "../shortcuts.ts";

const under = (job) => ({ parent: { id: job.id, queue: job.queueQualifiedName } });

export const programs: Program[] = [
  {
    title: "moveToDelayed() with a DelayedError neither completes nor fails the job",
    covers: ["Job.moveToDelayed", "DelayedError"],
    async run(stage) {
      const queue = stage.queue();
      await addAll(queue, ["a", "b"]);
      const worker = stage.worker(async (job, token) => {
        if (job.id === "b") return;
        await job.moveToDelayed(Date.now() + HOUR, token);
        throw new stage.lib.DelayedError();
      });
      const [completed, failed] = [collect(worker, "completed"), collect(worker, "failed")];
      await until(() => completed.length);
      const job = await queue.getJob("a");
      return [
        await job.getState(),
        job.attemptsMade,
        job.attemptsStarted,
        completed[0][0].id,
        failed.length,
        stage.errors.length,
      ];
    },
  },
  {
    title: "a postponed job goes on from the step that it saved",
    covers: ["Job.moveToDelayed", "DelayedError", "Job.updateData"],
    async run(stage) {
      const queue = stage.queue();
      const seen = [];
      stage.worker(async (job, token) => {
        seen.push([job.data.step, job.attemptsMade, job.attemptsStarted]);
        if (job.data.step === 2) return;
        await job.updateData({ step: job.data.step + 1 });
        await job.moveToDelayed(Date.now() + 10, token);
        throw new stage.lib.DelayedError();
      });
      await queue.add("a", { step: 0 }, { jobId: "a" });
      await reach(queue, "a", "completed");
      return seen;
    },
  },
  {
    title: "a step may be saved after moveToDelayed(), before the DelayedError",
    covers: ["Job.moveToDelayed", "Job.updateData"],
    async run(stage) {
      const queue = stage.queue();
      const saved = gate();
      const worker = stage.worker(async (job, token) => {
        await job.moveToDelayed(Date.now() + HOUR, token);
        saved.open([await job.getState(), await verdict(() => job.updateData({ step: 1 }))]);
        throw new stage.lib.DelayedError();
      });
      await addAll(queue, ["a"]);
      const inside = await saved;
      await worker.close();
      return [inside, (await queue.getJob("a")).data];
    },
  },
  {
    title: "moveToWait() with a WaitingError runs the job again, with no attempt spent",
    covers: ["Job.moveToWait", "WaitingError"],
    async run(stage) {
      const queue = stage.queue();
      await addAll(queue, ["a", "b"]);
      const seen = [];
      const worker = stage.worker(async (job, token) => {
        if (seen.push([job.id, job.attemptsMade]) > 1) return;
        await job.moveToWait(token);
        throw new stage.lib.WaitingError();
      });
      const failed = collect(worker, "failed");
      await until(async () => (await queue.getCompletedCount()) === 2);
      return { seen, failed: failed.length };
    },
  },
  {
    title: "a job adds children, waits for them, and reads their values",
    covers: ["Job.moveToWaitingChildren", "WaitingChildrenError", "JobsOptions.parent"],
    async run(stage) {
      const [queue, kids] = [stage.queue(), stage.queue({}, "kids")];
      stage.worker(async (job, token) => {
        if (job.attemptsStarted === 1) await addAll(kids, ["a", "b"], under(job));
        if (await job.moveToWaitingChildren(token)) throw new stage.lib.WaitingChildrenError();
        return job.getChildrenValues();
      });
      await addAll(queue, ["parent"]);
      const waiting = await reach(queue, "parent", "waiting-children");
      stage.worker(succeed, {}, "kids");
      const job = await reach(queue, "parent", "completed");
      return [waiting.attemptsMade, job.attemptsMade, job.attemptsStarted, plain(stage, job.returnvalue)];
    },
  },
  {
    title: "a job waits for children in two rounds, and keeps the values of both",
    covers: ["Job.moveToWaitingChildren", "Job.getChildrenValues"],
    async run(stage) {
      const queue = stage.queue();
      stage.worker(async (job, token) => {
        if (job.id !== "parent") return succeed(job);
        const round = job.data.round ?? 0;
        if (round === 2) return job.getChildrenValues();
        await addAll(queue, [`child-${round}`], under(job));
        await job.updateData({ round: round + 1 });
        await job.moveToWaitingChildren(token);
        throw new stage.lib.WaitingChildrenError();
      });
      await addAll(queue, ["parent"]);
      return plain(stage, (await reach(queue, "parent", "completed")).returnvalue);
    },
  },
  {
    title: "moveToWaitingChildren() gives false when no child is pending",
    covers: ["Job.moveToWaitingChildren"],
    async run(stage) {
      const [queue, kids] = [stage.queue(), stage.queue({}, "kids")];
      stage.worker(succeed, {}, "kids");
      stage.worker(async (job, token) => {
        const childless = await job.moveToWaitingChildren(token);
        await addAll(kids, ["a"], under(job));
        await reach(kids, "a", "completed");
        return [childless, await job.moveToWaitingChildren(token), await job.getState()];
      });
      await addAll(queue, ["parent"]);
      return (await reach(queue, "parent", "completed")).returnvalue;
    },
  },
  {
    title: "moveToWaitingChildren() with a child moves the job only if that child is pending",
    covers: ["Job.moveToWaitingChildren"],
    async run(stage) {
      const [queue, kids] = [stage.queue(), stage.queue({}, "kids")];
      await addAll(queue, ["parent"]);
      const job = await stage.worker(null).getNextJob("mine");
      await addAll(kids, ["a"], under(job));
      await addAll(kids, ["late"], { ...under(job), delay: HOUR });
      stage.worker(succeed, {}, "kids");
      await reach(kids, "a", "completed");
      const waitFor = (id) => job.moveToWaitingChildren("mine", { child: { id, queue: kids.qualifiedName } });
      return [await waitFor("a"), await waitFor("late"), await job.getState()];
    },
  },
  {
    title: "moveToWaitingChildren() refuses a wrong token",
    covers: ["Job.moveToWaitingChildren"],
    async run(stage) {
      await addAll(stage.queue(), ["parent"]);
      const job = await stage.worker(null).getNextJob("mine");
      await addAll(stage.queue({}, "kids"), ["a"], under(job));
      return [await verdict(() => job.moveToWaitingChildren("wrong")), await job.getState()];
    },
  },
  {
    title: "a job with a pending child cannot be completed",
    covers: ["Job.moveToCompleted", "JobsOptions.parent"],
    async run(stage) {
      await addAll(stage.queue(), ["parent"]);
      const job = await stage.worker(null).getNextJob("mine");
      await addAll(stage.queue({}, "kids"), ["a"], under(job));
      return [await verdict(() => job.moveToCompleted(1, "mine", false)), await job.getState()];
    },
  },
  {
    title: "a processor that returns while a child is pending fails its job",
    covers: ["JobsOptions.parent"],
    async run(stage) {
      const [queue, kids] = [stage.queue(), stage.queue({}, "kids")];
      stage.worker((job) => addAll(kids, ["a"], under(job)));
      await addAll(queue, ["parent"]);
      await until(async () => !["waiting", "active"].includes(await queue.getJobState("parent")));
      return [await states(queue, "parent"), await states(kids, "a")];
    },
  },
  {
    title: "a job adds a whole flow under itself, and waits for it",
    covers: ["FlowProducer.add", "JobsOptions.parent", "Job.moveToWaitingChildren"],
    async run(stage) {
      const [queue, flows] = [stage.queue(), stage.flows()];
      const order = [];
      stage.worker(async (job, token) => {
        if (order.push(job.id) > 1) return;
        await flows.add(node("q", "middle", under(job), [node("q", "leaf")]));
        await job.moveToWaitingChildren(token);
        throw new stage.lib.WaitingChildrenError();
      });
      await addAll(queue, ["parent"]);
      await reach(queue, "parent", "completed");
      return order;
    },
  },
];
