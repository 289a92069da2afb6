// What can be told of JSON without parsing it, which could take more memory than there is.
import { Buffer, constants } from "node:buffer";
import { totalmem } from "node:os";
import process from "node:process";
import { getHeapStatistics } from "node:v8";

/** Bun's heap has no limit of its own, and the one that it reports follows its use so far. */
const HEAP_LIMIT = process.versions.bun ? totalmem() : getHeapStatistics().heap_size_limit;

/**
 * The most that one line, payload or row may weigh, where a character weighs 1. It takes up to two bytes,
 * in each of the several copies that are made on the way to Redis.
 */
export const MAX_WEIGHT = Math.floor(Math.min(HEAP_LIMIT / 16, constants.MAX_STRING_LENGTH / 2));

/** What a value weighs besides its characters: the three bytes of `{},` take over 60 once parsed. */
export const VALUE_WEIGHT = 8;

export const tooHeavy = (what: string): string =>
  `${what} is too large to read in the memory of this process: make it smaller, ` +
  "or raise the MB in NODE_OPTIONS=--max-old-space-size=MB";

const [QUOTE, BACKSLASH, BLANK] = [0x22, 0x5c, 0x5f];

/** Blanks out the strings of JSON that comes in pieces, so that what remains is structure and numbers. */
export class StringBlanker {
  #inString = false;
  #escaped = false;

  /** As long as `piece`, so that an index in one holds in the other. */
  blank(piece: string): string {
    const kept = Buffer.allocUnsafe(piece.length).fill(BLANK);
    for (let i = 0; i < piece.length; i++) {
      const code = piece.charCodeAt(i);
      if (this.#escaped) this.#escaped = false;
      else if (code === QUOTE) this.#inString = !this.#inString;
      else if (this.#inString) this.#escaped = code === BACKSLASH;
      else if (code < 0x80) kept[i] = code;
    }
    return kept.toString("latin1");
  }
}

export const outsideStrings = (json: string): string => new StringBlanker().blank(json);

export interface Shape {
  /** Its opening brackets, commas and colons: about one for each value and key. */
  values: number;
  depth: number;
  /** Brackets that are not closed. */
  open: number;
}

/** Measures JSON whose strings are blanked out. `before` is the shape of its earlier pieces. */
export function shapeOf(structure: string, before: Shape = { values: 0, depth: 0, open: 0 }): Shape {
  let { values, depth, open } = before;
  for (let i = 0; i < structure.length; i++) {
    const sign = structure[i];
    const opens = sign === "[" || sign === "{";
    if (opens || sign === "," || sign === ":") values++;
    if (opens) open++;
    else if (sign === "]" || sign === "}") open--;
    if (open > depth) depth = open;
  }
  return { values, depth, open };
}

export function fitsInMemory(json: string): boolean {
  if (json.length * (1 + VALUE_WEIGHT) <= MAX_WEIGHT) return true;
  return json.length + shapeOf(outsideStrings(json)).values * VALUE_WEIGHT <= MAX_WEIGHT;
}
