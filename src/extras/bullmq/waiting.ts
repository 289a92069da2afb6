import type { EventEmitter } from "node:events";
import type { MoonqError, Job as NativeJob } from "../../index.ts";

/** A job that is removed as it finishes can be gone before it is asked for, with its event still on the way. */
const EVENT_GRACE = 500;

/** The result as Redis has it, or as `events` tells it. */
export function waitForResult(
  job: NativeJob,
  events: EventEmitter | undefined,
  timeout: number | undefined,
): Promise<unknown> {
  return new Promise((resolve, reject) => {
    let grace: ReturnType<typeof setTimeout> | undefined;
    let settle: (() => void) | undefined;
    let isGone = false;
    const [completed, failed] = [`completed:${job.id}`, `failed:${job.id}`];
    const end = (outcome: () => void): void => {
      clearTimeout(grace);
      events?.off(completed, onCompleted).off(failed, onFailed);
      outcome();
    };
    const heard = (outcome: () => void): void => {
      settle = outcome;
      if (isGone) end(outcome);
    };
    const onCompleted = ({ returnvalue }: { returnvalue: unknown }): void =>
      heard(() => resolve(returnvalue));
    const onFailed = ({ failedReason }: { failedReason: string }): void =>
      heard(() => reject(new Error(failedReason)));
    events?.on(completed, onCompleted).on(failed, onFailed);
    job.waitUntilFinished({ timeout: timeout || undefined }).then(
      (result) => end(() => resolve(result ?? null)),
      (error: MoonqError) => {
        isGone = error.code === "JOB_NOT_FOUND";
        if (!isGone) end(() => reject(error));
        else if (settle) end(settle);
        else grace = setTimeout(end, EVENT_GRACE, () => reject(error));
      },
    );
  });
}
