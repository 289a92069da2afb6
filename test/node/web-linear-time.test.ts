// Text that repeats a hostile fragment takes milliseconds where the work is linear, and minutes where it is not.
import assert from "node:assert/strict";
import { test } from "node:test";
import { runInNewContext } from "node:vm";
import fc from "fast-check";
import { restore } from "../../src/extras/bull-board/edits.ts";
import { isLoopback, refusalOf } from "../../src/extras/cli/dashboard-guard.ts";
import { createHandler } from "../../src/extras/http/index.ts";
import { HiddenFields } from "../../src/extras/redaction/hidden-fields.ts";
import { Redaction } from "../../src/extras/redaction/redaction.ts";
import { readBody } from "../../src/extras/web/body.ts";

const SIZE = 400_000;
const BOUND = 15_000;
const SEED = 20_250_101;

/** The timeout also stops a regular expression that would never end. */
const inTime = (work) => runInNewContext("work()", { work }, { timeout: BOUND });

const repeated = (fragment) => fragment.repeat(Math.ceil(SIZE / fragment.length));

/** Runs `work` on each sign repeated, and then on seeded mixtures of them with a start and an end. */
function forHostileTexts(signs, work) {
  const mixture = fc
    .array(fc.constantFrom(...signs), { minLength: 1, maxLength: 4 })
    .map((parts) => parts.join(""));
  const examples = signs.map((sign) => ["", sign, "!"]);
  return fc.assert(
    fc.asyncProperty(mixture, mixture, mixture, async (start, fragment, end) => {
      const began = performance.now();
      await inTime(() => work(start + repeated(fragment) + end));
      assert.ok(performance.now() - began < BOUND);
    }),
    { seed: SEED, examples, numRuns: examples.length + 20, endOnFailure: true },
  );
}

const hidden = new HiddenFields(["password", "card.number"]);

function showAndEdit(data, edit = (shown) => shown) {
  const redaction = new Redaction(hidden, [data]);
  return restore(edit(redaction.value(data)), data, redaction);
}

test("redaction takes linear time over any text", () => {
  const signs = [
    "password:",
    "password=",
    'password:"',
    "password:[",
    "password",
    "\\",
    '"',
    "[",
    "]",
    " ",
    "\n",
    "1",
    "a",
  ];
  const marks = ["…", "[redacted]", 'dependency "', '" failed: ', "\n    at ", "%", "&", "card number:1,"];
  return forHostileTexts([...signs, ...marks], (text) => {
    const redaction = new Redaction(hidden, [text, { password: [text, `${text.slice(0, 20)}!`] }]);
    redaction.message(text);
  });
});

test("redaction and editing take linear time over wide and deep data", () => {
  const rows = Array.from({ length: 20_000 }, (_, i) => ({ name: `user ${i}`, password: `pw-${i}` }));
  const reversed = inTime(() => showAndEdit(rows, (shown) => shown.toReversed()));
  assert.ok(reversed.every((row, i) => row === rows.at(-1 - i)));
  const byPassword = Object.fromEntries(rows.map((row) => [row.password, row]));
  assert.equal(
    inTime(() => showAndEdit(byPassword)),
    byPassword,
  );
  const bury = (value) =>
    Array.from({ length: 990 }).reduce((inner) => ({ ["k".repeat(1000)]: inner }), value);
  const numbers = Array.from({ length: 200_000 }, (_, i) => i);
  inTime(() => showAndEdit(bury(numbers), () => bury([...numbers, 1])));
});

test("the fields to hide are checked in linear time", () =>
  forHostileTexts(["[", "]", "1", "a."], (text) =>
    assert.throws(() => new HiddenFields([`${text}*`]), { code: "INVALID_OPTION" }),
  ));

test("the HTTP API reads a body and its base path in linear time", () =>
  forHostileTexts(["1", "1.", "1e", "\\", '"', '"",', "[", " ", "/a", "/"], async (text) => {
    assert.throws(() => createHandler({ queues: [], authorize: () => true, basePath: `${text}?` }), {
      code: "INVALID_OPTION",
    });
    for (const body of [text, `[${text}1]`, JSON.stringify(text)]) {
      const request = new Request("http://localhost/", { method: "POST", body });
      await readBody(request, 2 ** 20).catch((error) => assert.equal(error.code, "INVALID_BODY"));
    }
  }));

test("the dashboard's guard reads headers in linear time", () =>
  forHostileTexts([":", "1", "127.", "Basic ", " ", "http://", "="], (text) => {
    const headers = new Headers({ host: text, origin: text, authorization: text });
    assert.equal(isLoopback(text), false);
    assert.equal(refusalOf({ method: "PUT", headers }, undefined).status, 403);
    assert.equal(refusalOf({ method: "PUT", headers }, "secret").status, 401);
  }));
