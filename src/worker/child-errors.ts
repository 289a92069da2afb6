import { toError } from "../base/handler-errors.ts";
import { causesOf, messageOf, stepsThatThrew } from "../record/stored-error.ts";

/** What survives of an error between processes. */
export interface ErrorData {
  name: string;
  message: string;
  stack?: string;
  code?: unknown;
  delay?: unknown;
  step?: string;
  /** The nearest first. */
  causes?: ErrorData[];
}

const plain = (value: unknown): unknown =>
  typeof value === "string" || typeof value === "number" ? value : undefined;

function flattenOne(error: Error & Pick<ErrorData, "code" | "delay">): ErrorData {
  return {
    name: String(error.name),
    message: messageOf(error),
    stack: typeof error.stack === "string" ? error.stack : undefined,
    code: plain(error.code),
    delay: plain(error.delay),
  };
}

export function flattenError(thrown: unknown): ErrorData {
  try {
    const error = toError(thrown);
    return { ...flattenOne(error), step: stepsThatThrew.get(error), causes: causesOf(error).map(flattenOne) };
  } catch {
    return { name: "Error", message: "the handler threw an error that cannot be read" };
  }
}

export function reviveError({ causes = [], step, ...data }: ErrorData): Error {
  const [nearest, ...others] = causes;
  const options = nearest && { cause: reviveError({ ...nearest, causes: others }) };
  const error = Object.assign(new Error(data.message, options), data);
  if (step) stepsThatThrew.set(error, step);
  return error;
}
