import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { open, readFile } from "node:fs/promises";
import { text } from "node:stream/consumers";
import { gunzipSync, gzipSync } from "node:zlib";
import { Queue } from "../../src/index.ts";
import { json, moonq, takeData, tempFile } from "../support/cli.ts";
import { redisUrl, test, until } from "../support/harness.ts";
import { ROOT, scriptArguments } from "../support/runtime.ts";

const PAYLOADS = [{ to: "Zoë 🌙", note: 'a "b" \\ ], {\u2028\n' }, [1, [2]], "text", 1.5, null];
const LINES = PAYLOADS.map((payload) => JSON.stringify(payload));
const utf16 = (text) => Buffer.from(text, "utf16le");

test("add --file reads payloads however they were saved", async (t) => {
  const queue = t.queue();
  const layouts = [
    LINES.join("\n"),
    `\r\n${LINES.join("\r\n \t\r\n")}\r\n\r\n`,
    LINES.join("\r"),
    LINES.join("\n\ufeff"),
    JSON.stringify(PAYLOADS),
    JSON.stringify(PAYLOADS, null, 2).replaceAll("\n", "\r\n"),
    PAYLOADS.map((payload) => JSON.stringify(payload, null, 2)).join("\n"),
  ];
  const encodings = [
    (text) => `\ufeff${text}`,
    (text) => utf16(`\ufeff${text}`),
    (text) => utf16(`\ufeff${text}`).swap16(),
    (text) => utf16(text),
    (text) => utf16(text).swap16(),
  ];
  for (const content of [
    ...layouts,
    ...encodings.flatMap((encode) => [encode(layouts[1]), encode(layouts[5])]),
  ]) {
    assert.deepEqual(await json(t, ["add", "q", "n", "--file", await tempFile(t, content)]), {
      added: 5,
      duplicates: 0,
    });
    assert.deepEqual(await takeData(queue), PAYLOADS);
  }
  for (const [input, expected] of [
    ["[1]\n[2]\n", [[1], [2]]],
    ["[]", []],
    ["[\n1,\n2,\n]", [1, 2]],
  ]) {
    await json(t, "add q n --file -", { input });
    assert.deepEqual(await takeData(queue), expected);
  }
});

test("characters and line ends that straddle the reads of a long file stay whole", async (t) => {
  const queue = t.queue();
  const payloads = ["x".repeat(65_533), ...Array.from({ length: 1500 }, (_, i) => "🌙é".repeat(i % 40))];
  const text = payloads.map((payload) => JSON.stringify(payload)).join("\r\n");
  for (const input of [text, utf16(`\ufeff${text}`)]) {
    await json(t, "add q n --file -", { input });
    assert.deepEqual(await takeData(queue), payloads);
  }
  assert.match((await moonq(t, "add q n --file -", { input: `${text}\r\n?` })).err, /line 1502:/);
});

test("a bad line is named by its number, and nothing is added", async (t) => {
  t.queue();
  const good = '{"a":1}\n';
  const cases = [
    [`${good.repeat(2500)}\n{"a":}\n${good}`, /line 2502: .* is not JSON/],
    [`${good}{"a":1\n${good}${good}`, /line 2: /],
    [`${good}{"a":"b\n${good}`, /line 2: /],
    [`${good}{"a":1},\n${good}`, /line 2: /],
    ["1\n2\nthree\n", /line 3: .* is not JSON/],
    [`${good}1,234\n`, /line 2: /],
    [`[\n${good},\n{a:2},\n${good}]`, /line 4: /],
    [`[\n{"a":1},\n{"a":1}},\n${good}]`, /line 3: /],
    ["[\n1,\n,\n2]", /line 3: /],
    [`[\n{"a":1},\n${good}`, /line 3: the file ends before its array does/],
    ["[\n1\n]\n[2]", /line 4: there is more after/],
    [`${good}{"id":12345678901234567891}`, /line 2: .*would lose digits/],
    [`${good}{"n":1e999}`, /line 2: .*would lose digits/],
    [`${good}${"[".repeat(2000)}${"]".repeat(2000)}`, /line 2: .*too deeply/],
    [`${good}"${"x".repeat(17_000_000)}"`, /line 2: .*larger than/],
    [Buffer.from(`${good}"Zoë"\n`, "latin1"), /line 2: .*save the file as UTF-8/],
    ["\r\n", /the file is empty/],
  ];
  for (const [input, message] of cases) {
    const { code, err } = await moonq(t, "add q n --file -", { input });
    assert.equal(code, 2, err);
    assert.match(err, message);
    assert.match(err, /nothing was added/);
  }
  assert.match((await moonq(t, ["add", "q", "n", "--file", await tempFile(t)])).err, /cannot read .*ENOENT/);
  assert.equal((await moonq(t, "add q n --file - --id a", { input: good })).code, 2);
  await t.counts({ wait: 0 });
});

async function fill(t, completed = 3) {
  const queue = t.queue();
  await queue.addBulk(
    Array.from({ length: completed }, (_, i) => ({ name: "n", data: i, opts: { jobId: `c${i}` } })),
  );
  await t.worker((job) => ({ é: job.data }), { autorun: false, concurrency: 100 }).runOnce();
  await queue.add("n", PAYLOADS, { jobId: "later", delay: "1h" });
  await queue.add("n", {}, { jobId: "after", dependsOn: ["later"] });
  await queue.upsertJobScheduler("s", { every: "1h" }, { name: "n" });
  return queue;
}

const contents = async (queue) => ({
  jobs: Object.fromEntries((await queue.getJobs()).jobs.map((job) => [job.id, job.toJSON()])),
  schedules: await queue.getJobSchedulers(),
});

test("export and import move a queue whole, by file or by pipe, and may be repeated", async (t) => {
  const queue = await fill(t);
  const file = await tempFile(t);
  assert.deepEqual(await json(t, ["export", "q", "--file", file]), { jobs: 5 });
  assert.deepEqual(await json(t, ["import", "copy", "--file", file]), { jobs: 5, skipped: 0, schedules: 1 });
  assert.deepEqual(await json(t, ["import", "copy", "--file", file]), { jobs: 0, skipped: 5, schedules: 0 });
  assert.deepEqual(await contents(t.queue({}, "copy")), await contents(queue));

  const { out } = await moonq(t, "export q");
  // As PowerShell's `>>` saves two of them.
  await json(t, "import piped --file -", { input: utf16(`\ufeff${(out + out).replaceAll("\n", "\r\n")}`) });
  assert.deepEqual(await contents(t.queue({}, "piped")), await contents(queue));
});

test("an export that is cut short or damaged is refused before anything is written", async (t) => {
  await fill(t, 400);
  const { out } = await moonq(t, "export q");
  const lines = out.trimEnd().split("\n");
  const cases = [
    [lines.slice(0, -1), /cut short/],
    [[out.slice(0, -200)], /line \d+: .*is not JSON/],
    [[...lines.slice(0, 300), ...lines], /line 301: .*cut short/],
    [lines.toSpliced(300, 1), /had 404 lines before this one, and the file has 403/],
    [lines.with(300, '{"type":"job"}'), /line 301: /],
    [lines.with(0, '{"type":"queue","format":99}'), /line 1: .*format 99/],
    [LINES, /line 1: .*use moonq add/],
    [[], /empty/],
  ];
  for (const [kept, message] of cases) {
    const { code, err } = await moonq(t, "import copy --file -", { input: kept.join("\n") });
    assert.equal(code, 2, err);
    assert.match(err, message);
    assert.match(err, /nothing was imported/);
  }
  assert.equal((await moonq(t, "stats copy")).code, 3);
});

test("add refuses an export, and names import", async (t) => {
  await fill(t);
  const { out } = await moonq(t, "export q");
  for (const input of [out, gzipSync(out), `[${out.trim().replaceAll("\n", ",")}]`]) {
    const { code, err } = await moonq(t, "add other n --file -", { input });
    assert.equal(code, 2);
    assert.match(err, /line 1: .*use moonq import; nothing was added/);
  }
  assert.equal((await moonq(t, "stats other")).code, 3);
  assert.equal((await json(t, "add q n --file -", { input: '{"type":"queue","format":1}' })).added, 1);
});

test("export writes gzip to a .gz file, and import and add know gzip by its content", async (t) => {
  const queue = await fill(t, 400);
  const file = await tempFile(t, undefined, "out.jsonl.gz");
  await json(t, ["export", "q", "--file", file]);
  const packed = await readFile(file);
  assert.equal(gunzipSync(packed).toString(), (await moonq(t, "export q")).out);
  await json(t, ["import", "copy", "--file", await tempFile(t, packed, "no-extension")]);
  await json(t, "import piped --file -", { input: Buffer.concat([packed, packed]) });
  for (const name of ["copy", "piped"])
    assert.deepEqual(await contents(t.queue({}, name)), await contents(queue));

  await json(t, "add added n --file -", { input: gzipSync(utf16(LINES.join("\n"))) });
  assert.deepEqual(await takeData(t.queue({}, "added")), PAYLOADS);
});

test("an archive in gzip is whole before its first job is removed", async (t) => {
  await fill(t, 400);
  const file = await tempFile(t, undefined, "archive.gz");
  const original = Queue.prototype.remove;
  t.defer(() => Object.assign(Queue.prototype, { remove: original }));
  let archived: string | undefined;
  Queue.prototype.remove = function (...args) {
    archived ??= gunzipSync(readFileSync(file)).toString();
    return original.apply(this, args);
  };
  const args = ["export", "q", "--state", "completed", "--remove", "-y", "--file", file];
  assert.deepEqual(await json(t, args), { jobs: 400, removed: 400 });
  assert.equal((await json(t, "import q --file -", { input: archived })).jobs, 400);
});

test("gzip that is cut short or damaged is refused before anything is written", async (t) => {
  await fill(t, 400);
  const inputs = {
    "import copy": (await moonq(t, "export q")).out,
    "add copy n": '{"a":1}\n'.repeat(50_000),
  };
  for (const [command, content] of Object.entries(inputs)) {
    const packed = gzipSync(content);
    const flipped = (at) => packed.map((byte, i) => (i === at ? byte ^ 1 : byte));
    for (const input of [
      packed.subarray(0, 2),
      packed.subarray(0, packed.length >> 1),
      packed.subarray(0, -1),
      flipped(packed.length >> 1),
      flipped(packed.length - 6),
      Buffer.concat([packed, flipped(0)]),
    ]) {
      const { code, err } = await moonq(t, `${command} --file -`, { input });
      assert.equal(code, 2);
      assert.match(err, /gzip data is cut short or damaged/);
    }
  }
  assert.equal((await moonq(t, "stats copy")).code, 3);
});

test("an archive takes the old jobs of one state, and never the place of an earlier file", async (t) => {
  const queue = await fill(t, 250);
  const archive = (file, age) => [
    "export",
    "q",
    "--state",
    "completed",
    "--older-than",
    age,
    "--remove",
    "-y",
    "-f",
    file,
  ];
  const file = await tempFile(t);
  assert.deepEqual(await json(t, archive(await tempFile(t), "14d")), { jobs: 0, removed: 0 });
  const earlier = await tempFile(t, "precious");
  assert.equal((await moonq(t, archive(earlier, "0"))).code, 2);
  assert.equal(await readFile(earlier, "utf8"), "precious");
  await t.counts({ completed: 250 });
  await until(async () =>
    (await moonq(t, "export q --older-than 20ms --state blocked")).err.includes("1 job"),
  );
  assert.deepEqual(await json(t, archive(file, "20ms")), { jobs: 250, removed: 250 });
  await t.counts({ completed: 0, delayed: 1, blocked: 1 });
  await json(t, ["import", "q", "--file", file]);
  assert.deepEqual((await queue.getJob("c7")).returnValue, { é: 7 });
});

test("--remove refuses a pipe and unfinished jobs", async (t) => {
  await fill(t);
  const file = await tempFile(t);
  assert.match((await moonq(t, "export q --state completed --remove -y")).err, /--remove needs --file/);
  for (const state of [[], ["--state", "delayed"]]) {
    assert.equal((await moonq(t, ["export", "q", ...state, "--remove", "-y", "--file", file])).code, 2);
  }
  assert.equal(existsSync(file), false);
  await t.counts({ completed: 3, delayed: 1 });
});

test("an archive spares a job that was replaced after it was written out", async (t) => {
  const queue = await fill(t);
  const original = Queue.prototype.export;
  t.defer(() => Object.assign(Queue.prototype, { export: original }));
  Queue.prototype.export = async function* (filter) {
    yield* original.call(this, filter);
    await queue.remove("c1");
    await queue.add("n", "new", { jobId: "c1" });
  };
  const args = ["export", "q", "--state", "completed", "--remove", "-y", "--file", await tempFile(t)];
  assert.deepEqual(await json(t, args), { jobs: 3, removed: 2 });
  assert.equal((await queue.getJob("c1")).data, "new");
});

/** Archives from a real process whose output is redirected to a file of at most `blocks` of 512 bytes. */
async function archiveRedirected(t, blocks) {
  const path = await tempFile(t);
  const file = await open(path, "w");
  t.defer(() => file.close());
  const command = [process.execPath, ...scriptArguments("src/extras/cli/index.ts"), "export", "q"];
  const options = ["--state", "completed", "--remove", "--yes", "--prefix", t.prefix, "--url", redisUrl];
  const child = spawn("sh", ["-c", `ulimit -f ${blocks} && exec "$@"`, "sh", ...command, ...options], {
    cwd: ROOT,
    // The limit would cut the loader's cache files short too.
    env: { ...process.env, TSX_DISABLE_CACHE: "1" },
    stdio: ["ignore", file.fd, "pipe"],
  });
  const [err, [code]] = await Promise.all([text(child.stderr), once(child, "exit")]);
  return { path, code, err };
}

test("an archive whose last write the disk takes only in part removes nothing", async (t) => {
  const queue = await fill(t, 50);
  const { code, err } = await archiveRedirected(t, 4);
  assert.equal((await queue.getJobCounts()).completed, 50);
  assert.equal(code, 1);
  assert.match(err, /EFBIG/);
});

test("the real process archives into redirected output", async (t) => {
  await fill(t);
  const { path, code } = await archiveRedirected(t, 1000);
  assert.equal(code, 0);
  await t.counts({ completed: 0 });
  assert.equal((await json(t, ["import", "q", "--file", path])).jobs, 3);
});
