import { MoonqError } from "../base/moonq-error.ts";
import { Codec } from "../record/codec.ts";
import { Drafter } from "../record/draft.ts";
import type { Context } from "./context.ts";

async function refuse(): Promise<never> {
  throw new MoonqError(
    "INVALID_CALL",
    "this job belongs to no queue: make it with Job.fromData(queue, fields)",
  );
}

/** The context of a job that was made from its fields alone. */
export function detachedContext(): Context {
  const codec = new Codec(Number.POSITIVE_INFINITY);
  const port = {
    now: refuse,
    state: refuse,
    job: refuse,
    notes: refuse,
    dependencies: refuse,
    fetchNews: refuse,
    mailbox: refuse,
    annotate: refuse,
    addChildren: refuse,
    result: refuse,
  };
  return { queueName: "", prefix: "", codec, drafter: new Drafter("", codec), port };
}
