import { MoonqError, parseDuration, type Queue, type RateLimit } from "../../index.ts";
import { limitsInWords, stopsInWords } from "../words/index.ts";
import { type Call, type Command, usageError } from "./command.ts";

/** null lifts a limit, and undefined leaves it. */
interface Changes {
  concurrency: number | null | undefined;
  rateLimit: RateLimit | null | undefined;
  maxSize: number | null | undefined;
  hold: number | null | undefined;
}

function parseRate(text: string | undefined): RateLimit | undefined {
  if (text === undefined) return undefined;
  const [, max, amount, unit] = /^([1-9]\d{0,12})\/(\d*)(\D.*)$/.exec(text) ?? [];
  const duration = max ? parseDuration(`${amount || 1}${unit}`, "--rate's duration") : 0;
  if (duration === 0)
    throw MoonqError.invalid("--rate", 'a count and a duration, such as "100/1m", or "none"', text);
  return { max: Number(max), duration };
}

/** All are checked before any is made. */
function changesOf(call: Call): Changes {
  const unlessLifted = <T>(option: string, read: () => T): T | null =>
    call.text(option) === "none" ? null : read();
  return {
    concurrency: unlessLifted("concurrency", () => call.integer("concurrency", 1)),
    rateLimit: unlessLifted("rate", () => parseRate(call.text("rate"))),
    maxSize: unlessLifted("max-size", () => call.integer("max-size", 1)),
    hold: unlessLifted("hold", () => call.duration("hold")),
  };
}

async function changeQueue(queue: Queue, { concurrency, rateLimit, maxSize }: Changes): Promise<void> {
  if (concurrency !== undefined) await queue.setGlobalConcurrency(concurrency);
  if (rateLimit) await queue.setGlobalRateLimit(rateLimit.max, rateLimit.duration);
  if (rateLimit === null) await queue.setGlobalRateLimit(null);
  if (maxSize !== undefined) await queue.setMaxSize(maxSize);
}

export const limit: Command = {
  usage: "<queue>",
  summary: "Show or change the limits of the queue or a group",
  options: {
    group: ["ID", "Of this group"],
    concurrency: ["N", 'The most jobs to run at once. "none" lifts this or any of the following'],
    rate: ["N/DURATION", "The most jobs to start in that time, such as 100/1m"],
    "max-size": ["N", "Refuse adds beyond this many unfinished jobs"],
    hold: ["DURATION", "Start no job for this long"],
  },
  async run(call) {
    const [group, changes] = [call.text("group"), changesOf(call)];
    const { concurrency, rateLimit, maxSize, hold } = changes;
    if (group !== undefined && maxSize !== undefined)
      throw usageError("--max-size is for a whole queue, not for --group");
    const queue = await call.existingQueue();
    if (group === undefined) await changeQueue(queue, changes);
    else if (concurrency !== undefined || rateLimit !== undefined)
      await queue.setGroupLimits(group, { concurrency, rateLimit });
    if (hold !== undefined) await queue.rateLimit(hold, { group });
    const limits = await queue.getLimits({ group });
    await call.terminal.result(limits, [
      `Limits: ${[...limitsInWords(limits), ...stopsInWords(limits)].join(", ") || "none"}`,
    ]);
  },
};
