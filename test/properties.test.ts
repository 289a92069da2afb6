import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { MAX_DURATION, parseTime } from "../src/base/duration.ts";
import { parseDuration } from "../src/index.ts";
import { backoffDelay } from "../src/record/backoff.ts";
import { Codec } from "../src/record/codec.ts";
import { cronRuns } from "../src/schedule/cron.ts";
import { plan, runsOf } from "../src/schedule/repeat.ts";
import { decodeJobs, decodeRecord, encodeRecord } from "../src/store/record.ts";
import { settings } from "./model/settings.ts";

const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3_600_000, 86_400_000];

const holds = (runs, ...rest) => fc.assert(fc.asyncProperty(...rest), settings(runs));
const between = (min, max) => fc.integer({ min, max });

/** Rich in what the stored forms use as separators, and in lone surrogates. */
const awkward = fc.string({
  unit: fc.oneof(
    fc.constantFrom("\n", "\t", "[", "]", '"', "\\", " ", "~", "1", "\0", "\u2028", "\ud83d", "\ude00", "😀"),
    fc.string({ unit: "binary", minLength: 1, maxLength: 1 }),
  ),
});
const json = fc
  .oneof(fc.jsonValue({ stringUnit: "binary" }), awkward, fc.dictionary(awkward, fc.array(awkward)))
  .map((value) => JSON.parse(JSON.stringify(value)));
const throughRedis = (text) => new TextDecoder().decode(new TextEncoder().encode(text));

test("any name, options and data come back from a record, with or without a serializer", () => {
  const serializer = { stringify: (value) => `\n${JSON.stringify(value, null, "\t")}`, parse: JSON.parse };
  const options = fc.record(
    { attempts: between(1, 99), meta: fc.record({ note: json }, { noNullPrototype: true }) },
    { requiredKeys: [], noNullPrototype: true },
  );
  const addedAt = fc.option(between(1, 2 ** 45));
  return holds(
    500,
    awkward,
    options,
    fc.option(json, { nil: undefined }),
    addedAt,
    fc.boolean(),
    async (name, options, value, addedAt, serialized) => {
      const codec = new Codec(2 ** 24, serialized ? serializer : undefined);
      const data = codec.encode(value, "data");
      assert.doesNotMatch(data, /[\n\t]/);
      const record = throughRedis(
        `${addedAt ? `${addedAt} 17 ` : ""}${encodeRecord({ name, options, data })}`,
      );
      const view = throughRedis(["0", '{"state":"completed"}', "", "", data, ""].join("\n"));
      for (const job of [
        decodeRecord("id", record, { state: "wait" }),
        ...decodeJobs(["id"], [record, view], {}),
      ]) {
        assert.deepEqual(
          [job.damaged, job.name, job.options, job.timestamp],
          [undefined, name, options, addedAt ?? 0],
        );
        assert.deepEqual(codec.decode(job.data), value);
        if (job.status.state === "completed") assert.deepEqual(codec.decode(job.result), value);
      }
    },
  );
});

test("a record that is cut short in its header reads as damaged, and no text makes the decoder throw", () =>
  holds(500, awkward, fc.nat(), awkward, async (name, cut, noise) => {
    const record = encodeRecord({ name, options: { attempts: 2 }, data: "1" });
    assert.ok(decodeRecord("id", record.slice(0, cut % record.indexOf("\n")), { state: "wait" }).damaged);
    assert.equal(typeof decodeRecord("id", noise, { state: "wait" }).name, "string");
  }));

test("a value that JSON would change is refused, however deep it lies", () => {
  const flaw = fc.constantFrom(
    1n,
    Number.NaN,
    Number.POSITIVE_INFINITY,
    new Map(),
    new Set(),
    () => {},
    Symbol("s"),
  );
  return holds(
    300,
    flaw,
    fc.array(fc.oneof(fc.nat(3), fc.constantFrom("a", "", "constructor"))),
    async (leaf, path) => {
      const wrap = (inner, key) =>
        typeof key === "number" ? [...Array(key).fill(0), inner] : { x: 0, [key]: inner };
      assert.throws(() => new Codec(2 ** 24).encode(path.reduce(wrap, leaf), "data"), {
        code: "INVALID_DATA",
      });
    },
  );
});

test("a duration is the sum of its parts, in any spelling", () => {
  const units = Object.entries({
    "ms msec millisecond milliseconds": 1,
    "s S sec secs second Seconds": SECOND,
    "m min mins minute MINUTES": MINUTE,
    "h H hr hrs hour hours": HOUR,
    "d day days": DAY,
    "w wk week weeks": 7 * DAY,
  }).flatMap(([words, size]) => words.split(" ").map((word) => ({ word, size })));
  const space = fc.constantFrom("", " ");
  const part = fc.record({
    quarters: fc.nat(4000),
    unit: fc.constantFrom(...units),
    lead: space,
    gap: space,
  });
  return holds(1000, fc.array(part, { minLength: 1, maxLength: 4 }), async (parts) => {
    const text = parts
      .map(({ quarters, unit, lead, gap }) => `${lead}${quarters / 4}${gap}${unit.word}`)
      .join("");
    const quarters = parts.reduce((sum, part) => sum + part.quarters * part.unit.size, 0);
    assert.equal(parseDuration(text), Math.round(quarters / 4));
  });
});

test("any value is either a duration of whole milliseconds, up to 100 years, or refused as such", () => {
  const nearMiss = fc.string({ unit: fc.constantFrom(..."0123456789.-+e mshdwMy") });
  return holds(2000, fc.oneof(fc.anything(), fc.double(), nearMiss), async (value) => {
    let milliseconds;
    try {
      milliseconds = parseDuration(value);
    } catch (error) {
      return assert.equal(error.code, "INVALID_DURATION");
    }
    assert.ok(Number.isInteger(milliseconds) && milliseconds >= 0 && milliseconds <= MAX_DURATION);
    assert.equal(parseDuration(milliseconds), milliseconds);
    assert.doesNotMatch(typeof value === "string" ? value : "", /[-+]/);
  });
});

test("an ISO time means the same instant at any offset, and is refused without one", () =>
  holds(500, between(DAY, Date.UTC(2200, 0)), between(-720, 840), async (instant, minutes) => {
    const wall = new Date(instant + minutes * MINUTE).toISOString().slice(0, -1);
    const offset =
      (minutes < 0 ? "-" : "+") + new Date(Math.abs(minutes) * MINUTE).toISOString().slice(11, 16);
    assert.equal(parseTime(wall + offset, "runAt"), instant);
    assert.throws(() => parseTime(wall, "runAt"), /ambiguous/);
  }));

test("a backoff doubles or stays, never passes its cap, and loses at most its jitter", () => {
  const share = fc.double({ min: 0, max: 1, noNaN: true });
  const backoff = fc.record({
    type: fc.constantFrom("fixed", "exponential"),
    delay: between(0, DAY),
    maxDelay: fc.option(between(0, 30 * DAY), { nil: undefined }),
    jitter: fc.option(fc.oneof(share, fc.boolean()), { nil: undefined }),
  });
  return holds(
    1000,
    backoff,
    fc.oneof(between(1, 12), between(1, 3000)),
    share,
    async (backoff, attempts, random) => {
      const cap = backoff.maxDelay ?? MAX_DURATION;
      let full = Math.min(backoff.delay, cap);
      for (let made = 1; made < attempts && backoff.type === "exponential"; made++)
        full = Math.min(full * 2, cap);
      assert.equal(backoffDelay(backoff, attempts, 0), full);
      const wait = backoffDelay(backoff, attempts, random);
      assert.ok(Number.isInteger(wait) && wait <= full && wait >= full * (1 - (backoff.jitter ?? 0)) - 0.5);
      assert.equal(backoffDelay(backoff.delay, attempts, random), backoff.delay);
    },
  );
});

test("after any downtime, an interval's runs stay on its grid and follow the policy for missed ones", () => {
  const missed = fc.constantFrom("once", "all", "skip");
  return holds(
    500,
    between(0, 2 ** 41),
    between(1, HOUR),
    between(0, 300),
    fc.nat(),
    missed,
    async (anchor, every, behind, late, missed) => {
      const timing = { repeat: { every, missed }, anchor, next: anchor + every, count: 0 };
      const now = timing.next + behind * every + (late % every);
      const due = [];
      for (let slot = timing.next; slot <= now; slot += every) due.push(slot);
      const onTime = due.length === 1 && now - due[0] <= 5 * SECOND;
      const slots = due.slice(0, { once: 1, all: 100, skip: onTime ? 1 : 0 }[missed]);
      assert.deepEqual(plan(timing, await runsOf(timing, ""), now, false), {
        slots,
        next: due.at(-1) + every,
      });
    },
  );
});

const formats = new Map();

/** Minutes ahead of UTC, from the zone's name for it: not the way in which the engine finds out. */
function offsetAt(timeZone, instant) {
  if (!formats.has(timeZone))
    formats.set(timeZone, new Intl.DateTimeFormat("en", { timeZone, timeZoneName: "longOffset" }));
  const [, sign = "+", hours = 0, minutes = 0] = /GMT(?:([+-])(\d\d):(\d\d))?/.exec(
    formats.get(timeZone).format(instant),
  );
  return Number(`${sign}1`) * (hours * 60 + Number(minutes));
}

/** The first minute within a year of `from` at which the zone's offset is another, or else `from`. */
function nextChange(zone, from) {
  const changed = (instant) => offsetAt(zone, instant) !== offsetAt(zone, from);
  let time = from;
  for (const step of [16 * DAY, DAY, HOUR, MINUTE]) {
    while (!changed(time + step) && time < from + 366 * DAY) time += step;
  }
  return changed(time + MINUTE) ? time + MINUTE : from;
}

/**
 * Watches a wall clock minute by minute. A time that the clock jumps over runs as much later as it jumped;
 * one that it shows twice runs the first time, or both times if the pattern is for every hour.
 */
function runsByWatching(zone, { minutes, hours, weekdays }, from, to) {
  const matches = (wall) => {
    const date = new Date(wall);
    return (
      minutes.includes(date.getUTCMinutes()) &&
      (hours?.includes(date.getUTCHours()) ?? true) &&
      (weekdays?.includes(date.getUTCDay()) ?? true)
    );
  };
  const runs = new Set();
  let latest;
  let offset;
  for (let instant = from; instant < to; instant += MINUTE) {
    if (instant % (15 * MINUTE) === 0 || offset === undefined) offset = offsetAt(zone, instant);
    const wall = instant + offset * MINUTE;
    for (let skipped = (latest ?? wall) + MINUTE; skipped < wall; skipped += MINUTE) {
      if (matches(skipped)) runs.add(instant + (skipped - latest - MINUTE));
    }
    if (matches(wall) && (!(wall <= latest) || !hours)) runs.add(instant);
    latest = Math.max(latest ?? wall, wall);
  }
  return [...runs].filter((run) => run < to).sort((a, b) => a - b);
}

test("a cron pattern's next run is the one that a watched wall clock gives, in any zone and across its changes", () => {
  // Shifts of 30 minutes and of 2 hours, shifts at midnight, and offsets of 45 minutes.
  const odd =
    "Australia/Lord_Howe Antarctica/Troll America/Santiago America/Havana Asia/Beirut Pacific/Chatham Africa/Casablanca America/St_Johns America/Nuuk Asia/Kathmandu Europe/Dublin America/New_York";
  const zone = fc.oneof(
    fc.constantFrom(...odd.split(" ")),
    fc.constantFrom(...Intl.supportedValuesOf("timeZone")),
  );
  const some = (item, maxLength) => fc.uniqueArray(item, { minLength: 1, maxLength });
  const pattern = fc.record({
    minutes: some(fc.oneof(fc.constantFrom(0, 15, 30, 45), between(0, 59)), 3),
    hours: fc.option(some(fc.oneof(between(0, 3), between(0, 23)), 3), { freq: 4 }),
    weekdays: fc.option(some(between(0, 6), 5), { freq: 2 }),
  });
  const asked = fc.array(fc.oneof(between(-3 * HOUR, 3 * HOUR), between(-30 * HOUR, 30 * HOUR)), {
    minLength: 4,
    maxLength: 4,
  });
  return holds(
    150,
    zone,
    between(2024, 2036),
    between(0, 11),
    pattern,
    asked,
    async (zone, year, month, pattern, asked) => {
      const change = nextChange(zone, Date.UTC(year, month));
      const end = change + 3 * DAY;
      const runs = runsByWatching(zone, pattern, change - 2 * DAY, end);
      const next = await cronRuns(
        `${pattern.minutes} ${pattern.hours ?? "*"} * * ${pattern.weekdays ?? "*"}`,
        zone,
        "",
      );
      const near = runs.filter((run) => Math.abs(run - change) <= 3 * HOUR);
      for (const after of [
        change,
        ...asked.map((time) => change + time),
        ...near,
        ...near.map((run) => run - 1),
      ]) {
        assert.equal(
          Math.min(next(after), end),
          runs.find((run) => run > after) ?? end,
          `after ${new Date(after).toISOString()}`,
        );
      }
    },
  );
});
