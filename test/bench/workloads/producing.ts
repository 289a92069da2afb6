// The ways to get jobs into a queue.
import type { JobSpec, Producer } from "../contender.ts";
import { times } from "../jobs.ts";

export type Produce = (producer: Producer, jobs: JobSpec[]) => Promise<unknown>;

export function inBulk(size = 1000): Produce {
  return async (producer, jobs) => {
    for (let at = 0; at < jobs.length; at += size) await producer.addBulk(jobs.slice(at, at + size));
  };
}

/** Each caller waits for its `add` before it makes the next. */
export function byCallers(callers: number): Produce {
  return (producer, jobs) => {
    const shared = jobs.values();
    return Promise.all(
      times(callers, async () => {
        for (const job of shared) await producer.add(job);
      }),
    );
  };
}
