// No rival has a limiter that queues share, so this uses moonq directly.
import assert from "node:assert/strict";
import { abort } from "../contender.ts";
import { plainJob, times } from "../jobs.ts";
import type { Measure } from "../passes.ts";

const QUEUES = ["near", "far"];
const WINDOWS = 5;
const DURATION = 2000;

/** The share of the limit that was used, from how long after each grant came the one a few windows later. */
function shareUsed(grantedAt: number[], max: number): number {
  const windows = WINDOWS - 2;
  const spans = grantedAt.slice(windows * max).map((time, i) => time - grantedAt[i]);
  return (windows * DURATION) / (spans.reduce((sum, span) => sum + span) / spans.length);
}

/** Two queues hold five windows' worth of jobs, each of which takes once. Times are as the handlers see them. */
export function sharedLimit(size: number): Measure {
  return async (stage) => {
    const { Limiter, Queue, Worker } = await import("moonq");
    const max = Math.ceil((size * stage.task.scale) / WINDOWS / QUEUES.length) * QUEUES.length;
    const options = { connection: stage.task.address };
    await stage.redis.flushdb();
    for (const name of QUEUES) {
      const queue = new Queue(name, options);
      await queue.addBulk(times((max * WINDOWS) / QUEUES.length, plainJob));
      await queue.close();
    }
    const scriptCalls = async () =>
      Number(/evalsha:calls=(\d+)/.exec(await stage.redis.info("commandstats"))[1]);
    const callsBefore = await scriptCalls();
    const grantedAt: number[] = [];
    const limiters = QUEUES.map(
      () => new Limiter("bench", { ...options, limits: [{ max, duration: DURATION }] }),
    );
    const workers = [];
    await new Promise<void>((resolve) => {
      for (const [i, name] of QUEUES.entries()) {
        const handler = async (job) => {
          await limiters[i].take({ job });
          if (grantedAt.push(performance.now()) === max * WINDOWS) resolve();
        };
        workers.push(
          new Worker(name, handler, { ...options, concurrency: 50, removeOnComplete: true }).on(
            "error",
            abort,
          ),
        );
      }
    });
    await Promise.all(workers.map((worker) => worker.close()));
    await Promise.all(limiters.map((limiter) => limiter.close()));
    assert.ok(
      grantedAt.slice(max).every((time, i) => time - grantedAt[i] >= DURATION),
      "a window was exceeded",
    );
    return {
      used: 100 * shareUsed(grantedAt, max),
      calls: ((await scriptCalls()) - callsBefore) / grantedAt.length,
    };
  };
}
