// Random operations. A job is picked by a number, which a step takes modulo the jobs there are.
import fc from "fast-check";
import { HOUR } from "./expected/model.ts";

export const pick = fc.nat(50);
export const choice = fc.constantFrom;

/** One of `values` about one time in `odds`, and otherwise undefined. */
export const sometimes = (odds, ...values) =>
  fc.oneof(
    { weight: odds - 1, arbitrary: fc.constant(undefined) },
    { weight: 1, arbitrary: choice(...values) },
  );

export const list = (item, minLength, maxLength) => fc.array(item, { minLength, maxLength });

/** Without what is undefined, so that a counterexample is short. */
export const options = (fields) => fc.record(fields).map((value) => JSON.parse(JSON.stringify(value)));

export const operation = (weight, kind, fields = {}) => ({
  weight,
  arbitrary: options({ kind: fc.constant(kind), twice: sometimes(2, true), ...fields }),
});

/** Operations that follow one another, for a case that chance would seldom put together. */
export const inTurn = (weight, ...operations) => ({
  weight,
  arbitrary: fc.tuple(...operations.map(({ arbitrary }) => arbitrary)),
});

export const sequence = (...operations) =>
  fc.array(fc.oneof(...operations), { minLength: 25, maxLength: 40 }).map((items) => items.flat(2));

// These ids sort after all random ones, so that a seed gives the same cascade each time.
export const jobId = sometimes(6, "~a", "~b", "~c:1");

export const group = sometimes(
  3,
  { id: "serial", concurrency: 1, ordered: true },
  { id: "pair", concurrency: 2, ordered: true },
  { id: "pool", concurrency: 2, ordered: false },
);

export const control = {
  jobId,
  priority: sometimes(3, -1, 1, 2),
  delay: sometimes(5, 1, HOUR),
  attempts: sometimes(2, 2, 3),
  backoff: sometimes(3, 1, HOUR),
  expiresIn: sometimes(12, 1, HOUR),
  removeOnComplete: sometimes(4, true, false, 1, 3),
  removeOnFail: sometimes(5, true, false, 2),
  reference: sometimes(3, "r", "r:1"),
  group,
};

export const deduplication = sometimes(
  5,
  { id: "d" },
  { id: "d", replace: true },
  { id: "throttle", ttl: HOUR },
);

export const onDependencyFailure = choice("fail", "continue", "wait");
export const anyOutcome = choice(
  "complete",
  "complete",
  "fail",
  "fail",
  "give up",
  "defer",
  "defer 0",
  "release",
);
export const anyKeep = sometimes(6, true, 2);

export const add = (weight, fields, rest = {}) =>
  operation(weight, "add", { jobs: list(fc.record({ opts: options(fields), ...rest }), 1, 4) });

/** Each node depends on `earlier` ones, and on `stored` jobs. */
export const nodes = (fields, stored = 1) =>
  list(fc.record({ opts: options(fields), earlier: list(pick, 0, 3), stored: list(pick, 0, stored) }), 1, 5);

export const exchange = (weight, outcome, keep, rest = {}) =>
  operation(weight, "exchange", {
    from: pick,
    outcomes: list(outcome, 0, 4),
    count: fc.nat(4),
    keep,
    ...rest,
  });

/** Ends as many as four runs in one way, and claims as many. */
export const work = (weight, outcome, keep = choice(undefined)) =>
  exchange(weight, outcome, keep, { from: choice(0), outcomes: list(outcome, 4, 4), count: choice(4) });

export const upkeep = [
  ...["cancel", "retry", "promote", "remove", "stall"].map((kind) => operation(2, kind, { pick })),
  ...["log", "echo"].map((kind) => operation(1, kind, { pick })),
  operation(1, "progress"),
  operation(1, "retryAll"),
];

export const controls = [
  ...upkeep,
  operation(1, "drain", { delayed: fc.boolean() }),
  operation(1, "clean", { state: choice("wait", "delayed", "blocked", "completed", "failed", "cancelled") }),
  operation(1, "cancelReference", { reference: choice("r", "r:1"), active: fc.boolean() }),
  operation(1, "pause", { paused: choice(false, false, true) }),
  operation(1, "concurrency", { limit: choice(null, 1, 3) }),
  operation(1, "groupLimit", { id: choice("pool"), limit: choice(null, 1, 3) }),
];
