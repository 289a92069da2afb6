import { type MoonqError, QueueEvents } from "../index.ts";
import type { Command } from "./command.ts";
import type { Terminal } from "./terminal.ts";

const EVENTS = [
  ...["waiting", "delayed", "blocked", "active", "progress", "completed", "failed", "retrying"],
  ...["stalled", "cancelled", "removed", "paused", "resumed", "missed"],
] as const;

/** Prints what has just happened to a job, or to the queue, on one line. */
export function printEvent(
  terminal: Terminal,
  event: string,
  about: { jobId?: string; [detail: string]: unknown } = {},
): void {
  const time = new Date().toISOString();
  const { jobId = "", ...details } = about;
  const words = Object.entries(details)
    .filter(([, value]) => value !== undefined && value !== false)
    .map(([key, value]) => `${key}=${JSON.stringify(value)}`);
  const line = [time, event.padEnd(9), jobId, ...words].join("  ").trimEnd();
  terminal.event({ time, event, ...about }, line);
}

export const tail: Command = {
  usage: "<queue>",
  summary: "Print events as they happen, until Ctrl-C",
  async run(call) {
    const { terminal } = call;
    await call.existingQueue().catch((error: MoonqError) => {
      if (error.code !== "QUEUE_NOT_FOUND") throw error;
      terminal.note(`moonq: as yet ${error.message}`);
    });
    const events = call.own(new QueueEvents(call.args[0] ?? "", call.redis));
    for (const event of EVENTS)
      events.on(event, (about?: { jobId: string }) => printEvent(terminal, event, about));
    events.on("error", (error) => terminal.note(`moonq: ${error.message}`));
    await events.waitUntilReady();
    const stopped = terminal.untilStopped();
    terminal.note("Listening. Ctrl-C to stop.");
    await stopped;
  },
};
