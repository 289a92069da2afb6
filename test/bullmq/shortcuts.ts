// Steps that the programs about workers, flows and schedules have in common.
import { gate, type Stage, until } from "./program.ts";

export const HOUR = 3_600_000;

export const succeed = async (job) => `${job.name} done`;

export async function fail() {
  throw new Error("boom");
}

/** Fails the jobs whose names begin with "bad", and completes the others. */
export const byName = (job) => (job.name.startsWith("bad") ? fail() : succeed(job));

/** Adds jobs in order, each with its id as its name. */
export async function addAll(queue, ids: string[], options = {}) {
  for (const id of ids) await queue.add(id, {}, { jobId: id, ...options });
}

/** Waits until a job is in `state`, and gives it as it then is. */
export async function reach(queue, id: string, state: string) {
  await until(async () => (await queue.getJobState(id)) === state);
  return queue.getJob(id);
}

export async function states(queue, ...ids: string[]) {
  return Object.fromEntries(await Promise.all(ids.map(async (id) => [id, await queue.getJobState(id)])));
}

export const names = (jobs) => jobs.map((job) => job.name);

/** "accepted" or "throws", for a call whose result is beside the point. */
export async function verdict(call) {
  try {
    await call();
    return "accepted";
  } catch {
    return "throws";
  }
}

/** A worker whose jobs stay active until `release()`, and the names of those that it has started. */
export function holding(stage: Stage, options = {}, name = "q") {
  const hold = gate();
  const started = [];
  const worker = stage.worker(
    async (job) => {
      started.push(job.name);
      await hold;
      return succeed(job);
    },
    options,
    name,
  );
  stage.defer(hold.open);
  return { worker, started, release: hold.open };
}

/** A JSON value with this run's prefix taken out of all its keys and texts. */
export const plain = (stage: Stage, value) => JSON.parse(stage.plain(JSON.stringify(value ?? null)));

/** A node of a flow, with its id as its name. */
export function node(queueName: string, id: string, options = {}, children = undefined) {
  return { name: id, queueName, data: {}, opts: { jobId: id, ...options }, ...(children && { children }) };
}

/** Adds "parent" to the queue "q", with children in "kids". `children` has the options of each, by id. */
export async function family(stage: Stage, children: Record<string, object>, parentOptions = {}) {
  const queue = stage.queue();
  const kids = stage.queue({}, "kids");
  const flows = stage.flows();
  const nodes = Object.entries(children).map(([id, options]) => node("kids", id, options));
  const tree = await flows.add(node("q", "parent", parentOptions, nodes));
  return { queue, kids, flows, tree, parent: await queue.getJob("parent") };
}
