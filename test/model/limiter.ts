// Random takes, settlements and holds on two clients of one limiter, whose windows outlast the trial.
import assert from "node:assert/strict";
import { Limiter } from "../../src/index.ts";
import { until } from "../support/harness.ts";
import { among } from "./compare.ts";
import { choice, operation, pick, sequence } from "./operations.ts";

const [MAX_COST, MAX_CALLS] = [20, 9];
const key = choice("a", "a", "b");

export const takes = sequence(
  operation(12, "take", { pick, key, cost: choice(0, 1, 3, 8, 20) }),
  operation(8, "settle", { pick, cost: choice(0, 0, 0, 2, 10) }),
  operation(3, "abort", { pick }),
  operation(1, "hold", { pick, key: choice("b") }),
);

const isWaiting = ({ grant, controller }) => !grant && !controller.signal.aborted;

export class LimiterTrial {
  story = [];
  /** In the order in which they asked. */
  #takes = [];
  #held = new Set();
  #clients;

  constructor(t, connection, name) {
    const limits = [
      { max: MAX_COST, duration: "1h" },
      { max: MAX_CALLS, duration: "1h", count: "calls" },
    ];
    this.#clients = [0, 1].map(() => new Limiter(name, { ...t.options, connection, limits }));
  }

  /** Which of several small costs pass a large one is the limiter's choice, so the model judges what it did. */
  async apply(operation) {
    this.story.push(JSON.stringify(operation));
    await this[operation.kind](operation);
    await until(() => this.#sync().then(() => ["a", "b"].every((each) => !this.#servable(each))), 10_000);
    for (const take of this.#takes.filter(({ grant, isJudged }) => grant && !isJudged)) this.#judge(take);
  }

  end() {}

  async close() {
    await Promise.all(this.#clients.map((client) => client.close()));
  }

  take({ pick, key, cost }) {
    const take = { key, cost, controller: new AbortController() };
    this.#takes.push(take);
    among(this.#clients, pick)
      .take({ key, cost, signal: take.controller.signal })
      .then(
        (grant) => Object.assign(take, { grant }),
        () => {},
      );
  }

  async settle({ pick, cost }) {
    const take = among(
      this.#takes.filter(({ grant, settled }) => grant && !settled),
      pick,
    );
    if (take) await Object.assign(take, { cost, settled: true }).grant.settle(cost);
  }

  abort({ pick }) {
    among(this.#takes.filter(isWaiting), pick)?.controller.abort();
  }

  async hold({ pick, key }) {
    this.#held.add(key);
    await among(this.#clients, pick).hold("1h", { key });
  }

  /** A hold of nothing is answered after all that its client has asked of that key. */
  #sync() {
    return Promise.all(this.#clients.flatMap((client) => ["a", "b"].map((key) => client.hold(0, { key }))));
  }

  #fits(key, cost, calls) {
    const granted = this.#takes.filter((take) => take.key === key && take.grant);
    const used = granted.reduce((sum, take) => sum + take.cost, 0);
    return !this.#held.has(key) && used + cost <= MAX_COST && granted.length + calls <= MAX_CALLS;
  }

  /** A take that should not be left waiting. Others pass the first only while some cost is free, and a call is left for it. */
  #servable(key) {
    const [first, ...others] = this.#takes.filter((take) => take.key === key && isWaiting(take));
    if (!first || this.#fits(key, first.cost, 1)) return first;
    return others.find(({ cost }) => cost + first.cost <= MAX_COST && this.#fits(key, Math.max(cost, 1), 2));
  }

  #judge(take) {
    take.isJudged = true;
    assert.ok(this.#fits(take.key, 0, 0), "a take was granted beyond a limit, or during a hold");
    const earlier = this.#takes.slice(0, this.#takes.indexOf(take));
    const passed = earlier.find((other) => other.key === take.key && isWaiting(other));
    assert.ok(!passed || passed.cost + take.cost <= MAX_COST, "a take has delayed the first in line");
  }
}
