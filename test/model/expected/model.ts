// What a queue should do, in plain objects. Where the choice is the engine's (among groups, or among the
// jobs that one cascade reaches), the model accepts any, and goes on from the one made.
import { newLimits } from "./claims.ts";
import { keepsNone, removeLapsed, ruleOf, trimLate } from "./retention.ts";
import { countOutcome, enroll, isClosed, remembers } from "./tallies.ts";

export const HOUR = 3_600_000;

/** How far the model's clock moves between operations: past a 1 ms deadline, and nowhere near an hour. */
export const TICK = 10;

export const isFinished = (job) => ["completed", "failed", "cancelled"].includes(job.state);
export const isOpen = (job) => !job.removed && !isFinished(job);

/** What a dependent is told of a job. */
function newsOf(job) {
  const policy = job.opts?.failurePolicy;
  if (job.detached) return "detached";
  if (policy && job.state === "failed" && !(job.removed && policy === "wait")) return `failed, ${policy}`;
  if (policy && job.removed && job.state !== "completed" && job.state !== "cancelled") return "detached";
  if (job.state === "completed" || job.state === "cancelled") return job.state;
  if (job.removed) return "removed";
  return job.state === "failed" ? "failed" : "pending";
}

const isDoomed = (job) => [...job.news.values()].includes("failed, fail");

/** All its state is in public fields of plain data, so that `copy` can clone it. */
export class Model {
  now = TICK;
  /** The number of the operation. */
  step = 1;
  /** Whether the operation takes several scripts, between which chores are done in no set order. */
  piecemeal = false;
  jobs = new Map();
  limits = newLimits();
  tallies = new Map();
  schedules = new Map();
  /** By deduplication id, the job that took it last. */
  holders = new Map();
  /** Children whose parent has gone, and which are yet to be cancelled. */
  orphans = [];
  /** The retention rules under which jobs have failed in this operation. */
  failureRules = [];
  completions = 0;
  finishes = 0;
  /** The real queue's jobs after the operation, by id, to tell which choice it made. */
  observed = new Map();

  copy() {
    return Object.assign(new Model(), structuredClone({ ...this, observed: new Map() }));
  }

  where(state) {
    return [...this.jobs.values()].filter((job) => job.state === state);
  }

  /** In the order in which they finished. */
  finished(state) {
    return this.where(state).sort((a, b) => a.finish - b.finish);
  }

  /** The state that the real job is in, if there is one. */
  seen(job) {
    return this.observed.get(job.id)?.state;
  }

  /**
   * `inputs` are { id, own, data, opts, dependsOn }, where `own` says that the id was chosen and may exist.
   * Gives the id that stands for each, and whether it was there.
   */
  add(inputs, batch = "added") {
    const known = new Map(this.jobs);
    const created = [];
    const isDelayed = (job) => job.state === "delayed" || (!job.state && job.due > this.now);
    const outcomes = inputs.map(({ id, own, data, opts, dependsOn = [] }) => {
      if (own && (this.jobs.has(own) || remembers(this, opts.reference, own)))
        return { id: own, duplicate: true };
      const holder = this.holder(opts.deduplication);
      const { replace, replaceDelayed, keepLast } = opts.deduplication ?? {};
      const follows = keepLast && holder?.started && isOpen(holder) ? holder : undefined;
      const replaces = replace || (replaceDelayed && holder && isOpen(holder) && isDelayed(holder));
      if (holder && !replaces && !follows) return { id: holder.id, duplicate: true };
      if (holder && !holder.started) this.erase(holder);
      for (const other of [...this.jobs.values()])
        if (follows && other.follows === follows) this.erase(other);
      const job = { id, data, opts, follows, attempts: 0, stalls: 0, logs: 0, news: new Map(), children: [] };
      job.due = opts.runAt ? this.now + HOUR : opts.delay && this.now + opts.delay;
      job.expiry = opts.expiresIn && this.now + opts.expiresIn;
      this.jobs.set(id, job);
      if (opts.deduplication && !follows) this.holders.set(opts.deduplication.id, job);
      enroll(this, job, own);
      created.push([job, dependsOn]);
      return { id, duplicate: false };
    });
    for (const [job, dependsOn] of created) {
      // Of a job that only a tally remembers, nothing is known but that it is gone.
      for (const id of dependsOn)
        this.#link(job, this.jobs.get(id) ?? known.get(id) ?? { id, removed: true });
    }
    for (const [index, [job]] of created.entries()) {
      if (!job.removed) this.admit(job, job.news.size > 0 ? {} : { batch, index });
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

  /** Does what time has made due, as any exchange does. Returns the ids of the stalled jobs. */
  catchUp() {
    const stalled = this.where("active").filter((job) => job.lockedUntil <= this.now);
    for (const job of stalled) {
      job.stalls++;
      this.place(job, { resumed: true, batch: job.lock, index: job.seat });
    }
    for (const job of [...this.jobs.values()].filter((each) => isOpen(each) && each.expiry <= this.now)) {
      this.finish(job, "failed");
    }
    for (const job of this.where("delayed").filter((each) => each.due <= this.now)) {
      this.ready(job, { batch: "due", index: job.due });
    }
    removeLapsed(this, true);
    this.settle();
    return stalled.map((job) => job.id);
  }

  cancel(job) {
    if (!job || !isOpen(job)) return false;
    this.finish(job, "cancelled");
    return true;
  }

  retry(job, { completed = false } = {}) {
    if (!job || !isFinished(job) || (job.state === "completed" && !completed)) return false;
    if (job.removed || !this.#mayComeBack(job)) return false;
    if (!this.#stoppedBy(job)) {
      if (job.expiry <= this.now) job.expiry = undefined;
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
    this.ready(job, {});
    return true;
  }

  changeDelay(job, delay) {
    if (job?.state !== "delayed") return false;
    job.due = this.now + delay;
    if (job.notBefore || !job.started) job.notBefore = job.due;
    return true;
  }

  changePriority(job, priority, lifo) {
    if (!job || isFinished(job) || job.ordered || job.opts.group?.ordered) return false;
    job.opts = { ...job.opts, priority };
    if (job.state === "wait") this.ready(job, { resumed: lifo });
    return true;
  }

  remove(job) {
    if (!job || job.state === "active") return false;
    this.erase(job);
    return true;
  }

  /** Lets dependents hear of their dependencies until nothing moves. */
  settle() {
    for (let moved = true; moved; ) {
      while (this.orphans.length > 0) this.cancel(this.orphans.pop());
      moved = false;
      for (const job of [...this.jobs.values()]) {
        const before = job.state;
        const wasDoomed = isDoomed(job);
        for (const dependency of job.news.keys()) this.#link(job, dependency);
        if (job.state === "delayed" && isDoomed(job)) this.place(job, {});
        if (
          job.state === "wait" &&
          wasDoomed &&
          !isDoomed(job) &&
          (this.#waits(job) || job.notBefore > this.now)
        )
          this.place(job, {});
        // A job that was running when its tally closed is cancelled at some point before its next start.
        if (isClosed(this, job) && this.seen(job) === "cancelled" && job.state !== "active") this.cancel(job);
        if (job.state === "blocked") this.place(job, {});
        else if (isFinished(job)) this.#revive(job);
        moved ||= job.state !== before;
      }
      moved ||= trimLate(this) || removeLapsed(this, false) || this.orphans.length > 0;
    }
  }

  holder(rule) {
    const holder = rule && this.holders.get(rule.id);
    return holder && (rule.ttl || isOpen(holder)) ? holder : undefined;
  }

  /** Every way in: add, retry, revival and import. */
  admit(job, turn) {
    if (!job.follows) this.#resumeHolding(job);
    if (isClosed(this, job)) this.finish(job, "cancelled");
    else this.place(job, turn);
  }

  place(job, turn) {
    const end = this.#stoppedBy(job);
    if (!end && isDoomed(job)) {
      job.notBefore ??= job.started ? undefined : job.due;
      job.due = undefined;
    } else if (job.notBefore) job.due = job.notBefore;
    job.slot &&= job.ordered;
    job.lock = job.lockedUntil = undefined;
    if (end) {
      this.finish(job, end);
      job.cascaded = true;
    } else if (job.follows || (this.#waits(job) && !isDoomed(job))) {
      job.state = "blocked";
    } else if (job.due > this.now) {
      job.state = "delayed";
    } else {
      this.ready(job, turn);
    }
  }

  /** A job that is `resumed` goes before the others of its priority. */
  ready(job, { resumed = false, batch, index }) {
    const { group } = job.opts;
    Object.assign(job, { state: "wait", due: undefined, resumed });
    if (!isDoomed(job)) job.notBefore = undefined;
    // Groups that leave this to the default have a concurrency of 1, unless they are resized.
    job.ordered = group && (group.ordered ?? true);
    job.turn = { time: resumed ? -this.step : this.step, batch, index };
    if (job.opts.lifo) Object.assign(job, { resumed: true, turn: { time: -this.step } });
  }

  /** `workerKeep` is the retention of the worker that reports it, if one does. */
  finish(job, state, workerKeep) {
    const rule = ruleOf(job.opts, state, workerKeep);
    Object.assign(job, { state, rule, finish: ++this.finishes, finishedAt: this.now, finishedIn: this.step });
    Object.assign(job, { slot: false, spared: false, lock: undefined, lockedUntil: undefined });
    if (job.started) job.due = undefined;
    countOutcome(this, job, state, 1);
    this.#handOver(job);
    if (state === "cancelled") this.orphans.push(...job.children);
    if (keepsNone(rule)) this.erase(job);
    else if (state === "failed") this.failureRules.push(rule);
  }

  erase(job) {
    if (isOpen(job)) countOutcome(this, job, "cancelled", 1);
    job.removed = true;
    this.jobs.delete(job.id);
    this.#handOver(job);
    if (job.state !== "completed") this.orphans.push(...job.children);
  }

  #link(job, dependency) {
    // A job that is run again after it has completed has told its dependents all that they will hear.
    if (job.news.get(dependency) === "completed") return;
    job.news.set(dependency, newsOf(dependency));
    job.results = { ...job.results, [dependency.id]: dependency.result };
  }

  #waits(job) {
    const news = [...job.news.values()];
    const awaitsRetry =
      news.includes("failed, wait") || (news.includes("failed") && job.opts.onDependencyFailure === "wait");
    return awaitsRetry || news.includes("pending");
  }

  #resumeHolding(job) {
    const rule = job.opts.deduplication;
    if (rule && !rule.ttl && !this.holder(rule)) this.holders.set(rule.id, job);
  }

  /** The job that was kept while this one ran gets its deduplication id. */
  #handOver(holder) {
    holder.follows = undefined;
    for (const job of this.where("blocked").filter((each) => each.follows === holder)) {
      job.follows = undefined;
      this.#resumeHolding(job);
    }
  }

  /** The state that a job's dependencies end it in, if any. */
  #stoppedBy(job) {
    const news = [...job.news.values()];
    const fatal = { fail: ["failed", "removed"], wait: ["removed"], continue: [] };
    const fails = fatal[job.opts.onDependencyFailure ?? "fail"].some((word) => news.includes(word));
    if (!news.includes("cancelled")) return fails ? "failed" : undefined;
    return fails && this.seen(job) !== "cancelled" ? "failed" : "cancelled";
  }

  #mayComeBack(job) {
    const rule = job.opts.deduplication;
    return !isClosed(this, job) && (rule?.ttl || !this.holder(rule));
  }

  /** Brings back a job that ended with a dependency, once that no longer stops it. */
  #revive(job) {
    if (job.removed || job.state === "completed") return;
    if (this.#stoppedBy(job)) {
      // Of a sweep and the cascade that it starts, either may have reached the job first.
      job.mayRevive ||= this.piecemeal && job.finishedIn === this.step && !job.cascaded;
      return;
    }
    if (!job.cascaded && !job.mayRevive) return;
    const stayed = this.seen(job) === job.state;
    if (!this.#mayComeBack(job) || (stayed && (job.mayRevive || this.#lostToRival(job)))) {
      // Later news of its dependencies may bring it back, or leave that to `retry`.
      job.mayRevive = true;
      return;
    }
    this.#reopen(job);
    // One whose time is up fails either now or at the next exchange.
    const expired = job.expiry <= this.now && (this.seen(job) ?? "failed") === "failed";
    if (expired && isOpen(job)) this.finish(job, "failed");
  }

  /** Of two jobs with one deduplication id that a cascade reaches, either may come back. */
  #lostToRival({ id, opts: { deduplication: rule } }) {
    const isRival = (other) => other.id !== id && other.opts.deduplication?.id === rule.id && isOpen(other);
    return rule && !rule.ttl && [...this.observed.values()].some(isRival);
  }

  #reopen(job) {
    countOutcome(this, job, job.state, -1);
    job.result = undefined;
    Object.assign(job, { state: undefined, attempts: 0, stalls: 0, cascaded: false, mayRevive: false });
    this.admit(job, {});
  }
}
