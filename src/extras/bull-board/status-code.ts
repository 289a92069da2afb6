import { MoonqError } from "../../index.ts";

/** Bull Board answers with an error's `statusCode`, or else 500. */
export function conflict(message: string): MoonqError {
  return Object.assign(new MoonqError("INVALID_CALL", message), { statusCode: 409 });
}

/** Runs `work`, and marks an error that is about what the user typed. */
export async function withInput<T>(work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    const typed = error instanceof MoonqError && /^(INVALID_|UNKNOWN_|PAYLOAD_|REDACTED_)/.test(error.code);
    throw typed ? Object.assign(error, { statusCode: 400 }) : error;
  }
}
