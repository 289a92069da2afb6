import { MoonqError } from "../../index.ts";
import { readTextValue, type TextValue } from "./text-values.ts";

/** A wildcard or an index would match nothing, and leave the field in sight. */
function isKey(key: string): boolean {
  const hasIndex = key.includes("[") && key.indexOf("[") < key.lastIndexOf("]");
  return !/^\d*$/.test(key) && !key.includes("*") && !hasIndex;
}

const isPath = (field: unknown): boolean => typeof field === "string" && field.split(".").every(isKey);

const literally = (text: string): string => text.replace(/[^\w\s]/g, "\\$&");

/** The fields that the `redact` option names. A path is the keys that lead to a value, each after a dot. */
export class HiddenFields {
  readonly #paths: string[];
  readonly #longest: number;

  constructor(fields: unknown = []) {
    if (!Array.isArray(fields) || !fields.every(isPath))
      throw MoonqError.invalid("redact", 'an array of fields such as "password" or "card.number"', fields);
    this.#paths = fields.map((field: string) => `.${field.toLowerCase()}`);
    this.#longest = Math.max(1, ...this.#paths.map((path) => path.length));
  }

  get none(): boolean {
    return this.#paths.length === 0;
  }

  /** Only a path's end can match, so only that is kept: a step costs the same at any depth. */
  pathTo(key: string, parent: string): string {
    return `${parent}.${key.toLowerCase()}`.slice(-this.#longest);
  }

  hides(path: string): boolean {
    return this.#paths.some((hidden) => path.endsWith(hidden));
  }

  /** The values of hidden fields in a text at `path`. Text has no sure nesting, so outer keys may stand anywhere. */
  *valuesIn(text: string, path: string): Generator<TextValue> {
    if (!/[:=]/.test(text)) return;
    const context = `${path} ${text.toLowerCase()}`;
    for (const hidden of this.#paths) {
      const keys = hidden.slice(1).split(".");
      if (!keys.every((key) => context.includes(key))) continue;
      const label = labelOf(keys.at(-1) ?? "");
      for (let match = label.exec(text); match; match = label.exec(text)) {
        const found = readTextValue(text, label.lastIndex, match[1] ?? "");
        label.lastIndex = found.end;
        if (found.end > found.start) yield found;
      }
    }
  }
}

/** Matches `key: `, `"key":`, `\"key\":`, `key=`, `[key]=` and `'key' => `. */
function labelOf(key: string): RegExp {
  const wordStart = String.raw`(?:(?<!\w)|(?<=\\[nt]))`;
  const closing = String.raw`(?:\\{0,7}["'\]])?`;
  return new RegExp(String.raw`${wordStart}${literally(key)}${closing} ?(:|=>|=)[ \t]*`, "gi");
}
