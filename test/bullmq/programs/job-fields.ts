// What a job's fields hold at each step of its life, and its forms as JSON.
import { type Program, REFUSED } from "../program.ts";
import { add, addWithIds, byName, defined, finish, hold, MINUTE, names, pick, work } from "../scenes.ts";

const FIELDS =
  "name data progress returnvalue stacktrace delay priority attemptsMade attemptsStarted stalledCounter";
const UNSET = "failedReason finishedOn processedOn processedBy deduplicationId repeatJobKey token";
const COVERS = FIELDS.split(" ").map((field) => `Job.${field}`);

const OPTIONS = {
  attempts: 3,
  backoff: { type: "exponential", delay: 500, jitter: 0.5 },
  delay: MINUTE,
  jobId: "mine",
  keepLogs: 4,
  lifo: true,
  priority: 6,
  removeOnComplete: { age: 60, count: 5 },
  removeOnFail: 7,
  sizeLimit: 1000,
  stackTraceLimit: 2,
  timestamp: 1_700_000_000_000,
};

export const programs: Program[] = [
  {
    title: "a job just added has its first values",
    covers: COVERS,
    async run(stage) {
      return pick(await stage.queue().add("a", { n: 1 }), `${FIELDS} ${UNSET}`);
    },
  },
  {
    title: "a waiting job that is fetched has its first values",
    covers: COVERS,
    async run(stage) {
      const queue = stage.queue();
      const { id } = await queue.add("a", { n: 1 });
      return pick(await queue.getJob(id), `${FIELDS} ${UNSET}`);
    },
  },
  {
    title: "a job knows its queue",
    covers: ["Job.queueName", "Job.queueQualifiedName", "Job.prefix"],
    async run(stage) {
      const [job] = await add(stage.queue({}, "mail"), "a");
      return [job.queueName, job.queueQualifiedName, job.prefix].map((text) => stage.plain(text));
    },
  },
  {
    title: "an active job has started an attempt, and made none",
    covers: ["Job.attemptsStarted", "Job.attemptsMade", "Job.processedOn", "Job.finishedOn"],
    async run(stage) {
      const queue = stage.queue();
      const [{ id }] = await add(queue, "a");
      await hold(stage);
      const job = await queue.getJob(id);
      return [job.attemptsStarted, job.attemptsMade, typeof job.processedOn, job.finishedOn];
    },
  },
  {
    title: "a completed job has its result",
    covers: [
      "Job.returnvalue",
      "Job.attemptsMade",
      "Job.attemptsStarted",
      "Job.failedReason",
      "Job.stacktrace",
    ],
    async run(stage) {
      const [job] = await finish(stage, stage.queue(), "a");
      return pick(job, `${FIELDS} failedReason`);
    },
  },
  {
    title: "a failed job has its error's message and stack",
    covers: ["Job.failedReason", "Job.stacktrace", "Job.returnvalue", "Job.attemptsMade"],
    async run(stage) {
      const [job] = await finish(stage, stage.queue(), "bad");
      return [
        pick(job, "failedReason returnvalue attemptsMade attemptsStarted"),
        job.stacktrace.map((stack) => [stack.split("\n")[0], stack.includes("byName")]),
      ];
    },
  },
  {
    title: "a finished job's times are in order",
    covers: ["Job.timestamp", "Job.processedOn", "Job.finishedOn"],
    async run(stage) {
      const start = Date.now();
      const jobs = await finish(stage, stage.queue(), "a bad");
      return jobs.map((job) => [
        start <= job.timestamp,
        job.timestamp <= job.processedOn,
        job.processedOn <= job.finishedOn,
        job.finishedOn <= Date.now(),
      ]);
    },
  },
  {
    title: "a job keeps the name of the worker that ran it, if that has one",
    covers: ["Job.processedBy"],
    async run(stage) {
      const queue = stage.queue();
      const [unnamed] = await finish(stage, queue, "a");
      await addWithIds(queue, "b");
      await work(stage, 1, byName, { name: "ada" });
      return [unnamed.processedBy, (await queue.getJob("b")).processedBy];
    },
    differs: { bullmq: [undefined, "ada"], moonq: [undefined, undefined] },
  },
  {
    title: "a job's options are there after add",
    covers: ["Job.opts"],
    async run(stage) {
      const queue = stage.queue();
      const jobs = [await queue.add("a", {}), await queue.add("b", {}, OPTIONS)];
      return jobs.map((job) => defined(job.opts));
    },
  },
  {
    title: "a job's options come back from a fetch",
    covers: ["Job.opts", "Job.delay", "Job.priority"],
    async run(stage) {
      const queue = stage.queue();
      await queue.add("a", {}, OPTIONS);
      const job = await queue.getJob("mine");
      return [defined(job.opts), job.delay, job.priority];
    },
  },
  {
    title: "a job without options comes back with none but attempts",
    covers: ["Job.opts"],
    async run(stage) {
      const queue = stage.queue();
      const [{ id }] = await add(queue, "a");
      return defined((await queue.getJob(id)).opts);
    },
  },
  {
    title: "options that the library does not know reach the worker",
    covers: ["Job.opts"],
    async run(stage) {
      await add(stage.queue(), "a", { tenant: "acme" });
      return [(await work(stage, 1))[0].opts.tenant];
    },
  },
  {
    title: "Job.create adds a job without the queue's defaults",
    covers: ["Job.create"],
    async run(stage) {
      const queue = stage.queue({ defaultJobOptions: { delay: MINUTE } });
      const job = await stage.lib.Job.create(queue, "a", { n: 1 }, { jobId: "mine" });
      return [job.id, await job.getState(), (await queue.getJob("mine")).data];
    },
  },
  {
    title: "Job.createBulk adds jobs in order",
    covers: ["Job.createBulk"],
    async run(stage) {
      const queue = stage.queue();
      const jobs = await stage.lib.Job.createBulk(queue, [
        { name: "a", data: 1 },
        { name: "b", data: 2, opts: { jobId: "mine" } },
      ]);
      return [names(jobs), jobs[1].id, names(await queue.getWaiting())];
    },
  },
  {
    title: "Job.fromId fetches a job, or gives undefined",
    covers: ["Job.fromId"],
    async run(stage) {
      const queue = stage.queue();
      const { id } = await queue.add("a", { n: 1 });
      const job = await stage.lib.Job.fromId(queue, id);
      return [job instanceof stage.lib.Job, job.data, await stage.lib.Job.fromId(queue, "missing")];
    },
  },
  {
    title: "a job made with new is not stored, and acts on the one with its id",
    covers: ["Job.id", "Job.getState"],
    async run(stage) {
      const queue = stage.queue();
      const job = new stage.lib.Job(queue, "a", { n: 1 }, { priority: 2 }, "a");
      const before = await job.getState();
      await addWithIds(queue, "a");
      return [pick(job, "id name data priority"), before, await job.getState()];
    },
  },
  {
    title: "asJSON has data and results as JSON text",
    covers: ["Job.asJSON"],
    async run(stage) {
      const [job] = await finish(stage, stage.queue(), "a", { jobId: "mine" });
      const { timestamp, processedOn, finishedOn, opts, ...rest } = job.asJSON();
      return [rest, defined(opts), [timestamp, processedOn, finishedOn].map((time) => typeof time)];
    },
  },
  {
    title: "asJSONSandbox names the queue too",
    covers: ["Job.asJSONSandbox"],
    async run(stage) {
      const json = (await stage.queue().add("a", { n: 1 })).asJSONSandbox();
      return [json.data, json.queueName, stage.plain(json.queueQualifiedName), stage.plain(json.prefix)];
    },
  },
  {
    title: "fromJSON makes a working job from asJSON",
    covers: ["Job.fromJSON", "Job.asJSON"],
    async run(stage) {
      const queue = stage.queue();
      const [job] = await finish(stage, queue, "a");
      const copy = stage.lib.Job.fromJSON(queue, job.asJSON());
      return [
        pick(copy, "name data returnvalue attemptsMade"),
        copy.id === job.id,
        copy.finishedOn === job.finishedOn,
        await copy.getState(),
      ];
    },
  },
  {
    title: "JSON.stringify of a job gives its fields and no more",
    covers: ["Job.toJSON"],
    async run(stage) {
      const [job] = await finish(stage, stage.queue(), "a", { jobId: "mine" });
      const { timestamp, processedOn, finishedOn, ...rest } = JSON.parse(stage.plain(JSON.stringify(job)));
      return [rest, [timestamp, processedOn, finishedOn].map((time) => typeof time)];
    },
  },
  {
    title: "optsFromJSON reads stored options, short names included",
    covers: ["Job.optsFromJSON"],
    async run(stage) {
      const { Job } = stage.lib;
      return [Job.optsFromJSON(), Job.optsFromJSON('{"attempts":2,"kl":3,"de":{"id":"x"},"fpof":true}')];
    },
    differs: {
      bullmq: [{}, { attempts: 2, keepLogs: 3, deduplication: { id: "x" }, failParentOnFailure: true }],
      moonq: REFUSED,
    },
  },
];
