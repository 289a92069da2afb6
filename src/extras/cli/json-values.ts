import type { FileHandle } from "node:fs/promises";
import { MAX_WEIGHT, StringBlanker, shapeOf, tooHeavy, VALUE_WEIGHT } from "./json-text.ts";
import { badLine, type Line, type Piece, readPieces } from "./lines.ts";

/** The text of one value, gathered from the lines that it spans. */
class ValueText {
  /** The line that it starts on; 0 while it is blank. */
  number = 0;
  readonly #lines: string[] = [];
  #line = "";
  #length = 0;

  append(number: number, text: string): void {
    const added = this.#line === "" ? text.trimStart() : text;
    if (added === "") return;
    this.number ||= number;
    this.#line += added;
    this.#length += added.length;
    if (this.#length + this.#lines.length * VALUE_WEIGHT > MAX_WEIGHT)
      throw badLine(this.number, tooHeavy("the payload that starts here"));
  }

  endLine(): void {
    if (this.#line !== "") this.#lines.push(this.#line.trimEnd());
    this.#line = "";
  }

  /** Gives the text and starts anew. A blank one is said to be on line `number`. */
  take(number: number): Line {
    this.endLine();
    const taken = { number: this.number || number, text: this.#lines.splice(0).join("\n") };
    [this.number, this.#length] = [0, 0];
    return taken;
  }
}

/**
 * Cuts text into single values: at the commas of the outer array, or if there is none, at the end of each
 * line on which no bracket is left open.
 */
class Splitter {
  readonly #inArray: boolean;
  readonly #value = new ValueText();
  #strings = new StringBlanker();
  #depth = 0;
  #closed = false;
  #lastLine = 1;

  constructor(inArray: boolean) {
    this.#inArray = inArray;
  }

  *push({ number, text, end }: Piece): Generator<Line> {
    const value = this.#value;
    if (text.trim() !== "") this.#lastLine = number;
    let from = 0;
    for (const { 0: sign, index } of this.#strings.blank(text).matchAll(/[[\]{},]/g)) {
      if (sign === "[" || sign === "{") this.#depth++;
      const isOuter = this.#inArray && !this.#closed && this.#depth === 1;
      if (sign === "]" || sign === "}") this.#depth--;
      if (!isOuter) continue;
      if (sign === "}") throw badLine(number, "there is a } too many");
      value.append(number, text.slice(from, index));
      from = index + 1;
      this.#closed = sign === "]";
      if (sign === "," || (this.#closed && value.number > 0)) yield value.take(number);
    }
    value.append(number, text.slice(from));
    if (this.#closed && value.number > 0) throw badLine(number, "there is more after the end of the array");
    if (end === undefined) return;
    // No string spans lines, so a quote that is missing spoils only its own.
    this.#strings = new StringBlanker();
    value.endLine();
    if (!this.#inArray && this.#depth <= 0 && value.number > 0) yield value.take(number);
  }

  *end(): Generator<Line> {
    if (this.#value.number > 0) yield this.#value.take(this.#lastLine);
    if (this.#inArray && !this.#closed) throw badLine(this.#lastLine, "the file ends before its array does");
  }
}

/** Whether the file starts with an array, other than one that fills the first of several lines. */
async function isOneArray(file: FileHandle): Promise<boolean> {
  const strings = new StringBlanker();
  let shape = shapeOf("");
  let firstLine = 0;
  for await (const { number, text } of readPieces(file)) {
    if (text.trim() === "") continue;
    if (firstLine === 0 && !text.trimStart().startsWith("[")) return false;
    firstLine ||= number;
    if (number > firstLine) return shape.open !== 0;
    shape = shapeOf(strings.blank(text), shape);
  }
  return firstLine > 0;
}

/** The items of a JSON array, or the values of JSON Lines, where a value may also span lines as jq prints it. */
export async function* readJsonValues(file: FileHandle): AsyncGenerator<Line> {
  const splitter = new Splitter(await isOneArray(file));
  for await (const piece of readPieces(file)) for (const value of splitter.push(piece)) yield value;
  yield* splitter.end();
}
