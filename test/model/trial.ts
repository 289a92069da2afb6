// Applies operations to a real queue and to the model, and compares the two after each.
import assert from "node:assert/strict";
import { JOB_STATES, Queue } from "../../src/index.ts";
import { exchange } from "../../src/store/exchange.ts";
import { sleep } from "../support/harness.ts";
import { compare, observe, sorted } from "./compare.ts";
import { HOUR, isFinished, Model, TICK } from "./expected/model.ts";
import { Repeater } from "./repeater.ts";
import * as adding from "./steps/adding.ts";
import * as controlling from "./steps/controlling.ts";
import * as restoring from "./steps/restoring.ts";
import * as scheduling from "./steps/scheduling.ts";
import * as working from "./steps/working.ts";

/** A step acts on the real queue, and returns a function that does the same to the model. */
const STEPS = { ...adding, ...controlling, ...restoring, ...scheduling, ...working };

/** Milliseconds in which a deadline of 1 ms surely passes, and a rate window of 1 ms with its margin. */
const PAUSE = 3;

/** How many times an operation's half-done states are verified. */
const LOOKS = 2;

const takesSeveralCalls = ({ kind, large }) => large !== undefined || /port|addAgain|addCut/.test(kind);

export class Trial {
  /** Each operation so far and the jobs that it moved, to explain a failure. */
  story = [];
  /** Undefined once it cannot tell what is right. From then on only invariants are checked. */
  model = new Model();
  /** The real queue's jobs, by id, after the latest operation. */
  observed = new Map();
  /** Every id so far, oldest first. */
  ids = new Set();
  /** What the worker has claimed and not reported, whether or not it still holds it. */
  runs = [];
  /** Every lease so far. */
  leases = [];
  /** What steps keep for later ones: a graph to add again, an export, a copy of the keys. */
  kept = {};
  /** The fields that may outlive all jobs, because a limit needs them. */
  lasting = new Set(["deduplication:throttle"]);
  serial = 0;
  /** Whether the operation may take several scripts, any of which may also do what has fallen due. */
  piecemeal = false;
  #lastCall = 0;
  #looksLeft = 0;
  #problems = [];

  /** `observer` is another client of the queue. With `smallBudget`, `driver` makes scripts put chores off. */
  constructor(t, observer, driver, smallBudget) {
    Object.assign(this, { t, observer, driver, smallBudget, repeater: new Repeater(driver) });
    this.queue = new Queue(t.name, { ...t.options, connection: this.repeater.driver });
    this.store = this.queue.context.store;
    this.repeater.onUnsettled = async () => {
      if (this.#looksLeft-- > 0) this.#problems.push(...(await observer.verify()).problems);
    };
  }

  /** A lane's first call also sweeps what has expired, which the model leaves to exchanges. */
  async openLanes() {
    await Promise.all(Array.from({ length: 6 }, () => this.store.settle()));
  }

  async apply(operation) {
    const piecemeal = this.smallBudget || takesSeveralCalls(operation);
    // With nothing due beforehand and all of it done afterwards, it does not matter which script does it.
    const mayDoWhatIsDue = piecemeal && !this.piecemeal;
    // A trim or an add may meet a job that is past its age, or come after its removal.
    const mayMeetLapsedJob = this.#keepsBriefly() && operation.outcomes?.length !== 0;
    if (mayDoWhatIsDue || mayMeetLapsedJob) await this.#step({ kind: "idle" }, true);
    await this.#step(operation, piecemeal);
  }

  /** The ids of the real jobs in `states`, in an order that the seed decides. */
  idsIn(states = JOB_STATES) {
    return states.flatMap((state) => [...this.ids].filter((id) => this.observed.get(id)?.state === state));
  }

  async #step(operation, piecemeal) {
    this.story.push(JSON.stringify(operation));
    this.piecemeal = piecemeal;
    this.repeater.twice = operation.twice ?? false;
    // Midway through an import, edges name jobs that are yet to come.
    this.#looksLeft = operation.kind === "importExport" ? 0 : LOOKS;
    await this.#letTimePass();
    const mirror = await STEPS[operation.kind](this, operation);
    this.#lastCall = performance.now();
    const stalled = piecemeal ? await this.#catchUp() : undefined;
    this.repeater.check();
    const view = await observe(this);
    this.#tell(view.jobs);
    assert.deepEqual(this.#problems, [], "verify() found problems while work was put off");
    assert.deepEqual(view.verification, { ok: true, problems: [], complete: true });
    if (this.model) this.#follow(mirror, stalled);
    if (this.model) await compare(this, view, operation);
  }

  #follow(mirror, stalled) {
    const { model, observed, piecemeal } = this;
    Object.assign(model, { observed, piecemeal, failureRules: [], step: this.story.length });
    model.now += TICK;
    mirror?.(model);
    model.settle();
    if (!stalled) return;
    model.now += TICK;
    assert.deepEqual(sorted(stalled), sorted(model.catchUp()), "the jobs that stalled");
  }

  /** Exchanges as an idle worker does, until nothing is due. Returns the ids of the jobs that stalled. */
  async #catchUp() {
    await this.#letTimePass();
    const stalled = [];
    for (let calls = 0; calls < 500; calls++) {
      const { now, answer } = await exchange(this.store, { count: 0, lockDuration: HOUR }, []);
      stalled.push(...(answer.stalled ?? []));
      if (answer.unsettled || answer.due <= now) continue;
      this.#lastCall = performance.now();
      return stalled;
    }
    assert.fail("the chores do not come to an end");
  }

  #keepsBriefly() {
    return [...(this.model?.jobs.values() ?? [])].some((job) => isFinished(job) && job.rule.age === 1);
  }

  async #letTimePass() {
    while (performance.now() < this.#lastCall + PAUSE) await sleep(1);
  }

  #tell(jobs) {
    const before = this.observed;
    this.observed = new Map(jobs.map((job) => [job.id, job]));
    for (const id of new Set([...before.keys(), ...this.observed.keys()])) {
      const { state = "gone" } = this.observed.get(id) ?? {};
      if (state !== before.get(id)?.state) this.story.push(`    ${id}: ${state}`);
      this.ids.add(id);
    }
  }
}
