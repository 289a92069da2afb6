import { count } from "../words/index.ts";

/** What a terminal would obey, or what would reorder the text around it. */
const CONTROLS = /[\p{Cc}\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/gu;
const SHORT_ESCAPES: Record<string, string> = { "\n": "\\n", "\r": "\\r", "\t": "\\t" };
const WIDE =
  /[\p{Emoji_Presentation}\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\uff01-\uff60\u{20000}-\u{3fffd}]|\ufe0f/u;
const MAX_CELL = 200;
const PART = 65_536;

/** One line, with control characters spelled as in JSON. So JSON text keeps its meaning. */
export function printable(text: string): string {
  return text.replace(
    CONTROLS,
    (sign) => SHORT_ESCAPES[sign] ?? `\\u${sign.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** `printable` for texts of any size, in parts that are small. No part ends within a character. */
export function* printableParts(text: string): Generator<string> {
  for (let from = 0, to = 0; from < text.length; from = to) {
    to = from + PART;
    if ((text.codePointAt(to - 1) ?? 0) > 0xffff) to++;
    yield printable(text.slice(from, to));
  }
}

/** Lines as printable text, in parts of about one size however long or short the lines are. */
export function* printableLines(lines: Iterable<string>): Generator<string> {
  let text = "";
  for (const line of lines) {
    for (const part of printableParts(line)) {
      text += part;
      if (text.length < PART) continue;
      yield text;
      text = "";
    }
    text += "\n";
  }
  if (text !== "") yield text;
}

let segmenter: Intl.Segmenter | undefined;

/** The longest start of `text` that fits in `limit` columns, and the columns that it takes. */
function measure(text: string, limit: number): [start: string, columns: number] {
  if (/^[ -~]*$/.test(text)) return [text.slice(0, limit), Math.min(text.length, limit)];
  segmenter ??= new Intl.Segmenter();
  let columns = 0;
  for (const { segment, index } of segmenter.segment(text)) {
    const next = columns + (WIDE.test(segment) ? 2 : 1);
    if (next > limit) return [text.slice(0, index), columns];
    columns = next;
  }
  return [text, columns];
}

export function truncate(text: string, columns: number): string {
  const start = text.slice(0, columns * 8);
  return measure(start, columns)[0] === text ? text : `${measure(start, columns - 1)[0]}…`;
}

export type Cell = string | number | undefined;

/** As much of a text as a table can show, copied: a mere slice would keep the whole text in memory. */
export const toCell = (text: string | undefined): Cell => structuredClone(text?.slice(0, MAX_CELL * 8));

/** Aligned lines, with numbers to the right. The first column, which people copy from, is never cut. */
export function table(rows: Cell[][]): string[] {
  const texts = rows.map((row) =>
    row.map((cell, i) => {
      const text = typeof cell === "number" ? count(cell) : (cell ?? "-");
      return i === 0 ? printable(text) : truncate(printable(text.slice(0, MAX_CELL * 8)), MAX_CELL);
    }),
  );
  const columns = (rows[0] ?? []).map((_, i) => ({
    // One huge id must not widen every row.
    width: texts.reduce((widest, row) => Math.max(widest, measure(row[i] ?? "", MAX_CELL)[1]), 0),
    numeric: rows.some((row) => typeof row[i] === "number"),
  }));
  return texts.map((row) =>
    columns
      .map(({ width, numeric }, i) => {
        const text = row[i] ?? "";
        const padding = " ".repeat(Math.max(0, width - measure(text, MAX_CELL)[1]));
        return numeric ? padding + text : text + padding;
      })
      .join("  ")
      .trimEnd(),
  );
}
