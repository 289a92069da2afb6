import { MoonqError } from "../base/moonq-error.ts";
import { jobOptions } from "../record/job-options.ts";
import { settledJob } from "../record/settled-job.ts";
import { checksumOf } from "./export-checksum.ts";
import type { Configuration } from "./limits.ts";
import { addsJob, type Letter } from "./outbox.ts";
import { JOB_STATES, type JobState, type Status } from "./record.ts";

/** One item of an export. It is plain JSON, with further fields of the format's own: pass it on whole. */
export type ExportEntry =
  | { type: "job"; id: string; name: string; state: JobState; finishedOn?: number }
  | { type: "queue" | "schedule" | "record" | "tallied" | "letter" }
  /**
   * In the last one, `entries` counts those before it. An import refuses nesting over 10 levels, or 1,010 in job
   * options.
   */
  | { type: "end"; entries: number };

export interface JobEntry extends Extract<ExportEntry, { type: "job" }> {
  options: object;
  /** Encoded, as are `result` and the notes. */
  data: string;
  result?: string;
  status: Record<string, unknown>;
  /** Apart from the status, where moonq 0.1 would take it in and never act on it. */
  keep?: Status["keep"];
  notes?: [string, string | null][];
}

/** An item of an export, with all its fields. The end's checksum is of those before it, and any other's its own. */
export type Entry = { checksum?: string } & (
  | { type: "queue"; format: number; limits: Configuration }
  | JobEntry
  | { type: "schedule"; key: string; schedule: string; due?: number; watched?: string[] }
  | { type: "record"; kind: "group" | "tally" | "deduplication" | "sequence"; id: string; doc: object }
  | { type: "tallied"; reference: string; ids: string[] }
  | { type: "letter"; to: string; letter: Letter; texts: string[] }
  | { type: "end"; entries: number }
);

/** An export has the format of its queue. */
const FORMATS: unknown[] = [1, 2];

type Test = (value: unknown) => boolean;

const isText = (value: unknown): value is string => typeof value === "string" && value.isWellFormed();
const isLine: Test = (value) => isText(value) && !value.includes("\n");
const isNumber: Test = Number.isSafeInteger;
const isCount: Test = (value) => isNumber(value) && (value as number) > 0;
const isFlag: Test = (value) => typeof value === "boolean";
const isSortKey: Test = (value) => isText(value) && /^[\da-f]{24}$/.test(value);
const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);
const listOf =
  (test: Test): Test =>
  (value) =>
    Array.isArray(value) && value.every(test);

/** An object that has all of `required`, and of `optional` only what passes. Null is no stand-in for absent in Lua. */
function shape(required: Record<string, Test>, optional: Record<string, Test> = {}): Test {
  return (value) =>
    isObject(value) &&
    Object.entries(required).every(([key, test]) => test(value[key])) &&
    Object.entries(optional).every(([key, test]) => value[key] === undefined || test(value[key]));
}

const all = (test: Test, keys: string): Record<string, Test> =>
  Object.fromEntries(keys.split(" ").map((key) => [key, test]));

const LIMITS = { concurrency: isCount, rateLimit: shape(all(isCount, "max duration")) };

/** The fields of a job that an import takes. The others tell of a place, a lock or notes, which it works out. */
const STATUS = {
  ...all(isNumber, "addedAt readyAt startedAt finishedAt expiresAt due priority skipped"),
  ...all(isNumber, "attempts stalls deferrals size history logs relinks"),
  ...all(isNumber, "changedPriority changedDelay lastDelay delayAfter notBefore"),
  ...all(isText, "failurePolicy follows schedule"),
  ...all(isFlag, "lifo detached startsEarly singledOut"),
  ...all(isText, "worker reason code cause root reference parent tally onDependencyFailure"),
  ...all(isText, "token parentEdge outward carried"),
  ...all(isFlag, "slot ordered pinned children inherit cascaded interrupted resolved waived inherited"),
  ...all(isSortKey, "groupEntry referenceEntry"),
  group: shape({ id: isText }, { ...LIMITS, ordered: isFlag }),
  deduplication: shape({ id: isText }, { ttl: isCount }),
  awaits: shape({ names: listOf(isText) }, { deadline: isNumber }),
  failures: listOf(shape({}, all(isText, "reason code"))),
};

export const IMPORTED_FIELDS = Object.keys(STATUS);

const isStatus = shape({}, { ...STATUS, ...all(isFlag, "notes dependents"), edges: isObject });

const isJobShape = shape(
  { id: (id) => isText(id) && id !== "", name: isText, options: isObject, data: isLine, status: isStatus },
  {
    result: isLine,
    keep: shape({ age: isCount }, { count: isCount, fromWorker: isFlag }),
    notes: listOf((note) => Array.isArray(note) && isText(note[0]) && (note[1] === null || isText(note[1]))),
  },
);

function isJob(entry: unknown): boolean {
  if (!isJobShape(entry)) return false;
  const { state, status, options } = entry as JobEntry;
  const finished = state === "completed" || state === "failed" || state === "cancelled";
  const needs = (condition: unknown, field: string): boolean => !condition || status[field] !== undefined;
  return (
    JOB_STATES.includes(state) &&
    shape({}, { onFailure: isOnFailure })(options) &&
    needs(finished, "finishedAt") &&
    needs(status.slot, "group") &&
    needs(status.follows, "deduplication") &&
    needs(status.referenceEntry || status.tally, "reference")
  );
}

const isReceiver: Test = (to) => isText(to) && !/:|^\}/.test(to);

/** Tests a line of JSON. `test` may also throw to refuse. */
const jsonThat =
  (test: (value: unknown) => unknown): Test =>
  (text) => {
    try {
      return isLine(text) && Boolean(test(JSON.parse(text as string)));
    } catch {
      return false;
    }
  };

const isSettledJob = jsonThat((job) => settledJob(job, "the job"));
const isCounts = jsonThat(shape({ ...all(isNumber, "added completed failed cancelled"), errors: isObject }));

const DOCS = new Map<unknown, Test>([
  ["group", shape({}, { ...LIMITS, paused: isFlag })],
  ["sequence", shape({ last: isCount })],
  ["deduplication", shape({ job: isText }, { expiresAt: isNumber })],
  [
    "tally",
    shape(
      {
        ...all(isNumber, "added completed failed cancelled codes"),
        openedAt: isText,
        errors: (errors) => isObject(errors) && Object.values(errors).every(isNumber),
      },
      {
        ...all(isFlag, "closed reopening settled"),
        checkpoint: isText,
        onSettled: shape({ to: isReceiver, job: isSettledJob }),
      },
    ),
  ],
]);

function isOnFailure(onFailure: unknown): boolean {
  try {
    return jobOptions({ onFailure }).onFailure !== undefined;
  } catch {
    return false;
  }
}

/** What an edge's note starts with, unless its dependency has completed. lua/features/graph.lua has the meanings. */
export const UNSETTLED_WORD = /^(pending|failed|cancelled|removed|fatal|awaited|ignored|releasing|detached)/;

const OF_AN_EDGE = { from: isText, to: (to: unknown) => isText(to) && /^\w+:[^:]*:/.test(to) };
const isWord: Test = (word) =>
  isText(word) && (word === "completed" || UNSETTLED_WORD.exec(word)?.[0] === word);

/** The letters that an export has. The others are about adds that were under way, or ask what is asked again. */
export const EXPORTED_LETTERS = new Map<unknown, Test>([
  [
    "news",
    shape(
      { ...OF_AN_EDGE, word: isWord },
      { ...all(isText, "reason root"), ...all(isFlag, "failed asked gone") },
    ),
  ],
  ["settled", shape({ ...all(isText, "reference jobId"), job: isSettledJob })],
  ["forget", shape(OF_AN_EDGE)],
  ["cancel", shape(OF_AN_EDGE)],
  ["revive", shape(OF_AN_EDGE)],
  [
    "failure",
    shape({ ...all(isText, "from name jobId"), onFailure: isOnFailure }, all(isText, "reason code")),
  ],
]);

function isLetter(entry: unknown): boolean {
  if (!shape({ to: isReceiver, letter: isObject, texts: listOf(isLine) })(entry)) return false;
  const { letter, texts } = entry as { letter: Record<string, unknown>; texts: string[] };
  if (letter.kind === "settled" && !isCounts(texts[0])) return false;
  const lengths = addsJob(letter as unknown as Letter) ? [1] : letter.word === "completed" ? [0, 2] : [0];
  return lengths.includes(texts.length) && (EXPORTED_LETTERS.get(letter.kind)?.(letter) ?? false);
}

const ENTRIES = new Map<unknown, Test>([
  ["queue", shape({ limits: shape({}, { ...LIMITS, paused: isFlag, maxSize: isCount }) })],
  ["job", isJob],
  ["schedule", shape({ key: isText, schedule: isLine }, { due: isNumber, watched: listOf(isText) })],
  ["record", (entry) => isObject(entry) && isText(entry.id) && (DOCS.get(entry.kind)?.(entry.doc) ?? false)],
  ["tallied", shape({ reference: isText, ids: listOf(isText) })],
  ["letter", isLetter],
  ["end", shape({ entries: isNumber }, { checksum: isText })],
]);

/** A job's `meta` may be as deep as its data, and nothing else is more than a few levels. */
const MAX_DEPTH = { options: 1010, other: 10 };

function isDeeperThan(levels: number, value: unknown): boolean {
  if (typeof value !== "object" || value === null) return false;
  return levels === 0 || Object.values(value).some((inner) => isDeeperThan(levels - 1, inner));
}

function checkDepth(entry: Entry): void {
  for (const [field, value] of Object.entries(entry)) {
    const levels = entry.type === "job" && field === "options" ? MAX_DEPTH.options : MAX_DEPTH.other;
    if (isDeeperThan(levels, value))
      throw damaged(`an entry's ${MoonqError.show(field)} is nested over ${levels} deep`);
  }
}

export const damaged = (how: string): MoonqError =>
  new MoonqError("INVALID_DATA", `the export is damaged: ${how}`);

/** Throws unless `value` is an undamaged item of an export that this version can import. */
export function checkExportEntry(value: unknown): asserts value is ExportEntry {
  const { type, format } = isObject(value) ? value : ({} as Record<string, unknown>);
  if (type === "queue" && !FORMATS.includes(format)) {
    throw new MoonqError(
      "UNSUPPORTED_FORMAT",
      `the export is in format ${MoonqError.show(format)}, and this moonq reads formats ${FORMATS.join(" and ")}`,
    );
  }
  if (!ENTRIES.get(type)?.(value))
    throw MoonqError.invalid("an entry", "an item of a moonq export", value, "INVALID_DATA");
  const entry = value as Entry;
  checkDepth(entry);
  if (entry.type !== "end" && entry.checksum !== undefined && entry.checksum !== checksumOf(entry))
    throw damaged(
      `${entry.type === "job" ? `the job ${MoonqError.show(entry.id)}` : "an entry"} does not match its checksum`,
    );
}
