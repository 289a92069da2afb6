import { MoonqError } from "../../index.ts";
import { parseArgument } from "./add.ts";
import type { Command } from "./command.ts";
import { hidePasswords } from "./passwords.ts";

export const send: Command = {
  usage: "<queue> <id> <name> [json]",
  summary: "Send a job the message that it waits for",
  async run(call) {
    const [, id = "", name = "", json] = call.args;
    const value = json === undefined ? undefined : parseArgument(json, "the message");
    const queue = await call.existingQueue();
    const what = `${MoonqError.show(name)} to job ${MoonqError.show(id)}`;
    if (await queue.send(id, name, value))
      return call.terminal.result({ sent: true }, [hidePasswords(`Sent ${what}.`)]);
    const job = await queue.getJob(id);
    if (!job) throw new MoonqError("JOB_NOT_FOUND", `there is no job ${MoonqError.show(id)}`);
    const why = job.finishedOn === undefined ? "it has that message already" : `its state is ${job.state}`;
    throw new MoonqError("WRONG_STATE", `cannot send ${what}: ${why}`);
  },
};
