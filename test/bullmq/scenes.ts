// Ways to bring jobs into a state, shared by the programs about queues, jobs and events.
import { collect, gate, type Stage, sleep, until } from "./program.ts";

/** Longer than any program runs. */
export const MINUTE = 60_000;

export const names = (jobs) => jobs.map((job) => job.name);

/** The time from `start` to `end` to the nearest ten minutes, which no slow run changes. */
export const roughMinutes = (end, start = Date.now()) => Math.round((end - start) / (10 * MINUTE)) * 10 + 0;

/** The named fields, undefined ones too. */
export const pick = (object, fields: string) =>
  Object.fromEntries(fields.split(" ").map((field) => [field, object[field]]));

/** Without the fields that are undefined. */
export const defined = (object) =>
  Object.fromEntries(Object.entries(object).filter(([, value]) => value !== undefined));

/** Adds a job for each word, in turn. */
export async function add(queue, words: string, options = {}) {
  const jobs = [];
  for (const name of words.split(" ")) jobs.push(await queue.add(name, {}, options));
  return jobs;
}

/** The same, with each name as the job's id. */
export async function addWithIds(queue, words: string, options = {}) {
  const jobs = [];
  for (const name of words.split(" ")) jobs.push(await queue.add(name, {}, { jobId: name, ...options }));
  return jobs;
}

/** Fails the jobs whose names start with "bad". It takes a moment, so that no two jobs end in one millisecond. */
export async function byName(job) {
  await sleep(3);
  if (job.name.startsWith("bad")) throw new Error(`no ${job.name}`);
  return `did ${job.name}`;
}

/** Runs a worker until `count` attempts have ended, and gives their jobs in that order. */
export async function work(stage: Stage, count: number, processor: (job) => unknown = byName, options = {}) {
  const ended = [];
  const worker = stage.worker(async (job) => processor(job), options);
  worker.on("completed", (job) => ended.push(job));
  worker.on("failed", (job) => ended.push(job));
  await until(() => ended.length >= count);
  await worker.close();
  return ended;
}

/** Adds a job for each word, runs them `byName`, and gives them as they are stored then. */
export async function finish(stage: Stage, queue, words: string, options = {}) {
  const jobs = await add(queue, words, options);
  await work(stage, jobs.length);
  return Promise.all(jobs.map((job) => queue.getJob(job.id)));
}

/** Starts a worker and keeps `count` jobs active until `release()`, after which it goes on `byName`. */
export async function hold(stage: Stage, count = 1, options = {}) {
  const held = gate();
  const started = [];
  const worker = stage.worker(
    async (job) => {
      started.push(job);
      await held;
      return byName(job);
    },
    { concurrency: count, ...options },
  );
  stage.defer(async () => {
    held.open();
    await worker.close();
  });
  await until(() => started.length >= count);
  return { started, worker, release: held.open };
}

/** One job in each state but waiting-children, with these ids and names. */
export const EACH_STATE = ["done", "bad", "running", "next", "ranked", "later"];

export async function oneInEachState(stage: Stage) {
  const queue = stage.queue();
  await addWithIds(queue, "done bad");
  await work(stage, 2);
  await addWithIds(queue, "running");
  await hold(stage);
  await addWithIds(queue, "next");
  await addWithIds(queue, "ranked", { priority: 3 });
  await addWithIds(queue, "later", { delay: MINUTE });
  return queue;
}

/** Those of `ids` that are still stored. */
export async function stored(queue, ids = EACH_STATE) {
  const jobs = await Promise.all(ids.map((id) => queue.getJob(id)));
  return ids.filter((_, index) => jobs[index]);
}

export function producer(stage: Stage) {
  const made = new stage.lib.QueueEventsProducer("q", stage.options);
  made.on("error", (error) => stage.errors.push(error));
  stage.defer(() => made.close());
  return made;
}

/** Listens for the events named in `words`. The function that it gives waits for all that were sent before. */
export async function listen(stage: Stage, words: string) {
  const events = await stage.events();
  const sender = producer(stage);
  const marks = collect(events, "mark");
  const heard = [];
  for (const word of words.split(" ")) events.on(word as "added", (payload) => heard.push([word, payload]));
  return async () => {
    const before = marks.length;
    await sender.publishEvent({ eventName: "mark" });
    await until(() => marks.length > before);
    return [...heard];
  };
}
