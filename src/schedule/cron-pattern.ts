import { MoonqError } from "../base/moonq-error.ts";

const ALIASES = new Map([
  ["@yearly", "0 0 1 1 *"],
  ["@annually", "0 0 1 1 *"],
  ["@monthly", "0 0 1 * *"],
  ["@weekly", "0 0 * * 0"],
  ["@daily", "0 0 * * *"],
  ["@midnight", "0 0 * * *"],
  ["@hourly", "0 * * * *"],
  ["@minutely", "* * * * *"],
  ["@secondly", "* * * * * *"],
  ["@weekdays", "0 0 * * 1-5"],
  ["@weekends", "0 0 * * 0,6"],
]);

interface Field {
  min: number;
  max: number;
  names?: string[];
}

const MONTHS = "january february march april may june july august september october november december";
const WEEKDAY: Field = {
  min: 0,
  max: 6,
  names: "sunday monday tuesday wednesday thursday friday saturday".split(" "),
};
const FIELDS: Field[] = [
  { min: 0, max: 59 },
  { min: 0, max: 59 },
  { min: 0, max: 23 },
  { min: 1, max: 31 },
  { min: 1, max: 12, names: MONTHS.split(" ") },
  WEEKDAY,
];

/** The values of a number, range or step; a range such as 22-2 goes round. Nothing for any other item. */
function expand(item: string, field: Field): number[] | undefined {
  const [, from, to, step] = /^(\*|\d+)(?:-(\d+))?(?:\/([1-9]\d*))?$/.exec(item) ?? [];
  const first = from === "*" ? field.min : Number(from);
  const last = to === undefined ? (from === "*" || step ? Math.max(field.max, first) : first) : Number(to);
  // Sunday is 7 as well as 0.
  const top = field === WEEKDAY ? 7 : field.max;
  if (!(Math.min(first, last) >= field.min && Math.max(first, last) <= top)) return undefined;
  const size = field.max - field.min + 1;
  const values: number[] = [];
  for (let value = first; value <= (last < first ? last + size : last); value += Number(step ?? 1)) {
    values.push(((value - field.min) % size) + field.min);
  }
  return values;
}

function spell(text: string, field: Field): string {
  const numbered = text.replace(/[a-z]{3,}/g, (word) => {
    const index = field.names?.findIndex((name) => name.startsWith(word)) ?? -1;
    return index < 0 ? word : String(index + field.min);
  });
  // A bare "*" must not be spelt out: it leaves the choice of days to the other day field. A step such as "*/2"
  // restricts its field as a list does, so "0 0 */2 * mon" runs on odd dates and on Mondays. (Vixie cron needs both.)
  if (/^\*[^,]*$/.test(numbered)) return numbered;
  const values = numbered
    .split(",")
    .flatMap((item): (number | string)[] => expand(item, field) ?? [item.toUpperCase()]);
  return [...new Set(values)].join(",");
}

export function invalidPattern(pattern: unknown, detail: string, cause?: unknown): MoonqError {
  const expected = 'a cron pattern of 5 or 6 fields, such as "0 9 * * mon-fri"';
  return new MoonqError(
    "INVALID_CRON",
    `pattern must be ${expected}, got ${MoonqError.show(pattern)}: ${detail}`,
    { cause },
  );
}

/** The six fields of a pattern, in the spelling that cron-parser takes. It refuses many ordinary ones. */
export function normalisePattern(pattern: string): string[] {
  const text = pattern.trim().toLowerCase();
  const fields = (ALIASES.get(text) ?? text).split(/\s+/).filter(Boolean);
  // cron-parser would pad a short pattern on the left, and so change what it means.
  if (fields.length === 5) fields.unshift("0");
  if (fields.length !== 6) throw invalidPattern(pattern, `it has ${fields.length}`);
  return FIELDS.map((field, i) => spell(fields[i] as string, field));
}
