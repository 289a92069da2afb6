import { MoonqError } from "./moonq-error.ts";

/** Takes a user's value, which `name` stands for in errors, and gives the value to use inside. */
export type Check<T> = (value: unknown, name: string) => T;

export type Checks<T> = { [K in keyof T]-?: Check<T[K]> };

function unknownOption(key: string, known: readonly string[], name: string): MoonqError {
  const hint = MoonqError.suggest(key, known) || `: expected one of ${known.join(", ")}`;
  return new MoonqError("UNKNOWN_OPTION", `unknown option ${MoonqError.show(key)} in ${name}${hint}`);
}

export function object(value: unknown, name: string): Record<string, unknown> {
  if (typeof value !== "object" || value === null || Array.isArray(value)) {
    throw MoonqError.invalid(name, "an object", value);
  }
  return value as Record<string, unknown>;
}

/** Throws unless `options` is an object that sets no key outside `known`. A near miss gets a suggestion. */
export function checkOptionNames(options: unknown, known: readonly string[], name = "the options"): void {
  const given = object(options, name);
  for (const key in given) {
    if (!known.includes(key) && given[key] !== undefined) throw unknownOption(key, known, name);
  }
}

/**
 * Checks an object field by field. The result leaves out what is undefined. Fields are named as
 * `<name>.<key>`, or by their key alone when `name` is a phrase such as "job options".
 */
export function fields<T>(checks: Checks<T>, required: (keyof T & string)[] = []): Check<T> {
  const byKey = new Map<string, Check<unknown>>(Object.entries(checks));
  return (value, name) => {
    const given = value === undefined ? {} : object(value, name);
    const path = name.includes(" ") ? "" : `${name}.`;
    const result: Record<string, unknown> = {};
    for (const key in given) {
      const field = given[key];
      if (field === undefined) continue;
      const check = byKey.get(key);
      if (!check) throw unknownOption(key, [...byKey.keys()], name);
      result[key] = check(field, path + key);
    }
    for (const key of required) {
      if (given[key] === undefined) checks[key](undefined, path + key);
    }
    return result as T;
  };
}

export function integer(min: number, max = Number.MAX_SAFE_INTEGER): Check<number> {
  const range = max === Number.MAX_SAFE_INTEGER ? `of at least ${min}` : `from ${min} to ${max}`;
  return (value, name) => {
    if (Number.isInteger(value) && (value as number) >= min && (value as number) <= max)
      return value as number;
    throw MoonqError.invalid(name, `an integer ${range}`, value);
  };
}

/** Lua keeps 14 digits, and this is beyond any real count. */
export const UNLIMITED = 1e13;

/** A count for which Infinity means no limit. */
export function count(min: number): Check<number> {
  const check = integer(min);
  return (value, name) =>
    Math.min(value === Number.POSITIVE_INFINITY ? value : check(value, name), UNLIMITED);
}

/** An id or a name. Redis holds UTF-8, in which half of a surrogate pair would become another character. */
export function text(value: unknown, name: string): string {
  if (typeof value !== "string" || value === "") throw MoonqError.invalid(name, "a non-empty string", value);
  if (!value.isWellFormed()) throw MoonqError.invalid(name, "text with no lone surrogate", value);
  return value;
}

export function boolean(value: unknown, name: string): boolean {
  if (typeof value !== "boolean") throw MoonqError.invalid(name, "true or false", value);
  return value;
}

export function oneOf<const T extends string>(...choices: readonly T[]): Check<T> {
  return (value, name) => {
    if (choices.includes(value as T)) return value as T;
    throw MoonqError.invalid(name, `one of ${choices.map((choice) => `"${choice}"`).join(", ")}`, value);
  };
}

export function list<T>(check: Check<T>): Check<T[]> {
  return (value, name) => {
    if (!Array.isArray(value)) throw MoonqError.invalid(name, "an array", value);
    return Array.from(value, (item, i) => check(item, `${name}[${i}]`));
  };
}

export function callable<T>(value: T, name: string): T {
  if (typeof value !== "function") throw MoonqError.invalid(name, "a function", value);
  return value;
}

export function abortSignal(value: unknown, name: string): AbortSignal {
  if (!(value instanceof AbortSignal)) throw MoonqError.invalid(name, "an AbortSignal", value);
  return value;
}
