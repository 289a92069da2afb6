// Steps that add jobs.
import assert from "node:assert/strict";
import { Queue } from "../../../src/index.ts";
import { until } from "../../support/harness.ts";
import { among } from "../compare.ts";
import { intercept, scriptOf } from "../intercept.ts";

/** Fills a call, so that what follows in the add takes another, behind a gate. */
const PADDING = "x".repeat(96 * 1024);

/** Leaves out the options whose effect would depend on an order, or a timing, that is the engine's choice. */
function foreseeable(trial, given, isLinked, earlier) {
  const opts = { ...given };
  if (opts.removeOnFail === 2 && (isLinked || opts.expiresIn)) delete opts.removeOnFail;
  if (opts.expiresIn === 1 && isLinked && trial.piecemeal) delete opts.expiresIn;
  // A job that ends as it is added may free its deduplication id for the next, or not yet.
  const mayEndAtOnce = (other) => other.dependsOn || trial.model?.tallies.get(other.reference)?.closed;
  if (earlier.some((other) => other.opts.deduplication && mayEndAtOnce(other.opts)))
    delete opts.deduplication;
  return opts;
}

function inputsOf(trial, jobs, large) {
  // A job of this add could otherwise come to depend on itself.
  const others = trial.idsIn().filter((id) => jobs.every((job) => job.opts.jobId !== id));
  const inputs = [];
  for (const { opts, stored = [], earlier } of jobs) {
    const dependsOn = others.length > 0 ? stored.map((pick) => among(others, pick)) : [];
    const linked = dependsOn.length > 0 ? { ...opts, dependsOn } : opts;
    const own = foreseeable(trial, linked, earlier || linked.dependsOn, inputs);
    inputs.push({ name: "job", data: { serial: trial.serial++ }, opts: own });
  }
  if (large === undefined) return inputs;
  const { data, opts } = among(inputs, large);
  data.padding = PADDING;
  // A graph with an id of its own does not share a batch, and so is split.
  opts.jobId ??= `~large${data.serial}`;
  return inputs;
}

function nodesOf(trial, jobs, large) {
  const isFirst = ({ opts }, i) =>
    !opts.jobId || jobs.findIndex((job) => job.opts.jobId === opts.jobId) === i;
  const unique = jobs.filter(isFirst);
  return inputsOf(trial, unique, large).map((input, i) => ({
    ...input,
    ref: `n${i}`,
    dependsOn: i === 0 ? [] : unique[i].earlier.map((pick) => `n${pick % i}`),
  }));
}

function added(trial, inputs, jobs) {
  for (const job of jobs) trial.ids.add(job.id);
  const idOf = (ref) => jobs[inputs.findIndex((input) => input.ref === ref)].id;
  const linked = inputs.map(({ data, opts, dependsOn: refs = [] }, i) => {
    const dependsOn = [...refs.map(idOf), ...(opts.dependsOn ?? [])];
    return { id: jobs[i].id, own: opts.jobId, data, opts, dependsOn };
  });
  return (model) =>
    assert.deepEqual(
      jobs.map(({ id, duplicate }) => ({ id, duplicate })),
      model.add(linked),
    );
}

const addNodes = async (trial, nodes) =>
  added(trial, nodes, Object.values(await trial.queue.addGraph(nodes)));

export async function add(trial, { jobs }) {
  const inputs = inputsOf(trial, jobs);
  return added(trial, inputs, await trial.queue.addBulk(inputs));
}

/** `large` picks a job to pad. */
export function addGraph(trial, { jobs, large }) {
  const nodes = nodesOf(trial, jobs, large);
  if (nodes.every(({ opts }) => !opts.dependsOn && opts.expiresIn !== 1)) trial.kept.graph = nodes;
  return addNodes(trial, nodes);
}

/** A producer that starts over adds its latest graph again. */
export function addAgain(trial) {
  return trial.kept.graph && addNodes(trial, trial.kept.graph);
}

/** A graph whose last job names an unknown dependency leaves nothing. */
export async function addOrphan(trial, { large }) {
  const [sound, orphan] = inputsOf(trial, [{ opts: {} }, { opts: {} }], large);
  const nodes = [
    { ...sound, ref: "sound" },
    { ...orphan, ref: "orphan", dependsOn: ["sound"], opts: { ...orphan.opts, dependsOn: ["nobody"] } },
  ];
  await assert.rejects(trial.queue.addGraph(nodes), { code: "UNKNOWN_DEPENDENCY" });
}

/** A producer that reaches Redis with the first call of a gate, and with nothing after that. */
async function dieWithin(trial, nodes) {
  const cut = new Error("ERR the producer is gone");
  const sending = [];
  let isDead = false;
  const driver = intercept(trial.driver, async (link, command, args) => {
    if (isDead) throw cut;
    const reply = link.send(command, args);
    sending.push(reply);
    await reply;
    isDead = scriptOf(command, args) === "add";
    return reply;
  });
  const isReply = (error) => error === cut || trial.driver.isReply(error);
  // The gate is given up after twice this time.
  const options = { ...trial.t.options, connection: { ...driver, isReply }, requestTimeout: 20 };
  const producer = new Queue(trial.t.name, options);
  trial.lasting.add(`receipt:${producer.context.store.id}:`);
  await assert.rejects(producer.addGraph(nodes)).finally(async () => {
    isDead = true;
    await Promise.allSettled(sending);
    await producer.close();
  });
}

/** A producer dies within an add of several calls, and another adds the same graph. */
export async function addCut(trial, { jobs }) {
  const nodes = nodesOf(trial, [...jobs, { opts: {}, earlier: [0] }], 0);
  await dieWithin(trial, nodes);
  const mirror = await addNodes(trial, nodes);
  await until(async () => {
    await trial.store.settle();
    return (await trial.t.redis.hkeys(trial.t.key("meta"))).every((field) => !field.startsWith("gate:"));
  });
  return mirror;
}

export async function addChildren(trial, { pick, jobs, large }) {
  const run = among(trial.runs, pick);
  if (!run) return undefined;
  const { drafter, port } = trial.queue.context;
  const inputs = inputsOf(trial, jobs, large);
  const drafts = drafter.draftAll(inputs);
  const parent = { id: run.stored.id, lock: run.lock, step: `step ${trial.serial}`, text: "runChildren []" };
  const refusal = await port.addChildren(drafts, parent).catch((error) => error.code);
  for (const { id } of drafts) trial.ids.add(id);
  return (model) => {
    const job = model.jobs.get(parent.id);
    const lost = job?.state === "cancelled" ? "JOB_CANCELLED" : "LOCK_LOST";
    assert.equal(refusal, job?.lock === run.lock ? undefined : lost);
    const children = inputs.map((input, i) => ({ ...input, id: drafts[i].id }));
    if (!refusal) model.addChildren(job, children);
  };
}
