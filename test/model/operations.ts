// Random operations. A job is picked by a number, which `Trial` takes modulo the jobs there are.
import fc from "fast-check";

const HOUR = 3_600_000;
const pick = fc.nat(50);
const choice = fc.constantFrom;

/** One of `values` about one time in `odds`, and otherwise undefined. */
const sometimes = (odds, ...values) =>
  fc.oneof(
    { weight: odds - 1, arbitrary: fc.constant(undefined) },
    { weight: 1, arbitrary: choice(...values) },
  );

const operation = (weight, kind, fields = {}) => ({
  weight,
  arbitrary: fc.record(
    { kind: fc.constant(kind), twice: fc.boolean(), ...fields },
    { noNullPrototype: true },
  ),
});

const list = (item, minLength, maxLength) => fc.array(item, { minLength, maxLength });

/** Without what is undefined, so that a counterexample is short. */
const options = (fields) => fc.record(fields).map((value) => JSON.parse(JSON.stringify(value)));

// These ids sort after all random ones, so that a seed gives the same cascade each time.
const jobId = sometimes(6, "~a", "~b", "~c:1");

const control = {
  jobId,
  priority: sometimes(3, -1, 1, 2),
  delay: sometimes(5, 1, HOUR),
  attempts: sometimes(2, 2, 3),
  backoff: sometimes(3, 1, HOUR),
  expiresIn: sometimes(12, 1, HOUR),
  removeOnComplete: sometimes(4, true, false, 1, 3),
  removeOnFail: sometimes(5, true, false, 2),
  reference: sometimes(3, "r", "r:1"),
  group: sometimes(
    3,
    { id: "serial", concurrency: 1, ordered: true },
    { id: "pair", concurrency: 2, ordered: true },
    { id: "pool", concurrency: 2, ordered: false },
  ),
};

const deduplication = sometimes(5, { id: "d" }, { id: "d", replace: true }, { id: "throttle", ttl: HOUR });

const linked = { ...control, onDependencyFailure: choice("fail", "continue", "wait") };

const exchange = (weight, outcome, keep) =>
  operation(weight, "exchange", { from: pick, outcomes: list(outcome, 0, 4), count: fc.nat(4), keep });

const anyOutcome = choice("complete", "complete", "fail", "fail", "give up", "defer", "release");
const anyKeep = sometimes(6, true, 2);

const upkeep = [
  ...["cancel", "retry", "promote", "remove", "stall"].map((kind) => operation(2, kind, { pick })),
  ...["log", "echo"].map((kind) => operation(1, kind, { pick })),
  operation(1, "retryAll"),
];

const controls = [
  ...upkeep,
  operation(1, "drain", { delayed: fc.boolean() }),
  operation(1, "clean", { state: choice("wait", "delayed", "blocked", "completed", "failed", "cancelled") }),
  operation(1, "cancelReference", { reference: choice("r", "r:1"), active: fc.boolean() }),
  operation(1, "pause", { paused: choice(false, false, true) }),
  operation(1, "concurrency", { limit: choice(null, 1, 3) }),
  operation(1, "groupLimit", { id: choice("pool"), limit: choice(null, 1, 3) }),
];

const add = (weight, fields, rest = {}) =>
  operation(weight, "add", { jobs: list(fc.record({ opts: options(fields), ...rest }), 1, 4) });

const sequence = (...operations) => fc.array(fc.oneof(...operations), { maxLength: 60, size: "max" });

/** Mostly what the short scripts take, with enough else to hand jobs back and forth with the full ones. */
export const plainOperations = sequence(
  add(25, {}),
  add(4, { jobId, attempts: sometimes(2, 2), removeOnComplete: sometimes(2, true) }),
  exchange(50, fc.constant("complete"), sometimes(3, true)),
  exchange(5, anyOutcome, anyKeep),
  ...upkeep,
);

/** Jobs with one option at most, which have short forms of status. */
export const simpleOperations = sequence(
  add(2, {}),
  add(5, { priority: choice(-1, 1, 2) }),
  add(4, { delay: choice(1, 1, HOUR), priority: sometimes(3, -1, 1) }),
  add(10, { group: choice({ id: "solo" }, { id: "solo" }, { id: "other" }), attempts: sometimes(3, 2) }),
  exchange(20, fc.constant("complete"), sometimes(3, true)),
  exchange(15, anyOutcome, anyKeep),
  operation(1, "groupLimit", { id: choice("solo"), limit: choice(null, 1, 2) }),
  operation(1, "groupRate", { id: choice("solo", "other") }),
  operation(1, "groupHold", { id: choice("solo"), duration: choice(1, 1, HOUR) }),
  operation(1, "drain", { delayed: fc.boolean() }),
  ...upkeep,
);

export const controlOperations = sequence(
  add(3, {}),
  add(10, { ...control, deduplication }),
  exchange(20, anyOutcome, anyKeep),
  ...controls,
);

export const graphOperations = sequence(
  add(2, { ...control, deduplication }),
  add(3, linked, { stored: list(pick, 1, 2) }),
  operation(6, "addGraph", {
    jobs: list(
      fc.record({ opts: options(linked), earlier: list(pick, 0, 3), stored: list(pick, 0, 1) }),
      1,
      5,
    ),
  }),
  operation(1, "addOrphan"),
  exchange(22, fc.oneof({ weight: 8, arbitrary: anyOutcome }, choice("suspend", "sleep")), anyKeep),
  operation(3, "addChildren", {
    pick,
    jobs: list(fc.record({ opts: options({ priority: control.priority }) }), 1, 2),
  }),
  operation(2, "retry", { pick }),
  ...controls,
);
