// What a queue should do, in plain objects. Where the order is the engine's to choose (among groups, or
// among the jobs that one cascade reaches), the model accepts any choice and goes on from the one made.
import assert from "node:assert/strict";

/** How far the model's clock moves between operations: past a 1 ms deadline, and nowhere near an hour. */
export const TICK = 10;

const isFinished = (job) => ["completed", "failed", "cancelled"].includes(job.state);
const isOpen = (job) => !job.removed && !isFinished(job);
const priorityOf = (job) => (job.ordered ? 0 : (job.opts.priority ?? 0));

/** What a dependent is told of a job. */
function newsOf(job) {
  if (job.state === "completed" || job.state === "cancelled") return job.state;
  if (job.removed) return "removed";
  return job.state === "failed" ? "failed" : "pending";
}

/** Whether `a` has to start before `b`. Jobs that became ready at once are in order only within a batch. */
function precedes(a, b) {
  if (a.opts.group?.id !== b.opts.group?.id || (a.opts.group && (a.resumed || b.resumed))) return false;
  if (priorityOf(a) !== priorityOf(b)) return priorityOf(a) < priorityOf(b);
  // A prioritised job may get its old place back, and not the very front.
  const bothBack = a.resumed && b.resumed && priorityOf(a) !== 0;
  if (a.turn.time !== b.turn.time) return !bothBack && a.turn.time < b.turn.time;
  return a.turn.batch !== undefined && a.turn.batch === b.turn.batch && a.turn.index < b.turn.index;
}

export class Model {
  now = TICK;
  jobs = new Map();
  paused = false;
  concurrency = null;
  completions = 0;
  /** The real queue's jobs after the operation, by id, to tell which choice it made. */
  observed = new Map();
  #holders = new Map();
  #groups = new Map();
  #orphans = [];
  #finishes = 0;

  /**
   * What has been set on a group. Once it is `resized`, slots that were given out under another limit may be
   * taken back, so only the limit is checked, and not the order.
   */
  group(id) {
    if (!this.#groups.has(id)) this.#groups.set(id, { limit: null, startsLeft: Infinity, resized: false });
    return this.#groups.get(id);
  }

  where(state) {
    return [...this.jobs.values()].filter((job) => job.state === state);
  }

  /** In the order in which they finished. */
  finished(state) {
    return this.where(state).sort((a, b) => a.finish - b.finish);
  }

  /** Whether something falls due before the next operation. */
  get hasDeadline() {
    const near = (time) => time > this.now && time < this.now + TICK;
    return [...this.jobs.values()].some((job) => [job.due, job.expiry, job.lockedUntil].some(near));
  }

  /** `inputs` are { id, data, opts, dependsOn }. Gives the id that stands for each, and whether it was there. */
  add(inputs) {
    const known = new Map(this.jobs);
    const created = [];
    const outcomes = inputs.map(({ id, data, opts, dependsOn }) => {
      if (this.jobs.has(opts.jobId)) return { id: opts.jobId, duplicate: true };
      const holder = this.#holder(opts.deduplication);
      if (holder && !opts.deduplication.replace) return { id: holder.id, duplicate: true };
      if (holder && !holder.started) this.#remove(holder);
      const job = { id, data, opts, attempts: 0, stalls: 0, logs: 0, news: new Map(), children: [] };
      job.due = opts.delay && this.now + opts.delay;
      job.expiry = opts.expiresIn && this.now + opts.expiresIn;
      this.jobs.set(id, job);
      if (opts.deduplication) this.#holders.set(opts.deduplication.id, job);
      created.push([job, dependsOn]);
      return { id, duplicate: false };
    });
    for (const [job, dependsOn] of created) {
      for (const id of dependsOn) this.#link(job, this.jobs.get(id) ?? known.get(id));
    }
    for (const [index, [job]] of created.entries()) {
      if (!job.removed) this.#place(job, job.news.size > 0 ? {} : { batch: "added", index });
    }
    return outcomes;
  }

  addChildren(parent, inputs) {
    for (const { id } of this.add(inputs)) {
      const child = this.jobs.get(id);
      parent.children.push(child);
      this.#link(parent, child);
    }
  }

  /** Records how a run ended. Returns false if the job is no longer under that lock. */
  report({ id, lock, outcome, result, keep }) {
    const job = this.jobs.get(id);
    if (job?.lock !== lock) return false;
    job.lock = job.lockedUntil = undefined;
    if (["complete", "fail", "give up"].includes(outcome)) job.attempts++;
    if (outcome === "complete") {
      job.result = result;
      this.completions++;
      this.#finish(job, "completed", keep);
    } else if (outcome === "give up" || (outcome === "fail" && job.attempts >= (job.opts.attempts ?? 1))) {
      this.#finish(job, "failed", keep);
    } else {
      const delay = { fail: job.opts.backoff, defer: 1, sleep: 3_600_000 }[outcome];
      job.due = delay && this.now + delay;
      this.#place(job, { resumed: outcome === "release" });
    }
    return true;
  }

  trim(state, keep) {
    if (typeof keep !== "number") return;
    const trimmable = this.finished(state).filter((job) => !job.pinned);
    for (const job of trimmable.slice(0, -keep)) this.#remove(job);
  }

  /** Does what time has made due, as any exchange does. Returns the ids of the stalled jobs. */
  catchUp() {
    const stalled = this.where("active").filter((job) => job.lockedUntil <= this.now);
    for (const job of stalled) {
      const turn = { resumed: true, batch: job.lock, index: job.seat };
      job.lock = job.lockedUntil = undefined;
      job.stalls++;
      this.#place(job, turn);
    }
    for (const job of [...this.jobs.values()].filter((each) => each.expiry <= this.now)) {
      this.#finish(job, "failed", job.opts.removeOnFail);
    }
    for (const job of this.where("delayed").filter((each) => each.due <= this.now)) {
      this.#ready(job, { batch: "due", index: job.due });
    }
    this.settle();
    return stalled.map((job) => job.id);
  }

  /** Checks that `ids` is a right answer to a claim of `count` jobs, and starts them. */
  claim(ids, count, lock) {
    for (const [seat, id] of ids.entries()) {
      const job = this.jobs.get(id);
      assert.ok(this.#startable().includes(job), `${id} started, and should not have`);
      const group = job.opts.group && this.group(job.opts.group.id);
      const rivals = job.slot || group?.resized ? [] : this.#startable(true);
      const passed = rivals.find((other) => precedes(other, job));
      if (group) group.startsLeft--;
      assert.ok(!passed, `${id} started before ${passed?.id}`);
      Object.assign(job, { state: "active", lock, seat, started: true, slot: true, expiry: undefined });
    }
    assert.ok(ids.length <= count, "more jobs were claimed than asked for");
    if (ids.length < count) assert.equal(this.#startable(true)[0]?.id, undefined, "a job was left waiting");
  }

  cancel(job) {
    if (!job || !isOpen(job)) return false;
    this.#finish(job, "cancelled");
    return true;
  }

  retry(job) {
    if (job?.state !== "failed" && job?.state !== "cancelled") return false;
    const rule = job.opts.deduplication;
    if (job.removed || (!rule?.ttl && this.#holder(rule))) return false;
    if (!this.#stoppedBy(job)) {
      this.#reopen(job);
      return true;
    }
    if (job.state !== "cancelled" || job.cascaded || job.children.length === 0) return false;
    // A cancelled parent comes back by way of its children.
    job.cascaded = true;
    for (const child of job.children) if (child.state === "cancelled") this.retry(child);
    return true;
  }

  promote(job) {
    if (job?.state !== "delayed") return false;
    this.#ready(job, {});
    return true;
  }

  remove(job) {
    if (!job || job.state === "active") return false;
    this.#remove(job);
    return true;
  }

  /** Removes all jobs in `states`. One that the sweep itself frees may go too, or stay. */
  sweep(states) {
    let count = 0;
    // A child may be cancelled with its parent before the sweep has reached it.
    const escaped = (job) => job.state !== "cancelled" && this.observed.get(job.id)?.state === "cancelled";
    let doomed = states.flatMap((state) => this.where(state)).filter((job) => !escaped(job));
    while (doomed.length > 0) {
      count += doomed.length;
      for (const job of doomed) this.#remove(job);
      this.settle();
      doomed = states.flatMap((state) => this.where(state)).filter((job) => !this.observed.has(job.id));
    }
    return count;
  }

  /** Lets dependents hear of their dependencies until nothing moves. */
  settle() {
    for (let moved = true; moved; ) {
      moved = false;
      while (this.#orphans.length > 0) this.cancel(this.#orphans.pop());
      for (const job of [...this.jobs.values()]) {
        const before = job.state;
        for (const dependency of job.news.keys()) this.#link(job, dependency);
        if (job.state === "blocked") this.#place(job, {});
        else if (job.cascaded && !this.#stoppedBy(job)) this.#reopen(job);
        moved ||= job.state !== before;
      }
    }
  }

  #link(job, dependency) {
    job.news.set(dependency, newsOf(dependency));
  }

  #holder(rule) {
    const holder = rule && this.#holders.get(rule.id);
    return holder && (rule.ttl || isOpen(holder)) ? holder : undefined;
  }

  /** The state that a job's dependencies end it in, if any. */
  #stoppedBy(job) {
    const news = [...job.news.values()];
    const fatal = { fail: ["failed", "removed"], wait: ["removed"], continue: [] };
    const fails = fatal[job.opts.onDependencyFailure ?? "fail"].some((word) => news.includes(word));
    if (!news.includes("cancelled")) return fails ? "failed" : undefined;
    return fails && this.observed.get(job.id)?.state !== "cancelled" ? "failed" : "cancelled";
  }

  #place(job, turn) {
    const news = [...job.news.values()];
    const end = this.#stoppedBy(job);
    job.slot &&= job.ordered;
    if (end) {
      this.#finish(job, end, end === "failed" ? job.opts.removeOnFail : undefined);
      job.cascaded = true;
    } else if (
      news.includes("pending") ||
      (news.includes("failed") && job.opts.onDependencyFailure === "wait")
    ) {
      job.state = "blocked";
    } else if (job.due > this.now) {
      job.state = "delayed";
    } else {
      this.#ready(job, turn);
    }
  }

  /** A job that is `resumed` goes before the others of its priority. */
  #ready(job, { resumed = false, batch, index }) {
    job.state = "wait";
    job.due = undefined;
    job.resumed = resumed;
    const { group } = job.opts;
    // Groups that leave this to the default have a concurrency of 1, unless they are resized.
    job.ordered = group && (group.ordered ?? true);
    job.turn = { time: resumed ? -this.now : this.now, batch, index };
  }

  /** The jobs that a claim may start or, with `surely`, cannot pass over. */
  #startable(surely) {
    if (this.paused || this.where("active").length >= (this.concurrency ?? Infinity)) return [];
    return this.where("wait").filter(({ slot, opts: { group } }) => {
      if (!group) return true;
      const { limit, startsLeft, resized } = this.group(group.id);
      const room = limit ?? group.concurrency ?? 1;
      const holders = [...this.jobs.values()].filter((job) => job.slot && job.opts.group?.id === group.id);
      if (startsLeft === 0) return false;
      if (resized && !surely) return holders.filter((job) => job.state === "active").length < room;
      return (slot && !resized) || holders.length < room;
    });
  }

  #finish(job, state, keep) {
    Object.assign(job, { state, finish: ++this.#finishes, pinned: keep === false, slot: false });
    job.lock = job.lockedUntil = job.due = job.expiry = undefined;
    if (state === "cancelled") this.#orphans.push(...job.children);
    if (keep === true) this.#remove(job);
  }

  #reopen(job) {
    const rule = job.opts.deduplication;
    if (rule && !rule.ttl && !this.#holder(rule)) this.#holders.set(rule.id, job);
    Object.assign(job, { attempts: 0, stalls: 0, cascaded: false });
    this.#place(job, {});
  }

  #remove(job) {
    job.removed = true;
    this.jobs.delete(job.id);
    if (job.state !== "completed") this.#orphans.push(...job.children);
  }
}
