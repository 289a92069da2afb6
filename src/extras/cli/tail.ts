import { type MoonqError, QueueEvents } from "../../index.ts";
import type { Command } from "./command.ts";

const EVENTS = [
  ...["waiting", "delayed", "blocked", "active", "progress", "updated", "completed", "failed", "retrying"],
  ...["stalled", "cancelled", "removed", "paused", "resumed", "missed"],
] as const;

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
    for (const event of EVENTS) events.on(event, (about?: { jobId: string }) => terminal.event(event, about));
    events.on("error", (error) => terminal.error(error));
    await events.waitUntilReady();
    const stopped = terminal.untilStopped();
    terminal.note("Listening. Ctrl-C to stop.");
    await stopped;
  },
};
