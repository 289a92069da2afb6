// Applies operations to a real queue and to the model, and compares the two after each.
import assert from "node:assert/strict";
import { JOB_STATES, RetryLater, UnrecoverableError } from "../../src/index.ts";
import { exchange, renew } from "../../src/store/exchange.ts";
import { KEY_NAMES } from "../../src/store/keys.ts";
import { completion, failure, release, suspension } from "../../src/worker/outcome.ts";
import { sleep } from "../support/harness.ts";
import { Model, TICK } from "./model.ts";

const HOUR = 3_600_000;

const among = (items, pick) => items[pick % items.length];
const sorted = (ids) => [...ids].sort();

/** Mostly the jobs that an action is meant for, and now and then any. */
const TARGETS = { retry: ["failed", "cancelled"], promote: ["delayed"] };

const REPORTS = {
  complete: (run, worker, result) => completion(run, JSON.stringify(result) ?? "", worker),
  fail: (run, worker) => failure(run, new Error("no"), worker),
  "give up": (run, worker) => failure(run, new UnrecoverableError("never"), worker),
  defer: (run, worker) => failure(run, new RetryLater(1), worker),
  release: (run) => release(run),
  suspend: (run) => suspension(run),
  sleep: (run) => suspension(run, run.stored.status.startedAt + HOUR),
};

/** The part of a worker is played by hand, with the worker's own calls, so that a seed decides everything. */
export class Trial {
  /** Each operation so far and the jobs that it moved, to explain a failure. */
  story = [];
  #model = new Model();
  /** What the worker has claimed and not reported, whether or not it still holds it. */
  #runs = [];
  #ids = new Set();
  /** What outlives its jobs on purpose: a throttle, and groups under a rate limit. */
  #limited = new Set(["deduplication:throttle"]);
  #serial = 0;
  #queue;
  #observer;
  #repeater;

  /** `queue` talks through `repeater`; `observer` is another client of the same queue. */
  constructor(queue, observer, repeater) {
    this.#queue = queue;
    this.#observer = observer;
    this.#repeater = repeater;
  }

  /** An operation acts on the real queue, and returns a function that does the same to the model. */
  async apply(operation) {
    const model = this.#model;
    // A lane's first call also sweeps what has expired, which the model leaves to exchanges.
    if (this.story.length === 0) await Promise.all([1, 2, 3, 4].map(() => this.#queue.resume()));
    this.story.push(JSON.stringify(operation));
    this.#repeater.twice = operation.twice;
    const mirror = await this[operation.kind](operation);
    this.#repeater.check();
    const [{ jobs }, counts, verification] = await Promise.all([
      this.#observer.getJobs({ limit: 1000 }),
      this.#observer.getJobCounts(),
      this.#observer.verify(),
    ]);
    const before = model.observed;
    model.observed = new Map(jobs.map((job) => [job.id, job]));
    for (const id of new Set([...before.keys(), ...model.observed.keys()])) {
      const { state = "gone" } = model.observed.get(id) ?? {};
      if (state !== before.get(id)?.state) this.story.push(`    ${id}: ${state}`);
    }
    assert.deepEqual(verification, { ok: true, problems: [], complete: true });
    await mirror?.(model);
    model.settle();
    this.#compare(jobs, counts);
    if (model.hasDeadline) await this.#letTimePass();
    model.now += TICK;
  }

  /** Removes every job, and checks that no key has anything left of any. */
  async empty(t) {
    const step = (operation) => this.apply({ twice: false, ...operation });
    for (const reference of ["r", "r:1"]) {
      const { jobs } = await this.#observer.getJobs({ reference, limit: 1000 });
      const expected = [...this.#model.jobs.values()].filter((job) => job.opts.reference === reference);
      assert.deepEqual(sorted(jobs.map(({ id }) => id)), sorted(expected.map(({ id }) => id)));
    }
    for (const { id, logs } of this.#model.jobs.values()) {
      if (logs > 0) assert.equal((await this.#model.observed.get(id).getLogs()).length, logs);
    }
    assert.equal((await this.#observer.getMetrics()).completed, this.#model.completions);
    await step({ kind: "exchange", from: 0, outcomes: this.#runs.map(() => "release"), count: 0 });
    for (const id of ["pool", "solo"]) await this.#queue.setGroupLimits(id, { concurrency: null });
    while (this.#model.jobs.size > 0) {
      await step({ kind: "clean", state: [...this.#model.jobs.values()][0].state });
    }
    await this.#queue.close();
    for (const name of KEY_NAMES) {
      const key = t.key(name);
      const type = await t.redis.type(key);
      if (type === "none") continue;
      assert.ok(["meta", "index", "timers", "wake"].includes(name), `the key ${name} is left`);
      const entries = type === "hash" ? await t.redis.hkeys(key) : await t.redis.zrange(key, 0, "-1");
      const ofTheQueue = /^(version|counters|settings|wake|(metric|minutes):.*)$/;
      assert.deepEqual(
        entries.filter((entry) => !ofTheQueue.test(entry) && !this.#limited.has(entry)),
        [],
        `left in ${name}`,
      );
    }
  }

  async add({ jobs }) {
    const inputs = this.#inputs(jobs);
    return this.#added(inputs, await this.#queue.addBulk(inputs));
  }

  async addGraph({ jobs }) {
    const unique = jobs.filter(
      ({ opts }, i) => !opts.jobId || jobs.findIndex((job) => job.opts.jobId === opts.jobId) === i,
    );
    const inputs = this.#inputs(unique);
    const earlier = unique.map((job, i) => (i === 0 ? [] : job.earlier.map((pick) => pick % i)));
    const graph = await this.#queue.addGraph(
      inputs.map((input, i) => ({
        ...input,
        ref: `n${i}`,
        dependsOn: earlier[i].map((other) => `n${other}`),
      })),
    );
    return this.#added(inputs, Object.values(graph), earlier);
  }

  async addOrphan() {
    const nodes = [
      { ref: "sound", name: "job" },
      { ref: "orphan", name: "job", dependsOn: ["sound"], opts: { dependsOn: ["nobody"] } },
    ];
    await assert.rejects(this.#queue.addGraph(nodes), { code: "UNKNOWN_DEPENDENCY" });
  }

  async addChildren({ pick, jobs }) {
    const run = among(this.#runs, pick);
    if (!run) return undefined;
    const { drafter, port } = this.#queue.context;
    const inputs = this.#inputs(jobs);
    const drafts = drafter.draftAll(inputs);
    const parent = {
      id: run.stored.id,
      lock: run.lock,
      step: `step ${this.#serial}`,
      text: "runChildren []",
    };
    const refusal = await port.addChildren(drafts, parent).catch((error) => error.code);
    return (model) => {
      const job = model.jobs.get(parent.id);
      const lost = job?.state === "cancelled" ? "JOB_CANCELLED" : "LOCK_LOST";
      assert.equal(refusal, job?.lock === run.lock ? undefined : lost);
      if (!refusal)
        model.addChildren(
          job,
          inputs.map((input, i) => ({ ...input, id: drafts[i].id, dependsOn: [] })),
        );
    };
  }

  async exchange({ from, outcomes, count, keep }) {
    const ending = this.#runs.splice(from % (this.#runs.length || 1), outcomes.length);
    const results = ending.map(({ stored }) => (this.#serial++ % 3 === 0 ? undefined : { of: stored.data }));
    const worker = { removeOnComplete: keep, removeOnFail: keep };
    const reports = ending.map((run, i) => REPORTS[outcomes[i]](run, worker, results[i]));
    const ended = [...new Set(ending.map((run) => run.lease))].filter((lease) =>
      this.#runs.every((run) => run.lease !== lease),
    );
    const { answer, jobs } = await exchange(
      this.#queue.context.store,
      { count, lockDuration: HOUR, ended },
      reports,
    );
    if (answer.unsettled) assert.fail("so few jobs used up a script's budget");
    const lease = { lock: answer.lock, ids: jobs.map((job) => job.id) };
    this.#runs.push(...jobs.map((stored) => ({ stored, lock: lease.lock, lease })));
    return async (model) => {
      const rejected = reports.filter(
        ({ id, lock, keep }, i) =>
          !model.report({ id, lock, keep, outcome: outcomes[i], result: results[i] }),
      );
      assert.deepEqual(
        (answer.rejected ?? []).map(([id]) => id),
        rejected.map(({ id }) => id),
      );
      for (const report of reports) model.trim(report.kind, report.keep);
      assert.deepEqual(sorted(answer.stalled ?? []), sorted(model.catchUp()));
      model.claim(lease.ids, count, lease.lock);
      assert.equal(answer.waiting, model.where("wait").length);
      for (const stored of jobs) await this.#checkClaimed(stored, model.jobs.get(stored.id));
    };
  }

  /** Lets a lease run out, as if its worker had stopped. */
  async stall({ pick }) {
    const lease = among(this.#runs, pick)?.lease;
    if (!lease) return undefined;
    const { lost = [] } = await renew(this.#queue.context.store, [{ ...lease, running: lease.ids }], 1);
    return (model) => {
      const held = model.where("active").filter((job) => job.lock === lease.lock);
      for (const job of held) job.lockedUntil = model.now + 1;
      assert.deepEqual(sorted([...lost.map(([id]) => id), ...held.map(({ id }) => id)]), sorted(lease.ids));
      // A lease that holds nothing still has a deadline to pass.
      if (held.length === 0) return this.#letTimePass();
    };
  }

  /** An old call arrives after later ones, and must change nothing. */
  async echo({ pick }) {
    const resend = among(this.#repeater.past, pick);
    await this.#queue.promote("nobody");
    await resend?.();
  }

  async log({ pick }) {
    const job = await this.#queue.getJob(this.#target("log", pick));
    await job?.log("a line");
    return (model) => job && model.jobs.get(job.id).logs++;
  }

  cancel = (operation) => this.#act(operation);
  retry = (operation) => this.#act(operation);
  promote = (operation) => this.#act(operation);
  remove = (operation) => this.#act(operation);

  async retryAll() {
    const count = await this.#queue.retryAll();
    return (model) => assert.equal(count, model.finished("failed").filter((job) => model.retry(job)).length);
  }

  async drain({ delayed }) {
    const count = await this.#queue.drain(delayed);
    return (model) => assert.equal(count, model.sweep(delayed ? ["wait", "delayed"] : ["wait"]));
  }

  async clean({ state }) {
    const count = await this.#queue.clean({ state });
    return (model) => assert.equal(count, model.sweep([state]));
  }

  async cancelReference({ reference, active }) {
    const count = await this.#queue.cancel({ reference, active });
    const meant = (job) => job.opts.reference === reference && (active || job.state !== "active");
    return (model) =>
      assert.equal(count, [...model.jobs.values()].filter((job) => meant(job) && model.cancel(job)).length);
  }

  async pause({ paused }) {
    await (paused ? this.#queue.pause() : this.#queue.resume());
    return (model) => Object.assign(model, { paused });
  }

  async concurrency({ limit }) {
    await this.#queue.setGlobalConcurrency(limit);
    return (model) => Object.assign(model, { concurrency: limit });
  }

  async groupLimit({ id, limit }) {
    await this.#queue.setGroupLimits(id, { concurrency: limit });
    return (model) => {
      const group = model.group(id);
      Object.assign(group, { limit, resized: group.resized || limit !== group.limit });
    };
  }

  async groupRate({ id }) {
    await this.#queue.setGroupLimits(id, { rateLimit: { max: 3, duration: HOUR } });
    this.#limited.add(`group:${id}`);
    return (model) => Object.assign(model.group(id), { startsLeft: Math.min(model.group(id).startsLeft, 3) });
  }

  async groupHold({ id, duration }) {
    await this.#queue.rateLimit(duration, { group: id });
    if (duration < HOUR) return () => this.#letTimePass();
    this.#limited.add(`group:${id}`);
    return (model) => Object.assign(model.group(id), { startsLeft: 0 });
  }

  async #letTimePass() {
    const { store } = this.#observer.context;
    const start = await store.ready();
    do await sleep(1);
    while ((await store.ready()) < start + 2);
  }

  async #act({ kind, pick }) {
    const id = this.#target(kind, pick);
    const done = await this.#queue[kind](id);
    return (model) => assert.equal(done, model[kind](model.jobs.get(id)), `${kind}(${id})`);
  }

  #target(kind, pick) {
    const apt = (TARGETS[kind] ?? JOB_STATES)
      .flatMap((state) => this.#model.where(state))
      .map((job) => job.id);
    return among(pick % 5 === 4 ? [...this.#ids] : apt, pick) ?? "nobody";
  }

  #inputs(jobs) {
    // A job of this add could otherwise come to depend on itself.
    const others = [...this.#model.jobs.keys()].filter((id) => jobs.every((job) => job.opts.jobId !== id));
    return jobs.map(({ opts, stored = [], earlier }) => {
      const dependsOn = others.length > 0 ? stored.map((pick) => among(others, pick)) : [];
      const own = dependsOn.length > 0 ? { ...opts, dependsOn } : { ...opts };
      // What a count trims in the middle of a cascade depends on the cascade's order.
      if (own.removeOnFail === 2 && (earlier || own.dependsOn || own.expiresIn)) own.removeOnFail = undefined;
      return { name: "job", data: { serial: this.#serial++ }, opts: own };
    });
  }

  #added(inputs, jobs, earlier = []) {
    for (const job of jobs) this.#ids.add(job.id);
    const linked = inputs.map(({ data, opts }, i) => {
      const dependsOn = [...(earlier[i] ?? []).map((other) => jobs[other].id), ...(opts.dependsOn ?? [])];
      return { id: jobs[i].id, data, opts, dependsOn };
    });
    return (model) =>
      assert.deepEqual(
        jobs.map(({ id, duplicate }) => ({ id, duplicate })),
        model.add(linked),
      );
  }

  async #checkClaimed({ id, data, status }, job) {
    assert.deepEqual(
      [JSON.parse(data), status.attempts ?? 0, status.stalls ?? 0],
      [job.data, job.attempts, job.stalls],
    );
    const { opts } = this.#model.observed.get(id);
    if (!opts.dependsOn) return;
    const completed = [...job.news.keys()].filter(
      (other) => other.state === "completed" && opts.dependsOn.includes(other.id),
    );
    assert.deepEqual(
      await this.#model.observed.get(id).getDependencyResults(),
      Object.fromEntries(completed.map((other) => [other.id, other.result])),
    );
  }

  #compare(jobs, counts) {
    const model = this.#model;
    const byId = (rows) => rows.sort((a, b) => (a.id < b.id ? -1 : 1));
    assert.deepEqual(
      byId(
        jobs.map(({ id, data, state, attemptsMade, returnValue }) => ({
          id,
          data,
          state,
          attempts: attemptsMade,
          result: returnValue,
        })),
      ),
      byId(
        [...model.jobs.values()].map(({ id, data, state, attempts, result }) => ({
          id,
          data,
          state,
          attempts,
          result,
        })),
      ),
    );
    assert.deepEqual(
      counts,
      Object.fromEntries(JOB_STATES.map((state) => [state, model.where(state).length])),
    );
    const listed = (state) => jobs.filter((job) => job.state === state).map((job) => model.jobs.get(job.id));
    assert.deepEqual(
      listed("completed").map(({ id }) => id),
      model.finished("completed").map(({ id }) => id),
    );
    // A cascade fails its jobs in an order of its own.
    const places = model.finished("failed").map((job) => job.finish);
    for (const [i, job] of listed("failed").entries()) job.finish = places[i];
  }
}
