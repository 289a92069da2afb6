import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { Queue, Worker } from "../../src/index.ts";
import { startServer } from "../support/servers.ts";

/** Keeps Redis from an idle worker with default options for `duration`. Gives the time from its return to a new job's end. */
export async function timeToResume(duration: number): Promise<number> {
  const server = await startServer();
  const queue = new Queue("outage", { connection: server.url }).on("error", () => {});
  const worker = new Worker("outage", () => {}, { connection: server.url }).on("error", () => {});
  const runOne = () =>
    Promise.all([
      new Promise((resolve, reject) => {
        worker.once("completed", resolve);
        once(AbortSignal.timeout(60_000), "abort").then(() =>
          reject(new Error("No job ran within a minute")),
        );
      }),
      queue.add("job", {}),
    ]);
  try {
    await runOne();
    await server.kill();
    await sleep(duration);
    await server.restart();
    const back = performance.now();
    await runOne();
    return performance.now() - back;
  } finally {
    await Promise.all([queue.close(), worker.close(true)]);
    await server.stop();
  }
}
