import { MoonqError, type Queue } from "../../index.ts";
import { stopsInWords } from "../words/index.ts";
import { type Command, usageError } from "./command.ts";
import { hidePasswords } from "./passwords.ts";

const noSchedule = (id: string): MoonqError =>
  new MoonqError("SCHEDULE_NOT_FOUND", `there is no schedule ${MoonqError.show(id)}`);

/** Gives what it has switched, in words. */
async function flip(
  queue: Queue,
  action: "pause" | "resume",
  group?: string,
  schedule?: string,
): Promise<string> {
  const name = MoonqError.show(queue.name);
  if (group !== undefined) {
    await queue[`${action}Group`](group);
    return `the group ${MoonqError.show(group)} of ${name}`;
  }
  if (schedule !== undefined) {
    if (!(await queue[`${action}JobScheduler`](schedule))) throw noSchedule(schedule);
    return `the schedule ${MoonqError.show(schedule)} of ${name}`;
  }
  await queue[action]();
  return name;
}

function switcher(action: "pause" | "resume", summary: string): Command {
  return {
    usage: "<queue>",
    summary,
    options: { group: ["ID", "Only this group"], schedule: ["ID", "Only this schedule"] },
    async run(call) {
      if (call.has("group") && call.has("schedule")) throw usageError("give either --group or --schedule");
      const [queue, group] = [await call.existingQueue(), call.text("group")];
      const what = await flip(queue, action, group, call.text("schedule"));
      const paused = action === "pause";
      const stops = paused ? [] : stopsInWords(await queue.getLimits({ group }));
      const rest = stops.length > 0 ? ` No job starts yet: ${stops.join(", ")}.` : "";
      await call.terminal.result({ paused }, [
        hidePasswords(`${paused ? "Paused" : "Resumed"} ${what}.${rest}`),
      ]);
    },
  };
}

export const pause = switcher("pause", "Stop the queue, a group or a schedule from starting jobs");
export const resume = switcher("resume", "Let it start jobs again");

export const run: Command = {
  usage: "<queue> <schedule>",
  summary: "Add a run of a schedule now",
  async run(call) {
    const id = call.args[1] ?? "";
    const job = await (await call.existingQueue()).runJobScheduler(id);
    if (!job) throw noSchedule(id);
    await call.terminal.result(job, [job.id]);
  },
};
