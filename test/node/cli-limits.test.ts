import assert from "node:assert/strict";
import { open, readFile } from "node:fs/promises";
import { hidePasswords } from "../../src/extras/cli/passwords.ts";
import { checkPayloads, openPayloads } from "../../src/extras/cli/payloads.ts";
import { printableLines, table, truncate } from "../../src/extras/cli/text.ts";
import { MoonqError } from "../../src/index.ts";
import { inShell, json, moonq, start, tempFile } from "../support/cli.ts";
import { gate, test, until } from "../support/harness.ts";

const MB = 1_000_000;
const nested = (depth) => "[".repeat(depth) + "]".repeat(depth);

test("with a 256 MB heap, input over a limit is refused and nothing is written", async (t) => {
  const tooLarge = /line 2: .*too large.*--max-old-space-size/;
  const exportStart = '{"type":"queue","format":1,"limits":{}}';
  const cases = [
    ["add q n", `{}\n"${"x".repeat(30 * MB)}"`, tooLarge],
    ["add q n", `[1,\n[${"{},".repeat(5 * MB)}1]]`, tooLarge],
    ["add q n", `{}\n${nested(20_000)}`, /line 2: .*too deeply/],
    ["add q n", `a,b\n1,"€${" ".repeat(30 * MB)}`, tooLarge],
    ["import q", `${exportStart}\n"${"x".repeat(30 * MB)}"`, tooLarge],
    ["import q", `${exportStart}\n[${"[],".repeat(5 * MB)}1]`, tooLarge],
  ];
  const refusals = cases.map(async ([command, content, message]) => {
    const { code, err } = await inShell(t, [...command.split(" "), "--file", await tempFile(t, content)]);
    assert.equal(code, 2, err);
    assert.match(err, message);
  });
  await Promise.all(refusals);
  for (const args of [[nested(20_000)], ["{}", "--opts", `{"backoff":${nested(20_000)}}`]]) {
    const { code, err } = await moonq(t, ["add", "q", "n", ...args]);
    assert.equal(code, 2);
    assert.match(err, /too deeply/);
  }
  assert.equal((await moonq(t, "stats q")).code, 3);
});

test("with a 256 MB heap, an array of 30 MB on one line is added, and 100 jobs of 1 MB are listed", async (t) => {
  const queue = t.queue();
  // One character beyond Latin-1 doubles the memory that a string takes.
  const data = `€${"x".repeat(MB)}`;
  const file = await tempFile(t, JSON.stringify(Array(30).fill(data)));
  assert.equal((await inShell(t, ["add", "q", "n", "--file", file])).out, "Added 30 jobs.\n");
  await queue.addBulk(Array(70).fill({ name: "n", data }));
  const [listed] = await Promise.all([
    inShell(t, ["jobs", "q", "--limit", "100"]),
    inShell(t, ["jobs", "q", "--limit", "100", "--json"], `"$@" > '${file}'`),
  ]);
  assert.equal(listed.out.match(/"€x+…$/gm).length, 100);
  const { jobs, cursor } = JSON.parse(await readFile(file, "utf8"));
  assert.deepEqual([new Set(jobs.map((job) => job.id)).size, cursor], [100, null]);
  assert.ok(jobs.every((job) => job.data === data));
});

test("with a 256 MB heap, a job with the most data that a queue takes is imported", async (t) => {
  const data = "x".repeat(16 * 1024 * 1024 - 2);
  await t.queue().add("n", data, { jobId: "a" });
  const file = await tempFile(t);
  await json(t, ["export", "q", "--file", file]);
  assert.equal((await inShell(t, ["import", "copy", "--file", file])).code, 0);
  assert.ok((await t.queue({}, "copy").getJob("a")).data === data);
});

test("show does not indent data whose indentation would dwarf it", async (t) => {
  const data = `${"[".repeat(900)}${"1,".repeat(100_000)}1${"]".repeat(900)}`;
  await t.queue().add("n", JSON.parse(data), { jobId: "a" });
  assert.ok((await moonq(t, "show q a")).out.includes(`Data\n  ${data}\n`));
});

test("tail leaves out events while its reader is far behind, and says so", async (t) => {
  const queue = t.queue();
  const reader = gate();
  t.defer(reader.open);
  const slow = start(t, ["tail", "q"], { onWrite: () => reader });
  const quick = start(t, ["tail", "q"]);
  await until(() => slow.err.includes("Listening") && quick.err.includes("Listening"));
  await queue.add("n", {});
  const job = await queue.claim();
  // Each is printed as 96 kB of escapes.
  for (let i = 0; i < 120; i++) await job.updateProgress({ text: "\x7f".repeat(16_000) });
  await until(() => quick.out.length > 120 * 96_000);
  reader.open();
  await until(() => slow.out.includes("missed"));
  assert.ok(slow.out.length < 9 * MB);
  await queue.pause();
  await until(() => slow.out.includes("paused"));
});

const FRAGMENTS = [
  ...[
    '"',
    '""',
    "\\",
    '\\"',
    "[",
    "]",
    "[]",
    "{",
    '{"a":',
    ",",
    ";",
    "\t",
    " ",
    "\r",
    "\n",
    ":",
    "@",
    "/",
    "…",
  ],
  ...[
    "0",
    "1",
    "1e",
    ".",
    "a",
    "é",
    "\u0301",
    "🌙",
    "\x1b",
    "sep=",
    "ab://",
    "ab://h:1/",
    "ab://:",
    "?password=",
  ],
];
const STARTS = ["", '"', "[", '{"a":', "a,b\n", 'a\n"', "ab://h:", "1"];
/** A quadratic walk over so many characters takes tens of seconds, and a linear one a tenth of one. */
const LENGTH = 250_000;
const MAX_CPU_SECONDS = 5;

/** Each fragment alone, then mixtures that follow from the seed. */
function* hostileTexts(seed) {
  let state = seed;
  const pick = (list) => {
    state = (state * 48_271) % 2_147_483_647;
    return list[state % list.length];
  };
  const mixtures = Array.from({ length: 8 }, () => pick(FRAGMENTS) + pick(FRAGMENTS) + pick(FRAGMENTS));
  for (const unit of [...FRAGMENTS, ...mixtures]) {
    // Line breaks cost the most, and no walk goes beyond one.
    const length = /[\r\n]/.test(unit) ? LENGTH / 20 : LENGTH;
    yield pick(STARTS) + unit.repeat(length / unit.length) + pick(FRAGMENTS);
  }
}

async function assertQuick(text, work) {
  const before = process.cpuUsage();
  await work();
  const seconds = process.cpuUsage(before).user / 1e6;
  assert.ok(seconds < MAX_CPU_SECONDS, `${seconds} s for ${JSON.stringify(text.slice(0, 40))}`);
}

test("the time that any text takes grows with its length alone", async (t) => {
  const file = await open(await tempFile(t), "w+");
  t.defer(() => file.close());
  const readAs = async (format) => checkPayloads(await openPayloads(file, "-", format), () => {});
  const refusal = (error) => assert.ok(error instanceof MoonqError, error);
  for (const text of hostileTexts(15)) {
    await file.truncate();
    await file.write(text, 0);
    await assertQuick(text, async () => {
      for (const format of [undefined, "csv"]) await readAs(format).catch(refusal);
      hidePasswords(text);
      truncate(text, 100);
      table([["id", text]]);
      Array.from(printableLines([text]));
    });
  }
  // A table's first column is never cut, and a huge cell in it does not pad the others.
  const name = "é".repeat(LENGTH);
  await assertQuick(name, () =>
    assert.deepEqual(
      table([
        [name, "a"],
        ["", "b"],
      ]),
      [`${name}  a`, `${" ".repeat(202)}b`],
    ),
  );
});
