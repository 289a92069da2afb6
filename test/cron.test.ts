import assert from "node:assert/strict";
import { cronRuns } from "../src/schedule/cron.ts";
import { test } from "./support/harness.ts";

const MINUTE = 60_000;
const DAY = 86_400_000;
const iso = (time) => new Date(time).toISOString().replace(/:00\.000Z|\.000Z/, "");

/** Redis's clock cannot be set, so past days are put to the arithmetic itself. */
async function runsBetween(pattern, tz, from, to) {
  const next = await cronRuns(pattern, tz, "seed");
  const runs = [];
  for (let run = next(Date.parse(from)); run < Date.parse(to); run = next(run)) runs.push(run);
  return runs;
}

test("ordinary spellings of a pattern mean what they say", async (t) => {
  const queue = t.queue();
  // A Wednesday.
  const startDate = "2098-01-01T12:00:00.500Z";
  const spellings = [
    ["@DAILY", "01-02T00:00"],
    [" @daily ", "01-02T00:00"],
    ["@midnight", "01-02T00:00"],
    ["@hourly", "01-01T13:00"],
    ["@weekly", "01-05T00:00"],
    ["@monthly", "02-01T00:00"],
    ["0  9\t* * *", "01-02T09:00"],
    ["00 09 * * monday", "01-06T09:00"],
    ["0 9 * * SAT-SUN", "01-04T09:00"],
    ["0 9 * * fri-mon", "01-03T09:00"],
    ["0 9 * * 7", "01-05T09:00"],
    ["0 9 * * 0-7", "01-02T09:00"],
    ["0 9 * * Tues,Thurs", "01-02T09:00"],
    ["0 22-2 * * *", "01-01T22:00"],
    ["1,1 * * * *", "01-01T12:01"],
    ["*/15,20 * * * *", "01-01T12:15"],
    ["5/20 * * * *", "01-01T12:05"],
    ["* * * * * *", "01-01T12:00:01"],
    ["30 0 12 * * ?", "01-01T12:00:30"],
    ["0 0 1 July *", "07-01T00:00"],
    ["0 0 1 nov-feb *", "02-01T00:00"],
    ["0 0 L feb *", "02-28T00:00"],
    ["0 0 * * fri#2", "01-10T00:00"],
    ["0 0 * * 5L", "01-31T00:00"],
    ["0 0 * * friL", "01-31T00:00"],
    ["0 0 15 * fri", "01-03T00:00"],
    ["0 0 31 2,3 *", "03-31T00:00"],
  ];
  const firstRuns = [];
  for (const [pattern] of spellings) {
    const upsert = queue.upsertJobScheduler("s", { pattern, startDate }, { name: "n" });
    firstRuns.push([pattern, await upsert.then(({ next }) => iso(next).slice(5), String)]);
  }
  assert.deepEqual(firstRuns, spellings);
});

test("a pattern is read in its zone: UTC by default, a named one or an offset", async (t) => {
  const queue = t.queue();
  for (const [tz, expected] of [
    [undefined, "09:00"],
    ["Asia/Tokyo", "00:00"],
    ["asia/kathmandu", "03:15"],
    ["+03:00", "06:00"],
    ["-0530", "14:30"],
  ]) {
    const repeat = { pattern: "0 9 * * *", tz, startDate: "2098-01-01T00:00Z" };
    assert.equal(
      iso((await queue.upsertJobScheduler("s", repeat, { name: "n" })).next),
      `2098-01-01T${expected}`,
    );
  }
});

test("H is the same for one schedule id everywhere, and differs between ids", async (t) => {
  const repeat = { pattern: "H H * * *", startDate: "2098-01-01T00:00Z" };
  const next = async (queue, id) => (await queue.upsertJobScheduler(id, repeat, { name: "n" })).next;
  const [here, there] = [t.queue(), t.queue({}, "other")];
  assert.equal(await next(here, "a"), await next(there, "a"));
  assert.notEqual(await next(here, "a"), await next(here, "b"));
});

const CHANGES = [
  ["America/New_York", "30 2 * * *", ["2024-03-09T07:30", "2024-03-10T07:30", "2024-03-11T06:30"]],
  ["America/New_York", "30 1 * * *", ["2024-11-02T05:30", "2024-11-03T05:30", "2024-11-04T06:30"]],
  ["America/New_York", "0 3 * * *", ["2024-03-09T08:00", "2024-03-10T07:00", "2024-03-11T07:00"]],
  ["Europe/Berlin", "30 2 * * *", ["2024-03-30T01:30", "2024-03-31T01:30", "2024-04-01T00:30"]],
  ["Europe/Berlin", "30 2 * * *", ["2024-10-26T00:30", "2024-10-27T00:30", "2024-10-28T01:30"]],
  // These clocks change at midnight, and those of the last by half an hour.
  ["America/Santiago", "0 0 * * *", ["2024-09-07T04:00", "2024-09-08T04:00", "2024-09-09T03:00"]],
  ["America/Santiago", "30 23 * * *", ["2024-04-06T02:30", "2024-04-07T02:30", "2024-04-08T03:30"]],
  ["Australia/Lord_Howe", "15 2 * * *", ["2024-10-04T15:45", "2024-10-05T15:45", "2024-10-06T15:15"]],
];

test("a daily pattern runs once on both daylight-saving days, from whatever moment it is asked", async () => {
  for (const [tz, pattern, expected] of CHANGES) {
    const next = await cronRuns(pattern, tz, "seed");
    const [before, during, after] = expected.map((time) => Date.parse(`${time}Z`));
    const nearby = Array.from({ length: 25 }, (_, i) => during + (i - 12) * 10 * MINUTE);
    for (const now of [before, during - DAY / 2, during - 1, during + 1, ...nearby, after - 1])
      assert.equal(iso(next(now)), iso(now < during ? during : after), `${pattern} in ${tz} at ${iso(now)}`);
  }
});

test("two runs within the skipped hour both happen, an hour later", async () => {
  const runs = await runsBetween(
    "15,45 2 * * *",
    "America/New_York",
    "2024-03-10T00:00Z",
    "2024-03-11T00:00Z",
  );
  assert.deepEqual(runs.map(iso), ["2024-03-10T07:15", "2024-03-10T07:45"]);
});

test("a pattern for every hour keeps its rhythm through both changes", async () => {
  for (const day of ["2024-03-10", "2024-11-03"]) {
    const runs = await runsBetween("*/20 * * * *", "America/New_York", `${day}T03:00Z`, `${day}T10:00Z`);
    assert.equal(runs.length, 20);
    assert.ok(runs.every((run, i) => run === runs[0] + i * 20 * MINUTE));
  }
});

test("29 February comes every leap year", async () => {
  const runs = await runsBetween("0 0 29 2 *", "UTC", "2093-01-01T00:00Z", "2105-01-01T00:00Z");
  assert.deepEqual(runs.map(iso), ["2096-02-29T00:00", "2104-02-29T00:00"]);
});
