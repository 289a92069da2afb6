// Weighs each script call: what it is sent, what it answers, and what it makes Redis allocate.
import { scripts } from "../../src/store/scripts.generated.ts";
import type { TestServer } from "../support/servers.ts";
import { send } from "../support/topologies.ts";
import { tap } from "./tap.ts";

/** In bytes. */
export interface Weight {
  script: string;
  request: number;
  reply: number;
  /** What Redis holds after the call that it did not before, the reply aside. */
  stored: number;
  /** What it held for a moment, such as values that the script read. 0 unless that set a record for the server. */
  peak: number;
}

const sizeOf = (value: unknown): number =>
  Array.isArray(value) ? value.reduce((sum, item) => sum + sizeOf(item), 0) : String(value).length;

const figure = (info: string, name: string) => Number(new RegExp(`^${name}:(\\d+)`, "m").exec(info)[1]);

/** A `connection` to the server that reports the weight of each script call. */
export async function weighed(server: TestServer, report: (weight: Weight) => void) {
  // Otherwise each script's first call would be an EVAL, which is not weighed.
  for (const { parts } of Object.values(scripts)) await send(server, "SCRIPT", "LOAD", parts.join("\n"));
  return tap(server.url, async ({ script, args, link }) => {
    const commands: [string, string[]][] = [
      ["multi", []],
      ["info", ["memory"]],
      ["evalsha", args],
      ["info", ["memory"]],
      ["exec", []],
    ];
    const replies = await Promise.all(commands.map(([command, rest]) => link.send(command, rest)));
    const [before, reply, after] = replies.at(-1) as never[];
    if ((reply as unknown) instanceof Error) throw reply;
    const [used, peak] = [figure(before, "used_memory"), figure(after, "used_memory_peak")];
    report({
      script,
      request: sizeOf(args),
      reply: sizeOf(reply),
      stored: figure(after, "used_memory") - used - sizeOf(reply),
      peak: peak > figure(before, "used_memory_peak") ? peak - used : 0,
    });
    return reply;
  });
}
