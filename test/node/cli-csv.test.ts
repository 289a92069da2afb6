import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { json, moonq, takeData, tempFile } from "../support/cli.ts";
import { test } from "../support/harness.ts";

const PEOPLE = [
  { name: "Zoë 🌙", zip: "01234", note: 'a, b; c\td "e"\r\n\n f' },
  { name: " Bob ", zip: "12345678901234567891", note: "" },
  { name: "=1+1", zip: "true", note: '{"a":1}' },
];

function sheet(separator, { lineEnd = "\r\n", quoteAll = false } = {}) {
  const cell = (text) => (quoteAll || /["\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);
  const rows = [Object.keys(PEOPLE[0]), ...PEOPLE.map(Object.values)];
  return rows.map((row) => row.map(cell).join(separator) + lineEnd).join("");
}

test("add --file reads CSV as spreadsheets save it, from a file or a pipe", async (t) => {
  const queue = t.queue();
  for (const input of [
    sheet(","),
    sheet(";", { lineEnd: "\n" }).trimEnd(),
    sheet("\t", { lineEnd: "\r" }),
    sheet(",", { lineEnd: ",,\r\n,,,,\r\n\r\n" }),
    `\ufeff${sheet(",", { quoteAll: true })}`,
    `\ufeffsep=;\r\n${sheet(";")}`,
    `sep=|\n${sheet("|")}`,
    Buffer.from(`\ufeff${sheet("\t")}`, "utf16le"),
    gzipSync(sheet(";")),
  ]) {
    await json(t, "add q n --file -", { input });
    const { code, err } = await moonq(t, ["add", "q", "n", "--file", await tempFile(t, input, "people.csv")]);
    assert.deepEqual([code, err], [0, ""]);
    assert.deepEqual(await takeData(queue), [...PEOPLE, ...PEOPLE]);
  }
});

test("each row is keyed by the header, whatever the header is", async (t) => {
  const queue = t.queue();
  const long = 'é"\r\n'.repeat(20_000) + "🌙".repeat(50_000);
  for (const [input, expected] of [
    ["id\n1\n\n007\n", '[{"id":"1"},{"id":"007"}]'],
    ['name\n"Lovelace, Ada"\n5" disk', '[{"name":"Lovelace, Ada"},{"name":"5\\" disk"}]'],
    ["sep=;\nprice\n1,5", '[{"price":"1,5"}]'],
    [
      "item;price, net\ntea;1,5\ncake;2",
      '[{"item":"tea","price, net":"1,5"},{"item":"cake","price, net":"2"}]',
    ],
    ['a, b, c\n1, "2, 3" , 4', '[{"a":"1","b":"2, 3","c":"4"}]'],
    ['"first\nname";#\nAda;1', '[{"first\\nname":"Ada","#":"1"}]'],
    ["__proto__,constructor,toJSON\na,b,c", '[{"__proto__":"a","constructor":"b","toJSON":"c"}]'],
    [`a,b\n"${long.replaceAll('"', '""')}",1`, JSON.stringify([{ a: long, b: "1" }])],
  ]) {
    const { err } = await moonq(t, "add q n --file -", { input });
    assert.equal(JSON.stringify(await takeData(queue)), expected, err);
  }
  assert.match((await moonq(t, "add q n --file -", { input: "id\n1" })).err, /CSV, with the columns "id"/);
});

test("what is valid JSON stays JSON, unless --format says otherwise", async (t) => {
  const queue = t.queue();
  const add = async (content, ...options) => {
    const { err } = await moonq(t, [
      "add",
      "q",
      "n",
      "--file",
      await tempFile(t, content, "a.csv"),
      ...options,
    ]);
    return [await takeData(queue), err];
  };
  const [data, warning] = await add("7\n8\n");
  assert.deepEqual(data, [7, 8]);
  assert.match(warning, /--format csv/);
  assert.deepEqual((await add('"to"\n"ada"\n'))[0], [{ to: "ada" }]);
  assert.deepEqual((await add("[\n1,\n2\n]"))[0], [1, 2]);
  assert.deepEqual(await add('"to"\n"ada"\n', "--format", "csv"), [[{ to: "ada" }], ""]);
  assert.deepEqual((await add('"to"\nada\n'))[0], [{ to: "ada" }]);
  assert.deepEqual(await add("[id],2024\n[1],[2]", "--format", "csv"), [
    [{ "[id]": "[1]", 2024: "[2]" }],
    "",
  ]);
  assert.deepEqual(await add("a,b\n", "--format", "csv"), [[], ""]);
  assert.match((await add("a,b\n1,2", "--format", "json"))[1], /line 1: .*is not JSON/);
  assert.match((await add("a,b\n1,2", "--format", "xml"))[1], /--format must be json or csv/);
});

async function assertRefused(t, cases) {
  for (const [input, message] of cases) {
    const { code, err } = await moonq(t, "add q n --file -", { input });
    assert.equal(code, 2, String(input).slice(0, 100));
    assert.match(err, message);
    assert.match(err, /nothing was added/);
  }
  assert.equal((await moonq(t, "stats q")).code, 3);
}

test("bad CSV is named by its line, with the fix, and nothing is added", (t) =>
  assertRefused(t, [
    [`a,b\n${"1,2\n".repeat(2500)}3\n`, /line 2502: the row has 1 cell, and the header 2: add a separator/],
    ['a,b\n"1\n1",2\n1,2,3', /line 4: the row has 3 cells, and the header 2: quote/],
    ["a,b, a\n1,2,3", /line 1: two columns are named "a": rename/],
    ["a,,c\n1,,3\n1,2,3", /line 3: column 2 has a value but no name: name it/],
    ['a,b\n1,2\n1,"2\n3,4\n', /line 3: a quote is opened here and never closed/],
    ['a,b\n1,"2\n3,"4"\n', /line 2: .*after its closing quote on line 3/],
    ["Report\na;b\n1;2", /line 2: .*remove any title/],
    ["a;b,c\n1;2,3", /line 1: .*"sep=;"/],
    ["a|b\n1|2", /line 1: .*"sep=\|"/],
    ["a,b\n1,2\n\ufeffa,b\n3,4", /line 3: the header is repeated/],
    ["ada@example.com\nbob@example.com", /line 1: .*start with a header row/],
    [Buffer.from("name\nBob\nZoë\n", "latin1"), /line 3: .*save the file as UTF-8/],
    ["PK\x03\x04\x14\0", /workbook.*"CSV UTF-8"/],
    [`${Array.from({ length: 16_385 }, (_, i) => `c${i}`)}\n1`, /line 1: there are over 16,384 columns/],
    [`${"a".repeat(1001)}\n1`, /line 1: .*over 1,000 characters/],
  ]));

test("broken JSON is not taken for CSV", (t) =>
  assertRefused(t, [
    ["{a:1}\n{a:2}", /line 1: .*is not JSON/],
    ['Warning: slow\n{"a":1}', /line 2: this looks like JSON/],
    ['Warning: slow, retrying\n{"a":1,"b":2}', /line 2: /],
    ["Loading\n[\n1\n]", /line 2: this looks like JSON/],
    ['a":1}\n{"a":2}', /line 1: this is not JSON/],
    ['da"\n"bob"', /line 1: this is not JSON/],
    ['"ada"\nbob', /line 2: .*is not JSON.*--format csv/],
    ["'ada'\n'bob'", /line 1: this is not JSON/],
    ["1,234\n2,345", /line 1: this is not JSON/],
    ["NaN\n1\n2", /line 1: this is not JSON/],
    ["<html>\nNot found\n</html>", /line 1: this is not JSON/],
    ["Error: not found", /line 1: this is not JSON/],
  ]));
