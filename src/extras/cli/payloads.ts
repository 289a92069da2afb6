import { Buffer } from "node:buffer";
import type { FileHandle } from "node:fs/promises";
import { MoonqError } from "../../index.ts";
import { withExtent } from "./command.ts";
import { readCsvValues, readTable } from "./csv.ts";
import { outsideStrings, shapeOf } from "./json-text.ts";
import { readJsonValues } from "./json-values.ts";
import { badLine, type Line, type Piece, parseLine, readPieces } from "./lines.ts";

/** The limits of a Queue, which would otherwise refuse a payload after earlier ones had been added. */
const MAX_SIZE = 16 * 1024 * 1024;
const MAX_DEPTH = 1000;

export const FORMATS = ["json", "csv"] as const;
export type Format = (typeof FORMATS)[number];

/** A file whose format is known. */
export interface PayloadFile {
  /** The JSON of each payload, with the line that it starts on. It can be read many times. */
  read(): AsyncIterable<Line>;
  /** What the user should know of a guess at the format. */
  remark?: string;
}

/** Why a job could not hold `value` as it is written in `json`, if so. */
export function flawOf(json: string, value: unknown): string | undefined {
  if (json.length > 2 * MAX_DEPTH && shapeOf(outsideStrings(json)).depth > MAX_DEPTH)
    return `the payload is nested too deeply: the limit is ${MAX_DEPTH} levels`;
  // Written out, "1e20," is over four times as long.
  if (json.length * 5 > MAX_SIZE && Buffer.byteLength(JSON.stringify(value)) > MAX_SIZE)
    return `the payload is larger than ${MAX_SIZE} bytes`;
  if (!/\d{16}|\de\+?\d{3}/i.test(json)) return undefined;
  for (const [number] of outsideStrings(json).matchAll(/\d[\d.e+-]*/gi)) {
    const kept = /^\d+$/.test(number) ? String(Number(number)) === number : Number.isFinite(Number(number));
    if (!kept) return `the number ${number.slice(0, 40)} would lose digits: put it in quotes`;
  }
  return undefined;
}

function startsExport(payload: unknown): boolean {
  const { type, format, limits } = Object(payload) as Record<string, unknown>;
  return type === "queue" && typeof format === "number" && typeof limits === "object";
}

/** Counts the payloads, or throws at the first that cannot be added. */
export async function checkPayloads(payloads: PayloadFile, advance: () => void): Promise<number> {
  let total = 0;
  for await (const line of payloads.read()) {
    const payload = parseLine(line);
    if (total === 0 && startsExport(payload))
      throw badLine(line.number, "this is an export of a queue, not a list of payloads: use moonq import");
    const flaw = flawOf(line.text, payload);
    if (flaw) throw badLine(line.number, flaw);
    total++;
    advance();
  }
  return total;
}

async function firstText(file: FileHandle): Promise<Piece> {
  for await (const piece of readPieces(file)) if (piece.text.trim() !== "") return piece;
  // More likely the work of a command that failed than a list of no payloads, which is [].
  throw new MoonqError("INVALID_FILE", "the file is empty");
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

/** The first error in reading all of a file as JSON, if any. */
async function findJsonError(file: FileHandle): Promise<unknown> {
  try {
    for await (const line of readJsonValues(file)) parseLine(line);
    return undefined;
  } catch (error) {
    return error;
  }
}

/** Unless it is named as CSV, whatever starts as JSON does is read as that: broken JSON is not CSV. */
async function guessFormat(file: FileHandle, first: Piece, named: Format | undefined): Promise<Format> {
  const text = first.text.trim();
  if (named === "json" || (named === "csv" ? /^\[?\s*\{/ : /^[[{]/).test(text)) return "json";
  if (named === "csv" && text.startsWith('"')) return "csv";
  const isWholeLine = first.end !== undefined;
  if (isWholeLine && !isJson(text) && text !== "[") return "csv";
  // A lone string or number is JSON, and also the header of one column.
  const error = await findJsonError(file);
  if (error === undefined) return "json";
  if (named === "csv") return "csv";
  throw withExtent(error, "if the file is CSV, pass --format csv");
}

function formatByName(path: string): Format | undefined {
  if (/\.(csv|tsv)(\.gz)?$/i.test(path)) return "csv";
  return /\.(json|jsonl|ndjson)(\.gz)?$/i.test(path) ? "json" : undefined;
}

export async function openPayloads(file: FileHandle, path: string, declared?: Format): Promise<PayloadFile> {
  const first = await firstText(file);
  const named = formatByName(path);
  const format = declared ?? (await guessFormat(file, first, named));
  if (format === "json") {
    const isSurprise = !declared && named === "csv";
    const remark = "the file is valid JSON, and is read as that; to read it as CSV, pass --format csv";
    return { read: () => readJsonValues(file), remark: isSurprise ? remark : undefined };
  }
  const table = await readTable(file, first, declared !== undefined);
  // Any text is one column of CSV, even with a title above its header.
  const isGuess = !table.isDeclared && (named !== "csv" || table.names.length === 1);
  const remark = `reading CSV, with the columns ${MoonqError.show(table.names.filter(Boolean).join(", "))}`;
  return { read: () => readCsvValues(file, table), remark: isGuess ? remark : undefined };
}
