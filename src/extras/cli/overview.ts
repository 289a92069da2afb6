import { JOB_STATES, listQueues, MoonqError } from "../../index.ts";
import { plural, span, time } from "../words/index.ts";
import type { Command } from "./command.ts";
import { hidePasswords } from "./passwords.ts";
import { STATE_HEADINGS } from "./stats.ts";
import { table } from "./text.ts";

/** Each queue has a connection of its own. */
const AT_ONCE = 16;

export const queues: Command = {
  usage: "",
  summary: "List the queues with their counts",
  async run(call) {
    const { redis, terminal } = call;
    const names = await terminal.progress("Looking for queues", () => listQueues(redis));
    const found = [];
    for (let from = 0; from < names.length; from += AT_ONCE) {
      const reads = names.slice(from, from + AT_ONCE).map(async (name) => {
        const queue = call.queue(name);
        const read = Promise.all([queue.getJobCounts(), queue.isPaused()]);
        const [counts, paused] = await read.finally(() => queue.close());
        return { name, paused, counts };
      });
      found.push(...(await Promise.all(reads)));
    }
    const rows = found.map(({ name, paused, counts }) => [
      name,
      ...JOB_STATES.map((state) => counts[state]),
      paused ? "paused" : "",
    ]);
    const none = `No queues under the prefix ${MoonqError.show(redis.prefix ?? "moonq")}.`;
    const lines = table([["QUEUE", ...STATE_HEADINGS, ""], ...rows]);
    await terminal.result(found, rows.length > 0 ? lines : [hidePasswords(none)]);
  },
};

export const schedules: Command = {
  usage: "<queue>",
  summary: "List the schedules with their next runs",
  async run(call) {
    const found = await (await call.existingQueue()).getJobSchedulers();
    const rows = found.map(({ id, name, pattern, tz = "UTC", every = 0, next, lastRun, count, paused }) => [
      id,
      name,
      pattern ? `${pattern} (${tz})` : `every ${span(every, 5)}`,
      paused ? "paused" : (time(next) ?? "ended"),
      time(lastRun),
      count,
    ]);
    const lines = table([["ID", "JOB", "WHEN", "NEXT", "LAST", "RUNS"], ...rows]);
    await call.terminal.result(found, rows.length > 0 ? lines : ["No schedules."]);
  },
};

export const verify: Command = {
  usage: "<queue>",
  summary: "Check that what is stored is consistent",
  async run(call) {
    const queue = call.queue();
    const report = await call.terminal.progress("Verifying", () => queue.verify());
    // A damaged queue can look as if it were not there, so its problems come first.
    if (report.ok) await call.existingQueue();
    const rows = report.problems.map(({ kind, id, message }) => [id, kind, message]);
    await call.terminal.result(report, [
      ...(report.ok ? ["No problems found."] : table([["ID", "KIND", "PROBLEM"], ...rows])),
      ...(report.complete ? [] : ["The queue changed meanwhile, so its counters and locks went unchecked."]),
    ]);
    if (!report.ok) throw new MoonqError("QUEUE_DAMAGED", `found ${plural(rows.length, "problem")}`);
  },
};
