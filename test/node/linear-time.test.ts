// Every place where the core reads a user's text, given text that is made to send a pattern back over it.
import assert from "node:assert/strict";
import process from "node:process";
import { test as nodeTest } from "node:test";
import fc from "fast-check";
import { createTasks } from "../../src/extras/tasks/index.ts";
import {
  checkExportEntry,
  checkJobOptions,
  expandTemplate,
  MoonqError,
  parseDuration,
  Queue,
  toMermaid,
} from "../../src/index.ts";
import { valueAt } from "../../src/record/inputs.ts";
import { storedError } from "../../src/record/stored-error.ts";
import { settings } from "../model/settings.ts";
import { test } from "../support/harness.ts";

/** Linear work on this takes milliseconds, and quadratic work many seconds. CPU time does not grow with load. */
const LENGTH = 200_000;
const MAX_CPU_SECONDS = 1.5;

const PIECES = [
  ...[
    "\\",
    "\n",
    " ",
    "\t",
    "'",
    '"',
    "{",
    "{{",
    "}}",
    "[",
    ".",
    ",",
    "-",
    "/",
    ":",
    "@",
    "*",
    "0",
    "1",
    "a",
  ],
  ...["://a:", "pass: '", "results.", "1s", "1,", "\n at", "2030-01-01T", "\ud83d", "é"],
];
const STARTS = [
  "",
  "pass: '",
  'password: "',
  "redis://",
  "redis://u:",
  "{{",
  "2030-01-01T00:00:00.",
  "0 0 * * ",
];

/** A start, a piece over and over, and an end. */
const fill = ([start, piece, end]) => start + piece.repeat(LENGTH / piece.length) + end;
const recipes = fc.tuple(
  fc.constantFrom(...STARTS),
  fc.string({ unit: fc.constantFrom(...PIECES), minLength: 1, maxLength: 3 }),
  fc.constantFrom("", "!", "\n"),
);
const examples = [["pass: '", "\\", ""], ...PIECES.map((piece) => ["", piece, "!"])].map((recipe) => [
  recipe,
]);

/** The work may refuse its input, but only with an error of moonq's that is of a size to read. */
async function assertQuick(work) {
  const before = process.cpuUsage();
  try {
    await work();
  } catch (error) {
    if (!(error instanceof MoonqError)) throw error;
  }
  const { user, system } = process.cpuUsage(before);
  assert.ok((user + system) / 1e6 < MAX_CPU_SECONDS, `it took ${(user + system) / 1e6} s`);
}

function assertLinear(read) {
  const property = fc.asyncProperty(recipes, (recipe) => assertQuick(() => read(fill(recipe))));
  const { numRuns, ...rest } = settings(15);
  return fc.assert(property, { ...rest, numRuns: numRuns + examples.length, examples, endOnFailure: true });
}

const connection = "redis://127.0.0.1:1";
const READERS = {
  "a refused text": (text) => MoonqError.show(text),
  "a refused object": (text) => MoonqError.show({ [text]: 1, pass: text, other: [text] }),
  "a duration": (text) => parseDuration(text),
  "a time": (runAt) => checkJobOptions({ runAt }),
  "an option's name": (text) => checkJobOptions({ [text]: 1 }),
  "a job's id": (text) => checkJobOptions({ jobId: `scheduler:${text}` }),
  "a connection's URL": (text) => new Queue("q", { connection: text }).close(),
  "a queue's name and prefix": (text) => new Queue(text, { connection, prefix: text }).close(),
  "a task's name": (text) => createTasks().fn(text, () => {}),
  "an error's message": (text) => storedError(new Error(text, { cause: new Error(text) })),
  "an error's stack": (stack) => storedError(Object.assign(new Error(`${stack.slice(-5000)}?`), { stack })),
  "a result's path": (text) => valueAt({}, text),
  "a template's text": (data) => expandTemplate([{ ref: "a", name: "a", data }], [{}]),
  "a template's paths": (text) => expandTemplate([{ ref: "a", name: "a", when: `item.${text}` }], [{}]),
  "a template's ref": (ref) => expandTemplate([{ ref, name: "a" }], [{}]),
  "a name in a drawing": (name) => toMermaid({ nodes: [{ id: "a", name, state: "wait" }], edges: [] }),
  "an export's entry": (text) =>
    checkExportEntry({ type: "schedule", key: text, schedule: text, checksum: "" }),
};

for (const [what, read] of Object.entries(READERS))
  nodeTest(`${what} is read in linear time`, () => assertLinear(read));

test("a cron pattern, a zone, a search and a cursor are read in linear time", async (t) => {
  const queue = t.queue();
  await queue.add("a", "a ".repeat(LENGTH));
  for (const length of [LENGTH, 2000]) {
    await assertLinear((text) => queue.upsertJobScheduler("s", { pattern: text.slice(0, length) }));
    await assertLinear((text) => queue.getJobs({ search: text.slice(0, length) }));
  }
  await assertLinear((tz) => queue.upsertJobScheduler("s", { pattern: "@daily", tz }));
  await assertLinear((text) => queue.getJobs({ cursor: Buffer.from(text).toString("base64url") }));
});

nodeTest("a template is put in order in linear time, however its nodes are listed", async () => {
  const size = 20_000;
  const chain = Array.from({ length: size }, (_, i) => ({
    ref: `n${i}`,
    name: "a",
    dependsOn: i + 1 < size ? [`n${i + 1}`] : [],
  }));
  let nodes;
  await assertQuick(() => {
    nodes = expandTemplate(chain, [{}]);
  });
  assert.deepEqual(
    nodes.map(({ ref }) => ref),
    chain.map(({ ref }) => `0:${ref}`).reverse(),
  );
});

nodeTest("a password is masked whatever it holds, also where the text is cut", () => {
  for (const password of ["\\".repeat(24), "a'b\"c`d\\", "s".repeat(5000), "a b@c"]) {
    assert.equal(MoonqError.show({ password }).replace(/ }$/, ""), "{ password: ***");
    assert.equal(MoonqError.show(`redis://me:${password}@host`), '"redis://me:***@host"');
  }
});
