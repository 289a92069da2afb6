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

export class LimiterTrial {
  story = [];
  /** In the order in which they asked. `expected` is what the model says: waiting, granted or aborted. */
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

  async apply(operation) {
    this.story.push(JSON.stringify(operation));
    await this[operation.kind](operation);
    for (const each of ["a", "b"]) this.#serve(each);
    await this.#sync();
    await until(() => this.#takes.every(({ expected, grant }) => expected !== "granted" || grant), 10_000);
    await this.#sync();
    assert.deepEqual(
      this.#takes.filter(({ expected, grant }) => expected !== "granted" && grant),
      [],
    );
  }

  end() {}

  async close() {
    await Promise.all(this.#clients.map((client) => client.close()));
  }

  take({ pick, key, cost }) {
    const take = { key, cost, controller: new AbortController(), expected: "waiting" };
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
    const take = among(
      this.#takes.filter(({ expected }) => expected === "waiting"),
      pick,
    );
    if (take) Object.assign(take, { expected: "aborted" }).controller.abort();
  }

  async hold({ pick, key }) {
    this.#held.add(key);
    await among(this.#clients, pick).hold("1h", { key });
  }

  /** A hold of nothing is answered after all that its client has asked of that key. */
  #sync() {
    return Promise.all(this.#clients.flatMap((client) => ["a", "b"].map((key) => client.hold(0, { key }))));
  }

  #serve(key) {
    const of = (state) => this.#takes.filter((take) => take.key === key && take.expected === state);
    for (const take of this.#held.has(key) ? [] : of("waiting")) {
      const used = of("granted").reduce((sum, { cost }) => sum + cost, 0);
      if (used + take.cost > MAX_COST || of("granted").length === MAX_CALLS) return;
      take.expected = "granted";
    }
  }
}
