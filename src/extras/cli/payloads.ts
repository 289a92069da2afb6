import { Buffer } from "node:buffer";
import { badLine, type Line, parseLine } from "./lines.ts";

/** The limits of a Queue, which would otherwise refuse a payload after earlier ones had been added. */
const MAX_SIZE = 16 * 1024 * 1024;
const MAX_DEPTH = 1000;

/** The text with each string blanked out, so that what remains is structure and numbers. */
function outsideStrings(json: string): string {
  return json.replace(/\\./g, "__").replace(/"[^"]*"?/g, (string) => "_".repeat(string.length));
}

/** Why a job could not hold this JSON as it is written, if so. */
export function flawOf(json: string): string | undefined {
  if (json.length * 3 > MAX_SIZE && Buffer.byteLength(JSON.stringify(JSON.parse(json))) > MAX_SIZE)
    return `the payload is larger than ${MAX_SIZE} bytes`;
  if (!/\d{16}|\de\+?\d{3}/i.test(json)) return undefined;
  for (const [number] of outsideStrings(json).matchAll(/\d[\d.e+-]*/gi)) {
    const kept = /^\d+$/.test(number) ? String(Number(number)) === number : Number.isFinite(Number(number));
    if (!kept) return `the number ${number.slice(0, 40)} would lose digits: put it in quotes`;
  }
  return undefined;
}

/**
 * Cuts lines into the texts of single values, each with the line that it starts on: at the commas of the
 * outer array, or if there is none, at the end of each line on which no bracket is left open.
 */
function* split(lines: Line[], inArray: boolean): Generator<Line> {
  let depth = 0;
  let closed = false;
  let value: Line = { number: 0, text: "" };
  const append = (number: number, text: string): void => {
    if (value.text === "") value = { number, text: text.trimStart() };
    else value.text += `\n${text}`;
  };
  const take = (number: number): Line => {
    const taken = value.text === "" ? { number, text: "" } : value;
    value = { number: 0, text: "" };
    return taken;
  };
  for (const { number, text } of lines) {
    let from = 0;
    for (const { 0: sign, index } of outsideStrings(text).matchAll(/[[\]{},]/g)) {
      if ("[{".includes(sign) && ++depth > MAX_DEPTH)
        throw badLine(number, "the payload is nested too deeply");
      const outer = inArray && !closed && depth === 1 && sign !== "}";
      if ("]}".includes(sign)) depth--;
      if (inArray && sign === "}" && depth === 0) throw badLine(number, "there is a } too many");
      if (!outer) continue;
      append(number, text.slice(from, index));
      from = index + 1;
      closed = sign === "]";
      if (sign === "," || (closed && value.text !== "")) yield take(number);
    }
    append(number, text.slice(from));
    if (closed && value.text !== "") throw badLine(number, "there is more after the end of the array");
    if (!inArray && depth <= 0) yield take(number);
  }
  if (value.text !== "") yield value;
  if (inArray && !closed) throw badLine(lines.at(-1)?.number ?? 1, "the file ends before its array does");
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

/** The items of a JSON array, or the values of JSON Lines, where a value may also span lines as jq prints it. */
export function readPayloads(lines: Line[]): unknown[] {
  const first = lines[0]?.text ?? "";
  const inArray = first.startsWith("[") && (lines.length === 1 || !isJson(first));
  return Array.from(split(lines, inArray), (line) => {
    const payload = parseLine(line);
    const flaw = flawOf(line.text);
    if (flaw) throw badLine(line.number, flaw);
    return payload;
  });
}
