// Reads the value after `password:` or `password=` in text that no parser would take: JSON inside a sentence,
// escaped or cut short, a query string, a header, or what `util.inspect` prints.
import { parseJson } from "./values.ts";

/** From `start` up to, but without, `end`. */
export interface Span {
  start: number;
  end: number;
}

export interface TextValue extends Span {
  /** What the span stands for, without its escapes. */
  value: unknown;
}

const OPENING_QUOTE = /(\\{0,7})(["'`])/y;
const LITERAL = /(?:null|undefined|true|false|None|-?\d[\d.]*)(?=[,}\]]| [}\]])/y;
const QUERY_VALUE = /[^\s&"']*/y;
const REST_OF_LINE = /[^\r\n]*/y;

function matchAt(pattern: RegExp, text: string, index: number): RegExpExecArray | null {
  pattern.lastIndex = index;
  return pattern.exec(text);
}

/** The string that opens at `index`, if one does. Its span is without the quotes. */
function readQuoted(text: string, index: number): (Span & { after: number }) | undefined {
  const [opening, escapes = "", quote] = matchAt(OPENING_QUOTE, text, index) ?? [];
  if (!opening) return undefined;
  const start = index + opening.length;
  // Each round of escaping doubles the backslashes that belong to the string.
  const perBackslash = 2 * (escapes.length + 1);
  let backslashes = 0;
  for (let i = start; i < text.length; i++) {
    if (text[i] === quote && backslashes % perBackslash === escapes.length)
      return { start, end: i - escapes.length, after: i + 1 };
    backslashes = text[i] === "\\" ? backslashes + 1 : 0;
  }
  return { start, end: text.length, after: text.length };
}

function unescaped(content: string): unknown {
  return parseJson(`"${content}"`) ?? content.replace(/\\(.)/g, "$1");
}

function readBracketed(text: string, start: number): TextValue {
  const strings: unknown[] = [];
  let depth = 0;
  let end = start;
  do {
    const quoted = readQuoted(text, end);
    const isKey = quoted && text[quoted.after] === ":";
    if (quoted && !isKey) strings.push(unescaped(text.slice(quoted.start, quoted.end)));
    if (text[end] === "[" || text[end] === "{") depth++;
    if (text[end] === "]" || text[end] === "}") depth--;
    end = quoted?.after ?? end + 1;
  } while (depth > 0 && end < text.length);
  return { start, end, value: strings };
}

function urlDecoded(text: string): string {
  return new URLSearchParams(`value=${text}`).get("value") ?? text;
}

/** The value that starts at `start`. One with no clear end runs to the end of its line, or if open, of the text. */
export function readTextValue(text: string, start: number, separator: string): TextValue {
  const quoted = readQuoted(text, start);
  if (quoted) {
    const content = text.slice(quoted.start, quoted.end);
    return { start: quoted.start, end: quoted.end, value: [content, unescaped(content)] };
  }
  if (text[start] === "[" || text[start] === "{") return readBracketed(text, start);
  const literal = matchAt(LITERAL, text, start)?.[0];
  if (literal) return { start, end: start + literal.length, value: parseJson(literal) };
  const bare = matchAt(separator === "=" ? QUERY_VALUE : REST_OF_LINE, text, start)?.[0] ?? "";
  return { start, end: start + bare.length, value: [bare, urlDecoded(bare)] };
}
