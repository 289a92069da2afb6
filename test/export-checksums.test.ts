import assert from "node:assert/strict";
import { checkExport } from "../src/index.ts";
import { test } from "./support/harness.ts";

async function exportLines(t) {
  const queue = t.queue();
  await queue.openTally("order");
  await queue.addBulk(
    [1, 2, 3].map((n) => ({ name: "a", data: { n }, opts: { reference: "order", jobId: `j${n}` } })),
  );
  await queue.upsertJobScheduler("s", { pattern: "0 8 * * *" });
  const lines = [];
  for await (const entry of queue.export()) lines.push(JSON.stringify(entry));
  return lines;
}

const parsed = (lines) => lines.map((line) => JSON.parse(line));

function parses(line) {
  try {
    return typeof JSON.parse(line) === "object";
  } catch {
    return false;
  }
}

test("an export with any one character changed or lost is refused", async (t) => {
  const lines = await exportLines(t);
  assert.equal(await checkExport(parsed(lines)), lines.length);
  let tried = 0;
  for (const [i, line] of lines.entries()) {
    for (let at = 0; at < line.length; at++) {
      for (const instead of ["", line[at] === "1" ? "2" : "1"]) {
        const changed = line.slice(0, at) + instead + line.slice(at + 1);
        if (!parses(changed)) continue;
        tried++;
        await assert.rejects(
          checkExport(parsed(lines.with(i, changed))),
          { code: /^(INVALID_DATA|UNSUPPORTED_FORMAT)$/ },
          changed,
        );
      }
    }
  }
  assert.ok(tried > 1000);
});

test("a changed, repeated or swapped entry stops an import from an array before any write", async (t) => {
  const lines = await exportLines(t);
  const first = lines.findIndex((line) => line.includes('"type":"job"'));
  const copy = t.queue({}, "copy");
  for (const [damaged, message] of [
    [
      lines.with(first + 2, lines[first + 2].replace(":3}", ":4}")),
      /the job "j3" does not match its checksum/,
    ],
    [lines.with(first, lines[first + 1]), /not the ones that were written/],
    [lines.with(first, lines[first + 1]).with(first + 1, lines[first]), /not in their order/],
    [lines.slice(0, -1), /cut short/],
  ]) {
    await assert.rejects(copy.import(parsed(damaged)), { code: "INVALID_DATA", message });
    assert.deepEqual(
      [(await copy.getJobs()).jobs, await copy.getJobSchedulers(), await copy.getTally("order")],
      [[], [], null],
    );
  }
});

test("an export may be stored with its keys in another order, filtered, joined, or edited without checksums", async (t) => {
  const lines = await exportLines(t);
  const reversed = (_, value) =>
    value?.constructor === Object ? Object.fromEntries(Object.entries(value).reverse()) : value;
  const reordered = lines.map((line) => JSON.parse(line, reversed));
  assert.equal(await checkExport([...reordered, ...parsed(lines)]), 2 * lines.length);

  const filtered = parsed(lines).filter((entry) => entry.id !== "j2");
  await assert.rejects(checkExport(filtered), /it had \d+ entries before its end, and has \d+/);
  assert.equal((await t.queue({}, "filtered").import(filtered)).jobs, 2);

  const edited = parsed(lines.map((line) => line.replace('"name":"a"', '"name":"b"'))).map(
    ({ checksum, ...entry }) => entry,
  );
  const copy = t.queue({}, "edited");
  await copy.import(edited);
  assert.equal((await copy.getJob("j1")).name, "b");
});
