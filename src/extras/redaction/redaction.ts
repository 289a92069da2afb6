import type { HiddenFields } from "./hidden-fields.ts";
import { Secrets } from "./secrets.ts";
import type { Span } from "./text-values.ts";
import { embeddedJson, isEntries, isFields, plain } from "./values.ts";

export const MASK = "[redacted]";
/** JSON in a string, in JSON in a string, and so on. Further in it is read as text. */
const MAX_EMBEDDINGS = 3;

/** Where a value stands. */
interface Place {
  path: string;
  embeddings: number;
}

const TOP: Place = { path: "", embeddings: 0 };

const embeddedAt = (text: string, { embeddings }: Place): unknown =>
  embeddings < MAX_EMBEDDINGS ? embeddedJson(text) : undefined;

const inside = ({ path, embeddings }: Place): Place => ({ path, embeddings: embeddings + 1 });

/** Puts one mask over each stretch of `text` that any of the spans cover. */
function masked(text: string, ...sources: Iterable<Span>[]): string {
  let covered: Uint8Array | undefined;
  const cover = ({ start, end }: Span): void => {
    covered ??= new Uint8Array(text.length + 1);
    covered.fill(1, start, end);
  };
  for (const spans of sources) for (const span of spans) cover(span);
  if (!covered) return text;
  // A secret such as "dact" must not break up a mask that is there already.
  for (let start = text.indexOf(MASK); start >= 0; start = text.indexOf(MASK, start + 1))
    cover({ start, end: start + MASK.length });
  const kept: string[] = [];
  let from = 0;
  for (let start = covered.indexOf(1); start >= 0; start = covered.indexOf(1, from)) {
    kept.push(text.slice(from, start));
    from = covered.indexOf(0, start);
  }
  return [...kept, text.slice(from)].join(MASK);
}

/**
 * The error of a failed dependency or child is quoted in that of the job that waited, and may hold values
 * that only the other job, which may be gone, knows to be hidden. Of all that follows, only stack frames stay.
 */
function withoutQuotedFailure(text: string): string {
  const dependencyAt = text.search(/dependency \\*"/);
  const reasonAt = dependencyAt < 0 ? -1 : text.indexOf('" failed: ', dependencyAt);
  if (reasonAt < 0) return text;
  const frames = text.slice(reasonAt).match(/\n {4}at .*/g) ?? [];
  return `${text.slice(0, reasonAt)}" failed${frames.join("")}`;
}

/** Shows the parts of one job: without the hidden fields, and without their values wherever they are quoted. */
export class Redaction {
  readonly #fields: HiddenFields;
  readonly #secrets = new Secrets();

  constructor(fields: HiddenFields, parts: unknown[]) {
    this.#fields = fields;
    for (const part of parts) this.learn(part);
  }

  /** Takes note of what the hidden fields of `part` hold. */
  learn(part: unknown): void {
    if (!this.#fields.none) this.#learn(plain(part), TOP, false);
  }

  /**
   * An error or a log line, which may have been cut short inside a secret. No other text is searched for the
   * start of one: who can edit data could then guess a secret letter by letter.
   */
  message(text: string): string {
    return this.#fields.none ? text : this.#showText(text, TOP, true);
  }

  value(value: unknown): unknown {
    return this.#fields.none ? plain(value) : this.#show(plain(value), TOP);
  }

  /** An object's keys as they are shown. Masked ones are numbered where they would be alike. */
  keys(keys: string[]): string[] {
    const taken = new Set(keys);
    let number = 1;
    return keys.map((key) => {
      const stem = masked(key, this.#secrets.spansIn(key, false));
      if (stem === key) return key;
      let shown = stem;
      while (taken.has(shown)) shown = `${stem} ${++number}`;
      taken.add(shown);
      return shown;
    });
  }

  #below(key: string, { path, embeddings }: Place): Place {
    return { path: this.#fields.pathTo(key, path), embeddings };
  }

  /** An entry's key is no part of the path to what is further in, as the list may be just a list. */
  #placeOfEntry(key: string, place: Place): Place {
    const below = this.#below(key, place);
    return this.#fields.hides(below.path) ? below : place;
  }

  #learn(value: unknown, place: Place, inHiddenField: boolean): void {
    const isHidden = inHiddenField || this.#fields.hides(place.path);
    if (isHidden && (typeof value === "string" || typeof value === "number"))
      this.#secrets.add(String(value));
    if (isEntries(value)) {
      for (const [key, item] of value) {
        this.#learn(key, place, isHidden);
        this.#learn(item, this.#placeOfEntry(key, place), isHidden);
      }
    } else if (Array.isArray(value)) for (const item of value) this.#learn(item, place, isHidden);
    if (isFields(value))
      for (const key of Object.keys(value)) this.#learn(value[key], this.#below(key, place), isHidden);
    if (typeof value !== "string") return;
    const embedded = embeddedAt(value, place);
    if (embedded !== undefined) this.#learn(embedded, inside(place), isHidden);
    else if (!isHidden)
      for (const found of this.#fields.valuesIn(value, place.path)) this.#learn(found.value, place, true);
  }

  #show(value: unknown, place: Place): unknown {
    if (this.#fields.hides(place.path)) return MASK;
    if (typeof value === "string") return this.#showText(value, place, false);
    if (typeof value === "number")
      return this.#secrets.spansIn(String(value), false).next().done ? value : MASK;
    if (isEntries(value))
      return value.map(([key, item]) => [
        this.#show(key, place),
        this.#show(item, this.#placeOfEntry(key, place)),
      ]);
    if (Array.isArray(value)) return value.map((item) => this.#show(item, place));
    if (!isFields(value)) return value;
    const keys = Object.keys(value);
    const shownKeys = this.keys(keys);
    return Object.fromEntries(
      keys.map((key, i) => [shownKeys[i], this.#show(value[key], this.#below(key, place))]),
    );
  }

  #showText(whole: string, place: Place, mayBeCut: boolean): string {
    const embedded = embeddedAt(whole, place);
    if (embedded === undefined) {
      const text = withoutQuotedFailure(whole);
      return masked(text, this.#fields.valuesIn(text, place.path), this.#secrets.spansIn(text, mayBeCut));
    }
    const json = JSON.stringify(this.#show(embedded, inside(place)));
    const text = json === JSON.stringify(embedded) ? whole : json;
    return masked(text, this.#secrets.spansIn(text, mayBeCut));
  }
}
