import { MoonqError } from "../../index.ts";

interface Issue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

type Verdict<T> = { readonly value: T; readonly issues?: undefined } | { readonly issues: readonly Issue[] };

/** A schema of any library that follows Standard Schema, such as zod, valibot or ArkType. */
export interface StandardSchema<TInput = unknown, TOutput = TInput> {
  readonly "~standard": {
    readonly version: 1;
    readonly validate: (value: unknown) => Verdict<TOutput> | Promise<Verdict<TOutput>>;
    readonly types?: { readonly input: TInput; readonly output: TOutput } | undefined;
  };
}

export type Part = "input" | "meta";

export interface ValidationIssue {
  /** The keys that lead to the field; none for the value as a whole. */
  path: (string | number)[];
  message: string;
}

const SHOWN_ISSUES = 5;

function describe(part: Part, { path, message }: ValidationIssue): string {
  const keys = path.map((key) =>
    typeof key === "string" && /^[\w$]{1,100}$/.test(key) ? `.${key}` : `[${MoonqError.show(key)}]`,
  );
  // Some libraries quote the value that they refuse.
  const text = message.slice(0, 300).replace(/\p{Cc}/gu, " ");
  return `${part}${keys.join("")}: ${text.toWellFormed()}`;
}

/** A task's input or meta does not fit its schema. The code is INVALID_INPUT or INVALID_META. */
export class ValidationError extends MoonqError {
  override readonly name: string = "ValidationError";
  /** All that the schema found wrong. The message names the first five. */
  readonly issues: ValidationIssue[];

  constructor(task: string, part: Part, issues: ValidationIssue[]) {
    const shown = issues.slice(0, SHOWN_ISSUES).map((issue) => describe(part, issue));
    if (issues.length > SHOWN_ISSUES) shown.push(`and ${issues.length - SHOWN_ISSUES} more`);
    super(
      part === "input" ? "INVALID_INPUT" : "INVALID_META",
      `the task ${MoonqError.show(task)} got invalid ${part}: ${shown.join("; ")}`,
    );
    this.issues = issues;
  }
}

export function checkSchema(schema: unknown, name: string): void {
  if (schema !== undefined && typeof Object(schema)["~standard"]?.validate !== "function")
    throw MoonqError.invalid(name, "a Standard Schema, such as one of zod or valibot", schema);
}

function keyOf(segment: PropertyKey | { key: PropertyKey }): string | number {
  const key = typeof segment === "object" ? segment.key : segment;
  return typeof key === "number" ? key : String(key);
}

/** The schema's output, or a ValidationError. It is a promise only if the schema is asynchronous. */
export function parse<T>(
  schema: StandardSchema<unknown, T>,
  value: unknown,
  task: string,
  part: Part,
): T | Promise<T> {
  const conclude = (verdict: Verdict<T>): T => {
    if (!verdict.issues) return verdict.value;
    const issues = Array.from(verdict.issues, ({ path = [], message }) => ({
      path: Array.from(path, keyOf),
      message,
    }));
    throw new ValidationError(task, part, issues);
  };
  const verdict = schema["~standard"].validate(value);
  return "then" in verdict ? Promise.resolve(verdict).then(conclude) : conclude(verdict);
}
