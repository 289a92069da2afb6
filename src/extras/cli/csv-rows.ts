import type { FileHandle } from "node:fs/promises";
import { MAX_WEIGHT, tooHeavy, VALUE_WEIGHT } from "./json-text.ts";
import { badLine, type Piece, readPieces } from "./lines.ts";

export interface Dialect {
  /** Each of these characters ends a cell. */
  separators: string;
  /** Lines up to this one are no rows. */
  skippedLines: number;
  /** Spaces after a separator are layout, as in `name, city`. */
  padded?: boolean;
}

export interface Row {
  /** The line that it starts on. */
  number: number;
  cells: string[];
  /** The separators that it has outside quotes, each once. */
  separators: string;
  startsWithQuote: boolean;
}

/** Where in a cell the reader is. After a quote in a quoted cell, the next character tells what it meant. */
type Place = "start" | "bare" | "quoted" | "afterQuote" | "closed";

/** A row is held twice: as cells, and as the JSON that is made of them. */
const MAX_ROW_WEIGHT = MAX_WEIGHT / 2;

const emptyRow = (): Row => ({ number: 0, cells: [], separators: "", startsWithQuote: false });

/** Cuts text into rows and cells. It looks at each character once. */
class RowReader {
  readonly #dialect: Dialect;
  #row = emptyRow();
  #cell = "";
  #place: Place = "start";
  #quoteLine = 0;
  #weight = 0;

  constructor(dialect: Dialect) {
    this.#dialect = dialect;
  }

  /** Gives the row that this piece ends, if any. */
  push({ number, text, end }: Piece): Row | undefined {
    this.#row.number ||= number;
    for (let at = 0; at < text.length; ) at = this.#read(text, at, number);
    // The row is to become JSON, in which a control character takes six.
    this.#weight += JSON.stringify(text).length + VALUE_WEIGHT;
    if (this.#weight > MAX_ROW_WEIGHT) {
      const hint = this.#place === "quoted" ? `, or close the quote on line ${this.#quoteLine}` : "";
      throw badLine(this.#row.number, tooHeavy("the row") + hint);
    }
    if (end === undefined) return undefined;
    if (this.#place !== "quoted") return this.#endRow();
    if (end === "")
      throw badLine(this.#quoteLine, 'a quote is opened here and never closed: add the closing "');
    this.#cell += end;
    return undefined;
  }

  /** Takes a character, or a run of plain ones, and tells where to go on. */
  #read(text: string, at: number, line: number): number {
    if (this.#place === "quoted") return this.#readQuoted(text, at);
    const sign = text.charAt(at);
    if (this.#dialect.separators.includes(sign)) {
      if (!this.#row.separators.includes(sign)) this.#row.separators += sign;
      this.#endCell();
    } else if (this.#place === "afterQuote" || this.#place === "closed") {
      this.#readAfterQuote(sign, line);
    } else if (this.#place === "start" && sign === '"') {
      this.#row.startsWithQuote ||= this.#row.cells.length === 0;
      [this.#cell, this.#place, this.#quoteLine] = ["", "quoted", line];
    } else if (this.#place === "start" && sign === " ") {
      return this.#readSpaces(text, at);
    } else {
      return this.#readBare(text, at);
    }
    return at + 1;
  }

  /** They are dropped again if a quote follows. */
  #readSpaces(text: string, from: number): number {
    let to = from;
    while (text[to] === " ") to++;
    if (!this.#dialect.padded) this.#cell += text.slice(from, to);
    return to;
  }

  #readBare(text: string, from: number): number {
    let to = from;
    while (to < text.length && !this.#dialect.separators.includes(text.charAt(to))) to++;
    this.#cell += text.slice(from, to);
    this.#place = "bare";
    return to;
  }

  #readQuoted(text: string, from: number): number {
    const quote = text.indexOf('"', from);
    this.#cell += text.slice(from, quote < 0 ? undefined : quote);
    if (quote < 0) return text.length;
    this.#place = "afterQuote";
    return quote + 1;
  }

  #readAfterQuote(sign: string, line: number): void {
    if (sign === '"' && this.#place === "afterQuote") {
      this.#cell += sign;
      this.#place = "quoted";
      this.#weight += VALUE_WEIGHT;
    } else if (sign === " ") {
      this.#place = "closed";
    } else {
      const where = line === this.#quoteLine ? "" : ` on line ${line}`;
      const fix = 'close the quote at the end of its cell, and write a quote inside a cell as ""';
      throw badLine(this.#quoteLine, `a quoted cell has text after its closing quote${where}: ${fix}`);
    }
  }

  #endCell(): void {
    this.#row.cells.push(this.#cell);
    this.#cell = "";
    this.#place = "start";
    // A key and a value.
    this.#weight += 2 * VALUE_WEIGHT;
  }

  #endRow(): Row {
    this.#endCell();
    const row = this.#row;
    [this.#row, this.#weight] = [emptyRow(), 0];
    return row;
  }
}

export const isBlank = (cell: string): boolean => cell.trim() === "";

/** The rows that are not blank, one at a time. */
export async function* readRows(file: FileHandle, dialect: Dialect): AsyncGenerator<Row> {
  const reader = new RowReader(dialect);
  for await (const piece of readPieces(file)) {
    const row = piece.number > dialect.skippedLines ? reader.push(piece) : undefined;
    if (row && !row.cells.every(isBlank)) yield row;
  }
}
