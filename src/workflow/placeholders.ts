import { MoonqError } from "../base/moonq-error.ts";
import { valueAt } from "../record/inputs.ts";

/** What the placeholders of one job stand for. */
export interface Scope {
  values: object;
  result(ref: string, path: string): unknown;
}

export type Fill = (scope: Scope) => unknown;

/** What a template's placeholders were found to name. Results are allowed only where `refs` is given. */
export interface Mentions {
  paths: string[];
  refs?: string[];
}

const MAX_DEPTH = 100;
const PLACEHOLDER = /(\\?\{\{[^{}]*\}\})/;
const RESULT = /^results\.([^.[]+)\.?(.*)$/s;

const refusal = (text: string, problem: string, code = "INVALID_GRAPH"): MoonqError =>
  new MoonqError(code, `the placeholder ${MoonqError.show(text)} ${problem}`);

function compilePlaceholder(text: string, alone: boolean, mentions: Mentions): Fill {
  const inner = text.slice(2, -2).trim();
  const optional = inner.endsWith("?");
  const path = optional ? inner.slice(0, -1) : inner;
  const [, ref, within = ""] = RESULT.exec(path) ?? [];
  if (ref !== undefined) {
    if (!alone || optional || !mentions.refs)
      throw refusal(text, "is a result, which must be a whole value in the data, and cannot be optional");
    mentions.refs.push(ref);
    return (scope) => scope.result(ref, within);
  }
  mentions.paths.push(path);
  return (scope) => {
    const value = valueAt(scope.values, path);
    if (value === undefined && !optional) throw refusal(text, "has no value", "INVALID_DATA");
    if (alone) return value;
    if (["string", "number", "boolean", "bigint"].includes(typeof value)) return String(value);
    if (optional && (value === undefined || value === null)) return "";
    throw refusal(text, `stands within text, and got ${MoonqError.show(value)}`, "INVALID_DATA");
  };
}

function compileText(text: string, mentions: Mentions): Fill {
  const fills = text.split(PLACEHOLDER).flatMap((part, i): Fill[] => {
    if (i % 2 === 0) return part === "" ? [] : [() => part];
    return [part.startsWith("\\") ? () => part.slice(1) : compilePlaceholder(part, part === text, mentions)];
  });
  return fills.length === 1 ? (fills[0] as Fill) : (scope) => fills.map((fill) => fill(scope)).join("");
}

/**
 * Reads a piece of a template once, and gives the function that fills it in. What is filled in is never
 * read, so a placeholder in an item stays text.
 */
export function compile(value: unknown, mentions: Mentions, depth = 0): Fill {
  if (typeof value === "string") return compileText(value, mentions);
  if (depth > MAX_DEPTH)
    throw new MoonqError("INVALID_GRAPH", `it is circular, or over ${MAX_DEPTH} levels deep`);
  if (Array.isArray(value)) {
    const fills = Array.from(value, (item) => compile(item, mentions, depth + 1));
    return (scope) => fills.map((fill) => fill(scope));
  }
  if (typeof value !== "object" || !value || ![Object.prototype, null].includes(Object.getPrototypeOf(value)))
    return () => value;
  const fills = Object.entries(value).map(
    ([key, item]) => [key, compile(item, mentions, depth + 1)] as const,
  );
  // fromEntries makes own properties, even "__proto__".
  return (scope) =>
    Object.fromEntries(
      fills.map(([key, fill]) => [key, fill(scope)]).filter(([, item]) => item !== undefined),
    );
}
