import { Redis } from "ioredis";
import { outcome, type Program, sleep } from "../program.ts";
import { succeed, verdict } from "../shortcuts.ts";

/** BullMQ connects before it checks options, so a refused worker is given a client that can be closed. */
async function refusal(stage, options, processor: unknown = succeed, name = "q") {
  const connection = new Redis(stage.options.connection.url, { maxRetriesPerRequest: null });
  const copies = [];
  const duplicate = connection.duplicate.bind(connection);
  connection.duplicate = (...args) => {
    copies.push(duplicate(...args));
    return copies.at(-1);
  };
  stage.defer(async () => {
    for (const client of [connection, ...copies]) await outcome(() => client.quit());
  });
  const result = await verdict(() => stage.worker(processor, { connection, ...options }, name));
  // What a refused worker has begun ends before its clients do.
  await outcome(() => Promise.all([connection, ...copies].map((client) => client.ping())));
  await sleep(100);
  return result;
}

const BAD_OPTIONS = {
  concurrency: 0,
  maxStalledCount: -1,
  maxStartedAttempts: -1,
  stalledInterval: 0,
  drainDelay: 0,
};

export const programs: Program[] = [
  ...Object.entries(BAD_OPTIONS).map(([option, value]) => ({
    title: `a worker with a ${option} of ${value} is refused`,
    covers: [`WorkerOptions.${option}`],
    run: (stage) => refusal(stage, { [option]: value }),
  })),
  {
    title: "a worker with a processor file that does not exist is refused",
    covers: ["Worker.constructor"],
    async run(stage) {
      const missing = new URL("../processors/missing.mjs", import.meta.url);
      return [await refusal(stage, {}, missing), await refusal(stage, {}, missing.pathname)];
    },
  },
  {
    title: "a worker for a queue with no name is refused",
    covers: ["Worker.constructor"],
    async run(stage) {
      const result = await refusal(stage, {}, succeed, "");
      stage.names.clear();
      return result;
    },
  },
];
