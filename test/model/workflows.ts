// Spreads random workflows over three queues, and holds them to the model of a single one.
import assert from "node:assert/strict";
import fc from "fast-check";
import { Queue, UnrecoverableError } from "../../src/index.ts";
import { exchange } from "../../src/store/exchange.ts";
import { deliverAll, receiversOf } from "../../src/store/outbox.ts";
import { completion, failure, release, suspension } from "../../src/worker/outcome.ts";
import { filtered } from "../support/fate.ts";
import { among, sorted } from "./compare.ts";
import { HOUR, isFinished, Model } from "./expected/model.ts";
import { report } from "./expected/reports.ts";
import {
  choice,
  list,
  onDependencyFailure,
  operation,
  options,
  pick,
  sequence,
  sometimes,
} from "./operations.ts";

const NAMES = ["one", "two", "three"];
const DEAD = "dead";

const job = {
  queue: choice(...NAMES),
  opts: options({
    onDependencyFailure,
    attempts: sometimes(3, 2),
    removeOnComplete: sometimes(2, true),
    removeOnFail: sometimes(6, true),
    onFailure: sometimes(2, { name: "failure", queue: DEAD }),
    jobId: sometimes(4, "own"),
  }),
};
/** With `silent`, the client leaves its letters for another to deliver. */
const step = (weight, kind, fields = {}) =>
  operation(weight, kind, { pick, silent: sometimes(3, true), ...fields });

export const workflows = sequence(
  step(6, "addGraph", {
    jobs: list(fc.record({ ...job, earlier: list(pick, 0, 3), stored: list(pick, 0, 1) }), 1, 5),
  }),
  step(16, "claim"),
  step(4, "addChildren", { jobs: list(fc.record(job), 1, 3) }),
  step(14, "endRun", {
    outcome: choice("complete", "complete", "complete", "fail", "give up", "release", "suspend", "await"),
  }),
  step(3, "send"),
  step(2, "cancel"),
  step(4, "retry"),
  step(2, "remove"),
);

class WorkflowModel extends Model {
  /** The ids of the jobs that have had an onFailure job added, once for each time. */
  failures = [];

  finish(job, state, keep) {
    job.awaits = false;
    if (state === "failed" && job.opts.onFailure) this.failures.push(job.id);
    super.finish(job, state, keep);
  }

  ready(job, turn) {
    if (job.awaits && !job.hasMessage) job.state = "blocked";
    else super.ready(job, turn);
  }
}

const REPORTS = {
  complete: (run) => completion(run, JSON.stringify(run.stored.id), {}),
  fail: (run) => failure(run, new Error("no"), {}),
  "give up": (run) => failure(run, new UnrecoverableError("never"), {}),
  release,
  suspend: (run) => suspension(run, {}),
  await: (run) => suspension(run, { awaits: { names: ["message"] } }),
};

export class WorkflowTrial {
  story = [];
  #model = new WorkflowModel();
  #queueOf = new Map();
  #runs = [];
  #operation = {};
  #serial = 0;
  #clients;
  #observers;

  constructor(t, driver) {
    const refuses = (script) => script === "collect" && this.#operation.silent;
    const connection = filtered(driver, refuses, () => this.#operation.twice);
    const open = (options) =>
      new Map([...NAMES, DEAD].map((name) => [name, new Queue(name, options).on("error", () => {})]));
    this.#clients = open({ ...t.options, connection });
    this.#observers = open({ ...t.options, connection: driver });
  }

  async apply(operation) {
    this.story.push(JSON.stringify(operation));
    this.#operation = operation;
    const mirror = await this[operation.kind](operation);
    await this.#catchUp();
    const observed = await this.#observe();
    Object.assign(this.#model, { observed, piecemeal: true, step: this.story.length });
    mirror?.(this.#model);
    this.#model.settle();
    const states = (jobs) => Object.fromEntries([...jobs.values()].map(({ id, state }) => [id, state]));
    this.story.push(`    ${JSON.stringify(states(observed))}`);
    assert.deepEqual(states(observed), states(this.#model.jobs));
    const { jobs } = await this.#observers.get(DEAD).getJobs({ limit: 1000 });
    assert.deepEqual(sorted(jobs.map(({ data }) => data.id)), sorted(this.#model.failures));
  }

  /** Once all jobs are removed, nothing is left of their edges and letters. */
  async end(t) {
    for (const { stored } of this.#runs)
      await this.#observers.get(this.#queueOf.get(stored.id)).cancel(stored.id);
    for (const [id, name] of this.#queueOf) await this.#observers.get(name).remove(id);
    await this.#catchUp();
    for (const name of NAMES) {
      for (const key of ["jobs", "statuses", "notes"])
        assert.deepEqual(await t.redis.hkeys(t.key(key, name)), []);
    }
  }

  async close() {
    await Promise.all([...this.#clients.values()].map((queue) => queue.close()));
    for (const queue of this.#observers.values()) await queue.obliterate({ force: true });
    await Promise.all([...this.#observers.values()].map((queue) => queue.close()));
  }

  async addGraph({ jobs, pick }) {
    const stored = [...this.#model.jobs.keys()];
    const nodes = jobs.map(({ earlier, stored: picks, ...job }, i) => {
      const outside = stored.length > 0 ? picks.map((each) => this.#refOf(among(stored, each))) : [];
      const inside = i > 0 ? earlier.map((each) => `n${each % i}`) : [];
      return { ...this.#inputOf(job), ref: `n${i}`, dependsOn: [...inside, ...outside] };
    });
    const added = await this.#clients.get(among(NAMES, pick)).addGraph(nodes);
    const inputs = nodes.map(({ ref, queue, opts, dependsOn }) => {
      this.#queueOf.set(added[ref].id, queue);
      return { id: added[ref].id, opts, dependsOn: dependsOn.map((other) => other.id ?? added[other].id) };
    });
    return (model) => model.add(inputs);
  }

  async claim({ pick }) {
    const waiting = among(this.#model.where("wait"), pick);
    const name = waiting ? this.#queueOf.get(waiting.id) : among(NAMES, pick);
    const { store } = this.#clients.get(name).context;
    const {
      answer,
      jobs: [stored],
    } = await exchange(store, { count: 1, lockDuration: HOUR }, []);
    assert.equal(stored !== undefined, waiting !== undefined, `whether ${name} has a job to start`);
    if (!stored) return undefined;
    this.#runs.push({ stored, lock: answer.lock });
    const results = await (await this.#observers.get(name).getJob(stored.id)).getDependencyResults();
    return (model) => {
      const started = model.jobs.get(stored.id);
      assert.equal(started.state, "wait");
      Object.assign(started, { state: "active", lock: answer.lock, started: true, awaits: false });
      const given = [...started.news.keys()].filter(
        (other) => other.state === "completed" && !started.children.includes(other),
      );
      assert.deepEqual(results, Object.fromEntries(given.map(({ id }) => [id, id])));
    };
  }

  async addChildren({ pick, jobs }) {
    const run = among(this.#runs, pick);
    if (!run) return undefined;
    const { id } = run.stored;
    const { drafter, port } = this.#clients.get(this.#queueOf.get(id)).context;
    const drafts = drafter.draftAll(jobs.map((each) => this.#inputOf(each)));
    const parent = { id, lock: run.lock, step: `step ${this.#serial++}`, text: "runChildren []" };
    const refusal = await port.addChildren(drafts, parent).catch((error) => error.code);
    for (const draft of drafts) this.#queueOf.set(draft.id, draft.queue);
    return (model) => {
      const isHeld = model.jobs.get(id)?.lock === run.lock;
      assert.equal(refusal === undefined, isHeld, refusal);
      if (isHeld)
        model.addChildren(
          model.jobs.get(id),
          drafts.map((draft) => ({ id: draft.id, opts: draft.options })),
        );
    };
  }

  async endRun({ pick, outcome }) {
    const [run] = this.#runs.splice(pick % (this.#runs.length || 1), 1);
    if (!run) return undefined;
    const {
      lock,
      stored: { id },
    } = run;
    const { store } = this.#clients.get(this.#queueOf.get(id)).context;
    await exchange(store, { count: 0, lockDuration: HOUR, ended: [{ lock, ids: [id] }] }, [
      REPORTS[outcome](run),
    ]);
    return (model) => {
      if (model.jobs.get(id)?.lock === lock) model.jobs.get(id).awaits = outcome === "await";
      report(model, [{ id, lock, outcome, result: id }]);
    };
  }

  async send({ pick }) {
    const awaiting = this.#model.where("blocked").filter((each) => each.awaits);
    const id = among(awaiting, pick)?.id ?? among([...this.#queueOf.keys()], pick);
    const sent = id && (await this.#clients.get(this.#queueOf.get(id)).send(id, "message", 1));
    return (model) => {
      const receiver = model.jobs.get(id);
      assert.equal(Boolean(sent), receiver !== undefined && !isFinished(receiver) && !receiver.hasMessage);
      if (sent) receiver.hasMessage = true;
    };
  }

  cancel = (operation) => this.#act(operation, [...this.#model.jobs.values()]);
  remove = this.cancel;
  retry = (operation) =>
    this.#act(operation, [...this.#model.where("failed"), ...this.#model.where("cancelled")]);

  async #act({ kind, pick }, candidates) {
    const id = among(candidates, pick)?.id;
    if (!id) return undefined;
    const done = await this.#clients.get(this.#queueOf.get(id))[kind](id);
    return (model) => assert.equal(done, model[kind](model.jobs.get(id)), `${kind}(${id})`);
  }

  #refOf(id) {
    return { queue: this.#queueOf.get(id), id };
  }

  /** An id of its own makes a job's edges take the later calls of an add. */
  #inputOf({ queue, opts }) {
    return {
      name: "job",
      data: null,
      queue,
      opts: { ...opts, jobId: opts.jobId && `own ${this.#serial++}` },
    };
  }

  /** Does what workers would, until no chore and no letter is left. */
  async #catchUp() {
    const stores = NAMES.map((name) => this.#observers.get(name).context.store);
    for (let wasBusy = true; wasBusy; ) {
      wasBusy = false;
      for (const store of stores) await store.settle();
      for (const store of stores) {
        wasBusy ||= (await receiversOf(store)).length > 0;
        await deliverAll(store);
      }
    }
  }

  async #observe() {
    const read = async (name) => {
      const queue = this.#observers.get(name);
      assert.deepEqual((await queue.verify()).problems, []);
      return (await queue.getJobs({ limit: 1000 })).jobs;
    };
    return new Map((await Promise.all(NAMES.map(read))).flat().map((each) => [each.id, each]));
  }
}
