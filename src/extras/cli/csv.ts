import type { FileHandle } from "node:fs/promises";
import { MoonqError } from "../../index.ts";
import { count, plural } from "../words/index.ts";
import { type Dialect, isBlank, type Row, readRows } from "./csv-rows.ts";
import { badLine, type Line } from "./lines.ts";

const SEPARATORS = ",;\t";
/** How many rows are read to choose between two separators. */
const SAMPLE_ROWS = 100;
/** As in Excel. */
const MAX_COLUMNS = 16_384;
const MAX_NAME = 1000;

/** Excel's way to state the separator. Saved again, the line may be quoted, or filled up with empty cells. */
const SEPARATOR_LINE = /^"?sep=([^"])"?[,;\t ]*$/i;
/** A first column with such a name is more likely a value, or something other than CSV. */
const ODD_FIRST_NAME = /^(?:[^\p{L}#№%]+$|(?:null|undefined|NaN|None|true|false)$|[<'`[]|\/[/*])/u;
/** An address, a piece of JSON, or the end of a string or an array whose start was lost. */
const ODD_NAME = /\w@\w|:\/\/|[{}]|":|^[^"]*"$|^[^[]*\]/;

const IF_CSV = "if it is CSV as it stands, pass --format csv";

/** How a CSV file is to be read. */
export interface Table {
  dialect: Dialect;
  /** By column; "" for one that has no name, and so may hold nothing. */
  names: string[];
  /** The user has said that it is CSV, so it need not look like it. */
  isDeclared: boolean;
}

async function readHeader(file: FileHandle, dialect: Dialect): Promise<Row> {
  for await (const row of readRows(file, dialect)) return row;
  throw new MoonqError("INVALID_FILE", "the file has no header row");
}

async function rowsAreEven(file: FileHandle, dialect: Dialect): Promise<boolean> {
  const widths: number[] = [];
  try {
    for await (const { cells } of readRows(file, dialect)) {
      if (widths.push(cells.length) === SAMPLE_ROWS) break;
    }
  } catch (error) {
    if (error instanceof MoonqError) return false;
    throw error;
  }
  return new Set(widths).size === 1;
}

async function detectSeparators(file: FileHandle): Promise<string> {
  const header = await readHeader(file, { separators: SEPARATORS, skippedLines: 0 });
  // Any separator in a file of one column is then noticed, as the "header" may be a title above a table.
  if (header.separators === "") return SEPARATORS;
  if (header.separators.includes("\t")) return "\t";
  if (header.separators.length === 1) return header.separators;
  const byComma = await rowsAreEven(file, { separators: ",", skippedLines: 0 });
  const bySemicolon = await rowsAreEven(file, { separators: ";", skippedLines: 0 });
  if (byComma !== bySemicolon) return byComma ? "," : ";";
  const fix = 'say which one separates, with a first line "sep=," or "sep=;"';
  throw badLine(header.number, `the header has both commas and semicolons: ${fix}`);
}

function namesOf({ number, cells }: Row): string[] {
  if (cells.length > MAX_COLUMNS) throw badLine(number, `there are over ${count(MAX_COLUMNS)} columns`);
  const names = cells.map((cell) => cell.trim());
  const seen = new Set<string>();
  for (const name of names.filter(Boolean)) {
    if (name.length > MAX_NAME)
      throw badLine(
        number,
        `a column's name has over ${count(MAX_NAME)} characters: start with a header row`,
      );
    if (seen.has(name)) throw badLine(number, `two columns are named ${MoonqError.show(name)}: rename one`);
    seen.add(name);
  }
  return names;
}

function checkLooksLikeHeader(number: number, names: string[]): void {
  const [first = ""] = names;
  if (names.length === 1 && first.includes("|"))
    throw badLine(number, `if "|" separates the cells, put a line "sep=|" first; ${IF_CSV}`);
  const odd = ODD_FIRST_NAME.test(first) ? first : names.find((name) => ODD_NAME.test(name));
  if (odd === undefined) return;
  const problem = `this is not JSON, and ${MoonqError.show(odd)} does not look like the name of a CSV column`;
  throw badLine(number, `${problem}: mend the JSON, or start with a header row; ${IF_CSV}`);
}

/** Finds the separator and the columns of a file whose first line with any text is `first`. */
export async function readTable(file: FileHandle, first: Line, isDeclared: boolean): Promise<Table> {
  const stated = SEPARATOR_LINE.exec(first.text)?.[1];
  const dialect = {
    separators: stated ?? (await detectSeparators(file)),
    skippedLines: stated ? first.number : 0,
  };
  const header = await readHeader(file, dialect);
  const names = namesOf(header);
  if (!isDeclared && !stated) checkLooksLikeHeader(header.number, names);
  const padded = names.length > 1 && header.cells.slice(1).every((cell) => cell.startsWith(" "));
  return { dialect: { ...dialect, padded }, names, isDeclared: isDeclared || stated !== undefined };
}

/** A spreadsheet would have quoted such a cell, unless it had neither quote nor separator. */
function looksLikeJson({ cells, startsWithQuote }: Row): boolean {
  const [first = "", last = ""] = [cells[0]?.trim(), cells.findLast((cell) => !isBlank(cell))?.trim()];
  if (startsWithQuote || !/^[[{]/.test(first)) return false;
  return /^.(?:$|\s*["[{])/.test(first) || /[\]}]$/.test(last);
}

function checkWidth({ number, cells, separators }: Row, { names, dialect }: Table): void {
  if (dialect.separators === SEPARATORS && cells.length > 1) {
    const other = separators.includes(",") ? ";" : ",";
    const fix = `remove any title above the header; if there is one column, put a line "sep=${other}" first`;
    throw badLine(number, `the row has a ${JSON.stringify(separators[0])}, and the header has none: ${fix}`);
  }
  const widths = (): string =>
    `the row has ${plural(cells.length, "cell")}, and the header ${count(names.length)}`;
  if (cells.length <= names.findLastIndex(Boolean))
    throw badLine(
      number,
      `${widths()}: add a separator for each empty cell, and quote a cell that has a line break`,
    );
  const stray = cells.findIndex((cell, i) => !names[i] && !isBlank(cell));
  if (stray >= names.length) throw badLine(number, `${widths()}: quote a cell that holds the separator`);
  if (stray >= 0)
    throw badLine(
      number,
      `column ${stray + 1} has a value but no name: name it, or remove any title above the header`,
    );
}

function checkRow(row: Row, table: Table): void {
  if (!table.isDeclared && looksLikeJson(row))
    throw badLine(
      row.number,
      `this looks like JSON, but the first line is not JSON: mend or remove that; ${IF_CSV}`,
    );
  checkWidth(row, table);
  const { names } = table;
  if (!table.isDeclared && names.every((name, i) => name === (row.cells[i] ?? "").trim()))
    throw badLine(row.number, `the header is repeated, as in joined files: remove this line; ${IF_CSV}`);
}

/** Each row as the JSON of an object, in which the header gives the keys and every value is text. */
export async function* readCsvValues(file: FileHandle, table: Table): AsyncGenerator<Line> {
  const columns = table.names.flatMap((name, index) => (name ? { key: JSON.stringify(name), index } : []));
  let [rows, headerLine] = [0, 0];
  for await (const row of readRows(file, table.dialect)) {
    headerLine ||= row.number;
    if (row.number === headerLine) continue;
    checkRow(row, table);
    rows++;
    const fields = columns.map(({ key, index }) => `${key}:${JSON.stringify(row.cells[index])}`);
    yield { number: row.number, text: `{${fields.join(",")}}` };
  }
  // Such as the one-line complaint of the command that should have written the file.
  if (rows === 0 && !table.isDeclared)
    throw badLine(headerLine, `this is not JSON, and as a CSV header it has no rows under it; ${IF_CSV}`);
}
