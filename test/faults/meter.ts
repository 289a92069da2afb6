// Times each script call inside Redis.
//
// SLOWLOG's wall time includes any while in which the system ran another process, so on a busy machine it
// blames scripts at random. Here each call stands in a MULTI between two readings of the server's clock and
// of the CPU time that it has used, and counts for the lesser of the two spans. A script never waits, so on
// an idle machine they agree.
import { scripts } from "../../src/store/scripts.generated.ts";
import type { TestServer } from "../support/servers.ts";
import { send } from "../support/topologies.ts";
import { tap } from "./tap.ts";

export interface Timing {
  script: string;
  /** In milliseconds. */
  time: number;
}

const cpu = (info: string) => {
  const seconds = (kind: string) =>
    Number(
      (new RegExp(`used_cpu_${kind}_main_thread:(\\S+)`).exec(info) ??
        new RegExp(`used_cpu_${kind}:(\\S+)`).exec(info))[1],
    );
  return (seconds("sys") + seconds("user")) * 1000;
};
const clock = ([seconds, micros]: string[]) => Number(seconds) * 1000 + Number(micros) / 1000;

/** A `connection` to the server that reports the time of each script call. */
export async function metered(server: TestServer, report: (timing: Timing) => void) {
  // Otherwise each script's first call would be an EVAL, which is not timed.
  for (const { parts } of Object.values(scripts)) await send(server, "SCRIPT", "LOAD", parts.join("\n"));
  return tap(server.url, async ({ script, args, link }) => {
    const commands: [string, string[]][] = [
      ["multi", []],
      ["info", ["cpu"]],
      ["time", []],
      ["evalsha", args],
      ["time", []],
      ["info", ["cpu"]],
      ["exec", []],
    ];
    const replies = await Promise.all(commands.map(([command, rest]) => link.send(command, rest)));
    const [cpuBefore, before, reply, after, cpuAfter] = replies.at(-1) as never[];
    if ((reply as unknown) instanceof Error) throw reply;
    // From Redis 7.2 the clock stands still within a MULTI.
    const elapsed = clock(after) - clock(before) || Number.POSITIVE_INFINITY;
    report({ script, time: Math.min(elapsed, cpu(cpuAfter) - cpu(cpuBefore)) });
    return reply;
  });
}
