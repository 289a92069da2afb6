// Mixes of operations, each weighted so that a few dozen of them bring some features together.
import fc from "fast-check";
import { HOUR } from "./expected/model.ts";
import {
  add,
  anyKeep,
  anyOutcome,
  choice,
  control,
  controls,
  deduplication,
  exchange,
  group,
  inTurn,
  jobId,
  list,
  nodes,
  onDependencyFailure,
  operation,
  options,
  pick,
  sequence,
  sometimes,
  upkeep,
  work,
} from "./operations.ts";

const complete = choice("complete");
const giveUp = choice("give up");
const linked = { ...control, onDependencyFailure };
const large = sometimes(3, 0, 1, 2);
const FAR_FUTURE = Date.UTC(2200, 0);

/** Jobs with one option at most, which have short forms of status. */
export const simple = sequence(
  add(6, {}),
  add(3, { jobId, attempts: sometimes(2, 2), removeOnComplete: sometimes(2, true) }),
  add(5, { priority: choice(-1, 1, 2) }),
  add(4, { delay: choice(1, 1, HOUR), priority: sometimes(3, -1, 1) }),
  add(10, { group: choice({ id: "solo" }, { id: "solo" }, { id: "other" }), attempts: sometimes(3, 2) }),
  exchange(20, complete, sometimes(3, true)),
  exchange(15, anyOutcome, anyKeep),
  operation(1, "groupLimit", { id: choice("solo"), limit: choice(null, 1, 2) }),
  operation(1, "groupRate", { id: choice("solo", "other") }),
  operation(1, "hold", { group: choice("solo"), duration: choice(1, 1, HOUR) }),
  operation(1, "drain", { delayed: fc.boolean() }),
  ...upkeep,
);

export const controlled = sequence(
  add(3, {}),
  add(10, { ...control, deduplication }),
  exchange(20, anyOutcome, anyKeep),
  ...controls,
);

const graphWork = [
  add(3, linked, { stored: list(pick, 1, 2) }),
  operation(7, "addGraph", { jobs: nodes(linked), large }),
  exchange(22, fc.oneof({ weight: 8, arbitrary: anyOutcome }, choice("suspend", "sleep")), anyKeep),
  operation(3, "addChildren", {
    pick,
    jobs: list(fc.record({ opts: options({ priority: control.priority }) }), 1, 2),
    large,
  }),
];

export const graphs = sequence(
  add(2, { ...control, deduplication }),
  ...graphWork,
  operation(1, "addOrphan", { large }),
  operation(1, "addCut", { jobs: nodes(linked) }),
  operation(2, "retry", { pick }),
  ...controls,
);

const timed = { runAt: sometimes(3, FAR_FUTURE), expiresIn: sometimes(6, 1, HOUR) };

/** Jobs that end and come back, by a retry or with a dependency. */
export const revivals = sequence(
  operation(4, "addGraph", { jobs: nodes({ ...timed, reference: control.reference }) }),
  add(5, { ...timed, deduplication: sometimes(2, { id: "d" }) }, { stored: list(pick, 1, 1) }),
  add(2, { delay: sometimes(2, HOUR), deduplication: sometimes(2, { id: "d" }) }),
  work(7, choice("give up", "give up", "complete")),
  operation(3, "cancel", { pick }),
  operation(5, "retry", { pick }),
  operation(3, "retryAll"),
  operation(1, "promote", { pick }),
  operation(1, "openTally", { reference: choice("r") }),
  operation(1, "cancelReference", { reference: choice("r"), active: fc.boolean() }),
);

const changeable = {
  priority: control.priority,
  delay: control.delay,
  attempts: control.attempts,
  backoff: control.backoff,
};
const changeSteps = [
  operation(3, "changeDelay", { pick, delay: choice(1, HOUR) }),
  operation(4, "changePriority", { pick, priority: choice(-1, 0, 1, 2), lifo: sometimes(3, true) }),
  operation(3, "runAgain", { pick }),
  exchange(16, anyOutcome, anyKeep),
  ...["cancel", "retry", "promote", "remove", "stall", "echo"].map((kind) => operation(2, kind, { pick })),
];

/** Jobs whose place is changed by hand, by `lifo`, or by a later add of their deduplication id. */
export const changes = sequence(
  add(3, {}),
  add(3, { ...changeable, group }),
  add(4, { ...changeable, lifo: sometimes(2, true) }),
  add(7, {
    ...changeable,
    deduplication: choice(
      { id: "d", keepLast: true },
      { id: "d", keepLast: true },
      { id: "d", replaceDelayed: true },
      { id: "d", replace: true },
    ),
  }),
  operation(1, "removeDeduplication", { id: choice("d") }),
  ...changeSteps,
);

/** Dependencies that have a failure policy of their own. */
export const policies = sequence(
  operation(8, "addGraph", {
    jobs: nodes({
      ...changeable,
      onDependencyFailure,
      removeOnFail: sometimes(5, true),
      failurePolicy: choice(undefined, "fail", "wait", "continue", "detach"),
    }),
    large,
  }),
  work(6, choice("give up", "give up", "complete")),
  operation(2, "detach", { pick }),
  operation(3, "retry", { pick }),
  ...changeSteps,
);

const limiter = sometimes(3, { max: 5, duration: HOUR }, { max: 8, duration: HOUR }, { max: 1, duration: 1 });
const hold = (duration, group = sometimes(3, "serial", "pool")) => operation(2, "hold", { group, duration });
const holdQueue = (duration) => hold(choice(duration), choice(undefined));

export const limits = sequence(
  add(10, { priority: sometimes(5, 1), group, attempts: sometimes(2, 2) }),
  exchange(16, anyOutcome, anyKeep, { limiter }),
  operation(3, "rate", { max: choice(null, 2, 6) }),
  hold(choice(null, null, 1, HOUR)),
  inTurn(3, holdQueue(HOUR), exchange(1, choice("defer 0"), anyKeep), holdQueue(null)),
  operation(1, "groupRate", { id: choice("pool", "serial") }),
  operation(1, "concurrency", { limit: choice(null, 3) }),
  operation(1, "stall", { pick }),
  operation(1, "cancel", { pick }),
);

const RULES = [1, 3, { count: 2 }, { age: 1 }, { age: HOUR }, { count: 2, age: HOUR }, { count: 3, age: 1 }];
const NONE = [0, { count: 0 }, { age: 0 }];
const ownRule = sometimes(3, false, false, true, ...RULES, ...RULES, ...NONE);
const workerRule = sometimes(2, false, 0, 0, ...RULES, ...RULES, ...NONE);
const ending = choice("complete", "complete", "give up");
const addKept = add(10, { jobId, removeOnComplete: ownRule, removeOnFail: ownRule });

export const retention = sequence(
  addKept,
  exchange(6, ending, workerRule),
  inTurn(8, addKept, operation(1, "progress"), work(1, ending, workerRule)),
  operation(3, "log", { pick }),
  operation(1, "retry", { pick }),
  operation(1, "remove", { pick }),
);

const reference = choice("r", "r", "r", "r:1");
const tallied = { ...linked, reference, jobId: sometimes(2, "~a", "~b", "~c:1", "~d", "~e") };
const openTally = operation(3, "openTally", { reference });
const removeReference = operation(1, "removeReference", { reference });
const campaign = { reference: choice("r"), jobId: choice("~f", "~g", "~h", "~i", "~j") };
const addCampaign = operation(1, "addGraph", { jobs: nodes(campaign, 0), large: choice(undefined, 0, 0, 1) });

export const tallies = sequence(
  inTurn(5, openTally, add(1, { ...tallied, deduplication })),
  add(4, { ...tallied, deduplication }),
  operation(4, "addGraph", { jobs: nodes(tallied), large }),
  inTurn(3, openTally, addCampaign, work(1, complete), removeReference, operation(1, "addAgain")),
  exchange(16, anyOutcome, anyKeep),
  operation(2, "cancelReference", { reference, active: fc.boolean() }),
  operation(2, "removeTally", { reference }),
  removeReference,
  ...upkeep,
);

const schedule = choice("s", "s", "t");
const upsertSchedule = operation(6, "upsertSchedule", {
  id: schedule,
  repeat: options({
    every: choice(1, 1, HOUR),
    immediately: sometimes(2, true),
    limit: sometimes(3, 1, 3),
    overlap: sometimes(2, "skip"),
  }),
  opts: options({ ...control, jobId: choice(undefined), delay: choice(undefined), deduplication }),
});
const fireSchedules = operation(12, "fireSchedules");

export const schedules = sequence(
  upsertSchedule,
  fireSchedules,
  operation(3, "runSchedule", { id: schedule }),
  operation(3, "pauseSchedule", { id: schedule, paused: choice(false, false, true) }),
  operation(1, "removeSchedule", { id: schedule }),
  exchange(10, anyOutcome, anyKeep),
  operation(1, "openTally", { reference }),
  operation(1, "cancelReference", { reference, active: fc.boolean() }),
  ...["cancel", "retry", "remove"].map((kind) => operation(1, kind, { pick })),
);

const takeExport = operation(2, "takeExport");
const importExport = (weight, intoEmpty) =>
  operation(weight, "importExport", { intoEmpty: choice(intoEmpty) });
const exportable = {
  jobId,
  priority: control.priority,
  delay: sometimes(6, HOUR),
  deduplication: sometimes(2, { id: "d" }, { id: "e" }, { id: "throttle", ttl: HOUR }),
  removeOnComplete: sometimes(2, true, false, false, { age: HOUR }),
};

/** Mostly jobs that are tied to no others, for which the model can follow any import. */
export const imports = sequence(
  add(8, exportable),
  work(8, ending, anyKeep),
  inTurn(3, takeExport, importExport(1, true)),
  inTurn(3, takeExport, work(1, complete), work(1, complete), importExport(1, false)),
  importExport(1, false),
  inTurn(1, upsertSchedule, fireSchedules),
  ...["log", "cancel", "retry", "remove"].map((kind) => operation(1, kind, { pick })),
  operation(1, "rate", { max: choice(null, 6) }),
  operation(1, "pause", { paused: choice(false, false, false, true) }),
);

// An id that is used again could close a circle with the edges of an older export.
const portable = { ...linked, jobId: choice(undefined) };
const addPortable = operation(6, "addGraph", { jobs: nodes(portable) });
const addChain = operation(1, "addGraph", {
  jobs: choice([0, 0, 1].map((earlier) => ({ opts: {}, earlier: [earlier] }))),
});
const beginExport = operation(2, "takeExport", { entries: fc.integer({ min: 1, max: 6 }) });

export const graphImports = sequence(
  addPortable,
  add(2, { ...portable, deduplication }),
  exchange(12, anyOutcome, anyKeep),
  inTurn(4, takeExport, importExport(1, true)),
  inTurn(2, addChain, work(1, giveUp), beginExport, work(1, giveUp), importExport(1, true)),
  takeExport,
  beginExport,
  importExport(1, true),
  importExport(2, false),
  operation(2, "openTally", { reference }),
  ...controls,
);

const replicate = operation(4, "replicate");
const fallBack = operation(4, "fallBack");
const endOne = exchange(1, anyOutcome, anyKeep, { outcomes: list(anyOutcome, 1, 1) });

export const failovers = sequence(
  add(8, { ...control, deduplication }),
  ...graphWork,
  replicate,
  fallBack,
  inTurn(8, replicate, endOne, fallBack),
  operation(1, "openTally", { reference }),
  ...upkeep,
);

const groups = [
  { id: "solo" },
  { id: "solo" },
  { id: "pair", concurrency: 2, ordered: false },
  { id: "train", concurrency: 2, ordered: true },
];

/** Groups that are paused, jobs that are started out of turn, and an operator who looks on. */
export const operated = sequence(
  add(3, { priority: control.priority }),
  add(9, {
    group: choice(...groups),
    priority: control.priority,
    attempts: control.attempts,
    backoff: control.backoff,
  }),
  exchange(12, anyOutcome, anyKeep),
  operation(6, "exchange", { from: pick, outcomes: choice([]), count: choice(1), chosen: pick }),
  operation(4, "pauseGroup", { id: choice("solo", "pair", "train"), paused: fc.boolean() }),
  operation(8, "survey"),
  ...["cancel", "promote", "remove", "stall"].map((kind) => operation(1, kind, { pick })),
);
