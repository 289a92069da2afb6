import process from "node:process";

const given = new Set<string>();

/** The one way in which the core gets a word to the terminal. */
export function warn(message: string, code: string | undefined): void {
  process.emitWarning(message, { type: "MoonqWarning", code });
}

/** Warns the first time that a code is met in this process, or with a `subject`, the first time for each. */
export function warnOnce(message: string, code: string, subject = ""): void {
  const key = `${code} ${subject}`;
  if (given.has(key)) return;
  given.add(key);
  warn(message, code);
}
