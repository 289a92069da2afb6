import type { Span } from "./text-values.ts";

/** A shorter value would be found in all sorts of text by chance. */
const MIN_LENGTH = 4;
/** A longer value is looked for in pieces of this length, which bounds the work at each place of a text. */
const PIECE = 32;
/** Where this much of a value is quoted, the rest of the text is taken to be the rest of it. */
const MAX_LENGTH = 16_384;
/** What moonq leaves where it has cut an error or a log line short. */
const CUT = "…";

/** Evens out case, and a form's `+` for a space. Every character stays in its place. */
const folded = (text: string): string =>
  text.replaceAll("İ", "i").toLowerCase().replaceAll("ς", "σ").replaceAll("+", " ");

const jsonEscaped = (text: string): string => JSON.stringify(text).slice(1, -1);

const asciiEscaped = (json: string): string =>
  json.replace(/[^ -~]/g, (sign) => `\\u${sign.charCodeAt(0).toString(16).padStart(4, "0")}`);

function spellingsOf(text: string): string[] {
  if (/^\d[\d -]*$/.test(text)) {
    const digits = text.replace(/\D/g, "");
    const asNumber = digits.length > 15 && digits.length < 22 ? String(Number(digits)) : digits;
    return [text, text.replaceAll(" ", "%20"), digits, asNumber];
  }
  if (/^[\w.-]*$/.test(text)) return [text];
  const json = jsonEscaped(text);
  const wellFormed = text.toWellFormed();
  const inUrls = [encodeURI(wellFormed), encodeURIComponent(wellFormed)];
  return [
    ...[text, json, jsonEscaped(json), asciiEscaped(json)],
    json.replaceAll('\\"', '"'),
    ...inUrls.flatMap((encoded) => [encoded, encoded.replaceAll("%20", "+")]),
    new URLSearchParams({ "": text }).toString().slice(1),
  ];
}

/** A number for the `MIN_LENGTH` characters at `index`. Different ones may share it. */
function headAt(text: string, index: number): number {
  let head = 0;
  for (let i = index; i < index + MIN_LENGTH; i++) head = (head * 131 + text.charCodeAt(i)) & 0x3fffffff;
  return head;
}

/** The values that hidden fields hold. Finding them in a text takes no longer for there being many. */
export class Secrets {
  readonly #pieces = new Set<string>();
  /** The pieces at `MAX_LENGTH` of values that go on. */
  readonly #unfinished = new Set<string>();
  /** The lengths of the pieces that start with a head, longest first. */
  readonly #lengths = new Map<number, number[]>();
  #sorted: string[] | undefined;

  add(value: string): void {
    if (value.length < MIN_LENGTH) return;
    for (const spelling of new Set(spellingsOf(value.slice(0, MAX_LENGTH)).map(folded))) {
      if (spelling.length < MIN_LENGTH) continue;
      for (let i = 0; i + PIECE < spelling.length; i += PIECE) this.#addPiece(spelling.slice(i, i + PIECE));
      this.#addPiece(spelling.slice(-PIECE));
      if (value.length > MAX_LENGTH) this.#unfinished.add(spelling.slice(-PIECE));
    }
  }

  /** Where `text` quotes any, in order. With `mayBeCut`, also the start of one that the text breaks off in. */
  *spansIn(text: string, mayBeCut: boolean): Generator<Span> {
    if (this.#pieces.size === 0) return;
    const searched = folded(text);
    let cutAt = mayBeCut ? searched.indexOf(CUT) : -1;
    for (let start = 0; start + MIN_LENGTH <= searched.length; start++) {
      if (cutAt >= 0 && cutAt < start) cutAt = searched.indexOf(CUT, start);
      const lengths = this.#lengths.get(headAt(searched, start));
      if (!lengths) continue;
      const length = lengths.find((each) => this.#pieces.has(searched.slice(start, start + each)));
      const end = Math.min(start + (length ?? 0), text.length);
      if (this.#unfinished.has(searched.slice(start, end))) return yield { start, end: text.length };
      if (length) yield { start, end };
      const isNearCut = cutAt - start >= MIN_LENGTH && cutAt - start < PIECE;
      if (isNearCut && this.#startsPiece(searched.slice(start, cutAt))) yield { start, end: cutAt };
    }
  }

  #addPiece(piece: string): void {
    this.#pieces.add(piece);
    this.#sorted = undefined;
    const head = headAt(piece, 0);
    const lengths = this.#lengths.get(head) ?? [];
    if (lengths.includes(piece.length)) return;
    this.#lengths.set(
      head,
      [...lengths, piece.length].sort((a, b) => b - a),
    );
  }

  #startsPiece(text: string): boolean {
    this.#sorted ??= [...this.#pieces].sort();
    let low = 0;
    let high = this.#sorted.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.#sorted[middle] ?? "") < text) low = middle + 1;
      else high = middle;
    }
    return this.#sorted[low]?.startsWith(text) ?? false;
  }
}
